"""Reads a trace."""

from __future__ import annotations

import csv
from datetime import datetime
from pathlib import Path

from controller.errors import InputError
from controller.scheduling.model import Inputs
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.text import read_text


def load_trace(site: Site, path: Path) -> Trace:
    rows: list[Inputs] = []
    for line, row in enumerate(csv.DictReader(read_text(path, 2**28).splitlines()), 2):
        try:
            time = datetime.fromisoformat(row["time"]).timestamp()
            loads = (float(row["demand_kw"]), float(row.get("renewable_kw", 0)), float(row.get("heat_kw", 0)))
            rows.append(Inputs(time, *loads, float(row["price_per_kwh"])))
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"{path}: line {line}: cannot read {error}") from None
        if len(rows) > 1 and time - rows[-2].time != site.plant.slot_seconds:
            raise InputError(f"{path}: line {line}: not one slot after the line before")
    return Trace.of(rows)
