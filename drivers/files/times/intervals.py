"""How long the interval is that each stamp stands for."""

from __future__ import annotations

from collections import Counter

import numpy as np

from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Flags, Floats
from drivers.files.tables.table import Table
from drivers.files.times.dates import midnights, wall_seconds
from drivers.files.times.stamps import NONE, ORDER

_ROWS_AT_ONCE = 200_000


def usual_step(times: Floats) -> float:
    """The commonest distance between neighbours; the shortest, on a tie. Longer steps are rounded to minutes."""
    counts = Counter[float]()
    for first in range(0, len(times), _ROWS_AT_ONCE):
        gaps = np.abs(np.diff(times[first : first + _ROWS_AT_ONCE + 1]))
        counts.update(dict(zip(*(part.tolist() for part in np.unique(gaps[gaps > 0], return_counts=True)))))
    if sum(count for gap, count in counts.items() if gap < 60) <= counts.total() / 2:
        exact, counts = counts, Counter[float]()
        for gap, count in exact.items():
            counts[60.0 * max(1, round(gap / 60))] += count
    return min(counts, key=lambda gap: (-counts[gap], gap), default=0.0)


def stated_lengths(table: Table, wall: Floats, order: str) -> Floats | None:
    """Each row's length on the wall clock, if the table tells where each interval ends."""
    ends = table.ends
    if ends is None:
        return None
    undated = np.repeat(ends.runs[ORDER] == NONE, ends.counts)
    if (undated & (ends.seconds == NONE)).any():
        return None
    lengths = wall_seconds(table, ends, np.nan_to_num(midnights(table, ends, order)))
    np.subtract(lengths, wall, out=lengths, where=~undated)
    if undated.any():
        np.subtract(lengths, np.maximum(table.starts.seconds, 0), out=lengths, where=undated)
        lengths[undated & (lengths <= -DAY_SECONDS / 2)] += DAY_SECONDS
    if max(ends.seconds.max(), table.starts.seconds.max()) <= 0:
        return lengths + DAY_SECONDS * _includes_last_day(table, wall, lengths)
    # An end at 00:59 or 00:59:59 is the last minute or second inside the interval.
    for first in range(0, len(lengths), _ROWS_AT_ONCE):
        part = lengths[first : first + _ROWS_AT_ONCE]
        part += np.where(part % 60 == 59, 1, np.where(part % 300 == 240, 60, 0))
    return lengths


def _includes_last_day(table: Table, starts: Floats, lengths: Floats) -> Flags:
    """Whether each period of whole days includes the day that it names as its end. The next period's start tells."""
    ends = starts + lengths
    day_after, same_day = np.isin(ends + DAY_SECONDS, starts), np.isin(ends, starts) & (lengths > 0)
    day_after &= ~same_day
    usual = day_after.sum() > same_day.sum()
    if not (day_after | same_day).any():
        usual = table.ends is not None and bool((table.ends.seconds == NONE).all())
    return day_after | (~same_day & usual) | (lengths == 0)  # type: ignore[no-any-return]


def is_regular(stamps: Floats, step: float) -> bool:
    gaps = np.diff(stamps)
    odd = gaps[gaps != step] / step
    return not odd.size or bool(np.count_nonzero(np.abs(odd - odd.round()) >= 0.05) < 0.1 * gaps.size)


def lengths_between(stamps: Floats, step: float, at_ends: bool) -> Floats:
    """An interval reaches a neighbour that is about a step away, or whose step differs. Else a gap follows."""
    lengths = np.full(len(stamps), step, dtype=float)
    gaps = lengths[1:] if at_ends else lengths[:-1]
    np.subtract(stamps[1:], stamps[:-1], out=gaps)
    same = gaps[1:] == gaps[:-1]
    four_alike = same[:-2] & same[1:-1] & same[2:]
    steady = np.zeros(len(gaps), dtype=bool)
    for ahead in range(4):
        steady[ahead : ahead + len(four_alike)] |= four_alike
    gaps[(gaps >= 1.5 * step) & ~steady] = step
    outer = 0 if at_ends else -1
    if gaps.size and steady[outer]:
        lengths[outer] = gaps[outer]
    return lengths


def fitted_lengths(stamps: Floats, lengths: Floats, touches_next: Flags, step: float) -> Floats:
    """Stated lengths, which are changed in place where the clock changes or the next interval begins early."""
    gaps = np.diff(stamps)
    lengths[lengths <= 0] = step
    np.copyto(lengths[:-1], gaps, where=touches_next | (gaps < lengths[:-1]))
    return lengths


def month_seconds(wall: float) -> float:
    """The length of the calendar month in which a time lies."""
    month = np.datetime64(int(wall), "s").astype("datetime64[M]")
    return float(((month + 1).astype("datetime64[s]") - month.astype("datetime64[s]")).astype(float))


def at_own_step(starts: Floats, ends: Floats, step: float, at_ends: bool) -> tuple[Floats, Floats] | None:
    """The intervals of a column that has a value only in every so many rows, such as hours beside quarter hours."""
    own = usual_step(starts)
    if len(starts) < 3 or own < 2 * step or own % step or own > DAY_SECONDS or (ends - starts > step).any():
        return None
    gaps = np.diff(starts)
    slack = 3600 * (own == DAY_SECONDS)  # for days of 23 and 25 hours
    joined = np.abs(gaps - own) <= slack
    if gaps.min() < own - slack or joined.mean() < 0.8:
        return None
    if own <= 3600 and (starts[0] % own == 0) != (ends[0] % own == 0):
        at_ends = ends[0] % own == 0
    lengths = np.where(joined, gaps, own)
    return (ends - np.append(own, lengths), ends) if at_ends else (starts, starts + np.append(lengths, own))
