"""The books' part of the checkpoint. This is a stored format, so a new field needs a default."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.scheduling.model import Stores, UnitState
from controller.scheduling.opening import Opening


@dataclass(slots=True)
class Totals:
    cost: float = 0.0
    baseline_cost: float = 0.0
    starts: float = 0
    measured_seconds: float = 0.0
    emissions_kg: float = 0.0
    baseline_emissions_kg: float = 0.0
    estimated_heat_worth: float = 0.0  # see SLOT_ESTIMATES in controller/store/schema.py
    estimated_fuel_cost: float = 0.0
    split_seconds: float = 0.0  # the measured time that those two cover, since earlier releases did not keep them
    saving_over_rule: float = 0.0  # of the finished slots, at a site that is compared with today's rule

    def __add__(self, other: Totals) -> Totals:
        return Totals(*(getattr(self, name) + getattr(other, name) for name in self.__dataclass_fields__))


@dataclass(slots=True)
class Items:
    """What becomes an open slot's details. See controller/store/details.py."""

    opening: Opening = field(default_factory=Opening)
    costs: dict[str, float] = field(default_factory=dict)
    baseline_costs: dict[str, float] = field(default_factory=dict)
    devices: dict[str, dict[str, float]] = field(default_factory=dict)
    capped_seconds: float = 0.0


@dataclass(slots=True)
class OpenSlot:
    """The sums of a slot that is still being booked. Each flow is summed as kW times seconds."""

    totals: Totals = field(default_factory=Totals)
    flows: dict[str, float] = field(default_factory=dict)
    fuel_kw_seconds: float = 0.0
    fuel_seconds: float = 0.0  # less than was measured, if the slot was opened without a price for fuel
    minutes: float | None = None  # its length
    items: Items | None = None  # None if it was opened by a release that kept none
    guessed_sun_seconds: float = 0.0


class Tally(NamedTuple):
    """The energy by which a meter has passed a bound."""

    kwh: float = 0.0
    is_over: bool = False  # by more than a late meter could


class SavedMeter(NamedTuple):
    """A device's own heat or fuel meter."""

    too_much: Tally = Tally()
    too_little: Tally = Tally()
    beyond_fuel: Tally = Tally()  # a unit's power and heat, against its fuel
    unbooked_kwh: float = 0.0  # a counter's energy that is still being spread over the ticks


class SavedYardstick(NamedTuple):
    """The plant as today's rule would have left it."""

    units: tuple[UnitState, ...]
    stores: Stores


class SavedBooks(NamedTuple):
    slot_start: float | None
    open_slot: OpenSlot
    totals: Totals
    stores: Stores
    baseline_stores: Stores  # of the same site with no generators
    paid_tank_kwh: float = 0.0
    paid_battery_kwh: Mapping[str, float] = {}  # by name
    metered_tank_kwh: float = 0.0
    meters: Mapping[str, SavedMeter] = {}  # by input
    paid_cold_kwh: float = 0.0
    yardstick: SavedYardstick | None = None


class SavedRealPlant(NamedTuple):
    """The books of the real plant, in shadow mode."""

    books: SavedBooks
    seconds: float  # for which it has been compared with ours
    slot_seconds: float  # the part of that in the open slot
