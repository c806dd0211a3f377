"""Meters that see a load less the units' own output: at the grid connection, and at the boiler."""

from __future__ import annotations

import math
from typing import NamedTuple

from controller.runtime.readings.feedback import OutputHistory, RebuiltLoad, Span
from controller.runtime.readings.response import ResponseCheck
from controller.runtime.readings.signals import Signal

_BOILER_IDLE_SHARE = 0.005  # of the units' heat
_BOILER_KEPT_SHARE = 0.03  # of the load: left to the boiler, so that its meter goes on showing the load
_BACK_OFF_SHARES = (0.7, 0.35, 0.0)  # of the last load seen
_BACK_OFF_SECONDS = 8  # for each of those, beside the meter's lag
_GUESS_HALF_LIFE_SECONDS = 900
_LIVELY_READINGS = 12  # a meter that changed in so many readings in a row does not stand still by chance
_DEAD_SECONDS = 30


class Load(NamedTuple):
    """What is known of a load."""

    best_kw: float  # for decisions
    followed_kw: float  # for setpoints
    most_kw: float  # a limit is surely passed only if it is passed at this load
    guessed: bool = False

    @staticmethod
    def exactly(kw: float) -> Load:
        return Load(kw, kw, kw)


class FeedbackMeter:
    def __init__(
        self, signal: Signal, largest_unit_kw: float, checked: bool, lowest_reading: float = -math.inf
    ) -> None:
        """A reading below `lowest_reading` shows that a site limit is being passed."""
        keys = signal.keys
        self._signal, self._checked, self._lowest_reading = signal, checked, lowest_reading
        self.own = OutputHistory(signal.max_age_seconds + keys.lag_seconds)
        self.flexible = OutputHistory(signal.max_age_seconds + keys.lag_seconds)  # the flexible devices' part
        self.check = ResponseCheck(largest_unit_kw, keys.lag_seconds, keys.resolution_kw)
        self._rebuilt = RebuiltLoad(keys.lag_seconds)
        self._load: Load | None = None
        self._reading, self._swing_kw = -1, 0.0
        self._still_since: float | None = None
        self._changes = self._repeats = 0  # the readings in a row that changed, and those since then that did not
        self._last_value: float | None = None

    def start_afresh(self) -> None:
        """The units' output is counted in another way from now on."""
        self.own.clear()
        self.flexible.clear()
        self.forget_load()

    def take_as_load(self, kw: float) -> None:
        """A device under other control has changed its power by this much.

        It may be following the load, so the load is taken to have moved with it until the meter shows otherwise. If
        the units answered its move at once, it would answer theirs, and the two would chase each other.
        """
        self.own.shift(kw)
        self.flexible.shift(kw)
        self._rebuilt.shift(kw)
        if load := self._load:
            self._load = Load(load.best_kw + kw, load.followed_kw + kw, load.most_kw + kw)

    def _note_value(self, reading: float) -> None:
        if reading == self._last_value:
            self._repeats += 1
        else:
            self._changes, self._repeats = 1 if self._repeats else self._changes + 1, 0
        self._last_value = reading

    def watch_stillness(self, is_explained: bool, now: float) -> None:
        """Have a reading tested that stays at exactly zero, or that was lively and now stands still."""
        signal, is_zero = self._signal, self._signal.value(now) == 0
        has_died = self._changes >= _LIVELY_READINGS and self._repeats > 0
        if is_explained or not ((is_zero or has_died) and self._checked and signal.frozen_seconds):
            self._still_since = None
        elif self._still_since is None:
            self._still_since = now
        elif now - self._still_since > (_DEAD_SECONDS if has_died and self._repeats > 5 else signal.frozen_seconds):
            self.check.suspect_stillness(self.own.during(now, signal.keys.lag_seconds), now)

    def forget_load(self) -> None:
        self.check.start_afresh()
        self._rebuilt.start_from(None)
        self._load = None

    def load(self, reading: float, now: float) -> Load:
        signal = self._signal
        if self._load is None or signal.readings != self._reading:
            self._reading = signal.readings
            self._note_value(reading)
            when = now if signal.read_at is None else signal.read_at, signal.keys.lag_seconds
            own, flexible = self.own.during(*when), self.flexible.during(*when)
            self._swing_kw = flexible.high - flexible.low
            self._load = self._take(reading, own, now)
        return self._load

    def _take(self, reading: float, own: Span, now: float) -> Load:
        if self._checked:
            self.check.take(reading, own, now)
        if self.check.complaint:
            self._rebuilt.start_from(None)
        possible = Span(reading + own.low, reading + own.high)
        followed_kw = self._rebuilt.update(possible, now, reading < self._lowest_reading, self._swing_kw)
        return Load(min(possible.high, max(possible.low, followed_kw)), followed_kw, possible.high)


class BoilerMeter(FeedbackMeter):
    """An idle boiler shows only that the load is at most the units' heat. The load is then a guess, which decays."""

    _last_seen_kw = math.inf
    _idle_since: float | None = None

    def _take(self, reading: float, own: Span, now: float) -> Load:
        if reading > _BOILER_IDLE_SHARE * own.low or own.high == 0:
            load = super()._take(max(0.0, reading), own, now)
            self._last_seen_kw, self._idle_since = load.best_kw, None
            return load._replace(followed_kw=(1 - _BOILER_KEPT_SHARE) * load.followed_kw)
        if self._idle_since is None:
            self._idle_since, self._last_seen_kw = now, min(self._last_seen_kw, own.high)
        if self.check.complaint:
            self.check.take(reading, own, now)
        else:
            self.check.start_afresh()
        seconds = now - self._idle_since
        guess_kw = self._last_seen_kw * 0.5 ** (seconds / _GUESS_HALF_LIFE_SECONDS)
        # Units that follow the heat back off in steps, until the boiler fires and shows the load again.
        step = int(seconds / (self._signal.keys.lag_seconds + _BACK_OFF_SECONDS))
        followed_kw = guess_kw * _BACK_OFF_SHARES[min(step, len(_BACK_OFF_SHARES) - 1)]
        self._rebuilt.start_from(followed_kw / (1 - _BOILER_KEPT_SHARE))
        return Load(guess_kw, followed_kw, own.high, guessed=True)
