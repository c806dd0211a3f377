"""Says which write a flexible device needs in a tick. It writes seldom, since a write may wear its memory."""

from __future__ import annotations

from controller.runtime.devices.device import REPEAT_SECONDS, RETRY_SECONDS, Target
from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.ports import FlexibleOrder

_SETTLE_SECONDS = 30  # before a change within the deadband is written
_REPEATS_BEFORE_A_FAULT = 3


class FlexibleSequencer:
    def __init__(self, device: FlexibleDevice, tick_seconds: float) -> None:
        self.device, self._tick_seconds = device, tick_seconds

    def order(self, target: Target, time: float, now: float, seconds: float) -> FlexibleOrder | None:
        """The write that this tick needs, if any."""
        device, self.device.reason = self.device, target.reason
        seen, waited = device.observation, now - device.sent_at
        is_new = target.on == (device.wanted_kw is None)
        pause_seconds = REPEAT_SECONDS if seen.silent else RETRY_SECONDS
        if (device.awaits_retry and waited < pause_seconds and not is_new) or (device.awaits_reading and seen.answered):
            return None
        if not target.on:
            may_yet_answer = seen.silent and not seen.is_lost(now)  # just after a start of the service
            is_due = device.control in ("ours", "in_doubt") and not may_yet_answer
            return device.order("release", 0.0, target.reason) if is_due else None
        if not seen.answered:  # a device that cannot be read may still take a write
            is_news = device.wanted_kw != 0
            is_due = device.is_parked and seen.is_lost(now) and (is_news or waited >= REPEAT_SECONDS)
            return device.order("take", 0.0, target.reason) if is_due else None
        # Where control cannot be read back, a device that strays may have lost it.
        astray_seconds = min(device.tracking.astray_seconds(now), now - device.taken_at)
        patience_seconds = device.keys.follow_timeout_seconds / _REPEATS_BEFORE_A_FAULT
        if device.control != "ours" or astray_seconds > max(patience_seconds, device.observed.pause_seconds):
            again = "" if device.wanted_kw is None else "; control is taken again, since it may have lapsed"
            return device.order("take", target.kw, target.reason + again)
        if waited < device.observed.pause_seconds:
            return None
        change_kw, rewrite_seconds = abs(target.kw - device.acknowledged_kw), device.observed.rewrite_seconds
        settles = (target.exact or not target.kw) and waited >= _SETTLE_SECONDS
        if change_kw and (change_kw >= device.deadband_kw or target.urgent or settles):
            return device.order("set", target.kw, target.reason)
        if rewrite_seconds is not None and waited + self._tick_seconds > rewrite_seconds:
            return device.order("set", target.kw, target.reason)
        return None
