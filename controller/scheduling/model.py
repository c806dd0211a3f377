"""The plant, a slot's inputs and a slot's decision.

Power is in kW, and positive when it is consumed by the site or made by a unit. Times are UTC seconds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import MappingProxyType
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from controller.scheduling.assets.battery import Battery as Battery
from controller.scheduling.assets.boiler import Boiler
from controller.scheduling.assets.chiller import Chiller as Chiller
from controller.scheduling.assets.cold import Cold as Cold
from controller.scheduling.assets.commanded_boiler import CommandedBoiler as CommandedBoiler
from controller.scheduling.assets.converter import Converter as Converter
from controller.scheduling.assets.flexible import Flexible as Flexible
from controller.scheduling.assets.grid import Grid
from controller.scheduling.assets.heater import Heater as Heater
from controller.scheduling.assets.inverter import Inverter as Inverter
from controller.scheduling.assets.island import Island as Island
from controller.scheduling.assets.island import Load as Load
from controller.scheduling.assets.network import Network as Network
from controller.scheduling.assets.own_gas import OwnGas as OwnGas
from controller.scheduling.assets.tank import Tank
from controller.scheduling.assets.unit import Steps as Steps
from controller.scheduling.assets.unit import Unit as Unit
from controller.scheduling.assets.unit import UnitState as UnitState
from controller.scheduling.charges.account import Account, Charge, period_of
from controller.scheduling.charges.bonus import Bonus
from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.quantities import DAY_SECONDS as DAY_SECONDS
from controller.scheduling.quantities import INF as INF
from controller.scheduling.quantities import LONG_AGO_MINUTES as LONG_AGO_MINUTES
from controller.scheduling.quantities import TOLERANCE_KW as TOLERANCE_KW
from controller.scheduling.quantities import Carrier as Carrier
from controller.scheduling.quantities import Floats, Real, at_most
from controller.scheduling.windows import Timetable, standard_offset

Asset = Unit | Flexible
FLEXIBLE_KINDS: tuple[type[Flexible], ...] = (Battery, Heater, Chiller, CommandedBoiler, Inverter)

# Makes a NamedTuple from all its fields in half the time. For loops that run once per unit and slot.
build = tuple.__new__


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
    demand_charges: tuple[DemandCharge, ...] = ()  # beside the one on each month's highest slot
    bonus: Bonus | None = None
    markup: Timetable = Timetable()  # noqa: RUF009  # what fees and tax add to the grid price at a market price of 0
    fuel_price_per_kwh: float | None = None  # the reference price, at which fuel costs are stated
    fuel_kg_per_kwh: float = 0.0  # of carbon dioxide
    grid_kg_per_kwh: float = 0.0
    batteries: tuple[Battery, ...] = ()
    heaters: tuple[Heater, ...] = ()
    min_import_kw: float = 0.0  # with one, the export limit must be 0
    can_be_capped: bool = False  # the grid operator may cap what the units and batteries give
    inverters: tuple[Inverter, ...] = ()
    chillers: tuple[Chiller, ...] = ()
    boilers: tuple[CommandedBoiler, ...] = ()
    cold: Cold | None = None
    own_gas: OwnGas | None = None
    island: Island | None = None  # how it is run without the grid
    is_off_grid: bool = False  # then it needs `island`, and an export limit of 0

    @cached_property
    def networks(self) -> tuple[Network, ...]:
        """The carriers that the site has beside power and heat."""
        return tuple(network for network in (self.cold, self.own_gas) if network)

    @property
    def needs_yardstick(self) -> bool:
        """Whether having no equipment is no fair comparison, so that savings are shown against today's rule."""
        return self.own_gas is not None or self.is_off_grid

    @cached_property
    def gas_can_run_out(self) -> bool:
        return bool(self.own_gas and self.own_gas.can_run_dry)

    @cached_property
    def _by_gas_price(self) -> dict[float, Plant]:
        return {}

    def with_gas_at(self, price: float) -> Plant:
        """The same plant as if its units bought their own gas. It is for what knows nothing of the gas store."""
        if price not in self._by_gas_price:
            units = tuple(unit.with_gas_at(price) for unit in self.units)
            self._by_gas_price[price] = replace(self, units=units, own_gas=None)
        return self._by_gas_price[price]

    @cached_property
    def on_backup(self) -> Plant:
        """The same plant with no gas of its own left."""
        return self.with_gas_at(self.own_gas.backup_price) if self.own_gas else self

    @cached_property
    def flexible(self) -> tuple[Flexible, ...]:
        """The assets that take a setpoint and have no starts or timers. Setpoints are listed in this order."""
        return tuple(asset for kind in FLEXIBLE_KINDS for asset in getattr(self, kind.plural))

    @cached_property
    def places(self) -> Mapping[str, range]:
        """By the plural of each kind: where its assets are in `flexible`."""
        counts = [len(getattr(self, kind.plural)) for kind in FLEXIBLE_KINDS]
        return {kind.plural: range(sum(counts[:n]), sum(counts[: n + 1])) for n, kind in enumerate(FLEXIBLE_KINDS)}

    @cached_property
    def kinds(self) -> tuple[type[Flexible], ...]:
        """The kinds of flexible asset that the site has."""
        return tuple(kind for kind in FLEXIBLE_KINDS if self.places[kind.plural])

    @cached_property
    def converters(self) -> Mapping[int, Converter]:
        """By their places in `flexible`."""
        return {index: asset for index, asset in enumerate(self.flexible) if isinstance(asset, Converter)}

    @cached_property
    def converters_in_turn(self) -> list[tuple[int, Converter]]:
        return sorted(self.converters.items(), key=lambda row: row[1].turn)

    @cached_property
    def has_timed_converters(self) -> bool:
        return any(converter.is_timed for converter in self.converters.values())

    def sun_share(self, renewable_kw: Real) -> Real:
        """The share of its capacity that each inverter could give. Output beyond them all cannot be limited."""
        return at_most(renewable_kw / (sum([inverter.capacity_kw for inverter in self.inverters]) or INF), 1.0)

    @cached_property
    def assets(self) -> tuple[Asset, ...]:
        """All that is commanded. A place in the plant is an index of this."""
        return (*self.units, *self.flexible)

    @cached_property
    def planned_downtime(self) -> tuple[LaterHold, ...]:
        down = Hold(False, "planned downtime", fixed=True)
        return tuple(LaterHold(place, *span, down) for place, unit in enumerate(self.units) for span in unit.downtime)

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.export_limit_kw, self.min_import_kw)

    @cached_property
    def boiler(self) -> Boiler:
        return Boiler(self.heat_cost_per_kwh)

    @cached_property
    def tank(self) -> Tank:
        return Tank(self.tank_kwh, self.tank_loss_per_hour, self.can_dump)

    @cached_property
    def charges(self) -> tuple[Charge, ...]:
        """The first is that on the month's highest slot. It is there at a rate of 0 too, to keep track of that peak."""
        return (*self._demand_charges, *([self.bonus] if self.bonus else []))

    @cached_property
    def _demand_charges(self) -> list[DemandCharge]:
        seen, charges = Counter[str](), []
        for charge in (
            DemandCharge(self.demand_charge_per_kw_month, self.slot_minutes, self.timezone),
            *self.demand_charges,
        ):
            charges.append(replace(charge, twin=seen[charge.key]))
            seen[charge.key] += 1
        return charges

    @cached_property
    def peak_charges(self) -> tuple[DemandCharge, ...]:
        """The demand charges that cost something."""
        return tuple(charge for charge in self._demand_charges if charge.rate_per_kw)

    @cached_property
    def has_charges(self) -> bool:
        return bool(self.peak_charges or self.bonus)

    def dearest_kwh(self, prices: Floats) -> float:
        """A scale for penalties that must outweigh every real cost."""
        return max(
            float(np.abs(prices).max()), self.heat_cost_per_kwh, *(u.energy_cost_per_kwh for u in self.on_backup.units)
        )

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
    def starts_cost(self) -> float:
        """Of one start of every unit."""
        return sum(unit.startup_cost for unit in self.units)

    @cached_property
    def full_load_cost(self) -> float:
        """Of an hour of every unit at its capacity, at the reference price of fuel."""
        return sum(unit.hourly_cost(unit.capacity_kw, 1.0) for unit in self.on_backup.units)

    @cached_property
    def own_kwh_cost(self) -> float:
        """Of a kWh from the units at full load. Off the grid it stands in for the price."""
        return self.full_load_cost / self.capacity_kw

    @cached_property
    def most_generation_kw(self) -> float:
        """What the units and batteries can give together."""
        return self.capacity_kw + sum(battery.max_discharge_kw for battery in self.batteries)

    @cached_property
    def store_hours(self) -> float:
        """How long the largest store takes to fill or empty, by the units or else by the rest."""

        def hours(carrier: Carrier, kwh: float) -> float:
            units_kw, others_kw = (
                sum(abs(asset.given_kw(carrier, asset.rated_range_kw[1])) for asset in assets)
                for assets in (self.units, self.flexible)
            )
            return kwh / (units_kw or others_kw or INF)

        passive = [hours("heat", self.tank_kwh), *(hours(each.carrier, each.store_kwh) for each in self.networks)]
        return max([*passive, *(battery.capacity_kwh / battery.max_charge_kw for battery in self.batteries)])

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
            return unit.break_even_price(unit.capacity_kw, self.heat_cost_per_kwh)

        return tuple(tuple(like[unit]) for unit in sorted(like, key=merit))

    @cached_property
    def has_hard_limits(self) -> bool:
        """Whether surplus heat or power is forbidden, generation may be capped, or the gas can run out."""
        return not self.can_dump or self.export_limit_kw < INF or self.can_be_capped or self.gas_can_run_out

    @cached_property
    def has_memory(self) -> bool:
        """Whether a slot's output changes later slots' costs, through a store or a charge's account."""
        return self.tank_kwh > 0 or self.has_charges or bool(self.batteries or self.networks)

    @cached_property
    def is_paper_site(self) -> bool:
        """Whether surplus is free and worthless, only energy is billed, and only units are commanded."""
        return not (self.has_hard_limits or self.has_memory or self.export_is_paid or self.flexible)

    @cached_property
    def has_layers(self) -> bool:
        """Whether the load can be sliced into like layers that do not affect each other, which is quick to plan."""
        return self.is_paper_site and len(self.groups) == 1 and not self.units[0].heat_offset_kw

    @cached_property
    def has_calendar_limits(self) -> bool:
        return any(unit.downtime or unit.max_starts_per_day is not None for unit in self.units)

    def month_of(self, time: float) -> int:
        """A number for the local billing month."""
        return period_of(time, self.zone, 1)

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
    cold_kw: float = 0.0  # the cooling load. Its electricity is not in the demand
    own_gas_kw: float = 0.0  # the fuel that arrives

    @property
    def net_kw(self) -> float:
        """Demand less renewables. The paper's a is its positive part."""
        return self.demand_kw - self.renewable_kw


Reading = Literal["net_kw", "heat_kw", "cap_kw", "cold_kw", "own_gas_kw"]


class Hold(NamedTuple):
    """Takes a unit out of the stack: an override, a fault or downtime."""

    on: bool
    reason: str
    kw: float | None = None  # None: on, at whatever output pays best
    fixed: bool = False  # a fact and not a wish, so the unit's limits do not apply


class LaterHold(NamedTuple):
    """A hold with a date: an override that has not yet begun, or planned downtime, which is fixed."""

    place: int  # in Plant.assets
    begin: float
    end: float | None
    hold: Hold

    def overlaps(self, begin: float, end: float) -> bool:
        return self.begin < end and (self.end is None or begin < self.end)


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


class Setpoint(NamedTuple):
    """What a flexible asset is to do in a slot. Its kind says what the sign means."""

    kw: float
    reason: str


class Stores(NamedTuple):
    """What the site carries from slot to slot, besides its units."""

    tank_kwh: float = 0.0
    peak_kw: float = 0.0  # the month's highest slot of import so far
    month: int = 0
    accounts: tuple[Account, ...] = ()  # of the charges
    battery_kwh: tuple[float, ...] = ()  # by battery; none means that all are empty
    cold_kwh: float = 0.0
    gas_kwh: float = 0.0
    run_minutes: tuple[float, ...] = ()  # by flexible asset, as in `Converter.wait_minutes`; none means all are free

    def minutes_run(self, index: int) -> float:
        return self.run_minutes[index] if index < len(self.run_minutes) else -LONG_AGO_MINUTES

    def levels_kwh(self, plant: Plant) -> tuple[float, ...]:
        """A level for each of a plant's batteries."""
        missing = len(plant.batteries) - len(self.battery_kwh)
        return (self.battery_kwh + (0.0,) * missing)[: len(plant.batteries)] if missing else self.battery_kwh


class Explanation(NamedTuple):
    """What a plan tells people beside its reasons. No slot's decision depends on it."""

    worth_per_kwh: Mapping[str, float]  # now on each carrier, and in the tank
    stored_worth_per_kwh: Mapping[str, float]  # in each device that has a store, by name
    next_best: str | None = None  # the units that would be on or off otherwise
    next_best_extra_cost: float | None = None


class Frame(NamedTuple):
    """All that a decision depends on, frozen. Stored with the decision, so that it can be replayed."""

    inputs: Inputs
    units: Sequence[UnitState]
    stores: Stores = Stores()
    holds: Mapping[int, Hold] = MappingProxyType({})
    ahead: Sequence[Inputs] = ()  # CHASE's look-ahead window
    lean: Sequence[tuple[float, float]] = ()  # low estimates of (net demand, heat) in the next slots
    advice: Sequence[Wish] | None = None  # the planner's first step
    blind: bool = False  # an input is missing, so every unit is held, and only the inputs in `known` mean anything
    foreseen: Mapping[int, bool] = MappingProxyType({})  # in place of `ahead`: what it showed, by layer
    risk_weighed: bool = False  # the advice has weighed the risk of an early stop, so lean loads bar none of its starts
    elapsed_seconds: float | None = None  # of the slot, in live control
    cap_kw: float = INF  # the grid operator's, on what the units and batteries give together
    flexible_holds: Mapping[int, Hold] = MappingProxyType({})  # by place in Plant.flexible
    flexible_advice: Sequence[float] = ()  # the planner's setpoints, which go with `advice`
    later_holds: Sequence[LaterHold] = ()
    known: Sequence[Reading] = ()  # what a blind frame still has of the readings that the limits need
    flexible_ranges: Mapping[int, tuple[float, float]] = MappingProxyType({})  # of those that can do less than rated
    flexible_reasons: Sequence[str] = ()  # which go with `flexible_advice`
    explanation: Explanation | None = None  # stored beside the decision, and not for a replay
    sun_is_guessed: bool = False  # the renewable output is held back, so the forecaster must not learn it
    full_during: tuple[float, float] | None = None  # an outage is feared then, so a plan has the stores full

    def level_kwh(self, index: int) -> float:
        """Of a flexible asset's store."""
        return self.stores.battery_kwh[index] if index < len(self.stores.battery_kwh) else 0.0

    def range_kw(self, plant: Plant, index: int, hours: float) -> tuple[float, float]:
        """The setpoints that a flexible asset can keep up for some hours from now."""
        sun_share = plant.sun_share(self.inputs.renewable_kw) if plant.inverters else 0.0
        low_kw, high_kw = plant.flexible[index].range_kw(self.level_kwh(index), hours, sun_share)
        if self.stores.run_minutes and (converter := plant.converters.get(index)):
            minutes = self.stores.minutes_run(index)
            high_kw *= minutes > 0 or not converter.wait_minutes(minutes)
        least_kw, most_kw = self.flexible_ranges.get(index, (low_kw, high_kw))
        return max(low_kw, least_kw), min(high_kw, most_kw)
