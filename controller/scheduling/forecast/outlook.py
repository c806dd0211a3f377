"""What a policy believes about the hours ahead."""

from __future__ import annotations

from typing import NamedTuple

from controller.scheduling.trace import Floats, Trace


class Outlook(NamedTuple):
    """The first slot is the present one, and is certain."""

    expected: Trace
    net_paths_kw: Floats  # equally likely levels of net demand, lowest first: one row each
    lean_net_kw: Floats  # loads that will rarely be undercut
    lean_heat_kw: Floats
    later: Trace | None = None  # days that stand for those after the horizon, to judge the month's peak by

    @staticmethod
    def certain(trace: Trace, later: Trace | None = None) -> Outlook:
        return Outlook(trace, trace.net_kw[None, :], trace.net_kw, trace.heat_kw, later)

    def cut(self, slots: int) -> Outlook:
        if slots >= self.expected.slots:
            return self
        lean = self.lean_net_kw[:slots], self.lean_heat_kw[:slots]
        return Outlook(self.expected.cut(0, slots), self.net_paths_kw[:, :slots], *lean, self.later)
