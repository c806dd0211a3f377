"""The general planner's time for a large plant; or with SITE and TRACE, its cost beside the site's own planner."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import finish, report
from controller.scheduling.model import Battery, Frame, Plant, Unit
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.backtest import run_policy
from controller.study.evaluate import evaluate
from controller.study.forecasts import foresight
from drivers.files.traces import read_trace
from drivers.simulator.loads import generated


def large_plant() -> None:
    units = tuple(
        Unit(f"chp-{n}", 100 + 40 * n, 5 + 3 * n, 2 + n / 2, 0.125 - 0.003 * n, 1.5 - 0.05 * n, 50 + 20 * n, 60, 30)
        for n in range(8)
    )
    batteries = Battery("new", 1000, 500, 500, 0.9, 0.02), Battery("old", 600, 200, 200, 0.8, 0.01)
    plant = Plant(units, 15, 0.05, tank_kwh=6000, can_dump=False, export_limit_kw=0, batteries=batteries)
    loads, random, policy = generated(plant), np.random.default_rng(1), Policy("guided")
    rows = [loads(1767571200.0 + 900 * slot) for slot in range(10 * 96)]
    trace = Trace.of([row._replace(demand_kw=row.demand_kw * random.normal(1, 0.08)) for row in rows])
    prepare, seconds = foresight(plant, policy, trace, "learned", 11), []

    def timed(slot: int, frame: Frame) -> Frame:
        began, frame = time.perf_counter(), prepare(slot, frame)
        seconds.append(time.perf_counter() - began)
        return frame

    run_policy(plant, policy, trace, timed)
    report("a plan for eight unlike units, two batteries and a tank: median", float(np.median(seconds)), "s")
    report("its 99th percentile", float(np.percentile(seconds, 99)), "s", 0.3)


def beside_its_own(site_path: Path, trace_path: Path) -> None:
    site, savings = load_site(site_path), []
    trace, known_hours, _ = read_trace(site, trace_path)
    for planner in (None, "general"):
        policy, began = replace(site.chosen_policy, name="guided", planner=planner), time.process_time()
        result = evaluate(site.plant, policy, trace, "learned", known_hours)
        savings.append(sum(result.baseline) - result.run.total_cost)
        report(f"{policy.planner_for(site.plant)}: cost", result.run.total_cost)
        report(
            f"its time, with {result.run.early_stops} early stops in {result.run.starts}",
            time.process_time() - began,
            "s",
        )
    report("the share of the saving that the general planner loses", 100 * (1 - savings[1] / savings[0]), "%", 3)


if __name__ == "__main__":
    beside_its_own(*map(Path, sys.argv[1:3])) if sys.argv[1:] else large_plant()
    finish()
