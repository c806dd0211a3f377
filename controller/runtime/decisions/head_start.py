"""Lets the forecaster of a new site learn from a trace of its past. Nothing else sees the trace."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from controller.runtime.books.ledger import inputs_of
from controller.runtime.decisions.planning import BackgroundPlanner, Planner
from controller.scheduling.forecast.history import HISTORY_DAYS, LAG_ROOM_DAYS
from controller.scheduling.model import DAY_SECONDS, Inputs, Plant
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.store import schema
from controller.store.history import History

_WEEK_SECONDS = 7 * DAY_SECONDS
_YEAR_WEEKS = 365.25 / 7
_ENOUGH_SECONDS = 4 * _WEEK_SECONDS
_ENOUGH_SHARE = 0.75  # of a trace that is shorter
# A year of age, and a day between the trace's end and its target, count as so many weeks of the wrong season.
_YEAR_PENALTY, _GAP_PENALTY = 2.0, 0.5


class Lesson(NamedTuple):
    """Rows of a trace at their own times, and how many weeks later they are taken to lie."""

    rows: Trace
    weeks: int

    def slots(self, plant: Plant) -> Iterator[Inputs]:
        """They are moved on the wall clock, so a working day begins at the same hour in summer and winter."""
        for row in zip(*self.rows):
            yield Inputs(_moved(plant, float(row[0]), self.weeks), *map(float, row[1:]))


def _moved(plant: Plant, time: float, weeks: int) -> float:
    return (datetime.fromtimestamp(time, plant.zone) + timedelta(weeks=weeks)).timestamp() if weeks else time


def before(plant: Plant, trace: Trace, time: float) -> Trace:
    """The slots that have ended by a time."""
    return trace.cut(0, int(np.searchsorted(trace.time, time - plant.slot_seconds, side="right")))


def lesson_from(plant: Plant, trace: Trace, until: float, days: float = HISTORY_DAYS) -> Lesson:
    """At most so many days of a trace, which end just before `until` once they are moved by whole weeks."""
    first, end = float(trace.time[0]), float(trace.time[-1]) + plant.slot_seconds
    enough = min(_ENOUGH_SECONDS, _ENOUGH_SHARE * (end - first))

    def misfit(weeks: int) -> float:
        years, gap = weeks / _YEAR_WEEKS, max(0.0, until - weeks * _WEEK_SECONDS - end)
        return abs(years - round(years)) * _YEAR_WEEKS + _YEAR_PENALTY * abs(years) + _GAP_PENALTY * gap / DAY_SECONDS

    fewest, most = (int((until - time) // _WEEK_SECONDS) for time in (end, first + enough))
    weeks = min(range(fewest, most + 1), key=misfit)
    rows = before(plant, trace, _moved(plant, until, -weeks))
    rows = rows.cut(max(0, rows.slots - int(days * DAY_SECONDS / plant.slot_seconds)))
    return Lesson(Trace(*(column.copy() for column in rows)), weeks)  # a view would keep the whole trace in memory


def stored_since(plant: Plant, history: History, time: float) -> float:
    """Where the stored slots begin that lead up to a time with no gap that the forecaster cannot bridge."""
    stored = history.scan(schema.slots, since=time - (HISTORY_DAYS + 7) * DAY_SECONDS, until=time)
    since = plant.slot_start(time)
    for start in sorted((row["time"] for row in stored), reverse=True):
        if since - start >= (LAG_ROOM_DAYS - 1) * DAY_SECONDS:
            break
        since = start
    return since


def taught_planner(site: Site, history: History, time: float, trace: Trace) -> tuple[Planner, Lesson]:
    """A planner that learns from the trace and then from the stored slots, and what it takes from the trace."""
    plant, begin = site.plant, stored_since(site.plant, history, time)
    lesson = lesson_from(plant, trace, begin, max(0.0, HISTORY_DAYS - (time - begin) / DAY_SECONDS))

    def past(until: float) -> Iterable[Inputs]:
        since, fitted = begin, lesson
        if until != time:  # the date has leapt, so the rows are moved anew
            since = stored_since(plant, history, until)
            fitted = lesson_from(plant, lesson.rows, since) if lesson.rows.slots else lesson
        stored = history.scan(schema.slots, since=since, until=until)
        return itertools.chain((row for row in fitted.slots(plant) if row.time < since), map(inputs_of, stored))

    planner = BackgroundPlanner(site, past)
    planner.start_afresh(time)
    return planner, lesson
