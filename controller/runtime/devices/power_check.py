"""Checks the power that each device reports against its setpoint and the grid meter. Times here are monotonic.

A report that differs from the setpoint has two explanations: the device does not do as it is told, or it does and the
report is false. The load is the grid meter's reading plus all reports. A true report leaves that sum where it was,
and a false one moves it by just the difference. Until that shows, the device is in doubt, and may be at either power.
While the evidence is against a report, control goes by the setpoint, so that nothing moves for a false figure.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from controller.scheduling.model import Asset

_SETTLE_SECONDS = 15  # beside the meter's lag: so long must the difference stand still before it is judged
_LONGEST_SECONDS = 40  # likewise, for a difference that keeps changing
_ANCHOR_SECONDS = 120  # an older load says nothing of the present one
_CLOSING_SECONDS = 60  # a device that will reach its setpoint so soon is on its way
_MATCH_SHARE = 0.3  # of the difference: how closely the load's change must match it
_BEYOND_RATING = 2.0  # no device that obeys reports so many times its rating
_ANCHOR_READINGS = 3
_NOISE_READINGS = 12


class Anchor(NamedTuple):
    """The load before a report left its setpoint."""

    load_kw: float
    noise_kw: float
    at: float


class PowerClaim:
    """One device's report, beside what it was told."""

    def __init__(self, asset: Asset, tolerance_kw: float) -> None:
        self.asset, self._tolerance_kw = asset, tolerance_kw
        self._rating_kw = max(map(abs, asset.rated_range_kw))
        self.reported_kw = self.told_kw = 0.0
        self._believed_gap_kw = 0.0  # as much of the difference as the grid meter has borne out
        self._taken_at = -math.inf
        self.doubted_at: float | None = None
        self.steady_since, self._steady_gap_kw = -math.inf, 0.0
        self.anchor: Anchor | None = None
        self.looks_false = False  # it is in doubt, and what is known so far is against it

    @property
    def gap_kw(self) -> float:
        return self.reported_kw - self.told_kw

    @property
    def unproven_kw(self) -> float:
        """The part of the difference that nothing has borne out."""
        return self.gap_kw - self._believed_gap_kw

    @property
    def agrees(self) -> bool:
        return abs(self.gap_kw) <= self._tolerance_kw / 2

    @property
    def is_settled(self) -> bool:
        return abs(self.unproven_kw) <= self._tolerance_kw / 2

    @property
    def is_clear(self) -> bool:
        """Whether the difference is large enough to blame the device for."""
        return abs(self.unproven_kw) > self._tolerance_kw

    @property
    def is_absurd(self) -> bool:
        """Whether the report mirrors the setpoint, or is none that it could have. That needs no meter to tell."""
        is_mirrored = abs(self.reported_kw + self.told_kw) < _MATCH_SHARE * abs(self.told_kw)
        is_backwards = self.asset.rated_range_kw[0] >= 0 and self.reported_kw < -self._tolerance_kw
        is_too_large = abs(self.reported_kw) > _BEYOND_RATING * self._rating_kw
        return self.is_clear and (is_mirrored or is_backwards or is_too_large)

    @property
    def likely_kw(self) -> float:
        return self.reported_kw - self.unproven_kw * self.looks_false

    @property
    def possible_kw(self) -> tuple[float, ...]:
        """The other power that it may really have, while it is in doubt."""
        return () if self.doubted_at is None else (self.reported_kw - self.unproven_kw,)

    def take(self, reported_kw: float, told_kw: float | None, now: float) -> None:
        """`told_kw` is None while its power is not ours to set."""
        pace_kw_per_second = (reported_kw - self.reported_kw) / max(now - self._taken_at, 1e-3)
        self.reported_kw, self.told_kw, self._taken_at = reported_kw, reported_kw if told_kw is None else told_kw, now
        self._believed_gap_kw = sorted((0.0, self._believed_gap_kw, self.gap_kw))[1]
        if abs(self.unproven_kw - self._steady_gap_kw) > self._tolerance_kw / 2:
            self.steady_since, self._steady_gap_kw = now, self.unproven_kw
        if self.is_settled:
            self.doubted_at, self.looks_false = None, False
        elif self.doubted_at is None and -pace_kw_per_second * _CLOSING_SECONDS / self.unproven_kw < 1:
            self.doubted_at, self.looks_false = now, self.is_absurd

    def believe(self) -> None:
        self._believed_gap_kw, self.doubted_at, self.looks_false = self.gap_kw, None, False


class PowerCheck:
    def __init__(self, lag_seconds: float) -> None:
        self._lag_seconds = lag_seconds
        self._loads_kw: deque[float] = deque(maxlen=_NOISE_READINGS)

    def refuted(self, claims: Sequence[PowerClaim], load_kw: float | None, now: float) -> list[PowerClaim]:
        """The claims that have turned out to be false. `load_kw` is the grid meter's reading plus all reports."""
        if load_kw is None:
            self._loads_kw.clear()
        else:
            self._loads_kw.append(load_kw)
        anchor, found = self._anchor(now), []
        doubted = [claim for claim in claims if claim.doubted_at is not None]
        for claim in claims:
            if claim.is_settled or load_kw is None:
                claim.anchor = anchor
        verdicts = [self._verdict(claim, doubted, load_kw, now) for claim in doubted]
        for claim, is_false in zip(doubted, verdicts):
            claim.looks_false = claim.is_absurd if is_false is None else is_false
            if self._is_due(claim, now):
                found += [claim] * claim.looks_false
                claim.believe()
        return found

    def _anchor(self, now: float) -> Anchor | None:
        loads_kw = list(self._loads_kw)
        if not loads_kw:
            return None
        steps_kw = [abs(later - earlier) for earlier, later in pairwise(loads_kw)]
        return Anchor(statistics.median(loads_kw[-_ANCHOR_READINGS:]), statistics.median_low(steps_kw or [0.0]), now)

    def _is_due(self, claim: PowerClaim, now: float) -> bool:
        doubted_at, shown_at = claim.doubted_at or 0.0, now - self._lag_seconds
        return (
            shown_at - max(doubted_at, claim.steady_since) >= _SETTLE_SECONDS
            or shown_at - doubted_at >= _LONGEST_SECONDS
        )

    def _verdict(
        self, claim: PowerClaim, doubted: Sequence[PowerClaim], load_kw: float | None, now: float
    ) -> bool | None:
        """Whether the grid meter shows the report to be false, or None if it cannot tell."""
        anchor, own_kw = claim.anchor, claim.asset.supplied_kw(claim.unproven_kw)
        if load_kw is None or anchor is None or now - anchor.at > _ANCHOR_SECONDS:
            return None
        if not claim.is_clear or abs(own_kw) <= 2 * anchor.noise_kw:
            return None
        change_kw, slack_kw = load_kw - anchor.load_kw, _MATCH_SHARE * abs(own_kw)
        each_kw = [other.asset.supplied_kw(other.unproven_kw) for other in doubted]
        if abs(change_kw) < slack_kw:
            return False
        # Devices of one make may be wired alike, so all that are in doubt may be false together.
        miss_kw = min(abs(change_kw - own_kw), abs(change_kw - sum(each_kw)))
        is_likeliest = miss_kw <= min(abs(change_kw - kw) for kw in each_kw)
        return True if miss_kw < slack_kw and is_likeliest else None
