"""The tank's level, from its sensors, for as long as the heat that goes in and out bears them out.

Only a level that is too low is doubted. A boiler or the sun may fill the tank unseen, and a level that is too high
dumps no heat.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

from controller.runtime.readings.feedback import Span
from controller.runtime.readings.level_check import Inflow, LevelCheck
from controller.site.file import Site

_SLACK_SHARE = 0.075  # of the tank, beside half of the slice that a thermometer stands for
_LEAST_HEAT_SHARE = 0.6  # of the site file's figures: what the devices surely give
_MOST_LOAD_SHARE = 1.1  # of the heat meter's reading
_UNSEEN_LOSS = 0.03  # of the tank in an hour, beside twice the loss that is declared
_UNKNOWN_LOAD_TIMES = 2  # a load that is not metered may be so many times the highest that is known


class TankGauge:
    def __init__(self, site: Site, signals: Collection[str]) -> None:
        plant = site.plant
        self._keys, self._tank = site.heat, plant.tank
        self.sensors = [name for name in signals if name.startswith("tank")]
        slices = math.inf if "tank" in signals else max(1, len(self.sensors))
        self._check = LevelCheck(plant.tank_kwh, _SLACK_SHARE + 0.5 / slices)
        self._highest_load_kw = sum(unit.heat_kw(unit.capacity_kw) for unit in plant.units)
        self._highest_load_kw += sum(asset.heat_kw(asset.rated_range_kw[1]) for asset in plant.flexible)
        self._flowed_at: float | None = None
        self.measured_kwh: float | None = None  # None unless it is measured and believed
        self.revisions = 0  # how often it has come to be doubted, or believed again

    def level_of(self, values: Mapping[str, float]) -> float:
        """What the sensors show together. Each thermometer stands for an equal slice of the tank."""
        empty, full, tank_kwh = self._keys.tank_empty_celsius, self._keys.tank_full_celsius, self._keys.tank_kwh
        if "tank" in values or empty is None or full is None:
            return min(tank_kwh, max(0.0, values["tank"]))
        shares = [min(1.0, max(0.0, (values[name] - empty) / (full - empty))) for name in self.sensors]
        return tank_kwh * sum(shares) / len(shares)

    def take(self, kwh: float | None, heat_kw: Span | None, load_kw: float | None, now: float) -> None:
        """`heat_kw` is what the devices give. With None the level goes unchecked."""
        check, was_doubted = self._check, self._check.doubt is not None
        if heat_kw and self._flowed_at is not None and now > self._flowed_at:
            check.flow(self._inflow(heat_kw, load_kw), (now - self._flowed_at) / 3600)
        self._flowed_at = now
        if kwh is not None and (heat_kw is None or (was_doubted and kwh > check.level_kwh)):
            check.believe(kwh)
        elif kwh is not None:
            check.take(kwh, now)
        self.revisions += was_doubted != (check.doubt is not None)
        self.measured_kwh = None if check.doubt else kwh

    def _inflow(self, heat_kw: Span, load_kw: float | None) -> Inflow:
        self._highest_load_kw = max(self._highest_load_kw, load_kw or 0.0)
        most_load_kw = _UNKNOWN_LOAD_TIMES * self._highest_load_kw if load_kw is None else _MOST_LOAD_SHARE * load_kw
        loss_kw = self._tank.loss_per_hour * self._check.level_kwh
        # The heat is negative if more is drawn than made.
        made_kw = min(_LEAST_HEAT_SHARE * heat_kw.low, heat_kw.low / _LEAST_HEAT_SHARE)
        least_kw = made_kw - most_load_kw - 2 * loss_kw - _UNSEEN_LOSS * self._tank.capacity_kwh
        return Inflow(least_kw, heat_kw.high - (load_kw or 0.0) - loss_kw, math.inf)

    @property
    def estimate_kwh(self) -> float | None:
        """What stands in for a reading that is doubted."""
        return self._check.level_kwh if self._check.doubt else None

    @property
    def complaint(self) -> str | None:
        check = self._check
        if check.doubt is None:
            return None
        what = "does not rise with the heat that goes in" if check.doubt == "stuck" else "has fallen faster than it can"
        return f"the tank's level {what}, so it is estimated; check its sensors"

    def saved(self) -> float | None:
        return None if self._check.reading_kwh is None else self._check.level_kwh

    def restore(self, kwh: float | None, then: float, now: float) -> None:
        if kwh is not None and self.sensors:
            self._check.believe(min(kwh, self._tank.capacity_kwh))
            self._check.flow(self._inflow(Span(0.0, 0.0), None), max(now - then, 1.0) / 3600)
