"""The cost model as a mixed-integer programme.

Units come in blocks, with a count of running units for each block. With one unit in every block the model is
exact. With like units counted together it is far quicker, but under binding ramps it is only a relaxation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.scheduling.calendar import is_down
from controller.scheduling.cost import tank_kept
from controller.scheduling.limits import slots_locked
from controller.scheduling.model import DAY_SECONDS, Plant, Stores, UnitState
from controller.scheduling.optimum.programme import Programme, Term, earlier
from controller.scheduling.planner.problem import ramp_shares
from controller.scheduling.trace import Flags, Floats, Ints, Trace

Blocks = Sequence[Sequence[int]]
_BREACH_FACTOR = 1000  # times the dearest price: heat and export limits bend only when nothing else can


class Start(NamedTuple):
    """Where a period begins, and the peak that each month is allowed without further charge."""

    units: Sequence[UnitState]
    stores: Stores
    free_peaks_kw: dict[int, float]


class Model(NamedTuple):
    programme: Programme
    counts: Ints  # columns, by slot and block
    outputs: Ints


def formulate(plant: Plant, trace: Trace, start: Start, blocks: Blocks, fixed: Flags | None = None) -> Model:
    """`fixed` gives each block's count by slot, and leaves only the outputs to find."""
    programme = Programme()
    columns = [
        _add_block(programme, plant, trace, start, block, None if fixed is None else fixed[:, number])
        for number, block in enumerate(blocks)
    ]
    counts, outputs = (np.column_stack(part) for part in zip(*columns))
    dearest = max(
        np.abs(trace.price_per_kwh).max(),
        plant.heat_cost_per_kwh,
        *(u.energy_cost_per_kwh for u in plant.units),
    )
    breach = _BREACH_FACTOR * dearest * plant.slot_hours
    bought = _add_grid(programme, plant, trace, [(1, column) for column in outputs.T], breach)
    heat: list[Term] = [(plant.units[block[0]].heat_ratio, column) for block, column in zip(blocks, outputs.T)]
    boiler = _add_heat(programme, plant, trace, start, heat, breach)
    if len(blocks) == 1:
        unit = plant.units[0]
        _round_up(programme, counts[:, 0], bought, trace.net_kw, unit.capacity_kw)
        if unit.heat_ratio and not plant.tank_kwh:
            _round_up(programme, counts[:, 0], boiler, trace.heat_kw, unit.capacity_kw * unit.heat_ratio)
    if plant.demand_charge_per_kw_month:
        _add_peaks(programme, plant, trace, start, bought)
    return Model(programme, counts, outputs)


def _round_up(programme: Programme, count: Ints, bought: Ints, load_kw: Floats, size_kw: float) -> None:
    """The last part of a load takes a whole unit, or is bought. Saying so tightens the relaxation."""
    whole, part = np.divmod(np.maximum(load_kw, 0), size_kw)
    programme.require([(1, bought), (part, count)], low=part * (whole + 1))


def _first(slots: int, value: float) -> Floats:
    return np.append(value, np.zeros(slots - 1))


def _add_block(
    programme: Programme, plant: Plant, trace: Trace, start: Start, block: Sequence[int], fixed: Flags | None
) -> tuple[Ints, Ints]:
    unit, steps, slots, hours = plant.units[block[0]], plant.steps[block[0]], trace.slots, plant.slot_hours
    must_run, may_run = np.zeros(slots), np.full(slots, float(len(block)))
    for index in block:
        locked = slots_locked(plant, index, start.units[index])
        must_run[:locked] += start.units[index].on
        may_run[:locked] -= not start.units[index].on
    available = may_run
    if unit.downtime:
        available = np.maximum(must_run, may_run * [not is_down(unit, t, t + plant.slot_seconds) for t in trace.time])
    low, high = (must_run, available) if fixed is None else (fixed, fixed)
    on = programme.variables(slots, unit.running_cost_per_hour * hours, low, high, whole=True)
    starts, stops = programme.variables(slots, unit.startup_cost), programme.variables(slots)
    kw = programme.variables(slots, unit.energy_cost_per_kwh * hours * trace.fuel_factor)
    was_on = _first(slots, sum(start.units[index].on for index in block))
    was_kw = _first(slots, sum(start.units[index].kw for index in block))
    programme.require([(1, on), (-1, earlier(on, 1)), (-1, starts), (1, stops)], was_on, was_on)
    programme.require([(1, on), *((-1, earlier(starts, n)) for n in range(min(slots, steps.on_slots)))], low=must_run)
    programme.require([(1, on), *((1, earlier(stops, n)) for n in range(min(slots, steps.off_slots)))], high=may_run)
    programme.require([(1, kw), (-unit.min_output_kw, on)], low=0)

    # Units that have just started, or are about to stop, give less. Within one minimum run they are not the same units.
    capacity = unit.capacity_kw
    rising = [
        (capacity * (1 - s), earlier(starts, n))
        for n, s in enumerate(ramp_shares(steps.start_kw, steps.up_kw, capacity, slots))
    ]
    falling = [
        (capacity * (1 - s), earlier(stops, -1 - n))
        for n, s in enumerate(ramp_shares(steps.stop_kw, steps.down_kw, capacity, slots))
    ]
    for ups in {min(len(rising), steps.on_slots), min(len(rising), max(0, steps.on_slots - len(falling)))}:
        programme.require([(1, kw), (-capacity, on), *rising[:ups], *falling[: steps.on_slots - ups]], high=0)
    if steps.ramps_bind:
        least, up, down = unit.min_output_kw, steps.up_kw, steps.down_kw
        programme.require(
            [(1, kw), (-1, earlier(kw, 1)), (-up, on), (up - steps.start_kw, starts), (least, stops)],
            high=was_kw,
        )
        programme.require(
            [(-1, kw), (1, earlier(kw, 1)), (-down, on), (down + least, starts), (-steps.stop_kw, stops)],
            high=-was_kw,
        )
    if unit.max_starts_per_day is not None:
        made = [sum(s > t - DAY_SECONDS for s in start.units[block[0]].starts) for t in trace.time]
        day = min(slots, DAY_SECONDS // plant.slot_seconds)
        programme.require([(1, earlier(starts, n)) for n in range(day)], high=unit.max_starts_per_day - np.array(made))
    return on, kw


def _add_grid(programme: Programme, plant: Plant, trace: Trace, power: list[Term], breach: float) -> Ints:
    net, slots, hours = trace.net_kw, trace.slots, plant.slot_hours
    most_sold = np.clip(plant.capacity_kw - net, 0, plant.export_limit_kw)
    curtailed = np.maximum(-net - plant.export_limit_kw, 0)  # renewables beyond the limit
    bought = programme.variables(slots, trace.price_per_kwh * hours, high=np.maximum(net, 0))
    sold = programme.variables(slots, -trace.export_price_per_kwh * hours, np.clip(-net, 0, most_sold), most_sold)
    excess = programme.variables(slots, breach)
    programme.require([*power, (1, bought), (-1, sold), (-1, excess)], net + curtailed, net + curtailed)
    # Where selling pays better than buying costs, the two must be kept from happening at once.
    odd = np.flatnonzero((trace.price_per_kwh < trace.export_price_per_kwh) & (net > 0) & (most_sold > 0))
    if len(odd):
        selling = programme.variables(len(odd), high=1, whole=True)
        programme.require([(1, bought[odd]), (net[odd], selling)], high=net[odd])
        programme.require([(1, sold[odd]), (-most_sold[odd], selling)], high=0)
    return bought


def _add_peaks(programme: Programme, plant: Plant, trace: Trace, start: Start, bought: Ints) -> None:
    months, of_slot = np.unique([plant.month_of(time) for time in trace.time], return_inverse=True)
    free = [
        max(start.free_peaks_kw.get(m, 0.0), start.stores.peak_kw * (m == start.stores.month)) for m in months.tolist()
    ]
    peaks = programme.variables(len(months), plant.demand_charge_per_kw_month, low=free)
    programme.require([(1, peaks[of_slot]), (-1, bought)], low=0)


def _add_heat(programme: Programme, plant: Plant, trace: Trace, start: Start, heat: list[Term], breach: float) -> Ints:
    slots, hours, kept = trace.slots, plant.slot_hours, tank_kept(plant, plant.slot_hours)
    boiler = programme.variables(slots, plant.heat_cost_per_kwh * hours * trace.fuel_factor, high=trace.heat_kw)
    dumped = programme.variables(slots, 0.0 if plant.can_dump else breach)
    terms: list[Term] = [*heat, (1, boiler), (-1, dumped)]
    if plant.tank_kwh:
        level = programme.variables(slots, high=plant.tank_kwh)
        terms += [(-1 / hours, level), (kept / hours, earlier(level, 1))]
    needed = trace.heat_kw - _first(slots, start.stores.tank_kwh * kept / hours)
    programme.require(terms, needed, needed)
    return boiler
