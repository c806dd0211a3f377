"""One point of the simulated meter, and the ways in which it can fail to tell the truth."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, field


@dataclass
class Meter:
    late: float = 0.0  # seconds
    slow: float = 0.0  # it refreshes only every so many seconds
    stuck: bool = False  # at what it shows
    reads: float | None = None  # it shows this, whatever is true
    coarse: float = 0.0  # its step
    reversed: bool = False
    scale: float = 1.0
    bias: float = 0.0  # added after the scale
    wanders: float = 0.0  # by so much either way in the course of a day, as a gas holder's level does
    lost: bool = False  # it gives no reading
    holds_meter: bool = False  # the renewables behind it export nothing; the plant acts on this
    sleeps: bool = False  # it gives none while the truth is 0, as an inverter does at night
    _truth: float = 0.0
    _past: deque[tuple[float, float]] = field(default_factory=deque)
    _shown: float = 0.0
    _shown_at: float = -math.inf

    def measure(self, time: float, value: float) -> None:
        self._truth = value
        if self.wanders:
            value += self.wanders * math.sin(time * math.tau / 86400)
        if self.late:
            self._past.append((time, value))
            while len(self._past) > 1 and self._past[1][0] <= time - self.late:
                self._past.popleft()
            value = self._past[0][1]
        elif self._past:
            self._past.clear()
        if not self.stuck and time - self._shown_at >= self.slow:
            self._shown, self._shown_at = value, time

    @property
    def answers(self) -> bool:
        return not (self.lost or (self.sleeps and self._truth <= 0))

    @property
    def reading(self) -> float:
        """It is NaN while the point does not answer."""
        if not self.answers:
            return math.nan
        if self.reads is not None:
            return self.reads
        value = self._shown * self.scale + self.bias
        value = round(value / self.coarse) * self.coarse if self.coarse else value
        return -value if self.reversed else value
