"""The clock, which is injected so that tests and the demo can run fast."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Protocol


class Clock(Protocol):
    @property
    def speed(self) -> float:
        """The clock's seconds in one real second."""

    def now(self) -> float:
        """UTC seconds. It may step either way."""

    def monotonic(self) -> float:
        """Seconds for measuring durations."""


class SystemClock:
    speed = 1.0

    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


class SteppedClock:
    """Moves only when `elapsed` is changed."""

    speed = 1.0

    def __init__(self, start: float) -> None:
        self.start, self.elapsed = start, 0.0

    def now(self) -> float:
        return self.start + self.elapsed

    def monotonic(self) -> float:
        return self.elapsed


@dataclass(frozen=True)
class FastClock:
    """Showed `start` when the machine's monotonic clock showed `anchor`. Processes can share one."""

    start: float
    speed: float
    anchor: float = field(default_factory=time.monotonic)

    def now(self) -> float:
        return self.start + self.monotonic()

    def monotonic(self) -> float:
        return (time.monotonic() - self.anchor) * self.speed
