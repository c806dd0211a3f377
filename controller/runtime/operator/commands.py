"""The one door into a running controller, for operators, building systems and feeds, from any thread."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager

from controller.errors import InputError
from controller.runtime.checkpoint import OutageRisk
from controller.runtime.control import Control
from controller.runtime.devices.equipment import AnyDevice
from controller.runtime.devices.relay import Relay
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.operator.alarms import AlarmKind
from controller.runtime.operator.overrides import Override, OverrideMode, lifetime_minutes
from controller.runtime.ports import Quote
from controller.runtime.readings.forecasts import Rows
from controller.scheduling.weather import Issue
from controller.site.inputs import GRID_SIGNALS
from controller.text import iso

_FUTURE_SLACK_SECONDS = 60


class NotFoundError(InputError):
    """There is no such unit, override or alarm."""


class Commands:
    """A change returns a future that tells whether it was stored. It takes effect either way."""

    def __init__(self, control: Control) -> None:
        self._control = control

    @contextmanager
    def _changing(self) -> Iterator[float]:
        """Gives the time. Afterwards the change is saved, and shows in the view."""
        control = self._control
        with control.lock:
            yield control.timekeeper.between_ticks()
            control.save()
            control.publish()

    def _device(self, name: str) -> AnyDevice:
        if (device := self._control.equipment.by_name.get(name)) is None:
            raise NotFoundError(f"there is no unit {name!r}")
        return device

    def set_override(
        self,
        unit: str,
        mode: OverrideMode,
        reason: str,
        author: str,
        setpoint_kw: float | None = None,
        minutes: float | None = None,
        force: bool = False,
        starts_at: float | None = None,
    ) -> tuple[Override, Future[bool]]:
        relay = next((each for each in self._control.equipment.relays if each.name == unit), None)
        device = relay or self._device(unit)
        asset = device.load if isinstance(device, Relay) else device.asset
        minutes = lifetime_minutes(asset, mode, setpoint_kw, minutes, force)
        if relay and starts_at is not None:
            raise InputError(f"{unit} is a load, whose override cannot begin later")
        with self._changing() as time:
            supervisor, is_plain_stop = self._control.supervisor, mode == "off" and not force and starts_at is None
            if supervisor and is_plain_stop and supervisor.would_go_dark(unit, self._control.overrides.standing):
                raise InputError(f"the island would go dark without {unit}; to stop it all the same, add --force")
            is_later, begin = starts_at is not None, time if starts_at is None else starts_at
            expires_at = None if minutes is None else begin + minutes * 60
            override = Override(unit, mode, setpoint_kw, force, reason, author, time, expires_at, starts_at, is_later)
            if mode == "on" and isinstance(device, UnitDevice) and (is_later or not device.wanted.run):
                self._control.later.require_free(unit, begin, begin + 60 * device.asset.min_on_minutes)
            if is_later:
                self._control.later.add(override)
            else:
                self._control.overrides.set(override)
            if force and isinstance(device, UnitDevice):
                device.insisted = True
        return override, self._control.journal.flush()

    def lift_override(self, unit: str, author: str) -> Future[bool]:
        with self._changing() as time:
            if not self._control.overrides.lift(unit, author, time):
                raise NotFoundError(f"there is no override on {unit!r}")
        return self._control.journal.flush()

    def cancel_later_override(self, unit: str, starts_at: float, author: str) -> Future[bool]:
        with self._changing() as time:
            if not self._control.later.cancel(unit, starts_at, author, time):
                raise NotFoundError(f"no override on {unit!r} is waiting to begin at {iso(starts_at)}")
        return self._control.journal.flush()

    def announce_outage_risk(self, starts_at: float | None, minutes: float, reason: str, author: str) -> Future[bool]:
        """It takes the place of any earlier one."""
        if (supervisor := self._control.supervisor) is None or self._control.site.plant.is_off_grid:
            raise InputError("only a connected site with the table [island] gets ready for an outage")
        with self._changing() as time:
            begin = time if starts_at is None else starts_at
            if begin + 60 * minutes <= time:
                raise InputError("that time has passed")
            supervisor.risk = risk = OutageRisk(begin, begin + 60 * minutes, reason, author)
            message = f"from {iso(risk.begin)} until {iso(risk.end)}: {reason}"
            self._control.journal.event(time, "outage_risk", message, None, author)
        return self._control.journal.flush()

    def withdraw_outage_risk(self, author: str) -> Future[bool]:
        with self._changing() as time:
            if not ((supervisor := self._control.supervisor) and supervisor.risk):
                raise NotFoundError("no risk of an outage is announced")
            supervisor.risk = None
            self._control.journal.event(time, "outage_risk", "withdrawn", None, author)
        return self._control.journal.flush()

    def clear_lockout(self, unit: str, author: str) -> Future[bool]:
        with self._changing() as time:
            self._device(unit).clear()
            self._control.journal.event(time, "lockout_cleared", "may be tried again", unit, author)
        return self._control.journal.flush()

    def acknowledge(self, kind: AlarmKind, subject: str | None, author: str) -> Future[bool]:
        with self._changing() as time:
            if not self._control.alarms.acknowledge(kind, subject, author, time):
                raise NotFoundError("there is no such alarm, or it has ended")
        return self._control.journal.flush()

    def push_readings(self, values: Mapping[str, float], time: float | None, source: str = "push") -> None:
        """Take all of the readings, or none. `time` is when they were measured."""
        control = self._control
        with control.lock:
            signals, now = control.metering.signals, control.clock.monotonic()
            age = 0.0 if time is None else control.timekeeper.between_ticks() - time
            if age < -_FUTURE_SLACK_SECONDS * control.clock.speed:
                raise InputError(f"time is {-age:.0f} s in the future")
            for name, value in values.items():
                if name not in signals or signals[name].keys.source != source:
                    raise InputError(f'{name}: the site file does not give [inputs.{name}] the source "{source}"')
                if objection := signals[name].objection(value):
                    raise InputError(f"{name}: {objection}")
                if age > signals[name].max_age_seconds:
                    raise InputError(f"{name}: {age:.0f} s old; the limit is {signals[name].max_age_seconds:g} s")
            is_news = any(
                signals[name].value(now) != values[name] * signals[name].keys.scale
                for name in GRID_SIGNALS
                if name in values
            )
            last_price_at = signals["price"].read_at if "price" in values else now
            for name, value in values.items():
                signals[name].offer(value, now - max(0.0, age))
            # A price that comes seldom cannot be spared after a power cut, so it does not wait for the next batch.
            # Nor does a change of the cap or of islanding.
            if is_news or last_price_at is None or now - last_price_at > control.site.store.flush_seconds:
                control.save()
                control.journal.flush()

    def reject_reading(self, name: str, why: str) -> None:
        """Note why a message gave no reading, to be shown if the input goes missing."""
        with self._control.lock:
            self._control.metering.signals[name].complaint = why

    def push_forecasts(self, forecasts: Mapping[str, Rows], valid_minutes: float, author: str) -> Future[bool]:
        """They are used from the next decision on."""
        with self._changing() as time:
            if max(end for rows in forecasts.values() for _, end, _ in rows) <= time:
                raise InputError("the forecast lies wholly in the past")
            self._control.forecasts.replace(forecasts, time + 60 * valid_minutes)
            message = f"{', '.join(forecasts)}, for {valid_minutes:g} min"
            self._control.journal.event(time, "forecast_pushed", message, None, author)
        return self._control.journal.flush()

    def publish_weather(self, issue: Issue, source: str, ask_after: float = 0.0) -> Future[bool]:
        """It counts as issued now, and serves from the next plan on. Its feed may be asked again at `ask_after`."""
        with self._changing() as time:
            self._control.weather.receive(issue._replace(time=time), source, ask_after)
        return self._control.journal.flush()

    def publish_prices(self, quotes: Iterable[Quote], export_quotes: Iterable[Quote] = ()) -> None:
        with self._changing() as time:
            self._control.prices.publish(quotes, time, export_quotes)

    def report(self, kind: AlarmKind, message: str | None, subject: str | None = None) -> None:
        """Raise an alarm for trouble outside the loop, or with no message, clear it."""
        with self._control.lock:
            self._control.set_condition(kind, message, subject)
