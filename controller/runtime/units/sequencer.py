"""Moves one unit towards its target, tick by tick, within its limits."""

from __future__ import annotations

import math
from typing import NamedTuple

from controller.runtime.ports import Order
from controller.runtime.units.supervisor import Supervisor
from controller.scheduling.calendar import is_down, starts_used_up
from controller.scheduling.model import TOLERANCE_KW, Steps

_RESEND_STOP_SECONDS = 60


class Target(NamedTuple):
    on: bool
    kw: float
    reason: str
    exact: bool = False  # write it even from inside the deadband
    skip_min_run: bool = False
    skip_ramp: bool = False
    urgent: bool = False  # a site limit is being passed, so write every step of the ramp


class Sequencer:
    """Keeps a smooth path at the ramp rate, and writes it whenever it has left the deadband."""

    def __init__(self, index: int, supervisor: Supervisor, steps: Steps) -> None:
        self._index, self._supervisor, self._steps = index, supervisor, steps
        self._path_kw = self._path_from = 0.0
        self._stop_sent_at = -math.inf
        self.reason = "waiting for the first reading"

    def order(self, target: Target, time: float, now: float, seconds: float) -> Order | None:
        """The write that this tick needs, if any. `seconds` is the time that the ramp may use."""
        unit = self._supervisor
        self.reason = target.reason
        if unit.setpoint_kw != self._path_from or not unit.fresh:
            self._path_kw = self._path_from = unit.setpoint_kw
        if not unit.fresh or (unit.fault == "local" and (unit.running or not unit.run)):
            return None
        if not unit.run:
            return self._start(target, time, now) if target.on else self._stay_off(now)
        if target.on:
            return self._move(target.kw, target.exact, now, seconds, target.urgent)
        return self._stop(target, now, seconds)

    def _start(self, target: Target, time: float, now: float) -> Order | None:
        unit = self._supervisor
        if unit.phase != "stopped":
            wait = "it has not come to rest"
        elif unit.wait_minutes(now) > 0:
            wait = f"{math.ceil(unit.wait_minutes(now))} min of minimum rest left"
        elif starts_used_up(unit.unit, unit.starts, now) or is_down(unit.unit, time, time + 1):
            wait = "no start is allowed now"
        else:
            kw = max(unit.unit.min_output_kw, min(target.kw, self._steps.start_kw))
            return Order(self._index, True, kw, self.reason)
        self.reason = f"held off: {wait} ({target.reason})"
        return self._stay_off(now)

    def _stay_off(self, now: float) -> Order | None:
        unit = self._supervisor
        ignored = unit.fault == "not_stopping" and now - self._stop_sent_at > _RESEND_STOP_SECONDS
        if unit.run_confirmed and not ignored:
            return None
        self._stop_sent_at = now
        return Order(self._index, False, 0.0, self.reason)

    def _stop(self, target: Target, now: float, seconds: float) -> Order | None:
        unit = self._supervisor
        withdrawn = unit.fault is not None and (not unit.running or unit.fault == "tripped")
        if unit.wait_minutes(now) > 0 and not (target.skip_min_run or withdrawn):
            self.reason = f"held on: {math.ceil(unit.wait_minutes(now))} min of minimum run left ({target.reason})"
        elif unit.setpoint_kw > self._steps.stop_kw + TOLERANCE_KW and not (target.skip_ramp or withdrawn):
            self.reason = f"ramping down to stop ({target.reason})"
        else:
            self._stop_sent_at = now
            return Order(self._index, False, 0.0, self.reason)
        return self._move(unit.unit.min_output_kw, True, now, seconds)

    def _move(self, kw: float, exact: bool, now: float, seconds: float, urgent: bool = False) -> Order | None:
        unit, limits = self._supervisor, self._supervisor.unit
        kw = min(limits.capacity_kw, max(limits.min_output_kw, kw))
        if urgent:
            self._path_kw = min(self._path_kw, unit.setpoint_kw)
        if unit.running and (hours := min(seconds, now - unit.setpoint_at) / 3600) > 0:
            low = self._path_kw - limits.ramp_down_kw_per_hour * hours
            high = self._path_kw + limits.ramp_up_kw_per_hour * hours
            self._path_kw = max(limits.min_output_kw, min(high, max(low, kw)))
        change = abs(self._path_kw - unit.setpoint_kw)
        at_an_end = self._path_kw == kw and (exact or kw in (limits.min_output_kw, limits.capacity_kw))
        due = change > TOLERANCE_KW and (change >= unit.deadband_kw or at_an_end or urgent)
        if not unit.run_confirmed and not unit.running:
            return Order(self._index, True, unit.setpoint_kw, self.reason)
        if due or not unit.setpoint_confirmed:
            return Order(self._index, None, self._path_kw, self.reason)
        return None
