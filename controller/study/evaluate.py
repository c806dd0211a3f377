"""One policy over one trace, with the foresight that it is allowed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from controller.scheduling.guarantee import Guarantee, guarantee
from controller.scheduling.model import Plant
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.study.backtest import Run, baseline_costs, run_policy

ForecastKind = Literal["learned", "perfect"]


@dataclass
class Result:
    policy: Policy
    run: Run
    baseline: list[float]
    guarantee: Guarantee


def evaluate(plant: Plant, policy: Policy, trace: Trace, forecast: ForecastKind) -> Result:
    rows, window = trace.rows(), policy.window_slots(plant)
    run = run_policy(
        plant,
        policy,
        trace,
        (lambda n, f: f._replace(ahead=rows[n + 1 : n + 1 + window])) if window else None,
    )
    return Result(policy, run, baseline_costs(plant, trace), guarantee(plant, policy, exact_lookahead=True))
