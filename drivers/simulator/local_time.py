"""Where the simulated utility's measuring intervals and billing periods begin and end."""

from __future__ import annotations

from datetime import datetime, timedelta, tzinfo


def interval_start(time: float, seconds: int, zone: tzinfo) -> float:
    """The start of the interval that holds a time. Intervals count from local midnight, and ignore summer time."""
    local = datetime.fromtimestamp(time // 1, zone)
    offset = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
    return time // 1 - (time // 1 + offset.total_seconds()) % seconds


def billing_period(time: float, months: int, zone: tzinfo) -> tuple[int, float]:
    """The local month or year that holds a time, and its end. Its number is that of the months before it began."""
    local = datetime.fromtimestamp(time // 1, zone)
    number = 12 * local.year + (local.month - 1) // months * months
    next_year, next_month = divmod(number + months, 12)
    return number, datetime(next_year, next_month + 1, 1, tzinfo=zone).timestamp()
