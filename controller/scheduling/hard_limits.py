"""The site's hard limits, each stated once for slots and ticks alike.

A limit bounds a sum over all equipment, and names the reading that its bound needs. It holds whenever that reading is
there, whatever else is missing. check.py and the interlock state the same limits in their own words, on purpose.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from controller.scheduling.model import INF, Asset, Frame, Inputs, Inverter, Plant, Reading, Stores

Powers = Iterable[tuple[Asset, float]]  # some assets, each at a power


class Readings(NamedTuple):
    """What the limits go by. None is a reading that is missing."""

    net_kw: float | None
    heat_kw: float | None
    cap_kw: float | None
    tank_kwh: float = 0.0
    # Where the meters of these are lost, a cautious estimate stands in.
    cold_kw: float = 0.0
    cold_kwh: float = 0.0
    own_gas_kw: float = 0.0
    gas_kwh: float = 0.0

    @staticmethod
    def of(inputs: Inputs, cap_kw: float, stores: Stores) -> Readings:
        others = inputs.cold_kw, stores.cold_kwh, inputs.own_gas_kw, stores.gas_kwh
        return Readings(inputs.net_kw, inputs.heat_kw, cap_kw, stores.tank_kwh, *others)

    def only(self, known: Collection[Reading]) -> Readings:
        """The same, with every other reading missing."""
        return Readings(
            self.net_kw if "net_kw" in known else None,
            self.heat_kw if "heat_kw" in known else None,
            self.cap_kw if "cap_kw" in known else None,
            *self[3:],
        )


def supplied_kw(asset: Asset, kw: float) -> float:
    return asset.supplied_kw(kw)


def generated_kw(asset: Asset, kw: float) -> float:
    """A battery's discharge counts as generation, and what anything draws does not make up for it."""
    return max(0.0, asset.supplied_kw(kw))


def heat_kw(asset: Asset, kw: float) -> float:
    return asset.heat_kw(kw)


def cold_kw(asset: Asset, kw: float) -> float:
    return asset.given_kw("cold", kw)


def gas_kw(asset: Asset, kw: float) -> float:
    return -asset.given_kw("gas", kw)


class Limit(NamedTuple):
    name: str
    breach: str  # what would happen without it, for a reason
    needs: Reading
    used_kw: Callable[[Asset, float], float]  # how much of it an asset takes at a power
    applies: bool  # the site has this limit now, whether or not its reading is there
    bound_kw: float  # infinite unless it applies and its reading is there

    def room_kw(self, others: Powers = ()) -> float:
        """What some equipment leaves of it. That is negative where the limit is passed."""
        return self.bound_kw - sum([self.used_kw(asset, kw) for asset, kw in others])

    def bears_on(self, asset: Asset) -> bool:
        """Whether the asset could pass it."""
        is_lifted = isinstance(asset, Inverter) and self.needs == "net_kw"  # left alone, it gives all that it can
        return self.applies and (is_lifted or self.used_kw(asset, asset.rated_range_kw[1]) > 0)


_COLD = Limit("the cold limit", "its cold would have nowhere to go", "cold_kw", cold_kw, False, INF)
_GAS = Limit("the gas that is left", "the gas store would run dry", "own_gas_kw", gas_kw, False, INF)


class Limits(NamedTuple):
    heat: Limit
    export: Limit
    cap: Limit
    cold: Limit
    gas: Limit

    def power_room_kw(self, others: Powers = ()) -> float:
        """The most power that the units may give beside some other equipment."""
        others = list(others)
        return max(0.0, min(self.export.room_kw(others), self.cap.room_kw(others)))

    @property
    def names(self) -> str:
        """The limits on the units that are in force, for a reason that cannot tell which of them acts."""
        return (
            " or ".join(limit.name for limit in self if limit.bound_kw < INF and limit is not self.cold)
            or "a limit of the site"
        )


def limits_at(plant: Plant, readings: Readings, hours: float) -> Limits:
    """The limits for a period, over which each store's room or content is spread."""
    net, heat, cap, tank_kwh = readings[:4]
    cold, gas = _COLD, _GAS
    if plant.cold:
        cold = cold._replace(
            applies=True, bound_kw=plant.cold.store.room_kw(readings.cold_kw, readings.cold_kwh, hours)
        )
    if plant.gas_can_run_out:
        gas = gas._replace(applies=True, bound_kw=max(0.0, readings.own_gas_kw + readings.gas_kwh / hours))
    export = "the export limit", "export would pass its limit"
    if plant.min_import_kw:
        export = "the minimum import", "import would fall below its minimum"
    floor_kw, is_capped = plant.grid.floor_kw, plant.can_be_capped if cap is None else cap < INF
    heat_bound_kw = INF if heat is None else plant.tank.room_kw(heat, tank_kwh, hours)
    return Limits(
        Limit(
            "the heat limit", "its heat would have nowhere to go", "heat_kw", heat_kw, not plant.can_dump, heat_bound_kw
        ),
        Limit(*export, "net_kw", supplied_kw, floor_kw > -INF, INF if net is None else net - floor_kw),
        Limit(
            "the grid operator's cap",
            "the grid operator caps generation",
            "cap_kw",
            generated_kw,
            is_capped,
            INF if cap is None else cap,
        ),
        cold,
        gas,
    )


def readings_of(frame: Frame) -> Readings:
    readings = Readings.of(frame.inputs, frame.cap_kw, frame.stores)
    return readings.only(frame.known) if frame.blind else readings


def limits_of(plant: Plant, frame: Frame) -> Limits:
    """The limits for a frame's slot."""
    return limits_at(plant, readings_of(frame), plant.slot_hours)
