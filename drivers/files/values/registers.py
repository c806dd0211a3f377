"""A meter's register that stands beside the use of each interval, and vouches for it."""

from __future__ import annotations

import numpy as np

from controller.errors import InputError
from controller.scheduling.trace import Floats
from controller.text import iso
from drivers.files.request import Doubt, Role
from drivers.files.tables.columns import number_columns
from drivers.files.tables.table import Table
from drivers.files.times.reader import Times
from drivers.files.values.counters import names_a_register
from drivers.files.values.numbers import loose_number
from drivers.files.values.units import measure_of

_TOLERANCE = 0.03


def compare_with_register(
    role: Role, table: Table, times: Times, kwh: Floats, factor: float, scale: float
) -> list[Doubt]:
    """Sets the blanks of `kwh` to 0 where the register stood still. `factor` is for a register that states no unit."""
    if (found := _register(table, times)) is None:
        return []
    name, readings = found
    readings *= measure.factor if (measure := measure_of(name)) else factor
    # A row's reading is taken either at the end of its interval or at its start.
    ways = np.diff(readings, prepend=np.nan), np.diff(readings, append=np.nan)
    rises = min(ways[:: 1 if times.at_ends else -1], key=lambda rises: np.nansum(np.abs(rises - kwh)))
    rises[rises < 0] = np.nan
    kwh[np.isnan(kwh) & (rises == 0)] = 0.0
    # A rise across missing rows holds their energy too.
    joined = times.starts[1:] == times.ends[:-1]
    both = ~np.isnan(rises + kwh) & np.append(joined, True) & np.append(True, joined)
    used, risen = kwh[both].sum(), rises[both].sum()
    slack = _TOLERANCE * risen + min(kwh[both].max(initial=0), rises[both].max(initial=0))
    if min(abs(used - risen), abs(used * scale - risen)) <= slack:
        return []
    starts, ends = times.starts[both][:1], times.ends[both][-1:]
    message = (
        f"{role} adds up to {used:,.6g} kWh from {iso(starts[0])} to {iso(ends[0])}, but the register {name!r} rises "
        f"by {risen:,.6g}; power may be named as energy, or a multiplier is missing: check --{role}-unit and "
        f"--{role}-scale against a bill, or read the register itself with --{role}-column"
    )
    return [Doubt(role, "register", message, starts, ends)]


def _register(table: Table, times: Times) -> tuple[str, Floats] | None:
    """The only other column that is named as a register and runs one way. One that cannot be read proves nothing."""
    layout = table.layout

    def runs_one_way(column: int) -> bool:
        steps = np.diff([n for cell in layout.cells(column) if (n := loose_number(cell)) is not None])
        return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))

    named = [n for n in number_columns(layout) if n not in table.numbers and names_a_register(layout.header[n])]
    if layout.days or len(found := list(filter(runs_one_way, named))) != 1:
        return None
    try:
        beside = Table(table.source, layout, set(found), table.options)
        readings = beside.values(found[0])
    except InputError:
        return None
    return (layout.header[found[0]], readings[times.rows]) if np.array_equal(beside.lines, table.lines) else None
