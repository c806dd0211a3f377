"""Steps one battery, converter or inverter, tests its timeout, and hands it back."""

from __future__ import annotations

from functools import partial
from typing import Literal

from controller.commissioning.findings import Trial
from controller.commissioning.session import DeviceError, Session
from controller.commissioning.steps import Stepper
from controller.runtime.ports import FlexibleOrder, FlexibleReport
from controller.scheduling.model import Battery, Converter, Inverter
from controller.site.flexible import ConverterKeys

_LEAST_STEP_SHARE = 0.1  # of its rating
_STEP_HOURS = 2 / 60  # a battery must have the room or the charge for so long
_REWRITES_IN_A_TIMEOUT = 3
_LEAST_TIMEOUT_SECONDS = 60  # a device may not take a shorter one
_TIMEOUT_SLACK_SECONDS = 15
_READ_BACK_SECONDS = 15


class FlexibleTest:
    def __init__(self, session: Session, trial: Trial, index: int, may_cut_run: bool) -> None:
        self._session, self._trial, self._index, self._may_cut_run = session, trial, index, may_cut_run
        self._asset, self._keys = session.site.flexible[index]
        self._rating_kw = max(map(abs, self._asset.rated_range_kw))
        self._stepper = Stepper(session, self._asset, self._keep, self._keys.follow_timeout_seconds)
        self._told_kw: float | None = None
        self._found_kw: float | None = None  # an inverter's own limit
        self._written_at = self._taken_at = session.now

    async def run(self) -> None:
        session, found = self._session, self._session.flexible(self._index)
        if found is None:
            raise DeviceError(session.why_silent(self._asset))
        if found.tripped or found.local or found.in_control:
            state = "tripped" if found.tripped else "in local mode" if found.local else "commanded by something else"
            raise DeviceError(f"is {state}")
        self._found = found
        if isinstance(self._asset, Inverter) and found.setpoint_kw is not None and found.setpoint_kw < self._rating_kw:
            self._found_kw = found.setpoint_kw
        if not (setpoints_kw := self._setpoints_kw(found)):
            return
        try:
            from_kw = found.power_kw
            for kw in setpoints_kw:
                if abs(kw - from_kw) >= _LEAST_STEP_SHARE / 2 * self._rating_kw:
                    self._trial.steps.append(await self._stepper.step(from_kw, kw, partial(self._set, kw)))
                    from_kw = kw
            if isinstance(self._keys, ConverterKeys) and not self._may_cut_run:
                await self._stepper.hold(self._taken_at + 60 * self._keys.least_minutes(True) - session.now)
            await self._test_timeout()
        finally:
            session.is_restoring = True
            try:
                await self._hand_back()
            finally:
                session.is_restoring = False

    def _setpoints_kw(self, found: FlexibleReport) -> list[float]:
        """The last is one that shows whether the device's timeout ends it."""
        asset, trial, least_kw = self._asset, self._trial, _LEAST_STEP_SHARE * self._rating_kw
        if isinstance(asset, Inverter):
            if found.power_kw < 2 * least_kw:
                why = f"reports only {found.power_kw:,.0f} kW, which is too little sun for a test, or a wrong scale"
                trial.remark("not_tested", why)
                return []
            return [share * min(found.power_kw, self._found_kw or self._rating_kw) for share in (0.6, 0.2)]
        most_kw, limit = self._session.most_kw(asset)
        if isinstance(asset, Battery):
            low_kw, high_kw = asset.range_kw(asset.capacity_kwh * (found.charge_percent or 0.0) / 100, _STEP_HOURS)
            if high_kw < most_kw:
                most_kw, limit = high_kw, "its charge"
            if low_kw > -asset.max_charge_kw:
                trial.remark("not_tested", "is too full to be charged at its full power")
            if most_kw < asset.max_discharge_kw:
                trial.remark("not_tested", f"was not discharged at its full power, for {limit}")
            return [kw for kw in (low_kw / 2, low_kw, most_kw, most_kw / 2) if abs(kw) >= least_kw]
        assert isinstance(asset, Converter)
        if most_kw < max(least_kw, asset.least_kw):
            raise DeviceError(f"was not started, since {limit} leaves it no room")
        if most_kw < asset.capacity_kw:
            trial.remark("not_tested", f"was taken only to {most_kw:,.0f} kW for {limit}, so its capacity is unproven")
        return [max(asset.least_kw, most_kw / 2), most_kw]

    async def _write(self, action: Literal["take", "set", "release"], kw: float) -> None:
        await self._session.write(FlexibleOrder(self._index, action, kw, "commissioning", self._found_kw))
        self._written_at = self._session.now

    async def _set(self, kw: float) -> None:
        is_first = self._told_kw is None
        if not is_first:
            await self._session.wait(lambda: False, self._written_at + self._found.pause_seconds - self._session.now)
        self._told_kw, self._taken_at = kw, self._session.now if is_first else self._taken_at
        await self._write("take" if is_first else "set", kw)

    async def _keep(self) -> None:
        self._check_health()
        seconds = self._found.rewrite_seconds
        if self._told_kw is not None and seconds and self._session.now - self._written_at >= seconds:
            await self._write("set", self._told_kw)

    def _check_health(self) -> None:
        if (report := self._session.flexible(self._index)) and (report.tripped or report.local):
            raise DeviceError(f"has {'tripped' if report.tripped else 'gone to local mode'}, so its test is unfinished")

    async def _test_timeout(self) -> None:
        session, trial, seconds = self._session, self._trial, self._found.rewrite_seconds
        if seconds is None:
            return trial.remark(
                "timeout", "has a profile with no timeout, so its last setpoint stands if the gateway dies"
            )
        if not trial.steps or abs((last := trial.steps[-1]).end_kw - self._found.power_kw) < 0.01 * self._rating_kw:
            return trial.remark("not_tested", "did not move, so its timeout was not tested")

        def has_let_go() -> bool:
            """A register that says so is not enough: the power must leave the setpoint."""
            report = session.flexible(self._index)
            return (
                report is not None and abs(report.power_kw - last.end_kw) > abs(last.end_kw - self._found.power_kw) / 2
            )

        promised = _REWRITES_IN_A_TIMEOUT * seconds
        waited = max(promised, _LEAST_TIMEOUT_SECONDS) + _TIMEOUT_SLACK_SECONDS
        works = await session.wait(has_let_go, waited)
        self._check_health()
        trial.figures["timeout_works"] = works
        if works:
            trial.figures["timeout_seconds"] = round(session.now - self._written_at)
        else:
            what = f"has a dead watchdog: its timeout of {promised:g} s left the setpoint in force for {waited:g} s"
            trial.fail("timeout", f"{what}, so it would keep that if the gateway died")

    async def _hand_back(self) -> None:
        session = self._session
        if self._told_kw is None:
            return
        try:
            await self._write("release", 0.0)
        except DeviceError as error:
            return self._trial.fail("not_restored", f"{error}, and MAY STILL BE UNDER REMOTE CONTROL")
        await session.poll()
        if not await session.wait(
            lambda: not ((it := session.flexible(self._index)) and it.in_control), _READ_BACK_SECONDS
        ):
            self._trial.fail("not_restored", "STAYS UNDER REMOTE CONTROL; set it back by hand")
