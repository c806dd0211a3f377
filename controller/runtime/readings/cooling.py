"""The cold store's level, and the power that the site's own cooling draws. Times here are monotonic.

A demand meter sees that power. It is taken off the demand that slots are decided on, since the model adds it again.
"""

from __future__ import annotations

from controller.scheduling.model import Cold

_EMPTY_SHARE = 0.03  # of the store: a sensor never shows exactly 0


class Cooling:
    def __init__(self, cold: Cold) -> None:
        self._cold = cold
        self.load_kw: float | None = None
        self.level_kwh = self.own_power_kw = self._last_load_kw = 0.0
        self.is_measured = False
        self.revisions = 0  # how often the load has been lost, or found again
        self._taken_at: float | None = None

    def take(self, load_kw: float | None, level_kwh: float | None, made_kw: float, now: float) -> None:
        """`made_kw` is the cold of the commanded devices. Without a sensor, the level follows from the flows."""
        cold, hours = self._cold, 0.0 if self._taken_at is None else (now - self._taken_at) / 3600
        self.revisions += self._taken_at is not None and (load_kw is None) != (self.load_kw is None)
        self.load_kw, self._taken_at = None if load_kw is None else max(0.0, load_kw), now
        self._last_load_kw = self._last_load_kw if self.load_kw is None else self.load_kw
        self.is_measured = level_kwh is not None
        if level_kwh is None:
            self.level_kwh = cold.store.step(self.level_kwh, made_kw - self._last_load_kw, hours)[0]
        else:
            self.level_kwh = min(cold.store_kwh, level_kwh) * (level_kwh > _EMPTY_SHARE * cold.store_kwh)
        lacking_kw = max(0.0, (self.load_kw or 0.0) - made_kw)
        self.own_power_kw = cold.backup_power_kw(lacking_kw) * (not self.level_kwh)

    @property
    def limit_kwh(self) -> float:
        """The level that control goes by. While the load is not known, there is no room for any cold."""
        return self._cold.store_kwh if self.load_kw is None else self.level_kwh

    @property
    def spared_kw(self) -> float:
        """What the site's own cooling would draw more with no equipment."""
        return self._cold.backup_power_kw(self.load_kw or 0.0) - self.own_power_kw
