"""What shows only between tables: a counter's rise from one to the next, and columns that were read in two ways."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats
from controller.text import iso
from drivers.files.advice import duration
from drivers.files.request import Request, Series, Source
from drivers.files.values.series import read_series

_HIGHEST_SHARE = 3  # of the highest power in the files; a greater rise between them is another meter's count


class Piece(NamedTuple):
    """A series as one file or sheet gave it."""

    name: str
    source: Source | None  # of a table
    series: Series

    def says(self, words: str) -> bool:
        return any(words in note for note in self.series.notes)

    @property
    def is_counter(self) -> bool:
        return self.source is not None and self.says("as a rising counter")


def check_alike(pieces: Sequence[Piece], request: Request) -> None:
    """A short file may lack the signs by which the same columns were understood in a longer one."""
    option = f"--{request.role}"
    for opening, sign, what, advice in (
        (f"{request.role}: column ", "as a rising counter", "a counter", f"{option}-kind counter"),
        ("time from ", "stamps mark interval ends", "stamped at the intervals' ends", f"{option}-stamps end"),
    ):
        seen: dict[tuple[str, bool], str] = {}
        for piece in pieces:
            for note in (note for note in piece.series.notes if note.startswith(opening)):
                columns = note[: note.find("', in " if "column" in opening else "': ")]
                seen[columns, sign in note] = piece.name
                if (columns, True) in seen and (columns, False) in seen:
                    raise InputError(
                        f"{seen[columns, True]} is read as {what}, but {seen[columns, False]}, with the same column, "
                        f"is not; if both are, give {advice}"
                    )


def bridges(pieces: Sequence[Piece], request: Request, whole: Timeline) -> tuple[Timeline, list[str]]:
    """Adds what a counter rose by between the last reading of one file and the first of the next."""
    counters = [piece for piece in pieces if piece.is_counter]
    last_of = {float(piece.series.timeline.ends[-1]): piece for piece in counters}
    first_of = {float(piece.series.timeline.starts[0]): piece for piece in counters}
    rims: dict[str, tuple[float, float]] = {}
    places, rows, notes = [], [], []
    for gap in np.flatnonzero(whole.starts[1:] > whole.ends[:-1]).tolist() if counters else ():
        start, end = float(whole.ends[gap]), float(whole.starts[gap + 1])
        if start in last_of and end in first_of:
            before, after = last_of[start], first_of[end]
            rims |= {each.name: _rims(each, request) for each in (before, after) if each.name not in rims}
            power = (rims[after.name][0] - rims[before.name][1]) * 3600 / (end - start)
            if 0 <= power <= _HIGHEST_SHARE * whole.values.max():
                places.append(gap + 1)
                rows.append((start, end, power))
            else:
                notes.append(f"warning: the counter in {after.name} does not go on from {before.name}, at {iso(end)}")
    if not rows:
        return whole, notes
    longest = duration(max(end - start for start, end, _ in rows))
    notes.append(f"{request.role}: the counter's rise between files is spread evenly, over up to {longest}")
    return Timeline(*(np.insert(each, places, added) for each, added in zip(whole, zip(*rows)))), notes


def _rims(piece: Piece, request: Request) -> tuple[float, float]:
    """The first and the last reading, in kWh. Read as energy per interval, a counter's column gives them unchanged."""
    assert piece.source
    try:
        as_intervals = read_series(replace(piece.source, stamps="start"), [replace(request, kind="interval")])
    except InputError:
        return np.nan, np.nan
    counts, rises = (_energy(series.timeline) for series in (as_intervals[0], piece.series))
    if len(counts) < 2:
        return np.nan, np.nan
    # A reading counts only if it is the one with which the file's own series begins or ends.
    agrees = np.isclose(np.diff(counts)[[0, -1]], rises[[0, -1]], atol=1e-3)
    first, last = np.where(agrees, counts[[0, -1]], np.nan)
    return float(first), float(last)


def _energy(timeline: Timeline) -> Floats:
    return timeline.values * (timeline.ends - timeline.starts) / 3600
