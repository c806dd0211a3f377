"""Finds solar power that an inverter holds back by itself, to keep export at zero. Times here are monotonic.

Such an inverter gives way to the engines, so the load seems to be whatever they give. While the sun shines, they
therefore leave a little to the grid. If the grid meter stays at zero all the same, the inverter has taken that up, and
they step down further and further until it shows import.
"""

from __future__ import annotations

from collections import deque
from statistics import median

_MARGIN_SHARE = 0.02  # of the largest unit
_STEP_TIMES = 4  # each step down is so many times the last
_CLEAR_MARGINS = 4  # one reading of so much import or export is no noise


class HiddenSun:
    def __init__(self, largest_unit_kw: float, answer_seconds: float) -> None:
        """`answer_seconds` is how long the grid meter may take to show a step."""
        self._margin_kw, self._answer_seconds = _MARGIN_SHARE * largest_unit_kw, answer_seconds
        self._readings: deque[tuple[float, float]] = deque()  # the time and the import, since the last step
        self._sun_kw = 0.0
        self.left_kw = 0.0  # what the devices are to leave of the load that is seen
        self.is_suspected = self.is_near_zero = False
        self.has_answered = False  # in this tick the sun has moved while the meter stayed near zero

    def take(self, grid_kw: float | None, sun_kw: float, supplied_kw: float, spare_kw: float, now: float) -> None:
        """`supplied_kw` is what our devices give, and `spare_kw` the load beyond what minimum runs hold them to."""
        margin_kw, readings = self._margin_kw, self._readings
        may_hide = grid_kw is not None and min(sun_kw, supplied_kw) > margin_kw / 2
        self.is_near_zero = may_hide and abs(grid_kw or 0.0) < _CLEAR_MARGINS * margin_kw
        self.has_answered = self.is_near_zero and abs(sun_kw - self._sun_kw) > margin_kw / 2
        self._sun_kw = sun_kw if self.has_answered or not self.is_near_zero else self._sun_kw
        readings.append((now, grid_kw or 0.0))
        if not self.is_near_zero:
            readings.clear()
            self.is_suspected = False
        elif now - readings[0][0] >= self._answer_seconds:
            usual_kw = median(kw for _, kw in readings)  # one dip of the load must not pass for a meter at zero
            self.is_suspected = -margin_kw < usual_kw < margin_kw / (1 if self.is_suspected else 2)
            self.left_kw = _STEP_TIMES * max(margin_kw, self.left_kw)
            for _ in range(len(readings) - 1 if self.is_suspected else 1):
                readings.popleft()
        # A clear import needs no margin. There it would only understate the load, and so let a peak creep up.
        is_needed = may_hide and (grid_kw or 0.0) < _CLEAR_MARGINS * margin_kw
        self.left_kw = min(self.left_kw if self.is_suspected else margin_kw * is_needed, max(0.0, spare_kw))
