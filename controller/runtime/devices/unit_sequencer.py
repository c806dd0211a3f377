"""Moves one unit towards its target, tick by tick, within its minimum times and ramps."""

from __future__ import annotations

import math

from controller.runtime.devices.device import Target
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.ports import Order
from controller.scheduling.model import TOLERANCE_KW


class UnitSequencer:
    """Keeps a smooth path at the ramp rate, and writes it whenever it has left the deadband."""

    def __init__(self, device: UnitDevice) -> None:
        self.device = device
        self._path_kw = 0.0
        self._path_from: tuple[float, float] | None = None

    def order(self, target: Target, time: float, now: float, seconds: float) -> Order | None:
        """The write that this tick needs, if any. `seconds` is the time that the ramp may use."""
        order = self._order(target, time, now, seconds)
        if order and self.device.shares_load:
            return None if order.run is None else order._replace(setpoint_kw=None)
        return order

    def _order(self, target: Target, time: float, now: float, seconds: float) -> Order | None:
        unit, seen = self.device, self.device.observation
        unit.reason = target.reason
        if target.by_operator:
            unit.note_operator_stop(target.skip_ramp)
        elif unit.standing_back:
            return None
        if target.insist:
            return self._stop_order()
        if unit.stage == "stopping":
            if target.on:
                unit.reason = f"held off: it has not come to rest ({target.reason})"
            return self._stop_order() if unit.must_repeat(now) else None
        if seen.silent or unit.observed.local:
            return self._out_of_reach(target, now)
        if not unit.wanted.run:
            return self._start(target, time, now) if target.on and seen.answered and not seen.unconfirmed else None
        if not target.on:
            return self._stop(target, now, seconds)
        return self._move(target, now, seconds)

    def _stop_order(self) -> Order:
        return Order(self.device.index, False, 0.0, self.device.reason)

    def _out_of_reach(self, target: Target, now: float) -> Order | None:
        """A unit that is silent or in local mode cannot be ramped. It gets nothing but stops."""
        unit, seen = self.device, self.device.observation
        if not seen.silent and unit.wanted.run and not unit.running:
            return self._stop_order()  # otherwise it would start as soon as it is handed back
        may_run = unit.wanted.run or unit.on_load or not unit.has_history
        if not (target.by_operator and may_run):
            return None
        minutes = (now - seen.phase_since) / 60
        has_served = not unit.running or not unit.asset.wait_minutes(True, minutes)
        is_known = not seen.silent or seen.is_lost(now)  # just after a start of the service it may yet answer
        return self._stop_order() if target.skip_min_run or (has_served and is_known) else None

    def _start(self, target: Target, time: float, now: float) -> Order | None:
        unit = self.device
        if unit.observed.phase != "stopped":
            wait = "it has not come to rest"
        elif unit.is_islanded and target.urgent:
            return Order(unit.index, True, unit.asset.min_output_kw, unit.reason)
        elif unit.wait_minutes(now) > 0:
            wait = f"{math.ceil(unit.wait_minutes(now))} min of minimum rest left"
        elif unit.asset.starts_left(unit.starts, now) <= 0 or unit.asset.is_down(time, time + 1):
            wait = "no start is allowed now"
        else:
            kw = max(unit.asset.min_output_kw, min(target.kw, unit.steps.start_kw))
            return Order(unit.index, True, kw, unit.reason)
        unit.reason = f"held off: {wait} ({target.reason})"
        return None

    def _stop(self, target: Target, now: float, seconds: float) -> Order | None:
        unit = self.device
        # A start that has failed, or has not taken, is withdrawn at once, and so is the command of a tripped unit.
        idle = not unit.running and (unit.fault is not None or unit.observed.phase != "starting")
        withdrawn = idle or unit.fault == "tripped"
        if unit.wait_minutes(now) > 0 and not (target.skip_min_run or withdrawn):
            unit.reason = f"held on: {math.ceil(unit.wait_minutes(now))} min of minimum run left ({target.reason})"
        elif unit.acknowledged.setpoint_kw > unit.steps.stop_kw + TOLERANCE_KW and not (
            target.skip_ramp or withdrawn or unit.stuck
        ):
            unit.reason = f"ramping down to stop ({target.reason})"
        else:
            return self._stop_order()
        return self._move(target._replace(kw=unit.asset.min_output_kw, exact=True), now, seconds)

    def _move(self, target: Target, now: float, seconds: float) -> Order | None:
        unit, limits = self.device, self.device.asset
        if not unit.observation.answered or unit.observation.unconfirmed:
            return None
        repeat = unit.must_repeat(now)
        if repeat:
            unit.adopt_fallen_output(now)
        told = unit.acknowledged if unit.acknowledged.run else unit.wanted
        # After an edit of the site file, the setpoint in force may lie outside the unit's range.
        from_kw = min(limits.capacity_kw, max(limits.min_output_kw, told.setpoint_kw))
        if self._path_from != (told.setpoint_kw, unit.acknowledged_at) or unit.wanted != told:
            self._path_kw, self._path_from = from_kw, (told.setpoint_kw, unit.acknowledged_at)
        if repeat == "run" and (target.on or unit.running):
            return Order(unit.index, True, from_kw, unit.reason)
        if not unit.acknowledged.run and not unit.running:
            return None
        kw = min(limits.capacity_kw if unit.running else unit.steps.start_kw, max(limits.min_output_kw, target.kw))
        if target.urgent:
            self._path_kw = min(self._path_kw, from_kw)
        if unit.is_islanded:
            self._path_kw = kw
        elif (hours := min(seconds, now - unit.acknowledged_at) / 3600) > 0:
            low = self._path_kw - limits.ramp_down_kw_per_hour * hours
            high = self._path_kw + limits.ramp_up_kw_per_hour * hours
            self._path_kw = min(high, max(low, kw))
        change = abs(self._path_kw - told.setpoint_kw)
        at_an_end = self._path_kw == kw and (target.exact or kw in (limits.min_output_kw, limits.capacity_kw))
        pressing = at_an_end or target.urgent or from_kw != told.setpoint_kw
        due = change > TOLERANCE_KW and (change >= unit.deadband_kw or pressing) and not unit.awaits_retry
        return Order(unit.index, None, self._path_kw, unit.reason) if due or repeat == "setpoint" else None
