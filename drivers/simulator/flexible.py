"""What a simulated flexible device share: how they take commands, report, and follow a setpoint."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from controller.runtime.ports import FlexibleReport
from controller.scheduling.model import Flexible
from drivers.simulator.engine import LogEntry
from drivers.simulator.power_meter import MetersOwnPower

FULL_RAMP_SECONDS = 1


@dataclass
class SimulatedFlexible(MetersOwnPower, ABC):
    """Its power means what its kind says of a setpoint. Its own mode is idle by default."""

    asset: Flexible
    log: Callable[[LogEntry], None]
    power_kw: float = 0.0
    setpoint_kw: float = 0.0
    in_control: bool = False
    timeout_seconds: float = 0.0  # 0 is none
    # Faults that can be injected.
    tripped: bool = False
    local: bool = False
    ignores_setpoint: bool = False  # it stays at the power that it has
    refuses_writes: bool = False
    ignores_writes: bool = False
    rounds: float = 0.0  # the setpoint's step in kW
    clamps: float = 0.0  # the largest setpoint in kW that it takes, either way
    zero_polls: float = 0  # so many polls read as all zeros
    other_master: float | None = None  # the setpoint in kW that something else keeps writing
    own_mode: float = 0.0  # its power in kW whenever it is not under our control
    standby: float = 0.0  # the kW that it always draws beside its power, and does not report
    shows_limits: bool = False  # its report tells the range that it can follow
    _written_at: float = 0.0

    @property
    @abstractmethod
    def rated_range_kw(self) -> tuple[float, float]: ...

    @property
    @abstractmethod
    def range_kw(self) -> tuple[float, float]:
        """The part of its rated range that it can follow now."""

    @property
    def is_on_its_own(self) -> bool:
        """Whether its own mode decides its power."""
        return not self.tripped and (self.local or not (self.in_control or self.ignores_setpoint))

    def _shown_percent(self) -> float | None:
        return None

    def command(
        self, time: float, control: bool | None, timeout_seconds: float | None, setpoint_kw: float | None
    ) -> bool:
        """None leaves that part as it is. Returns whether the write is acknowledged."""
        dropped = "dropped " * (self.refuses_writes or self.ignores_writes)
        timeout_seconds = self.timeout_seconds if timeout_seconds is None else timeout_seconds
        if control is not None:
            self._log(time, dropped + ("take" if control else "release"), timeout_seconds)
        if setpoint_kw is not None and control is not False:
            self._log(time, dropped + "power", setpoint_kw)
        if not dropped:
            self.timeout_seconds, self._written_at = timeout_seconds, time
            if control is not None:
                self.in_control = control
            if setpoint_kw is not None:
                kw = round(setpoint_kw / self.rounds) * self.rounds if self.rounds else setpoint_kw
                self.setpoint_kw = math.copysign(min(abs(kw), self.clamps or math.inf), kw)
        return not self.refuses_writes

    def reboot(self, time: float) -> None:
        """Its controller restarts with every command register at zero."""
        self.in_control, self.timeout_seconds, self.setpoint_kw = False, 0.0, 0.0
        self._log(time, "reboot", self.power_kw)

    def poll(self) -> FlexibleReport:
        percent = self._shown_percent()
        if self.zero_polls > 0:
            self.zero_polls -= 1
            report, range_kw = (
                FlexibleReport(0.0, None if percent is None else 0.0, False, False, False, 0.0),
                (0.0, 0.0),
            )
        else:
            kw, range_kw = self._shown_kw(self.power_kw), self.range_kw
            report = FlexibleReport(kw, percent, self.tripped, self.local, self.in_control, self.setpoint_kw)
        return report._replace(lowest_kw=range_kw[0], highest_kw=range_kw[1]) if self.shows_limits else report

    def advance(self, time: float, seconds: float) -> float:
        """Run from `time` for some seconds, and return the mean power."""
        self._note_power(self.power_kw)
        if seconds <= 0:
            return self.power_kw
        if self.other_master is not None:
            self.setpoint_kw, self._written_at = self.other_master, time + seconds
        seconds_left = max(0.0, self._written_at + self.timeout_seconds - time)
        if not (self.in_control and self.timeout_seconds and seconds_left < seconds):
            return self._run(time, seconds)
        before_kw = self._run(time, seconds_left) if seconds_left else 0.0
        self.in_control = False
        self._log(time + seconds_left, "timeout", self.power_kw)
        after_kw = self._run(time + seconds_left, seconds - seconds_left)
        return (before_kw * seconds_left + after_kw * (seconds - seconds_left)) / seconds

    def _run(self, time: float, seconds: float) -> float:
        """Move towards the power that it is to give, and return the mean."""
        (rated_low_kw, rated_high_kw), before_kw = self.rated_range_kw, self._within_range(self.power_kw)
        if self.tripped:
            goal_kw = 0.0
        elif self.is_on_its_own:
            goal_kw = self._within_range(self.own_mode)
        else:
            goal_kw = before_kw if self.ignores_setpoint else self._within_range(self.setpoint_kw)
        speed = (rated_high_kw - rated_low_kw) / FULL_RAMP_SECONDS
        self.power_kw = min(before_kw + speed * seconds, max(before_kw - speed * seconds, goal_kw))
        moving_share = abs(self.power_kw - before_kw) / speed / seconds
        return self.power_kw - moving_share * (self.power_kw - before_kw) / 2

    def _within_range(self, kw: float) -> float:
        low_kw, high_kw = self.range_kw
        return min(high_kw, max(low_kw, kw))

    def _log(self, time: float, what: str, value: float) -> None:
        self.log(LogEntry(time, self.asset.name, what, value))
