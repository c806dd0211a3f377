"""What one unit is seen to do. Times here are monotonic."""

from __future__ import annotations

from controller.runtime.ports import Phase, UnitReport
from controller.scheduling.model import LONG_AGO_MINUTES


class Observation:
    """A report of a change that nobody ordered is believed only when the next report bears it out."""

    def __init__(self, silence_seconds: float, now: float) -> None:
        self._silence_seconds = silence_seconds
        self.report = UnitReport("stopped", 0.0)  # the last one that was believed
        self.phase_since = now - LONG_AGO_MINUTES * 60
        self.run_hours = 0.0
        self.reports = 0  # how many have been believed
        self.answered = False  # in this tick
        self.silent = True  # it has never answered, or not for too long
        self.answered_at = now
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

    def is_lost(self, now: float) -> bool:
        return now - self.answered_at > self._silence_seconds

    def take(self, report: UnitReport | None, wanted_run: bool, now: float) -> bool:
        """Returns whether there is a new report to act on."""
        self.answered = report is not None
        if report is None:
            if self.is_lost(now):
                self.silent, self._surprise = True, None
            return False
        self.answered_at = now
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
