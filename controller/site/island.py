"""The site file's keys for running without the grid, and for the loads that may be shed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from controller.scheduling.model import Island, Load
from controller.site.tables import Amount, Name, Positive, Table

MAX_LOADS = 64
_DEFAULT_RESERVE_SHARE = 0.1  # of the units' capacity
Share = Annotated[float, Field(ge=0, le=1)]
Seconds = Annotated[float, Field(ge=0, le=86400)]
Address = Annotated[int, Field(ge=0, le=65535)]


class LoadKeys(Table):
    name: Name
    priority: Annotated[int, Field(ge=1, le=1000)]
    size_kw: Positive
    cold_load_factor: Annotated[float, Field(ge=1, le=10)] = 2
    bus: str | None = None
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    coil: Address | None = None
    coil_set_means: Literal["on", "shed"] = "on"
    feedback_input: Address | None = None
    feedback_set_means: Literal["on", "shed"] = "on"

    def load(self) -> Load:
        return Load(self.name, self.priority, self.size_kw, self.cold_load_factor)


class IslandKeys(Table):
    reserve_kw: Amount | None = None
    reserve_load_share: Share = 0
    reserve_renewable_share: Share = 0
    n_plus_one: bool = False
    rating_share: Annotated[float, Field(ge=0.1, le=1)] = 1
    max_step_share: Annotated[float, Field(gt=0, le=1)] = 1
    units_share_load: bool | None = None
    stop_delay_seconds: Seconds = 180
    restore_seconds: Seconds = 30
    return_minutes: Annotated[float, Field(ge=0, le=240)] = 15
    fuel_kwh: Positive | None = None
    ration_hours: Annotated[float, Field(ge=0, le=120)] = 12
    critical_share: Annotated[float, Field(gt=0, le=1)] | None = None
    lost_load_per_kwh: Positive | None = None

    def island(self, loads: Sequence[LoadKeys], capacity_kw: float, kwh_cost: float) -> Island:
        """`kwh_cost` is that of the units' power, from which a price of lost load follows in any currency."""
        return Island(
            _DEFAULT_RESERVE_SHARE * capacity_kw if self.reserve_kw is None else self.reserve_kw,
            self.reserve_load_share,
            self.reserve_renewable_share,
            self.n_plus_one,
            self.rating_share,
            self.lost_load_per_kwh or 30 * max(kwh_cost, 0.01),
            self.fuel_kwh,
            self.critical_share,
            tuple(keys.load() for keys in loads),
        )
