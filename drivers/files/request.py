"""What the user asks to have read from a file, and a series as it was read."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from controller.scheduling.timeline import Timeline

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


@dataclass
class Series:
    """Power in kW, or a price per kWh."""

    role: Role
    path: Path
    timeline: Timeline
    currency: str | None = None
    notes: list[str] = field(default_factory=list)  # what was understood
