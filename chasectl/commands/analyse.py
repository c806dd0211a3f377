"""Commands that work on traces and stored decisions."""

import gc
import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from chasectl.commands.options import DataDir, Json, Shadow, SitePath, TracePath, finite


def backtest(
    site_path: SitePath,
    trace_path: TracePath,
    policy: Annotated[
        Literal["chase", "chase-plus", "guided", "rhc", "optimal"] | None,
        typer.Option(help="Default: the site's own."),
    ] = None,
    lookahead_hours: Annotated[
        float | None,
        typer.Option(min=0, max=48, callback=finite, help="Default: 0 for CHASE, 24 for a planner."),
    ] = None,
    forecast: Annotated[
        Literal["learned", "perfect"], typer.Option(help="What a look-ahead sees.")
    ] = "learned",
    schedule: Annotated[Path | None, typer.Option(help="Write the schedule to this CSV file.")] = None,
    as_json: Json = False,
) -> None:
    """Run one policy over a trace."""
    gc.disable()  # a run makes no cycles, and collecting would take a quarter of its time
    from chasectl.results import describe_result, summarise, write_schedule
    from chasectl.wording import warn_of_policy
    from controller.site.file import load_site
    from controller.study.evaluate import evaluate
    from drivers.files.traces import load_trace

    site = load_site(site_path)
    trace = load_trace(site, trace_path)
    chosen = site.chosen_policy
    if policy not in (None, chosen.name):
        chosen = replace(chosen, name=policy or chosen.name, lookahead_hours=None)
    if lookahead_hours is not None:
        chosen = replace(chosen, lookahead_hours=lookahead_hours)
    warn_of_policy(site.plant, chosen)
    result = evaluate(site.plant, chosen, trace, forecast)
    if schedule:
        write_schedule(schedule, site.plant, trace, result.run)
    summary = summarise(site, result)
    print(json.dumps(summary, indent=2) if as_json else "\n".join(describe_result(site, result, summary)))
    gc.freeze()


def replay(site_path: SitePath, data_dir: DataDir = None, shadow: Shadow = False) -> None:
    """Decide every stored slot again from its stored inputs. Exits 1 if any decision differs."""
    from chasectl.storage import opened_store, records_name
    from controller.runtime.replay import replay as replay_rows
    from controller.site.file import load_site
    from controller.store import schema
    from controller.store.history import History

    site = load_site(site_path)
    with opened_store(site, data_dir) as engine:
        rows = History(engine, records_name(site, shadow)).scan(schema.decisions)
        result = replay_rows(site.plant, site.chosen_policy, rows)
    print(f"{result.same} decisions are the same, {len(result.different)} differ.")
    if result.other_plant:
        print(
            f"{result.other_plant} were made for other units than the site file now has, and were left out."
        )
    if result.different:
        print(f"The first that differs is for the slot at {result.different[0]}.")
        raise typer.Exit(1)
