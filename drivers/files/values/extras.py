"""The columns of a trace that are neither loads nor prices: forecast weather, and what the real equipment did.

They are known by their exact names. They may have blanks and gaps, and never decide how long a trace is.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from controller.scheduling.model import Plant
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats, Recording, Trace
from controller.scheduling.weather import RANGES, WEATHER
from drivers.files.request import COLUMNS
from drivers.files.tables.layout import Layout
from drivers.files.tables.table import Table
from drivers.files.times.reader import Times

GENERATION = "generation_kw"
_REST_OF_SCHEDULE = ("import_kw", "export_kw", "boiler_kw", "dumped_kw", "tank_kwh", "cost")


class Extras:
    """Collects these columns while a file is read. `equipment` names the site's devices."""

    def __init__(self, equipment: Sequence[str] = ()) -> None:
        self._equipment = [name for name in equipment if f"{name}_kw".casefold() not in COLUMNS.values()]
        self._claimed: dict[int, str] = {}
        self._found: dict[str, Timeline] = {}

    def claim(self, layout: Layout, spare: Sequence[int] = ()) -> set[int]:
        """Set these columns aside, except any to `spare`, so that none is taken for a load. Returns those to read."""
        header = {n: name.casefold() for n, name in enumerate(layout.header) if n not in spare and not layout.days}
        outputs = {f"{name}_kw".casefold(): f"{name}_kw" for name in self._equipment}
        wanted = {name: name for name in (*WEATHER, GENERATION)} | outputs
        self._claimed = {n: wanted[name] for n, name in header.items() if name in wanted}
        unread = {f"{name}_{part}".casefold() for name in self._equipment for part in ("on", "kwh")}
        if COLUMNS["demand"] in header.values() and outputs.keys() & header.values():  # a schedule was pasted in
            unread |= {prefix + name for name in _REST_OF_SCHEDULE for prefix in ("", "site_")}
        layout.aside = {*self._claimed, *(n for n, name in header.items() if name in unread)}
        return set(self._claimed)

    def take(self, table: Table, times: Times) -> None:
        for column, name in self._claimed.items():
            values = table.values(column)[times.rows]
            low, high = RANGES.get(name, (-1e12, 1e12))
            values = np.where((values >= low) & (values <= high), values, np.nan)
            if not np.isnan(values).all():
                self._found[name] = Timeline(times.starts, times.ends, values)

    def columns(self, starts: Floats, slot_seconds: int) -> dict[str, Floats]:
        """Each column's mean in each slot. An output needs the whole of a slot, and the weather only a part of it."""
        if not self._found:
            return {}
        edges, means = np.append(starts, starts[-1] + slot_seconds), {}
        for name, timeline in self._found.items():
            known = Timeline(*(part[~np.isnan(timeline.values)] for part in timeline))
            means[name] = known.partial_means(edges) if name in WEATHER else known.means(edges)
        return means


def recording_of(plant: Plant, trace: Trace, columns: dict[str, Floats]) -> Recording:
    """The units' total is used only if no unit has a column of its own."""
    names = {f"{name}_kw": name for name in equipment_of(plant)}
    outputs_kw = {name: columns[column] for column, name in names.items() if column in columns}
    if GENERATION in columns and not any(unit.name in outputs_kw for unit in plant.units):
        outputs_kw["generation"] = columns[GENERATION]
    return Recording.beside(trace, {name: columns[name] for name in WEATHER if name in columns}, outputs_kw)


def equipment_of(plant: Plant) -> list[str]:
    return [unit.name for unit in plant.units] + [asset.name for asset in plant.flexible]


def account_of_extras(columns: dict[str, Floats]) -> list[str]:
    return [
        f"{name}: {'forecast weather' if name in WEATHER else 'real output, and not a load'}, "
        f"in {np.count_nonzero(~np.isnan(values)):,} of {len(values):,} slots"
        for name, values in columns.items()
    ]
