"""The state machine of a device that takes a setpoint.

As for a unit, three truths are kept apart, and times are monotonic.

- `wanted_kw` is the last setpoint that we gave, or None once we have begun to hand it back.
- `control` and `acknowledged_kw` are what has reached the device, or may have.
- `observed` is what the device says of itself.

    in_doubt --take done--> ours --silence, or it reads back otherwise--> in_doubt
    ours, in_doubt --release done--> handing_back --confirmed--> theirs --take sent--> ours or in_doubt

It begins in doubt, since an earlier process may have left it under our control.

A fault or the fail-safe hands it back, unless its own control could then pass a hard limit. It is then parked: kept
under our control at 0 kW, for as long as it obeys that.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections import deque
from typing import Any, Literal

from controller.runtime.checkpoint import Failure, SavedFlexible
from controller.runtime.devices.device import MOST_TRIES, Device, Target
from controller.runtime.devices.observation import FlexibleObservation
from controller.runtime.devices.tracking import FlexibleTracking
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Fault, FlexibleOrder, FlexibleReport, Outcome, Snapshot
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.tick import DeviceState
from controller.scheduling.hard_limits import Limit
from controller.scheduling.model import LONG_AGO_MINUTES, Flexible, Hold
from controller.site.file import Site
from controller.site.flexible import FlexibleKeys

Control = Literal["in_doubt", "ours", "handing_back", "theirs"]

_LAPSE_WINDOW_SECONDS = 600
_READ_BACK_SECONDS = 10  # a register may show a write this late
_REWRITES_IN_A_TIMEOUT = 3
_CHANCES_IN_A_TIMEOUT = 3  # a parked device has this share of its follow timeout to come to rest


class FlexibleDevice(Device):
    asset: Flexible
    keys: FlexibleKeys
    observation: FlexibleObservation

    def __init__(self, index: int, site: Site, now: float) -> None:
        self.asset, self.keys = site.flexible[index]
        super().__init__(index, self.keys, self.keys.device_id or 0, site, now)
        self.observation = FlexibleObservation(self.asset, site.silence_seconds, now)
        self.tracking = FlexibleTracking(self.tolerance_kw)
        self.control: Control = "in_doubt"
        self.wanted_kw: float | None = None
        self.acknowledged_kw = 0.0
        self._sound_since = self.taken_at = now
        self._read_at = -math.inf  # when its setpoint was last read back
        self._lapses: deque[float] = deque()
        self._has_obeyed = False  # it has read back as ours since it was last free of faults
        self._agreed_kw: float | None = None  # what it last read back that could have come from us
        self.limits: list[Limit] = []  # those of the site's that it could pass
        self._parked_at: float | None = None
        self._can_be_parked = True
        self._passing_since: float | None = None
        self.awaits_reading = False  # a write now would destroy what the next reading must confirm

    @property
    def observed(self) -> FlexibleReport:
        return self.observation.report

    @property
    def power_kw(self) -> float:
        """What it is known to do. A silent device's power is left to the meters."""
        return 0.0 if self.observation.silent else self.observed.power_kw

    @property
    def seen_range_kw(self) -> tuple[float, float]:
        """After a missed poll it may be anywhere on its way to its setpoint."""
        seen, kw = self.observation, self.power_kw
        other_kw = kw if seen.answered or seen.silent or self.control == "theirs" else self.acknowledged_kw
        possible_kw = (kw, other_kw, *self.claim.possible_kw * (not seen.silent))
        return min(possible_kw), max(possible_kw)

    @property
    def is_unseen(self) -> bool:
        return self.observation.silent

    @property
    def has_missed_a_poll(self) -> bool:
        """Whether it is not yet taken for silent, and may be doing something else than it last said."""
        return not (self.observation.answered or self.observation.silent) and any(self.seen_range_kw)

    @property
    def is_released(self) -> bool:
        """Whether it is to be left to its own control."""
        return self.hold is not None and self.hold.fixed and not self.is_parked

    @property
    def forms_island(self) -> bool:
        """Whether it holds an island's frequency, so that it must get no setpoint."""
        return False

    @property
    def is_parked(self) -> bool:
        return self._parked_at is not None

    def effect_kw(self, setpoint_kw: float | None) -> float:
        """The model's setpoint that a written one stands for. None is no control."""
        return setpoint_kw or 0.0

    def order(self, action: Literal["take", "set", "release"], kw: float, reason: str) -> FlexibleOrder:
        return FlexibleOrder(self.index, action, kw, reason)

    @abstractmethod
    def given_kw(self, now: float) -> float:
        """What is counted for it where its power is not ours to set."""

    def offered_kw(self, now: float) -> tuple[float, float]:
        """As much of its rated range as it says it can follow now."""
        (low_kw, high_kw), report = self.asset.rated_range_kw, self.observed
        return (
            low_kw if report.lowest_kw is None else min(0.0, max(low_kw, report.lowest_kw)),
            high_kw if report.highest_kw is None else max(0.0, min(high_kw, report.highest_kw)),
        )

    def range_kw(self, now: float) -> tuple[float, float]:
        """What it can be told in this tick."""
        return self.offered_kw(now)

    def dependable_kw(self, now: float) -> tuple[float, float]:
        """As much of that range as it has not lately failed to give."""
        low_kw, high_kw = self.range_kw(now)
        return max(low_kw, -self.tracking.most_kw(-1, now)), min(high_kw, self.tracking.most_kw(1, now))

    def excess_kw(self, now: float) -> float:
        """What it does beyond every recent setpoint. That does not go away when it is told to."""
        return max(0.0, self.power_kw - self.tracking.recent_kw(now)[1] - self.deadband_kw)

    def slot_range_kw(self, is_pressing: bool, now: float) -> tuple[float, float]:
        """What a slot may plan for it. `is_pressing` says that a site limit is being passed."""
        return self.offered_kw(now)

    def run_minutes(self, now: float) -> float:
        """For how long it has run, or if negative, rested. Only a converter keeps track of that."""
        return -LONG_AGO_MINUTES

    def may_be_doing_kw(self, now: float) -> float:
        """What a silent device may still do at our word, until its own timeout has surely run out."""
        timeout_seconds = _REWRITES_IN_A_TIMEOUT * (self.observed.rewrite_seconds or math.inf)
        has_lapsed = self.control == "theirs" or now - self.acknowledged_at > 2 * timeout_seconds
        return 0.0 if has_lapsed else self.acknowledged_kw

    @abstractmethod
    def _may_fall_short(self) -> bool:
        """Whether doing less than it is told is no fault of its own."""

    def _take_report(self, snapshot: Snapshot, now: float) -> None:
        seen, before, report = self.observation, self.observed, snapshot.flexible.get(self.index)
        seen.take(report and self._checked(report, now), now)
        if report is None and self.control == "ours":
            self.control = "in_doubt"  # a device that was out of reach may have restarted
        if seen.is_lost(now) and self._answers_impossibly:  # at rest it will read well again, which clears nothing
            self.fail("false_power", now)
        if seen.answered:
            if self.observed.tripped and not before.tripped and seen.reports > 1:
                self.fail("tripped", now)
            if self.control == "handing_back":
                self._confirm_release(now)
            elif self.wanted_kw is not None and not (self.observed.local or self.observed.tripped):
                self._watch(now)
            is_at_rest = self.is_parked and not self.tracking.astray_seconds(now)
            self._wait_to_retry(self.control == "theirs" or is_at_rest, now)

    def _checked(self, report: FlexibleReport, now: float) -> FlexibleReport:
        """Hold its power against its setpoint, which stands in for a power that has been found false."""
        is_ours = self.wanted_kw is not None and not (report.local or report.tripped)
        self.claim.take(report.power_kw, self.acknowledged_kw if is_ours else None, now)
        if not self.reports_falsely:
            return report._replace(power_kw=self.claim.likely_kw)
        self.claim.believe()
        return report._replace(power_kw=self.acknowledged_kw * is_ours)

    def _confirm_release(self, now: float) -> None:
        if not self.observed.in_control:
            self.control, self.failed_writes = "theirs", 0
        elif now - self.sent_at >= _READ_BACK_SECONDS:
            self.control, self.failed_writes = "in_doubt", self.failed_writes + 1

    def _watch(self, now: float) -> None:
        if self.control == "ours":
            self._check_read_back(now)
        self.tracking.take(self.observed.power_kw, self._may_fall_short(), now)
        astray_seconds, allowed_seconds = self.tracking.astray_seconds(now), self.keys.follow_timeout_seconds
        if self._parked_at is not None:
            astray_seconds = min(astray_seconds, now - self._parked_at)
            allowed_seconds /= _CHANCES_IN_A_TIMEOUT
        if astray_seconds > allowed_seconds:
            self._give_up("not_following", now)
        self._note_good_run(self._sound_since, now)

    def _check_read_back(self, now: float) -> None:
        """Control that lapses is taken again. If that keeps happening, something else commands the device."""
        report, is_foreign = self.observed, False
        if report.in_control is not False and report.setpoint_kw is not None:
            kw, (low_kw, high_kw) = report.setpoint_kw, self.tracking.recent_kw(now)
            slack_kw = max(1.0, self.deadband_kw)
            # A device may round or clamp what it is sent, and one that drops a write keeps the value before.
            is_answer = self.acknowledged_at > self._read_at
            if is_answer:
                low_kw, high_kw, slack_kw = min(low_kw, 0.0), max(high_kw, 0.0), self.tracking.tolerance_kw
            is_foreign = kw != self._agreed_kw and not low_kw - slack_kw <= kw <= high_kw + slack_kw
            self._agreed_kw = self._agreed_kw if is_foreign else kw
        self._read_at = now
        if report.in_control is not False and not is_foreign:
            self._has_obeyed = True
        elif now - self.taken_at >= _READ_BACK_SECONDS:
            self._lapse(is_foreign or self._has_obeyed, now)

    def _lapse(self, by_another: bool, now: float) -> None:
        self.control = "in_doubt"
        self._lapses.append(now)
        while now - self._lapses[0] > _LAPSE_WINDOW_SECONDS:
            self._lapses.popleft()
        if len(self._lapses) >= MOST_TRIES:
            if by_another:  # even handing it back would undo the other's command
                self.control, self.wanted_kw, self.acknowledged_kw = "theirs", None, 0.0
            self._give_up("other_master" if by_another else "not_following", now)

    def _give_up(self, failure: Failure, now: float) -> None:
        """It has not done as it was told. If that was to stay at rest, handing it back is all that is left to try."""
        self._can_be_parked &= not self.is_parked and failure != "other_master"
        self.fail(failure, now)

    def _forgive(self) -> None:
        self.failure, self._has_obeyed = None, False
        self._lapses.clear()
        self.tracking.start_afresh()

    def fail(self, failure: Failure, now: float) -> None:
        super().fail(failure, now)
        self.fault = self._diagnose(now)

    def note_breach(self, now: float) -> None:
        """A site limit is being passed. If the device is not doing its part, it has had its time to obey."""
        self.tracking.confirm_shortfalls()
        if self.wanted_kw is not None and self.tracking.astray_seconds(now):
            self.fail("false_power" if self.claim.looks_false else "not_following", now)

    def note_passing(self, is_passing: bool, patience_seconds: float, now: float) -> None:
        """Say whether it passes a limit, which no unit could make up for, while an operator has released it."""
        if not is_passing or self._passing_since is None:
            self._passing_since = now if is_passing else None
        elif now - self._passing_since >= patience_seconds:
            self.fail("passes_limit", now)

    def _will_not_let_go(self, now: float) -> Fault | None:
        return "not_handed_back" if self.wanted_kw is None and self.control != "theirs" and self.awaits_retry else None

    def find_hold(self, override: Override | None, fallback: Fallback | None, now: float) -> Hold | None:
        parked_at, self._parked_at = self._parked_at, None
        if not (self.fault or fallback):
            self._can_be_parked = True
        hold = super().find_hold(override, fallback, now)
        if self.is_parked and parked_at is not None:
            self._parked_at = parked_at
        return hold

    def _left_alone(self, reason: str, now: float) -> Hold:
        return Hold(False, reason, round(self.given_kw(now), 3), fixed=True)

    def _out_of_service(self, reason: str, now: float) -> Hold:
        report = self.observed
        is_out_of_reach = report.local or report.tripped or self.failure == "other_master" or not self._can_be_parked
        if is_out_of_reach or not self.limits or self.forms_island:
            return self._left_alone(reason, now)
        self._parked_at = now
        held = "told to stay" if self.observation.silent else "held"
        return self._left_alone(f"{reason}; {held} at 0 kW for {self.limits[0].name}", now)

    def _overridden(self, override: Override, fallback: Fallback | None, now: float) -> Hold:
        if override.mode == "release":
            return self._left_alone(override.hold().reason, now)
        return override.hold()._replace(kw=override.setpoint_kw or 0.0, fixed=False)

    def _falling_back(self, fallback: Fallback, now: float) -> Hold | None:
        if fallback.hand_back:
            return self._out_of_service(fallback.reason, now)
        return Hold(True, fallback.reason, self.wanted_kw or 0.0)

    def held_target(self, is_informed: bool, now: float) -> Target | None:
        """What its hold wants of it. Control is not taken only to wait for the first readings."""
        if (hold := self.hold) is None or not (hold.kw or self.wanted_kw is not None or is_informed or not hold.on):
            return None
        if hold.fixed:
            return Target(self.is_parked, 0.0, hold.reason, exact=True, urgent=True, skip_min_run=True)
        low_kw, high_kw = self.range_kw(now)
        kw = min(high_kw, max(low_kw, hold.kw or 0.0))
        return Target(True, kw, hold.reason, exact=True, urgent=self.is_outside_its_range(now))

    def is_outside_its_range(self, now: float) -> bool:
        """Whether the setpoint in force asks for a direction that is closed to it."""
        low_kw, high_kw = self.range_kw(now)
        return (self.acknowledged_kw < 0 and not low_kw) or (self.acknowledged_kw > 0 and not high_kw)

    @property
    def stays_parked(self) -> bool:
        """Whether it is left at 0 kW when the service ends. Only the grid operator's cap is worth that."""
        is_capped = any(limit.needs == "cap_kw" and limit.bound_kw < math.inf for limit in self.limits)
        return is_capped and self.wanted_kw is not None and not (self.is_released or self.is_islanded)

    def last_order(self) -> FlexibleOrder | None:
        """What is still to be written to it before the service ends."""
        if self.stays_parked:
            is_done = self.control == "ours" and not self.acknowledged_kw
            reason = "held at 0 kW for the grid operator's cap: the service is stopping"
            return None if is_done else self.order("take", 0.0, reason)
        shows_control = self.observation.answered and self.observed.in_control
        if self.control in ("ours", "in_doubt") or (self.control == "handing_back" and shows_control):
            return self.order("release", 0.0, "handed back: the service is stopping")
        return None

    def sent(self, order: FlexibleOrder, outcome: Outcome, now: float) -> list[tuple[str, str]]:
        """Note a write, and return the events for the audit trail.

        A write whose answer was lost counts as made, and is repeated until it is confirmed.
        """
        reason = "handed back, after earlier tries had failed" if self.fault == "not_handed_back" else order.reason
        is_release, self.sent_at = order.action == "release", now
        if self.is_parked and self.observation.silent and outcome != "done":
            self.wanted_kw, self.control = 0.0, "in_doubt"
            return []
        if is_release != (self.wanted_kw is None):
            self.failed_writes, self._sound_since = 0, now
            self.tracking.start_afresh()
        self.wanted_kw = None if is_release else order.setpoint_kw
        if outcome != "done":
            self.failed_writes += 1
            self.control = "in_doubt"
        elif is_release:
            self.control, self.acknowledged_kw = "handing_back", 0.0
        else:
            self.control, self.failed_writes = "ours", 0
        if not is_release and outcome in ("done", "unknown"):
            self.acknowledged_kw, self.acknowledged_at = order.setpoint_kw, now
            self.tracking.told(order.setpoint_kw, now)
        if order.action == "take":
            self.taken_at = now
        if not is_release and self.failed_writes > MOST_TRIES:
            self._give_up("not_following", now)
        self.fault = self._diagnose(now)
        if outcome != "done" or order.action == "set":
            return []
        return [("handed_back" if is_release else "control_taken", reason)]

    def state(self, now: float, **own: Any) -> DeviceState:
        seen = self.observation
        is_unproven = self.claim.looks_false or (self.reports_falsely and self.power_kw != 0)
        return self._state(
            now,
            on=self.control != "theirs" and (self.wanted_kw is not None or self.failed_writes > 0),
            setpoint_kw=self.acknowledged_kw,
            wanted_on=self.wanted_kw is not None,
            power_kw=None if seen.silent else self.power_kw,
            booked_kw=0.0 if is_unproven else self.power_kw,
            is_known=not is_unproven and (seen.answered or not (self.power_kw or self.may_be_doing_kw(now))),
            **own,
        )

    def saved(self, now: float) -> SavedFlexible:
        return SavedFlexible(self.control != "theirs", self.may_be_doing_kw(now), **self._saved(now))

    def restore(self, saved: SavedFlexible, then: float) -> None:
        """Control may have been taken after the last save, so only a device that was at fault is taken to be free."""
        self._restore(saved, then)
        self.acknowledged_kw, self.acknowledged_at = saved.setpoint_kw, then
        if saved.failure and not saved.is_ours:
            self.control = "theirs"
