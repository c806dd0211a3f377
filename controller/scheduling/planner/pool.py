"""The batteries and heaters that are free to be planned, as one battery and one heater."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.scheduling.model import Battery, Frame, Plant
from controller.scheduling.trace import Floats

BATTERY_STEPS = 4  # between the levels at which the planner knows the worth of stored energy
_LEAST_WORTH_KW = 1e-3  # a smaller power is rounding


@dataclass(frozen=True, eq=False)
class Pool:
    batteries: tuple[int, ...]  # places in Plant.flexible
    heaters: tuple[int, ...]  # likewise, the highest COP first
    battery: Battery | None  # its capacity is what the batteries hold above their reserves
    heater_kw: Floats  # the power and the heat of none of the heaters, of the first, of the first two, and so on
    heat_kw: Floats

    @property
    def levels(self) -> int:
        return BATTERY_STEPS + 1 if self.battery else 1

    @property
    def step_kwh(self) -> float:
        return self.battery.capacity_kwh / BATTERY_STEPS if self.battery else 1.0

    @property
    def heater_steps_kw(self) -> list[float]:
        """The powers worth weighing: none, the best heater alone, and all."""
        return sorted({*self.heater_kw[:2].tolist(), self.heater_kw.item(-1)})

    def heat_of(self, heater_kw: Floats) -> Floats:
        if len(self.heaters) == 1:
            return heater_kw * (self.heat_kw[1] / self.heater_kw[1])  # type: ignore[no-any-return]
        return np.interp(heater_kw, self.heater_kw, self.heat_kw)

    def power_for_heat(self, heat_kw: Floats) -> Floats:
        return np.interp(heat_kw, self.heat_kw, self.heater_kw)

    def level_kwh(self, plant: Plant, frame: Frame) -> float:
        """Above the reserves. It may be negative, or more than the capacity."""
        levels_kwh = frame.stores.levels_kwh(plant)
        return sum(levels_kwh[index] - plant.batteries[index].reserve_kwh for index in self.batteries)

    def ranges_kw(self, plant: Plant, frame: Frame, hours: float) -> list[tuple[float, float]]:
        return [frame.range_kw(plant, index, hours) for index in self.batteries]

    def split(self, plant: Plant, frame: Frame, battery_kw: float, heater_kw: float) -> list[float]:
        """A setpoint for each flexible asset. The batteries go the same way, and keep level with each other."""
        setpoints_kw, levels_kwh = [0.0] * len(plant.flexible), frame.stores.levels_kwh(plant)
        if abs(battery_kw) > _LEAST_WORTH_KW:
            batteries = [(plant.batteries[index], levels_kwh[index]) for index in self.batteries]
            ranges_kw = self.ranges_kw(plant, frame, plant.slot_hours)
            for index, kw in zip(self.batteries, share_out(batteries, ranges_kw, battery_kw)):
                setpoints_kw[index] = kw
        for index in self.heaters:
            if heater_kw > _LEAST_WORTH_KW:
                setpoints_kw[index] = min(heater_kw, frame.range_kw(plant, index, plant.slot_hours)[1])
                heater_kw -= setpoints_kw[index]
        return setpoints_kw


def share_out(
    batteries: Sequence[tuple[Battery, float]], ranges_kw: Sequence[tuple[float, float]], total_kw: float
) -> list[float]:
    """Split a power over batteries at some levels by their energy, or their room, as far as each one's range allows."""
    gives, sign = total_kw > 0, 1.0 if total_kw > 0 else -1.0
    most_kw = [abs(range_kw[gives]) for range_kw in ranges_kw]
    weights = [max(0.0, kwh - b.reserve_kwh if gives else b.capacity_kwh - kwh) for b, kwh in batteries]
    shares_kw, left_kw, left_weight = [0.0] * len(batteries), abs(total_kw), sum(weights)
    for n in sorted((n for n, weight in enumerate(weights) if weight), key=lambda n: most_kw[n] / weights[n]):
        kw = min(most_kw[n], left_kw * weights[n] / max(left_weight, weights[n]))
        shares_kw[n], left_kw, left_weight = sign * kw, left_kw - kw, left_weight - weights[n]
    return shares_kw


def pool_of(plant: Plant, frame: Frame) -> Pool | None:
    """None where there is nothing to plan but units."""
    if len(frame.flexible_holds) == len(plant.flexible):
        return None
    return _pool(plant.batteries, tuple((h.capacity_kw, h.cop) for h in plant.heaters), frozenset(frame.flexible_holds))


@lru_cache(maxsize=32)
def _pool(batteries: tuple[Battery, ...], heaters: tuple[tuple[float, float], ...], held: frozenset[int]) -> Pool:
    free = {index: battery for index, battery in enumerate(batteries) if index not in held}
    ranked = sorted((row for row in enumerate(heaters, len(batteries)) if row[0] not in held), key=lambda r: -r[1][1])
    return Pool(
        batteries=tuple(free),
        heaters=tuple(index for index, _ in ranked),
        battery=as_one(list(free.values())) if free else None,
        heater_kw=np.cumsum([0.0, *(kw for _, (kw, _) in ranked)]),
        heat_kw=np.cumsum([0.0, *(kw * cop for _, (kw, cop) in ranked)]),
    )


def as_one(batteries: list[Battery]) -> Battery:
    sizes_kwh = [battery.capacity_kwh - battery.reserve_kwh for battery in batteries]
    return Battery(
        name="",
        capacity_kwh=sum(sizes_kwh),
        max_charge_kw=sum(battery.max_charge_kw for battery in batteries),
        max_discharge_kw=sum(battery.max_discharge_kw for battery in batteries),
        round_trip_efficiency=float(np.average([b.round_trip_efficiency for b in batteries], weights=sizes_kwh)),
        wear_cost_per_kwh=float(np.average([b.wear_cost_per_kwh for b in batteries], weights=sizes_kwh)),
    )
