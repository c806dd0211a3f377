"""Commands that hold the real plant against the site file."""

import json
from pathlib import Path
from typing import Annotated

import typer

from chasectl.commands.options import DataDir, Json, SitePath
from controller.errors import InputError


def _ask(question: str) -> bool:
    try:
        return typer.confirm(question, err=True)
    except typer.Abort:
        raise InputError("nothing was tested, since the question got no answer; --yes skips it") from None


def commission(
    site_path: SitePath,
    device: Annotated[list[str] | None, typer.Option(help="Test only this device. Repeatable.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask, and cut minimum runs short.")] = False,
    report: Annotated[Path, typer.Option(help="The report to print.")] = Path("commissioning.html"),
    as_json: Json = False,
    data_dir: DataDir = None,
    simulated: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="PORT", help="Use the devices and clock of `simulate` on this port."),
    ] = None,
) -> None:
    """Start and step each device, to prove the wiring. Exits 1 unless all agrees with the site file."""
    import asyncio

    from chasectl import commissioning
    from chasectl.instance import sole_instance
    from chasectl.storage import data_folder, opened_store
    from chasectl.wording import note
    from controller.commissioning.run import intention
    from controller.runtime.clock import Clock, SystemClock
    from controller.site.file import load_site
    from controller.store.history import History
    from drivers.files.writing import replacing

    site = load_site(site_path)
    clock: Clock = SystemClock()
    if simulated:
        from drivers.simulator.clock import simulator_clock
        from drivers.simulator.rewire import rewired

        clock, site = asyncio.run(simulator_clock(simulated)), rewired(site, simulated)
    site.require_wiring()
    if site.plant.is_off_grid:
        raise InputError("an off-grid site is an island, where no step can be held against a grid meter; use `probe`")
    names = [asset.name for asset in site.plant.assets]
    if stray := [name for name in device or () if name not in names]:
        raise InputError(f"--device: there is no {stray[0]!r}, only {', '.join(names[:20])}")
    assets = [asset for asset in site.plant.assets if not device or asset.name in device]
    with (
        opened_store(site, data_dir, create=True) as engine,
        sole_instance(site, site.site.name, data_folder(site, data_dir), engine, commands=True),
        replacing(report, spare=[site_path]) as page,
    ):
        held = commissioning.held_devices(site, History(engine, site.site.name), clock.now())
        if all(asset.name in held for asset in assets):
            raise InputError(f"nothing was tested, since {assets[0].name} {held[assets[0].name]}")
        for asset in assets:
            note(f"{asset.name} is left alone: it {held[asset.name]}." if asset.name in held else intention(asset))
        note("Real equipment will run, within its ramps and the site's limits. Ctrl-C puts it back as it was found.")
        if not yes and not _ask("Is everybody clear of it, and shall the test begin?"):
            raise InputError("nothing was tested")
        may_cut_run = yes or _ask("May minimum runs be cut short? Otherwise the test waits for them")
        outcome = asyncio.run(commissioning.carry_out(site, clock, assets, held, may_cut_run))
        page.write(commissioning.as_page(site, outcome, clock.now()))
    shown = (
        json.dumps(commissioning.as_json(site, outcome), indent=2)
        if as_json
        else "\n".join(commissioning.as_text(outcome))
    )
    print(shown)
    note(f"Wrote {report}.")
    raise typer.Exit(not outcome.agrees)


def measure(
    site_path: SitePath,
    days: Annotated[int, typer.Option(min=1, max=366, help="How many days of records to use.")] = 30,
    as_json: Json = False,
    data_dir: DataDir = None,
) -> None:
    """Fit the plant's real figures from the stored slots. Exits 1 if one differs from the site file, or drifts."""
    from dataclasses import asdict

    from chasectl.storage import opened_store
    from controller.measured.plant import measured_plant, recent_slots
    from controller.site.file import load_site
    from controller.store.history import History

    site = load_site(site_path)
    with opened_store(site, data_dir) as engine:
        figures = measured_plant(site, recent_slots(History(engine, site.site.name), days))
    if as_json:
        print(json.dumps([asdict(figure) for figure in figures], indent=2))
    for figure in () if as_json else figures:
        print(
            "\n".join(
                [
                    figure.summary,
                    *(f"  warning: {each}" for each in figure.warnings),
                    *(f"    {line}" for line in figure.lines),
                ]
            )
        )
    raise typer.Exit(any(figure.warnings for figure in figures))
