"""What operators and building systems may do to a running controller, from any thread."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Future
from typing import Literal

from controller.errors import InputError
from controller.runtime.control import Control
from controller.runtime.operator.overrides import Override, lifetime_minutes
from controller.runtime.readings.forecasts import Rows
from controller.runtime.units.supervisor import Supervisor

_FUTURE_SLACK_SECONDS = 60


class NotFoundError(InputError):
    """There is no such unit or override."""


class Commands:
    """A change returns a future that tells whether it was stored. It takes effect either way."""

    def __init__(self, control: Control) -> None:
        self._control = control

    def _unit(self, name: str) -> Supervisor:
        for unit in self._control.fleet.units:
            if unit.unit.name == name:
                return unit
        raise NotFoundError(f"there is no unit {name!r}")

    def set_override(
        self,
        unit: str,
        mode: Literal["on", "off"],
        reason: str,
        author: str,
        setpoint_kw: float | None = None,
        minutes: float | None = None,
        force: bool = False,
    ) -> tuple[Override, Future[bool]]:
        control = self._control
        minutes = lifetime_minutes(self._unit(unit).unit, mode, setpoint_kw, minutes, force)
        with control.lock:
            # On the loop's own time line, so that a clock step it has yet to notice is not applied twice.
            time = control.time + control.clock.monotonic() - control.now
            expires_at = None if minutes is None else time + minutes * 60
            override = Override(unit, mode, setpoint_kw, force, reason, author, time, expires_at)
            control.overrides.set(override)
        return override, control.recorder.flush()

    def lift_override(self, unit: str, author: str) -> Future[bool]:
        control = self._control
        with control.lock:
            if not control.overrides.lift(unit, author, control.clock.now()):
                raise NotFoundError(f"there is no override on {unit!r}")
        return control.recorder.flush()

    def clear_lockout(self, unit: str, author: str) -> Future[bool]:
        control = self._control
        with control.lock:
            self._unit(unit).clear()
            control.recorder.event(control.clock.now(), "lockout_cleared", "may be tried again", unit, author)
            control.save()
        return control.recorder.flush()

    def push_readings(self, values: Mapping[str, float], time: float | None, source: str = "push") -> None:
        """Take all of the readings, or none. `time` is when they were measured."""
        control = self._control
        age = 0.0 if time is None else control.clock.now() - time
        if age < -_FUTURE_SLACK_SECONDS * control.clock.speed:
            raise InputError(f"time is {-age:.0f} s in the future")
        with control.lock:
            signals = control.metering.signals
            for name, value in values.items():
                if name not in signals or signals[name].keys.source != source:
                    raise InputError(f'{name}: the site file does not give [inputs.{name}] the source "{source}"')
                if objection := signals[name].objection(value):
                    raise InputError(f"{name}: {objection}")
                if age > signals[name].max_age_seconds:
                    raise InputError(f"{name}: {age:.0f} s old; the limit is {signals[name].max_age_seconds:g} s")
            for name, value in values.items():
                signals[name].offer(value, control.clock.monotonic() - max(0.0, age))

    def push_forecasts(self, forecasts: Mapping[str, Rows], valid_minutes: float, author: str) -> Future[bool]:
        """They are used from the next decision on."""
        control, time = self._control, self._control.clock.now()
        if max(end for rows in forecasts.values() for _, end, _ in rows) <= time:
            raise InputError("the forecast lies wholly in the past")
        with control.lock:
            control.forecasts.replace(forecasts, time + 60 * valid_minutes)
            control.recorder.event(
                time, "forecast_pushed", f"{', '.join(forecasts)}, for {valid_minutes:g} min", None, author
            )
        return control.recorder.flush()
