"""Loads and prices for the simulated plant: from a trace, or generated to suit the plant's size."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import datetime

from controller.scheduling.model import DAY_SECONDS, Inputs, Plant
from controller.scheduling.trace import Trace
from drivers.simulator.data_sheet import rated_fuel_cost_per_hour, rated_heat_kw
from drivers.simulator.local_time import interval_start

Loads = Callable[[float], Inputs]


def from_trace(trace: Trace, slot_seconds: float) -> Loads:
    """The trace's rows, over and over. A single row lasts for a slot."""
    rows = trace.rows()
    first, step = rows[0].time, rows[1].time - rows[0].time if len(rows) > 1 else slot_seconds
    return lambda time: rows[int((time - first) // step) % len(rows)]


def generated(plant: Plant) -> Loads:
    """Made-up days with solar power, dear mornings and evenings, and cheap middays and nights."""
    size = plant.capacity_kw
    heat_size = sum(rated_heat_kw(unit, unit.capacity_kw) for unit in plant.units)
    unit_cost = sum(rated_fuel_cost_per_hour(u, u.capacity_kw) + u.running_cost_per_hour for u in plant.units) / size
    cold_size = (
        0.0 if plant.cold is None else sum(c.capacity_kw for c in plant.converters.values() if c.makes == "cold")
    )
    cold_size = cold_size or size * bool(plant.cold)
    gas_size = sum(unit.gas_ratio * unit.capacity_kw + unit.gas_offset_kw for unit in plant.units)
    if gas := plant.own_gas:  # prices are scaled to what a kWh costs from bought fuel
        unit_cost += gas_size * (gas.backup_price_per_kwh or plant.heat_cost_per_kwh) / size
    heat_size *= 0.5 if plant.cold else 1.0  # it is summer

    def hour_of(time: float) -> float:
        local = datetime.fromtimestamp(time, plant.zone)
        return local.hour + local.minute / 60 + local.second / 3600

    def at(time: float) -> Inputs:
        hour, days = hour_of(time), time / DAY_SECONDS
        weather = math.sin(days * 1.3) + 0.5 * math.sin(days * 7.9)
        demand = 0.55 + 0.45 * _bump(hour, 8.5, 2.5) + 0.3 * _bump(hour, 13, 3) + 0.55 * _bump(hour, 18.5, 2.5)
        solar = max(0.0, math.cos((hour - 12.5) * math.pi / 12) - 0.35) * (0.6 + 0.15 * weather)
        heat = (0.35 + 0.45 * _bump(hour, 7, 2.5) + 0.35 * _bump(hour, 19, 3)) * (1 - 0.1 * weather)
        cold = (0.2 + 0.5 * _bump(hour, 15, 4.5)) * (1 + 0.1 * weather)
        hour = hour_of(interval_start(time, plant.slot_seconds, plant.zone))
        price = 0.62 + 1.0 * _bump(hour, 7.5, 1.4) + 1.3 * _bump(hour, 18.5, 2.4) - 0.4 * _bump(hour, 12, 2.2)
        ripple = 1 + 0.03 * math.sin(days * 61) + 0.02 * math.sin(days * 173)
        inputs = Inputs(time, size * demand * ripple, size * solar, heat_size * heat, round(unit_cost * price, 4))
        return inputs._replace(cold_kw=cold_size * cold * ripple, own_gas_kw=gas_size * (0.5 + 0.04 * weather))

    return at


def _bump(hour: float, centre: float, width: float) -> float:
    return math.exp(-(((hour - centre) / width) ** 2))
