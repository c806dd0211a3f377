"""What one tick saw and did, frozen. It is all that the books, the alarms and the view may read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller.runtime.checkpoint import GridMode, OutageRisk
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Fault, Phase, Quality
from controller.scheduling.model import Inputs
from controller.scheduling.step import Decision

Mode = Literal["normal", "holding", "failsafe", "islanded"]


class DeviceState(NamedTuple):
    """Anything that is commanded. A power has the sign and the meaning that its kind gives to a setpoint."""

    name: str
    on: bool  # a unit was last told to run; any other device is under our control
    setpoint_kw: float  # what was last written
    wanted_on: bool
    reason: str
    power_kw: float | None  # None while it does not answer
    booked_kw: float | None  # what the books count; None for a unit that is not known to be on load
    is_known: bool  # it has said in this tick what it does, or cannot be doing anything at our word
    fault: Fault | None
    trouble: str | None  # the fault in words, once it deserves an alarm
    is_out_of_service: bool
    refusal: str | None  # why the interlock stopped this tick's order
    link_error: str | None
    failures: int
    mismatch: str | None = None  # how it differs from what it is told or from the physics, short of a fault
    level_kwh: float | None = None  # a battery's, as it was last known
    phase: Phase | None = None  # a unit's, while it answers
    just_started: bool = False
    minutes_in_phase: float = 0.0
    switch_wait_minutes: float = 0.0  # how long its minimum times and ramp would delay the opposite of what is wanted
    run_hours: float = 0.0
    starts_last_24h: int = 0
    available_kw: float | None = None  # what an inverter would give if we did not limit it
    is_guessed: bool = False  # that figure is a guess


class InputState(NamedTuple):
    name: str
    value: float | None
    age_seconds: float | None
    problem: str | None
    quality: Quality
    trouble: str | None  # the problem and what follows from it, if it deserves an alarm


class LevelState(NamedTuple):
    """A cold store or a gas store."""

    kwh: float
    is_measured: bool
    trouble: str | None = None


class LoadState(NamedTuple):
    """A load that can be shed."""

    name: str
    priority: int
    size_kw: float
    wanted_on: bool
    is_on: bool | None  # None while its relay does not answer
    reason: str
    trouble: str | None


class IslandState(NamedTuple):
    mode: GridMode
    since: float
    is_dark: bool
    load_kw: float | None  # these three are None on the grid
    spare_kw: float | None
    needed_kw: float | None
    is_being_mended: bool  # a unit is starting
    is_too_hot: bool  # a unit must run on, though the tank is full
    hours_left: float | None  # for the present load in an island, and for the critical load on the grid
    fuel_kwh: float | None
    loads: tuple[LoadState, ...]
    risk: OutageRisk | None

    @property
    def shed_kw(self) -> float:
        return sum(load.size_kw for load in self.loads if not (load.wanted_on or load.is_on))


class StoreState(NamedTuple):
    """How the database is doing."""

    trouble: str | None
    waiting: int
    dropped: int


@dataclass(frozen=True, kw_only=True)
class TickState:
    time: float
    now: float  # monotonic
    mode: Mode
    units: tuple[DeviceState, ...]
    flexible: tuple[DeviceState, ...]  # as in Plant.flexible
    inputs: tuple[InputState, ...]
    measured: Inputs | None  # None while an input is missing. A guess counts as no load
    heat_is_guessed: bool
    sun_is_guessed: bool  # solar power is held back, and it is not known by how much
    heat_load_kw: float | None  # known whenever heat is metered
    metered_net_kw: float | None  # known whenever demand is metered, and the devices' part in it is known
    measured_tank_kwh: float | None
    estimated_tank_kwh: float | None  # while its sensors are doubted
    tank_trouble: str | None
    levels: Mapping[str, LevelState]  # by field of the stores. Shadow mode has none, since they are not the real ones
    spared_cooling_kw: float  # what the site's own cooling would draw more with no equipment
    device_meters_kw: Mapping[str, float]  # what the devices' own heat and fuel meters show, by input
    device_counts_kwh: Mapping[str, float]  # what those of them that are counters have counted in this run
    most_heat_kw: float  # what the devices may be giving, the silent ones included
    cap_kw: float | None  # the grid operator's cap on generation, while it is below what the plant can give
    generated_kw: float  # what surely counts against that cap
    decision: Decision | None
    overrides: tuple[Override, ...]
    plan_trouble: str | None
    price_is_fallback: bool
    clock_is_unset: bool
    store: StoreState
    island: IslandState | None = None  # None at a site that does not run one

    @property
    def devices(self) -> tuple[DeviceState, ...]:
        return (*self.units, *self.flexible)
