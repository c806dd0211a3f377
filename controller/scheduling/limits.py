"""Turns a wish into a command that keeps the unit's minimum times and ramps (Algorithm 5)."""

from __future__ import annotations

import math

from controller.scheduling.model import (
    TOLERANCE_KW,
    Command,
    Plant,
    Steps,
    Unit,
    UnitState,
    Wish,
    build,
    whole_slots,
)


def reach(unit: Unit, steps: Steps, state: UnitState) -> tuple[float, float]:
    """The lowest and highest output that a unit can give if it runs in this slot."""
    if not state.on:
        return unit.min_output_kw, steps.start_kw
    low, high = state.kw - steps.down_kw, state.kw + steps.up_kw
    if low < unit.min_output_kw:
        low = unit.min_output_kw
    if high > unit.capacity_kw:
        high = unit.capacity_kw
    return low, high if high > low else low


def follow(unit: Unit, steps: Steps, state: UnitState, wish: Wish) -> Command:
    """Do as much of a wish as the unit's limits allow."""
    on, kw, reason, ceiling = wish
    if not state.on:
        if not on:
            return build(Command, (False, 0.0, reason, 0.0, 0.0, False))
        if (left := unit.min_off_minutes - state.minutes) > 1e-9:
            return Command(False, 0.0, f"held off: {math.ceil(left)} min of minimum rest left ({reason})")
    low, high = reach(unit, steps, state)
    if on:
        if ceiling < high:
            high = ceiling if ceiling > low else low
        return build(Command, (True, low if kw < low else high if kw > high else kw, reason, low, high, False))
    if (left := unit.min_on_minutes - state.minutes) > 1e-9:
        return Command(True, low, f"held on: {math.ceil(left)} min of minimum run left ({reason})", low, low)
    if state.kw > steps.stop_kw + TOLERANCE_KW:
        return Command(True, low, f"ramping down to stop ({reason})", low, low)
    return Command(False, 0.0, reason)


def slots_to_unload(steps: Steps, kw: float) -> int:
    """How many more slots a unit at this output must run before it may stop."""
    return max(0, math.ceil((kw - steps.stop_kw - TOLERANCE_KW) / steps.down_kw))


def slots_locked(plant: Plant, index: int, state: UnitState) -> int:
    """For how many slots, from this one on, a unit must stay as it is."""
    unit = plant.units[index]
    if not state.on:
        return whole_slots(unit.min_off_minutes - state.minutes, plant.slot_minutes)
    by_time = whole_slots(unit.min_on_minutes - state.minutes, plant.slot_minutes)
    return max(by_time, slots_to_unload(plant.steps[index], state.kw))
