"""When to ask the plan whether a unit should start inside the slot."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from controller.runtime.decisions.slots import Trigger
from controller.scheduling.model import Command, Frame, Plant, Wish
from controller.scheduling.planner.plan import Plan
from controller.scheduling.planner.revision import start_ahead, start_for_a_peak

_ASK_SECONDS = 30  # between two questions about a peak


class StartsInsideSlot:
    def __init__(self, plant: Plant, tick_seconds: float) -> None:
        self._plant, self._tick_seconds = plant, tick_seconds
        self._asked_about_peak_at = -math.inf
        self._asked_ahead: dict[int, float] = {}  # by unit: the end of the last slot in which it was asked for

    def advice(
        self,
        plan: Plan,
        commands: Sequence[Command],
        idle: Sequence[int],
        shortfall_kw: float,
        time: float,
        freeze: Callable[[], Frame],
    ) -> tuple[Trigger, Frame] | None:
        """A frame with advice that starts some `idle` units, if any should start.

        `shortfall_kw` is what the running units lack to hold the peak.
        """
        slot_end = plan.frame.inputs.time + self._plant.slot_seconds
        leads = {index: self._plant.units[index].start_seconds or 0.0 for index in idle}
        due = [
            index
            for index, seconds in leads.items()
            if seconds and slot_end - time < seconds + self._tick_seconds and self._asked_ahead.get(index) != slot_end
        ]
        if due:
            self._asked_ahead |= dict.fromkeys(due, slot_end)
            frame = freeze()
            return _revised("a start for the next slot", frame, start_ahead(plan, frame, commands, due))
        in_time = any(seconds < slot_end - time for seconds in leads.values())
        if shortfall_kw > 0 and in_time and not 0 <= time - self._asked_about_peak_at < _ASK_SECONDS:
            self._asked_about_peak_at, frame = time, freeze()
            return _revised("a peak to hold", frame, start_for_a_peak(plan, frame, commands))
        return None


def _revised(trigger: Trigger, frame: Frame, advice: list[Wish] | None) -> tuple[Trigger, Frame] | None:
    return (trigger, frame._replace(advice=advice)) if advice else None
