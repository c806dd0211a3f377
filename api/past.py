"""Routes that sum up the past: flows for a chart, and savings by day and by month."""

import math
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from itertools import chain, pairwise
from typing import Annotated

from fastapi import APIRouter, Query, Response

from api.context import READER, Running
from api.past_answers import Breakdown, PeriodSavings, Point, Series
from api.queries import Period, stored_savings
from controller.errors import InputError
from controller.measured.plant import Figure, measured_plant, recent_slots
from controller.scheduling.model import DAY_SECONDS
from controller.store.history import Row
from controller.text import iso

MAX_DAYS = 32
MAX_POINTS = MAX_DAYS * 24
_STEP_MINUTES = [minutes for minutes in range(1, 1441) if 1440 % minutes == 0]  # like a slot, a step divides a day
_YEAR_OR_MONTH = r"^(19[7-9][0-9]|2[01][0-9]{2})(-(0[1-9]|1[0-2]))?$"

router = APIRouter(dependencies=[READER])


def _step_minutes(seconds: float, slot_minutes: int) -> int:
    """The shortest step that gives few enough points, and the same number of slots in each."""
    even = (step for step in _STEP_MINUTES if step < slot_minutes or step % slot_minutes == 0)
    return next(step for step in even if seconds <= 60 * step * MAX_POINTS)


def _points(rows: Iterable[Row]) -> Iterator[str]:
    """Each point as JSON. They are made one at a time, which spares the service several megabytes."""
    measured = (row for row in rows if row["measured_seconds"])
    for row, following in pairwise(chain(measured, [{"since": math.inf}])):
        # A point ends where the next begins at the latest, since the length of an old slot is a guess.
        times = {"since": iso(row["since"]), "until": iso(min(row["until"], following["since"]))}
        yield Point(**{name: value and round(value, 5) for name, value in row.items()} | times).model_dump_json()


@router.get("/api/v1/series", response_model=Series)
async def series(period: Annotated[Period, Query()], running: Running) -> Response:
    """Mean flows over up to 32 days, in at most 768 points. Without both ends, the period is 24 hours long."""
    since, until = period.seconds
    if until is None:
        until = running.publisher.view.time if since is None else since + DAY_SECONDS
    start = until - DAY_SECONDS if since is None else since
    if not 0 < until - start <= MAX_DAYS * DAY_SECONDS:
        raise InputError(f"until must be after since, by at most {MAX_DAYS} days")
    plant = running.site.plant
    step = _step_minutes(until - start, plant.slot_minutes)

    def read() -> str:
        rows = running.history.means(start, until, 60 * step, plant.slot_seconds)
        return f'{{"step_minutes":{step},"points":[{",".join(_points(rows))}]}}'

    return Response(await running.query(read), media_type="application/json")


@router.get("/api/v1/measured")
async def measured(running: Running, days: Annotated[int, Query(ge=1, le=MAX_DAYS)] = 30) -> list[Figure]:
    """The plant's figures as the last days' slots show them, beside the site file's."""
    return await running.query(lambda: measured_plant(running.site, recent_slots(running.history, days)))


def _parts(period: str) -> list[tuple[str, date]]:
    """The name and first day of each month of a year, or of each day of a month, and of the one that follows."""
    if "-" not in period:
        firsts = [date(int(period) + month // 12, month % 12 + 1, 1) for month in range(13)]
        return [(f"{first:%Y-%m}", first) for first in firsts]
    first = date.fromisoformat(f"{period}-01")
    length = ((first + timedelta(31)).replace(day=1) - first).days
    return [(day.isoformat(), day) for day in (first + timedelta(n) for n in range(length + 1))]


@router.get("/api/v1/savings/breakdown")
async def breakdown(running: Running, period: Annotated[str | None, Query(pattern=_YEAR_OR_MONTH)] = None) -> Breakdown:
    """Savings for each local day of a month such as 2026-03, or each month of a year. The default is this month."""
    zone = running.site.plant.zone
    parts = _parts(period or f"{datetime.fromtimestamp(running.publisher.view.time, zone):%Y-%m}")
    edges = [datetime.combine(day, time(), zone).timestamp() for _, day in parts]
    items = []
    # Each part is a query of its own, so that other clients get their turn during a long year.
    for (name, _), (since, until) in zip(parts, pairwise(edges)):
        savings = await stored_savings(running, since, until)
        items.append(PeriodSavings(**dict(savings), period=name, since=iso(since), until=iso(until)))
    return Breakdown(items=items)
