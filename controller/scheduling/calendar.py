"""Limits that depend on the date: planned downtime, and starts per day."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.scheduling.model import Hold, Plant, UnitState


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
        slots = max(1 + steps.slots_to_unload(highest), 1 if state.on else steps.on_slots)
        if unit.is_down(time, time + slots * plant.slot_seconds):
            merged[index] = Hold(False, "off: planned downtime")
        elif not state.on and unit.starts_left(state.starts, time) <= 0:
            merged[index] = Hold(False, f"off: all {unit.max_starts_per_day} starts for 24 hours are used")
    return merged
