"""Wires a commissioning to the real devices, and shows its outcome as text, as JSON and as a page to print."""

from __future__ import annotations

import asyncio
import signal
from collections.abc import Iterator, Sequence
from datetime import datetime
from html import escape
from importlib import resources
from typing import Any

from chasectl.report.parts import table
from chasectl.wording import note
from controller.commissioning.findings import Finding
from controller.commissioning.run import Outcome, commission
from controller.commissioning.session import Session
from controller.errors import InputError
from controller.runtime import checkpoint
from controller.runtime.clock import Clock
from controller.runtime.operator import overrides
from controller.scheduling.model import Asset
from controller.site.file import Site
from controller.store.history import History
from drivers.devices import devices_of
from drivers.modbus.wiring import Wiring

_TIMEOUT_SECONDS = 12  # is armed in place of the usual one, so that its test is short


def held_devices(site: Site, history: History, time: float) -> dict[str, str]:
    """Why some devices must not be touched, by the site file and by what the service has stored."""
    saved, held = checkpoint.load(history.document(checkpoint.DOCUMENT)), {}
    if (
        saved
        and saved.grid_signals.islanded
        and site.signals.get("islanded")
        and site.signals["islanded"].source in ("push", "mqtt")
    ):
        raise InputError("nothing was tested, since the site was islanded when the service last ran")
    for unit in site.plant.units:
        last = saved.units.get(unit.name) if saved else None
        if saved and last and last.phase == "stopped" and unit.wait_minutes(False, (time - saved.time + last.age) / 60):
            held[unit.name] = "has not had its minimum rest"
        if unit.is_down(time, time + 3600):
            held[unit.name] = "is in planned downtime"
    for row in history.document(overrides.DOCUMENT) or ():
        has_begun = (row.get("starts_at") or 0.0) <= time + 3600 or not row.get("is_waiting")
        if row["mode"] != "on" and has_begun and (row["expires_at"] is None or time < row["expires_at"]):
            held[row["unit"]] = f"is held off by {row['author']}: {row['reason']}"
    return held


async def carry_out(
    site: Site, clock: Clock, assets: Sequence[Asset], held: dict[str, str], may_cut_run: bool
) -> Outcome:
    """Ctrl-C, a closed terminal and SIGTERM only ask for an end, so that no write is torn and all is put back."""

    async def pause(seconds: float) -> None:
        await asyncio.sleep(seconds / clock.speed)

    def interrupt() -> None:
        session.interruptions += 1
        say("Putting the device back as it was found. Ctrl-C again skips its ramp.")

    def say(text: str) -> None:
        try:
            note(text)
        except OSError:  # the terminal has gone
            session.interruptions += not session.interruptions

    wiring = Wiring(site, trial_timeout_seconds=round(_TIMEOUT_SECONDS * max(1.0, clock.speed / 10)))
    devices = devices_of(site, clock, False, wiring)
    session = Session(site, devices, clock, pause)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, interrupt)
    with_heartbeat = [genset.unit.name for genset in wiring.gensets.values() if genset.device.profile.heartbeat]
    try:
        return await commission(session, assets, held, with_heartbeat, may_cut_run, say)
    finally:
        await devices.close()


def _verdict(outcome: Outcome) -> str:
    failures = sum(finding.is_failure for finding in outcome.findings)
    if outcome.ended_early:
        return f"The test ended early, since {outcome.ended_early}."
    return (
        f"{failures} finding(s) disagree with the site file."
        if failures
        else "All that was tested agrees with the site file."
    )


def _figures(figures: dict[str, float | bool]) -> str:
    shown = {
        name: ("yes" if value else "no") if isinstance(value, bool) else f"{value:,g}"
        for name, value in figures.items()
    }
    return ", ".join(f"{name.replace('_', ' ')}: {value}" for name, value in shown.items()) or "nothing was measured"


def _heading(finding: Finding) -> str:
    return f"{'FAILED' if finding.is_failure else 'Remark'}: {finding.message}."


def as_text(outcome: Outcome) -> Iterator[str]:
    yield from (f"{trial.name}: {_figures(trial.figures)}." for trial in outcome.trials)
    for finding in outcome.findings:
        yield _heading(finding)
        yield from (f"    {line}" for line in finding.lines)
    yield _verdict(outcome)


def as_json(site: Site, outcome: Outcome) -> dict[str, Any]:
    return {
        "site": site.site.name,
        "agrees": outcome.agrees,
        "ended_early": outcome.ended_early,
        "findings": [finding._asdict() for finding in outcome.findings],
        "devices": [
            {"name": trial.name, **trial.figures, "steps": [step._asdict() for step in trial.steps]}
            for trial in outcome.trials
        ],
    }


def as_page(site: Site, outcome: Outcome, time: float) -> str:
    def number(value: float | None) -> str:
        return "–" if value is None else f"{round(value):,}"

    when = f"{datetime.fromtimestamp(time, site.plant.zone):%Y-%m-%d %H:%M %Z}"
    title, style = f"{escape(site.site.name)}: commissioning", resources.files("chasectl.report") / "style.css"
    parts = [f"<h1>{title}</h1><p>{when}. {escape(_verdict(outcome))}</p>"]
    for finding in outcome.findings:
        lines = "\n".join(finding.lines)
        parts.append(f"<p>{escape(_heading(finding))}</p>" + f"<pre>{escape(lines)}</pre>" * bool(lines))
    header = ("Setpoint, kW", "Change told", "Change reported", "Change metered", "Meter's lag, s")
    for trial in outcome.trials:
        rows = (
            [number(n) for n in (s.to_kw, s.told_kw, s.reported_kw, s.metered_kw, s.lag_seconds)] for s in trial.steps
        )
        parts.append(f"<h3>{escape(trial.name)}</h3><p>{_figures(trial.figures)}.</p>{table(header, rows)}")
    parts.append("<p>Installer and signature: ______________________________</p>")
    head = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{style.read_text()}</style>'
    )
    return f"{head}{''.join(parts)}</html>"
