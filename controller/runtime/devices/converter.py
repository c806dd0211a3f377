"""What a converter adds to a device that takes a setpoint: a thermostat, and a compressor's minimum run and rest."""

from __future__ import annotations

import math

from controller.runtime.checkpoint import SavedFlexible
from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import FlexibleOrder, Outcome, Snapshot
from controller.runtime.readings.failsafe import Fallback
from controller.scheduling.assets.converter import RUNNING_SHARE
from controller.scheduling.model import LONG_AGO_MINUTES, Converter, Hold
from controller.site.file import Site
from controller.site.flexible import ConverterKeys


class ConverterDevice(FlexibleDevice):
    asset: Converter
    keys: ConverterKeys

    def __init__(self, index: int, site: Site, now: float) -> None:
        super().__init__(index, site, now)
        self.is_running: bool | None = None  # None until it has been seen
        self.switched_at = -math.inf
        is_timed = self.keys.least_minutes(True) > 0 or self.keys.least_minutes(False) > 0
        self.least_kw = max(self.asset.least_kw, RUNNING_SHARE * self.rating_kw * is_timed)  # while it runs

    def wait_minutes(self, now: float) -> float:
        """How long its minimum run or rest still holds it."""
        return max(0.0, self.keys.least_minutes(bool(self.is_running)) - (now - self.switched_at) / 60)

    def run_minutes(self, now: float) -> float:
        minutes = min(LONG_AGO_MINUTES, max(1e-3, round((now - self.switched_at) / 60, 3)))
        return minutes if self.is_running else -minutes

    @property
    def verb(self) -> str:
        """What it does with its power, for people."""
        return "draw" if self.asset.drawn_per_kw == 1 else "give"

    def is_resting(self, now: float) -> bool:
        return not self.is_running and self.wait_minutes(now) > 0

    def bound_kw(self, now: float) -> float:
        """The least that its minimum run holds it to."""
        if not (self.is_running and self.wait_minutes(now)):
            return 0.0
        return min(self.least_kw, self.acknowledged_kw or self.least_kw)

    def given_kw(self, now: float) -> float:
        return self.power_kw

    @property
    def _is_unavailable(self) -> bool:
        shown_kw = self.observed.highest_kw
        return shown_kw is not None and (shown_kw <= 0 or shown_kw < self.asset.least_kw)

    def offered_kw(self, now: float) -> tuple[float, float]:
        return (0.0, 0.0) if self._is_unavailable or self.is_resting(now) else super().offered_kw(now)

    def _may_fall_short(self) -> bool:
        return True

    def mismatch(self, now: float) -> str | None:
        """A thermostat that opens for a while, or a compressor that starts late, is nothing amiss."""
        found = self.tracking.shortfall(1, now)
        if not found or found.clear_since is None or self.acknowledged_kw <= found.most_kw + self.tolerance_kw:
            return None
        if found.seen_at - found.clear_since < self.keys.follow_timeout_seconds:
            return None
        return f"{self.verb}s only {found.most_kw:,.0f} kW when it is told more; its thermostat may be open"

    def find_hold(self, override: Override | None, fallback: Fallback | None, now: float) -> Hold | None:
        hold = super().find_hold(override, fallback, now)
        return hold or (Hold(False, "off: it shows that it cannot run now", 0.0) if self._is_unavailable else None)

    def _take_report(self, snapshot: Snapshot, now: float) -> None:
        super()._take_report(snapshot, now)
        self._note_running(now)

    def sent(self, order: FlexibleOrder, outcome: Outcome, now: float) -> list[tuple[str, str]]:
        events = super().sent(order, outcome, now)
        self._note_running(now)
        return events

    def _note_running(self, now: float) -> None:
        """While it is ours, it runs if it is told to. What its own thermostat does meanwhile is its own affair."""
        if self.wanted_kw is not None and not self.failed_writes:
            is_running = self.acknowledged_kw > 0
        elif self.observation.answered:
            is_running = self.power_kw > max(self.deadband_kw, self.least_kw / 2)
        else:
            return
        if self.is_running not in (None, is_running):
            self.switched_at = now
        self.is_running = is_running

    def saved(self, now: float) -> SavedFlexible:
        age = None if self.switched_at == -math.inf else now - self.switched_at
        return super().saved(now)._replace(is_running=self.is_running, run_age=age)

    def restore(self, saved: SavedFlexible, then: float) -> None:
        super().restore(saved, then)
        self.is_running = saved.is_running
        self.switched_at = -math.inf if saved.run_age is None else then - saved.run_age
