"""A flexible device behind a device profile. A power means what its kind says of a setpoint."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import product

from controller.errors import InputError
from controller.runtime.ports import IMPOSSIBLE_POWER, FlexibleOrder, FlexibleReport, Outcome
from controller.scheduling.model import Battery, Inverter
from controller.scheduling.model import Flexible as Asset
from drivers.modbus.bus import LinkError
from drivers.modbus.device import Device, times_ten_to
from drivers.modbus.profile import ControlWrite, Test
from drivers.modbus.settings import Setting
from drivers.modbus.timeouts import rewrite_seconds, timeout_to_arm
from drivers.modbus.words import encode
from drivers.modbus.writes import Frame, send_despite_refusals, send_until_failure

PLAUSIBLE_CHARGE_PERCENT = (-5.0, 105.0)
MOST_TIMES_RATING = 5.0  # an operator may have lowered the rating, while the device's own mode uses all its power


def _is_unsafe_after_refusal(write: ControlWrite) -> bool:
    """After a refusal the device may still obey us, and then it must keep our settings, above all the timeout."""
    return write.unless_refused or write.restore is not None


class Flexible:
    """It writes only when it is told to, and never tries twice."""

    def __init__(self, asset: Asset, device: Device, tick_seconds: float, armed_seconds: int | None = None) -> None:
        profile, kind = device.profile, asset.kind
        if profile.kind != kind or profile.control is None:
            raise InputError(f"{asset.name}: the profile {profile.title!r} is for a {profile.kind}, not a {kind}")
        self.asset, self.device, self._control = asset, device, profile.control
        self.rated_kw = max(abs(kw) for kw in asset.rated_range_kw)
        self._armed_seconds = timeout_to_arm(tick_seconds)
        if armed_seconds and self._control.pause_seconds <= rewrite_seconds(armed_seconds):
            self._armed_seconds = armed_seconds
        timeout = self._armed_seconds if self._control.arms_timeout else self._control.fixed_timeout_seconds
        self._rewrite_seconds = rewrite_seconds(timeout) if timeout else None
        self._polls_before_last_write = 0
        self._settings = {
            write.restore: Setting(write, self._control, device, self._armed_seconds)
            for write in self._control.release
            if write.restore
        }
        device.want(profile.flexible_points())
        device.want(profile.limit_points(), optional=True)
        if self._rewrite_seconds and tick_seconds > self._rewrite_seconds:
            raise InputError(
                f"{asset.name}: the device drops its setpoint after {timeout:g} s without a write, "
                f"so control.tick_seconds must be at most {self._rewrite_seconds:g}"
            )
        if self._rewrite_seconds and self._control.pause_seconds > self._rewrite_seconds:
            raise InputError(
                f"{asset.name}: the device drops its setpoint after {timeout:g} s without a write, "
                f"so its profile's pause_seconds must be at most {self._rewrite_seconds:g}"
            )
        try:
            self._require_setpoints_to_fit()
            self._require_power_to_fit()
        except ValueError as error:
            raise InputError(f"{asset.name}: its power is too large for its profile: {error}") from None

    def _require_setpoints_to_fit(self) -> None:
        """What depends on a scale factor or a rating can be checked only once the device has been read."""
        form = self._control.setpoint_format
        if not (form.scale_factor or form.rating):
            for kw in self.asset.rated_range_kw:
                for write in (*self._control.writes("take", kw), *self._control.release):
                    self._words(write, kw)

    def _require_power_to_fit(self) -> None:
        """A power beyond its register's range would be read as another, perhaps of the opposite sign."""
        profile = self.device.profile
        terms = profile.terms("power_kw")
        if len(terms) > 1 and len(terms) != self._control.setpoint_format.phases:
            return  # only a sum of phases is known to be shared equally among its points
        for (sign, name), kw in product(terms, self.asset.rated_range_kw):
            if not (point := profile.points[name]).scale_factor:
                try:
                    encode(sign * kw / len(terms) / point.scale, point.type)
                except ValueError:
                    raise ValueError(f"the point {name} cannot show {kw / len(terms):g} kW") from None

    def report(self) -> FlexibleReport:
        """The device's state from the last poll. Raises LinkError if that does not tell it."""
        self._observe_settings()
        control, power_kw = self._control, self._required("power_kw")
        if not (abs(power_kw) <= MOST_TIMES_RATING * self.rated_kw or self.device.believes_any_power):
            raise LinkError(f"a power of {power_kw:g} {IMPOSSIBLE_POWER}")
        percent = self._required("charge_percent") if isinstance(self.asset, Battery) else None
        if percent is not None and not PLAUSIBLE_CHARGE_PERCENT[0] <= percent <= PLAUSIBLE_CHARGE_PERCENT[1]:
            raise LinkError(f"a state of charge of {percent:g}% is impossible")
        try:
            self._setpoint_step()
            rating_kw = self.rating_kw()
        except ValueError as error:
            raise LinkError(str(error)) from None
        setpoint_kw, setpoint_percent = self.device.number("setpoint_kw"), self.device.number("setpoint_percent")
        if setpoint_kw is None and setpoint_percent is not None:
            setpoint_kw = setpoint_percent * rating_kw / 100
        can_tell = control.in_control and all(self.device.values[test.point] is not None for test in control.in_control)
        in_control = self._holds(control.in_control) if can_tell else None
        tripped, local = self._holds(control.tripped), self._holds(control.local)
        if isinstance(self.asset, Inverter):  # a limit in force may be anyone's, and with none it may give all
            setpoint_kw = self.rated_kw if in_control is False or setpoint_kw == rating_kw else setpoint_kw
            in_control = None
        charge_limit_kw = self.device.limit_kw("charge_limit_kw")
        return FlexibleReport(
            power_kw,
            percent,
            tripped,
            local,
            in_control,
            setpoint_kw,
            self._rewrite_seconds,
            lowest_kw=None if charge_limit_kw is None else 0.0 - charge_limit_kw,
            highest_kw=self.device.limit_kw("available_kw" if percent is None else "discharge_limit_kw"),
            pause_seconds=control.pause_seconds,
        )

    def rating_kw(self) -> float:
        """The power that a setpoint of 100% stands for. Raises ValueError if the device does not tell it."""
        name = self._control.setpoint_format.rating
        if name is None:
            return self.rated_kw
        kw = self.device.number(name)
        if kw is None or kw <= 0:
            raise ValueError(f"{name} is {'not available' if kw is None else f'{kw:g}'}, so no setpoint can be given")
        return kw

    def _holds(self, tests: Sequence[Test]) -> bool:
        return any(test.holds(self.device.values) for test in tests)

    def _required(self, name: str) -> float:
        if (value := self.device.number(name)) is None:
            raise LinkError(f"{name} is not available")
        return value

    def frame_count(self, order: FlexibleOrder) -> int:
        """The most requests that an order takes."""
        return len(self._writes(order))

    def _writes(self, order: FlexibleOrder) -> list[ControlWrite]:
        lifts = order.action == "release" and order.found_kw is None
        return self._control.writes(order.action, order.setpoint_kw) + self._control.lift * lifts

    async def carry_out(self, order: FlexibleOrder, deadline: float) -> Outcome:
        self._observe_settings()
        writes = [write for write in self._writes(order) if self._is_needed(write)]
        if not self.device.values and any(write.model for write in writes):
            return "not sent"  # only a poll tells where a SunSpec device keeps its models
        bus, hands_back = self.device.bus, order.action == "release"
        frame_of = partial(self._frame, kw=0.0 if hands_back else order.setpoint_kw, found_kw=order.found_kw)
        outcome: Outcome = "unknown"
        try:
            if hands_back:
                outcome = await send_despite_refusals(bus, writes, frame_of, deadline, _is_unsafe_after_refusal)
            else:
                outcome = await send_until_failure(bus, writes, frame_of, deadline)
        finally:
            self._polls_before_last_write = self.device.polls_begun
            for setting in self._settings.values():
                setting.note_order(hands_back, outcome == "done")
        return outcome

    @property
    def _is_current(self) -> bool:
        """Whether the values are from the latest poll, and that began after our last write."""
        return self.device.poll_of_values == self.device.polls_begun > self._polls_before_last_write

    def _observe_settings(self) -> None:
        if self._is_current:
            for setting in self._settings.values():
                setting.observe()

    def _is_needed(self, write: ControlWrite) -> bool:
        if self._is_current and self._holds(write.unless):
            return False
        return not (write.restore and self._settings[write.restore].is_in_place(self._is_current))

    def _frame(self, write: ControlWrite, kw: float, found_kw: float | None) -> Frame:
        device_id = self.device.device_id if write.device_id is None else write.device_id
        found = self._settings[write.restore].found if write.restore else None
        return Frame(
            device_id, write.function, self.device.address_of(write), found or self._words(write, kw, found_kw)
        )

    def _words(self, write: ControlWrite, kw: float, found_kw: float | None = None) -> list[int]:
        words: list[int] = []
        for value in write.values:
            if isinstance(value, int):
                words.append(value)
            elif value == "timeout":
                control = self._control
                words += encode(self._armed_seconds, control.timeout_type, control.setpoint_format.word_order)
            elif value in ("rating", "found"):
                is_known = value == "found" and found_kw is not None
                words += self._setpoint_words(found_kw or 0.0 if is_known else self.rating_kw())
            else:
                words += self._setpoint_words(kw if value == "setpoint" else 0.0 - kw)
        return words

    def _setpoint_words(self, kw: float) -> list[int]:
        form = self._control.setpoint_format
        # A device may refuse more than its rating, and would then carry on at the setpoint before.
        amount = max(-100.0, min(100.0, 100 * kw / self.rating_kw())) if form.percent else kw / form.phases
        return encode(amount / self._setpoint_step(), form.type, form.word_order)

    def _setpoint_step(self) -> float:
        form = self._control.setpoint_format
        step = times_ten_to(form.scale, self.device.values.get(form.scale_factor) if form.scale_factor else 0)
        if step is None:
            raise ValueError("the setpoint's scale factor is not available")
        return step
