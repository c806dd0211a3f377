"""Minimum times, as a state of the general planner.

A hold of +n bars stops for n more steps, as after a start. One of -n bars starts, as after a stop. A mix has one hold,
and not a timer for each unit. That is only an estimate for later stages: the present slot goes by the true timers.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.scheduling.model import Steps, Unit
from controller.scheduling.planner.mixes import Mixes
from controller.scheduling.quantities import whole_slots
from controller.scheduling.trace import Floats, Ints

FORBIDDEN = 1e9
_LONGEST_HOLD_MINUTES = 24 * 60
_STARTS_FOR_AN_EARLY_STOP = 3
_RUNNING_HOURS_FOR_AN_EARLY_STOP = 1


@dataclass(frozen=True, eq=False)
class Switching:
    """One stage's changes of mix. Both tables are by hold, mix before and mix after."""

    holds: Ints  # those that the stage can begin with, in rising order
    cost: Floats
    then: Ints  # the place of the hold that follows among the next stage's holds


def early_stop_cost(unit: Unit, chosen: float | None) -> float:
    """What the plan is willing to pay to avoid cutting a minimum run short. It is never billed."""
    if chosen is not None:
        return chosen
    running = _RUNNING_HOURS_FOR_AN_EARLY_STOP * unit.hourly_cost(unit.capacity_kw, 1.0)
    return _STARTS_FOR_AN_EARLY_STOP * unit.startup_cost + running


def nearest_hold(holds: Ints, hold: Ints) -> Ints:
    """The place of the weakest listed hold that is at least as strong, or of the strongest there is."""
    above, below = np.searchsorted(holds, hold), np.searchsorted(holds, hold, side="right") - 1
    return np.clip(np.where(hold >= 0, above, below), 0, len(holds) - 1)


def minimum_steps(mixes: Mixes, step_minutes: int) -> tuple[Ints, Ints]:
    """By mix before and mix after: the steps for which that change bars stops, and those for which it bars starts."""
    on, off = (
        [whole_slots(unit.least_minutes(state), step_minutes) for unit in mixes.units] for state in (True, False)
    )
    return ((mixes.starts > 0) * on).max(axis=2, initial=0), ((mixes.stops > 0) * off).max(axis=2, initial=0)


@lru_cache(maxsize=256)
def switching(
    mixes: Mixes, step_minutes: int, steps: tuple[int, int, int], early_stop: float | None, may_stop_early: bool
) -> Switching:
    """`steps` are the lengths of the stage before, of this stage and of the next."""
    on_steps, off_steps = minimum_steps(mixes, step_minutes)
    most = _LONGEST_HOLD_MINUTES // step_minutes
    longest = min(most, int(on_steps.max())), min(most, int(off_steps.max()))
    holds, following = _holds(*longest, *steps[:2]), _holds(*longest, *steps[1:])
    hold = holds[:, None, None]
    barring_stops = np.maximum(hold * (mixes.stops.sum(axis=2) == 0), on_steps) - steps[1]
    barring_starts = np.maximum(-hold, off_steps) - steps[1]
    then = np.where(barring_stops > 0, barring_stops, -np.maximum(barring_starts, 0))
    stop_costs = [early_stop_cost(unit, early_stop) if may_stop_early else FORBIDDEN for unit in mixes.units]
    # Where several units rest, all but one of them are taken to be free to start.
    resting = (mixes.counts.max(axis=0) - mixes.counts).sum(axis=1)[:, None]
    starts_too_many = mixes.starts.sum(axis=2) >= np.maximum(resting, 1)
    cost = mixes.starts @ np.array([float(unit.startup_cost) for unit in mixes.units])
    cost = cost + (hold > 0) * (mixes.stops @ np.array(stop_costs)) + (hold < 0) * FORBIDDEN * starts_too_many
    return Switching(holds, cost.astype(np.float32), nearest_hold(following, then))


@lru_cache(maxsize=1024)
def switching_now(
    mixes: Mixes, now: int, timers: tuple[tuple[int, ...], ...], slot_minutes: int, stride: int, following: Switching
) -> tuple[Floats, Ints]:
    """By mix: the cost of changing to it from the present one, and the place of the hold that follows.

    `timers` are the slots for which each member of each group must truly stay as it is. A step has `stride` slots.
    """
    switch_costs, holds, limits = [], [], [Steps.of(unit, slot_minutes) for unit in mixes.units]
    for counts in mixes.rows:
        switch_cost, barring_stops, barring_starts = 0.0, 0, 0
        for steps, running, count, locks in zip(limits, mixes.rows[now], counts, timers):
            for place, locked in enumerate(locks):
                on = place < count
                if on != (place < running):
                    # A site limit may force a stop within the minimum run, but nothing forces a start.
                    switch_cost += steps.unit.startup_cost * on + (locked > 0) * (FORBIDDEN if on else FORBIDDEN / 100)
                    locked = steps.on_slots if on else steps.off_slots
                if on:
                    barring_stops = max(barring_stops, locked)
                elif place == count:  # the one that would start next
                    barring_starts = max(barring_starts, locked)
        switch_costs.append(switch_cost)
        holds.append(
            (barring_stops - 1) // stride if barring_stops > stride else -(max(0, barring_starts - 1) // stride)
        )
    return np.array(switch_costs), nearest_hold(following.holds, np.array(holds))


def _holds(on_steps: int, off_steps: int, steps_before: int, steps: int) -> Ints:
    """The holds that a stage tells apart. Any that ends inside the stage binds the whole of it."""
    after_start, after_stop = (
        np.arange(1, whole_slots(longest - steps_before, steps) + 1) * steps for longest in (on_steps, off_steps)
    )
    return np.concatenate([-after_stop[::-1], [0], after_start]).astype(np.intp)
