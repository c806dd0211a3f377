"""What a device is seen to do. An odd report is believed only when the next bears it out. Times are monotonic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from controller.runtime.ports import FlexibleReport, Phase, UnitReport
from controller.scheduling.model import LONG_AGO_MINUTES, Battery, Flexible

Report = TypeVar("Report", UnitReport, FlexibleReport)

_JUMP_PERCENT = 5.0  # of a battery's level, beyond what its power explains


class Observation(ABC, Generic[Report]):
    def __init__(self, report: Report, silence_seconds: float, now: float) -> None:
        self.report: Report = report  # the last one that was believed
        self.reports = 0  # how many have been believed
        self.answered = False  # in this tick
        self.silent = True  # it has never answered, or not for too long
        self._silence_seconds, self._answered_at = silence_seconds, now

    def is_lost(self, now: float) -> bool:
        return now - self._answered_at > self._silence_seconds

    @property
    @abstractmethod
    def unconfirmed(self) -> bool:
        """Whether an odd report waits for the next."""


class UnitObservation(Observation[UnitReport]):
    """A change that nobody ordered is odd."""

    def __init__(self, silence_seconds: float, now: float) -> None:
        super().__init__(UnitReport("stopped", 0.0), silence_seconds, now)
        self.phase_since = now - LONG_AGO_MINUTES * 60
        self.run_hours = 0.0
        self._believed_at = now
        self._surprise: tuple[UnitReport, float] | None = None

    def restore(self, phase: Phase, since: float, output_kw: float, run_hours: float) -> None:
        self.report, self.phase_since, self.run_hours = UnitReport(phase, output_kw), since, run_hours

    @property
    def unconfirmed(self) -> bool:
        return self._surprise is not None

    @property
    def output_range_kw(self) -> tuple[float, float]:
        """The least and most that it gives, by its last reports."""
        kw = self.report.output_kw
        other_kw = self._surprise[0].output_kw if self._surprise else kw
        return min(kw, other_kw), max(kw, other_kw)

    def take(self, report: UnitReport | None, wanted_run: bool, now: float) -> bool:
        """Returns whether there is a new report to act on."""
        self.answered = report is not None
        if report is None:
            if self.is_lost(now):
                self.silent, self._surprise = True, None
            return False
        self._answered_at = now
        if report.output_kw < 0:
            report = report._replace(output_kw=0.0)
        if self._surprise is None and not self._is_expected(report, wanted_run):
            self._surprise = report, now
            return False
        if self.report.phase == "running" and self.reports and (report.phase == "running" or not self.silent):
            self.run_hours += (now - self._believed_at) / 3600
        if report.phase != self.report.phase:
            first, first_at = self._surprise or (report, now)
            self.phase_since = first_at if first.phase == report.phase else now
        self.report, self._believed_at, self._surprise, self.silent = report, now, None, False
        self.reports += 1
        return True

    def _is_expected(self, report: UnitReport, wanted_run: bool) -> bool:
        before = self.report
        if not self.reports:
            is_sound = not report.tripped and report.run_command is not False
            return is_sound if report.phase == "running" else before.phase != "running"
        if (report.tripped, report.local) != (before.tripped, before.local):
            return False
        if report.run_command not in (before.run_command, wanted_run):
            return False
        # A device that reads as all zeros looks stopped, so even an ordered stop needs a second report.
        if wanted_run:
            return report.phase in (before.phase, "running") or (before.phase, report.phase) == ("stopped", "starting")
        return report.phase in (before.phase, "stopping")


class FlexibleObservation(Observation[FlexibleReport]):
    """A report that would change the plan is odd. Until it is believed, the device has not answered."""

    def __init__(self, asset: Flexible, silence_seconds: float, now: float) -> None:
        super().__init__(FlexibleReport(0.0), silence_seconds, now)
        self._asset, self._is_waiting = asset, False

    @property
    def unconfirmed(self) -> bool:
        return self._is_waiting

    def take(self, report: FlexibleReport | None, now: float) -> None:
        self.answered = False
        if report is None:
            if self.is_lost(now):
                self.silent, self._is_waiting = True, False
            return
        hours = (now - self._answered_at) / 3600
        self._is_waiting = not self._is_waiting and self.reports > 0 and self._is_odd(report, hours)
        if self._is_waiting:
            return
        self.report, self.answered, self.silent, self._answered_at = report, True, False, now
        self.reports += 1

    def _is_odd(self, report: FlexibleReport, hours: float) -> bool:
        before, asset = self.report, self._asset
        if (report.tripped, report.local) != (before.tripped, before.local):
            return True
        if not isinstance(asset, Battery):
            return False
        most_kwh = max(asset.max_charge_kw, asset.max_discharge_kw) * hours / asset.efficiency
        change_percent = abs((report.charge_percent or 0.0) - (before.charge_percent or 0.0))
        return change_percent > _JUMP_PERCENT + 100 * most_kwh / asset.capacity_kwh
