"""What every kind of charge has in common."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple, Protocol

from controller.scheduling.assets.balances import Balances
from controller.scheduling.windows import QUARTER_HOUR

_EARLIEST_MONTH = 2002 * 12  # an earlier one comes from a clock that was not set


class Usage(NamedTuple):
    """A span of time, and the mean flows in it that charges are levied on."""

    time: float
    seconds: float
    net_kw: float
    import_kw: float
    export_kw: float = 0.0
    generation_kw: float = 0.0
    price_per_kwh: float | None = None  # None while the span is only metered, and not booked


class Account(NamedTuple):
    """A charge's standing in its billing period. This is a stored format: add fields only at the end."""

    key: str
    period: int = 0  # the number of its first month
    level: float = 0.0  # the peak in kW, or the kWh that have counted towards a cap
    billed: float = 0.0  # the kW that have been paid for
    until: float = 0.0  # the end of what has been metered
    kw_seconds: float = 0.0  # in the measuring interval that is open
    seconds: float = 0.0
    earlier: tuple[tuple[int, float, float], ...] = ()  # the period, level and kW billed, latest first

    def in_period(self, period: int, kept: int) -> tuple[Account, tuple[float, float] | None]:
        """The account in another period, and the level and kW billed that must be merged into it, if any.

        A return to an earlier period shows that the clock was wrong in between, and so does leaving an impossible one.
        """
        resumed = next((row for row in self.earlier if row[0] == period), None)
        if resumed is None and self.period >= _EARLIEST_MONTH:
            return Account(
                self.key, period, earlier=((self.period, self.level, self.billed), *self.earlier)[:kept]
            ), None
        _, level, billed = resumed or (period, 0.0, 0.0)
        earlier = tuple(row for row in self.earlier if row is not resumed)
        return Account(self.key, period, level, billed, earlier=earlier), (self.level, self.billed)


# What a part of a long period cannot know by itself, by a charge's key and billing period.
Hints = Mapping[tuple[str, int], float]


class Charge(Protocol):
    @property
    def key(self) -> str:
        """Names its account. It stays the same when a rate is edited."""

    def opened(self, account: Account, time: float) -> Account:
        """The account in the billing period of a time."""

    def settle(self, account: Account, usage: Usage) -> tuple[float, Account]:
        """What a span adds to the bill, and the account after it."""

    def add_rows(self, balances: Balances, account: Account, hints: Hints) -> None: ...


def period_of(time: float, zone: tzinfo, months: int) -> int:
    """The number of the first month of the local calendar month, or year, that holds a time."""
    return _period_of(time - time % QUARTER_HOUR, zone, months)


@lru_cache(maxsize=16)
def _period_of(time: float, zone: tzinfo, months: int) -> int:
    local = datetime.fromtimestamp(time, zone)
    return (local.year * 12 + local.month - 1) // months * months


def period_start(period: int, zone: tzinfo) -> float:
    return datetime(period // 12, period % 12 + 1, 1, tzinfo=zone).timestamp()
