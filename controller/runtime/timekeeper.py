"""The controller's own time. It follows the machine's clock only as far as that can be believed."""

from __future__ import annotations

from controller.runtime.checkpoint import Checkpoint, SavedClock
from controller.runtime.clock import Clock
from controller.store.schema import EARLIEST_TIME

_SLIP_SECONDS = 2  # a smaller difference is followed at once
_CONFIRM_SECONDS = 60
_LONGEST_BELIEVED_GAP_SECONDS = 3600  # a clock that keeps local time for UTC is wrong by at least this much
_CATCH_UP = 2  # verified time runs this much faster than real time, to make up for an outage


class Timekeeper:
    """`time` is UTC and `now` is monotonic. Both stand still during a tick.

    A long gap since the checkpoint may be an outage or a wrong clock, and nothing here can tell which. So it is not
    counted as `downtime`, but is a `leap` that timers and overrides sit out.
    """

    def __init__(self, clock: Clock, saved: Checkpoint | None) -> None:
        self._clock = clock
        self.time, self.now = clock.now(), clock.monotonic()
        self.unset = self.time < EARLIEST_TIME
        self.elapsed = self.downtime = self.leap = 0.0
        self._step: tuple[float, float] | None = None  # the size of a step that awaits belief, and when it came
        self._verified, self._steady_seconds = None, 0.0
        if saved:
            self._verified = saved.clock.verified if (saved.clock.verified or 0) >= EARLIEST_TIME else None
            if self.unset:
                self.time = saved.time
            gap = self.time - saved.time
            if not saved.clock.unset and 0 <= gap < _LONGEST_BELIEVED_GAP_SECONDS * clock.speed:
                self.downtime, self._steady_seconds = gap, saved.clock.steady_seconds
            else:
                self.leap = gap
        self._verify(self.downtime)

    def between_ticks(self) -> float:
        """The present time, for a command that arrives while `time` stands still."""
        return self.time + self._clock.monotonic() - self.now

    def advance(self) -> float | None:
        """Move on to the present. Returns the size of a step of the clock when it is first seen.

        `leap` is set in the tick in which a step is believed.
        """
        shown, now = self._clock.now(), self._clock.monotonic()
        self.elapsed, self.now, self.leap = now - self.now, now, 0.0
        self.time += self.elapsed
        self._steady_seconds += self.elapsed
        offset, slip, first_seen = shown - self.time, _SLIP_SECONDS * self._clock.speed, None
        was_unset, self.unset = self.unset, shown < EARLIEST_TIME
        if self.unset or abs(offset) <= slip:
            self._step = None
            self.time = self.time if self.unset else shown
        else:
            if self._step is None or abs(offset - self._step[0]) > slip:
                self._step, first_seen = (offset, now), offset
            if was_unset or now - self._step[1] >= _CONFIRM_SECONDS:
                self.time, self.leap, self._step, self._steady_seconds = shown, offset, None, 0.0
        self._verify(self.elapsed)
        return first_seen

    def _verify(self, seconds: float) -> None:
        if self._verified is not None:
            self._verified = max(self._verified, min(self.time, self._verified + _CATCH_UP * seconds))
        elif self.time >= EARLIEST_TIME:
            self._verified = self.time

    def surely_older_than(self, seconds: float) -> float:
        """A time before which every record is truly so old, even if the clock has leapt ahead."""
        if self._steady_seconds >= seconds:
            return self.time - seconds
        return min(self.time, self._verified or 0.0) - seconds

    def saved(self) -> SavedClock:
        return SavedClock(self._verified, self._steady_seconds, self.unset)
