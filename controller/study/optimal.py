"""The offline optimum as a policy: the quickest exact method that applies, then the same step as any other."""

from __future__ import annotations

import math

from controller.scheduling.model import INF, Frame, Plant, Wish, build
from controller.scheduling.optimum.dynamic import by_dynamic_programming, dynamic_applies
from controller.scheduling.optimum.schedule import Schedule
from controller.scheduling.optimum.segments import by_segments, segments_apply
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.study.backtest import Progress, Run, run_policy

_OFF = Wish(False, 0.0, "off: best in hindsight")


def carry_out(plant: Plant, trace: Trace, schedule: Schedule) -> Run:
    """A solver's schedule passes the limit check and is billed by the cost model, like any policy's."""
    on, kw = schedule.on.tolist(), schedule.kw.tolist()

    def prepare(slot: int, frame: Frame) -> Frame:
        advice = [
            build(Wish, (True, x, "on: best in hindsight", INF)) if y else _OFF for y, x in zip(on[slot], kw[slot])
        ]
        return Frame(frame.inputs, frame.units, frame.stores, advice=advice)

    return run_policy(plant, Policy("optimal"), trace, prepare)


def run_optimal(plant: Plant, trace: Trace, progress: Progress | None = None) -> tuple[Run, str, float | None]:
    """The run, the method's name, and a proven lower bound on any schedule's cost."""
    if segments_apply(plant, trace):
        run = carry_out(plant, trace, by_segments(plant, trace))
        return run, "critical segments", run.total_cost
    if dynamic_applies(plant, trace):
        run = carry_out(plant, trace, by_dynamic_programming(plant, trace))
        return run, "dynamic programming", run.total_cost
    from controller.scheduling.optimum.milp import by_milp

    schedule, bound = by_milp(plant, trace, progress)
    return carry_out(plant, trace, schedule), "MILP", bound if math.isfinite(bound) else None
