"""Stored records as CSV."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterator
from typing import Any

from controller.scheduling.model import FLEXIBLE_KINDS
from controller.store import schema
from controller.store.details import details_of
from controller.store.history import History
from controller.text import iso
from drivers.files.writing import write_csv

_DECISION = ("slot_start", "decided_at", "trigger", "policy", "decided_by")
_INPUTS = ("demand_kw", "renewable_kw", "heat_kw", "price_per_kwh")
_DEVICE = ("unit", "on", "setpoint_kw", "reason", "kind", "level_kwh")
# Released columns keep their places, and any others follow them.
_SLOT = (
    *("measured_seconds", *schema.SLOT_MEANS, "tank_kwh", "cost", "baseline_cost", "starts", "fuel_kw"),
    *("emissions_kg", "baseline_emissions_kg", "battery_kw", "battery_kwh", "heater_kw", "heater_heat_kw"),
    *("slot_minutes", "export_price_per_kwh", "fuel_factor", "real_cost", "real_seconds", "opening"),
    *(*schema.SLOT_ESTIMATES, "curtailed_kw", "guessed_sun_seconds"),
)


def export_csv(history: History, what: str, since: float | None, until: float | None) -> None:
    """Decisions get one row for each device."""
    table = schema.metadata.tables[what]
    rows = history.scan(table, since, until)
    if table is schema.slots:
        return _export_slots(rows)
    if table is not schema.decisions:
        names = [column.name for column in table.columns if column.name not in ("id", "site", "time")]
        write_csv(sys.stdout, ["time", *names], ([iso(row["time"]), *(row[name] for name in names)] for row in rows))
        return
    lines = (
        [
            *(decision[name] for name in _DECISION),
            *((decision["inputs"] or {}).get(name) for name in _INPUTS),
            *device,
            decision.get("generation_cap_kw"),
        ]
        for decision in (json.loads(row["summary"]) for row in rows)
        for device in _devices(decision)
    )
    write_csv(sys.stdout, [*_DECISION, *_INPUTS, *_DEVICE, "generation_cap_kw"], lines)


def _export_slots(rows: Iterator[dict[str, Any]]) -> None:
    """The first row also tells how the plant stood as it began, so that a backtest can begin there too."""
    names = [c.name for c in schema.slots.columns if c.name not in ("id", "site", "time", "details", *_SLOT)]

    def lines() -> Iterator[list[Any]]:
        earliest = math.inf
        for row in rows:  # after the clock was set back, a later row may be the first in time
            details = details_of(row) if row["time"] < earliest else None
            earliest = min(earliest, row["time"]) if row["time"] >= schema.EARLIEST_TIME else earliest
            opening = details and json.dumps(details["opening"])
            yield [iso(row["time"]), *(opening if name == "opening" else row[name] for name in (*_SLOT, *names))]

    write_csv(sys.stdout, ["time", *_SLOT, *names], lines())


def _devices(decision: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    """A flexible device counts as on while its setpoint is not 0."""
    for kind, key in (("unit", "units"), *((each.kind, each.plural) for each in FLEXIBLE_KINDS)):
        for device in decision.get(key, ()):
            on = device.get("on", device["setpoint_kw"] != 0)
            yield device["name"], int(on), device["setpoint_kw"], device["reason"], kind, device.get("level_kwh")
