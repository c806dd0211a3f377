"""What the loop needs of the plant. Drivers implement this; the loop never sees a register."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

Phase = Literal["stopped", "starting", "running", "stopping"]
Outcome = Literal["done", "unknown", "refused", "not sent"]


class UnitReport(NamedTuple):
    """What a unit says of itself. None is something that the device cannot tell."""

    phase: Phase
    output_kw: float
    tripped: bool = False
    local: bool = False
    run_command: bool | None = None
    setpoint_kw: float | None = None


class Snapshot(NamedTuple):
    """One reading of the plant. A unit or meter that gave no valid answer is left out."""

    units: Mapping[int, UnitReport]
    meters: Mapping[str, float]
    errors: Mapping[str, str]  # why, by the input's name or by "unit NAME"
    real_outputs_kw: Sequence[float] | None = None  # in shadow mode, what the meters really see


class Order(NamedTuple):
    """A write to one unit. None leaves that part as it is."""

    unit: int
    run: bool | None
    setpoint_kw: float | None
    reason: str


class Devices(Protocol):
    async def read(self) -> Snapshot:
        """Read every live device, without waiting for dead ones."""

    async def write(self, orders: Sequence[Order]) -> list[Outcome]:
        """Send orders. One that has not left by the time this returns never will."""

    def rest(self, healthy: Collection[int]) -> None:
        """The tick is over. Before the next, feed these units' watchdogs and look for dead devices."""

    async def close(self) -> None: ...
