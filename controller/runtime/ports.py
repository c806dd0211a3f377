"""What the loop needs of the plant, of prices and of the store. It never sees a register or a connection."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from concurrent.futures import Future
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Protocol

from sqlalchemy import Table

from controller.scheduling.trace import Floats
from controller.scheduling.weather import Issue

Phase = Literal["stopped", "starting", "running", "stopping"]
Outcome = Literal["done", "unknown", "refused", "not sent"]
CommonFault = Literal["unreachable", "tripped", "local", "not_following", "locked_out", "false_power"]
UnitFault = Literal[CommonFault, "failed_to_start", "not_stopping"]
FlexibleFault = Literal[CommonFault, "level_stuck", "other_master", "not_handed_back", "passes_limit"]
Fault = Literal[UnitFault, FlexibleFault]
Quality = Literal["measured", "estimated", "missing"]
IMPOSSIBLE_POWER = "kW is impossible"  # ends the error of a device that answers with such a power
Quote = tuple[float, float, float]  # start, end, and the market's price per kWh


class UnitReport(NamedTuple):
    """What a unit says of itself. None is something that the device cannot tell."""

    phase: Phase
    output_kw: float
    tripped: bool = False
    local: bool = False
    run_command: bool | None = None
    setpoint_kw: float | None = None
    highest_kw: float | None = None  # the most that it says it can give now, as when it is derated


class FlexibleReport(NamedTuple):
    """What a flexible device says of itself. None is something that the device cannot tell.

    Powers are positive when a battery or an inverter gives. A converter's means what its setpoint does.
    An inverter's setpoint is its limit.
    """

    power_kw: float
    charge_percent: float | None = None  # every battery tells it
    tripped: bool = False
    local: bool = False
    in_control: bool | None = None  # it is set to obey a setpoint from outside
    setpoint_kw: float | None = None
    rewrite_seconds: float | None = None  # its own timeout needs the setpoint written again at least this often
    lowest_kw: float | None = None  # the range that it says it can follow now, as a battery's BMS does
    highest_kw: float | None = None
    pause_seconds: float = 0.0  # its maker wants at least this long between two setpoints


class LoadReport(NamedTuple):
    """What the relay of a load shows."""

    is_told_on: bool  # by its coil
    is_on: bool | None = None  # by a feedback contact, if it has one


class RealDevices(NamedTuple):
    """What shadow mode knows of the real devices beside their powers. Each is given by its place in the plant."""

    running: frozenset[int]
    silent_units: frozenset[int]
    silent_flexible: frozenset[int]


class Snapshot(NamedTuple):
    """One reading of the plant. A device that gave no valid answer is left out."""

    units: Mapping[int, UnitReport]
    meters: Mapping[str, float]
    errors: Mapping[str, str]  # why, by the input's name or by "unit NAME" for anything that is commanded
    real_outputs_kw: Sequence[float] | None = None  # in shadow mode, what the meters really see
    flexible: Mapping[int, FlexibleReport] = MappingProxyType({})  # by place in Plant.flexible
    real_flexible_kw: Sequence[float] = ()  # goes with real_outputs_kw
    real_devices: RealDevices | None = None  # likewise
    loads: Mapping[int, LoadReport] = MappingProxyType({})  # by place in the site file


class Order(NamedTuple):
    """A write to one unit. None leaves that part as it is."""

    unit: int
    run: bool | None
    setpoint_kw: float | None
    reason: str


class FlexibleOrder(NamedTuple):
    """A sequence of writes to one flexible device. It is "done" only if every write was acknowledged."""

    asset: int  # its place in Plant.flexible
    action: Literal["take", "set", "release"]  # taking control includes the setpoint, and arms the device's timeout
    setpoint_kw: float
    reason: str
    found_kw: float | None = None  # a limit that an inverter had before, which a hand-back or a timeout is to restore

    @property
    def run(self) -> bool | None:
        """Whether it takes control or gives it up, as a unit's order starts or stops. None does neither."""
        return None if self.action == "set" else self.action == "take"


class LoadOrder(NamedTuple):
    """A write to the relay of one load."""

    load: int
    on: bool
    reason: str


AnyOrder = Order | FlexibleOrder | LoadOrder


class WeatherReceipt(NamedTuple):
    """The latest weather forecast from one source."""

    source: str  # a feed's name, or "push"
    time: float
    until: float
    quantities: list[str]
    ask_after: float = 0.0  # its feed wants no request before this


class Devices(Protocol):
    async def read(self) -> Snapshot:
        """Read every live device, without waiting for dead ones."""

    async def write(self, orders: Sequence[AnyOrder]) -> list[Outcome]:
        """Send orders. One that has not left by the time this returns never will."""

    def rest(self, healthy: Collection[int]) -> None:
        """The tick is over. Before the next, feed these units' watchdogs and look for dead devices."""

    async def close(self) -> None: ...


class PriceSource(Protocol):
    on_fallback: bool  # the market has no price, so the tariff stands in

    def now(self, slot_start: float, reading: float | None) -> dict[str, float] | None:
        """The slot's prices, as fields of Inputs, or None if there are none."""

    def ahead(self, edges: Floats) -> Floats:
        """Prices between the edges as far as they are certain, and NaN beyond."""

    def export_ahead(self, edges: Floats) -> Floats | None:
        """The same for export, or None unless it has prices of its own."""

    def publish(self, quotes: Iterable[Quote], time: float, export_quotes: Iterable[Quote] = ()) -> None: ...

    def published_until(self, time: float) -> float: ...


class WeatherSource(Protocol):
    def news(self, time: float) -> Sequence[Issue]:
        """The forecasts that have become known since the last call."""


class Journal(Protocol):
    """Where records go. No call waits for the database."""

    trouble: str | None
    dropped: int

    @property
    def waiting(self) -> int: ...

    def add(self, table: Table, **row: Any) -> None: ...

    def event(self, time: float, kind: str, message: str, subject: str | None = None, author: str = ...) -> None: ...

    def put(self, name: str, body: object) -> None: ...

    def put_later(self, documents: Mapping[str, Callable[[], object]]) -> None: ...

    def prune(self, setpoints_before: float, audit_before: float | None, weather_before: float | None) -> None: ...

    def flush(self) -> Future[bool]: ...


class Archive(Protocol):
    """The documents that earlier runs have saved."""

    def document(self, name: str) -> Any: ...

    def other_sites(self, name: str) -> dict[str, Any]:
        """That document of every other site in the same database."""
