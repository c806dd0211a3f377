"""What the user asks to have read from a file, and a series as it was read."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Literal, NamedTuple

from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Flags, Floats

Role = Literal["demand", "renewable", "heat", "cold", "own-gas", "price", "fuel"]
COLUMNS: dict[Role, str] = {
    "demand": "demand_kw",
    "renewable": "renewable_kw",
    "heat": "heat_kw",
    "cold": "cold_kw",
    "own-gas": "own_gas_kw",
    "price": "price_per_kwh",
    "fuel": "fuel_price_per_kwh",
}
PRICES: tuple[Role, ...] = ("price", "fuel")
DEFAULT_MAX_GAP_HOURS = 3.0
Overlap = Literal["first", "last"]  # which file counts where two differ
TemperatureUnit = Literal["C", "F", "K"]


@dataclass(frozen=True)
class Source:
    """A file, and how its rows and times are to be read. Series with equal sources are read in one pass."""

    path: Path
    where: tuple[str, ...] = ()
    sheet: str | None = None
    timezone: str | None = None  # outranks what the file's header says
    default_timezone: str | None = None
    stamps: Literal["start", "end"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    year: int | None = None
    time_columns: tuple[str, ...] = ()  # their cells are joined with spaces
    time_format: str | None = None
    slot_column: str | None = None  # it numbers the slots of each day
    header_row: int | None = None
    date: str | None = None  # of all rows, in a file that has none
    encoding: str | None = None
    missing: tuple[str, ...] = ()  # what the file writes for a missing value
    since: float = -inf
    until: float = inf

    def asks_for(self, starts: Floats, ends: Floats) -> Flags:
        """A row that lies outside the span asked for is never a reason to refuse the file."""
        return (ends > self.since) & (starts < self.until)


@dataclass(frozen=True)
class Files:
    """All that holds a series: files, patterns and zips, and their sheets. Each is read as `how` says."""

    paths: tuple[Path, ...]
    how: Source
    sheets: tuple[str, ...] = ()
    overlap: Overlap | None = None


@dataclass(frozen=True)
class Request:
    role: Role
    column: tuple[str, ...] = ()  # several are summed
    unit: str | None = None
    kind: Literal["interval", "counter"] | None = None
    scale: float = 1.0
    optional: bool = False  # one of a whole trace's columns, which may be absent


class Doubt(NamedTuple):
    """A sign that a series is wrong, and the intervals in which it shows."""

    role: Role
    kind: str
    message: str
    starts: Floats
    ends: Floats


@dataclass
class Series:
    """Power in kW, or a price per kWh."""

    role: Role
    path: Path
    timeline: Timeline
    currency: str | None = None
    notes: list[str] = field(default_factory=list)  # what was understood
    doubts: list[Doubt] = field(default_factory=list)  # those that only its file could show


def unit_of(role: Role) -> str:
    return "per kWh" if role in PRICES else "kW"
