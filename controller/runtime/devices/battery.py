"""What a battery adds to a device that takes a setpoint: its level, and the range that its level leaves it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.ports import Snapshot
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.readings.level_check import Inflow, LevelCheck
from controller.runtime.tick import DeviceState
from controller.scheduling.model import Battery, Hold
from controller.site.file import Site

_TAPER_SHARE = 0.1  # of its capacity: this near to full or to its reserve, it may do less than it is told
_LAST_ENERGY_SECONDS = 60  # its last room or energy is spread over at least this time
_LAST_ENERGY_TICKS = 4
_LEVEL_SLACK_SHARE = 0.05  # of its capacity
_FLOW_SHARES = (0.6, 1.5)  # its level may move by so little or so much of what the site file's figures give
_IDLE_FLOW_SHARE = 0.05  # of its rating: standby, self-discharge and a bias in its power
_WAKING_SECONDS = 60  # the levels that it shows first may be a placeholder


class BatteryDevice(FlexibleDevice):
    asset: Battery

    def __init__(self, index: int, site: Site, now: float) -> None:
        super().__init__(index, site, now)
        self._rated = self.asset
        self._tick_hours = max(_LAST_ENERGY_SECONDS, _LAST_ENERGY_TICKS * site.control.tick_seconds) / 3600
        self._level = LevelCheck(self.asset.capacity_kwh, _LEVEL_SLACK_SHARE)
        self._level_read_at = self._awake_at = now
        self.revisions = 0  # how often its level has turned out to be other than it was taken for

    @property
    def level_kwh(self) -> float:
        return self._level.level_kwh

    @property
    def forms_island(self) -> bool:
        return self.is_islanded and self.asset.forms_grid

    def _take_report(self, snapshot: Snapshot, now: float) -> None:
        if (is_outage := self.is_islanded and not self._site.plant.is_off_grid) or self.asset is not self._rated:
            self.asset = replace(self._rated, reserve_kwh=0.0) if is_outage else self._rated  # it is kept for this
        was_silent, before_kw = self.observation.silent, self.power_kw
        super()._take_report(snapshot, now)
        if self.observation.answered:
            is_unseen = was_silent or self.claim.looks_false or self.reports_falsely
            self._level.flow(self._inflow(before_kw, is_unseen), (now - self._level_read_at) / 3600)
            self._level_read_at = now
            self._take_level(self.asset.capacity_kwh * (self.observed.charge_percent or 0.0) / 100, now)

    def _inflow(self, before_kw: float, is_unseen: bool) -> Inflow:
        powers_kw = self.asset.rated_range_kw if is_unseen else (before_kw, *self.seen_range_kw)
        flows_kw = [self.asset.stored_kw(kw) * share for kw in powers_kw for share in _FLOW_SHARES]
        idle_kw = _IDLE_FLOW_SHARE * self.rating_kw
        return Inflow(min(flows_kw) - idle_kw, self.asset.stored_kw(self.power_kw), max(flows_kw) + idle_kw)

    def _take_level(self, kwh: float, now: float) -> None:
        level = self._level
        before_kwh, old_doubt = level.reading_kwh, level.doubt
        if before_kwh is None:
            self._awake_at = now + _WAKING_SECONDS
        level.take(kwh, now)
        self.revisions += bool(level.doubt) != bool(old_doubt)
        if level.doubt == "stuck":
            self.fail("level_stuck", now)
        elif level.doubt and not old_doubt and (before_kwh == 0 or (now < self._awake_at and kwh > 0)):
            level.believe()
        elif level.doubt and now - level.doubted_at >= self._site.control.retry_minutes * 60:
            level.believe()  # its management system may have corrected it
            self.revisions += 1

    def given_kw(self, now: float) -> float:
        """It takes room from the units, and makes none."""
        unseen = self.observation.silent and not self._site.meters_the_grid  # a grid meter shows the load net of it
        return max(0.0, self.may_be_doing_kw(now) if unseen else self.power_kw)

    def range_kw(self, now: float) -> tuple[float, float]:
        return self._lasting_kw(self._tick_hours, now)

    def _lasting_kw(self, hours: float, now: float) -> tuple[float, float]:
        """What it offers and can keep up for some hours, even by the worse of a doubted level and its estimate."""
        (least_kwh, most_kwh), (low_kw, high_kw) = self._level.span_kwh, self.offered_kw(now)
        range_kw = self.asset.range_kw
        return max(low_kw, range_kw(most_kwh, hours)[0]), min(high_kw, range_kw(least_kwh, hours)[1])

    def tried_kw(self, now: float) -> tuple[float, float]:
        """Its range, as far as a little beyond what it has lately managed."""
        (low_kw, high_kw), (least_kw, most_kw) = self.range_kw(now), self.dependable_kw(now)
        return max(low_kw, least_kw - self.tracking.probe_kw), min(high_kw, most_kw + self.tracking.probe_kw)

    def slot_range_kw(self, is_pressing: bool, now: float) -> tuple[float, float]:
        """A slot that plans less of it would never try it again, so a shortfall counts only once it is confirmed."""
        tracking, hours = self.tracking, self._site.plant.slot_hours
        low_kw, high_kw = self._lasting_kw(hours, now) if self._level.doubt else self.offered_kw(now)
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
        if doubt := self._level.doubt:
            what = "has jumped" if doubt == "jumped" else "strays from what its power explains"
            return f"shows a level that {what}, so an estimate stands in; check its management system and capacity"
        for sign, does in ((1, "gives"), (-1, "takes")):
            if (found := self.tracking.shortfall(sign, now)) and not self._tapers(sign):
                return f"{does} only {found.most_kw:,.0f} kW when it is told more; its management system may limit it"
        return None

    def _forgive(self) -> None:
        super()._forgive()
        self._level.believe()

    def _falling_back(self, fallback: Fallback, now: float) -> Hold | None:
        return None if fallback.knows_net_load else super()._falling_back(fallback, now)

    def state(self, now: float, **own: Any) -> DeviceState:
        return super().state(now, level_kwh=self.level_kwh)
