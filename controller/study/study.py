"""Runs a study's cases on all cores, and gathers the results as JSON values."""

from __future__ import annotations

import gc
import math
import multiprocessing
import os
from collections import Counter
from collections.abc import MutableSequence, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import asdict
from datetime import datetime
from typing import Any

from controller.scheduling.flows import OPTIONAL, Flows
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.study.additions import ADDITIONS, added
from controller.study.backtest import Progress
from controller.study.basis import Basis
from controller.study.design import BUDGET_SECONDS, Design, Job
from controller.study.evaluate import evaluate
from controller.study.readiness import outages_by_hours, readiness
from controller.study.sweeps import Case
from controller.study.todays_control import comparison
from controller.text import iso

SEASONS = ("Dec–Feb", "Mar–May", "Jun–Aug", "Sep–Nov")
_SAMPLE_DAYS = 7
_DETAILS = ("seasons", "sample")
_POLL_SECONDS = 0.5

Figures = dict[str, Any]

_shares: MutableSequence[float] = []  # in a worker: how far each job has come, in memory that its parent reads


def _begin_worker(shares: MutableSequence[float]) -> None:
    global _shares
    _shares = shares


def _reporter(number: int, case: Case) -> Progress:
    """With a tank, a battery or a charge, the optimum goes through the trace twice."""
    passes, finished, last = 2 if case.policy.name == "optimal" and case.plant.has_memory else 1, 0, 0.0

    def report(share: float) -> None:
        nonlocal finished, last
        finished, last = finished + (share < last), share
        _shares[number] = min(1.0, (finished + share) / passes)

    return report


def _figures(number: int, case: Case, trace: Trace, price_known_hours: float, detailed: bool) -> Figures:
    gc.disable()
    plant, result = case.plant, evaluate(*case[:2], trace, case.forecast, price_known_hours, _reporter(number, case))
    figures = result.summary(plant)
    if plant.island and case.policy.name == "guided" and case.forecast == "learned":
        figures["outages"] = outages_by_hours(plant, trace, result.run)
    if detailed:
        months = [datetime.fromtimestamp(time, plant.zone).month for time in trace.time.tolist()]
        seasons: dict[str, Figures] = {}
        for month, slot, baseline in zip(months, result.run.bills, result.baseline):
            season = seasons.setdefault(SEASONS[month % 12 // 3], {"saving": 0.0, "baseline_cost": 0.0})
            season["saving"] += baseline - slot.cost
            season["baseline_cost"] += baseline
        span = min(trace.slots, round(_SAMPLE_DAYS * 24 / plant.slot_hours))
        week = slice((trace.slots - span) // 2, (trace.slots + span) // 2, max(1, span // 336))
        flows = [slot.flows for slot in result.run.bills[week]]
        names = (
            "generation_kw",
            "import_kw",
            "export_kw",
            "tank_kwh",
            *(entry.field for entry in OPTIONAL if entry.field in Flows._fields),
        )
        sample = {"time": trace.time[week].tolist(), "net_kw": trace.net_kw[week].round(1).tolist()}
        figures |= {
            "seasons": seasons,
            "sample": sample | {n: [round(getattr(f, n), 1) for f in flows] for n in names},
        }
    del result
    gc.enable()
    return figures


def _run_all(design: Design, price_known_hours: float, progress: Progress) -> dict[Job, Figures]:
    """Progress weighs each run by its expected cost. The longest go first, so that the cores end together."""
    work = design.work()
    jobs, total = sorted(work, key=work.__getitem__, reverse=True), sum(work.values())
    detailed = design.jobs(design.headline, design.exact)
    detailed += [job for case in design.compared for job in design.jobs(case, design.comparison)]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    context = multiprocessing.get_context("spawn")
    shares: Any = context.RawArray("d", len(jobs))
    results: dict[Job, Figures] = {}
    with ProcessPoolExecutor(cores, context, _begin_worker, (shares,)) as pool:
        waiting = {
            pool.submit(_figures, n, job.case, design.traces[job.trace_key], price_known_hours, job in detailed): job
            for n, job in enumerate(jobs)
        }
        try:
            while waiting:
                for future in wait(waiting, _POLL_SECONDS).done:
                    results[waiting.pop(future)] = future.result()
                left = sum(work[job] * (1 - share) for job, share in zip(jobs, shares) if job not in results)
                progress(max(0.0, 1 - left / total))
        finally:
            pool.shutdown(cancel_futures=True)
    return results


def _peaks_joined(months: Sequence[Figures]) -> Figures:
    """One demand charge's figures. Months that share a billing period give it their highest peak."""
    joined = dict(months[0])
    for key in ("peaks_kw", "billed_kw"):
        periods = dict.fromkeys(period for month in months for period in month[key])
        joined[key] = {period: max(month[key].get(period, 0.0) for month in months) for period in periods}
    return joined


def _seasons_joined(months: Sequence[Figures]) -> Figures:
    joined: dict[str, Counter[str]] = {}
    for month in months:
        for season, sums in month.items():
            joined.setdefault(season, Counter()).update(sums)
    return {season: dict(sums) for season, sums in joined.items()}


def _weakness(guarantee: Figures) -> tuple[float, ...]:
    bound = guarantee["loss_bound"] or {"ratio": None, "sum": 0.0}
    return bound["ratio"] or math.inf, guarantee["ratio"] or math.inf, bound["sum"]


def _summed(parts: Sequence[Figures]) -> Figures:
    """The figures of months that were run one by one, with the weakest of their guarantees."""
    if len(parts) == 1:
        return parts[0]
    figures = dict(parts[0])
    for key in figures:
        values = [part[key] for part in parts]
        if key == "monthly_peaks_kw":
            figures[key] = {month: kw for peaks in values for month, kw in peaks.items()}
        elif key == "demand_charges":
            figures[key] = [_peaks_joined(months) for months in zip(*values)]
        elif key == "bonus_hours_used":
            years = dict.fromkeys(year for hours in values for year in hours)
            figures[key] = {year: sum(hours.get(year, 0.0) for hours in values) for year in years}
        elif key == "guarantee":
            figures[key] = max(values, key=_weakness)
        elif key == "seasons":
            figures[key] = _seasons_joined(values)
        elif key == "outages":
            figures[key] = [sum(counts) for counts in zip(*values)]
        elif key == "sample":
            figures[key] = values[len(values) // 2]
        elif key == "method":
            figures[key] = " and ".join(dict.fromkeys(values))
        elif None in values:
            figures[key] = None
        elif not isinstance(values[0], str):
            figures[key] = sum(values)
    if (bound := figures.get("lower_bound")) is not None:
        figures["gap"] = max(0.0, figures["total_cost"] - bound) / max(abs(figures["total_cost"]), 1e-9)
    return figures


def study(
    site: Site,
    trace: Trace,
    price_known_hours: float,
    sweeps: Sequence[str],
    progress: Progress,
    budget_seconds: float = BUDGET_SECONDS,
) -> Figures:
    """With an infinite budget, every run is made on the whole trace at the site's own slots."""
    return carry_out(Design(site, trace, sweeps, budget_seconds), price_known_hours, progress)


def carry_out(design: Design, price_known_hours: float, progress: Progress) -> Figures:
    plant, trace, results = design.plant, design.traces[design.exact], _run_all(design, price_known_hours, progress)

    def alone(case: Case, basis: Basis) -> Figures:
        figures: Figures = _summed([results[job] for job in design.jobs(case, basis)]) | {
            "slot_minutes": basis.slot_minutes
        }
        if "outages" in figures:
            figures["readiness"] = readiness(figures.pop("outages"))
        return figures

    def against(best: Case, case: Case, basis: Basis) -> Figures:
        """Where the optimum is a range, its lower end is used, so capture is understated."""
        figures, optimum = alone(case, basis), alone(best, basis)
        floor = optimum["total_cost"] if optimum["lower_bound"] is None else optimum["lower_bound"]
        possible = optimum["baseline_cost"] - floor
        if "lower_bound" in figures and basis.slot_minutes != plant.slot_minutes:  # it proves nothing for the site
            figures |= {"lower_bound": None, "gap": None, "coarse_lower_bound": figures["lower_bound"]}
        return figures | {
            "capture": figures["saving"] / possible if possible > 1e-6 else None,
            "ratio_to_optimum": figures["total_cost"] / floor if floor > 0 else None,
        }

    def brief(figures: Figures) -> Figures:
        return {key: item for key, item in figures.items() if key not in _DETAILS}

    def point(value: float, case: Case, basis: Basis) -> Figures:
        return {"value": value} | brief(against(best, case, basis) if case.plant == plant else alone(case, basis))

    def sweep(name: str) -> list[Figures]:
        basis, entries = design.basis_of(name), design.swept[name]
        points = [point(value, case, basis) for value, case in entries]
        if name in ADDITIONS:
            without = {each["policy"]: each for each in points if not each["value"]}
            for each, (_, case) in zip(points, entries):
                equipment = getattr(case.plant, ADDITIONS[name].kind.plural)
                each.update(added(plant, basis, each, without[each["policy"]]), equipment=list(map(asdict, equipment)))
        return points

    best, guided = design.compared[-1], alone(design.guided, design.exact)
    led = {str(case.policy.name): alone(case, design.exact)["total_cost"] for case in design.led}
    if design.comparison == design.exact:
        headline = against(best, design.headline, design.exact)
    else:
        headline = alone(design.headline, design.exact) | {"capture": None, "ratio_to_optimum": None}
    return {
        "start": iso(trace.time[0]),
        "end": iso(trace.time[-1] + plant.slot_seconds),
        "days": trace.slots * plant.slot_hours / 24,
        "basis": design.bases(),
        "notes": design.notes(),
        "headline": headline,
        "readiness": guided.get("readiness"),
        "todays_control": comparison(guided["total_cost"], guided["baseline_cost"], led, plant, trace),
        "policies": [against(best, case, design.comparison) for case in design.compared],
        "with_heat_recovery": [brief(against(best, case, design.sweeps)) for case in design.compared],
        "without_heat_recovery": [
            brief(against(design.without_heat[-1], c, design.sweeps)) for c in design.without_heat
        ],
        "sweeps": {name: sweep(name) for name in design.swept},
    }
