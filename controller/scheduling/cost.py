"""The one cost model: each carrier balances over the assets, and the charges are added."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.scheduling.charges.account import Account, Charge, Usage
from controller.scheduling.flows import Flows as Flows
from controller.scheduling.model import DAY_SECONDS, Command, Inputs, Plant, Setpoint, Stores, UnitState, build


class Bill(NamedTuple):
    """A slot's whole cost, and the stores after it."""

    cost: float
    starts: int
    flows: Flows
    stores: Stores
    peak_cost: float = 0.0  # the part of the cost that is demand charges


_PLACES = {name: place for place, name in enumerate(Flows._fields)}


class Supply(NamedTuple):
    """What some flexible assets add to each carrier. It is negative where they draw."""

    power_kw: float
    heat_kw: float


def supply_of(plant: Plant, flexible_kw: Iterable[float]) -> Supply:
    power_kw = heat_kw = 0.0
    for asset, kw in zip(plant.flexible, flexible_kw):
        if kw:
            power_kw, heat_kw = power_kw + asset.supplied_kw(kw), heat_kw + asset.heat_kw(kw)
    return Supply(power_kw, heat_kw)


def levels_after(
    plant: Plant, levels_kwh: Sequence[float], flexible_kw: Sequence[float], hours: float
) -> tuple[float, ...]:
    """The batteries' levels after a period."""
    return tuple(
        [kwh + hours * battery.stored_kw(kw) for battery, kwh, kw in zip(plant.batteries, levels_kwh, flexible_kw)]
    )


class Covered(NamedTuple):
    """What the stores and backups of the carriers beside power and heat do in a period."""

    power_kw: float  # that the backups draw
    cost: float
    totals: Mapping[str, float]  # by field of the flows


_NOTHING, _EMPTY = Covered(0.0, 0.0, {}), Stores()


def cover(
    plant: Plant, inputs: Inputs, stores: Stores, flexible_kw: Sequence[float], gas_kw: float, hours: float
) -> Covered:
    """`gas_kw` is the own gas that the units burn."""
    power_kw, cost, totals = 0.0, 0.0, {}
    for network in plant.networks:
        carrier = network.carrier
        given_kw = sum([asset.given_kw(carrier, kw) for asset, kw in zip(plant.flexible, flexible_kw) if kw])
        given_kw -= gas_kw * (carrier == "gas")
        surplus_kw = given_kw - network.sign * getattr(inputs, network.input)
        level_kwh, backup_kwh, lost_kwh = network.store.step(getattr(stores, network.level), surplus_kw, hours)
        power_kw, cost = (
            power_kw + network.backup_power_kw(backup_kwh / hours),
            cost + network.backup_price * backup_kwh,
        )
        totals.update({network.level: level_kwh, **network.totals(given_kw, backup_kwh / hours, lost_kwh / hours)})
    return Covered(power_kw, cost, totals)


def balance(
    plant: Plant,
    inputs: Inputs,
    power_kw: float,
    heat_kw: float,
    stores: Stores,
    hours: float,
    fuel_kw: float = 0.0,
    flexible_kw: Sequence[float] = (),
    gas_kw: float = 0.0,
) -> Flows:
    """Balance the units' power, heat and gas, and the flexible assets' setpoints if any, against the loads."""
    more_kw, more_heat_kw = supply_of(plant, flexible_kw) if flexible_kw else (0.0, 0.0)
    drawn_kw, cost, totals = cover(plant, inputs, stores, flexible_kw, gas_kw, hours) if plant.networks else _NOTHING
    bought, sold, spilled = plant.grid.step(inputs.net_kw + drawn_kw - power_kw - more_kw)
    level, lacking_kwh, dumped_kwh = plant.tank.step(stores.tank_kwh, heat_kw + more_heat_kw - inputs.heat_kw, hours)
    if plant.is_off_grid and plant.island:
        cost, totals, bought = (
            cost + hours * bought * plant.island.lost_load_per_kwh,
            {**totals, "unserved_kw": bought},
            0.0,
        )
    cost += hours * plant.grid.hourly_cost(bought, sold, inputs.price_per_kwh, inputs.export_price_per_kwh)
    cost += lacking_kwh * plant.boiler.price(inputs.fuel_factor)
    flows = [power_kw, heat_kw, bought, sold, spilled, lacking_kwh / hours, dumped_kwh / hours, level, cost, fuel_kw]
    flows += [0.0] * (len(_PLACES) - len(flows))
    for name, value in totals.items():
        flows[_PLACES[name]] = value
    for asset, kw in zip(plant.flexible, flexible_kw):
        if kw:
            flows[_PLACES["energy_cost"]] += hours * asset.hourly_cost(kw)
            for name, factor in asset.totals.items():
                flows[_PLACES[name]] += factor * kw
    return build(Flows, flows)


def unequipped(plant: Plant, inputs: Inputs, hours: float) -> Flows:
    """The flows of the same site with no equipment."""
    return balance(plant, inputs, 0.0, 0.0, _EMPTY, hours)


def with_levels(stores: Stores, flows: Flows) -> Stores:
    """The stores with the passive ones' levels after a period."""
    if (stores.tank_kwh, stores.cold_kwh, stores.gas_kwh) == (flows.tank_kwh, flows.cold_kwh, flows.gas_kwh):
        return stores
    return stores._replace(tank_kwh=flows.tank_kwh, cold_kwh=flows.cold_kwh, gas_kwh=flows.gas_kwh)


def run_units(
    plant: Plant,
    inputs: Inputs,
    outputs: Sequence[float | None],
    stores: Stores,
    hours: float,
    flexible_kw: Sequence[float] = (),
) -> tuple[float, Flows]:
    """The cost of a period without starts and charges. An output of None is a stopped unit."""
    power = heat = hourly = fuel_kw = gas_kw = 0.0
    for unit, kw in zip(plant.units, outputs):
        if kw is not None:
            power += kw
            heat += unit.heat_kw(kw)
            hourly += unit.hourly_cost(kw, inputs.fuel_factor)
            if unit.gas_ratio:
                gas_kw += unit.gas_kw(kw)
            if plant.fuel_price_per_kwh:
                fuel_kw += unit.fuel_cost(kw) / plant.fuel_price_per_kwh
    flows = balance(plant, inputs, power, heat, stores, hours, fuel_kw, flexible_kw, gas_kw)
    return flows.energy_cost + hourly * hours, flows


def emissions_kg_per_hour(plant: Plant, flows: Flows) -> float:
    """From the fuel of the units and the boiler, and from import. Export earns no credit, and own gas counts none."""
    boiler_fuel_kw = flows.boiler_kw * plant.heat_cost_per_kwh / (plant.fuel_price_per_kwh or 1.0)
    return (
        plant.fuel_kg_per_kwh * (flows.fuel_kw + flows.backup_gas_kw + boiler_fuel_kw)
        + plant.grid_kg_per_kwh * flows.import_kw
    )


def account_of(stores: Stores, charge: Charge) -> Account:
    """A charge on the month's peak that has no account yet begins from the peak that the stores show."""
    for account in stores.accounts:
        if account.key == charge.key:
            return account
    if charge.key.partition("#")[0] == "peak/1":
        return Account(charge.key, stores.month, stores.peak_kw, stores.peak_kw)
    return Account(charge.key)


def settle(charges: Sequence[Charge], stores: Stores, usage: Usage) -> tuple[float, Stores]:
    """What the charges add for a span of time, and the stores after it. The first is that on the month's peak."""
    costs, stores = settle_each(charges, stores, usage)
    return sum(costs), stores


def settle_each(charges: Sequence[Charge], stores: Stores, usage: Usage) -> tuple[Sequence[float], Stores]:
    costs, accounts = zip(*[charge.settle(account_of(stores, charge), usage) for charge in charges])
    return costs, Stores(stores.tank_kwh, accounts[0].level, accounts[0].period, accounts, *stores[4:])


def usage_of(inputs: Inputs, flows: Flows, time: float, seconds: float) -> Usage:
    """To a charge, the flexible assets are a part of the load that the units serve."""
    net_kw = flows.generation_kw + flows.import_kw - flows.export_kw - flows.spilled_kw
    return Usage(time, seconds, net_kw, flows.import_kw, flows.export_kw, flows.generation_kw, inputs.price_per_kwh)


def _with_charges(plant: Plant, inputs: Inputs, stores: Stores, cost: float, starts: int, flows: Flows) -> Bill:
    peak_cost = 0.0
    if plant.has_charges:
        costs, stores = settle_each(plant.charges, stores, usage_of(inputs, flows, inputs.time, plant.slot_seconds))
        cost, peak_cost = cost + sum(costs), sum(costs[: -1 if plant.bonus else None])
    return Bill(cost, starts, flows, stores, peak_cost)


def _run_minutes_after(plant: Plant, stores: Stores, flexible_kw: Sequence[float]) -> tuple[float, ...]:
    after = []
    for index, kw in enumerate(flexible_kw):
        before, step = stores.minutes_run(index), plant.slot_minutes if kw > 0 else -plant.slot_minutes
        after.append(step + before * (before * step > 0))
    return tuple(after)


def bill(
    plant: Plant,
    inputs: Inputs,
    units: Sequence[UnitState],
    stores: Stores,
    commands: Sequence[Command],
    setpoints: Sequence[Setpoint] = (),
) -> Bill:
    """The cost of carrying out a slot's commands. Without setpoints, the flexible assets are idle."""
    outputs = [command.kw if command.on else None for command in commands]
    flexible_kw = [setpoint.kw for setpoint in setpoints] or [0.0] * len(plant.flexible)
    cost, flows = run_units(plant, inputs, outputs, stores, plant.slot_hours, flexible_kw)
    stores = with_levels(stores, flows)
    if plant.has_timed_converters:
        stores = stores._replace(run_minutes=_run_minutes_after(plant, stores, flexible_kw))
    if plant.batteries:
        levels_kwh = levels_after(plant, stores.levels_kwh(plant), flexible_kw, plant.slot_hours)
        stores, flows = stores._replace(battery_kwh=levels_kwh), flows._replace(battery_kwh=sum(levels_kwh))
    starts = 0
    for unit, state, command in zip(plant.units, units, commands):
        if command.on and not state.on:
            starts += 1
            cost += unit.startup_cost
    return _with_charges(plant, inputs, stores, cost, starts, flows)


def bill_without_units(plant: Plant, inputs: Inputs, stores: Stores) -> Bill:
    """The cost of a slot at the same site with no equipment."""
    flows = unequipped(plant, inputs, plant.slot_hours)
    return _with_charges(plant, inputs, stores, flows.energy_cost, 0, flows)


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
