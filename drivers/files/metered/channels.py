"""A channel: one quantity that one meter recorded, as NEM12, Green Button and MSCONS files all hold them."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from controller.errors import InputError
from controller.text import iso
from drivers.files.opening.openers import LimitError

Flow = Literal["import", "export", "net", "gas", "heat", "unstated", "other"]

MAX_VALUES = 6_000_000
MAX_CHANNELS = 10_000
_MOST_MOVED = 200
_EARLIEST, _LATEST = 365 * 86400, 7_258_118_400  # the years 1971 and 2200


@dataclass
class Channel:
    """`labels` tell one series from another. Channels that differ only in `details` are parts of one series."""

    path: Path
    labels: dict[str, str]
    flow: Flow
    unit: str
    details: dict[str, str] = field(default_factory=dict)
    counter: Literal["yes", "no", "perhaps"] = "no"  # a counter's readings stand at the ends
    starts: array[float] = field(default_factory=lambda: array("d"))
    ends: array[float] = field(default_factory=lambda: array("d"))
    values: array[float] = field(default_factory=lambda: array("d"))
    remarks: Counter[str] = field(default_factory=Counter)  # how many values were estimated, left out and so on

    def add(self, start: float, end: float, value: float) -> None:
        if not (_EARLIEST <= start < _LATEST and _EARLIEST <= end < _LATEST):
            raise InputError(f"{self.path}: value {len(self.values) + 1:,} lies outside the years 1971 to 2199")
        if end < start:
            start = self._clock_set_back(start, end)
        self.starts.append(start)
        self.ends.append(end)
        self.values.append(value)

    def _clock_set_back(self, start: float, end: float) -> float:
        """If the clock lately jumped ahead by as much, the intervals since are moved. Returns the true start."""
        step = self.ends[-1] - self.starts[-1] if self.ends and self.ends[-1] == start else 0.0
        ahead = start + step - end
        for first in reversed(range(len(self.ends))[-_MOST_MOVED:] if step else range(0)):
            if self.ends[first] - self.starts[first] == step + ahead:
                for n in range(first, len(self.ends)):
                    self.starts[n], self.ends[n] = self.starts[n] - ahead * (n > first), self.ends[n] - ahead
                self.remarks[f"moved, since the meter's clock was ahead until {iso(end)}"] += len(self.ends) - first
                return end - step
        raise InputError(
            f"{self.path}: the interval from {iso(start)} to {iso(end)} runs backwards, as when a meter's clock is "
            "set back; correct its times, or leave it out with --since or --until"
        )


@dataclass
class Metered:
    """What one such file holds."""

    description: str
    channels: list[Channel]
    warnings: list[str] = field(default_factory=list)


def check_counts(path: Path, values: int, channels: int) -> None:
    if values > MAX_VALUES or channels > MAX_CHANNELS:
        raise LimitError(f"{path}: more than the limit of {MAX_VALUES:,} values or {MAX_CHANNELS:,} channels")


def number_in(text: str, place: str) -> float:
    """None of these formats has a thousands mark, so a comma is a decimal mark."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = float("nan")
    if not abs(value) < 1e18:
        raise InputError(f"{place}: {text[:40]!r} is not a number")
    return value
