"""The plant, a slot's inputs and a slot's decision.

Power is in kW, and positive when it is consumed by the site or made by a unit. Times are UTC seconds.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple
from zoneinfo import ZoneInfo

INF = math.inf
TOLERANCE_KW = 1e-6
LONG_AGO_MINUTES = 1e9
DAY_SECONDS = 86400

# Makes a NamedTuple from all its fields in half the time. For loops that run once per unit and slot.
build = tuple.__new__


@dataclass(frozen=True, slots=True)
class Unit:
    """One generator. Units that compare equal are *like* units, and can stand in for each other."""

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


@dataclass(frozen=True, slots=True)
class Steps:
    """A unit's limits, in terms of one slot."""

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
            up_kw=up,
            down_kw=down,
            start_kw=max(unit.min_output_kw, up),
            stop_kw=max(unit.min_output_kw, down),
            on_slots=max(1, whole_slots(unit.min_on_minutes, slot_minutes)),
            off_slots=max(1, whole_slots(unit.min_off_minutes, slot_minutes)),
            ramps_bind=min(up, down) < unit.capacity_kw,
        )


def whole_slots(minutes: float, slot_minutes: float) -> int:
    """The number of slots that cover a duration."""
    return max(0, math.ceil(minutes / slot_minutes - 1e-9))


def standard_offset(zone: tzinfo, time: float) -> float:
    """The zone's offset from UTC in seconds, without summer time."""
    local = datetime.fromtimestamp(time, zone)
    offset, summer = local.utcoffset(), local.dst()
    return (offset.total_seconds() if offset else 0) - (summer.total_seconds() if summer else 0)


@dataclass(frozen=True)
class Plant:
    """Everything about a site that a decision depends on."""

    units: tuple[Unit, ...]
    slot_minutes: int = 60
    heat_cost_per_kwh: float = 0.0  # c_g
    price_cap_per_kwh: float | None = None  # P_max
    timezone: str = "UTC"
    tank_kwh: float = 0.0
    tank_loss_per_hour: float = 0.0
    can_dump: bool = True
    export_is_paid: bool = False
    export_price_slope: float = 0.0  # how far the export price moves with the grid price
    export_limit_kw: float = INF
    demand_charge_per_kw_month: float = 0.0
    fuel_price_varies: bool = False

    @cached_property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    @cached_property
    def slot_seconds(self) -> int:
        return self.slot_minutes * 60

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def capacity_kw(self) -> float:
        return sum(unit.capacity_kw for unit in self.units)

    @cached_property
    def longest_rest_minutes(self) -> float:
        return max(unit.min_off_minutes for unit in self.units)

    @cached_property
    def steps(self) -> tuple[Steps, ...]:
        return tuple(Steps.of(unit, self.slot_minutes) for unit in self.units)

    @cached_property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """Indices of like units, cheapest group first: by full-load cost per kWh, net of heat."""
        like: dict[Unit, list[int]] = {}
        for index, unit in enumerate(self.units):
            like.setdefault(unit, []).append(index)

        def merit(unit: Unit) -> float:
            gross = unit.energy_cost_per_kwh + unit.running_cost_per_hour / unit.capacity_kw
            return gross - unit.heat_ratio * self.heat_cost_per_kwh

        return tuple(tuple(like[unit]) for unit in sorted(like, key=merit))

    @cached_property
    def has_hard_limits(self) -> bool:
        """Whether surplus heat or power is forbidden."""
        return not self.can_dump or self.export_limit_kw < INF

    @cached_property
    def has_memory(self) -> bool:
        """Whether a slot's output changes later slots' costs, through the tank or the month's peak."""
        return self.tank_kwh > 0 or self.demand_charge_per_kw_month > 0

    @cached_property
    def is_paper_site(self) -> bool:
        """Whether surplus is free and worthless, and only energy is billed."""
        return not (self.has_hard_limits or self.has_memory or self.export_is_paid)

    @cached_property
    def has_calendar_limits(self) -> bool:
        return any(unit.downtime or unit.max_starts_per_day is not None for unit in self.units)

    def month_of(self, time: float) -> int:
        """A number for the local billing month."""
        local = datetime.fromtimestamp(time, self.zone)
        return local.year * 12 + local.month - 1

    def slot_start(self, time: float) -> float:
        """The start of the slot that holds a time. Slots are aligned to local standard time."""
        shift = standard_offset(self.zone, time)
        return (time + shift) // self.slot_seconds * self.slot_seconds - shift

    def with_units(self, **changes: float) -> Plant:
        """The same plant with every unit changed alike."""
        return replace(self, units=tuple(replace(unit, **changes) for unit in self.units))  # type: ignore[arg-type]


class Inputs(NamedTuple):
    """What a slot is decided on."""

    time: float
    demand_kw: float
    renewable_kw: float
    heat_kw: float  # h
    price_per_kwh: float  # p
    export_price_per_kwh: float = 0.0
    fuel_factor: float = 1.0  # multiplies c_o and c_g

    @property
    def net_kw(self) -> float:
        """Demand less renewables. The paper's a is its positive part."""
        return self.demand_kw - self.renewable_kw


class UnitState(NamedTuple):
    """What a unit has been doing. The default is off, and free to start."""

    on: bool = False
    kw: float = 0.0
    minutes: float = LONG_AGO_MINUTES  # since it last started or stopped
    run_hours: float = 0.0
    starts: tuple[float, ...] = ()  # start times within the last day, where starts are limited


class Hold(NamedTuple):
    """Takes a unit out of the stack: an override, a fault or downtime."""

    on: bool
    reason: str
    kw: float | None = None  # None: on, at whatever output pays best
    fixed: bool = False  # a fact and not a wish, so the unit's limits do not apply


class Wish(NamedTuple):
    """What a policy wants of a unit, before limits."""

    on: bool
    kw: float
    reason: str
    ceiling_kw: float = INF  # load following inside the slot stays below this


class Command(NamedTuple):
    """What a unit is to do in a slot. Ticks may move the setpoint between low_kw and high_kw."""

    on: bool
    kw: float
    reason: str
    low_kw: float = 0.0
    high_kw: float = 0.0
    gave_way: bool = False  # stopped early for a heat or export limit


class Stores(NamedTuple):
    """What the site carries from slot to slot, besides its units. A battery's charge would go here."""

    tank_kwh: float = 0.0
    peak_kw: float = 0.0  # the month's highest slot of import so far
    month: int = 0


class Frame(NamedTuple):
    """All that a decision depends on, frozen. Stored with the decision, so that it can be replayed."""

    inputs: Inputs
    units: Sequence[UnitState]
    stores: Stores = Stores()
    holds: Mapping[int, Hold] = MappingProxyType({})
    ahead: Sequence[Inputs] = ()  # CHASE's look-ahead window
    lean: Sequence[tuple[float, float]] = ()  # low estimates of (net demand, heat) in the next slots
    advice: Sequence[Wish] | None = None  # the planner's first step
    blind: bool = False  # an input is missing, so every unit is held and the inputs mean nothing
    foreseen: Mapping[int, bool] = MappingProxyType({})  # in place of `ahead`: what it showed, by layer
