"""Commands that work on traces and stored decisions."""

import gc
import json
import math
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from chasectl.commands.options import DataDir, Json, Shadow, SitePath, TracePath, finite
from controller.errors import InputError

_LONG_STUDY_SECONDS = 120


def backtest(
    site_path: SitePath,
    trace_path: TracePath,
    policy: Annotated[
        Literal["chase", "chase-plus", "guided", "rhc", "optimal", "heat-led", "power-led", "level-led", "load-led"]
        | None,
        typer.Option(help="Default: the site's own."),
    ] = None,
    lookahead_hours: Annotated[
        float | None,
        typer.Option(min=0, max=48, callback=finite, help="Default: 0 for CHASE, 24 for a planner."),
    ] = None,
    forecast: Annotated[Literal["learned", "perfect"], typer.Option(help="What a look-ahead sees.")] = "learned",
    schedule: Annotated[Path | None, typer.Option(help="Write the schedule to this CSV file.")] = None,
    closed_loop: Annotated[
        bool, typer.Option("--closed-loop", help="Run the live tick loop against the simulated plant.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Run one policy over a trace."""
    gc.disable()  # a run makes no cycles, and collecting would take a quarter of its time
    from chasectl.progress import progress_bar
    from chasectl.results import describe_result, write_schedule
    from chasectl.wording import note, warn_of_slips
    from controller.scheduling.policy import LED
    from controller.site.file import load_site
    from controller.study.evaluate import evaluate
    from controller.study.todays_control import comparison, led_costs_meanwhile
    from drivers.files.traces import read_fine_trace, read_trace
    from drivers.files.writing import replacing

    site = load_site(site_path)
    trace, price_known_hours, account = read_trace(site, trace_path)
    note("\n".join(account))
    chosen = site.chosen_policy
    if policy not in (None, chosen.name):
        chosen = replace(chosen, name=policy or chosen.name, lookahead_hours=None)
    if lookahead_hours is not None:
        chosen = replace(chosen, lookahead_hours=lookahead_hours)
    if closed_loop and (chosen.name == "optimal" or forecast == "perfect"):
        raise InputError(
            "--closed-loop is live control, which cannot see the future: drop optimal or --forecast perfect"
        )
    if closed_loop and site.plant.slot_start(trace.time[0]) != trace.time[0]:
        raise InputError(f"{trace_path}: --closed-loop needs rows that begin with the slots of site.timezone")
    if chosen.name == "level-led" and not site.own_gas:
        raise InputError(f"--policy level-led follows a gas store, and {site_path} has no [own_gas]")
    if chosen.name in LED and (chosen.name == "load-led") != site.plant.is_off_grid:
        raise InputError("--policy load-led is the rule of a site with grid.connected = false, and its only one")
    warn_of_slips(site, chosen)
    with replacing(schedule, spare=[site_path, trace_path]) if schedule else nullcontext() as out:
        compares = (chosen.name == "guided" and not closed_loop) or (
            site.plant.needs_yardstick and chosen.name not in LED
        )
        with (
            led_costs_meanwhile(site.plant, chosen, trace) if compares else nullcontext() as led_costs,
            progress_bar(chosen.name) as progress,
        ):
            if closed_loop:
                from chasectl.closed_loop import run_closed_loop

                fine = read_fine_trace(site, trace_path, trace)
                gc.set_threshold(100_000)
                gc.enable()  # millions of ticks must not pile up their garbage
                result = run_closed_loop(site, chosen, trace, fine, price_known_hours, progress)
            else:
                result = evaluate(site.plant, chosen, trace, forecast, price_known_hours, progress)
            led = led_costs() if led_costs else None
        if out:
            write_schedule(out, site.plant, trace, result.run)
    summary: dict[str, Any] = result.summary(site.plant) | {"currency": site.site.currency} | account.figures()
    if led:
        summary["todays_control"] = comparison(summary["total_cost"], summary["baseline_cost"], led, site.plant, trace)
    print(json.dumps(summary, indent=2) if as_json else "\n".join(describe_result(site, result, summary)))
    gc.freeze()


def study(
    site_path: SitePath,
    trace_paths: Annotated[list[Path], typer.Argument(metavar="TRACE...", help="One section of the report each.")],
    report: Annotated[Path, typer.Option(help="The HTML report. Its figures go beside it, as JSON.")] = Path(
        "study.html"
    ),
    sweep: Annotated[list[str] | None, typer.Option(help="Run only this sweep, or `none`. Repeatable.")] = None,
    as_json: Json = False,
    exact: Annotated[
        bool, typer.Option("--exact", help="Use the whole trace at the site's own slots, however long it takes.")
    ] = False,
) -> None:
    """Compare the policies on your data, and sweep what might change."""
    from chasectl.progress import progress_bar
    from chasectl.report.page import render
    from chasectl.wording import describe_doubts, note, warn_of_slips
    from controller.site.file import load_site
    from controller.study.design import BUDGET_SECONDS, Design
    from controller.study.study import carry_out
    from controller.study.sweeps import SWEEPS
    from drivers.files.traces import read_trace
    from drivers.files.writing import replacing

    if unknown := set(sweep or ()) - {*SWEEPS, "none"}:
        raise InputError(f"--sweep: there is no {min(unknown)!r}; choose from {', '.join(SWEEPS)} or none")
    if report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--report: {report} should end in .html")
    site = load_site(site_path)
    traces = [read_trace(site, path) for path in trace_paths]
    note("\n".join(line for loaded in traces for line in loaded.account))
    warn_of_slips(site, site.chosen_policy)
    sweeps = [name for name in SWEEPS if not sweep or name in sweep]
    with (
        replacing(report, spare=trace_paths) as page,
        replacing(report.with_suffix(".json"), spare=trace_paths) as data,
    ):  # fail now, not after the work
        studies: list[dict[str, Any]] = []
        for path, (trace, price_known_hours, account) in zip(trace_paths, traces):
            design = Design(site, trace, sweeps, math.inf if exact else BUDGET_SECONDS, sweep or ())
            if notes := design.notes():
                note("\n  ".join([f"{path.name}: this study is shortened; --exact runs all of it.", *notes]))
            if not sweep and sum(design.work().values()) > _LONG_STUDY_SECONDS:
                note(f"{path.name}: this takes some minutes; with --sweep none it only compares the policies.")
            with progress_bar(path.name) as progress:
                read = {"trace": path.name} | account.figures()
                studies.append(read | carry_out(design, price_known_hours, progress))
        figures = json.dumps({"site": site.site.name, "currency": site.site.currency, "studies": studies}, indent=1)
        data.write(figures)
        page.write(render(site, studies, [loaded.account for loaded in traces]))
    currency = site.site.currency
    lines = [
        line
        for each in studies
        for line in (
            *_gains(each, currency),
            *_savings(each, currency),
            *_additions(each, currency),
            *describe_doubts(each),
        )
    ]
    print(figures if as_json else "\n".join([*lines, f"Wrote {report} and {report.with_suffix('.json')}."]))


def _gains(figures: dict[str, Any], currency: str) -> list[str]:
    from chasectl.wording import describe_gain

    return [f"{figures['trace']}: {line}" for line in describe_gain("guided", figures["todays_control"], currency)]


def _savings(figures: dict[str, Any], currency: str) -> list[str]:
    def line(run: dict[str, Any], remark: str = "") -> str:
        return f"{figures['trace']}: {run['policy']:<11}saves {run['saving']:>14,.0f} {currency}{remark}"

    if figures["basis"]["policies"]["exact"]:
        return [line(run) for run in figures["policies"]]
    headline, months = figures["headline"], figures["basis"]["policies"]["months"]
    part = f" in {len(months)} sample months" if months else ""
    return [
        line(headline, f" at the site's own {headline['slot_minutes']}-minute slots"),
        *(line(run, f" at {run['slot_minutes']}-minute slots{part}, for comparison") for run in figures["policies"]),
    ]


def _additions(figures: dict[str, Any], currency: str) -> list[str]:
    from controller.study.additions import ADDITIONS

    scaled = f" (scaled from {figures['days']:.3g} days)" * (figures["days"] < 330)
    return [
        f"{figures['trace']}: a {name} of {point['value']:,.10g} {size} adds about {round(point['added_per_year']):,} "
        f"{currency} a year, before its purchase{scaled}"
        for name, (_, size, *_) in ADDITIONS.items()
        for point in figures["sweeps"].get(name, ())
        if point["policy"] == "guided" and point["value"]
    ]


def replay(site_path: SitePath, data_dir: DataDir = None, shadow: Shadow = False) -> None:
    """Decide every stored slot again from its stored inputs. Exits 1 if any decision differs."""
    from chasectl.storage import opened_store, records_name
    from controller.runtime.decisions.replay import replay as replay_rows
    from controller.site.file import load_site
    from controller.store import schema
    from controller.store.history import History

    site = load_site(site_path)
    with opened_store(site, data_dir) as engine:
        rows = History(engine, records_name(site, shadow)).scan(schema.decisions)
        result = replay_rows(site.plant, site.chosen_policy, rows)
    print(f"{result.same} decisions are the same, {len(result.different)} differ.")
    if result.other_plant:
        print(f"{result.other_plant} were made for other units or slots than the file now has, and were left out.")
    if result.without_state:
        print(f"{result.without_state} come right after records that were deleted, and were left out.")
    if result.different:
        print(f"The first that differs is for the slot at {result.different[0]}.")
        raise typer.Exit(1)
