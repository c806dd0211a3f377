"""Routes that only read."""

import json
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field
from sqlalchemy import Table

from api import answers
from api.context import READER, Context, Running
from api.requests import Time
from api.views import savings_of
from api.worth import hindsight_of, with_real_plant
from controller.runtime.saved_books import Totals
from controller.statement.figures import MONTH_PATTERN, first_day_of, statement_of
from controller.store import schema
from controller.text import iso

MAX_PAGE = 1500
MAX_DECISION_PAGE = 500

router = APIRouter(dependencies=[READER])


class Period(BaseModel):
    since: Time | None = None
    until: Time | None = None

    @property
    def seconds(self) -> tuple[float | None, float | None]:
        return self.since.timestamp() if self.since else None, self.until.timestamp() if self.until else None


class Paging(Period):
    limit: int = Field(50, ge=1, le=MAX_PAGE)
    before: int | None = Field(None, ge=0, le=2**53)


class DecisionPaging(Paging):
    limit: int = Field(50, ge=1, le=MAX_DECISION_PAGE)


def _json(body: str) -> Response:
    return Response(body, media_type="application/json")


def _plain_row(row: dict[str, Any]) -> str:
    return json.dumps(row | {"time": iso(row["time"])})


def _decision_row(row: dict[str, Any]) -> str:
    """The summary is stored as the JSON object to show, and needs only its id."""
    return f'{{"id":{row["id"]},{row["summary"][1:]}'


async def _page(running: Context, table: Table, paging: Paging, show: Callable[[dict[str, Any]], str]) -> Response:
    def read() -> str:
        rows = running.history.page(table, paging.limit + 1, paging.before, *paging.seconds)
        shown = rows[: paging.limit]
        following = shown[-1]["id"] if len(rows) > paging.limit else None
        return f'{{"items":[{",".join(map(show, shown))}],"next":{json.dumps(following)}}}'

    return _json(await running.query(read))


async def stored_savings(running: Context, since: float | None, until: float | None) -> answers.Savings:
    """The savings of the booked slots that start in a period."""
    totals = await running.query(lambda: running.history.totals(since, until))
    found = savings_of(Totals(**totals), running.site)
    if not running.publisher.shadow:
        return found
    return with_real_plant(found, *await running.query(lambda: running.history.real_plant(since, until)))


@router.get("/api/v1/schedule", response_model=answers.Schedule)
async def schedule(running: Running) -> Response:
    """The commands in force, with reasons, and the slots ahead."""
    return _json(running.views.schedule().model_dump_json())


@router.get("/api/v1/status", response_model=answers.Status)
async def status(running: Running) -> Response:
    """The plant, its inputs, alarms and guarantee."""
    return _json(running.views.status().model_dump_json())


@router.get("/api/v1/overrides")
async def overrides(running: Running) -> list[answers.Override]:
    """The overrides that stand."""
    return running.views.overrides()


@router.get("/api/v1/decisions", response_model=answers.Page[answers.Decision])
async def decisions(paging: Annotated[DecisionPaging, Query()], running: Running) -> Response:
    """Decisions with their inputs and reasons, newest first."""
    return await _page(running, schema.decisions, paging, _decision_row)


@router.get("/api/v1/events", response_model=answers.Page[answers.Event])
async def events(paging: Annotated[Paging, Query()], running: Running) -> Response:
    """The audit trail, newest first."""
    return await _page(running, schema.events, paging, _plain_row)


@router.get("/api/v1/commands", response_model=answers.Page[answers.Command])
async def commands(paging: Annotated[Paging, Query()], running: Running) -> Response:
    """Writes to devices, and what became of them, newest first."""
    return await _page(running, schema.commands, paging, _plain_row)


@router.get("/api/v1/slots", response_model=answers.Page[answers.Slot])
async def slots(paging: Annotated[Paging, Query()], running: Running) -> Response:
    """Finished slots as they were measured, newest first."""
    return await _page(running, schema.slots, paging, _plain_row)


@router.get("/api/v1/savings")
async def savings(period: Annotated[Period, Query()], running: Running) -> answers.Savings:
    """Cost against the grid and the boiler alone: over a period's stored slots, or in all up to now."""
    if period.since is None and period.until is None:
        return running.views.status().savings
    return await stored_savings(running, *period.seconds)


@router.get("/api/v1/hindsight")
async def hindsight(running: Running) -> answers.Hindsight:
    """The share of the possible saving that was captured in the past days, and where the rest went."""
    return hindsight_of(running.publisher)


@router.get(
    "/api/v1/statement", response_class=Response, responses={200: {"content": {"text/html": {}, "text/csv": {}}}}
)
async def statement(
    running: Running,
    month: Annotated[str | None, Query(pattern=MONTH_PATTERN)] = None,
    kind: Annotated[Literal["html", "csv"], Query(alias="format")] = "html",
) -> Response:
    """The statement for a local month, such as 2026-03, as a file. The default is the last month that is over."""
    from controller.statement.page import as_html  # loaded only when asked for, to keep the service small
    from controller.statement.spreadsheet import as_csv

    site, shadow, now = running.site, running.publisher.shadow, running.publisher.view.time
    first_day, show = first_day_of(month, site, now), as_html if kind == "html" else as_csv
    body = await running.query(lambda: show(statement_of(site, running.history, shadow, first_day, now)))
    headers = {"Content-Disposition": f'attachment; filename="statement-{first_day:%Y-%m}.{kind}"'}
    return Response(body, headers=headers, media_type=f"text/{kind}")


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
async def metrics(running: Running) -> Response:
    """Prometheus metrics."""
    return Response(running.metrics.render(), media_type=CONTENT_TYPE_LATEST)
