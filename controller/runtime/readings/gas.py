"""The gas store's level and the gas that arrives, from a coarse gauge and the units' use. Times here are monotonic.

A membrane's level moves with sun and wind, so no single reading is believed. The level is carried on by the flows, and
drawn slowly towards the gauge. Where production is not metered, it is whatever keeps the two together.
"""

from __future__ import annotations

import math

from controller.runtime.checkpoint import SavedGas
from controller.scheduling.model import OwnGas

_SETTLING_HOURS = 1.0
_FIRST_HOURS = 0.25  # the first readings count as if so much time had been watched
_STUCK_SHARE = 0.15  # of the store: a gauge that stands while the flows add up to so much is stuck
_END_SHARE = 0.05  # likewise: so near an end, the flare or the backup may be what holds the level
_STILL_SHARE = 0.005  # likewise: a reading that moves by less is only jitter
_FULL_USE_SHARE = 0.25  # of what the units can burn: at least so much is taken to arrive while the store stays full
_BLIND_SHARE = 0.7  # of the last production: so much is counted on without a gauge, where the store can run dry


class GasGauge:
    def __init__(self, gas: OwnGas, most_burnt_kw: float) -> None:
        self._gas, self._most_burnt_kw = gas, most_burnt_kw
        self.level_kwh = self.booked_kwh = self._production_kw = 0.0
        self.is_stuck = self.is_measured = self._is_metered = False
        self.revisions = 0  # how often the gauge has been lost, or found again
        self._watched_hours = 0.0
        self._taken_at: float | None = None
        self._shown_kwh = 0.0
        self._reading_kwh: float | None = None  # where it stands
        self._standing_kwh = self._standing_kw = 0.0  # the flows' sum since it last moved, and the production then

    @property
    def production_kw(self) -> float:
        is_blind = self._gas.can_run_dry and not self.is_measured
        return self._production_kw * (_BLIND_SHARE if is_blind else 1.0)

    @property
    def limit_kwh(self) -> float:
        """The level that control goes by. Where the store can run dry it errs low, and may be negative."""
        if not self._gas.can_run_dry:
            return self.level_kwh
        # A gauge that has not moved may be stuck, so what has been drawn down since then comes off its reading.
        shown_kwh = self._shown_kwh + min(0.0, self._standing_kwh) if self.is_measured else self.level_kwh
        return min(self.level_kwh, shown_kwh) - self._gas.margin_kwh

    @property
    def complaint(self) -> str | None:
        stuck = "the gas store's level does not move with the gas that is burnt, so it is estimated; check its gauge"
        return stuck if self.is_stuck else None

    def take(self, reading_kwh: float | None, metered_kw: float | None, burnt_kw: float, now: float) -> None:
        store, hours = self._gas.store, 0.0 if self._taken_at is None else (now - self._taken_at) / 3600
        was_measured, self._taken_at, self._is_metered = self.is_measured, now, metered_kw is not None
        if metered_kw is not None:
            self._production_kw = self._standing_kw = max(0.0, metered_kw)
        if reading_kwh is not None:
            self._shown_kwh = reading_kwh = min(store.capacity_kwh, max(0.0, reading_kwh))
            self._watch_for_standing(reading_kwh, burnt_kw, hours)
        self.is_measured = reading_kwh is not None and not self.is_stuck
        self.revisions += was_measured != self.is_measured
        surplus_kw = self.production_kw - burnt_kw
        self.level_kwh = store.step(self.level_kwh, surplus_kw, hours)[0]
        if reading_kwh is not None and self.is_measured:
            self.level_kwh = self.level_kwh if was_measured else reading_kwh
            self._correct(reading_kwh, min(hours, _FIRST_HOURS / 8))
            self._allow_for_an_end(reading_kwh, burnt_kw, hours)
        # Near an end the books go by the flows, since the gauge cannot show what is flared or bought there.
        is_clear = not self._end_at(self.level_kwh) or self._end_at(self.level_kwh) != self._end_at(self.booked_kwh)
        self.booked_kwh = self.level_kwh if is_clear else store.step(self.booked_kwh, surplus_kw, hours)[0]

    def take_for_empty(self) -> None:
        """A unit has stopped by itself, perhaps for want of gas. The gauge is believed again once it moves."""
        if self._gas.can_run_dry:
            self.is_stuck, self.level_kwh = self._reading_kwh is not None, 0.0
            self.revisions += 1

    def _allow_for_an_end(self, reading_kwh: float, burnt_kw: float, hours: float) -> None:
        """A gauge at an end shows only that more arrives than is burnt, or less. The estimate must not rest there."""
        near_kwh = _END_SHARE / 2 * self._gas.store_kwh
        if self._is_metered:
            return
        if reading_kwh >= self._gas.store_kwh - near_kwh:
            self._production_kw = max(self._production_kw, _FULL_USE_SHARE * self._most_burnt_kw)
        elif reading_kwh <= near_kwh and burnt_kw:
            self._production_kw *= math.exp(-hours / _FIRST_HOURS)

    def _end_at(self, kwh: float) -> int:
        """1 near full, -1 near empty, and otherwise 0."""
        near_kwh = max(self._gas.margin_kwh, _END_SHARE * self._gas.store_kwh)
        return 1 if kwh >= self._gas.store_kwh - near_kwh else -1 if kwh <= near_kwh else 0

    def _correct(self, reading_kwh: float, hours: float) -> None:
        """At first these gains fit a straight line to all readings. Later they settle without overshoot."""
        self._watched_hours += hours
        watched, error_kwh = _FIRST_HOURS + self._watched_hours, reading_kwh - self.level_kwh
        self.level_kwh += error_kwh * hours * max(4 / watched, 2 / _SETTLING_HOURS)
        end = self._end_at(reading_kwh)
        is_held = (
            end * error_kwh < 0 and (end > 0 or not self._gas.can_run_dry) and self._watched_hours > _SETTLING_HOURS
        )
        if not (self._is_metered or is_held):
            change_kw = error_kwh * hours * max(6 / watched**2, 1 / _SETTLING_HOURS**2)
            self._production_kw = max(0.0, self._production_kw + change_kw)

    def _watch_for_standing(self, reading_kwh: float, burnt_kw: float, hours: float) -> None:
        if self._reading_kwh is None or abs(reading_kwh - self._reading_kwh) > _STILL_SHARE * self._gas.store_kwh:
            self._reading_kwh, self.is_stuck = reading_kwh, False
            self._standing_kwh, self._standing_kw = 0.0, self._production_kw
            return
        self._standing_kwh += (self._standing_kw - burnt_kw) * hours
        if self._end_at(reading_kwh) * self._standing_kwh > 0 or (self._end_at(reading_kwh) < 0 < burnt_kw):
            self._standing_kwh, self._standing_kw = 0.0, self._production_kw
        if not self.is_stuck and abs(self._standing_kwh) > _STUCK_SHARE * self._gas.store_kwh:
            self.is_stuck, self._production_kw = True, self._standing_kw
            self.level_kwh = min(self._gas.store_kwh, max(0.0, reading_kwh + self._standing_kwh))

    def saved(self) -> SavedGas:
        return SavedGas(self.level_kwh, self._production_kw, self._watched_hours)

    def restore(self, saved: SavedGas) -> None:
        self.level_kwh = self.booked_kwh = min(saved.level_kwh, self._gas.store_kwh)
        self._production_kw, self._watched_hours = saved.production_kw, saved.watched_hours
