"""What a policy believes about the hours ahead."""

from __future__ import annotations

from typing import NamedTuple

from controller.scheduling.trace import Floats, Trace


class Outlook(NamedTuple):
    """The first slot is the present one, and is certain."""

    expected: Trace
    net_paths_kw: Floats  # equally likely levels of net demand, lowest first: one row each
    lean_heat_kw: Floats  # a heat load that will rarely be undercut

    @staticmethod
    def certain(trace: Trace) -> Outlook:
        return Outlook(trace, trace.net_kw[None, :], trace.heat_kw)

    def cut(self, slots: int) -> Outlook:
        if slots >= self.expected.slots:
            return self
        return Outlook(self.expected.cut(0, slots), self.net_paths_kw[:, :slots], self.lean_heat_kw[:slots])
