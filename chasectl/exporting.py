"""Stored records as CSV."""

from __future__ import annotations

import json
import sys

from controller.store import schema
from controller.store.history import History
from controller.text import iso
from drivers.files.writing import write_csv

_DECISION = ("slot_start", "decided_at", "trigger", "policy", "decided_by")
_INPUTS = ("demand_kw", "renewable_kw", "heat_kw", "price_per_kwh")


def export_csv(history: History, what: str, since: float | None, until: float | None) -> None:
    """Decisions get one row for each unit."""
    table = schema.metadata.tables[what]
    rows = history.scan(table, since, until)
    if table is not schema.decisions:
        names = [column.name for column in table.columns if column.name not in ("id", "site", "time")]
        write_csv(sys.stdout, ["time", *names], ([iso(row["time"]), *(row[name] for name in names)] for row in rows))
        return
    lines = (
        [
            *(decision[name] for name in _DECISION),
            *((decision["inputs"] or {}).get(name) for name in _INPUTS),
            *(unit["name"], int(unit["on"]), unit["setpoint_kw"], unit["reason"]),
        ]
        for decision in (json.loads(row["summary"]) for row in rows)
        for unit in decision["units"]
    )
    write_csv(sys.stdout, [*_DECISION, *_INPUTS, "unit", "on", "setpoint_kw", "reason"], lines)
