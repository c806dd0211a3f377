"""Limits that depend on the date: planned downtime, overrides that begin later, and starts per day."""

from __future__ import annotations

from collections.abc import Mapping

from controller.scheduling.model import Frame, Hold, LaterHold, Plant


def dated_holds(plant: Plant, frame: Frame) -> tuple[LaterHold, ...]:
    """The site file's downtime, and then the operators' later overrides. Decisions and plans treat them alike."""
    return (*plant.planned_downtime, *frame.later_holds)


def with_calendar(plant: Plant, frame: Frame) -> Mapping[int, Hold]:
    """The frame's holds, with those for downtime and used-up starts. These outrank an "on" override.

    A unit leaves early enough to ramp down in time, and is not started if its minimum run would not fit. Nor is it
    stopped if it could not rest before an operator wants it on.
    """
    holds, time = frame.holds, frame.inputs.time
    if not (plant.has_calendar_limits or frame.later_holds):
        return holds
    merged, dated = dict(holds), dated_holds(plant, frame)
    for index, (unit, steps, state) in enumerate(zip(plant.units, plant.steps, frame.units)):
        if index in holds and (holds[index].fixed or not holds[index].on):
            continue
        highest = min(unit.capacity_kw, state.kw + steps.up_kw) if state.on else steps.start_kw
        slots = max(1 + steps.slots_to_unload(highest), 1 if state.on else steps.on_slots)
        free_at, rested_at = (time + n * plant.slot_seconds for n in (slots, steps.off_slots))
        later = [each for each in dated if each.place == index]
        off = next((each for each in later if not each.hold.on and each.overlaps(time, free_at)), None)
        on = next((each for each in later if each.hold.on and each.overlaps(time, rested_at)), None)
        if off:
            merged[index] = Hold(False, ("off: " if off.hold.fixed else "off in time for the ") + off.hold.reason)
        elif not state.on and unit.starts_left(state.starts, time) <= 0:
            merged[index] = Hold(False, f"off: all {unit.max_starts_per_day} starts for 24 hours are used")
        elif on and state.on and index not in holds:
            merged[index] = Hold(True, f"kept on for the {on.hold.reason}")
    return merged
