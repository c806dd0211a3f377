"""Sets what the books saved against the best schedule for the same slots.

Each side's saving is taken against its own baseline. The books see every tick and the optimum only the slots' means,
and that difference then mostly cancels.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from controller.scheduling.cost import bill_without_units
from controller.scheduling.model import DAY_SECONDS, Plant
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace, opening_of
from controller.store.details import details_of, equipment_mark
from controller.store.hindsight import LEAST_HOURS, TOO_LITTLE_DATA, Review
from controller.study.backtest import Run, run_policy
from controller.study.losses import Saving, causes_of, losses_by_cause
from controller.study.optimal import run_optimal
from controller.study.recorded import Recorded, Row, opening_from, overlaps, recorded

_LEAST_MEASURED_SHARE = 0.8  # of the time outside long gaps
_LEAST_POSSIBLE_SHARE = 0.001  # of the baseline's cost
_MOST_SHARE = 1.05


def review(plant: Plant, stored: Iterable[dict[str, Any]], since: float, until: float) -> Review:
    """`stored` holds the slots that begin in the period."""
    rows = _comparable(plant, stored)
    hours = sum(row["measured_seconds"] for row in rows) / 3600
    if hours < LEAST_HOURS:
        return Review(since, until, hours, why_no_share=TOO_LITTLE_DATA)
    past = recorded(plant, rows, opening_from(rows[0]["details"]["opening"]))
    best, _, lower_bound = run_optimal(plant, past.trace)
    found = Review(rows[0]["time"], until, hours, optimal_cost=best.total_cost, lower_bound=lower_bound)
    if past.measured[~past.blank].mean() < _LEAST_MEASURED_SHARE:
        return replace(found, why_no_share="too many slots were measured only in part")
    achieved, possible = _booked_saving(plant, past.trace, rows), _possible_saving(plant, past, best)
    saving = sum(row["baseline_cost"] - row["cost"] for row in rows)
    possible_saving = float(np.sum(possible)) - _worth_of_fuller_stores(plant, past.trace, rows[-1], best)
    causes = causes_of(plant, past, rows, best)
    faults, overrides = losses_by_cause(plant, past.trace, achieved, possible, causes, possible_saving - saving)
    found = replace(
        found,
        saving=saving,
        possible_saving=possible_saving,
        lost_to_faults=faults,
        lost_to_overrides=overrides,
        lost_to_decisions=possible_saving - saving - faults - overrides,
    )
    if possible_saving <= _LEAST_POSSIBLE_SHARE * sum(abs(row["baseline_cost"]) for row in rows):
        return replace(found, why_no_share="next to no saving was possible")
    if saving > _MOST_SHARE * possible_saving:
        return replace(found, why_no_share="the plant saved more than the best schedule found for the slots' means")
    least_share = None if lower_bound is None else saving / (possible_saving + max(0.0, best.total_cost - lower_bound))
    share = saving / possible_saving
    return replace(found, share=share, least_share=None if least_share is None else min(share, least_share))


def _comparable(plant: Plant, stored: Iterable[dict[str, Any]]) -> list[Row]:
    """The slots since the equipment or its costs last changed, with their details decoded."""
    rows: list[Row] = []
    mark = equipment_mark(plant)
    for row in sorted(stored, key=lambda row: row["time"]):
        details = details_of(row)
        if details and details["equipment"] == mark:
            rows.append(row | {"details": details})
        else:
            rows.clear()
    return rows


def _booked_saving(plant: Plant, trace: Trace, rows: Sequence[Row]) -> Saving:
    saving = Saving(*np.zeros((3, trace.slots)))
    for row in rows:
        own, baseline = (row["details"][side].get("demand", 0.0) for side in ("costs", "baseline_costs"))
        for number, share in overlaps(plant, float(trace.time[0]), row):
            saving.energy[number] += share * (row["baseline_cost"] - baseline - row["cost"] + own)
            saving.baseline_demand[number] += share * baseline
            saving.own_demand[number] -= share * own
    return saving


def _possible_saving(plant: Plant, past: Recorded, best: Run) -> Saving:
    """By the rule of the books: energy counts only for the time that was measured, but starts and peaks always do."""
    trace, opening = past.trace, opening_of(past.trace)
    stores, without = opening.baseline_stores, []
    for inputs in trace.rows():
        without.append(bill_without_units(plant, inputs, stores))
        stores = without[-1].stores
    if plant.is_off_grid:
        without = list(run_policy(plant, Policy("load-led"), trace).bills)
    on = np.array([[unit.on for unit in opening.units(plant)], *([c.on for c in slot] for slot in best.commands)])
    start_costs = (on[1:] & ~on[:-1]) @ np.array([unit.startup_cost for unit in plant.units])
    baseline_demand, own_demand = (np.array([slot.peak_cost for slot in bills]) for bills in (without, best.bills))
    saved = np.array([baseline.cost - own.cost for baseline, own in zip(without, best.bills)])
    running = saved - baseline_demand + own_demand + start_costs
    # Whatever the optimum spends in a long gap, it spends for the sake of the slots that follow.
    return Saving(np.where(past.blank, 1.0, past.measured) * running - start_costs, baseline_demand, -own_demand)


def _worth_of_fuller_stores(plant: Plant, trace: Trace, last: Row, best: Run) -> float:
    """The optimum may empty the stores as the period ends, while the plant must go on. That gain is not counted.

    Heat is valued at the boiler's price, and a battery's energy at the last day's lowest price. Cold and gas are
    valued as a plan values them.
    """
    end, opening = best.bills[-1].flows, opening_from(last["details"]["opening"])
    # Energy that the books have not paid for is left out, which only an opening tells. So the lower level counts.
    tank_kwh = min(last["tank_kwh"], opening.tank_kwh)
    battery_kwh = min(last["battery_kwh"] or 0.0, sum(opening.battery_kwh.values()))
    lowest_price = max(0.0, float(trace.price_per_kwh[-(DAY_SECONDS // plant.slot_seconds) :].min()))
    heat_price = plant.boiler.price(float(trace.fuel_factor[-1]))
    others = sum(
        max(0.0, getattr(opening, each.level) - getattr(end, each.level))
        * each.kept_worth(float(trace.price_per_kwh.mean()))
        for each in plant.networks
    )
    return others + float(
        max(0.0, tank_kwh - end.tank_kwh) * heat_price + max(0.0, battery_kwh - end.battery_kwh) * lowest_price
    )
