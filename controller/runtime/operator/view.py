"""The one immutable view of the controller that the API, the metrics and MQTT read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from controller.runtime.books.device_meters import Metered
from controller.runtime.clock import Clock
from controller.runtime.operator.alarms import Alarm
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Quality, WeatherReceipt
from controller.runtime.saved_books import Totals
from controller.runtime.tick import TickState
from controller.scheduling.cost import Flows
from controller.scheduling.forecast.learned import WeatherUse
from controller.scheduling.model import Inputs, Stores
from controller.scheduling.planner.plan import Plan
from controller.scheduling.step import State
from controller.site.file import Site
from controller.store.hindsight import Hindsight

_STALL_TICKS = 3
_STALL_FLOOR_SECONDS = 10


@dataclass(frozen=True, kw_only=True)
class View(TickState):
    """The tick's state, with what the books, the alarms and the planner have made of it."""

    slot_start: float | None
    policy_state: State | None
    plan: Plan | None
    decisions: int
    price_range: tuple[float, float] | None
    prices_until: float  # the end of the prices that a feed has published
    loads: Inputs | None
    flows: Flows | None
    quality: Quality  # of the loads and flows
    stores: Stores  # with the peaks as the books have them
    estimated_peak_kw: float  # the month's, as control takes it
    alarms: tuple[Alarm, ...]
    totals: Totals
    weather: tuple[WeatherReceipt, ...]
    weather_use: Mapping[str, WeatherUse]  # by load
    real_cost: float | None  # in shadow mode, the real plant's counterpart of totals.cost
    real_seconds: float  # for how long the real plant was seen
    later_overrides: tuple[Override, ...]
    metered: Metered  # what the books make of the devices' own heat and fuel meters


class Publisher:
    """Holds the latest view. A reader takes it once and needs no lock, since a view is replaced and never changed."""

    def __init__(self, site: Site, clock: Clock, shadow: bool, view: View) -> None:
        self.site, self.clock, self.shadow, self.view = site, clock, shadow, view
        self.ticks = 0
        self.crash: str | None = None
        self.hindsight = Hindsight()  # replaced by the nightly review, and not by a tick
        self.on_tick: list[Callable[[float, float], None]] = []  # told each tick's duration and lateness
        self._ticked_at = clock.monotonic()

    def count_tick(self) -> None:
        self.ticks, self._ticked_at = self.ticks + 1, self.clock.monotonic()

    @property
    def trouble(self) -> str | None:
        """Why the loop is not alive, if it is not."""
        if self.crash:
            return f"the control loop crashed: {self.crash}"
        speed = self.clock.speed
        idle = (self.clock.monotonic() - self._ticked_at) / speed
        stalled = idle > max(_STALL_FLOOR_SECONDS, _STALL_TICKS * self.site.control.tick_seconds / speed)
        return f"the control loop has not finished a tick for {idle:.0f} s" if stalled else None
