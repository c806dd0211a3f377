"""A simulated unit. It obeys any command, as a real one would: keeping limits is the controller's job."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from controller.runtime.ports import Phase
from controller.scheduling.model import Unit

START_SECONDS = 40
COOL_SECONDS = 120
FULL_RAMP_SECONDS = 30


class LogEntry(NamedTuple):
    time: float
    unit: str
    what: str  # "run" or "setpoint" for a write, else the phase that it entered
    value: float


@dataclass
class Engine:
    unit: Unit
    log: Callable[[LogEntry], None]
    phase: Phase = "stopped"
    output_kw: float = 0.0
    run_command: bool = False
    setpoint_kw: float = 0.0
    heartbeat: int = 0
    # Faults that can be injected.
    tripped: bool = False
    local: bool = False
    local_run: bool = False
    fails_to_start: bool = False
    ignores_setpoint: bool = False
    ignores_stop: bool = False
    _phase_since: float = 0.0

    def command(self, time: float, run: bool | None, setpoint_kw: float | None) -> None:
        if run is not None:
            self.run_command = run
            self.log(LogEntry(time, self.unit.name, "run", run))
        if setpoint_kw is not None:
            self.setpoint_kw = setpoint_kw
            self.log(LogEntry(time, self.unit.name, "setpoint", setpoint_kw))

    def advance(self, time: float, seconds: float) -> None:
        """Run from `time` for some seconds."""
        wanted = (self.local_run if self.local else self.run_command) and not self.tripped
        if self.phase == "stopped" and wanted:
            self._enter("starting", time)
        elif self.phase in ("starting", "running") and not wanted and not (self.ignores_stop and not self.tripped):
            self._enter("stopping", time)
        end = time + seconds
        if self.phase == "starting" and end - self._phase_since >= START_SECONDS and not self.fails_to_start:
            self._enter("running", max(time, self._phase_since + START_SECONDS))
        elif self.phase == "stopping" and end - self._phase_since >= COOL_SECONDS:
            self._enter("stopped", self._phase_since + COOL_SECONDS)
        if self.phase != "running":
            self.output_kw = 0.0
        elif not self.ignores_setpoint:
            capacity = self.unit.capacity_kw
            goal = capacity if self.local else min(capacity, max(self.unit.min_output_kw, self.setpoint_kw))
            reach = capacity * min(seconds, end - self._phase_since) / FULL_RAMP_SECONDS
            self.output_kw += max(-reach, min(reach, goal - self.output_kw))

    def _enter(self, phase: Phase, time: float) -> None:
        self.phase, self._phase_since = phase, time
        self.log(LogEntry(time, self.unit.name, phase, self.output_kw))
