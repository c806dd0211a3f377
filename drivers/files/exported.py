"""Reads the output of `chasectl export SITE slots` as a trace."""

from __future__ import annotations

import csv
import json
import math
from collections import Counter
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.scheduling.opening import Opening
from controller.scheduling.trace import Recording
from controller.site.file import Site
from controller.store.schema import EARLIEST_TIME, SLOT_TOTALS
from controller.study.recorded import FIGURES, MOST_FILLED_HOURS, opening_from, recorded
from controller.text import iso, marked_encoding
from drivers.files.aligning.align import MAX_SLOTS

_HEADER = "time,measured_seconds,demand_kw,renewable_kw,heat_kw,price_per_kwh,"
_LATER_COLUMNS = ("slot_minutes", "export_price_per_kwh", "fuel_factor")  # empty in slots of an earlier release
_SIGNED = ("price_per_kwh", "export_price_per_kwh")
_LARGEST = 1e12
_MOST_MINUTES = 1440


def export_encoding(path: Path) -> str | None:
    """The file's encoding if it is such an export, and else None."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(400)
    except OSError:
        return None  # the reader of other traces names the cause
    encoding = marked_encoding(head) or "utf-8"
    return encoding if head.decode(encoding, "ignore").startswith(_HEADER) else None


def read_export(site: Site, path: Path, encoding: str) -> tuple[Recording, list[str]]:
    """The trace, and an account of how it was read."""
    rows, opening = _rows(path, encoding)
    if not rows:
        raise InputError(f"{path}: it has no slots")
    first, last = rows[0]["time"], rows[-1]["time"]
    if (last - first) / site.plant.slot_seconds > MAX_SLOTS:
        raise InputError(f"{path}: {iso(first)} to {iso(last)} is more than the limit of {MAX_SLOTS:,} slots")
    older = _complete(site, rows)
    trace, measured, blank = recorded(site.plant, rows, opening or Opening())
    filled = int((measured == 0).sum() - blank.sum())
    notes = [
        "an export of booked slots: its prices are final, so no fee or tax is added",
        "the run begins as the plant then stood" if opening else "the run begins with units off and stores empty",
        *[f"{older:,} older slot(s) take their export and fuel prices from the site file"] * bool(older),
        *[f"{filled:,} missing slot(s) are filled from their neighbours"] * bool(filled),
        *[f"{blank.sum():,} slot(s) in gaps of over {MOST_FILLED_HOURS} h have no load"] * bool(blank.any()),
    ]
    return trace, notes


def _rows(path: Path, encoding: str) -> tuple[list[dict[str, Any]], Opening | None]:
    """The slots in order of time, and the opening of the first. Those from a clock that was not set are left out."""
    rows = []
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        reader = csv.DictReader(file, restval="")
        try:
            for cells in reader:
                row: dict[str, Any] = {n: _number(cells, n) for n in ("measured_seconds", "slot_minutes", *FIGURES)}
                row["time"], row["opening"] = _time(cells["time"]), _opening(cells.get("opening"))
                if row["time"] >= EARLIEST_TIME:
                    rows.append(row)
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}: line {reader.line_num}: {error}") from None
    rows.sort(key=lambda row: row["time"])
    return rows, rows[0]["opening"] if rows else None


def _number(cells: dict[str, str], name: str) -> float | None:
    if name in (*_LATER_COLUMNS, *SLOT_TOTALS) and not cells.get(name):
        return None
    try:
        value = float(cells[name])
    except ValueError:
        value = math.nan
    lowest = {"slot_minutes": 1.0, "measured_seconds": 1e-9}.get(name, -_LARGEST if name in _SIGNED else 0.0)
    if not lowest <= value <= (_MOST_MINUTES if name == "slot_minutes" else _LARGEST):
        raise ValueError(f"{name} cannot be {cells[name][:40]!r}")
    return value


def _time(text: str) -> float:
    time = datetime.fromisoformat(text)
    if time.tzinfo is None:
        raise ValueError("the time has lost its zone")
    return time.timestamp()


def _opening(text: str | None) -> Opening | None:
    try:
        return opening_from(json.loads(text)) if text else None
    except (ValueError, RecursionError):
        raise ValueError("the column opening is not as chasectl wrote it; empty it to begin with units off") from None


def _complete(site: Site, rows: list[dict[str, Any]]) -> int:
    """Work out what an earlier release did not store, and return how many slots needed that."""
    older = [row for row in rows if any(row[name] is None for name in _LATER_COLUMNS)]
    if not older:
        return 0
    steps = Counter((b["time"] - a["time"]) / 60 for a, b in pairwise(older) if 60 <= b["time"] - a["time"] <= 86400)
    usual_minutes = steps.most_common(1)[0][0] if steps else site.plant.slot_minutes
    starts, retail = (np.array([row[name] for row in older]) for name in ("time", "price_per_kwh"))
    market = (retail - site.pricing.markup.over(starts, site.plant.slot_minutes)) / (1 + site.market.tax_percent / 100)
    for row, export_price, fuel_factor in zip(older, site.pricing.export(market), site.pricing.fuel_factor(starts)):
        minutes = max(usual_minutes, row["measured_seconds"] // 60 - 1)
        for name, value in zip(_LATER_COLUMNS, (min(minutes, _MOST_MINUTES), export_price, fuel_factor)):
            row[name] = value if row[name] is None else row[name]
    return len(older)
