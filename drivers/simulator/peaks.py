"""A demand charge, as the simulated utility meters and bills it."""

from __future__ import annotations

import math
from datetime import tzinfo

from drivers.simulator.local_time import billing_period, interval_start
from drivers.simulator.records import Account, DemandCharge


class PeakRegister:
    """An interval's mean is its energy over its full length, even where a period or the simulation begins inside it."""

    def __init__(self, charge: DemandCharge, zone: tzinfo) -> None:
        self._charge, self._zone, self._seconds = charge, zone, 60 * charge.interval_minutes
        self._peaks_kw = dict(charge.known_peaks)  # by billing period
        self._paid_kw = dict(charge.known_peaks)
        self._period, self._interval_end = 0, -math.inf
        self._in_window = False
        self._kw_seconds = 0.0  # in the open interval

    def take(self, time: float, seconds: float, import_kw: float) -> float:
        """Meter a span of level import, and return what the intervals that end in it add to the bill."""
        end, cost = time + seconds, 0.0
        while time < end:
            if time >= self._interval_end:
                self._open_interval(time)
            until = min(end, self._interval_end)
            self._kw_seconds += import_kw * (until - time)
            if until == self._interval_end:
                cost += self._close_interval()
            time = until
        return cost

    def _open_interval(self, time: float) -> None:
        start, window = interval_start(time, self._seconds, self._zone), self._charge.window
        self._period, period_end = billing_period(time, self._charge.months, self._zone)
        self._interval_end, self._kw_seconds = min(start + self._seconds, period_end), 0.0
        self._in_window = window is None or window.at(start) > 0

    def _close_interval(self) -> float:
        charge, period = self._charge, self._period
        mean_kw = self._kw_seconds / self._seconds if self._in_window else 0.0
        self._peaks_kw[period] = max(self._peaks_kw.get(period, 0.0), mean_kw)
        due_kw = max(self._peaks_kw[period], self._ratchet_kw())
        rise_kw, self._paid_kw[period] = due_kw - self._paid_kw.get(period, 0.0), due_kw
        return charge.rate_per_kw * rise_kw if _is_among(period, charge.billed_months) else 0.0

    def _ratchet_kw(self) -> float:
        """The least that is billed in this period for the sake of earlier ones."""
        charge = self._charge
        earlier = (self._period - back * charge.months for back in range(1, charge.ratchet_periods + 1))
        peaks_kw = [self._peaks_kw.get(period, 0.0) for period in earlier if _is_among(period, charge.ratchet_months)]
        return charge.ratchet_share * max(peaks_kw, default=0.0)

    def account(self) -> Account:
        """Its standing, in the form that reports read."""
        periods = sorted({self._period, *(period for period in self._peaks_kw if period < self._period)}, reverse=True)
        now, *earlier = [
            (period, self._peaks_kw.get(period, 0.0), self._paid_kw.get(period, 0.0)) for period in periods
        ]
        return Account(self._charge.key, *now, earlier=tuple(earlier))


def _is_among(period: int, months: tuple[int, ...]) -> bool:
    """Where no months are named, all count."""
    return not months or period % 12 + 1 in months
