"""Reading one site's records."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from sqlalchemy import Engine, Select, Table, case, func, select, tuple_

from controller.store import schema
from controller.store.series import means_by_step

Row = dict[str, Any]


class History:
    def __init__(self, engine: Engine, site: str) -> None:
        self._engine, self._site = engine, site

    def document(self, name: str) -> Any:
        table = schema.documents
        with self._engine.connect() as connection:
            body = connection.scalar(select(table.c.body).where(table.c.site == self._site, table.c.name == name))
        return None if body is None else json.loads(body)

    def other_sites(self, name: str) -> dict[str, Any]:
        """That document of every other site in the same database."""
        table = schema.documents
        query = select(table.c.site, table.c.body).where(table.c.site != self._site, table.c.name == name)
        with self._engine.connect() as connection:
            return {site: json.loads(body) for site, body in connection.execute(query)}

    def page(
        self,
        table: Table,
        limit: int,
        before: int | None = None,
        since: float | None = None,
        until: float | None = None,
    ) -> list[Row]:
        """Rows, newest first. `before` is the id of the previous page's last row."""
        columns = [column for column in table.c if column.name not in ("site", "replay", "details")]
        query = self._between(select(*columns), table, since, until)
        with self._engine.connect() as connection:
            if before is not None:
                time = connection.scalar(select(table.c.time).where(table.c.id == before, table.c.site == self._site))
                if time is None:
                    return []
                query = query.where(tuple_(table.c.time, table.c.id) < (time, before))
            result = connection.execute(query.order_by(table.c.time.desc(), table.c.id.desc()).limit(limit))
            names = list(result.keys())
            return [dict(zip(names, row)) for row in result.all()]

    def scan(self, table: Table, since: float | None = None, until: float | None = None) -> Iterator[Row]:
        """Rows in the order in which they were written, without holding them all in memory."""
        query = self._between(select(table), table, since, until).order_by(table.c.id)
        with self._engine.connect() as connection:
            for row in connection.execute(query, execution_options={"yield_per": 200}).mappings():
                yield dict(row)

    def totals(self, since: float | None, until: float | None) -> Row:
        """Sums over the booked slots that start in a period."""
        table = schema.slots
        names = ("cost", "baseline_cost", "starts", "measured_seconds", "emissions_kg", "baseline_emissions_kg")
        sums = [func.coalesce(func.sum(table.c[name]), 0).label(name) for name in (*names, *schema.SLOT_ESTIMATES)]
        split_seconds = case((table.c.estimated_fuel_cost.is_not(None), table.c.measured_seconds), else_=0.0)
        sums.append(func.coalesce(func.sum(split_seconds), 0).label("split_seconds"))
        sums.append(func.coalesce(func.sum(table.c.rule_cost - table.c.cost), 0).label("saving_over_rule"))
        with self._engine.connect() as connection:
            return dict(connection.execute(self._between(select(*sums), table, since, until)).mappings().one())

    def means(self, since: float, until: float, step_seconds: int, usual_slot_seconds: float) -> Iterator[Row]:
        """The mean flows of the booked slots that start in each step of a period, oldest first."""
        query = self._between(means_by_step(since, step_seconds, usual_slot_seconds), schema.slots, since, until)
        with self._engine.connect() as connection:
            yield from map(dict, connection.execute(query).mappings())

    def real_plant(self, since: float | None, until: float | None) -> tuple[float, float]:
        """How much more the real plant cost than shadow mode in a period, and the seconds that were compared."""
        table = schema.slots
        sums = select(
            func.sum(table.c.real_cost - table.c.cost).label("added"), func.sum(table.c.real_seconds).label("seconds")
        )
        with self._engine.connect() as connection:
            found = connection.execute(self._between(sums, table, since, until)).mappings().one()
        return found["added"] or 0.0, found["seconds"] or 0.0

    def _between(self, query: Select[Any], table: Table, since: float | None, until: float | None) -> Select[Any]:
        query = query.where(table.c.site == self._site)
        if since is not None:
            query = query.where(table.c.time >= since)
        return query if until is None else query.where(table.c.time < until)
