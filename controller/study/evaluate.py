"""One policy over one trace, with the foresight that it is allowed."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from controller.scheduling.cost import Flows
from controller.scheduling.guarantee import Guarantee, guarantee
from controller.scheduling.model import Plant
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.study.backtest import Forecast, Progress, Run, baseline_costs, run_policy


@dataclass
class Result:
    policy: Policy
    run: Run
    baseline: list[float]
    guarantee: Guarantee
    method: str | None = None  # for `optimal`
    lower_bound: float | None = None  # likewise: no schedule costs less

    @property
    def gap(self) -> float | None:
        """How far the cost may be above the optimum, as a share of itself."""
        cost = self.run.total_cost
        return None if self.lower_bound is None else max(0.0, cost - self.lower_bound) / max(abs(cost), 1e-9)

    def summary(self, plant: Plant) -> dict[str, Any]:
        run, baseline = self.run, sum(self.baseline)
        totals = Flows(*(plant.slot_hours * sum(column) for column in zip(*(slot.flows for slot in run.bills))))
        figures = {
            "policy": self.policy.name,
            "slots": len(run.bills),
            "total_cost": run.total_cost,
            "baseline_cost": baseline,
            "saving": baseline - run.total_cost,
            "starts": run.starts,
            "generated_kwh": totals.generation_kw,
            "dumped_heat_kwh": round(totals.dumped_kw, 3),
            "exported_kwh": round(totals.export_kw, 3),
            "past_export_limit_kwh": round(totals.spilled_kw, 3),
            "early_stops": run.early_stops,
            "monthly_peaks_kw": _peaks(plant, run),
            "planned_slots": run.planned_slots,
            "guarantee": asdict(self.guarantee),
        }
        return figures | (
            {"method": self.method, "lower_bound": self.lower_bound, "gap": self.gap} if self.method else {}
        )


def _peaks(plant: Plant, run: Run) -> dict[str, float]:
    """By billing month, where there is a demand charge."""
    peaks = {slot.stores.month: slot.stores.peak_kw for slot in run.bills if plant.peak_charges}
    return {f"{month // 12}-{month % 12 + 1:02}": round(kw, 3) for month, kw in peaks.items()}


def evaluate(
    plant: Plant,
    policy: Policy,
    trace: Trace,
    forecast: Forecast = "learned",
    price_known_hours: float = 0,
    progress: Progress | None = None,
) -> Result:
    prices = float(trace.price_per_kwh.min()), float(trace.price_per_kwh.max())
    bound = guarantee(plant, policy, exact_lookahead=forecast == "perfect", prices=prices)
    baseline = baseline_costs(plant, trace)
    if policy.name == "optimal":
        from controller.study.optimal import run_optimal

        run, method, lower_bound = run_optimal(plant, trace, progress)
        return Result(policy, run, baseline, bound, method, lower_bound)
    prepare = None
    if policy.needs_forecast(plant):
        from controller.study.forecasts import foresight

        prepare = foresight(plant, policy, trace, forecast, price_known_hours)
    return Result(policy, run_policy(plant, policy, trace, prepare, progress), baseline, bound)
