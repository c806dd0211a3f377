"""One policy over one trace, with the foresight that it is allowed."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice
from typing import Any

from controller.scheduling.charges.account import period_start
from controller.scheduling.charges.standing import bonus_at, peaks_at
from controller.scheduling.cost import Flows, emissions_kg_per_hour, unequipped
from controller.scheduling.flows import OPTIONAL
from controller.scheduling.guarantee import Guarantee, guarantee
from controller.scheduling.model import Plant, Stores
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.study.backtest import Forecast, Progress, Run, baseline_costs, run_policy

# The flows whose sums a summary gives. A battery's would cancel out.
SUMMED = tuple(each for each in OPTIONAL if each.role != "level" and each.field in set(Flows._fields) - {"battery_kw"})


@dataclass
class Result:
    policy: Policy
    run: Run
    baseline: list[float]
    guarantee: Guarantee
    method: str | None = None  # for `optimal`
    lower_bound: float | None = None  # likewise: no schedule costs less
    trace: Trace | None = None  # without it the baseline's emissions are not known

    @property
    def gap(self) -> float | None:
        """How far the cost may be above the optimum, as a share of itself."""
        cost = self.run.total_cost
        return None if self.lower_bound is None else max(0.0, cost - self.lower_bound) / max(abs(cost), 1e-9)

    def summary(self, plant: Plant) -> dict[str, Any]:
        run, baseline = self.run, sum(self.baseline)
        cost, starts, totals, month_ends = _sums(plant, run)
        figures = {
            "policy": self.policy.name,
            "slots": len(run.bills),
            "total_cost": cost,
            "baseline_cost": baseline,
            "saving": baseline - cost,
            "starts": starts,
            "generated_kwh": totals.generation_kw,
            "dumped_heat_kwh": round(totals.dumped_kw, 3),
            "exported_kwh": round(totals.export_kw, 3),
            "past_export_limit_kwh": round(totals.spilled_kw, 3),
            **_flexible(plant, run, totals),
            "early_stops": run.early_stops,
            "monthly_peaks_kw": _peaks(plant, month_ends),
            **_charges(plant, month_ends),
            "fuel_kwh": totals.fuel_kw if plant.fuel_price_per_kwh else None,
            **_emissions(plant, totals, self.trace),
            "planned_slots": run.planned_slots,
            "stop_loss_slots": run.stop_loss_slots,
            "guarantee": asdict(self.guarantee),
        }
        return figures | (
            {"method": self.method, "lower_bound": self.lower_bound, "gap": self.gap} if self.method else {}
        )


def _sums(plant: Plant, run: Run) -> tuple[float, int, Flows, dict[int, Stores]]:
    """The cost, the starts, the flows in kWh and the stores at each month's end, in one pass over a long run."""
    cost, starts, sums, month_ends = 0.0, 0, [0.0] * len(Flows._fields), dict[int, Stores]()
    bills = iter(run.bills)
    while part := list(islice(bills, 4096)):
        cost, starts = sum((slot.cost for slot in part), cost), starts + sum(slot.starts for slot in part)
        sums = list(map(sum, zip(*(slot.flows for slot in part)), sums))
        month_ends |= {slot.stores.month: slot.stores for slot in part if plant.has_charges}
    return cost, starts, Flows(*(plant.slot_hours * each for each in sums)), month_ends


def _flexible(plant: Plant, run: Run, totals: Flows) -> dict[str, float]:
    """Each battery is counted by itself, since one may charge while another discharges."""
    powers_kw = [setpoint.kw for slot in run.setpoints for setpoint in slot[: len(plant.batteries)]]
    return {
        "battery_charged_kwh": round(plant.slot_hours * sum(-kw for kw in powers_kw if kw < 0), 3),
        "battery_discharged_kwh": round(plant.slot_hours * sum(kw for kw in powers_kw if kw > 0), 3),
        **{entry.energy: round(getattr(totals, entry.field), 3) for entry in SUMMED},
    }


def _peaks(plant: Plant, month_ends: dict[int, Stores]) -> dict[str, float]:
    """By billing month, where there is a demand charge."""
    peaks = {month: stores.peak_kw for month, stores in month_ends.items() if plant.peak_charges}
    return {f"{month // 12}-{month % 12 + 1:02}": round(kw, 3) for month, kw in peaks.items()}


def _charges(plant: Plant, month_ends: dict[int, Stores]) -> dict[str, Any]:
    """Each charge as it stood at the end of each of its billing periods."""
    charges: dict[int, dict[str, Any]] = {}
    hours_used = {}
    for month, stores in month_ends.items():
        time = period_start(month, plant.zone)
        for number, peak in enumerate(peaks_at(plant, stores, time)):
            about = charges.setdefault(
                number, {"name": peak.name, "period": peak.period, "peaks_kw": {}, "billed_kw": {}}
            )
            about["peaks_kw"][peak.current_period] = round(peak.peak_kw, 3)
            about["billed_kw"][peak.current_period] = round(peak.billed_kw, 3)
        if bonus := bonus_at(plant, stores, time):
            hours_used[str(bonus.year)] = round(bonus.hours_used, 3)
    return {"demand_charges": list(charges.values()), "bonus_hours_used": hours_used}


def _emissions(plant: Plant, totals: Flows, trace: Trace | None) -> dict[str, float | None]:
    """Emissions are linear in the flows, so totals in kWh give kilograms."""
    emitted = baseline = None
    if plant.fuel_kg_per_kwh or plant.grid_kg_per_kwh:
        emitted = emissions_kg_per_hour(plant, totals)
        if trace is not None and not plant.is_off_grid:
            flows = (unequipped(plant, inputs, plant.slot_hours) for inputs in trace.each_row())
            baseline = plant.slot_hours * sum(emissions_kg_per_hour(plant, each) for each in flows)
    return {"emissions_kg": emitted, "baseline_emissions_kg": baseline}


def guarantee_on(
    plant: Plant, policy: Policy, trace: Trace, exact_lookahead: bool = False, may_stop: bool = True
) -> Guarantee:
    prices = float(trace.price_per_kwh.min()), float(trace.price_per_kwh.max())
    extremes = min(0.0, float(trace.export_price_per_kwh.min())), float(trace.fuel_factor.max())
    return guarantee(
        plant, policy, exact_lookahead=exact_lookahead, prices=prices, extremes=extremes, may_stop=may_stop
    )


def evaluate(
    plant: Plant,
    policy: Policy,
    trace: Trace,
    forecast: Forecast = "learned",
    price_known_hours: float = 0,
    progress: Progress | None = None,
) -> Result:
    bound, baseline = partial(guarantee_on, plant, policy, trace, forecast == "perfect"), baseline_costs(plant, trace)
    if policy.name == "optimal":
        from controller.study.optimal import run_optimal

        run, method, lower_bound = run_optimal(plant, trace, progress)
        return Result(policy, run, baseline, bound(), method, lower_bound, trace)
    prepare = None
    if policy.needs_forecast(plant):
        from controller.study.forecasts import foresight

        prepare = foresight(plant, policy, trace, forecast, price_known_hours)
    run = run_policy(plant, policy, trace, prepare, progress)
    return Result(policy, run, baseline, bound(may_stop=run.stop_loss_slots > 0), trace=trace)
