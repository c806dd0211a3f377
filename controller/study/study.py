"""Runs a study's cases on all cores, and gathers the results as JSON values."""

from __future__ import annotations

import gc
import multiprocessing
import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from datetime import datetime
from typing import Any

from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.study.backtest import Progress
from controller.study.evaluate import evaluate
from controller.study.sweeps import COMPARED, SWEEPS, Case, as_named
from controller.text import iso

SEASONS = ("Dec–Feb", "Mar–May", "Jun–Aug", "Sep–Nov")
_SAMPLE_DAYS = 7

Figures = dict[str, Any]


def _figures(case: Case, trace: Trace, price_known_hours: float, detailed: bool) -> Figures:
    gc.disable()
    plant, result = case.plant, evaluate(*case[:2], trace, case.forecast, price_known_hours)
    figures = result.summary(plant)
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
        names = ("generation_kw", "import_kw", "export_kw", "tank_kwh")
        sample = {"time": trace.time[week].tolist(), "net_kw": trace.net_kw[week].round(1).tolist()}
        figures |= {
            "seasons": seasons,
            "sample": sample | {n: [round(getattr(f, n), 1) for f in flows] for n in names},
        }
    del result
    gc.enable()
    return figures


def study(site: Site, trace: Trace, price_known_hours: float, sweeps: Sequence[str], progress: Progress) -> Figures:
    plant, base = site.plant, site.chosen_policy
    plants = {"policies": plant, "without_heat_recovery": plant.with_units(heat_ratio=0.0, heat_offset_kw=0.0)}
    compared = {key: [Case(each, as_named(base, name)) for name in COMPARED] for key, each in plants.items()}
    swept = {name: list(SWEEPS[name](plant, base)) for name in sweeps}
    cases = [case for group in compared.values() for case in group] + [
        c for points in swept.values() for _, c in points
    ]
    longest_first = sorted(
        dict.fromkeys(cases), key=lambda case: (case.policy.name != "optimal", not case.policy.plans)
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    results: dict[Case, Figures] = {}
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        jobs = {
            pool.submit(_figures, case, trace, price_known_hours, case in compared["policies"]): case
            for case in longest_first
        }
        try:
            for job in as_completed(jobs):
                results[jobs[job]] = job.result()
                progress(len(results) / len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)

    def against(best: Case, case: Case) -> Figures:
        """Where the optimum is a range, its lower end is used, so capture is understated."""
        figures, optimum = results[case], results[best]
        floor = optimum["total_cost"] if optimum["lower_bound"] is None else optimum["lower_bound"]
        possible = optimum["baseline_cost"] - floor
        return figures | {
            "capture": figures["saving"] / possible if possible > 1e-6 else None,
            "ratio_to_optimum": figures["total_cost"] / floor if floor > 0 else None,
        }

    def point(value: float, case: Case) -> Figures:
        figures = against(compared["policies"][-1], case) if case.plant == plant else results[case]
        return {"value": value} | {key: item for key, item in figures.items() if key not in ("seasons", "sample")}

    return {
        "start": iso(trace.time[0]),
        "end": iso(trace.time[-1] + plant.slot_seconds),
        "days": trace.slots * plant.slot_hours / 24,
        **{key: [against(group[-1], case) for case in group] for key, group in compared.items()},
        "sweeps": {name: [point(*entry) for entry in points] for name, points in swept.items()},
    }
