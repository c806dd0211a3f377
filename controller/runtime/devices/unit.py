"""One unit's state machine. It keeps three truths apart, and times here are monotonic.

- `wanted` is the last command that we gave. Only an order, or the recorded step of adopting the unit, changes it.
- `acknowledged` is the last command that reached the device, or may have.
- `observed` is what the unit says of itself.

Where they differ the command is sent again, and a difference that outlasts its deadline is a fault.

    unknown  --first report-->  adopted as at_rest, starting, running or stopping
    at_rest  --start ordered--> starting --on load--> running --stop ordered--> stopping --obeyed--> at_rest
    at_rest  --found turning--> stopping
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import ClassVar, Literal, NamedTuple

from controller.runtime.checkpoint import SavedUnit
from controller.runtime.devices.device import FAULT_TEXTS, GOOD_RUN_SECONDS, REPEAT_SECONDS, RETRY_SECONDS, Device
from controller.runtime.devices.observation import UnitObservation
from controller.runtime.devices.tracking import UnitTracking
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Fault, Order, Outcome, Snapshot, UnitReport
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.tick import DeviceState
from controller.scheduling.model import DAY_SECONDS, Hold, Unit
from controller.site.file import Site

Stage = Literal["unknown", "at_rest", "starting", "running", "stopping"]

_FORCED_STOP_SECONDS = 120
_COOLING_SECONDS = 1800
_LOAD_SHARE = 0.02  # of its capacity: a unit that gives more is on load, whatever it says
_FIRST_REPORTS = 3  # the very first may be the odd one


class Command(NamedTuple):
    run: bool
    setpoint_kw: float


STOP = Command(False, 0.0)


class UnitDevice(Device):
    fault_texts: ClassVar[Mapping[Fault, str]] = {**FAULT_TEXTS, "tripped": "has tripped or stopped by itself"}
    asset: Unit
    observation: UnitObservation

    def __init__(self, index: int, site: Site, now: float) -> None:
        self.asset, self.keys, device_id = site.installed[index]
        super().__init__(index, self.keys, device_id, site, now)
        self.steps = site.plant.steps[index]
        self.observation = UnitObservation(site.silence_seconds, now)
        self.tracking = UnitTracking(self.rating_kw, self.tolerance_kw)
        self.stage: Stage = "unknown"
        self.stage_since = now
        self.wanted = self.acknowledged = STOP
        self.has_history = False  # it has answered at some time, in this process or an earlier one
        self.starts: list[float] = []
        self.just_started = self.just_tripped = False
        self.adoption: str | None = None  # what was adopted in this tick, for the audit trail
        self.standing_back = False  # it then counts as in local mode: what it does is no failure, and is adopted later
        self.shares_load = False  # in an island: its own controller sets its output, so it gets no setpoint
        self.insisted = False  # a forced stop is to be sent in the next tick, even if the unit looks stopped
        self.gives_way = False  # it is being stopped because it does not come down for a site limit
        self.given_kw = 0.0  # what is counted for it where its output is not ours to set
        self.seen_range_kw = 0.0, 0.0  # what the meters are taken to see of it
        self.rising_kw = 0.0  # what it may add before the next tick, by how it has just moved
        self._kept: Command | None = None  # what it did when an input went missing
        self._setpoint_adopted_at = -math.inf
        self._unsure = False  # the last write may not have arrived
        self._says_local = False
        self._cranked = self._repeated = self._operator_stop = self._forced_stop = self._in_breach = False

    @property
    def observed(self) -> UnitReport:
        return self.observation.report

    @property
    def running(self) -> bool:
        return self.observed.phase == "running"

    @property
    def on_load(self) -> bool:
        return self.running or self.observed.output_kw > _LOAD_SHARE * self.asset.capacity_kw

    @property
    def steerable(self) -> bool:
        """Whether its setpoint is ours to move."""
        return self.wanted.run and not (self.observation.silent or self.observed.local)

    @property
    def stuck(self) -> bool:
        """Whether it stays above what it was told, or will not be told."""
        return self.tracking.excess_kw > self.tracking.tolerance_kw or self.awaits_retry

    @property
    def unloading(self) -> bool:
        """Whether it has been told to stop, and there is no sign yet that it will not."""
        in_doubt = self.stuck or self.observed.local or self.fault in ("unreachable", "not_stopping")
        return self.stage == "stopping" and not in_doubt

    @property
    def is_unseen(self) -> bool:
        """Whether it is silent, and may be giving power."""
        return self.observation.silent and (self.may_be_giving_kw > 0 or not self.has_history)

    @property
    def has_missed_a_poll(self) -> bool:
        return self.on_load and not self.observation.answered

    @property
    def output_range_kw(self) -> tuple[float, float]:
        """The least and most that it gives. After a missed poll it may be anywhere on its way to its setpoint."""
        low_kw, high_kw = self.observation.output_range_kw
        if self.observation.answered or self.observed.local:
            return low_kw, high_kw
        return min(low_kw, self.acknowledged.setpoint_kw), max(high_kw, self.acknowledged.setpoint_kw)

    @property
    def may_be_giving_kw(self) -> float:
        """The most that a silent unit may give, by what it was last seen to do or was told."""
        told_kw = max(self.acknowledged.setpoint_kw, self.asset.min_output_kw) if self.acknowledged.run else 0.0
        if self.observed.local and self.observed.phase in ("starting", "running"):
            return self.asset.capacity_kw
        return max(told_kw, self.observed.output_kw * self.on_load)

    @property
    def shown_most_kw(self) -> float:
        """The most that it says it can give. One that says less than its minimum is still told its minimum."""
        shown_kw = self.observed.highest_kw
        return math.inf if shown_kw is None or not self.running else max(shown_kw, self.asset.min_output_kw)

    def most_kw(self, now: float) -> float:
        """The most that it can be counted on for, by what it shows and by what it has lately failed to give."""
        return min(self.shown_most_kw, max(self.tracking.most_kw(1, now), self.asset.min_output_kw))

    def mismatch(self, now: float) -> str | None:
        found = self.tracking.shortfall(1, now)
        return found and f"gives only {found.most_kw:,.0f} kW when it is told more; it may be derated"

    def minutes(self, now: float) -> float:
        """How long it has really run, or really been at rest."""
        settled = self.running if self.wanted.run else self.observed.phase == "stopped"
        return (now - self.observation.phase_since) / 60 if settled else 0.0

    def wait_minutes(self, now: float) -> float:
        """How long its minimum run or rest still holds it."""
        return self.asset.wait_minutes(self.wanted.run, self.minutes(now))

    def _take_report(self, snapshot: Snapshot, now: float) -> None:
        seen, before, report = self.observation, self.observed, snapshot.units.get(self.index)
        returned, first = seen.silent, not seen.reports
        self.just_started, self.just_tripped, self.adoption = False, False, None
        if report and (report.local or self.standing_back or not before.local):
            self._says_local = report.local
        if report:
            report = self._checked(report, now)
        if seen.take(report._replace(local=True) if report and self.standing_back else report, self.wanted.run, now):
            self._count_start(before, now)
            if self.observed.tripped and not (before.tripped or first or self.observed.local):
                self.fail("tripped", now)
            self._step(before, returned or seen.reports <= _FIRST_REPORTS, now)
            self.just_tripped = before.phase == "running" and not self.running and self.failure == "tripped"
            self._wait_to_retry(not (self.wanted.run or self.running), now)
            self.has_history = True
        kw = self.observed.output_kw
        if self.shares_load and self.wanted.run:  # its output stands in, and is written once it takes setpoints again
            self.wanted = Command(True, min(self.rating_kw, max(self.asset.min_output_kw, kw)))
            self.acknowledged, self._unsure = self.wanted._replace(run=self.acknowledged.run), True
        self.rising_kw = max(0.0, min(self.acknowledged.setpoint_kw - kw, kw - before.output_kw))
        if seen.silent:
            self.given_kw, seen_kw = self._count_silent(now)
            self.seen_range_kw = seen_kw, seen_kw
        else:
            possible_kw = (*self.output_range_kw, *self.claim.possible_kw)
            self.given_kw, self.seen_range_kw = kw * self.on_load, (min(possible_kw), max(possible_kw))

    def _checked(self, report: UnitReport, now: float) -> UnitReport:
        """Hold its output against its setpoint, which stands in for an output that has been found false."""
        told_kw = self.acknowledged.setpoint_kw * (self.acknowledged.run and report.phase == "running")
        is_ours = not (report.local or self.standing_back or self.is_islanded or self.stage == "unknown")
        # A unit that is off load may show what its auxiliaries draw.
        is_drawing = report.output_kw < 0 and (not told_kw or report.output_kw >= -self.tolerance_kw)
        self.claim.take(0.0 if is_drawing else report.output_kw, told_kw if is_ours else None, now)
        if not self.reports_falsely:
            return report._replace(output_kw=self.claim.likely_kw)
        self.claim.believe()
        return report._replace(output_kw=max(told_kw, self.asset.min_output_kw * (report.phase == "running")))

    def _count_silent(self, now: float) -> tuple[float, float]:
        """What decisions and limits count for a silent unit, and how much of that the meters are taken to see.

        A grid meter shows the demand net of whatever the unit really gives, so there only its heat is in question,
        and any rise that is still to come.
        """
        plant, most_kw = self._site.plant, self.may_be_giving_kw
        if not self.has_history and plant.has_hard_limits:
            most_kw = self.asset.capacity_kw
        elif not (plant.has_hard_limits or self.acknowledged.run or self.observed.local):
            most_kw = 0.0  # with no limit at stake, the likely case counts: it has obeyed its stop
        if not self._site.meters_the_grid:
            return most_kw, most_kw
        may_rise = self.stage == "starting" and now - self.stage_since <= self.keys.start_deadline_seconds
        rise_kw = most_kw * may_rise
        return (rise_kw, 0.0) if plant.can_dump else (most_kw, most_kw - rise_kw)

    def _count_start(self, before: UnitReport, now: float) -> None:
        if before.phase == "stopped" and self.observed.phase in ("starting", "running"):
            self.just_started, self._cranked = self.has_history, True
            if not self.acknowledged.run:  # made by hand, or by us just before a restart
                self.starts.append(now)
        while self.starts and now - self.starts[0] >= DAY_SECONDS:
            del self.starts[0]

    def _step(self, before: UnitReport, unwatched: bool, now: float) -> None:
        """`unwatched` says that the unit may have been started properly while we could not see it."""
        report, turning = self.observed, self.observed.phase in ("starting", "running")
        if self.stage == "unknown":
            self._adopt("it was found", now)
        elif before.local and not report.local and not (self.stage == "stopping" and self._operator_stop):
            self._adopt("it was handed back", now)
        elif self.stage == "at_rest" and not report.local:
            if turning and (unwatched or self.is_islanded):
                self._adopt("it was found", now)
            elif turning or report.run_command:
                self._enter("stopping", now)
        if self.stage == "stopping":
            self._watch_stop(now)
        elif self.stage == "starting" and not report.local:
            self._watch_start(now)
        elif self.stage == "running" and not report.local:
            self._watch_run(now)

    def _enter(self, stage: Stage, now: float) -> None:
        self.stage, self.stage_since = stage, now
        self._operator_stop = self._forced_stop = self._in_breach = False
        self.tracking.start_afresh()

    def _adopt(self, occasion: str, now: float) -> None:
        """Take what the unit does for what we want, so that it is not disturbed."""
        report = self.observed
        told_to_run = self.wanted.run if report.run_command is None else report.run_command
        if self.running:
            told_to_run = self.wanted.run or report.run_command is not False
        if report.phase in ("starting", "running") and (told_to_run or self.is_islanded):
            readable = report.setpoint_kw is not None and report.run_command is not False
            kw = report.setpoint_kw if readable else self.acknowledged.setpoint_kw
            if kw is None or (self.running and not readable and abs(kw - report.output_kw) > self.deadband_kw):
                kw = report.output_kw
            self.wanted = self.acknowledged = Command(True, kw)
            self.acknowledged_at, self._unsure = now, not readable
            self._enter("running" if self.running else "starting", now)
            self.adoption = f"{occasion} {report.phase}, and is taken over at {kw:g} kW"
        else:
            if self.wanted.run:  # it may have run and stopped while nobody watched
                self.observation.phase_since = now
            self.wanted = STOP
            self.acknowledged = self.acknowledged if told_to_run else STOP
            self._enter("at_rest" if report.local else "stopping", now)

    @property
    def _run_command_stands(self) -> bool:
        readback = self.observed.run_command
        return self.acknowledged.run or self._unsure if readback is None else readback

    def _watch_start(self, now: float) -> None:
        report = self.observed
        if self.running:
            self._enter("running", now)
            return
        given_up = self._cranked and report.phase != "starting" and report.run_command is False
        if given_up or now - self.stage_since > self.keys.start_deadline_seconds:
            self.fail("failed_to_start", now)

    def _watch_run(self, now: float) -> None:
        if not self.running:
            self.fail("tripped", now)
            return
        obeyed = not self.failed_writes and self.observed.run_command is not False
        if self.is_islanded:  # the island's load decides what it can give
            self.tracking.start_afresh()
        else:
            self.tracking.take(self.observed.output_kw, self.wanted.setpoint_kw, obeyed, now)
        if self.tracking.astray_seconds(now) > self.keys.follow_timeout_seconds:
            self.fail("not_following", now)
        self._note_good_run(self.observation.phase_since, now)

    def _watch_stop(self, now: float) -> None:
        self.tracking.take(self.observed.output_kw * self.on_load, 0.0, True, now)
        if self.observed.phase == "stopped" and not self.on_load and not self._run_command_stands:
            self._enter("at_rest", now)
            self.acknowledged, self.failed_writes, self._unsure = STOP, 0, False

    def clear(self) -> None:
        super().clear()
        self.tracking.start_afresh()

    def try_again(self, now: float) -> None:
        """An island needs it, so a failure does not wait out its time, and a stop that has not yet acted is undone."""
        self.failure, self.failures = None, min(self.failures, self._site.control.max_failures - 1)
        if self.stage == "stopping":
            self._adopt("the island needs it; it is", now)
        self.fault = self._diagnose(now)

    def _stop_is_overdue(self, now: float) -> bool:
        if self.stage != "stopping" or (self.observed.local and not self._operator_stop):
            return False
        seconds, allowed = now - self.stage_since, self.keys.stop_timeout_seconds
        if not (self.on_load or self._run_command_stands):
            return seconds > max(allowed, _COOLING_SECONDS)
        allowed = min(allowed, _FORCED_STOP_SECONDS) if self._forced_stop else allowed
        return seconds > allowed or self.awaits_retry or (self._in_breach and self.stuck)

    def _will_not_let_go(self, now: float) -> Fault | None:
        return "not_stopping" if self._stop_is_overdue(now) else None

    @property
    def shown_fault(self) -> Fault | None:
        """The local mode that we put on a unit ourselves is no fault."""
        return None if self.fault == "local" and not self._says_local else self.fault

    @property
    def deserves_heartbeat(self) -> bool:
        """Where a stop does not get through, the unit's own watchdog is the last way to stop it."""
        if self.standing_back or self.is_islanded:  # a watchdog must not stop an engine that carries the island
            return self.fault != "not_stopping"
        undelivered = self.stage == "stopping" and self.failed_writes > 0 and not self.observed.local
        return self.fault not in ("unreachable", "not_stopping") and not (undelivered or self.refusal)

    def find_hold(self, override: Override | None, fallback: Fallback | None, now: float) -> Hold | None:
        if fallback is None or self.fault or self._kept is None or self._kept.run != self.wanted.run:
            self._kept = Command(self.wanted.run, max(self.acknowledged.setpoint_kw, self.asset.min_output_kw))
        return super().find_hold(override, fallback, now)

    def _why_out_of_service(self) -> str | None:
        if self.fault and not self.shown_fault:
            return "left as it is, until it is adopted after the island"
        is_slow = self.stage == "stopping" and self.stuck
        return super()._why_out_of_service() or ("off: it is slow to stop" if is_slow else None)

    def _left_alone(self, reason: str, now: float) -> Hold:
        return Hold(self.given_kw > 0, reason, self.given_kw, fixed=True)

    def _out_of_service(self, reason: str, now: float) -> Hold:
        kw = 0.0 if self.unloading else self.given_kw
        return Hold(kw > 0 or (self.running and not self.unloading), reason, kw, fixed=True)

    def _overridden(self, override: Override, fallback: Fallback | None, now: float) -> Hold:
        hold, kept = override.hold(), self._kept or STOP
        return hold._replace(kw=kept.setpoint_kw) if fallback and hold.on and hold.kw is None else hold

    def _falling_back(self, fallback: Fallback, now: float) -> Hold:
        kept = self._kept or STOP
        if fallback.supervised:
            return self._left_alone(fallback.reason, now)
        if not (fallback.keep_running and kept.run):
            return Hold(False, fallback.reason)
        return Hold(True, fallback.reason, self.asset.min_output_kw if fallback.unload else kept.setpoint_kw)

    def must_repeat(self, now: float) -> Literal["run", "setpoint"] | None:
        """The part of what is wanted that must be written again, if any is due."""
        report, waited = self.observed, now - self.sent_at
        if self.stage == "stopping":
            return "run" if waited >= self._stop_interval() else None
        if not self.wanted.run:
            return None
        failed = self.failed_writes > 0
        if self.awaits_retry and waited < RETRY_SECONDS:
            return None
        if report.run_command is False or (report.run_command is None and not self.running and failed):
            return "run" if failed or waited >= RETRY_SECONDS else None
        if self.stage == "starting" and not self._cranked:
            return "run" if waited >= min(REPEAT_SECONDS, self.keys.start_deadline_seconds / 3) else None
        if self.shares_load:
            return None
        if self._setpoint_is_due(now):
            return "setpoint"
        astray_seconds = min(waited, self.tracking.astray_seconds(now))
        if astray_seconds < min(REPEAT_SECONDS, self.keys.follow_timeout_seconds / 3):
            return None
        return "run" if report.run_command is None else "setpoint"  # where it cannot be read, it may be lost too

    def _stop_interval(self) -> float:
        """Some controllers skip their cooling run on a second stop, so a unit that is winding down gets none."""
        silent = self.observation.silent
        if self.failed_writes and (silent or self.on_load or self._run_command_stands):
            return 0 if not self.awaits_retry else REPEAT_SECONDS if silent else RETRY_SECONDS
        if silent or self.observation.unconfirmed or (self.observed.local and not self._operator_stop and self.on_load):
            return math.inf
        if self._run_command_stands:
            return RETRY_SECONDS
        unordered = self.sent_at < self.stage_since and self.observed.phase == "starting" and self.just_started
        return min(REPEAT_SECONDS, self.keys.stop_timeout_seconds / 3) if self.on_load or unordered else math.inf

    def _setpoint_is_due(self, now: float) -> bool:
        readback, wanted_kw, waited = self.observed.setpoint_kw, self.wanted.setpoint_kw, now - self.sent_at
        # Devices round what they are sent, so a small difference is none, and a larger one is corrected only once.
        agrees = readback is not None and abs(readback - wanted_kw) <= max(1.0, self.deadband_kw)
        if agrees and self._unsure and self.wanted == self.acknowledged:
            self.failed_writes, self._unsure = 0, False
        if self.failed_writes or self._unsure:
            return True
        if agrees:
            self._repeated = False
        return readback is not None and not (agrees or self._repeated) and waited >= RETRY_SECONDS

    def adopt_fallen_output(self, now: float) -> None:
        """Before a command is repeated to a unit that has dropped its load, begin the ramp anew from where it is.

        This is done at most once an hour. Otherwise a unit that cannot reach its setpoint would never be found out.
        """
        kw = max(self.observed.output_kw, self.asset.min_output_kw)
        fallen = self.running and kw < self.acknowledged.setpoint_kw - self.tracking.tolerance_kw
        ramped = self.asset.ramp_up_kw_per_hour < math.inf
        if fallen and ramped and now - self._setpoint_adopted_at > GOOD_RUN_SECONDS:
            self.wanted = self.acknowledged = Command(True, kw)
            self.acknowledged_at = self._setpoint_adopted_at = now
            self.adoption = f"it has lost its setpoint, and is taken over at {kw:g} kW"
        elif self.running and self.observed.run_command is False and now - self.sent_at > REPEAT_SECONDS:
            self.adoption = "it has lost its run command but runs on, and is taken over"

    def note_breach(self) -> None:
        """A site limit is being passed while the unit ignores its stop, so its time to obey is over."""
        self._in_breach = True

    def note_operator_stop(self, forced: bool) -> None:
        if self.stage == "stopping":
            self._operator_stop, self._forced_stop = True, forced

    def sent(self, order: Order, outcome: Outcome, now: float) -> list[tuple[str, str]]:
        """Note a write, and return the events for the audit trail.

        A write whose answer was lost counts as made for the limits, and is repeated until it is confirmed.
        """
        was_wanted, self.insisted = self.wanted.run, self.insisted and order.run is not False
        run = self.wanted.run if order.run is None else order.run
        command = Command(run, self.wanted.setpoint_kw * run if order.setpoint_kw is None else order.setpoint_kw)
        if command.run and not self.wanted.run:
            self._enter("starting", now)
            self._cranked, self.failed_writes = False, 0
        elif not command.run and self.stage != "stopping":
            self._enter("stopping", now)
            self.failed_writes = 0
        self._repeated = command == self.wanted
        self.wanted, self.sent_at = command, now
        self.failed_writes = 0 if outcome == "done" else self.failed_writes + 1
        if outcome in ("done", "unknown"):
            if order.run and not self.acknowledged.run and not self._cranked:
                self.starts.append(now)
            run = self.acknowledged.run if order.run is None else order.run
            self.acknowledged, self.acknowledged_at = command._replace(run=run), now
            self._unsure = outcome == "unknown"
        elif outcome == "refused" and self.stage == "starting" and not self._cranked and self.stuck:
            self.fail("failed_to_start", now)
        self.fault = self._diagnose(now)
        if command.run == was_wanted:
            return []
        return [(kind, order.reason) for kind in ["gave_way"] * self.gives_way + ["start" if command.run else "stop"]]

    @property
    def _is_unproven(self) -> bool:
        return self.claim.looks_false or (self.reports_falsely and self.on_load)

    @property
    def likely_kw(self) -> float:
        """A silent unit most likely goes on as it was, unless a stop has reached it."""
        has_stopped = self.observation.silent and not (self.acknowledged.run or self.observed.local)
        return self.observed.output_kw * (self.on_load and not has_stopped)

    def state(self, now: float) -> DeviceState:
        seen, told = self.observation, self.acknowledged
        above_kw = max(0.0, told.setpoint_kw - self.steps.stop_kw) * self.wanted.run
        return self._state(
            now,
            on=told.run,
            setpoint_kw=told.setpoint_kw,
            wanted_on=self.wanted.run,
            power_kw=None if seen.silent else seen.report.output_kw,
            booked_kw=self.output_range_kw[0] if self.on_load and seen.answered and not self._is_unproven else None,
            is_known=not (self.is_unseen or self.has_missed_a_poll or self._is_unproven),
            phase=None if seen.silent else seen.report.phase,
            just_started=self.just_started,
            minutes_in_phase=(now - seen.phase_since) / 60,
            switch_wait_minutes=max(self.wait_minutes(now), 60 * above_kw / self.asset.ramp_down_kw_per_hour),
            run_hours=seen.run_hours,
            starts_last_24h=len(self.starts),
        )

    def saved(self, now: float) -> SavedUnit:
        return SavedUnit(
            phase=self.observed.phase,
            age=now - self.observation.phase_since,
            run_hours=self.observation.run_hours,
            starts=tuple([now - start for start in self.starts]),
            run=self.wanted.run,
            setpoint_kw=(self.acknowledged.setpoint_kw if self.acknowledged.run else self.observed.output_kw)
            if self.has_history
            else None,
            told_to_run=self.acknowledged.run,
            stop_age=now - self.stage_since if self.stage == "stopping" else None,
            **self._saved(now),
        )

    def restore(self, saved: SavedUnit, then: float) -> None:
        """`then` is when it was saved. A unit found in another phase starts its timer anew."""
        turning = saved.run or saved.phase == "running"
        kw = self.asset.capacity_kw * turning if saved.setpoint_kw is None else saved.setpoint_kw
        self.observation.restore(saved.phase, then - saved.age, kw * (saved.phase == "running"), saved.run_hours)
        self.has_history = saved.setpoint_kw is not None or saved.address is None
        self.starts = sorted(then - age for age in saved.starts)
        self._restore(saved, then)
        if saved.run:
            self.wanted = self.acknowledged = Command(True, kw)
        elif saved.stop_age is not None:
            self._enter("stopping", then - saved.stop_age)
            self.acknowledged = Command(True, kw) if saved.told_to_run else STOP
            self._unsure = saved.phase == "running"
