"""What an offline method returns."""

from __future__ import annotations

from typing import NamedTuple

from controller.scheduling.trace import Flags, Floats


class Schedule(NamedTuple):
    """By slot and unit."""

    on: Flags
    kw: Floats
    flexible_kw: Floats | None = None  # by slot, and flexible asset

    def cut(self, slots: int) -> Schedule:
        return Schedule(
            self.on[:slots], self.kw[:slots], None if self.flexible_kw is None else self.flexible_kw[:slots]
        )

    def rows(self) -> list[tuple[list[bool], list[float], list[float]]]:
        flexible_kw = [[]] * len(self.on) if self.flexible_kw is None else self.flexible_kw.tolist()
        return list(zip(self.on.tolist(), self.kw.tolist(), flexible_kw))
