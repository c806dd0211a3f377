"""Power from an energy counter, which may count coarsely, jump, reset or freeze."""

from __future__ import annotations

from collections import deque

_WINDOW_SECONDS = 300
_LEAST_POLLS = 10  # a count's time is known to one poll, so this many make the error a tenth at most
_LEAST_STEPS = 20  # for a counter that moves in every poll, this many of its smallest steps will do instead
_STEPS_KWH = (1.0, 0.1, 0.01, 0.001, 0.0)
_COARSEST_STEP_KWH = 100  # heat meters count in steps such as 0.01 MWh and 0.1 GJ
_OVERDUE_COUNTS = 5
_LEAST_OVERDUE_SECONDS = 60
_FIRST_COUNTS_SECONDS = 900


class Counter:
    """The rate is taken between the moments at which the count changed, so coarse steps do not distort it."""

    def __init__(self, most_kw: float) -> None:
        self._most_kw = most_kw
        self._changes: deque[tuple[float, float]] = deque()  # the time, and the energy counted by then
        self._last: tuple[float, float] | None = None  # the time and value of the last believed reading
        self._odd: tuple[float, float] | None = None
        self._began = self.counted_kwh = self._poll_seconds = 0.0
        self._step_kwh = _STEPS_KWH[0]
        self._moves_in_every_poll = True
        self._has_rate = False

    def _follows(self, earlier: tuple[float, float], time: float, kwh: float) -> bool:
        """A coarse counter shows at once what has built up while it stood still."""
        built_up_kwh = min(_COARSEST_STEP_KWH, self._most_kw * self.still_seconds(earlier[0]) / 3600)
        return 0 <= kwh - earlier[1] <= self._most_kw * (time - earlier[0]) / 3600 + max(_STEPS_KWH[0], built_up_kwh)

    def take(self, kwh: float, time: float) -> str | None:
        """Count a reading, or say why not. After a jump that the next reading confirms, counting goes on from it."""
        if self._last is None:
            self._last, self._began = (time, kwh), time
            return None
        if not self._follows(self._last, time, kwh):
            if self._odd is None or not self._follows(self._odd, time, kwh):
                self._odd = time, kwh
                return f"the counter jumped from {self._last[1]:g} to {kwh:g} kWh"
            unseen_seconds = self._odd[0] - self._last[0]
            self._changes = deque((then + unseen_seconds, counted) for then, counted in self._changes)
            self._last = self._odd
        (then, before), self._last, self._odd = self._last, (time, kwh), None
        self._poll_seconds = time - then
        self._moves_in_every_poll &= kwh > before
        if kwh > before:
            self.counted_kwh += kwh - before
            self._changes.append((time, self.counted_kwh))
            self._step_kwh = min(self._step_kwh, _step_of(kwh - before))
        span = max(_WINDOW_SECONDS, _LEAST_POLLS * self._poll_seconds)
        while len(self._changes) > 2 and time - self._changes[1][0] >= span:
            self._changes.popleft()
        return None

    def rate_kw(self, time: float) -> float | None:
        """None until there are enough counts."""
        if len(self._changes) < 2:
            return None
        (first, first_kwh), (last, last_kwh) = self._changes[0], self._changes[-1]
        kwh, seconds = last_kwh - first_kwh, last - first
        fine = self._moves_in_every_poll and kwh >= _LEAST_STEPS * self._step_kwh
        self._has_rate |= fine or seconds >= _LEAST_POLLS * self._poll_seconds
        if not self._has_rate or seconds <= 0:
            return None
        # While the next count is overdue, the rate can be no more than if it came now.
        one_more_kwh = kwh / (len(self._changes) - 1)
        return 3600 * min(kwh / seconds, (kwh + one_more_kwh) / (time - first))

    def still_seconds(self, time: float) -> float:
        return time - (self._changes[-1][0] if self._changes else self._began)

    def has_stopped(self, time: float) -> bool:
        """Whether several counts in a row have failed to come."""
        if len(self._changes) < 2:
            return self.still_seconds(time) > _FIRST_COUNTS_SECONDS
        usual_seconds = (self._changes[-1][0] - self._changes[0][0]) / (len(self._changes) - 1)
        return self.still_seconds(time) > max(_LEAST_OVERDUE_SECONDS, _OVERDUE_COUNTS * usual_seconds)


def _step_of(rise_kwh: float) -> float:
    """The coarsest resolution that could have given a rise."""
    return next(step for step in _STEPS_KWH if not step or abs(rise_kwh / step - round(rise_kwh / step)) < 1e-3)
