"""Checks that a grid or boiler meter answers the units' own moves: more output must lower its reading.

A load that happens to move with the units looks just like a faulty meter. So a suspicion is put to a test: the units
step down, and the meter is distrusted only if it fails to show that too.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from controller.runtime.readings.feedback import Span

_CLEAR_MOVE_SHARE = 0.05  # of the largest unit: any meter must show such a move
_LEAST_MOVE_SHARE = 0.01  # likewise, for a meter whose reading has been seen to change by less
_TEST_SECONDS = 10  # beside the meter's lag
_LONGEST_TEST_SECONDS = 60
_LONGEST_RAMP_SECONDS = 600  # a test of a zero goes on so long, while a slow ramp brings the units down
_TEST_READINGS = 5  # with fewer, a wandering load could fit by chance, unless the reading stands quite still
_TESTED_SHARE = 0.4  # of the suspect move: a smaller test would be lost in the tolerance
_PAUSE_SECONDS = 120  # after a test, only a reading that stands quite still is suspected
_LONG_PAUSE_SECONDS = 900  # likewise, before a dull response is: a drifting load often looks like one


class Response(NamedTuple):
    """A way in which a meter might respond."""

    gain: int  # the change of the reading for each kW more from the units
    tolerance: float  # the share of the move by which readings may stray from that
    text: str


SOUND = Response(-1, 0.25, "")
FROZEN = Response(0, 0.0, "does not answer the units' own moves")
DEAF = Response(0, 0.1, FROZEN.text)
DULL = Response(
    0, 0.3, FROZEN.text
)  # for moves of half the clear size, which is how a small false import makes units creep
REVERSED = Response(1, 0.25, "answers the units' own moves the wrong way; is its sign reversed?")


class _Fit:
    """How well a run of readings fits one response under a steady load."""

    def __init__(self, response: Response, samples: Iterable[tuple[float, float, Span]] = ()) -> None:
        self.response = response
        self.readings = 0
        self._highest_output = self._highest_load = -math.inf
        self._lowest_output = self._lowest_load = math.inf
        for _, reading, own in samples:
            self.add(reading, own)

    def add(self, reading: float, own: Span) -> None:
        self.readings += 1
        one, other = reading - self.response.gain * own.low, reading - self.response.gain * own.high
        self._highest_load = max(self._highest_load, min(one, other))
        self._lowest_load = min(self._lowest_load, max(one, other))
        self._highest_output, self._lowest_output = (
            max(self._highest_output, own.low),
            min(self._lowest_output, own.high),
        )

    @property
    def moved_kw(self) -> float:
        """The move that the meter has surely had time to show."""
        return max(0.0, self._highest_output - self._lowest_output)

    @property
    def holds(self) -> bool:
        return self._highest_load - self._lowest_load <= self.response.tolerance * self.moved_kw


class _Test(NamedTuple):
    since: float
    suspect_kw: float  # the move that raised the suspicion
    ceiling_kw: float
    progress: _Fit  # of the readings during the test alone
    of_stillness: bool = False  # no move raised the suspicion, but a reading that has long been exactly zero


class ResponseCheck:
    def __init__(self, largest_unit_kw: float, lag_seconds: float, resolution_kw: float) -> None:
        self._lag_seconds = lag_seconds
        self._clear_kw = max(_CLEAR_MOVE_SHARE * largest_unit_kw, 2 * resolution_kw)
        self._least_kw = max(_LEAST_MOVE_SHARE * largest_unit_kw, 1.5 * resolution_kw)
        self._smallest_change_kw = math.inf
        self._samples: deque[tuple[float, float, Span]] = deque()
        self._still = _Fit(FROZEN)  # the readings since the last change
        self._suspect: _Fit | None = None
        self._test: _Test | None = None
        self._tested_at = -math.inf
        self.distrusted_at: float | None = None

    @property
    def complaint(self) -> str | None:
        return f"the meter {self._suspect.response.text}" if self._suspect and self.distrusted_at is not None else None

    @property
    def ceiling_kw(self) -> float:
        """The total output that the units must come down to for a test."""
        return self._test.ceiling_kw if self._test else math.inf

    def start_afresh(self) -> None:
        """Something else has moved the meter, so the readings so far prove nothing. A verdict stands."""
        self._samples.clear()
        self._still = _Fit(FROZEN)
        if self.distrusted_at is None:
            self._suspect = self._test = None

    def take(self, reading: float, own: Span, now: float) -> None:
        self._remember(reading, own, now)
        if self._suspect is None:
            self._look(own, now)
            return
        self._suspect.add(reading, own)
        if self._test:
            self._test.progress.add(reading, own)
            self._judge(self._suspect, self._test, own, now)
        elif self._has_recovered(self._suspect, reading, own):
            self._suspect = self.distrusted_at = None
            self.start_afresh()

    def suspect_stillness(self, own: Span, now: float) -> None:
        """The reading has stood still for too long. Our own following can do that, so it takes a test to tell."""
        if self._suspect is None and self._samples:
            self._suspect = _Fit(FROZEN, [self._samples[-1]])
            self._test = _Test(
                now, 0.0, own.low - 2 * self._clear_kw, _Fit(SOUND, [self._samples[-1]]), of_stillness=True
            )

    def _remember(self, reading: float, own: Span, now: float) -> None:
        samples = self._samples
        if samples and reading != samples[-1][1]:
            self._smallest_change_kw = min(self._smallest_change_kw, abs(reading - samples[-1][1]))
            self._still = _Fit(FROZEN)
        self._still.add(reading, own)
        samples.append((now, reading, own))
        # Over a longer time a steady reading is no fault: it is what following a drifting load looks like.
        while len(samples) > 3 and now - samples[0][0] > 30 + 3 * self._lag_seconds:
            samples.popleft()

    @property
    def _visible_kw(self) -> float:
        """The least move that must change the reading. A coarse meter hides less than one of its steps."""
        return max(self._least_kw, min(self._clear_kw, 1.5 * self._smallest_change_kw))

    def _recent_fit(self, response: Response) -> _Fit | None:
        """The shortest run of the latest readings that holds a clear move and fits a response."""
        fit, least_kw = _Fit(response), self._clear_kw / (2 if response is DULL else 1)
        for _, reading, own in reversed(self._samples):
            fit.add(reading, own)
            if fit.moved_kw >= least_kw and fit.holds:
                return fit
        return None

    def _look(self, own: Span, now: float) -> None:
        if self._still.moved_kw >= self._visible_kw:
            self._suspect, self._still = self._still, _Fit(FROZEN)
        elif now - self._tested_at >= _PAUSE_SECONDS and self._has_moved():
            self._suspect = self._recent_fit(DEAF) or self._recent_fit(REVERSED)
            if self._suspect is None and now - self._tested_at >= _LONG_PAUSE_SECONDS:
                self._suspect = self._recent_fit(DULL)
        if self._suspect and self._answered_early():
            self._suspect = None
        if self._suspect:
            moved_kw = self._suspect.moved_kw
            ceiling_kw = own.low - max(self._clear_kw, 0.6 * moved_kw)
            self._test = _Test(now, moved_kw, ceiling_kw, _Fit(SOUND, [self._samples[-1]]))

    def _answered_early(self) -> bool:
        """Whether the meter showed the move before the units' own readings did."""
        ends = _Fit(SOUND, [self._samples[0], self._samples[-1]])
        return ends.moved_kw >= self._clear_kw and ends.holds

    def _has_moved(self) -> bool:
        outputs = [own for _, _, own in self._samples]
        return max(own.low for own in outputs) - min(own.high for own in outputs) >= self._clear_kw / 2

    def _judge(self, suspect: _Fit, test: _Test, own: Span, now: float) -> None:
        seconds, tested_kw = now - test.since - self._lag_seconds, test.progress.moved_kw
        frozen, overdue = suspect.response is FROZEN, seconds >= _LONGEST_TEST_SECONDS
        if test.of_stillness and suspect.holds:
            is_falling = own.low < self._samples[0][2].low and seconds < _LONGEST_RAMP_SECONDS
            if (seconds >= _TEST_SECONDS and tested_kw >= self._clear_kw) or (overdue and not is_falling):
                self._test, self.distrusted_at = None, now
            return
        if suspect.holds and not frozen and test.progress.readings < _TEST_READINGS:
            return
        if suspect.holds and seconds >= _TEST_SECONDS:
            failed = tested_kw >= (self._visible_kw if frozen else _TESTED_SHARE * max(test.suspect_kw, self._clear_kw))
            # Units at their minimum cannot step down. Then the first move must be evidence enough.
            untestable = (frozen or overdue or own.high - own.low < self._least_kw) and suspect.response is not DULL
            if failed or (untestable and suspect.moved_kw >= 2 * self._clear_kw):
                self._test, self.distrusted_at = None, now
                return
        if not suspect.holds or overdue:
            self._tested_at = now
            self.start_afresh()

    def _has_recovered(self, suspect: _Fit, reading: float, own: Span) -> bool:
        if self._recent_fit(SOUND):
            return True
        if suspect.response is REVERSED:
            return own.high < self._least_kw < reading  # with the units at rest, it shows import
        return not suspect.holds
