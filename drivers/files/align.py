"""Puts series on one grid of slots, over the time that they share. Means keep energy whole."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats
from controller.scheduling.windows import standard_offset
from controller.text import iso
from drivers.files.request import DEFAULT_MAX_GAP_HOURS, PRICES, Role, Series
from drivers.files.series import duration

MAX_SLOTS = 6_000_000
_MOST_GAPS_LISTED = 1000


class Window(NamedTuple):
    slot_minutes: int
    zone: tzinfo
    max_gap_hours: float = DEFAULT_MAX_GAP_HOURS
    since: float | None = None
    until: float | None = None


def _filled(series: Series, begin: float, end: float, max_gap_hours: float) -> Timeline:
    """Gaps in the period get the mean of the values on either side."""
    starts, ends, values = series.timeline
    gaps = np.flatnonzero((starts[1:] > ends[:-1]) & (starts[1:] > begin) & (ends[:-1] < end))
    if (long := gaps[starts[gaps + 1] - ends[gaps] > max_gap_hours * 3600]).size:
        first, last = ends[long[0]], starts[long[0] + 1]
        raise InputError(
            f"{series.path}: {series.role} has no data for {duration(last - first)}, from {iso(first)} to {iso(last)}; "
            "cut the period with --since or --until, "
            f"or let it be filled with --max-gap-hours {np.ceil((last - first) / 3600):g}"
        )
    for gap in gaps[:_MOST_GAPS_LISTED].tolist():
        series.notes.append(
            f"{series.role}: filled a gap of {duration(starts[gap + 1] - ends[gap])} at {iso(ends[gap])}"
        )
    if len(gaps) > _MOST_GAPS_LISTED:
        series.notes.append(f"{series.role}: filled {len(gaps) - _MOST_GAPS_LISTED} more gaps")
    patches = ends[gaps], starts[gaps + 1], (values[gaps] + values[gaps + 1]) / 2
    return Timeline(*(np.insert(whole, gaps + 1, patch) for whole, patch in zip(series.timeline, patches)))


def _phase(found: Sequence[Series], window: Window, time: float) -> float:
    """Where slots begin. Data that is already in slots keeps its own; else they follow local standard time."""
    seconds = 60 * window.slot_minutes
    first = float(found[0].timeline.starts[0])
    if all(
        ((each.ends - each.starts == seconds) & ((each.starts - first) % seconds == 0)).all()
        for each in (s.timeline for s in found)
    ):
        return first % seconds
    return -standard_offset(window.zone, time) % seconds


def align(found: Sequence[Series], window: Window) -> tuple[Floats, dict[Role, Floats]]:
    """The slots' starts, and each series' means."""
    seconds, spans = 60 * window.slot_minutes, []
    for series in found:
        starts, ends, _ = series.timeline
        inside = np.flatnonzero((ends > (window.since or 0)) & (starts < (window.until or np.inf)))
        if not inside.size:
            raise InputError(
                f"{series.path}: it has no data between --since and --until, "
                f"only from {iso(starts[0])} to {iso(ends[-1])}"
            )
        spans.append((max(starts[inside[0]], window.since or 0), min(ends[inside[-1]], window.until or np.inf)))
    begin, end = max(span[0] for span in spans), min(span[1] for span in spans)
    phase = _phase(found, window, begin)
    first, last = np.ceil((begin - phase) / seconds), np.floor((end - phase) / seconds)
    if last <= first:
        covered = "; ".join(f"{s.role} in {s.path} runs from {iso(a)} to {iso(b)}" for s, (a, b) in zip(found, spans))
        raise InputError(f"the data has no whole slot of {window.slot_minutes} min in common: {covered}")
    if last - first > MAX_SLOTS:
        raise InputError(f"{found[0].path}: {iso(begin)} to {iso(end)} is more than the limit of {MAX_SLOTS:,} slots")
    edges, means = phase + seconds * np.arange(first, last + 1), {}
    for series, (a, b) in zip(found, spans):
        means[series.role] = _filled(series, edges[0], edges[-1], window.max_gap_hours).means(edges)
        if (a, b) != (edges[0], edges[-1]):
            series.notes.append(
                f"{series.role}: runs from {iso(a)} to {iso(b)}; what lies outside the whole, shared slots is left out"
            )
    return edges[:-1], means


def account_of(found: Sequence[Series], starts: Floats, slot_minutes: int) -> list[str]:
    """What was understood, file by file. The range of each series lets a spike or a wrong unit be seen."""
    lines, path = [], None
    for series in found:
        lines += [f"{series.path}:"] * (series.path != path) + [f"  {note}" for note in series.notes]
        values, unit = series.timeline.values, "per kWh" if series.role in PRICES else "kW"
        low, middle, high = np.quantile(values, (0, 0.5, 1))
        lines.append(f"  {series.role}: lowest {low:,.6g}, median {middle:,.6g}, highest {high:,.6g} {unit}")
        path = series.path
    return [
        *lines,
        f"{len(starts):,} slots of {slot_minutes} min, from {iso(starts[0])} to {iso(starts[-1] + 60 * slot_minutes)}",
    ]
