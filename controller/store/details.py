"""The JSON in a slot's `details` column. This is a stored format, so it may only gain fields."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypedDict

from controller.scheduling.model import Plant

# The parts of a slot's cost. Those that are income are negative.
COST_PARTS = (
    "import",
    "export",
    "fuel",
    "running",
    "starts",
    "boiler",
    "wear",
    "demand",
    "bonus",
    "boilers",
    "backup_gas",
    "unserved",
    "rule",
)

Sums = dict[str, float]  # a sum that is left out is 0


class Details(TypedDict):
    """Each device has `run_seconds`, `kwh`, `fault_seconds` and `override_seconds`, over the measured time.

    Flexible devices stand beside `units`, under the plural of each kind that the site has, with the energies that the
    kind's `booked` names. A unit also has `starts`, `heat_kwh` and `fuel_kwh`. `metered_heat_kwh` and
    `metered_fuel_kwh` are the parts that a device's own meters showed, and the rest is an estimate.
    """

    equipment: str  # see equipment_mark
    opening: dict[str, Any]  # the fields of an Opening
    costs: Sums  # by part
    baseline_costs: Sums
    units: dict[str, Sums]  # by name
    capped_seconds: float  # under the grid operator's cap
    peaks: dict[str, Sums]  # by demand charge, at the slot's end: `peak_kw`, `billed_kw` and `baseline_peak_kw`


def details_of(slot: Mapping[str, Any]) -> Details | None:
    """None for a slot that was opened by a release which kept no details."""
    return json.loads(slot["details"]) if slot["details"] else None


def equipment_mark(plant: Plant) -> str:
    """Changes when the equipment, its costs, its limits or the charges do, but not with names or the slots' length."""
    devices = [[getattr(d, f.name) for f in fields(d) if f.compare and _counts(d, f.name)] for d in plant.assets]  # type: ignore[arg-type]
    charges = [(charge.key, charge.rate_per_kw, charge.ratchet_share) for charge in plant.peak_charges]
    bonus = plant.bonus and (plant.bonus.own_use_per_kwh, plant.bonus.export_per_kwh, plant.bonus.cap_kwh)
    parts = devices, plant.tank, plant.boiler, plant.grid, charges, bonus, *plant.networks
    return f"{zlib.crc32(repr(parts).encode()):08x}"


def _counts(asset: object, name: str) -> bool:
    """Stored marks must stay valid, so the fields of own gas and of islands count only where they are set."""
    return not name.startswith(("gas_", "forms_")) or bool(getattr(asset, name))


def devices_of(details: Details, kind: str) -> dict[str, Sums]:
    """`kind` is a plural, such as "units"."""
    return details.get(kind, {})  # type: ignore[return-value]
