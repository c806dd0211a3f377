"""Starts, steps and stops one unit, and puts it back as it was found."""

from __future__ import annotations

import math

from controller.commissioning.findings import Trial
from controller.commissioning.session import POLL_SECONDS, DeviceError, Session
from controller.commissioning.steps import Stepper
from controller.runtime.ports import Order

WATCHDOG_SECONDS = 35  # a watchdog that the site file does not promise is waited for so long
_WATCHDOG_SLACK_SECONDS = 15
_LEAST_STEP_SHARE = 0.1  # of its capacity
_START_SLACK_SECONDS, _START_SLACK_SHARE = 15, 0.3
_UNLOADING_SECONDS = 120
_REASON = "commissioning"


class UnitTest:
    def __init__(self, session: Session, trial: Trial, index: int, has_heartbeat: bool, may_cut_run: bool) -> None:
        self._session, self._trial, self._index = session, trial, index
        self._unit, self._keys, _ = session.site.installed[index]
        self._has_heartbeat, self._may_cut_run = has_heartbeat, may_cut_run
        self._stepper = Stepper(session, self._unit, self._watch, self._keys.follow_timeout_seconds)
        self._told_kw, self._is_touched, self._must_run = 0.0, False, False
        self._loaded_at: float | None = None

    async def run(self) -> None:
        session, unit = self._session, self._unit
        if (found := session.unit(self._index)) is None:
            raise DeviceError(session.why_silent(unit))
        if found.tripped or found.local or found.phase in ("starting", "stopping"):
            raise DeviceError(f"is {'tripped' if found.tripped else 'in local mode' if found.local else found.phase}")
        was_running, (most_kw, limit) = found.phase == "running", session.most_kw(unit)
        if most_kw < max(unit.min_output_kw, _LEAST_STEP_SHARE * unit.capacity_kw):
            raise DeviceError(f"was not started, since {limit} leaves it no room")
        found_kw = found.setpoint_kw if found.setpoint_kw or not was_running else found.output_kw
        self._told_kw, self._must_run = (found_kw or 0.0) * was_running, was_running
        try:
            if was_running:
                self._trial.remark("not_tested", "was found running, so its start, stop and watchdog were not tested")
            else:
                await self._start()
            await self._steps()
            if not was_running:
                await self._finish_run()
                await self._test_watchdog()
        finally:
            session.is_restoring = True
            try:
                await self._restore(was_running, found_kw)
            finally:
                session.is_restoring, session.heartbeats = False, []

    @property
    def _is_running(self) -> bool:
        return (report := self._session.unit(self._index)) is not None and report.phase == "running"

    async def _watch(self) -> None:
        report = self._session.unit(self._index)
        if self._must_run and report and report.phase != "running" and not self._session.is_restoring:
            raise DeviceError("has tripped or stopped by itself")

    async def _start(self) -> None:
        session, unit, trial = self._session, self._unit, self._trial
        kw = min(max(unit.min_output_kw, 2 * _LEAST_STEP_SHARE * unit.capacity_kw), session.most_kw(unit)[0])
        kw = max(unit.min_output_kw, min(kw, session.site.plant.steps[self._index].start_kw))

        async def start() -> None:
            began, self._is_touched, self._told_kw = session.now, True, kw
            session.heartbeats = [self._index]
            await session.write(Order(self._index, True, kw, _REASON))
            # Power that comes without the state means that this is no such unit, and it must not go on for minutes.
            first = len(session.samples)

            def is_odd() -> bool:
                powers_kw = [each.powers_kw.get(unit.name, 0.0) for each in session.samples[first:][-10:]]
                report = session.unit(self._index)
                return len(powers_kw) == 10 and min(powers_kw) > kw / 2 and not (report and report.phase == "starting")

            await session.wait(lambda: self._is_running or is_odd(), self._keys.start_deadline_seconds)
            if not self._is_running:
                raise DeviceError("gives power, but never says that it runs" if is_odd() else "failed to start")
            self._loaded_at, self._must_run = session.now, True
            trial.figures["start_seconds"] = round(session.now - began)

        trial.steps.append(await self._stepper.step(0.0, kw, start))
        session.learn_meter(trial.steps[-1].reported_kw, trial.steps[-1].metered_kw, kw)
        seconds, stated = trial.figures["start_seconds"], unit.start_seconds
        if stated is None:
            trial.remark(
                "start_time", f"takes {seconds} s to load, which a plan can allow for", f"start_seconds = {seconds}"
            )
        elif abs(seconds - stated) > max(_START_SLACK_SECONDS, _START_SLACK_SHARE * stated):
            trial.fail("start_time", f"takes {seconds} s to load, not {stated:g}", f"start_seconds = {seconds}")

    async def _steps(self) -> None:
        """Up to the most that the site allows, and down again."""
        session, unit, trial = self._session, self._unit, self._trial
        most_kw, limit = session.most_kw(unit)
        most_kw = max(most_kw, unit.min_output_kw)
        if most_kw < unit.capacity_kw:
            trial.remark("not_tested", f"was taken only to {most_kw:,.0f} kW for {limit}, so its capacity is unproven")
        for kw in (most_kw, max(unit.min_output_kw, min(most_kw, 2 * _LEAST_STEP_SHARE * unit.capacity_kw))):
            if abs(kw - self._told_kw) >= _LEAST_STEP_SHARE * unit.capacity_kw:
                trial.steps.append(await self._stepper.step(self._told_kw, kw, lambda kw=kw: self._ramp_to(kw)))  # type: ignore[misc]

    async def _ramp_to(self, kw: float) -> None:
        """A second interruption skips the ramp."""
        session, unit, self._is_touched = self._session, self._unit, True
        rate = unit.ramp_up_kw_per_hour if kw > self._told_kw else unit.ramp_down_kw_per_hour
        from_kw, began = self._told_kw, session.now
        while self._told_kw != kw:
            way_kw = math.inf if session.interruptions > 1 else rate * (session.now - began + POLL_SECONDS) / 3600
            next_kw = min(from_kw + way_kw, max(from_kw - way_kw, kw))
            if next_kw == kw or abs(next_kw - self._told_kw) >= unit.capacity_kw / 100:
                await session.write(Order(self._index, None, next_kw, _REASON))
                self._told_kw = next_kw
            if self._told_kw != kw:
                await self._stepper.hold(POLL_SECONDS)

    async def _finish_run(self) -> None:
        await self._ramp_to(min(self._told_kw, self._session.site.plant.steps[self._index].stop_kw))
        if not self._may_cut_run and self._loaded_at is not None:
            await self._stepper.hold(self._loaded_at + 60 * self._unit.min_on_minutes - self._session.now)

    async def _test_watchdog(self) -> None:
        session, trial, stated = self._session, self._trial, self._keys.watchdog_seconds
        if not self._has_heartbeat:
            tell = trial.fail if stated else trial.remark
            return tell("watchdog", "has a profile with no heartbeat, so nothing stops it if the gateway dies")
        began, session.heartbeats, self._must_run = session.now, [], False
        seconds = stated + _WATCHDOG_SLACK_SECONDS if stated else WATCHDOG_SECONDS
        stopped = await session.wait(lambda: bool(session.unit(self._index)) and not self._is_running, seconds)
        trial.figures["watchdog_works"] = stopped
        if stopped:
            trial.figures["watchdog_seconds"] = round(session.now - began)
            if (report := session.unit(self._index)) and report.tripped:
                advice = "reset it at its panel, and see there that the watchdog was the cause"
                trial.remark("watchdog", f"IS LEFT TRIPPED after its watchdog's test; {advice}")
        elif stated:
            trial.fail("watchdog", f"has a dead watchdog: it ran on for {seconds:g} s without a heartbeat")
        else:
            advice = "if its watchdog takes longer, give watchdog_seconds"
            trial.remark(
                "watchdog", f"ran on for {seconds} s without a heartbeat, so its watchdog is dead or off; {advice}"
            )

    async def _restore(self, was_running: bool, found_kw: float | None) -> None:
        session, trial = self._session, self._trial
        if not self._is_touched:
            return
        if session.is_islanded and self._is_running:
            return trial.fail("not_restored", "is left running, since it may carry the island")
        if was_running:
            return await self._ramp_to(found_kw or 0.0)
        try:
            if self._is_running:
                await self._ramp_to(min(self._told_kw, session.site.plant.steps[self._index].stop_kw))
        except DeviceError as error:
            trial.fail("no_answer", str(error))
        try:
            await session.write(Order(self._index, False, 0.0, _REASON))
            if found_kw:
                await session.write(Order(self._index, None, found_kw, _REASON))
        except DeviceError as error:
            return trial.fail("not_restored", f"{error}, and MAY STILL BE RUNNING; stop it at its panel")
        seconds = min(_UNLOADING_SECONDS, self._keys.stop_timeout_seconds)
        if not await session.wait(lambda: not self._is_running or session.interruptions > 1, seconds):
            trial.fail("not_restored", "does not stop, and IS STILL RUNNING; stop it at its panel")
