"""The service's stored slots as a trace. The nightly review and a backtest of an export both come through here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from controller.scheduling.model import Inputs, Plant
from controller.scheduling.opening import Opening
from controller.scheduling.trace import Flags, Floats, Recording

MOST_FILLED_HOURS = 3
FIGURES = Inputs._fields[1:]

Row = Mapping[str, Any]  # with `time`, `slot_minutes`, `measured_seconds` and the FIGURES


class Recorded(NamedTuple):
    """Each array has a value for each slot of the trace."""

    trace: Recording
    measured: Floats  # the share of the slot that was measured
    blank: Flags  # it lies in a long gap, and has no load


def opening_from(data: Any) -> Opening:
    """Raises ValueError unless the JSON value holds an opening."""
    return TypeAdapter(Opening, config=ConfigDict(allow_inf_nan=False)).validate_python(data)


def overlaps(plant: Plant, first_start: float, row: Row) -> Iterator[tuple[int, float]]:
    """The numbers of the plant's slots that a stored slot covers, each with its share of the stored one."""
    begin, length = (row["time"] - first_start) / plant.slot_seconds, row["slot_minutes"] / plant.slot_minutes
    for number in range(math.floor(begin + 1e-6), math.ceil(begin + length - 1e-6)):
        yield number, (min(begin + length, number + 1) - max(begin, number)) / length


def recorded(plant: Plant, rows: Sequence[Row], opening: Opening) -> Recorded:
    """Put stored slots of any length on the plant's own. The means of a partly measured slot stand for all of it."""
    first_start = plant.slot_start(min(row["time"] for row in rows))
    pieces = [(n, number, share) for n, row in enumerate(rows) for number, share in overlaps(plant, first_start, row)]
    _, slot_of, shares = (np.array(column) for column in zip(*pieces))

    def column(name: str) -> Floats:
        return np.array([rows[n].get(name) or 0.0 for n, _, _ in pieces], dtype=float)

    seconds = shares * column("measured_seconds")
    measured_seconds = np.bincount(slot_of, seconds).astype(float)
    slots, known = np.arange(len(measured_seconds)), np.flatnonzero(measured_seconds)
    # A slot that is missing lies on the line between its neighbours.
    means = {
        name: np.interp(slots, known, np.bincount(slot_of, seconds * column(name))[known] / measured_seconds[known])
        for name in FIGURES
    }
    blank = np.zeros(len(slots), dtype=bool)
    for gap in np.flatnonzero((np.diff(known) - 1) * plant.slot_hours > MOST_FILLED_HOURS):
        blank[known[gap] + 1 : known[gap + 1]] = True
    # A long gap must offer no saving, so it has no load, and neither export nor a negative price earns anything.
    for name in ("demand_kw", "renewable_kw", "heat_kw", "cold_kw", "own_gas_kw", "export_price_per_kwh"):
        means[name][blank] = 0.0
    means["price_per_kwh"][blank] = max(0.0, means["price_per_kwh"].max())
    trace = Recording(first_start + plant.slot_seconds * slots.astype(float), **means)
    trace.opening = opening
    return Recorded(trace, measured_seconds / plant.slot_seconds, blank)
