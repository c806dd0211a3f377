"""A solar inverter. On the wire its setpoint is a limit on its output, and to the rest it is the power given up.

It is ours only while it has to be limited. A limit that it had before is never raised, and is put back afterwards.
"""

from __future__ import annotations

import math
from typing import Any, Literal

from controller.runtime.checkpoint import SavedFlexible
from controller.runtime.devices.device import Target
from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Fault, FlexibleOrder, FlexibleReport, Snapshot
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.tick import DeviceState
from controller.scheduling.model import Hold, Inverter
from controller.site.file import Site

SLACK_SHARE = 0.01  # of its capacity: an output so near its limit is held back by it, and one so near 0 is darkness
_MORE_SHARE = 0.05  # likewise: while it is held back, the sun is taken to offer at least so much more
_GUESS_HALF_LIFE_SECONDS = 3600
_HOLD_STEPS = 10  # a hold states the power given up in such steps, so that clouds do not have the slot decided again
_LONGEST_NIGHT_SECONDS = 20 * 3600


class InverterDevice(FlexibleDevice):
    asset: Inverter

    def __init__(self, index: int, site: Site, now: float) -> None:
        super().__init__(index, site, now)
        self.control = "theirs"  # a hand-back could lift a limit that someone else has set
        self.found_kw = self.rating_kw  # its limit before we took over
        self.available_kw = 0.0  # what it would give under that limit
        self.is_guessed = False  # our limit holds it back, and it does not tell what the sun offers
        self.needed_at = -math.inf  # when it last had to give up power
        self._dark_at = self._guessed_at = -math.inf
        self._limit_kw: float | None = None  # that a hold wants

    @property
    def output_kw(self) -> float:
        return 0.0 if self.observation.silent else max(0.0, self.observed.power_kw)

    @property
    def power_kw(self) -> float:
        return 0.0 if self.observation.silent else max(0.0, self.available_kw - self.output_kw)

    @property
    def seen_range_kw(self) -> tuple[float, float]:
        return self.power_kw, self.power_kw

    def effect_kw(self, limit_kw: float | None) -> float:
        return 0.0 if limit_kw is None else max(0.0, self.available_kw - limit_kw)

    def given_kw(self, now: float) -> float:
        return self.power_kw

    def may_be_doing_kw(self, now: float) -> float:
        return 0.0

    def offered_kw(self, now: float) -> tuple[float, float]:
        return self.asset.rated_range_kw

    def _may_fall_short(self) -> bool:
        return True

    def mismatch(self, now: float) -> str | None:
        if self.wanted_kw is None or self.tracking.astray_seconds(now) <= self.keys.follow_timeout_seconds:
            return None
        return "gives more than its limit, so too much may be exported; its ramp may be slow, or remote control off"

    def sheddable_kw(self, now: float) -> float:
        """The most that it can be counted on to give up."""
        return self.power_kw if self.hold or self.tracking.astray_seconds(now) else self.available_kw

    def note_breach(self, now: float) -> None:
        """Its limit stands whether or not it is obeyed, since a hand-back could only make things worse."""

    def _watch(self, now: float) -> None:
        if self.control == "ours" and not self._adopts_lower_limit(now):
            self._check_read_back(now)
        self.tracking.take(self.output_kw, True, now)
        self._note_good_run(self._sound_since, now)

    def _adopts_lower_limit(self, now: float) -> bool:
        """Another's limit under the one that was found takes its place, once a second reading has shown it."""
        kw, slack_kw = self.observed.setpoint_kw, 2 * SLACK_SHARE * self.rating_kw
        was_shown, self.awaits_reading, (low_kw, high_kw) = self.awaits_reading, False, self.tracking.recent_kw(now)
        if kw is None or kw == self._agreed_kw or kw > self.found_kw - slack_kw:
            return False
        if low_kw - slack_kw <= kw <= high_kw + slack_kw:
            return False
        if was_shown:  # control is taken again, so that the timeout ends at the new limit
            self.found_kw, self.control = max(0.0, kw), "in_doubt"
        self.awaits_reading = not was_shown
        return True

    def _checked(self, report: FlexibleReport, now: float) -> FlexibleReport:
        """The sun explains any output under its limit. Only one that is clearly negative is surely false."""
        if report.power_kw < -self.tolerance_kw:
            self.fail("false_power", now)
        return report

    def _take_report(self, snapshot: Snapshot, now: float) -> None:
        self.awaits_reading &= self.control == "ours"
        super()._take_report(snapshot, now)
        if not self.observation.answered:
            return
        report, output_kw, slack_kw = self.observed, self.output_kw, SLACK_SHARE * self.rating_kw
        if self.control == "theirs" and report.setpoint_kw is not None and now - self.sent_at > 60:
            self.found_kw = min(self.rating_kw, max(0.0, report.setpoint_kw))
        is_held_back = self.wanted_kw is not None and output_kw >= self.tracking.recent_kw(now)[0] - slack_kw
        self.is_guessed = is_held_back and report.highest_kw is None and output_kw < self.found_kw - slack_kw
        if self.is_guessed:
            kept = 0.5 ** ((now - self._guessed_at) / _GUESS_HALF_LIFE_SECONDS)
            offered_kw = output_kw + max(_MORE_SHARE * self.rating_kw, kept * (self.available_kw - output_kw))
        else:
            offered_kw = (report.highest_kw or 0.0) * is_held_back
        self.available_kw, self._guessed_at = max(output_kw, min(offered_kw, self.found_kw)), now
        self._dark_at = now if output_kw <= slack_kw else -math.inf

    def _is_asleep(self, now: float) -> bool:
        """Many inverters stop answering at dusk."""
        return self.fault == "unreachable" and now - self._dark_at < _LONGEST_NIGHT_SECONDS

    def last_order(self) -> FlexibleOrder | None:
        """In an island its limit is left standing, since more of the sun could drive a unit backwards."""
        return None if self.is_islanded else super().last_order()

    def _will_not_let_go(self, now: float) -> Fault | None:
        return None if self.observation.silent else super()._will_not_let_go(now)

    def _out_of_service(self, reason: str, now: float) -> Hold:
        """One that has failed is left as it is while it is silent, since its own timeout is all that can act."""
        if self._is_asleep(now):
            return self._left_alone("asleep: it stopped answering when the sun had gone", now)
        return self._left_alone(reason, now) if self.observation.silent else super()._out_of_service(reason, now)

    def _at_limit(self, limit_kw: float | None, reason: str) -> Hold:
        self._limit_kw, step_kw = limit_kw, self.rating_kw / _HOLD_STEPS
        return Hold(True, reason, step_kw * math.floor(self.effect_kw(limit_kw) / step_kw))

    def _overridden(self, override: Override, fallback: Fallback | None, now: float) -> Hold:
        if override.mode == "release":
            return super()._overridden(override, fallback, now)
        return self._at_limit(override.setpoint_kw or 0.0, override.hold().reason)

    def _falling_back(self, fallback: Fallback, now: float) -> Hold | None:
        if fallback.knows_net_load:
            return None
        if fallback.hand_back:
            return self._out_of_service(fallback.reason, now)
        return self._at_limit(self.wanted_kw, fallback.reason)

    def held_target(self, is_informed: bool, now: float) -> Target | None:
        if (hold := self.hold) is None or hold.fixed:
            return hold and Target(self.is_parked, 0.0, hold.reason, exact=True, urgent=True)
        if self._limit_kw is None:
            return Target(False, 0.0, hold.reason)
        return Target(True, min(self._limit_kw, self.found_kw), hold.reason, exact=True)

    def order(self, action: Literal["take", "set", "release"], kw: float, reason: str) -> FlexibleOrder:
        found_kw = self.found_kw if self.found_kw < self.rating_kw else None
        return FlexibleOrder(self.index, action, kw, reason, found_kw)

    def state(self, now: float, **own: Any) -> DeviceState:
        shown = super().state(now, available_kw=None if self.observation.silent else self.available_kw)
        shown = shown._replace(power_kw=None if self.observation.silent else self.output_kw, is_guessed=self.is_guessed)
        return shown._replace(fault=None, trouble=None, is_out_of_service=False) if self._is_asleep(now) else shown

    def saved(self, now: float) -> SavedFlexible:
        dark_age = None if self._dark_at == -math.inf else now - self._dark_at
        return super().saved(now)._replace(setpoint_kw=self.acknowledged_kw, found_kw=self.found_kw, dark_age=dark_age)

    def restore(self, saved: SavedFlexible, then: float) -> None:
        super().restore(saved, then)
        self.control = "in_doubt" if saved.is_ours else "theirs"
        self.found_kw = self.rating_kw if saved.found_kw is None else min(saved.found_kw, self.rating_kw)
        self._dark_at = -math.inf if saved.dark_age is None else then - saved.dark_age
        if saved.is_ours:  # its limit stands until a tick has found that it is not needed
            self.wanted_kw, self.needed_at = saved.setpoint_kw, then
            self.tracking.told(saved.setpoint_kw, then)
