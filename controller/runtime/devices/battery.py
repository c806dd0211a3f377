"""What a battery adds to a device that takes a setpoint: its level, and the range that its level leaves it."""

from __future__ import annotations

from typing import Any

from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.tick import DeviceState
from controller.scheduling.model import Battery, Hold
from controller.site.file import Site

_TAPER_SHARE = 0.1  # of its capacity: this near to full or to its reserve, it may do less than it is told
_LAST_ENERGY_SECONDS = 60  # its last room or energy is spread over at least this time
_LAST_ENERGY_TICKS = 4


class BatteryDevice(FlexibleDevice):
    asset: Battery

    def __init__(self, index: int, site: Site, now: float) -> None:
        super().__init__(index, site, now)
        self._tick_hours = max(_LAST_ENERGY_SECONDS, _LAST_ENERGY_TICKS * site.control.tick_seconds) / 3600

    @property
    def level_kwh(self) -> float:
        return self.observation.level_kwh

    def given_kw(self, now: float) -> float:
        """It takes room from the units, and makes none."""
        unseen = self.observation.silent and not self._site.meters_the_grid  # a grid meter shows the load net of it
        return max(0.0, self.may_be_doing_kw(now) if unseen else self.power_kw)

    def range_kw(self, now: float) -> tuple[float, float]:
        (low_kw, high_kw), offered = self.asset.range_kw(self.level_kwh, self._tick_hours), self.offered_kw(now)
        return max(low_kw, offered[0]), min(high_kw, offered[1])

    def tried_kw(self, now: float) -> tuple[float, float]:
        """Its range, as far as a little beyond what it has lately managed."""
        (low_kw, high_kw), (least_kw, most_kw) = self.range_kw(now), self.dependable_kw(now)
        return max(low_kw, least_kw - self.tracking.probe_kw), min(high_kw, most_kw + self.tracking.probe_kw)

    def slot_range_kw(self, is_pressing: bool, now: float) -> tuple[float, float]:
        """A slot that plans less of it would never try it again, so a shortfall counts only once it is confirmed."""
        tracking, (low_kw, high_kw) = self.tracking, self.offered_kw(now)
        if is_pressing or tracking.shortfall(-1, now):
            low_kw = max(low_kw, -tracking.most_kw(-1, now))
        if tracking.shortfall(1, now):
            high_kw = min(high_kw, tracking.most_kw(1, now))
        return low_kw, high_kw

    def planning_level_kwh(self, now: float) -> float:
        """The level to plan from. A battery that has begun to taper off is as good as full, or empty."""
        battery, kwh, hours = self.asset, self.level_kwh, self._site.plant.slot_hours
        if self._tapers(-1):
            kwh = max(kwh, battery.capacity_kwh - self.tracking.most_kw(-1, now) * battery.efficiency * hours)
        if self._tapers(1):
            kwh = min(kwh, battery.reserve_kwh + self.tracking.most_kw(1, now) / battery.efficiency * hours)
        return round(kwh, 3)

    def _tapers(self, sign: float) -> bool:
        """Whether it is near the end of its way in a direction."""
        left_kwh = self.level_kwh - self.asset.reserve_kwh if sign > 0 else self.asset.capacity_kwh - self.level_kwh
        return left_kwh <= _TAPER_SHARE * self.asset.capacity_kwh

    def _may_fall_short(self) -> bool:
        """Its management system may hold it back, but one that does nothing at all is not listening."""
        is_trying = self.power_kw * self.acknowledged_kw > 0 and abs(self.power_kw) > self.tolerance_kw / 2
        return is_trying or self._tapers(self.acknowledged_kw)

    def mismatch(self, now: float) -> str | None:
        for sign, does in ((1, "gives"), (-1, "takes")):
            if (found := self.tracking.shortfall(sign, now)) and not self._tapers(sign):
                return f"{does} only {found.most_kw:,.0f} kW when it is told more; its management system may limit it"
        return None

    def _watch(self, now: float) -> None:
        super()._watch(now)
        if self.observation.level_is_stuck:
            self.fail("level_stuck", now)

    def _forgive(self) -> None:
        super()._forgive()
        self.observation.trust_level_again()

    def _falling_back(self, fallback: Fallback, now: float) -> Hold | None:
        return None if fallback.spares_batteries else super()._falling_back(fallback, now)

    def state(self, now: float, **own: Any) -> DeviceState:
        return super().state(now, level_kwh=self.level_kwh)
