"""A channel: one quantity that one meter recorded, as NEM12, Green Button and MSCONS files all hold them."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from controller.errors import InputError
from drivers.files.opening.openers import LimitError

Flow = Literal["import", "export", "net", "gas", "heat", "unstated", "other"]

MAX_VALUES = 6_000_000
MAX_CHANNELS = 10_000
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
        if not _EARLIEST <= start <= end < _LATEST:
            raise InputError(f"{self.path}: an interval runs backwards, or lies outside the years 1971 to 2199")
        self.starts.append(start)
        self.ends.append(end)
        self.values.append(value)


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
