"""Rebuilds a load from a meter that also sees the units' output, and shows it some time late.

The load is the reading plus what the units gave when the meter measured. That moment is not known, so a reading
yields a range of loads. Moving the estimate only when it falls outside that range, and then only to the nearest
edge, can never overshoot. That is what keeps the feedback loop from swinging.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

_CLEAR_WIDTHS = 3  # a change of this many times the range's width is followed without waiting for the units
_NOISE_WIDTHS = 0.25  # a smaller one is not worth dropping to the range's lower edge for
_TRUSTED_LAGS = 3  # between samples that lie further apart than this many lags, output is taken to change evenly
_ANSWER_SECONDS = 30  # a device that follows the meter has answered a move of ours by then


class Span(NamedTuple):
    low: float
    high: float


class Flow(NamedTuple):
    """The least and the most that some devices give together."""

    power_kw: Span = Span(0.0, 0.0)
    heat_kw: Span = Span(0.0, 0.0)

    def seen_by(self, meter: str) -> Span:
        return self.power_kw if meter == "demand" else self.heat_kw


class OwnOutput(NamedTuple):
    """What the meters see of the devices."""

    units: Flow = Flow()
    flexible: Flow = Flow()
    guessed_kw: float = 0.0  # the part that stands for silent units
    silent: frozenset[str] = frozenset()
    by_hand_kw: float = 0.0  # the part that comes from units in local mode
    by_others_kw: float = 0.0  # the part that comes from flexible devices under other control
    others: frozenset[str] = frozenset()  # which those are
    may_follow_meter: bool = False  # a device under other control may be holding the grid meter at zero
    bound_kw: float = 0.0  # the least outputs of the units that are in their minimum runs
    solar_kw: float = 0.0  # what the inverters that we can limit give
    curtailed_kw: float = 0.0  # and what they give up
    cold_kw: float = 0.0  # what the commanded devices make
    cooling_kw: float = 0.0  # the power that they draw for it
    gas_kw: float = 0.0  # the own gas that the units burn

    def seen_by(self, meter: str) -> Span:
        units, flexible = self.units.seen_by(meter), self.flexible.seen_by(meter)
        return Span(units.low + flexible.low, units.high + flexible.high)


class OutputHistory:
    """The units' total output of power, or of heat, in recent ticks."""

    def __init__(self, kept_seconds: float) -> None:
        self._kept_seconds = kept_seconds
        self._samples: deque[tuple[float, float, float]] = deque()  # the time, and the least and most given

    def clear(self) -> None:
        self._samples.clear()

    def add(self, low_kw: float, high_kw: float, now: float) -> None:
        self._samples.append((now, low_kw, high_kw))
        while len(self._samples) > 2 and now - self._samples[1][0] > self._kept_seconds:
            self._samples.popleft()

    def widen(self, low_kw: float, high_kw: float) -> None:
        """Allow for setpoints just written: the meter may show their effect before the units themselves do."""
        if self._samples:
            self._samples[-1] = self._samples[-1][0], low_kw, high_kw

    def shift(self, kw: float) -> None:
        self._samples = deque((time, low_kw + kw, high_kw + kw) for time, low_kw, high_kw in self._samples)

    def during(self, read_at: float, lag_seconds: float) -> Span:
        """What the units may have given when a reading was measured."""
        later, low, high = self._samples[-1]
        for time, low_kw, high_kw in reversed(self._samples):
            if time >= read_at:
                low, high = low_kw, high_kw
            else:
                weight = min(1.0, _TRUSTED_LAGS * lag_seconds / (later - time)) if later > time else 1.0
                low, high = low + weight * min(0.0, low_kw - low), high + weight * max(0.0, high_kw - high)
            if time <= read_at - lag_seconds:
                break
            later = time
        return Span(low, high)


class Answers:
    """Tells how much of a move by devices under other control only makes up for a recent move of ours."""

    def __init__(self) -> None:
        self._unanswered_kw, self._moved_at = 0.0, -math.inf

    def unprompted_kw(self, before: OwnOutput, own: OwnOutput, now: float) -> float:
        """The rest of their move between two ticks."""
        theirs_kw = own.by_others_kw - before.by_others_kw
        ours_kw = own.seen_by("demand").high - before.seen_by("demand").high - theirs_kw
        if now - self._moved_at > _ANSWER_SECONDS or abs(ours_kw) > abs(self._unanswered_kw):
            self._unanswered_kw, self._moved_at = 0.0, now
        self._unanswered_kw += ours_kw
        answer_kw = sorted((0.0, theirs_kw, -self._unanswered_kw))[1]
        self._unanswered_kw += answer_kw
        return theirs_kw - answer_kw


class RebuiltLoad:
    def __init__(self, lag_seconds: float) -> None:
        self._patience_seconds = 2 * lag_seconds
        self._held_kw: float | None = None
        self._outside_since: float | None = None

    def start_from(self, kw: float | None) -> None:
        self._held_kw, self._outside_since = kw, None

    def shift(self, kw: float) -> None:
        if self._held_kw is not None:
            self._held_kw += kw

    def update(self, possible: Span, now: float, past_limit: bool = False, swing_kw: float = 0.0) -> float:
        """The load to follow. While the units move it stands still, so that the next reading is a sharp one.

        `swing_kw` is the part of the range's width that comes from the flexible devices.
        """
        held_kw = possible.low if self._held_kw is None else self._held_kw
        nearest_kw = min(possible.high, max(possible.low, held_kw))
        if nearest_kw == held_kw or self._outside_since is None:
            self._outside_since = None if nearest_kw == held_kw else now
        width_kw = possible.high - possible.low
        if past_limit and held_kw > possible.high + _NOISE_WIDTHS * width_kw:
            # Erring low answers the breach in one step, and is safe for units. A battery would make up the error by
            # charging from the grid, which would widen the range again.
            held_kw = min(possible.high, possible.low + swing_kw)
        elif self._outside_since is not None and (
            abs(nearest_kw - held_kw) >= _CLEAR_WIDTHS * width_kw or now - self._outside_since >= self._patience_seconds
        ):
            held_kw, self._outside_since = nearest_kw, None
        self._held_kw = held_kw
        return held_kw
