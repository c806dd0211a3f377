"""How long a site would carry a load without the grid. The method is REopt's, with several units and their limits.

In each step a surplus charges the batteries, and a deficit takes the units first and then the batteries. The outage
ends in the first step that cannot be met. Many outages are worked out side by side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controller.scheduling.model import INF, Plant, Unit
from controller.scheduling.quantities import Floats, Ints

_MET_KW = 1e-5
_LEAST_CRITICAL_SHARE = 0.25  # of the demand: the loads' sizes are ratings, so they may add up to more than there is


class Stocks(NamedTuple):
    """What there is as each outage begins."""

    battery_kwh: Floats  # in all the batteries together, with their reserves
    fuel_kwh: Floats
    gas_kwh: Floats
    tank_kwh: Floats


class Course(NamedTuple):
    """The inputs by step. An outage that reaches the end goes on from the beginning."""

    step_hours: float
    net_kw: Floats  # the load to be carried, less the renewables
    heat_kw: Floats
    own_gas_kw: Floats


def critical_kw(plant: Plant, demand_kw: Floats) -> Floats:
    """The part of a demand that is to be carried in an outage."""
    if (island := plant.island) is None:
        return demand_kw
    if island.critical_share is not None:
        return island.critical_share * demand_kw
    shed_kw = sum(load.size_kw for load in island.loads if load.priority > 1)
    return np.maximum(demand_kw - shed_kw, _LEAST_CRITICAL_SHARE * demand_kw)


def fuel_line(plant: Plant, unit: Unit) -> tuple[float, float]:
    """The kW of own gas or of stored fuel that a unit burns: for each kW of output, and at no load."""
    if unit.gas_ratio:
        return unit.gas_ratio, unit.gas_offset_kw
    price = plant.fuel_price_per_kwh or INF
    return unit.energy_cost_per_kwh / price, unit.idle_fuel_cost_per_hour / price


def hours_survived(plant: Plant, course: Course, starts: Ints, stocks: Stocks, most_hours: float) -> Floats:
    """For each outage, which begins in one of the steps. One that outlasts `most_hours` counts as so long."""
    hours, batteries = course.step_hours, plant.batteries
    size_kwh = sum(battery.capacity_kwh for battery in batteries)
    one_way = sum(battery.efficiency * battery.capacity_kwh for battery in batteries) / size_kwh if batteries else 1.0
    charge_kw, discharge_kw = (sum(abs(battery.rated_range_kw[end]) for battery in batteries) for end in (0, 1))
    survived, alive = np.full(len(starts), float(most_hours)), np.arange(len(starts))
    stocks = Stocks(*(np.array(each, dtype=float) for each in stocks))
    for step in range(round(most_hours / hours)):
        at = (starts[alive] + step) % len(course.net_kw)
        stocks.gas_kwh[:] += hours * course.own_gas_kw[at]
        stocks.tank_kwh[:] = plant.tank.kept(hours) * stocks.tank_kwh - hours * course.heat_kw[at]
        left_kw = _run_units(plant, course.net_kw[at], stocks, hours)
        taken_kwh = hours * np.clip(-left_kw, 0.0, charge_kw) * one_way
        is_met = left_kw <= np.minimum(discharge_kw, stocks.battery_kwh * one_way / hours) + _MET_KW
        level_kwh = stocks.battery_kwh + taken_kwh - hours * np.maximum(left_kw, 0.0) / one_way
        stocks.battery_kwh[:] = np.clip(level_kwh, 0.0, size_kwh)
        stocks.tank_kwh[:] = np.clip(stocks.tank_kwh, 0.0, plant.tank_kwh)
        stocks.gas_kwh[:] = np.minimum(stocks.gas_kwh, plant.own_gas.store_kwh if plant.own_gas else 0.0)
        if not is_met.all():
            survived[alive[~is_met]] = step * hours
            alive, stocks = alive[is_met], Stocks(*(each[is_met] for each in stocks))
            if not len(alive):
                break
    return survived


def _run_units(plant: Plant, left_kw: Floats, stocks: Stocks, hours: float) -> Floats:
    """Call the units, cheapest first, and draw the stocks down. What a minimum load adds comes back as a surplus."""
    for unit in (plant.units[index] for group in plant.groups for index in group):
        (per_kw, idle_kw), store_kwh = fuel_line(plant, unit), stocks.gas_kwh if unit.gas_ratio else stocks.fuel_kwh
        most_kw = np.full(len(left_kw), plant.island.rating_kw(unit) if plant.island else unit.capacity_kw)
        if per_kw and (plant.gas_can_run_out or not unit.gas_ratio):
            most_kw = np.minimum(most_kw, (store_kwh / hours - idle_kw) / per_kw)
        if unit.makes_heat and not plant.can_dump:
            most_kw = np.minimum(most_kw, unit.output_for_heat((plant.tank_kwh - stocks.tank_kwh) / hours))
        runs = (left_kw > _MET_KW) & (most_kw >= max(unit.min_output_kw, _MET_KW))
        kw = np.where(runs, np.minimum(np.maximum(left_kw, unit.min_output_kw), most_kw), 0.0)
        store_kwh[:] = np.maximum(0.0, store_kwh - hours * (per_kw * kw + idle_kw * runs))
        stocks.tank_kwh[:] += hours * unit.heat_kw(kw)
        left_kw = left_kw - kw
    return left_kw
