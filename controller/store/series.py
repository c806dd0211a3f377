"""The query that thins booked slots out for a chart. The database does the sums, so that they hold up no tick."""

from __future__ import annotations

from typing import Any

from sqlalchemy import BigInteger, ColumnElement, Select, case, cast, func, select

from controller.store import schema

_slots = schema.slots.c


def _positive_part(value: ColumnElement[float]) -> ColumnElement[float]:
    """A null stays a null."""
    return case((value < 0, 0.0), else_=value)


def _seconds(usual_seconds: float) -> ColumnElement[float]:
    """An earlier release stored no length. Its slot is taken to be a usual one, unless more time was measured."""
    guess = case((_slots.measured_seconds > usual_seconds, _slots.measured_seconds), else_=usual_seconds)
    return func.coalesce(60 * _slots.slot_minutes, guess)


def means_by_step(origin: float, step_seconds: int, usual_seconds: float) -> Select[Any]:
    """One row for the slots that start in each step from `origin`. A slot weighs as much as its measured time."""
    names = (*schema.SLOT_MEANS, "tank_kwh", *schema.SLOT_LEVELS, *schema.SLOT_TOTALS)
    values: dict[str, ColumnElement[float]] = {name: _slots[name] for name in names}
    # Charging and discharging are kept apart, since they would cancel each other in a mean.
    values |= {"discharge_kw": _positive_part(_slots.battery_kw), "charge_kw": _positive_part(-_slots.battery_kw)}
    measured = func.sum(_slots.measured_seconds)
    means = [
        (func.sum(value * _slots.measured_seconds) / func.nullif(measured, 0)).label(name)
        for name, value in values.items()
    ]
    # Whole numbers are divided, because SQLite's `floor` would call back into Python for every row.
    step = (cast(_slots.time, BigInteger) - int(origin)) // step_seconds
    since = func.min(_slots.time).label("since")
    until = func.max(_slots.time + _seconds(usual_seconds)).label("until")
    counts = func.count().label("slots"), measured.label("measured_seconds")
    columns: list[ColumnElement[Any]] = [since, until, *counts, *means]
    return select(*columns).group_by(step).order_by(since)
