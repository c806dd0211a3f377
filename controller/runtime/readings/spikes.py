"""Keeps one odd reading out of decisions and books."""

from __future__ import annotations

_STANDING_SECONDS = 65  # a sender that reports once a minute gets the chance to take a reading back

_MOST_TRIES = 2  # at a first value that the next reading bears out: a restless load may never give one


class SpikeFilter:
    """A jump is believed once a second reading has confirmed it.

    A value that is sent to us may be the last for a long time. So there only a jump in the direction that could stop
    an engine (`harmful_sign`) must wait, and it is also believed once it has stood for a while.
    """

    def __init__(self, jump: float, harmful_sign: int | None) -> None:
        self._jump, self._harmful_sign = jump, harmful_sign
        self._value: float | None = None
        self._waiting: tuple[float, float] | None = None  # a jump, and when it came
        self._reading, self._tries = -1, 0
        self.tentative = False  # no two readings have yet agreed

    @property
    def unconfirmed(self) -> bool:
        return self._waiting is not None

    def forget(self) -> None:
        self._value = self._waiting = None
        self.tentative, self._tries = False, 0

    def confirmed(self, value: float, reading: int, now: float) -> float:
        """`reading` numbers the readings, so that one that is passed twice does not confirm itself."""
        is_new, self._reading = reading != self._reading, reading
        if self._value is None or (self.tentative and self._is_jump(value - self._value)):
            self._value, self.tentative = value, self._harmful_sign is None and self._tries < _MOST_TRIES
            self._tries += 1
        elif not self._is_jump(value - self._value):
            self._value, self._waiting, self.tentative = value, None, self.tentative and not is_new
        elif self._waiting is None:
            self._waiting = value, now
        elif is_new:
            self._value = sorted((self._value, self._waiting[0], value))[1]
            self._value, self._waiting = (
                (self._value, (value, now)) if self._is_jump(value - self._value) else (value, None)
            )
        elif self._harmful_sign and now - self._waiting[1] >= _STANDING_SECONDS:
            self._value, self._waiting = value, None
        return self._value

    def _is_jump(self, change: float) -> bool:
        return (abs(change) if self._harmful_sign is None else change * self._harmful_sign) > self._jump
