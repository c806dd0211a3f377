"""Meter readings that only rise, and the power between them."""

from __future__ import annotations

import re

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Floats
from drivers.files.advice import duration
from drivers.files.request import Request
from drivers.files.tables.table import Table

_COUNTER_WORDS = re.compile(r"counter|cumul|kumul|z[äa]e?hlerstand|odometer|\bindex\b", re.IGNORECASE)
_READING_WORDS = re.compile(r"\bread(ing)?\b|register|stand\b", re.IGNORECASE)
_USE_WORDS = re.compile(r"usage|\bused?\b|consum|consom|verbrauch|billed", re.IGNORECASE)
_ENOUGH_TO_TELL = 24
_LONGEST_DROPOUT = 1000  # readings


def names_a_register(name: str) -> bool:
    return bool(_COUNTER_WORDS.search(name) or _READING_WORDS.search(name))


def is_counter(values: Floats, name: str, request: Request, table: Table, step: float) -> bool:
    """Energy per interval goes up and down. A counter almost never falls, and then by a little or to nearly zero."""
    if request.kind or _COUNTER_WORDS.search(name):
        return request.kind != "interval"
    if step > DAY_SECONDS and _USE_WORDS.search(name):  # Bills rise from month to month for half of the year.
        return False
    falling = values[1:] < values[:-1]
    rises, falls = np.count_nonzero(values[1:] > values[:-1]), np.count_nonzero(falling)
    certain = bool(rises >= _ENOUGH_TO_TELL and falls <= rises / 100)
    if table.layout.days:
        before, after = values[:-1][falling], values[1:][falling]
        days = round(len(values) * step / DAY_SECONDS)
        if np.count_nonzero((after > 0.1 * before) & (after < 0.9 * before)) >= max(1, days - 1):
            return False
        certain = certain and days > 1
    if certain:
        return True
    if rises >= (1 if _READING_WORDS.search(name) else 3) and falls <= rises / 6:
        option = f"--{request.role}-kind"
        raise InputError(
            f"{table.source.path}: column {name} seldom falls, so it may be a counter; "
            f"give {option} counter or {option} interval"
        )
    return False


def from_counter(stamps: Floats, counts: Floats, place: str) -> tuple[Floats, Floats, Floats, list[str]]:
    """Mean power between readings. A false reading is dropped; across a reset, only what is certain is kept."""
    if len(counts) < 2:
        raise InputError(f"{place}: a counter needs two readings")
    before, this, after = counts[:-2], counts[1:-1], counts[2:]
    false = np.flatnonzero((before <= after) & ((this < before) | (this > after))) + 1
    for first in np.flatnonzero(np.diff(counts) < -0.5 * counts[:-1]).tolist():  # a run of zeros, then on as before
        back = np.flatnonzero(counts[first + 1 : first + _LONGEST_DROPOUT] > counts[first + 1])
        if back.size and counts[first + 1 + back[0]] >= counts[first]:
            false = np.union1d(false, np.arange(first + 1, first + 1 + back[0]))
    stamps, counts = np.delete(stamps, false), np.delete(counts, false)
    energy, hours = np.diff(counts), np.diff(stamps) / 3600
    resets = energy < 0
    highest_kw = (energy / hours).max()
    from_zero = resets & (counts[1:] <= highest_kw * hours)
    energy[from_zero] = counts[1:][from_zero]
    keep = ~resets | from_zero
    notes = [f"left out {len(false)} false counter reading(s)"] * bool(len(false))
    notes += [f"the counter was reset {resets.sum()} time(s)"] * bool(resets.any())
    notes += [f"energy is spread evenly between readings, which are up to {duration(3600 * hours.max())} apart"]
    if not keep.any():
        raise InputError(f"{place}: the counter never rises")
    return stamps[:-1][keep], stamps[1:][keep], (energy / hours)[keep], notes
