"""How closely one unit's output keeps to its setpoint. Times here are monotonic."""

from __future__ import annotations

from collections import deque

_WINDOW_SECONDS = 30  # a sound engine has begun to unload by then
_FALLING_SHARE = 0.005  # of its capacity, within the window


class Tracking:
    def __init__(self, capacity_kw: float, tolerance_kw: float) -> None:
        self._falling_kw, self.tolerance_kw = _FALLING_SHARE * capacity_kw, tolerance_kw
        self._samples: deque[tuple[float, float, float]] = deque()  # the time, the output and the setpoint
        self._astray_since: float | None = None
        self.excess_kw = 0.0  # what it lastingly gives above its setpoint

    def start_afresh(self) -> None:
        self._samples.clear()
        self._astray_since, self.excess_kw = None, 0.0

    def astray_seconds(self, now: float) -> float:
        return 0.0 if self._astray_since is None else now - self._astray_since

    def take(self, output_kw: float, setpoint_kw: float, delivered: bool, now: float) -> None:
        if delivered and abs(output_kw - setpoint_kw) <= self.tolerance_kw:
            self._astray_since = None
        elif self._astray_since is None:
            self._astray_since = now
        samples = self._samples
        samples.append((now, output_kw, setpoint_kw))
        while len(samples) > 3 and now - samples[1][0] >= _WINDOW_SECONDS:
            samples.popleft()
        if output_kw <= setpoint_kw and not self.excess_kw:
            return
        _, outputs, setpoints = zip(*samples)
        self.excess_kw = max(0.0, min(self.excess_kw, max(outputs) - min(setpoints)))
        long_enough = len(samples) >= 3 and now - samples[0][0] >= _WINDOW_SECONDS
        if long_enough and outputs[0] - output_kw < self._falling_kw:
            self.excess_kw = max(self.excess_kw, min(outputs) - max(setpoints))
