"""What a policy believes about the hours ahead."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from controller.scheduling.trace import Floats, Trace


class Outlook(NamedTuple):
    """The first slot is the present one, and is certain."""

    expected: Trace
    net_paths_kw: Floats  # levels of net demand, lowest first: a row for each stratum or band of the error
    lean_net_kw: Floats  # loads that will rarely be undercut
    lean_heat_kw: Floats
    later: Callable[[], Trace] | None = None  # gives days that stand for those after the horizon
    deviation_kw: Floats | None = None  # of the net demand's error, by lead and over all levels

    @staticmethod
    def certain(trace: Trace, later: Trace | None = None) -> Outlook:
        return Outlook(
            trace, trace.net_kw[None, :], trace.net_kw, trace.heat_kw, None if later is None else lambda: later
        )

    def from_slot(self, slot: int) -> Outlook:
        lean = self.lean_net_kw[slot:], self.lean_heat_kw[slot:]
        return Outlook(self.expected.cut(slot), self.net_paths_kw[:, slot:], *lean, self.later, self.deviation_kw)

    def cut(self, slots: int) -> Outlook:
        if slots >= self.expected.slots:
            return self
        lean = self.lean_net_kw[:slots], self.lean_heat_kw[:slots]
        return Outlook(self.expected.cut(0, slots), self.net_paths_kw[:, :slots], *lean, self.later, self.deviation_kw)
