"""Puts series on one grid of slots, over the time that they share. Means keep energy whole."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats, Ints
from controller.scheduling.windows import standard_offset
from controller.text import iso
from drivers.files.advice import duration
from drivers.files.request import DEFAULT_MAX_GAP_HOURS, Role, Series

MAX_SLOTS = 6_000_000
_MOST_GAPS_LISTED = 1000
_MOST_LONG_GAPS_LISTED = 50
_SLOTS_AT_ONCE = 20_000
_MUCH_FILLED = 0.2  # of the period


class Window(NamedTuple):
    slot_minutes: int
    zone: tzinfo
    max_gap_hours: float = DEFAULT_MAX_GAP_HOURS
    since: float | None = None
    until: float | None = None


def _gaps(timeline: Timeline, begin: float, end: float) -> Ints:
    """The intervals in the period after which a gap follows."""
    starts, ends, _ = timeline
    return np.flatnonzero((starts[1:] > ends[:-1]) & (starts[1:] > begin) & (ends[:-1] < end))


def _refuse_long_gaps(found: Sequence[Series], begin: float, end: float, window: Window) -> None:
    """Names the long gaps of all series at once, and two ways to get past them all."""
    long: list[tuple[float, float, Series]] = []
    for series in found:
        gaps = _gaps(series.timeline, begin, end)
        firsts, lasts = series.timeline.ends[gaps], series.timeline.starts[gaps + 1]
        too_long = lasts - firsts > window.max_gap_hours * 3600
        long += [(first, last, series) for first, last in zip(firsts[too_long].tolist(), lasts[too_long].tolist())]
    if not long:
        return
    long.sort(key=lambda gap: gap[0])
    lines = [
        f"{series.path}: {series.role} has no data for {duration(last - first)}, from {iso(first)} to {iso(last)}"
        for first, last, series in long[:_MOST_LONG_GAPS_LISTED]
    ]
    lines += [f"and {len(long) - len(lines):,} more gaps"] * (len(long) > len(lines))
    resumes = itertools.accumulate((last for _, last, _ in long), max, initial=begin)
    since, until = max(zip(resumes, [*(first for first, _, _ in long), end]), key=lambda span: span[1] - span[0])
    advice = f"have {'them' if long[1:] else 'it'} filled with "
    advice += f"--max-gap-hours {math.ceil(max(last - first for first, last, _ in long) / 3600)}"
    if until - since >= 120 * window.slot_minutes:
        advice = f"take the longest whole stretch with --since {iso(since)} --until {iso(until)}, or {advice}"
    raise InputError(("\n" if long[1:] else "; ").join([*lines, advice]))


def _filled_means(series: Series, edges: Floats) -> Floats:
    """Gaps get the mean of the values on either side. It works on a part at a time, to spare memory."""
    starts, ends, _ = series.timeline
    means = np.empty(len(edges) - 1)
    for first in range(0, len(means), _SLOTS_AT_ONCE):
        own = edges[first : first + _SLOTS_AT_ONCE + 1]
        low, high = np.searchsorted(starts, own[0], side="right") - 1, np.searchsorted(ends, own[-1]) + 1
        part = Timeline(*(whole[max(low, 0) : high] for whole in series.timeline))
        gaps = _gaps(part, own[0], own[-1])
        patches = part.ends[gaps], part.starts[gaps + 1], (part.values[gaps] + part.values[gaps + 1]) / 2
        filled = Timeline(*(np.insert(whole, gaps + 1, patch) for whole, patch in zip(part, patches)))
        means[first : first + _SLOTS_AT_ONCE] = filled.means(own)
    return means


def _note_gaps(series: Series, begin: float, end: float) -> None:
    starts, ends, _ = series.timeline
    gaps = _gaps(series.timeline, begin, end)
    for gap in gaps[:_MOST_GAPS_LISTED].tolist():
        series.notes.append(
            f"{series.role}: filled a gap of {duration(starts[gap + 1] - ends[gap])} at {iso(ends[gap])}"
        )
    if len(gaps) > _MOST_GAPS_LISTED:
        series.notes.append(f"{series.role}: filled {len(gaps) - _MOST_GAPS_LISTED} more gaps")
    share = 1 - _covered(series.timeline, begin, end) / (end - begin)
    if share > _MUCH_FILLED:
        series.notes.append(f"warning: {share:.0%} of {series.role} is filled in, and was not measured")


def _note_losses(series: Series, span: tuple[float, float], begin: float, end: float, window: Window) -> None:
    """Says what lies outside the slots. `span` is the series' part of the period that was asked for."""
    starts, ends, _ = series.timeline
    if span != (begin, end):
        series.notes.append(
            f"{series.role}: runs from {iso(span[0])} to {iso(span[1])}; "
            "what lies outside the whole, shared slots is left out"
        )
    whole, asked, kept = (_covered(series.timeline, *part) for part in ((starts[0], ends[-1]), span, (begin, end)))
    if kept < whole / 2:
        cause = "--since and --until leave out the rest"
        if kept < asked / 2 or (window.since is None and window.until is None):
            cause = "the rest lies outside the whole slots that all series share"
        series.notes.append(
            f"warning: only {duration(kept)} of the {duration(whole)} of {series.role} are used, since {cause}"
        )


def _covered(timeline: Timeline, begin: float, end: float) -> float:
    """For how many seconds of a period there is data."""
    starts, ends, _ = timeline
    gaps = _gaps(timeline, begin, end)
    return float(end - begin - (np.minimum(starts[gaps + 1], end) - np.maximum(ends[gaps], begin)).sum())


def _phase(found: Sequence[Series], window: Window, time: float) -> float:
    """Where slots begin. Data that is already in slots keeps its own; else they follow local standard time."""
    seconds = 60 * window.slot_minutes
    first = float(found[0].timeline.starts[0])

    def in_slots(timeline: Timeline) -> bool:
        resumes = timeline.starts[np.append(0, _gaps(timeline, 0, np.inf) + 1)]
        return bool((timeline.ends - timeline.starts == seconds).all() and not ((resumes - first) % seconds).any())

    if all(in_slots(series.timeline) for series in found):
        return first % seconds
    return -standard_offset(window.zone, time) % seconds


def align(found: Sequence[Series], window: Window) -> tuple[Floats, dict[Role, Floats]]:
    """The slots' starts, and each series' means."""
    seconds, spans = 60 * window.slot_minutes, []
    for series in found:
        starts, ends, _ = series.timeline
        low = np.searchsorted(ends, window.since or 0, side="right")
        high = np.searchsorted(starts, window.until or np.inf) - 1
        if low > high:
            raise InputError(
                f"{series.path}: it has no data between --since and --until, "
                f"only from {iso(starts[0])} to {iso(ends[-1])}"
            )
        spans.append((max(starts[low], window.since or 0), min(ends[high], window.until or np.inf)))
    begin, end = max(span[0] for span in spans), min(span[1] for span in spans)
    phase = _phase(found, window, begin)
    first, last = np.ceil((begin - phase) / seconds), np.floor((end - phase) / seconds)
    if last <= first:
        covered = "; ".join(f"{s.role} in {s.path} runs from {iso(a)} to {iso(b)}" for s, (a, b) in zip(found, spans))
        raise InputError(f"the data has no whole slot of {window.slot_minutes} min in common: {covered}")
    if last - first > MAX_SLOTS:
        raise InputError(f"{found[0].path}: {iso(begin)} to {iso(end)} is more than the limit of {MAX_SLOTS:,} slots")
    edges, means = np.arange(phase + seconds * first, phase + seconds * (last + 0.5), seconds), {}
    _refuse_long_gaps(found, edges[0], edges[-1], window)
    for series, span in zip(found, spans):
        means[series.role] = _filled_means(series, edges)
        _note_gaps(series, edges[0], edges[-1])
        _note_losses(series, span, edges[0], edges[-1], window)
    return edges[:-1], means
