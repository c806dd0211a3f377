"""How well a device keeps to what it was told. Times here are monotonic."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

_WINDOW_SECONDS = 30  # a sound engine has begun to unload by then
_FALLING_SHARE = 0.005  # of its capacity, within the window
_ANSWER_SECONDS = 15  # a flexible device may take this long to show a new setpoint, in its registers or its power
_REMEMBERED_SECONDS = 900  # how long a power that it could not pass is taken for its limit
_PROBE_TOLERANCES = 1.5  # a device that falls short is told so much more than it does, to show when it can do more


class Shortfall(NamedTuple):
    """A device has done less than it was told."""

    most_kw: float
    seen_at: float
    clear_since: float | None  # since when it has lacked more than its tolerance

    @property
    def is_confirmed(self) -> bool:
        return self.clear_since is not None and self.seen_at - self.clear_since >= _WINDOW_SECONDS


class Tracking:
    def __init__(self, tolerance_kw: float) -> None:
        self.tolerance_kw = tolerance_kw
        self.probe_kw = _PROBE_TOLERANCES * tolerance_kw
        self._astray_since: float | None = None
        self._shortfalls: dict[float, Shortfall] = {}  # by the sign of the power

    def start_afresh(self) -> None:
        self._astray_since = None
        self._shortfalls.clear()

    def most_kw(self, sign: float, now: float) -> float:
        """The most that it can be counted on for, in one direction."""
        found = self._shortfalls.get(sign)
        return found.most_kw if found and now - found.seen_at < _REMEMBERED_SECONDS else math.inf

    def shortfall(self, sign: float, now: float) -> Shortfall | None:
        """A confirmed one. It outlasts the limit that it sets, so that its alarm stands while that is tried again."""
        found = self._shortfalls.get(sign)
        return found if found and found.is_confirmed and now - found.seen_at < 2 * _REMEMBERED_SECONDS else None

    def _note_shortfall(self, sign: float, done_kw: float, clear_since: float | None, now: float) -> None:
        before = self._shortfalls.get(sign)
        if before and (
            self.shortfall(sign, now) or (clear_since is not None and now - before.seen_at < _WINDOW_SECONDS)
        ):
            clear_since = clear_since if before.clear_since is None else before.clear_since
        self._shortfalls[sign] = Shortfall(max(0.0, done_kw), now, clear_since)

    def confirm_shortfalls(self) -> None:
        """Do not wait any longer to see whether a clear shortfall lasts."""
        for sign, found in self._shortfalls.items():
            if found.clear_since is not None and not found.is_confirmed:
                self._shortfalls[sign] = found._replace(clear_since=found.seen_at - _WINDOW_SECONDS)

    def _note_success(self, sign: float, done_kw: float) -> None:
        if sign in self._shortfalls and done_kw > self._shortfalls[sign].most_kw + self.tolerance_kw / 2:
            del self._shortfalls[sign]

    def astray_seconds(self, now: float) -> float:
        """For how long it has been off its setpoint."""
        return 0.0 if self._astray_since is None else now - self._astray_since

    def _note(self, follows: bool, now: float) -> None:
        if follows:
            self._astray_since = None
        elif self._astray_since is None:
            self._astray_since = now


class UnitTracking(Tracking):
    def __init__(self, capacity_kw: float, tolerance_kw: float) -> None:
        super().__init__(tolerance_kw)
        self._falling_kw = _FALLING_SHARE * capacity_kw
        self._samples: deque[tuple[float, float, float]] = deque()  # the time, the output and the setpoint
        self.excess_kw = 0.0  # what it lastingly gives above its setpoint

    def start_afresh(self) -> None:
        super().start_afresh()
        self._samples.clear()
        self.excess_kw = 0.0

    def take(self, output_kw: float, setpoint_kw: float, delivered: bool, now: float) -> None:
        self._note(delivered and abs(output_kw - setpoint_kw) <= self.tolerance_kw, now)
        samples = self._samples
        samples.append((now, output_kw, setpoint_kw))
        while len(samples) > 3 and now - samples[1][0] >= _WINDOW_SECONDS:
            samples.popleft()
        self._note_success(1, output_kw)
        if setpoint_kw - self.tolerance_kw <= output_kw <= setpoint_kw and not self.excess_kw:
            return
        _, outputs, setpoints = zip(*samples)
        self.excess_kw = max(0.0, min(self.excess_kw, max(outputs) - min(setpoints)))
        long_enough = len(samples) >= 3 and now - samples[0][0] >= _WINDOW_SECONDS
        if long_enough and outputs[0] - output_kw < self._falling_kw:
            self.excess_kw = max(self.excess_kw, min(outputs) - max(setpoints))
        is_short = delivered and max(outputs) < min(setpoints) - self.tolerance_kw
        if long_enough and is_short and output_kw - outputs[0] < self._falling_kw:
            self._note_shortfall(1, output_kw, samples[0][0], now)


class FlexibleTracking(Tracking):
    def __init__(self, tolerance_kw: float) -> None:
        super().__init__(tolerance_kw)
        self._told: deque[tuple[float, float]] = deque()  # the setpoint in force a little while ago, and those since

    def start_afresh(self) -> None:
        super().start_afresh()
        self._told.clear()

    def told(self, setpoint_kw: float, now: float) -> None:
        self._told.append((now, setpoint_kw))

    def recent_kw(self, now: float) -> tuple[float, float]:
        """The lowest and highest setpoint that it may still be acting on."""
        while len(self._told) > 1 and now - self._told[1][0] >= _ANSWER_SECONDS:
            self._told.popleft()
        setpoints_kw = [kw for _, kw in self._told] or [0.0]
        return min(setpoints_kw), max(setpoints_kw)

    def take(self, power_kw: float, may_fall_short: bool, now: float) -> None:
        """With `may_fall_short` it is not astray for doing less than it was told, as a thermostat makes it."""
        low_kw, high_kw = self.recent_kw(now)
        nearest_kw = min(high_kw, max(low_kw, power_kw))
        has_had_time = bool(self._told) and now - self._told[0][0] >= _ANSWER_SECONDS
        sign = math.copysign(1.0, nearest_kw)
        done_kw, lacking_kw = sign * power_kw, sign * (nearest_kw - power_kw)
        if has_had_time and nearest_kw and lacking_kw > min(self.tolerance_kw / 2, max(1.0, abs(nearest_kw) / 2)):
            self._note_shortfall(sign, done_kw, now if lacking_kw > self.tolerance_kw else None, now)
        else:
            self._note_success(sign, done_kw)
        is_excused = may_fall_short and lacking_kw > 0 and done_kw > -self.tolerance_kw
        self._note(abs(power_kw - nearest_kw) <= self.tolerance_kw or is_excused, now)
