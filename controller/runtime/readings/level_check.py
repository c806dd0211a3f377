"""Checks a store's level against what has gone in and out. Times here are monotonic.

It keeps a band of the levels that the flows allow. Each believed reading draws the band in around itself, so an error
is forgotten and never summed. A reading outside the band is doubted, and the flows give an estimate instead.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

Doubt = Literal["stuck", "jumped", "strays"]

_TRACKED_SHARE = 0.1  # of the capacity: a doubted reading that has moved so far with the flows is believed again
_TRACKING_RATIO = 0.6  # the least share of the one's move that the other must have made


class Inflow(NamedTuple):
    """How fast a level rises, in kW."""

    least: float
    likely: float
    most: float


class LevelCheck:
    def __init__(self, capacity_kwh: float, slack_share: float) -> None:
        """`slack_share` is how far a sound reading may be from the truth, as a share of the capacity."""
        self._capacity_kwh, self._slack_kwh = capacity_kwh, slack_share * capacity_kwh
        self.reading_kwh: float | None = None
        self.doubt: Doubt | None = None
        self.doubted_at = 0.0
        self._estimate_kwh = self._low_kwh = self._high_kwh = 0.0
        self._doubted_from = 0.0, 0.0  # the reading and the estimate when the doubt began

    @property
    def level_kwh(self) -> float:
        return self._estimate_kwh if self.doubt else self.reading_kwh or 0.0

    @property
    def span_kwh(self) -> tuple[float, float]:
        """The lower and the higher of the reading and the estimate. A limit goes by the worse."""
        return min(self.level_kwh, self.reading_kwh or 0.0), max(self.level_kwh, self.reading_kwh or 0.0)

    def believe(self, kwh: float | None = None) -> None:
        """Begin anew from a level, or from the last reading."""
        self.reading_kwh, self.doubt = self.reading_kwh if kwh is None else kwh, None
        self._estimate_kwh = kwh = self.reading_kwh or 0.0
        self._low_kwh, self._high_kwh = kwh - self._slack_kwh, kwh + self._slack_kwh

    def flow(self, inflow: Inflow, hours: float) -> None:
        def after(kwh: float, kw: float, slack_kwh: float) -> float:
            return min(self._capacity_kwh + slack_kwh, max(slack_kwh, kwh + kw * hours))

        self._low_kwh = after(self._low_kwh, inflow.least, -self._slack_kwh)
        self._estimate_kwh = after(self._estimate_kwh, inflow.likely, 0.0)
        self._high_kwh = after(self._high_kwh, inflow.most, self._slack_kwh)

    def take(self, kwh: float, now: float) -> None:
        before_kwh, self.reading_kwh = self.reading_kwh, kwh
        if before_kwh is None or (self.doubt and kwh != before_kwh and self._has_recovered(kwh)):
            self.believe()
        elif not self.doubt:
            self._judge(kwh, before_kwh, now)
        elif self.doubt != "stuck" and abs(kwh - self._estimate_kwh) <= self._slack_kwh / 2:
            self.believe()

    def _judge(self, kwh: float, before_kwh: float, now: float) -> None:
        slack_kwh = self._slack_kwh
        # Zero is what many devices give for a value that they do not have, so it gets no slack.
        if self._low_kwh - slack_kwh * (kwh > 0 or not before_kwh) <= kwh <= self._high_kwh + slack_kwh:
            self._low_kwh, self._high_kwh = max(self._low_kwh, kwh - slack_kwh), min(self._high_kwh, kwh + slack_kwh)
            self._estimate_kwh = self._estimate_kwh if kwh == before_kwh else kwh
            return
        has_stood = kwh == before_kwh and abs(kwh - self._estimate_kwh) > 2 * slack_kwh
        self.doubt = "stuck" if has_stood else "jumped" if abs(kwh - before_kwh) > slack_kwh else "strays"
        if self.doubt == "strays":
            self._estimate_kwh = min(self._high_kwh - slack_kwh, max(self._low_kwh + slack_kwh, self._estimate_kwh))
        self.doubted_at, self._doubted_from = now, (kwh, self._estimate_kwh)

    def _has_recovered(self, kwh: float) -> bool:
        """Whether it agrees with the estimate, or moves with it as a gauge does that has corrected itself."""
        if abs(kwh - self._estimate_kwh) <= self._slack_kwh:
            return True
        moves_kwh = kwh - self._doubted_from[0], self._estimate_kwh - self._doubted_from[1]
        less_kwh, more_kwh = sorted(map(abs, moves_kwh))
        is_alike = moves_kwh[0] * moves_kwh[1] > 0 and less_kwh >= _TRACKING_RATIO * more_kwh
        return is_alike and more_kwh >= _TRACKED_SHARE * self._capacity_kwh
