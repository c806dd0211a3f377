"""A demand charge: a rate on the highest mean import of any measuring interval in a month or a year."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from controller.scheduling.assets.balances import Balances
from controller.scheduling.charges.account import Account, Hints, Usage, period_of
from controller.scheduling.quantities import Flags, Floats
from controller.scheduling.windows import Timetable, standard_offset

_WHOLE_SHARE = 0.75  # of an interval: metered for less, its energy is spread over the whole, so seconds set no peak
_KEPT_PERIODS = 3  # to come back to after a wrong date


@dataclass(frozen=True)
class DemandCharge:
    """It is billed as the peak rises, so a period's additions sum to its charge."""

    rate_per_kw: float
    interval_minutes: int
    timezone: str = "UTC"
    months: int = 1  # in a billing period
    window: Timetable | None = None  # 1 where an interval that starts then counts; None is always
    ratchet_share: float = 0.0  # at least this share of the highest peak of the last periods is billed
    ratchet_periods: int = 0
    ratchet_months: tuple[int, ...] = ()  # if any are named, from 1 to 12, only their peaks count for the ratchet
    known_peaks: tuple[tuple[int, float], ...] = ()  # by period: set before our time, and so paid for already
    twin: int = 0  # tells apart charges that would have the same key
    billed_months: tuple[int, ...] = ()  # if any are named, the other months' peaks only feed the ratchet
    name: str = field(default="month", compare=False)

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @cached_property
    def key(self) -> str:
        windows = f"/{zlib.crc32(repr(self.window.periods).encode()):08x}" if self.window else ""
        return f"peak/{self.months}{windows}" + f"#{self.twin}" * bool(self.twin)

    @property
    def interval_seconds(self) -> int:
        return 60 * self.interval_minutes

    def rate_in(self, period: int) -> float:
        return self.rate_per_kw if not self.billed_months or period % 12 + 1 in self.billed_months else 0.0

    def interval_start(self, time: float) -> float:
        shift = standard_offset(self.zone, time)
        return (time + shift) // self.interval_seconds * self.interval_seconds - shift

    def applies(self, interval_start: float) -> bool:
        return self.window is None or self.window.at(interval_start) > 0

    def applies_in(self, times: Floats, seconds: Floats | float) -> Flags:
        """Whether any interval that overlaps each span counts."""
        if self.window is None:
            return np.ones(len(times), dtype=bool)
        spans = zip(times.tolist(), (times + seconds).tolist())
        step = self.interval_seconds
        return np.array([any(map(self.applies, range(int(self.interval_start(a)), int(b), step))) for a, b in spans])

    def opened(self, account: Account, time: float) -> Account:
        period = period_of(time, self.zone, self.months)
        if period != account.period:
            account, merged = account.in_period(period, max(_KEPT_PERIODS, self.ratchet_periods))
            if merged:  # what was paid twice is given back with the next span
                account = account._replace(level=max(account.level, merged[0]), billed=account.billed + merged[1])
        if self.known_peaks and (known_kw := dict(self.known_peaks).get(period, 0.0)) > account.level:
            account = account._replace(level=known_kw, billed=max(account.billed, known_kw))
        return account

    def _feeds_ratchet(self, earlier: int, period: int) -> bool:
        named = not self.ratchet_months or earlier % 12 + 1 in self.ratchet_months
        return named and 0 < period - earlier <= self.ratchet_periods * self.months

    def free_kw(self, account: Account, period: int | None = None) -> float:
        """The import up to which the bill of the account's period, or of a later one, does not rise."""
        period = account.period if period is None else period
        level_kw = account.level if period == account.period else dict(self.known_peaks).get(period, 0.0)
        if not self.ratchet_share:
            return level_kw
        peaks = [*self.known_peaks, (account.period, account.level), *(row[:2] for row in account.earlier)]
        fed = (kw for earlier, kw in peaks if self._feeds_ratchet(earlier, period))
        return max(level_kw, self.ratchet_share * max(fed, default=0.0))

    def settle(self, account: Account, usage: Usage) -> tuple[float, Account]:
        """A span that the account has already seen in part counts only from there on."""
        time, end, cost = usage.time, usage.time + usage.seconds, 0.0
        if time < account.until <= end:
            time = account.until
        while time < end - 1e-6:
            start = self.interval_start(time)
            # Summer time can put a period's end inside a long interval, and that closes the interval too.
            in_interval = start < account.until <= start + self.interval_seconds
            if account.seconds and not (in_interval and account.period == period_of(time, self.zone, self.months)):
                charge, account = self._billed(self._closed(account))
                cost += charge
            account, until = self.opened(account, time), min(end, start + self.interval_seconds)
            kw_seconds = account.kw_seconds + usage.import_kw * (until - time)
            account = Account(*account[:4], until, kw_seconds, account.seconds + until - time, account.earlier)
            if until == start + self.interval_seconds:
                charge, account = self._billed(self._closed(account))
                cost += charge
            time = until
        return cost, account

    def _closed(self, account: Account) -> Account:
        whole = account.seconds if account.seconds >= _WHOLE_SHARE * self.interval_seconds else self.interval_seconds
        counts = self.window is None or self.applies(self.interval_start(account.until - 1e-3))
        level_kw = max(account.level, account.kw_seconds / whole * counts)
        return Account(account.key, account.period, level_kw, account.billed, account.until, 0.0, 0.0, account.earlier)

    def _billed(self, account: Account) -> tuple[float, Account]:
        due_kw = self.free_kw(account)
        if due_kw == account.billed:
            return 0.0, account
        return self.rate_in(account.period) * (due_kw - account.billed), account._replace(billed=due_kw)

    def allowance(self, account: Account, time: float, ceiling_kw: float) -> tuple[float, float]:
        """The mean import for the rest of the open interval that ends it at a ceiling, and that rest's share of it."""
        start, whole = self.interval_start(time), self.interval_seconds
        is_open = account.seconds and start < account.until <= start + whole
        left = start + whole - (max(time, account.until) if is_open else time)
        if not is_open or left < 1:
            return ceiling_kw, max(left, 1.0) / whole
        return ceiling_kw + (ceiling_kw * account.seconds - account.kw_seconds) / left, left / whole

    def add_rows(self, balances: Balances, account: Account, hints: Hints) -> None:
        """A hint is the peak that a period will have anyway."""
        if not self.rate_per_kw:
            return
        programme, times, slot_seconds = balances.programme, balances.trace.time, round(3600 * balances.slot_hours)
        account = self.opened(account, float(times[0]))
        periods, period_of_slot = np.unique([period_of(t, self.zone, self.months) for t in times], return_inverse=True)
        numbers = periods.tolist()
        free_kw = [max(self.free_kw(account, period), hints.get((self.key, period), 0.0)) for period in numbers]
        rates = np.array([self.rate_in(period) for period in numbers])
        peaks, billed = programme.variables(len(numbers)), programme.variables(len(numbers), rates, np.array(free_kw))
        paid_kw = [account.billed, *(dict(self.known_peaks).get(period, 0.0) for period in numbers[1:])]
        programme.constant -= float(rates @ paid_kw)
        programme.require([(1, billed), (-1, peaks)], low=0)
        fed = [
            (a, b)
            for a, one in enumerate(numbers)
            for b, other in enumerate(numbers)
            if self._feeds_ratchet(one, other)
        ]
        if fed and self.ratchet_share:
            source, target = np.array(fed).T
            programme.require([(1, billed[target]), (-self.ratchet_share, peaks[source])], low=0)
        # An interval is billed with its last slot, and the period may begin inside one.
        span = max(1, self.interval_seconds // slot_seconds)
        ends = [(t + slot_seconds - self.interval_start(t)) >= self.interval_seconds for t in times.tolist()]
        period_ends = np.append(np.diff(period_of_slot) != 0, False)
        last = np.flatnonzero((np.array(ends) | period_ends) & self.applies_in(times, slot_seconds))
        if len(last):
            members = last[:, None] - np.arange(span)  # by interval and slot in it
            begins = np.array([self.interval_start(time) for time in times[last].tolist()])[:, None]
            at = np.maximum(members, 0)
            members[(times[at] < begins) | (period_of_slot[at] != period_of_slot[last, None])] = -1
            metered = (members >= 0).sum(axis=1)
            weights = 1 / np.where(metered >= _WHOLE_SHARE * span, metered, span)
            columns = np.where(members >= 0, balances.bought[np.maximum(members, 0)], -1)
            programme.require([(1, peaks[period_of_slot[last]]), *((-weights, column) for column in columns.T)], low=0)
