"""The time of a `guided` decision: forecast, plan, guard and limit check. Arguments: SITE TRACE (hourly)."""

import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import finish, percentile, report, timed_command
from controller.scheduling.cost import advance
from controller.scheduling.model import Frame, Plant, UnitState
from controller.scheduling.policy import Policy
from controller.scheduling.step import decide, initial_state
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.forecasts import foresight
from drivers.files.traces import read_trace


def decision_seconds(plant: Plant, trace: Trace) -> list[float]:
    policy, state, units, spent = Policy("guided"), None, [UnitState()] * len(plant.units), []
    prepare = foresight(plant, policy, trace, "learned", 24)
    for slot, inputs in enumerate(trace.rows()):
        began = time.perf_counter()
        frame = prepare(slot, Frame(inputs, units))
        state, decision = decide(plant, policy, state or initial_state(plant, frame), frame)
        spent.append(time.perf_counter() - began)
        units = advance(plant, inputs.time, units, decision.commands)
    return spent


def quartered(trace: Trace) -> Trace:
    return Trace(*(np.repeat(column, 4) for column in trace))._replace(
        time=trace.time[0] + 900 * np.arange(4 * trace.slots)
    )


if __name__ == "__main__":
    site = load_site(Path(sys.argv[1]))
    plant, trace = site.plant, read_trace(site, Path(sys.argv[2])).trace.cut(0, 24 * 60)
    unlike = replace(
        plant,
        units=tuple(replace(u, capacity_kw=u.capacity_kw * (1 - n / 50)) for n, u in enumerate(plant.units)),
    )
    for name, each, rows, limit in (
        (f"{len(plant.units)} units, 24 slots", plant, trace, 3),
        ("  96 slots", replace(plant, slot_minutes=15), quartered(trace.cut(0, 24 * 20)), 20),
        ("  all unlike, 24 slots", unlike, trace, None),
        ("  all unlike, 96 slots", replace(unlike, slot_minutes=15), quartered(trace.cut(0, 24 * 10)), None),
    ):
        spent = decision_seconds(each, rows)
        report(
            f"{name}, mean (99th percentile {1000 * percentile(spent, 0.99):.1f})",
            1000 * float(np.mean(spent)),
            "ms",
            limit,
        )
    seconds, output = timed_command("backtest", *sys.argv[1:3], "--policy", "guided", "--json")
    report(f"the whole trace, at a cost of {json.loads(output)['total_cost']:,.0f}", seconds, "s", at_most=30)
    finish()
