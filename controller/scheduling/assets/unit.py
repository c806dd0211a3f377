"""A CHP unit: its cost, its heat, its ramps and its timers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from controller.scheduling.assets.balances import Balances
from controller.scheduling.programme import Term, earlier
from controller.scheduling.quantities import (
    DAY_SECONDS,
    INF,
    LONG_AGO_MINUTES,
    TOLERANCE_KW,
    Carrier,
    Ints,
    Numbers,
    Real,
    at_most,
    whole_slots,
)


class UnitState(NamedTuple):
    """What a unit has been doing. The default is off, and free to start."""

    on: bool = False
    kw: float = 0.0
    minutes: float = LONG_AGO_MINUTES  # since it last started or stopped
    run_hours: float = 0.0
    starts: tuple[float, ...] = ()  # start times within the last day, where starts are limited


@dataclass(frozen=True, slots=True)
class Unit:
    """One generator. Units that compare equal are *like* units, and can stand in for each other.

    While it runs, its heat and its fuel are straight lines in its output. Fuel costs are at the reference price.
    """

    name: str = field(compare=False)
    capacity_kw: float  # L
    startup_cost: float  # β
    running_cost_per_hour: float  # c_m
    energy_cost_per_kwh: float  # c_o
    heat_ratio: float = 0.0  # η
    min_output_kw: float = 0.0
    min_on_minutes: float = 0.0
    min_off_minutes: float = 0.0
    ramp_up_kw_per_hour: float = INF
    ramp_down_kw_per_hour: float = INF
    max_starts_per_day: int | None = None
    downtime: tuple[tuple[float, float], ...] = field(default=(), compare=False)
    start_seconds: float | None = field(default=None, compare=False)  # from the command to power, if it is known
    heat_offset_kw: float = 0.0  # where the line of heat meets no load
    idle_fuel_cost_per_hour: float = 0.0  # likewise for fuel
    gas_ratio: float = 0.0  # the line of the site's own gas that it burns, which is then not in its costs
    gas_offset_kw: float = 0.0

    @property
    def makes_heat(self) -> bool:
        return self.heat_kw(self.capacity_kw) > 0

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return self.min_output_kw, self.capacity_kw

    def supplied_kw(self, kw: float) -> float:
        """The power that it feeds to the site."""
        return kw

    def heat_kw(self, kw: Real) -> Real:
        """Below its minimum, as when it takes load, the offset fades with the output, so no output is no heat."""
        if not self.heat_offset_kw:
            return self.heat_ratio * kw
        return self.heat_ratio * kw + self.heat_offset_kw * at_most(kw / (self.min_output_kw or TOLERANCE_KW), 1.0)

    def gas_kw(self, kw: float) -> float:
        """The own gas that it burns. No output is no gas."""
        return self.gas_ratio * kw + self.gas_offset_kw if kw > 0 else 0.0

    def given_kw(self, carrier: Carrier, kw: float) -> float:
        """What it adds to a carrier, which is negative for what it burns."""
        return (
            kw
            if carrier == "power"
            else self.heat_kw(kw)
            if carrier == "heat"
            else -self.gas_kw(kw) * (carrier == "gas")
        )

    def with_gas_at(self, price: float) -> Unit:
        """The same unit as if it bought its gas."""
        return replace(
            self,
            energy_cost_per_kwh=self.energy_cost_per_kwh + price * self.gas_ratio,
            idle_fuel_cost_per_hour=self.idle_fuel_cost_per_hour + price * self.gas_offset_kw,
        )

    def output_for_heat(self, heat_kw: Real) -> Real:
        """The output at which it makes so much heat, whether or not that is in its range."""
        return (heat_kw - self.heat_offset_kw) / (self.heat_ratio or 1e-9)

    def fuel_cost(self, kw: Real) -> Real:
        """For an hour of running."""
        return self.energy_cost_per_kwh * kw + self.idle_fuel_cost_per_hour

    def hourly_cost(self, kw: Real, fuel_factor: float | Real) -> Real:
        return self.fuel_cost(kw) * fuel_factor + self.running_cost_per_hour

    def break_even_price(self, kw: float, heat_price: float) -> float:
        """The grid price at which running at an output neither gains nor loses, if all of its heat is worth so much."""
        return (self.hourly_cost(kw, 1.0) - heat_price * self.heat_kw(kw)) / kw

    def least_minutes(self, on: bool) -> float:
        """Its minimum run, or its minimum rest."""
        return self.min_on_minutes if on else self.min_off_minutes

    def wait_minutes(self, on: bool, minutes: float) -> float:
        """How long its timer still holds it, when it has been on or off for some minutes."""
        left = self.least_minutes(on) - minutes
        return left if left > 1e-9 else 0.0

    def starts_left(self, starts: Sequence[float], time: float) -> float:
        """How many more starts the 24 hours up to a time allow."""
        limit = self.max_starts_per_day
        return INF if limit is None else limit - sum(start > time - DAY_SECONDS for start in starts)

    def is_down(self, begin: float, end: float) -> bool:
        """Whether planned downtime overlaps a period."""
        return any(first < end and begin < last for first, last in self.downtime)


@dataclass(frozen=True, slots=True)
class Steps:
    """A unit's limits, in terms of one slot."""

    unit: Unit
    slot_minutes: float
    up_kw: float
    down_kw: float
    start_kw: float  # the most it may give in its first slot
    stop_kw: float  # the most it may give in its last
    on_slots: int
    off_slots: int
    ramps_bind: bool

    @staticmethod
    def of(unit: Unit, slot_minutes: float) -> Steps:
        up = min(unit.capacity_kw, unit.ramp_up_kw_per_hour * slot_minutes / 60)
        down = min(unit.capacity_kw, unit.ramp_down_kw_per_hour * slot_minutes / 60)
        return Steps(
            unit=unit,
            slot_minutes=slot_minutes,
            up_kw=up,
            down_kw=down,
            start_kw=max(unit.min_output_kw, up),
            stop_kw=max(unit.min_output_kw, down),
            on_slots=max(1, whole_slots(unit.min_on_minutes, slot_minutes)),
            off_slots=max(1, whole_slots(unit.min_off_minutes, slot_minutes)),
            ramps_bind=min(up, down) < unit.capacity_kw,
        )

    def reach(self, state: UnitState) -> tuple[float, float]:
        """The lowest and highest output that the unit can give if it runs in this slot."""
        unit = self.unit
        if not state.on:
            return unit.min_output_kw, self.start_kw
        low, high = state.kw - self.down_kw, state.kw + self.up_kw
        if low < unit.min_output_kw:
            low = unit.min_output_kw
        if high > unit.capacity_kw:
            high = unit.capacity_kw
        return low, high if high > low else low

    def slots_to_unload(self, kw: float) -> int:
        """How many more slots the unit must run from this output before it may stop."""
        return 0 if kw <= self.stop_kw else max(0, math.ceil((kw - self.stop_kw - TOLERANCE_KW) / self.down_kw))

    def slots_locked(self, state: UnitState) -> int:
        """For how many slots, from this one on, the unit must stay as it is."""
        minutes = self.unit.wait_minutes(state.on, state.minutes)
        by_time = whole_slots(minutes, self.slot_minutes) if minutes else 0
        return max(by_time, self.slots_to_unload(state.kw)) if state.on else by_time

    def ramp_shares(self, rising: bool, most: int) -> list[float]:
        """The share of its capacity that it can give in each slot after a start, or else before a stop."""
        first_kw, step_kw = (self.start_kw, self.up_kw) if rising else (self.stop_kw, self.down_kw)
        capacity_kw = self.unit.capacity_kw
        slots = min(most, math.ceil((capacity_kw - first_kw) / step_kw - 1e-9))
        return [(first_kw + n * step_kw) / capacity_kw for n in range(slots)]

    def add_rows(
        self, balances: Balances, states: Sequence[UnitState], least: Numbers = 0, most: Numbers = INF
    ) -> tuple[Ints, Ints]:
        """Add a block of like units, and return the columns of its count by stage and its output by case.

        `least` and `most` bound the count in each stage, as far as the units' timers allow.
        """
        unit, programme, cases, stages = self.unit, balances.programme, balances.cases, balances.stages
        must_run, may_run = np.zeros(stages), np.full(stages, float(len(states)))
        for state in states:
            is_locked = cases.first_slots < self.slots_locked(state)
            must_run += is_locked * state.on
            may_run -= is_locked * (not state.on)
        fuel_factor = balances.trace.fuel_factor
        idle_cost = balances.hours * unit.hourly_cost(np.zeros(stages), fuel_factor[balances.firsts])
        low, high = (np.minimum(np.maximum(count, must_run), may_run) for count in (least, most))
        on = programme.variables(stages, idle_cost, low, high, whole=True)
        starts, stops = programme.variables(stages, unit.startup_cost), programme.variables(stages)
        kw, on_by_case = balances.powers(unit.energy_cost_per_kwh * fuel_factor), on[cases.stage]
        was_on = balances.in_first_stage(sum(state.on for state in states))
        programme.require([(1, on), (-1, earlier(on, 1)), (-1, starts), (1, stops)], was_on, was_on)
        if self.on_slots > 1 or self.ramps_bind:
            programme.require([(1, on), *balances.within(-1, starts, self.on_slots)], low=must_run)
        if self.off_slots > 1 or self.ramps_bind:
            programme.require([(1, on), *balances.within(1, stops, self.off_slots)], high=may_run)
        programme.require([(1, kw), (-unit.min_output_kw, on_by_case)], low=0)
        self._add_ramps(balances, sum(state.kw for state in states), on, starts, stops, kw)
        if unit.max_starts_per_day is not None:
            times = balances.trace.time[balances.firsts].tolist()
            left = [sum(max(0.0, unit.starts_left(state.starts, time)) for state in states) for time in times]
            programme.require(balances.within(1, starts, round(24 / balances.slot_hours)), high=np.array(left))
        balances.flows["power"].append((1, kw))
        balances.flows["heat"] += [(unit.heat_ratio, kw), (unit.heat_offset_kw, on_by_case)]
        if unit.gas_ratio:
            balances.flows["gas"] += [(-unit.gas_ratio, kw), (-unit.gas_offset_kw, on_by_case)]
        balances.generation.append((1, kw))
        balances.blocks.append((unit, len(states), on_by_case, kw))
        balances.most_supplied_kw += unit.capacity_kw * len(states)
        return on, kw

    def _add_ramps(self, balances: Balances, was_kw: float, on: Ints, starts: Ints, stops: Ints, kw: Ints) -> None:
        programme, (_, slots, stage, chance, _), capacity = balances.programme, balances.cases, self.unit.capacity_kw
        # Units that have just started, or are about to stop, give less. Within one minimum run they are not the same.
        # A long stage has time for the whole ramp.
        short_kw = capacity * (slots[stage] == 1)
        rising: list[Term] = [
            (short_kw * (1 - share), earlier(starts, n)[stage])
            for n, share in enumerate(self.ramp_shares(True, len(on)))
        ]
        falling: list[Term] = [
            (short_kw * (1 - share), earlier(stops, -1 - n)[stage])
            for n, share in enumerate(self.ramp_shares(False, len(on)))
        ]
        for ups in sorted({min(len(rising), self.on_slots), min(len(rising), max(0, self.on_slots - len(falling)))}):
            terms = [*rising[:ups], *falling[: self.on_slots - ups]]
            programme.require([(1, kw), (-capacity, on[stage]), *terms], high=0)
        if self.ramps_bind:
            least, before = self.unit.min_output_kw, balances.in_first_stage(was_kw)
            up, down = np.minimum(capacity, self.up_kw * slots), np.minimum(capacity, self.down_kw * slots)
            start, stop, has_next = np.maximum(least, up), np.maximum(least, down), stage < len(on) - 1

            def change(sign: int) -> list[Term]:
                return [balances.mean(sign, kw), (-sign * chance[has_next], kw[has_next], stage[has_next] + 1)]

            programme.require([(-up, on), (up - start, starts), (least, stops), *change(1)], high=before)
            programme.require([(-down, on), (down + least, starts), (-stop, stops), *change(-1)], high=-before)
