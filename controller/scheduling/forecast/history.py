"""A rolling record of some quantities. Slots are numbered on the local wall clock, so that "this time
yesterday" holds across a clock change."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

TRAINING_DAYS = 84
LAG_ROOM_DAYS = 30
HISTORY_DAYS = TRAINING_DAYS + LAG_ROOM_DAYS
_SPARE_DAYS = 7


class Record:
    """`values[slot - base]` is a slot's row. Every row within the longest lag of a recorded slot has values."""

    def __init__(self, slots_per_day: int, width: int) -> None:
        self.day = slots_per_day
        self.values = np.zeros(((HISTORY_DAYS + 2 * _SPARE_DAYS) * slots_per_day, width))
        self.real = np.zeros(len(self.values), dtype=bool)  # measured, not filled in
        self.base = self.first = 0
        self.head: int | None = None

    def put(self, slot: int, row: Sequence[float]) -> None:
        """A gap is filled from the day before. After one of a month, or a leap back in time, it starts afresh."""
        day = self.day
        if (
            self.head is None
            or not max(self.first - day, self.head - _SPARE_DAYS * day) < slot < self.head + LAG_ROOM_DAYS * day
        ):
            self.base, self.first, self.head = slot - LAG_ROOM_DAYS * day, slot, slot
            self.values[:], self.real[:] = row, False
        if slot - self.base >= len(self.values):
            shift = slot - self.base - (HISTORY_DAYS + _SPARE_DAYS) * day
            self.values, self.real = np.roll(self.values, -shift, axis=0), np.roll(self.real, -shift)
            self.real[-shift:] = False
            self.base += shift
        at = slot - self.base
        for missed in range(self.head + 1 - self.base, at):
            self.values[missed] = self.values[missed - (1 if missed + self.base - self.first < day else day)]
        self.values[at], self.real[at] = row, True
        if 0 <= slot - self.first < day:  # the first day stands in for the days before it
            self.values[at % day : at : day] = row
        self.head = max(self.head, slot)
