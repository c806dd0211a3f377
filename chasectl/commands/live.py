"""Commands that run the service or the simulated plant."""

import asyncio
import os
import signal
import time
from pathlib import Path
from typing import Annotated

import typer

from chasectl.commands.options import DataDir, Example, SitePath, finite
from controller.errors import InputError

Host = Annotated[str | None, typer.Option(help="The address to serve HTTP on, instead of api.host.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, help="The HTTP port, instead of api.port (8000).")]
ModbusPort = Annotated[int, typer.Option(min=0, max=65535, help="The simulated plant's port.")]
Speed = Annotated[float, typer.Option(min=0.1, max=100_000, callback=finite, help="Simulated seconds per second.")]


def demo(
    port: Port = None,
    modbus_port: ModbusPort = 5020,
    data_dir: Annotated[Path | None, typer.Option(help="Keep the data here. Default: a temporary folder.")] = None,
    speed: Speed = 300,
    site: Annotated[Example | None, typer.Option(help="Show this kind of site.")] = None,
) -> None:
    """Run the real service against a simulated plant, on generated data."""
    from chasectl.demo import run_demo
    from chasectl.service import Settings

    raise typer.Exit(run_demo(Settings(data_dir, port=port), modbus_port, speed, site or "demo"))


def run(
    site_path: SitePath,
    shadow: Annotated[bool, typer.Option("--shadow", help="Decide and record, but write to no device.")] = False,
    host: Host = None,
    port: Port = None,
    data_dir: DataDir = None,
    simulated: Annotated[
        int | None,
        typer.Option(min=1, max=65535, metavar="PORT", help="Use the devices and clock of `simulate` on this port."),
    ] = None,
    confirm_wiring: Annotated[
        str | None, typer.Option(metavar="CODE", help="Vouch for the change of wiring that a refusal named.")
    ] = None,
    learn_from: Annotated[
        Path | None, typer.Option(metavar="TRACE", help="Let the forecaster learn from this trace of the site's past.")
    ] = None,
) -> None:
    """Run the service."""
    from chasectl.service import Settings, serve
    from controller.runtime.clock import Clock, SystemClock
    from controller.site.file import load_site

    site = load_site(site_path)
    clock: Clock = SystemClock()
    if simulated:
        from drivers.simulator.clock import simulator_clock
        from drivers.simulator.rewire import rewired

        if data_dir is None or site.store.url or os.environ.get("CHASECTL_DATABASE_URL"):
            raise InputError("--simulated needs its own --data-dir and no database URL, to stay out of real records")
        clock = asyncio.run(simulator_clock(simulated))
        site = rewired(site, simulated, clock.speed)
    settings = Settings(data_dir, host, port, shadow, confirmed_wiring=confirm_wiring, learn_from=learn_from)
    raise typer.Exit(serve(site, clock, settings))


def simulate(
    site_path: SitePath,
    trace_path: Annotated[Path | None, typer.Argument(metavar="[TRACE]", help="Default: generated data.")] = None,
    modbus_port: ModbusPort = 5020,
    speed: Speed = 1,
    host: Annotated[str, typer.Option(help="The address to serve Modbus on.")] = "127.0.0.1",
    fault: Annotated[
        list[str] | None,
        typer.Option(
            help="Misbehave, or differ from the site file, as in grid_kw:late=10, chp-1:silent@600-900 or "
            "chp-1:heat_share=0.85. Repeatable. docs/simulator.md lists the kinds."
        ),
    ] = None,
) -> None:
    """Run the simulated plant alone. Its log goes to standard output."""
    from chasectl.simulation import simulated_plant
    from chasectl.wording import note
    from controller.runtime.clock import FastClock
    from controller.site.file import load_site
    from controller.text import iso
    from drivers.files.traces import read_trace
    from drivers.simulator.engine import LogEntry
    from drivers.simulator.faults import parse_fault
    from drivers.simulator.loads import from_trace, generated

    def log(entry: LogEntry) -> None:
        print(f"{iso(entry.time)},{entry.unit},{entry.what},{entry.value:g}", flush=True)

    site = load_site(site_path)
    loads, start = generated(site.plant), time.time()
    if trace_path:
        # The simulated price register gives the market's price; the service adds its own fee and tax.
        trace, _, account = read_trace(site.changed(market={}), trace_path)
        note("\n".join(account))
        loads, start = from_trace(trace, site.plant.slot_seconds), float(trace.time[0])
    faults = [parse_fault(text, site.plant, start) for text in fault or ()]
    clock = FastClock(start, speed)
    stops = {signal.SIGTERM, signal.SIGINT}
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    with simulated_plant(site.plant, loads, clock, modbus_port, log, host, faults) as port:
        note(f"The simulated plant of {site.site.name} is on {host}:{port}, at {speed:g} times real speed.")
        signal.sigwait(stops)
