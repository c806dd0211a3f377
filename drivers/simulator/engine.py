"""A simulated unit. It keeps none of its limits, as a real one would not: that is the controller's job."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.runtime.ports import Phase, UnitReport
from controller.scheduling.model import Unit
from drivers.simulator.data_sheet import rated_fuel_cost_per_hour, rated_heat_kw
from drivers.simulator.power_meter import MetersOwnPower

START_SECONDS = 40  # for a unit without start_seconds
COOL_SECONDS = 120
FULL_RAMP_SECONDS = 30


class LogEntry(NamedTuple):
    """A write that reached a device, or a change in it. A write that had no effect is "dropped run", and so on.

    A unit's writes are "run" and "setpoint", and it logs each phase that it enters. A flexible device's are
    "take" with its timeout, "power" and "release", and it logs "timeout" when it falls back to its own mode. A
    converter also logs "started" and "stopped".
    """

    time: float
    unit: str
    what: str
    value: float


@dataclass
class Engine(MetersOwnPower):
    unit: Unit
    log: Callable[[LogEntry], None]
    phase: Phase = "stopped"
    output_kw: float = 0.0
    run_command: bool = False
    setpoint_kw: float = 0.0
    heartbeat: int = 0
    heartbeat_at: float | None = None
    starts: int = 0
    shares_load: bool = False  # in an island, where the load decides its output
    # Faults that can be injected.
    tripped: bool = False
    local: bool = False
    local_run: bool = False
    fails_to_start: bool = False
    starts_late: float = 0.0  # seconds beyond its start time
    ignores_setpoint: bool = False
    ignores_stop: bool = False
    refuses_writes: bool = False
    ignores_writes: bool = False
    rounds: float = 0.0  # the setpoint's step in kW
    clamps: float = 0.0  # the highest setpoint in kW that it takes
    zero_polls: float = 0  # so many polls read as all zeros
    kw_per_second: float = 0.0  # how fast it moves, if not across its range in FULL_RAMP_SECONDS
    watchdog: float = 0.0  # it stops after so many seconds without a heartbeat
    heat_share: float = 1.0  # of the data sheet's heat
    fuel_share: float = 1.0  # of the data sheet's fuel
    derated: float = math.inf  # the most in kW that it reaches
    shows_limits: bool = False  # its report tells the most that it can give
    _phase_since: float = 0.0
    _runs_on: bool = False  # its controller has rebooted, and has had no run command since

    def command(self, time: float, run: bool | None, setpoint_kw: float | None) -> bool:
        """Returns whether the write is acknowledged."""
        dropped = "dropped " * (self.refuses_writes or self.ignores_writes)
        for what, value in (("run", run), ("setpoint", setpoint_kw)):
            if value is not None:
                self.log(LogEntry(time, self.unit.name, dropped + what, value))
        if run is not None and not dropped:
            self.run_command, self._runs_on = run, False
        if setpoint_kw is not None and not dropped:
            kw = round(setpoint_kw / self.rounds) * self.rounds if self.rounds else setpoint_kw
            self.setpoint_kw = min(kw, self.clamps or kw)
        return not self.refuses_writes

    def beat(self, time: float, count: int) -> None:
        self.heartbeat, self.heartbeat_at = count, time

    def reboot(self, time: float) -> None:
        """Its controller restarts with every command register at zero. An engine on load runs on."""
        self._runs_on = self.phase == "running" and (self.run_command or self._runs_on)
        self.run_command, self.setpoint_kw, self.heartbeat = False, 0.0, 0
        self.log(LogEntry(time, self.unit.name, "reboot", self.output_kw))

    def trip(self, time: float) -> None:
        """Its protection stops it. That resets itself, and it then waits for a new command."""
        self.run_command = self._runs_on = False
        self._enter("stopping", time)
        self.output_kw = 0.0

    @property
    def highest_kw(self) -> float:
        return min(self.unit.capacity_kw, self.derated)

    def heat_at(self, output_kw: float) -> float:
        """Its true heat in kW."""
        return self.heat_share * rated_heat_kw(self.unit, output_kw)

    def fuel_cost_at(self, output_kw: float) -> float:
        """What its true fuel costs for an hour on load, at the reference price."""
        return self.fuel_share * rated_fuel_cost_per_hour(self.unit, output_kw)

    def gas_at(self, output_kw: float) -> float:
        """The own gas that it truly burns on load, in kW."""
        return self.fuel_share * (self.unit.gas_ratio * output_kw + self.unit.gas_offset_kw)

    def poll(self) -> UnitReport:
        if self.zero_polls > 0:
            self.zero_polls -= 1
            return UnitReport("stopped", 0.0, False, False, False, 0.0, 0.0 if self.shows_limits else None)
        kw, highest_kw = self._shown_kw(self.output_kw), self.highest_kw if self.shows_limits else None
        return UnitReport(self.phase, kw, self.tripped, self.local, self.run_command, self.setpoint_kw, highest_kw)

    def advance(self, time: float, seconds: float) -> tuple[float, float]:
        """Run from `time` for some seconds. Returns the seconds on load, and the mean output in them."""
        self._note_power(self.output_kw)
        starved = self.watchdog > 0 and self.heartbeat_at is not None and time - self.heartbeat_at > self.watchdog
        if starved and not self.local and self.phase in ("starting", "running"):
            self.run_command = self._runs_on = False
            self.log(LogEntry(time, self.unit.name, "watchdog", self.output_kw))
            self._enter("stopping", time)
        wanted = (self.local_run if self.local else self.run_command or self._runs_on) and not self.tripped
        if self.phase == "stopped" and wanted:
            self.starts += 1
            self._enter("starting", time)
        elif self.phase in ("starting", "running") and not wanted and not (self.ignores_stop and not self.tripped):
            self._runs_on = False
            self._enter("stopping", time)
        end, own_seconds = time + seconds, self.unit.start_seconds
        powered_at = self._phase_since + (START_SECONDS if own_seconds is None else own_seconds) + self.starts_late
        if self.phase == "starting" and end >= powered_at and not self.fails_to_start:
            self._enter("running", max(time, powered_at))
        elif self.phase == "stopping" and end - self._phase_since >= COOL_SECONDS:
            self._enter("stopped", self._phase_since + COOL_SECONDS)
        if self.phase != "running":
            self.output_kw = 0.0
            return 0.0, 0.0
        on_load_seconds = min(seconds, end - self._phase_since)
        return on_load_seconds, self._move(on_load_seconds)

    def _move(self, seconds: float) -> float:
        """Move towards the setpoint, and return the mean output."""
        self.output_kw = min(self.output_kw, self.derated)
        before_kw, capacity = self.output_kw, self.unit.capacity_kw
        if self.ignores_setpoint or self.shares_load or (self._runs_on and not self.local) or seconds <= 0:
            return before_kw
        goal = min(self.highest_kw, capacity if self.local else max(self.unit.min_output_kw, self.setpoint_kw))
        speed = self.kw_per_second or capacity / FULL_RAMP_SECONDS
        self.output_kw += max(-speed * seconds, min(speed * seconds, goal - before_kw))
        moving_share = abs(self.output_kw - before_kw) / speed / seconds
        return self.output_kw - moving_share * (self.output_kw - before_kw) / 2

    def _enter(self, phase: Phase, time: float) -> None:
        self.phase, self._phase_since = phase, time
        self.log(LogEntry(time, self.unit.name, phase, self.output_kw))
