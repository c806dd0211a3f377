"""Which runs a study makes, and on what basis, so that its work stays within a budget."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from controller.scheduling.policy import Policy, usual_rules
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.study.additions import ADDITIONS
from controller.study.basis import COARSE_MINUTES, Basis, coarsened, month_name, plant_on, spread, whole_months
from controller.study.sweeps import COMPARED, SWEEPS, WHAT_IFS, Case, as_named
from controller.study.work import expected_seconds

BUDGET_SECONDS = 900.0  # of expected CPU time
_ALWAYS_LISTED = tuple(ADDITIONS)[:2]  # released results have these two sweeps even where they have no points
_SAMPLE_SIZES = (12, 6, 4, 3)  # in months


class Job(NamedTuple):
    """One run. Equal jobs are run once."""

    case: Case
    trace_key: Basis  # the whole trace, or a single month


class _Choice(NamedTuple):
    comparison: Basis
    sweeps: Basis
    what_ifs: Basis | None = None  # one month of the sweeps', if they do not share that basis
    left_out: tuple[str, ...] = ()


class Design:
    """The headline is always exact. The sweeps give way first, and the comparison only if that is not enough."""

    def __init__(
        self,
        site: Site,
        trace: Trace,
        sweeps: Sequence[str],
        budget_seconds: float = BUDGET_SECONDS,
        asked_for: Collection[str] = (),
    ) -> None:
        """A sweep that is asked for by name is never left out."""
        plant, base = site.plant, site.chosen_policy
        self.plant, self.headline = plant, Case(plant, base)
        self.compared = [Case(plant, as_named(base, name)) for name in COMPARED]
        # What guided adds to today's control is the study's first answer, so it is exact too.
        self.guided = Case(plant, as_named(base, "guided"))
        self.led = [Case(plant, Policy(name, timetable=base.timetable)) for name in usual_rules(plant)]
        unheated = plant.with_units(heat_ratio=0.0, heat_offset_kw=0.0)
        self.without_heat = [case._replace(plant=unheated) for case in self.compared]
        self._points = {name: list(SWEEPS[name](plant, base, trace)) for name in sweeps}
        for name in set(sweeps) - {name for name, points in self._points.items() if points or name in _ALWAYS_LISTED}:
            del self._points[name]
        self.exact = Basis(plant.slot_minutes)
        self.traces = {self.exact: trace.cut(0)}  # a cut begins cold, as runs with other equipment must
        tried: dict[_Choice, float] = {}
        for choice in self._choices(trace, [name for name in WHAT_IFS if name in sweeps and name not in asked_for]):
            self.comparison, self.sweeps, self._what_ifs, self.left_out = choice
            tried[choice] = seconds = sum(self.work().values())
            if seconds <= budget_seconds:
                return
        self.comparison, self.sweeps, self._what_ifs, self.left_out = min(tried, key=tried.__getitem__)

    @property
    def swept(self) -> dict[str, list[tuple[float, Case]]]:
        return {name: points for name, points in self._points.items() if name not in self.left_out}

    @property
    def what_ifs(self) -> Basis:
        return self._what_ifs or self.sweeps

    def basis_of(self, sweep: str) -> Basis:
        return self.what_ifs if sweep in WHAT_IFS else self.sweeps

    def _choices(self, trace: Trace, dispensable: Sequence[str]) -> Iterator[_Choice]:
        """The most faithful come first."""
        yield _Choice(self.exact, self.exact)
        plant, wholes = self.plant, [self.exact]
        if plant.slot_minutes < COARSE_MINUTES and COARSE_MINUTES % plant.slot_minutes == 0:
            hours = coarsened(plant, trace, COARSE_MINUTES)
            if hours.slots:
                wholes.append(Basis(COARSE_MINUTES))
                self.traces[wholes[-1]] = hours
        minutes = wholes[-1].slot_minutes
        months = whole_months(plant_on(plant, wholes[-1]), self.traces[wholes[-1]])
        self.traces |= {Basis(minutes, (month,)): part for month, part in months.items()}
        samples = [Basis(minutes, spread(list(months), size)) for size in _SAMPLE_SIZES if size < len(months)]
        for place, comparison in enumerate(wholes):
            for sweeps in (*wholes[place:], *samples):
                yield _Choice(comparison, sweeps)
        if not samples:
            return

        def typical(sample: Basis) -> Basis:
            """The sample's month of middling heat load."""
            by_heat = sorted(sample.months, key=lambda month: float(months[month].heat_kw.mean()))
            return Basis(minutes, (by_heat[len(by_heat) // 2],))

        least = samples[-1]
        yield _Choice(wholes[-1], least, typical(least))
        for sample in samples:
            yield _Choice(sample, sample, typical(sample))
        for count in range(1, len(dispensable) + 1):
            yield _Choice(least, least, typical(least), tuple(dispensable[:count]))

    def jobs(self, case: Case, basis: Basis) -> list[Job]:
        on_basis = case._replace(plant=plant_on(case.plant, basis))
        return [Job(on_basis, basis._replace(months=(month,))) for month in basis.months] or [Job(on_basis, basis)]

    def work(self) -> dict[Job, float]:
        """Every run, with the CPU seconds that it is expected to take."""
        groups = [
            (self.exact, [self.headline, self.guided, *self.led]),
            (self.comparison, self.compared),
            (self.sweeps, [*self.compared, *self.without_heat]),
            *((self.basis_of(name), [case for _, case in points]) for name, points in self.swept.items()),
        ]
        jobs = (job for basis, cases in groups for case in cases for job in self.jobs(case, basis))
        return {job: expected_seconds(job.case.plant, job.case.policy, self.traces[job.trace_key]) for job in jobs}

    def bases(self) -> dict[str, dict[str, Any]]:
        """What each part of the study is run on, as JSON values."""
        parts = {"headline": self.exact, "policies": self.comparison, "sweeps": self.sweeps, "what_ifs": self.what_ifs}
        return {name: self._described(basis) for name, basis in parts.items()}

    def _described(self, basis: Basis) -> dict[str, Any]:
        slots = sum(self.traces[job.trace_key].slots for job in self.jobs(self.headline, basis))
        return {
            "exact": basis == self.exact,
            "slot_minutes": basis.slot_minutes,
            "months": [month_name(month) for month in basis.months] or None,
            "days": slots * basis.slot_minutes / 1440,
        }

    def notes(self) -> list[str]:
        """Where the study is not exact, and what that does to its figures."""
        if self.sweeps == self.exact:
            return []
        own, varied = self.plant.slot_minutes, "The sweeps and the comparison with and without heat recovery"
        notes = [f"The headline saving is for the whole trace, at the site's own {own}-minute slots."]
        if self.comparison.slot_minutes != own:
            notes.append(
                f"The policies are compared at {self.comparison.slot_minutes}-minute slots. "
                f"The optimum found there is no proven bound for {own}-minute slots."
            )
        if self.sweeps.slot_minutes != own:
            notes.append(
                f"{varied} use {self.sweeps.slot_minutes}-minute slots. Hourly means flatten peaks, also those that a "
                "demand charge bills, and minimum times round up to whole hours."
            )
        if self.sweeps.months:
            notes.append(
                f"{varied} cover only {', '.join(map(month_name, self.sweeps.months))}, and their sums are for those "
                "months alone. Each month begins with empty stores and a forecast that has learned nothing."
            )
            if self.plant.bonus or any(c.months > 1 or c.ratchet_share for c in self.plant.peak_charges):
                notes.append(
                    "Each such month has its share of a yearly demand charge and of a bonus's cap, "
                    "and a ratchet does not see the months before it."
                )
        if self.comparison.months:
            notes.append("The policies are compared on those months alone, too.")
        if self.what_ifs != self.sweeps and (shortened := [name for name in self.swept if name in WHAT_IFS]):
            notes.append(f"These sweeps cover only {month_name(self.what_ifs.months[0])}: {', '.join(shortened)}.")
        if self.left_out:
            notes.append(f"These sweeps are left out, and --sweep runs any of them: {', '.join(self.left_out)}.")
        return notes
