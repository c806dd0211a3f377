"""The one cost model: where power and heat go in a period, and what it costs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from controller.scheduling.model import DAY_SECONDS, Command, Inputs, Plant, Stores, Unit, UnitState, build


class Flows(NamedTuple):
    """A period's mean flows, the tank's level at its end, and the cost of the grid's and boiler's energy."""

    generation_kw: float
    unit_heat_kw: float
    import_kw: float
    export_kw: float
    spilled_kw: float  # surplus power beyond the export limit
    boiler_kw: float
    dumped_kw: float
    tank_kwh: float
    energy_cost: float


class Bill(NamedTuple):
    """A slot's whole cost, and the stores after it."""

    cost: float
    starts: int
    flows: Flows
    stores: Stores


def tank_kept(plant: Plant, hours: float) -> float:
    """The share of the tank's heat that is still there after a time."""
    return float((1.0 - plant.tank_loss_per_hour) ** hours)


def balance(plant: Plant, inputs: Inputs, power_kw: float, heat_kw: float, tank_kwh: float, hours: float) -> Flows:
    """Balance the units' power and heat against the loads. The tank empties before the boiler fires."""
    shortfall = inputs.net_kw - power_kw
    bought, surplus = (shortfall, 0.0) if shortfall >= 0 else (0.0, -shortfall)
    sold = min(surplus, plant.export_limit_kw)
    level = (tank_kwh and tank_kwh * tank_kept(plant, hours)) + (heat_kw - inputs.heat_kw) * hours
    boiler = dumped = 0.0
    if level < 0:
        boiler, level = -level / hours, 0.0
    elif level > plant.tank_kwh:
        dumped, level = (level - plant.tank_kwh) / hours, plant.tank_kwh
    rate = (
        inputs.price_per_kwh * bought
        - inputs.export_price_per_kwh * sold
        + plant.heat_cost_per_kwh * inputs.fuel_factor * boiler
    )
    return Flows(power_kw, heat_kw, bought, sold, surplus - sold, boiler, dumped, level, rate * hours)


def unit_costs(unit: Unit, inputs: Inputs, kw: float) -> float:
    """What a running unit costs in an hour."""
    return unit.energy_cost_per_kwh * kw * inputs.fuel_factor + unit.running_cost_per_hour


def run_units(
    plant: Plant, inputs: Inputs, outputs: Sequence[float | None], tank_kwh: float, hours: float
) -> tuple[float, Flows]:
    """The cost of a period without starts and demand charge. An output of None is a stopped unit."""
    power = heat = hourly = 0.0
    for unit, kw in zip(plant.units, outputs):
        if kw is not None:
            power += kw
            heat += unit.heat_ratio * kw
            hourly += unit_costs(unit, inputs, kw)
    flows = balance(plant, inputs, power, heat, tank_kwh, hours)
    return flows.energy_cost + hourly * hours, flows


def open_month(plant: Plant, stores: Stores, time: float) -> Stores:
    """Forget the peak in another billing month."""
    month = plant.month_of(time)
    return stores if month == stores.month else Stores(stores.tank_kwh, 0.0, month)


def raise_peak(plant: Plant, stores: Stores, import_kw: float, time: float) -> tuple[float, Stores]:
    """The demand charge that a slot's mean import adds. A month's additions sum to its charge."""
    stores = open_month(plant, stores, time)
    rise = max(0.0, import_kw - stores.peak_kw)
    return plant.demand_charge_per_kw_month * rise, stores._replace(peak_kw=stores.peak_kw + rise)


def bill(plant: Plant, inputs: Inputs, units: Sequence[UnitState], stores: Stores, commands: Sequence[Command]) -> Bill:
    """The cost of carrying out a slot's commands."""
    outputs = [command.kw if command.on else None for command in commands]
    cost, flows = run_units(plant, inputs, outputs, stores.tank_kwh, plant.slot_hours)
    starts = 0
    for unit, state, command in zip(plant.units, units, commands):
        if command.on and not state.on:
            starts += 1
            cost += unit.startup_cost
    if plant.demand_charge_per_kw_month:
        charge, stores = raise_peak(plant, stores, flows.import_kw, inputs.time)
        cost += charge
    return Bill(cost, starts, flows, Stores(flows.tank_kwh, stores.peak_kw, stores.month))


def bill_without_units(plant: Plant, inputs: Inputs, stores: Stores) -> Bill:
    """The cost of a slot at the same site with no generators."""
    flows = balance(plant, inputs, 0.0, 0.0, 0.0, plant.slot_hours)
    if not plant.demand_charge_per_kw_month:
        return Bill(flows.energy_cost, 0, flows, stores)
    charge, stores = raise_peak(plant, stores, flows.import_kw, inputs.time)
    return Bill(flows.energy_cost + charge, 0, flows, stores)


def advance(plant: Plant, time: float, units: Sequence[UnitState], commands: Sequence[Command]) -> list[UnitState]:
    """The units' states after a slot in which they did exactly as told."""
    minutes, hours, longest_rest = plant.slot_minutes, plant.slot_hours, plant.longest_rest_minutes
    after = []
    for unit, state, command in zip(plant.units, units, commands):
        on, (was_on, _, held, run_hours, starts) = command.on, state
        if not (on or was_on) and held > longest_rest:
            after.append(state)  # its timer no longer matters
            continue
        if on and not was_on and unit.max_starts_per_day is not None:
            starts = (*(start for start in starts if start > time - DAY_SECONDS), time)
        held = held + minutes if on == was_on else minutes
        after.append(build(UnitState, (on, command.kw, held, run_hours + hours if on else run_hours, starts)))
    return after
