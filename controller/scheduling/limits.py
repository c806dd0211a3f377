"""Turns a wish into a command that keeps the unit's minimum times and ramps (Algorithm 5)."""

from __future__ import annotations

import math

from controller.scheduling.model import (
    TOLERANCE_KW,
    Command,
    Steps,
    Unit,
    UnitState,
    Wish,
    build,
)


def follow(unit: Unit, steps: Steps, state: UnitState, wish: Wish) -> Command:
    """Do as much of a wish as the unit's limits allow."""
    on, kw, reason, ceiling = wish
    if not state.on:
        if not on:
            return build(Command, (False, 0.0, reason, 0.0, 0.0, False))
        if left := unit.wait_minutes(False, state.minutes):
            return Command(False, 0.0, f"held off: {math.ceil(left)} min of minimum rest left ({reason})")
    low, high = steps.reach(state)
    if on:
        if ceiling < high:
            high = ceiling if ceiling > low else low
        return build(Command, (True, low if kw < low else high if kw > high else kw, reason, low, high, False))
    if left := unit.wait_minutes(True, state.minutes):
        return Command(True, low, f"held on: {math.ceil(left)} min of minimum run left ({reason})", low, low)
    if state.kw > steps.stop_kw + TOLERANCE_KW:
        return Command(True, low, f"ramping down to stop ({reason})", low, low)
    return Command(False, 0.0, reason)
