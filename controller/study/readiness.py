"""How long the critical load would last, if an outage began in each hour of a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.scheduling.model import INF, Plant
from controller.scheduling.survival import Course, Stocks, critical_kw, hours_survived
from controller.scheduling.trace import Trace
from controller.study.backtest import Run

MOST_HOURS = 14 * 24
SHOWN_HOURS = (1, 4, 12, 24, 48, 96, 168, MOST_HOURS)


def outages_by_hours(plant: Plant, trace: Trace, run: Run) -> list[int]:
    """How many outages are survived for each whole number of hours. Each begins with the stores as the run had them."""
    starts = np.arange(0, trace.slots, max(1, round(1 / plant.slot_hours)))
    before = [run.bills[slot - 1].flows for slot in starts.tolist()]
    battery_kwh, gas_kwh, tank_kwh = np.array([(each.battery_kwh, each.gas_kwh, each.tank_kwh) for each in before]).T
    fuel_kwh = np.full(len(starts), (plant.island and plant.island.fuel_kwh) or INF)
    net_kw = critical_kw(plant, trace.demand_kw) - trace.renewable_kw
    course = Course(plant.slot_hours, net_kw, trace.heat_kw, trace.own_gas_kw)
    hours = hours_survived(plant, course, starts, Stocks(battery_kwh, fuel_kwh, gas_kwh, tank_kwh), MOST_HOURS)
    return [int(count) for count in np.bincount((hours + 1e-9).astype(np.intp), minlength=MOST_HOURS + 1)]


def readiness(counts: Sequence[int]) -> dict[str, Any]:
    hours = np.repeat(np.arange(len(counts)), counts)
    return {
        "least_hours": int(hours.min()),
        "mean_hours": round(float(hours.mean()), 2),
        "most_hours": int(hours.max()),
        "share_lasting": {str(span): round(float((hours >= span).mean()), 4) for span in SHOWN_HOURS},
    }
