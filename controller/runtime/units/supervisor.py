"""What one unit is really doing, what it was told, and what is wrong with it. Times here are monotonic."""

from __future__ import annotations

from typing import Any, Literal

from controller.runtime.ports import Order, Outcome, Phase, UnitReport
from controller.scheduling.model import DAY_SECONDS, LONG_AGO_MINUTES
from controller.site.file import Installed
from controller.site.service import ControlKeys

Fault = Literal["unreachable", "tripped", "local", "failed_to_start", "not_following", "not_stopping", "locked_out"]

FAULT_TEXT: dict[Fault, str] = {
    "unreachable": "does not answer",
    "tripped": "has tripped or stopped by itself",
    "local": "is in local mode",
    "failed_to_start": "failed to start",
    "not_following": "does not follow its setpoint",
    "not_stopping": "does not stop",
    "locked_out": "is locked out after repeated failures, until an operator clears it",
}
_GOOD_RUN_SECONDS = 3600


class Supervisor:
    def __init__(self, installed: Installed, control: ControlKeys, silence_seconds: float, now: float) -> None:
        self.unit, self.keys = installed.unit, installed.keys
        self._control, self._silence_seconds = control, silence_seconds
        capacity = self.unit.capacity_kw
        self.deadband_kw = capacity / 100 if self.keys.deadband_kw is None else self.keys.deadband_kw
        self._tolerance_kw = self.keys.follow_tolerance_kw or capacity / 10
        # What the unit does.
        self.phase: Phase = "stopped"
        self.output_kw = 0.0
        self.changed_at = now - LONG_AGO_MINUTES * 60  # when it began to run, or came to rest
        self.run_hours = 0.0
        self.starts: list[float] = []
        self.fresh = False  # it answered in this tick
        self.just_started = False
        self._seen_at: float | None = None
        self._report = UnitReport("stopped", 0.0)
        # What it was told.
        self.run = False
        self.run_confirmed = False
        self.run_at = now
        self.setpoint_kw = 0.0
        self.setpoint_confirmed = False
        self.setpoint_at = now
        # What is wrong.
        self.fault: Fault | None = "unreachable"
        self.failures = 0
        self._failure: Fault | None = None
        self._retry_at = now
        self._astray_since: float | None = None

    @property
    def running(self) -> bool:
        return self.phase == "running"

    def minutes(self, now: float) -> float:
        """How long it has really run, or really been at rest."""
        settled = self.running if self.run else self.phase == "stopped"
        return (now - self.changed_at) / 60 if settled else 0.0

    def observe(self, report: UnitReport | None, now: float) -> None:
        self.fresh, self.just_started = report is not None, False
        silent = self._seen_at is None or now - self._seen_at > self._silence_seconds
        if report is None:
            if silent:
                self.fault = "unreachable"
            return
        was_running, first_sight = self.running, self._seen_at is None
        expected_to_run = was_running and self.run and not first_sight and not self._report.local
        newly_tripped = report.tripped and not self._report.tripped and not first_sight
        self._follow_phase(report, now)
        self._follow_commands(report, now, adopt=silent or report.local or (self.running and not was_running))
        self._report, self._seen_at = report, now
        if not report.local:
            if newly_tripped or (expected_to_run and not self.running):
                self._fail("tripped", now)
            self._watch(now)
        self.fault = self._diagnose(now)

    def _follow_phase(self, report: UnitReport, now: float) -> None:
        if self.running and self._seen_at is not None:
            self.run_hours += (now - self._seen_at) / 3600
        if report.phase != self.phase:
            if self.phase == "stopped" and report.phase != "stopping" and not self.run:
                self.starts.append(now)  # made by hand, or by us just before a restart
            self.changed_at = now
            self.just_started = report.phase == "running" and self._seen_at is not None
        self.phase, self.output_kw = report.phase, max(0.0, report.output_kw)
        self.starts = [start for start in self.starts if now - start < DAY_SECONDS]

    def _follow_commands(self, report: UnitReport, now: float, adopt: bool) -> None:
        """Believe the device over our memory: what it reads back, or else what it does."""
        run = self.run
        if report.run_command is not None:
            run, self.run_confirmed = report.run_command, True
        elif adopt and (self.running or self.phase != "starting") and run != self.running:
            run, self.run_confirmed = self.running, self.running
        if run != self.run:
            self.run, self.run_at = run, now
        if report.setpoint_kw is not None:
            # A device rounds what it is sent; only a real difference replaces our figure.
            if abs(report.setpoint_kw - self.setpoint_kw) > self.unit.capacity_kw / 1000:
                self.setpoint_kw, self.setpoint_at = (
                    min(self.unit.capacity_kw, max(0.0, report.setpoint_kw)),
                    now,
                )
            self.setpoint_confirmed = True
        elif self.running and adopt and (report.local or not self.setpoint_confirmed):
            self.setpoint_kw = min(self.unit.capacity_kw, max(self.unit.min_output_kw, self.output_kw))
            self.setpoint_at, self.setpoint_confirmed = now, False

    def _watch(self, now: float) -> None:
        if self.run and not self.running and now - self.run_at > self.keys.start_timeout_seconds:
            self._fail("failed_to_start", now)
        if not (self.run and self.running and abs(self.output_kw - self.setpoint_kw) > self._tolerance_kw):
            self._astray_since = None
            if self.run and self.running and not self._failure and now - self.changed_at > _GOOD_RUN_SECONDS:
                self.failures = 0
        elif self._astray_since is None:
            self._astray_since = now
        elif now - self._astray_since > self.keys.follow_timeout_seconds:
            self._fail("not_following", now)
        if self._failure and (self.run or self.running or self._report.tripped):
            self._retry_at = now + self._control.retry_minutes * 60  # the wait counts from when all is quiet
        elif now >= self._retry_at:
            self._failure = None

    def _fail(self, fault: Fault, now: float) -> None:
        if self._failure is None:
            self._failure = fault
            self.failures += 1
            self._retry_at = now + self._control.retry_minutes * 60

    def _diagnose(self, now: float) -> Fault | None:
        if self._report.local:
            return "local"
        if self._report.tripped:
            return "tripped"
        if self.running and not self.run and now - self.run_at > self.keys.stop_timeout_seconds:
            return "not_stopping"
        return "locked_out" if self.failures >= self._control.max_failures else self._failure

    def clear(self) -> None:
        """An operator lets the unit be tried again. This resets nothing in the device."""
        self.failures, self._failure, self._astray_since = 0, None, None

    def sent(self, order: Order, outcome: Outcome, now: float) -> None:
        """Note a write. An unknown one counts as made for the limits, but stays unconfirmed until read back."""
        if order.run and not self.run and outcome == "refused":
            self._fail("failed_to_start", now)
        if outcome in ("refused", "not sent"):
            return
        if order.setpoint_kw is not None:
            self.setpoint_kw, self.setpoint_at, self.setpoint_confirmed = (
                order.setpoint_kw,
                now,
                outcome == "done",
            )
        if order.run is not None:
            if order.run != self.run:
                self.run, self.run_at = order.run, now
                self.starts += [now] * order.run
            self.run_confirmed = outcome == "done"

    def saved(self, now: float) -> dict[str, Any]:
        """What a restart needs, with times as ages."""
        return {
            "phase": self.phase,
            "age": now - self.changed_at,
            "run_hours": self.run_hours,
            "starts": [now - start for start in self.starts],
            "failures": self.failures,
            "failure": self._failure,
            "retry_in": max(0.0, self._retry_at - now),
        }

    def restore(self, saved: dict[str, Any], then: float) -> None:
        """`then` is when it was saved. A unit found in another phase starts its timer anew."""
        self.phase, self.changed_at = saved["phase"], then - saved["age"]
        self.run_hours, self.starts = saved["run_hours"], [then - age for age in saved["starts"]]
        self.failures, self._failure, self._retry_at = (
            saved["failures"],
            saved["failure"],
            then + saved["retry_in"],
        )

    def wait_minutes(self, now: float) -> float:
        """How long its minimum run or rest still holds it."""
        least = self.unit.min_on_minutes if self.run else self.unit.min_off_minutes
        return max(0.0, least - self.minutes(now))
