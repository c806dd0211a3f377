"""The time of a CHASE decision and of a year's backtest. Arguments: SITE TRACE."""

import statistics
import sys
import time

from benchmarks.measure import finish, report, timed_command
from controller.scheduling.cost import advance
from controller.scheduling.model import Frame, UnitState
from controller.scheduling.policy import Policy
from controller.scheduling.step import decide, initial_state
from tests.support.sites import generated_trace, make_plant

LIMITS = {
    "min_on_minutes": 180,
    "min_off_minutes": 180,
    "ramp_up_kw_per_hour": 35,
    "ramp_down_kw_per_hour": 35,
}


def decision_ms(count: int, days: int) -> float:
    plant, policy, state, spent = make_plant(count, LIMITS), Policy(), None, 0.0
    units, rows = [UnitState()] * count, generated_trace(plant, days).rows()
    for inputs in rows:
        frame = Frame(inputs, units)
        state = state or initial_state(plant, frame)
        began = time.perf_counter()
        state, decision = decide(plant, policy, state, frame)
        spent += time.perf_counter() - began
        units = advance(plant, inputs.time, units, decision.commands)
    return 1000 * spent / len(rows)


if __name__ == "__main__":
    # Sizes take turns on the same days, so that a busy moment on the machine hits none of them alone.
    rounds = [[decision_ms(count, 15) for count in (10, 100, 1000)] for _ in range(5)]
    ten, hundred, thousand = map(statistics.median, zip(*rounds))
    report("CHASE decision with limit check, 10 units, mean", ten, "ms", at_most=0.2)
    report("  100 units", hundred, "ms")
    report("  1,000 units", thousand, "ms", at_most=round(100 * ten, 1))
    report(
        "backtest as a whole command, median of 7",
        timed_command("backtest", *sys.argv[1:3], runs=7)[0],
        "s",
        at_most=2,
    )
    finish()
