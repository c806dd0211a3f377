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
    _past: deque[tuple[float, float]] = field(default_factory=deque)
    _shown: float = 0.0
    _shown_at: float = -math.inf

    def measure(self, time: float, value: float) -> None:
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
    def reading(self) -> float:
        if self.reads is not None:
            return self.reads
        value = round(self._shown / self.coarse) * self.coarse if self.coarse else self._shown
        return -value if self.reversed else value
