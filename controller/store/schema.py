"""The tables. Times are UTC seconds; every row belongs to one site. A change here needs a migration."""

from __future__ import annotations

from typing import Any

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, MetaData, String, Table, Text

from controller.scheduling.flows import OPTIONAL

REVISION = "0008"
EARLIEST_TIME = 1e9  # in 2001: an earlier time comes from a clock that was not set
SHADOW_SUFFIX = " (shadow)"  # after a site's name, for the records of shadow mode
ID = BigInteger().with_variant(Integer, "sqlite")

metadata = MetaData()


def _log(name: str, *columns: Column[Any]) -> Table:
    """A table that is appended to, and read by time."""
    return Table(
        name,
        metadata,
        Column("id", ID, primary_key=True),
        Column("site", String(80), nullable=False),
        Column("time", Double, nullable=False),
        *columns,
        Index(f"{name}_by_time", "site", "time", "id"),
    )


decisions = _log(
    "decisions",
    Column("summary", Text, nullable=False),  # JSON, as the API shows it
    Column("replay", Text, nullable=False),  # JSON: the frame, and the policy's state before it
)

events = _log(
    "events",
    Column("kind", String(40), nullable=False),
    Column("subject", String(80)),
    Column("author", String(80), nullable=False),
    Column("message", Text, nullable=False),
)

commands = _log(
    "commands",
    Column("unit", String(80), nullable=False),
    # Null: only the setpoint was written. For a flexible device, true takes control and false hands it back.
    Column("run", Boolean),
    Column("setpoint_kw", Double),
    Column("outcome", String(16), nullable=False),
    Column("reason", Text, nullable=False),
)

SLOT_MEANS = (
    "demand_kw",
    "renewable_kw",
    "heat_kw",
    "price_per_kwh",
    "generation_kw",
    "unit_heat_kw",
    "import_kw",
    "export_kw",
    "boiler_kw",
    "dumped_kw",
)

# Each of these is null at a site that lacks what it needs.
SLOT_TOTALS = tuple(entry.field for entry in OPTIONAL if entry.role != "level")
SLOT_LEVELS = tuple(entry.field for entry in OPTIONAL if entry.role == "level")  # at the slot's end
SLOT_ESTIMATES = (
    "estimated_heat_worth",  # the boiler's cost that was saved by heat which no meter showed
    "estimated_fuel_cost",  # the cost of the units' fuel which no meter showed
)

slots = _log(
    "slots",
    Column("measured_seconds", Double, nullable=False),
    *(Column(name, Double, nullable=False) for name in (*SLOT_MEANS, "tank_kwh", "cost", "baseline_cost")),
    Column("starts", Integer, nullable=False),
    Column("fuel_kw", Double),  # the units' mean; null without [fuel]
    Column("emissions_kg", Double),  # null without [carbon]
    Column("baseline_emissions_kg", Double),
    *(Column(name, Double) for name in (*SLOT_TOTALS, *SLOT_LEVELS)),
    # The rest is null in a slot that was opened before format 0005.
    Column("slot_minutes", Double),
    Column("export_price_per_kwh", Double),
    Column("fuel_factor", Double),  # the fuel's price over the reference
    Column("real_cost", Double),  # what the real plant cost; null unless shadow mode has seen its devices
    Column("real_seconds", Double),  # for how long they were seen
    Column("details", Text),  # JSON: see details.py
    *(Column(name, Double) for name in SLOT_ESTIMATES),  # null in a slot that was opened before format 0006
    Column("rule_cost", Double),  # under today's rule; null unless the site is compared with that
    Column("guessed_sun_seconds", Double),  # for how long it was not known how much solar power was given up
)

weather = _log(  # forecasts, by the time at which they came
    "weather",
    Column("source", String(40), nullable=False),
    Column("body", Text, nullable=False),  # JSON: the intervals' starts and ends, and a list for each quantity
)

documents = Table(
    "documents",
    metadata,
    Column("site", String(80), primary_key=True),
    Column("name", String(40), primary_key=True),
    Column("body", Text, nullable=False),  # JSON
)

tokens = Table(
    "tokens",
    metadata,
    Column("digest", String(64), primary_key=True),
    Column("site", String(80), nullable=False),
    Column("name", String(80), nullable=False),
    Column("role", String(16), nullable=False),
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)
