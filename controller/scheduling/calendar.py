"""Limits that depend on the date: planned downtime, and starts per day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.scheduling.limits import slots_to_unload
from controller.scheduling.model import DAY_SECONDS, Hold, Plant, Unit, UnitState


def starts_used_up(unit: Unit, starts: Sequence[float], time: float) -> bool:
    """Whether a start now would be one too many in 24 hours."""
    limit = unit.max_starts_per_day
    return limit is not None and sum(start > time - DAY_SECONDS for start in starts) >= limit


def is_down(unit: Unit, begin: float, end: float) -> bool:
    """Whether planned downtime overlaps a period."""
    return any(first < end and begin < last for first, last in unit.downtime)


def with_calendar(
    plant: Plant, time: float, units: Sequence[UnitState], holds: Mapping[int, Hold]
) -> Mapping[int, Hold]:
    """Add holds for downtime and used-up starts. They outrank an "on" override.

    A unit leaves early enough to ramp down in time, and is not started if its minimum run would not fit.
    """
    if not plant.has_calendar_limits:
        return holds
    merged = dict(holds)
    for index, (unit, steps, state) in enumerate(zip(plant.units, plant.steps, units)):
        if index in holds and (holds[index].fixed or not holds[index].on):
            continue
        highest = min(unit.capacity_kw, state.kw + steps.up_kw) if state.on else steps.start_kw
        slots = max(1 + slots_to_unload(steps, highest), 1 if state.on else steps.on_slots)
        if is_down(unit, time, time + slots * plant.slot_seconds):
            merged[index] = Hold(False, "off: planned downtime")
        elif not state.on and starts_used_up(unit, state.starts, time):
            merged[index] = Hold(False, f"off: all {unit.max_starts_per_day} starts for 24 hours are used")
    return merged
