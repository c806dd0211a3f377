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
from typing import Literal, NamedTuple

from controller.runtime.checkpoint import Failure, SavedUnit
from controller.runtime.ports import Fault, Order, Outcome, UnitReport
from controller.runtime.units.observation import Observation
from controller.runtime.units.tracking import Tracking
from controller.scheduling.model import DAY_SECONDS
from controller.site.file import Installed
from controller.site.service import ControlKeys

State = Literal["unknown", "at_rest", "starting", "running", "stopping"]

_GOOD_RUN_SECONDS = 3600
_MOST_TRIES = 3  # writes in a row that fail before it is a fault
_RETRY_SECONDS = 10  # between writes that a device refuses, or does not read back
_REPEAT_SECONDS = 60  # between writes that it takes and does not act on
_FORCED_STOP_SECONDS = 120
_COOLING_SECONDS = 1800
_LOAD_SHARE = 0.02  # of its capacity: a unit that gives more is on load, whatever it says
_FIRST_REPORTS = 3  # the very first may be the odd one


class Command(NamedTuple):
    run: bool
    setpoint_kw: float


STOP = Command(False, 0.0)


class Supervisor:
    def __init__(self, installed: Installed, control: ControlKeys, silence_seconds: float, now: float) -> None:
        self.unit, self.keys, self._control = installed.unit, installed.keys, control
        capacity = self.unit.capacity_kw
        self.deadband_kw = capacity / 100 if self.keys.deadband_kw is None else self.keys.deadband_kw
        self.observation = Observation(silence_seconds, now)
        self.tracking = Tracking(capacity, self.keys.follow_tolerance_kw or capacity / 10)
        self.state: State = "unknown"
        self.state_since = now
        self.wanted = self.acknowledged = STOP
        self.acknowledged_at = now
        self.has_history = False  # it has answered at some time, in this process or an earlier one
        self.starts: list[float] = []
        self.just_started = False
        self.adoption: str | None = None  # what was adopted in this tick, for the audit trail
        self.fault: Fault | None = "unreachable"
        self.failures = 0
        self.failure: Failure | None = None
        self._retry_at = now
        self._sent_at = self._setpoint_adopted_at = -math.inf
        self._failed_writes = 0  # in a row
        self._unsure = False  # the last write may not have arrived
        self._cranked = self._repeated = self._operator_stop = self._forced_stop = self._in_breach = False

    @property
    def observed(self) -> UnitReport:
        return self.observation.report

    @property
    def running(self) -> bool:
        return self.observed.phase == "running"

    @property
    def on_load(self) -> bool:
        return self.running or self.observed.output_kw > _LOAD_SHARE * self.unit.capacity_kw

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
        return self.state == "stopping" and not in_doubt

    @property
    def awaits_retry(self) -> bool:
        """Whether its writes keep failing, so that the next waits its turn."""
        return self._failed_writes >= _MOST_TRIES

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
        told_kw = max(self.acknowledged.setpoint_kw, self.unit.min_output_kw) if self.acknowledged.run else 0.0
        if self.observed.local and self.observed.phase in ("starting", "running"):
            return self.unit.capacity_kw
        return max(told_kw, self.observed.output_kw * self.on_load)

    def minutes(self, now: float) -> float:
        """How long it has really run, or really been at rest."""
        settled = self.running if self.wanted.run else self.observed.phase == "stopped"
        return (now - self.observation.phase_since) / 60 if settled else 0.0

    def wait_minutes(self, now: float) -> float:
        """How long its minimum run or rest still holds it."""
        return self.unit.wait_minutes(self.wanted.run, self.minutes(now))

    def observe(self, report: UnitReport | None, now: float) -> None:
        seen, before = self.observation, self.observed
        returned, first = seen.silent, not seen.reports
        self.just_started, self.adoption = False, None
        if seen.take(report, self.wanted.run, now):
            self._count_start(before, now)
            if self.observed.tripped and not (before.tripped or first or self.observed.local):
                self.fail("tripped", now)
            self._step(before, returned or seen.reports <= _FIRST_REPORTS, now)
            self._wait_to_retry(now)
            self.has_history = True
        self.fault = self._diagnose(now)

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
        if self.state == "unknown":
            self._adopt("it was found", now)
        elif before.local and not report.local and not (self.state == "stopping" and self._operator_stop):
            self._adopt("it was handed back", now)
        elif self.state == "at_rest" and not report.local:
            if turning and unwatched:
                self._adopt("it was found", now)
            elif turning or report.run_command:
                self._enter("stopping", now)
        if self.state == "stopping":
            self._watch_stop(now)
        elif self.state == "starting" and not report.local:
            self._watch_start(now)
        elif self.state == "running" and not report.local:
            self._watch_run(now)

    def _enter(self, state: State, now: float) -> None:
        self.state, self.state_since = state, now
        self._operator_stop = self._forced_stop = self._in_breach = False
        self.tracking.start_afresh()

    def _adopt(self, occasion: str, now: float) -> None:
        """Take what the unit does for what we want, so that it is not disturbed."""
        report = self.observed
        told_to_run = self.wanted.run if report.run_command is None else report.run_command
        if self.running:
            told_to_run = self.wanted.run or report.run_command is not False
        if report.phase in ("starting", "running") and told_to_run:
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
        if given_up or now - self.state_since > self.keys.start_deadline_seconds:
            self.fail("failed_to_start", now)

    def _watch_run(self, now: float) -> None:
        if not self.running:
            self.fail("tripped", now)
            return
        obeyed = not self._failed_writes and self.observed.run_command is not False
        self.tracking.take(self.observed.output_kw, self.wanted.setpoint_kw, obeyed, now)
        if self.tracking.astray_seconds(now) > self.keys.follow_timeout_seconds:
            self.fail("not_following", now)
        elif not self.failure and now - self.observation.phase_since > _GOOD_RUN_SECONDS:
            self.failures = 0

    def _watch_stop(self, now: float) -> None:
        self.tracking.take(self.observed.output_kw * self.on_load, 0.0, True, now)
        if self.observed.phase == "stopped" and not self.on_load and not self._run_command_stands:
            self._enter("at_rest", now)
            self.acknowledged, self._failed_writes, self._unsure = STOP, 0, False

    def _wait_to_retry(self, now: float) -> None:
        if self.failure and (self.wanted.run or self.running or self.observed.tripped):
            self._retry_at = now + self._control.retry_minutes * 60  # the wait counts from when all is quiet
        elif now >= self._retry_at:
            self.failure = None

    def fail(self, failure: Failure, now: float) -> None:
        if self.failure is None:
            self.failure = failure
            self.failures += 1
            self._retry_at = now + self._control.retry_minutes * 60

    def clear(self) -> None:
        """An operator lets the unit be tried again. This resets nothing in the device."""
        self.failures, self.failure = 0, None
        self.tracking.start_afresh()

    def _stop_is_overdue(self, now: float) -> bool:
        if self.state != "stopping" or (self.observed.local and not self._operator_stop):
            return False
        seconds, allowed = now - self.state_since, self.keys.stop_timeout_seconds
        if not (self.on_load or self._run_command_stands):
            return seconds > max(allowed, _COOLING_SECONDS)
        allowed = min(allowed, _FORCED_STOP_SECONDS) if self._forced_stop else allowed
        return seconds > allowed or self.awaits_retry or (self._in_breach and self.stuck)

    def _diagnose(self, now: float) -> Fault | None:
        if self.observation.silent:
            return "unreachable"
        if self._stop_is_overdue(now):
            return "not_stopping"
        if self.observed.local:
            return "local"
        if self.observed.tripped:
            return "tripped"
        return "locked_out" if self.failures >= self._control.max_failures else self.failure

    @property
    def deserves_heartbeat(self) -> bool:
        """Where a stop does not get through, the unit's own watchdog is the last way to stop it."""
        undelivered = self.state == "stopping" and self._failed_writes > 0 and not self.observed.local
        return self.fault not in ("unreachable", "not_stopping") and not undelivered

    def must_repeat(self, now: float) -> Literal["run", "setpoint"] | None:
        """The part of what is wanted that must be written again, if any is due."""
        report, waited = self.observed, now - self._sent_at
        if self.state == "stopping":
            return "run" if waited >= self._stop_interval() else None
        if not self.wanted.run:
            return None
        failed = self._failed_writes > 0
        if self.awaits_retry and waited < _RETRY_SECONDS:
            return None
        if report.run_command is False or (report.run_command is None and not self.running and failed):
            return "run" if failed or waited >= _RETRY_SECONDS else None
        if self.state == "starting" and not self._cranked:
            return "run" if waited >= min(_REPEAT_SECONDS, self.keys.start_deadline_seconds / 3) else None
        if self._setpoint_is_due(now):
            return "setpoint"
        astray_seconds = min(waited, self.tracking.astray_seconds(now))
        if astray_seconds < min(_REPEAT_SECONDS, self.keys.follow_timeout_seconds / 3):
            return None
        return "run" if report.run_command is None else "setpoint"  # where it cannot be read, it may be lost too

    def _stop_interval(self) -> float:
        """Some controllers skip their cooling run on a second stop, so a unit that is winding down gets none."""
        silent = self.observation.silent
        if self._failed_writes and (silent or self.on_load or self._run_command_stands):
            return 0 if self._failed_writes < _MOST_TRIES else _REPEAT_SECONDS if silent else _RETRY_SECONDS
        if silent or self.observation.unconfirmed or (self.observed.local and not self._operator_stop and self.on_load):
            return math.inf
        if self._run_command_stands:
            return _RETRY_SECONDS
        unordered = self._sent_at < self.state_since and self.observed.phase == "starting" and self.just_started
        return min(_REPEAT_SECONDS, self.keys.stop_timeout_seconds / 3) if self.on_load or unordered else math.inf

    def _setpoint_is_due(self, now: float) -> bool:
        readback, wanted_kw, waited = self.observed.setpoint_kw, self.wanted.setpoint_kw, now - self._sent_at
        # Devices round what they are sent, so a small difference is none, and a larger one is corrected only once.
        agrees = readback is not None and abs(readback - wanted_kw) <= max(1.0, self.deadband_kw)
        if agrees and self._unsure and self.wanted == self.acknowledged:
            self._failed_writes, self._unsure = 0, False
        if self._failed_writes or self._unsure:
            return True
        if agrees:
            self._repeated = False
        return readback is not None and not (agrees or self._repeated) and waited >= _RETRY_SECONDS

    def adopt_fallen_output(self, now: float) -> None:
        """Before a command is repeated to a unit that has dropped its load, begin the ramp anew from where it is.

        This is done at most once an hour. Otherwise a unit that cannot reach its setpoint would never be found out.
        """
        kw = max(self.observed.output_kw, self.unit.min_output_kw)
        fallen = self.running and kw < self.acknowledged.setpoint_kw - self.tracking.tolerance_kw
        ramped = self.unit.ramp_up_kw_per_hour < math.inf
        if fallen and ramped and now - self._setpoint_adopted_at > _GOOD_RUN_SECONDS:
            self.wanted = self.acknowledged = Command(True, kw)
            self.acknowledged_at = self._setpoint_adopted_at = now
            self.adoption = f"it has lost its setpoint, and is taken over at {kw:g} kW"
        elif self.running and self.observed.run_command is False and now - self._sent_at > _REPEAT_SECONDS:
            self.adoption = "it has lost its run command but runs on, and is taken over"

    def note_breach(self) -> None:
        """A site limit is being passed while the unit ignores its stop, so its time to obey is over."""
        self._in_breach = True

    def note_operator_stop(self, forced: bool) -> None:
        if self.state == "stopping":
            self._operator_stop, self._forced_stop = True, forced

    def sent(self, order: Order, outcome: Outcome, now: float) -> None:
        """Note a write. One whose answer was lost counts as made for the limits, and is repeated until confirmed."""
        command = Command(self.wanted.run if order.run is None else order.run, order.setpoint_kw or 0.0)
        if command.run and not self.wanted.run:
            self._enter("starting", now)
            self._cranked, self._failed_writes = False, 0
        elif not command.run and self.state != "stopping":
            self._enter("stopping", now)
            self._failed_writes = 0
        self._repeated = command == self.wanted
        self.wanted, self._sent_at = command, now
        self._failed_writes = 0 if outcome == "done" else self._failed_writes + 1
        if outcome in ("done", "unknown"):
            if order.run and not self.acknowledged.run and not self._cranked:
                self.starts.append(now)
            run = self.acknowledged.run if order.run is None else order.run
            self.acknowledged, self.acknowledged_at = command._replace(run=run), now
            self._unsure = outcome == "unknown"
        elif outcome == "refused" and self.state == "starting" and not self._cranked and self.stuck:
            self.fail("failed_to_start", now)
        self.fault = self._diagnose(now)

    def saved(self, now: float) -> SavedUnit:
        return SavedUnit(
            phase=self.observed.phase,
            age=now - self.observation.phase_since,
            run_hours=self.observation.run_hours,
            starts=tuple([now - start for start in self.starts]),
            failures=self.failures,
            failure=self.failure,
            retry_in=max(0.0, self._retry_at - now),
            run=self.wanted.run,
            setpoint_kw=(self.acknowledged.setpoint_kw if self.acknowledged.run else self.observed.output_kw)
            if self.has_history
            else None,
            told_to_run=self.acknowledged.run,
            stop_age=now - self.state_since if self.state == "stopping" else None,
        )

    def restore(self, saved: SavedUnit, then: float) -> None:
        """`then` is when it was saved. A unit found in another phase starts its timer anew."""
        turning = saved.run or saved.phase == "running"
        kw = self.unit.capacity_kw * turning if saved.setpoint_kw is None else saved.setpoint_kw
        self.observation.restore(saved.phase, then - saved.age, kw * (saved.phase == "running"), saved.run_hours)
        self.has_history = saved.setpoint_kw is not None or saved.address is None
        self.starts = sorted(then - age for age in saved.starts)
        self.failures, self.failure, self._retry_at = saved.failures, saved.failure, then + saved.retry_in
        if saved.run:
            self.wanted = self.acknowledged = Command(True, kw)
        elif saved.stop_age is not None:
            self._enter("stopping", then - saved.stop_age)
            self.acknowledged = Command(True, kw) if saved.told_to_run else STOP
            self._unsure = saved.phase == "running"
