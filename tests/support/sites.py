"""Small made-up sites and traces."""

from pathlib import Path

import pytest

from controller.scheduling.model import Inputs, Plant, Unit
from controller.scheduling.trace import Trace
from controller.site.file import site_from
from controller.text import iso
from drivers.simulator.loads import generated

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
MONDAY = 1767571200.0  # 2026-01-05T00:00Z

UNIT = {
    "name": "chp",
    "count": 3,
    "capacity_kw": 100,
    "startup_cost": 2,
    "running_cost_per_hour": 2,
    "energy_cost_per_kwh": 0.1,
    "heat_ratio": 1.5,
}
BATTERY = {
    "name": "battery",
    "capacity_kwh": 200,
    "max_charge_kw": 100,
    "max_discharge_kw": 100,
    "round_trip_efficiency": 0.81,
    "wear_cost_per_kwh": 0.01,
}
HEATER = {"name": "heater", "capacity_kw": 40, "cop": 3}
ABSORBER = {"name": "absorber", "drive": "heat", "capacity_kw": 70, "cop": 0.7, "auxiliary_share": 0.05}
SCREW = {"name": "screw", "drive": "power", "capacity_kw": 200, "cop": 5}
WOOD = {"name": "wood", "capacity_kw": 60, "cost_per_kwh": 0.02}
GAS_ENGINE = {
    "name": "engine",
    "count": 2,
    "burns": "own_gas",
    "load_points": [{"power_kw": 50, "heat_kw": 70, "fuel_kw": 150}, {"power_kw": 100, "heat_kw": 120, "fuel_kw": 260}],
    "startup_cost": 3,
    "running_cost_per_hour": 1.5,
}


def shared(name):
    """A reference file that is kept outside the project."""
    if not (SHARED / name).exists():
        pytest.skip(f"reference data {name} is absent")
    return SHARED / name


def make_site(unit=None, path=Path("site.toml"), **tables):
    data = {
        "site": {"name": "test", "slot_minutes": 15},
        "grid": {"price_cap_per_kwh": 0.4},
        "heat": {"cost_per_kwh": 0.04},
        "generators": [UNIT | (unit or {})],
    }
    for name, table in tables.items():
        data[name] = data[name] | table if isinstance(data.get(name), dict) else table
    return site_from(data, path)


def make_plant(count=1, unit=None, **keys):
    figures = {key: value for key, value in UNIT.items() if key not in ("name", "count")} | (unit or {})
    keys = {"heat_cost_per_kwh": 0.04, "price_cap_per_kwh": 0.4} | keys
    return Plant(tuple(Unit(f"chp-{n + 1}", **figures) for n in range(count)), **keys)


def make_trace(plant, rows, start=MONDAY):
    """Rows of (demand, heat, price), or with the export price and fuel factor too."""
    return Trace.of(
        [Inputs(start + n * plant.slot_seconds, row[0], 0.0, *row[1:]) for n, row in enumerate(rows)],
    )


def generated_trace(plant, days, start=MONDAY):
    loads = generated(plant)
    return Trace.of([loads(start + n * plant.slot_seconds) for n in range(int(days * 86400 / plant.slot_seconds))])


def write_trace(path, trace):
    others = [name for name in ("cold_kw", "own_gas_kw") if getattr(trace, name).any()]
    loads = ["demand_kw", "renewable_kw", "heat_kw", *others]
    lines = [
        ",".join([iso(row.time), *(f"{getattr(row, name):.1f}" for name in loads), str(row.price_per_kwh)])
        for row in trace.rows()
    ]
    path.write_text("\n".join([",".join(["time", *loads, "price_per_kwh"]), *lines, ""]))
    return path
