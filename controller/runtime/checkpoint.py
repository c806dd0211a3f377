"""What the service saves, so that a restart carries on where it left off.

This is a stored format. Durations are ages at `Checkpoint.time`, since monotonic time does not outlast a process.
A new field needs a default, and a change of meaning needs a new version with a step in `_upgraded`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

from pydantic import TypeAdapter, ValidationError

from controller.errors import InputError
from controller.runtime.operator.alarms import Alarm
from controller.runtime.ports import Phase
from controller.runtime.saved_books import SavedBooks, SavedRealPlant
from controller.scheduling.charges.account import Account
from controller.scheduling.model import Stores
from controller.scheduling.step import State

DOCUMENT = "checkpoint"
VERSION = 2

Failure = Literal[
    "tripped", "failed_to_start", "not_following", "level_stuck", "other_master", "false_power", "passes_limit"
]


GridMode = Literal["connected", "islanded", "restoring", "back_on_grid"]


class Address(NamedTuple):
    """Where a device is wired."""

    bus: str
    endpoint: str
    device_id: int

    def __str__(self) -> str:
        return f"{self.endpoint} device {self.device_id}"


class SavedUnit(NamedTuple):
    phase: Phase
    age: float  # of the phase
    run_hours: float
    starts: tuple[float, ...]
    failures: int
    failure: Failure | None
    retry_in: float
    run: bool = False  # what was wanted of it
    setpoint_kw: float | None = None
    stop_age: float | None = None  # of a stop that has not yet taken effect
    address: Address | None = None
    told_to_run: bool = False  # what it last acknowledged


class SavedFlexible(NamedTuple):
    is_ours: bool  # or may be
    setpoint_kw: float
    failures: int
    failure: Failure | None
    retry_in: float
    address: Address | None = None
    is_running: bool | None = None  # a converter's
    run_age: float | None = None  # of its run or rest, unless that began before it was first seen
    found_kw: float | None = None  # an inverter's limit before we took over
    dark_age: float | None = None  # of an inverter's last answer, if that showed no output


class SavedGridSignals(NamedTuple):
    """None is not known."""

    cap_kw: float | None = None
    islanded: bool | None = None


class SavedGas(NamedTuple):
    level_kwh: float
    production_kw: float
    watched_hours: float


class SavedLoad(NamedTuple):
    wanted_on: bool
    reason: str
    sheds: int


class OutageRisk(NamedTuple):
    """A time in which an operator fears an outage."""

    begin: float
    end: float
    reason: str
    author: str


class SavedIsland(NamedTuple):
    mode: GridMode
    since: float
    burnt_kwh: float
    risk: OutageRisk | None
    loads: Mapping[str, SavedLoad]
    carried_kw: Mapping[str, float]


class SavedSlot(NamedTuple):
    plant: str  # the fingerprint of the plant that the states fit
    start: float | None
    before: State | None
    after: State | None


class SavedClock(NamedTuple):
    verified: float | None = None  # a time that has surely been reached
    steady_seconds: float = 0.0  # how long the service has run since the clock last leapt
    unset: bool = False


class SavedReading(NamedTuple):
    value: float
    age: float
    origin: str  # the input's table in the site file, since another table gives the value another meaning


class Checkpoint(NamedTuple):
    time: float
    units: Mapping[str, SavedUnit]
    books: SavedBooks
    slots: SavedSlot
    price_range: tuple[float, float] | None = None
    clock: SavedClock = SavedClock()
    readings: Mapping[str, SavedReading] = {}
    version: int = VERSION
    flexible: Mapping[str, SavedFlexible] = {}
    grid_signals: SavedGridSignals = SavedGridSignals()
    real_plant: SavedRealPlant | None = None
    alarms: tuple[Alarm, ...] = ()
    tank_kwh: float | None = None  # by its sensors
    peaks: tuple[Account, ...] = ()  # as control estimates them
    cold_kwh: float = 0.0
    gas: SavedGas | None = None
    island: SavedIsland | None = None


def dump(value: Any) -> Any:
    """A checkpoint, or a part of one, as JSON values with every field named."""
    if hasattr(value, "_asdict"):
        return dump(value._asdict())
    if is_dataclass(value):
        return {each.name: dump(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Mapping):
        return {key: dump(item) for key, item in value.items()}
    return [dump(item) for item in value] if isinstance(value, tuple | list) else value


@cache
def _adapter() -> TypeAdapter[Checkpoint]:
    return TypeAdapter(Checkpoint)


def load(data: Any) -> Checkpoint | None:
    if data is None:
        return None
    try:
        if data.get("version", 1) > VERSION:
            raise InputError(f"the saved state has version {data['version']}, from a later release")
        return _adapter().validate_python(_upgraded(data))
    except (ValidationError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"the saved state cannot be read ({type(error).__name__}); restore a backup") from None


def _upgraded(data: dict[str, Any]) -> dict[str, Any]:
    return data if "version" in data else _from_version_1(data)


def _from_version_1(data: dict[str, Any]) -> dict[str, Any]:
    ledger = data["ledger"]
    flows = dict(ledger["sums"])
    totals = {name: flows.pop(name) for name in ("cost", "baseline_cost", "starts", "measured_seconds")}
    imports = {"stores": flows["import_kw"], "baseline_stores": flows.pop("baseline_import_kw")}
    books = {
        "slot_start": ledger["slot_start"],
        "open_slot": {"totals": totals, "flows": flows},
        "totals": ledger["totals"],
        "paid_tank_kwh": ledger["stores"][0],
    }
    for name, kw_seconds in imports.items():
        tank_kwh, peak_kw, month = ledger[name]
        metered = (data["time"], kw_seconds, totals["measured_seconds"])
        books[name] = Stores(
            tank_kwh, peak_kw, month, (Account("peak/1", month, peak_kw, peak_kw, *metered),) * bool(month)
        )
    return {
        "time": data["time"],
        "units": {name: unit | {"run": unit["phase"] == "running"} for name, unit in data["units"].items()},
        "books": books,
        "slots": data["slots"],
        "price_range": data["price_range"],
        "clock": {"verified": data["time"]},
    }
