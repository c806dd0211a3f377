"""Tells a solar inverter that sleeps from one that has failed. Many stop answering when the sun has set."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

from controller.runtime.readings.signals import NOISE_SHARE, Signal
from controller.scheduling.model import INF
from controller.site.file import Site

_LONGEST_NIGHT_SECONDS = 20 * 3600
_EARLIEST_DUSK_HOUR = 15
_LATEST_DAWN_HOUR = 10
_EARLIEST_DAWN_HOUR = 5


class InverterAtNight:
    def __init__(self, signal: Signal, site: Site) -> None:
        self._signal, self._zone = signal, ZoneInfo(site.site.timezone)
        self._at_grid, self._noise_kw = site.meters_the_grid, NOISE_SHARE * site.plant.capacity_kw
        # Sun that is not seen costs a little money, but under an export limit it would break the limit.
        self._dawn_hour = _EARLIEST_DAWN_HOUR if site.plant.grid.floor_kw > -INF else _LATEST_DAWN_HOUR

    def was_dark(self, now: float) -> bool:
        """Whether its last reading showed no power, and is at most a night old."""
        signal = self._signal
        is_recent = signal.read_at is not None and now - signal.read_at < _LONGEST_NIGHT_SECONDS
        return is_recent and signal.last_value <= self._noise_kw

    def is_asleep(self, time: float, now: float) -> bool:
        """Whether its silence can be taken for no power. A grid meter would show the sun, so it needs no clock."""
        hour = datetime.fromtimestamp(time, self._zone).hour
        return self.was_dark(now) and (self._at_grid or not self._dawn_hour <= hour < _EARLIEST_DUSK_HOUR)
