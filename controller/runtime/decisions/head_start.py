"""Lets the forecaster of a new site learn from a trace of its past. Nothing else sees the trace."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from controller.runtime.books.ledger import fit_to_learn
from controller.runtime.decisions.planning import BackgroundPlanner, Planner
from controller.runtime.readings.weather import stored_issues
from controller.scheduling.forecast.history import HISTORY_DAYS, LAG_ROOM_DAYS
from controller.scheduling.model import DAY_SECONDS, Inputs, Plant
from controller.scheduling.trace import Recording, Trace
from controller.scheduling.weather import REACH_SECONDS, Issue, weather_of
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

    def issues(self, plant: Plant) -> Iterator[Issue]:
        """The rows' weather, moved with them, a day of it at a time."""
        columns, day = weather_of(self.rows), DAY_SECONDS // plant.slot_seconds
        if columns:
            moved = [_moved(plant, time, self.weeks) for time in self.rows.time.tolist()]
            starts, rows = np.unique(moved, return_index=True)  # a clock change may bring two rows together
            whole = Issue(
                0.0, starts, starts + plant.slot_seconds, {name: each[rows] for name, each in columns.items()}
            )
            for first in range(0, len(starts), day):
                yield whole.only(slice(first, first + day))._replace(time=starts[first] - REACH_SECONDS)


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
    # Views would keep the whole trace in memory.
    weather = {name: column.copy() for name, column in weather_of(rows).items()}
    return Lesson(Recording.beside(Trace(*(column.copy() for column in rows)), weather, {}), weeks)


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

    def fitted_to(until: float) -> tuple[float, Lesson]:
        """If the date has leapt, the rows are moved anew."""
        if until == time:
            return begin, lesson
        since = stored_since(plant, history, until)
        return since, lesson_from(plant, lesson.rows, since) if lesson.rows.slots else lesson

    def past_weather(until: float) -> Iterable[Issue]:
        return itertools.chain(fitted_to(until)[1].issues(plant), stored_issues(history, until))

    def past(until: float) -> Iterable[Inputs]:
        since, fitted = fitted_to(until)
        stored = history.scan(schema.slots, since=since, until=until)
        return itertools.chain((row for row in fitted.slots(plant) if row.time < since), fit_to_learn(stored))

    planner = BackgroundPlanner(site, past, past_weather)
    planner.start_afresh(time)
    return planner, lesson
