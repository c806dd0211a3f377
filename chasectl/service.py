"""The running service: the control loop on one thread, and the API on another."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import signal
import socket
import ssl
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import uvicorn
from sqlalchemy import Engine

from api.access import Access, is_loopback
from api.app import create_app
from api.context import Context
from api.views import Views
from chasectl import systemd
from chasectl.drift import DriftWatch
from chasectl.hindsight.nightly import Nightly
from chasectl.instance import sole_instance
from chasectl.memory import be_frugal, give_back_memory
from chasectl.storage import data_folder, opened_store, records_name
from chasectl.wording import note, warn_of_slips
from controller.errors import InputError
from controller.runtime.clock import Clock, FastClock
from controller.runtime.control import Control, Setup
from controller.runtime.decisions.head_start import before, taught_planner
from controller.runtime.decisions.planning import Planner, planner_for
from controller.runtime.devices.shadow import ShadowDevices
from controller.runtime.loop import Loop
from controller.runtime.operator.commands import Commands
from controller.runtime.operator.view import Publisher
from controller.scheduling.model import Inputs
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.store.history import History
from controller.store.recorder import Recorder
from controller.store.tokens import Tokens
from controller.text import iso
from drivers.devices import devices_of
from drivers.disk import DiskWatch
from drivers.notify.running import Notifications

EXIT_AFTER_CRASH_SECONDS = 30
_JOB_RESTART_SECONDS = 60
_SWITCH_INTERVAL_SECONDS = 0.0005  # how long a busy API may keep the interpreter from the loop

Job = Callable[[], Awaitable[None]]


@dataclass(frozen=True)
class Settings:
    data_dir: Path | None = None
    host: str | None = None
    port: int | None = None
    shadow: bool = False
    past: Sequence[Inputs] = ()  # history to learn from before the stored one
    confirmed_wiring: str | None = None
    learn_from: Path | None = None  # a trace to learn from, in place of `past`


def serve(site: Site, clock: Clock, settings: Settings, announce: Callable[[str], None] = note) -> int:
    """Run until SIGTERM or SIGINT, and return the exit status. All that can be refused is, before the first write."""
    be_frugal()
    shadow, name = settings.shadow, records_name(site, settings.shadow)
    if not shadow:
        site.require_wiring()
    warn_of_slips(site, site.chosen_policy)
    notifications = Notifications(os.environ)
    trace = _read_past(site, settings.learn_from, clock.now()) if settings.learn_from else None
    devices = devices_of(site, clock, read_only=shadow)
    if shadow:
        devices = ShadowDevices(devices, len(site.installed), site.plant.flexible, clock)
    with ExitStack() as held:
        engine = held.enter_context(opened_store(site, settings.data_dir, create=True))
        folder = data_folder(site, settings.data_dir)
        lock = held.enter_context(sole_instance(site, name, folder, engine, not shadow))
        host = settings.host or site.api.host
        listener = held.enter_context(_listen(host, site.api.port if settings.port is None else settings.port))
        recorder = Recorder(engine, name, site.store.flush_seconds)
        held.callback(recorder.close)
        history = History(engine, name)
        control = Control(site, clock, recorder, history, Setup(shadow, settings.confirmed_wiring))
        if trace is None:
            planner = planner_for(site, history, control.time, settings.past)
        else:
            planner = _taught(site, history, control.time, trace)
            del trace
            give_back_memory()
        loop = Loop(control, devices, planner, lambda: lock.lost)
        publisher, commands = control.publisher, Commands(control)
        server = _web_server(publisher, commands, history, engine, host)
        jobs = _jobs(publisher, commands, folder)
        if not shadow:
            jobs.append(DriftWatch(publisher, commands, history).run)
        if notifications.is_wanted:
            simulated = isinstance(clock, FastClock)  # only the simulated plant gives the service such a clock
            held.enter_context(notifications.running(publisher, recorder, history, simulated))
            jobs.append(lambda: notifications.show_troubles(commands))
        held.enter_context(Nightly(publisher, recorder, engine, name).running())
        scheme, shown = "https" if site.api.tls_cert else "http", f"[{host}]" if ":" in host else host
        announce(f"{site.site.name} is at {scheme}://{shown}:{listener.getsockname()[1]}/")
        _run(loop, server, listener, jobs)
    return 1 if publisher.crash else 0


def _read_past(site: Site, path: Path, now: float) -> Trace:
    from drivers.files.traces import read_trace

    trace, _, account = read_trace(site, path)
    past = before(site.plant, trace, now)
    if not past.slots:
        raise InputError(f"{path}: --learn-from needs the past, but no slot of it has ended by {iso(now)}")
    if past.slots < trace.slots:
        account.append(f"{trace.slots - past.slots:,} slots of {path} lie in the future, and are left out")
    note("\n".join(account))
    return past


def _taught(site: Site, history: History, time: float, trace: Trace) -> Planner | None:
    if not site.chosen_policy.needs_forecast(site.plant):
        note(f"warning: nothing is learned from the trace, since {site.chosen_policy.name} needs no forecast here")
        return None
    planner, (rows, weeks) = taught_planner(site, history, time, trace)
    if rows.slots:
        span = f"{iso(rows.time[0])} to {iso(rows.time[-1] + site.plant.slot_seconds)}"
        moved = f"moved {abs(weeks)} week(s) {'later' if weeks > 0 else 'earlier'}" if weeks else "at their own times"
        note(f"The forecaster learns {rows.slots * site.plant.slot_hours / 24:.1f} days of the trace, {span}, {moved}.")
    else:
        note("Nothing is learned from the trace, since the stored slots are enough.")
    return planner


def _jobs(publisher: Publisher, commands: Commands, folder: Path) -> list[Job]:
    """What runs beside the loop. Its libraries are loaded only if the site uses them."""
    site = publisher.site
    jobs: list[Job] = [DiskWatch(folder, site.store.min_free_mb, commands).run]
    if site.market.feed:
        from drivers.feeds.poller import Poller

        jobs.append(Poller(publisher, commands).run)
    if site.weather:
        from drivers.feeds.weather.poller import WeatherPoller

        jobs.append(WeatherPoller(site.weather, publisher, commands).run)
    if site.mqtt:
        from drivers.mqtt import MqttLink

        views = Views(publisher)
        jobs.append(MqttLink(site.mqtt, publisher, commands, lambda: views.status().model_dump_json()).run)
    return jobs


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen(256)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot listen on {host}:{port}: {error}; choose another --port, or check the host") from None
    return listener


def _web_server(
    publisher: Publisher, commands: Commands, history: History, engine: Engine, host: str
) -> uvicorn.Server:
    site = publisher.site
    access = Access(
        Tokens(engine, site.site.name), os.environ, open_reads=is_loopback(host) and not site.api.require_token
    )
    cert, key = (str(site.resolve(path)) if path else None for path in (site.api.tls_cert, site.api.tls_key))
    if not cert and not is_loopback(host):
        note("warning: the API is open to the network without TLS, so tokens travel in the clear")
    config = uvicorn.Config(
        create_app(Context(publisher, commands, history, access)),
        ssl_certfile=cert,
        ssl_keyfile=key,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        limit_concurrency=500,
        timeout_graceful_shutdown=2,
    )
    try:
        config.load()
    except (OSError, ssl.SSLError) as error:
        raise InputError(f"{site.path}: api.tls_cert and api.tls_key cannot be loaded: {error}") from None
    return uvicorn.Server(config)


async def _kept_running(job: Job) -> None:
    """Control outlives a fault in a feed: its readings or prices age, and the usual alarms follow."""
    while True:
        try:
            await job()
        except Exception as error:  # only its type is logged, since its text may hold a secret
            logging.getLogger(__name__).error(
                "%s failed with %s; it will be restarted", job.__qualname__, type(error).__name__
            )
        await asyncio.sleep(_JOB_RESTART_SECONDS)


def _run(loop: Loop, server: uvicorn.Server, listener: socket.socket, jobs: Sequence[Job]) -> None:
    def leave(*_: object) -> None:
        server.should_exit = True

    async def control() -> None:
        stop = asyncio.Event()
        running = asyncio.create_task(loop.run(stop))
        helpers = [asyncio.create_task(_kept_running(job)) for job in jobs]
        while not server.should_exit and not running.done():
            if loop.control.publisher.trouble is None:
                systemd.notify("WATCHDOG=1")
            await asyncio.wait([running], timeout=0.2)
        stop.set()
        await running
        for helper in helpers:
            helper.cancel()
        await asyncio.gather(*helpers, return_exceptions=True)
        # After a crash, /healthz stays up for a while to say so. Then a supervisor can start a new process.
        deadline = time.monotonic() + EXIT_AFTER_CRASH_SECONDS
        while not server.should_exit and time.monotonic() < deadline:
            await asyncio.sleep(0.2)
        leave()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, leave)
    sys.setswitchinterval(_SWITCH_INTERVAL_SECONDS)
    give_back_memory()
    gc.freeze()  # a full collection over the libraries would stall a tick
    thread = threading.Thread(target=lambda: asyncio.run(control()), name="control", daemon=True)
    thread.start()
    systemd.notify("READY=1")
    try:
        server.run([listener])
    finally:
        leave()
        systemd.notify("STOPPING=1")
        thread.join(15)
