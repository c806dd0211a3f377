"""Plans identical units one layer at a time, by stochastic dynamic programming.

A unit goes round a ring of phases, one a stage: starting, on, ramping down, resting, off. It has a choice only
when on and when off. The other part of the state is the stratum of the forecast's error, so the plan knows
that it will learn more and can change its mind.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Frame, Plant, Steps
from controller.scheduling.planner.availability import availability
from controller.scheduling.planner.problem import DAYS_BEYOND, Commitment, Group, Other
from controller.scheduling.planner.stages import short_stride
from controller.scheduling.planner.uncertainty import transitions
from controller.scheduling.trace import Floats, Ints

_TIE = 1e-9
_AMISS_TIMES = 100  # the greatest gain of a stage: the cost of a layer that goes against an operator's later hold


class _Ring(NamedTuple):
    """Phase 0 is the first of a start. The last phase is off and free to start."""

    on: int  # the phase that is on and free to wind down
    stop: int  # the first phase at rest
    ceilings_kw: Floats  # for the phases before `stop`
    late_ceilings_kw: list[float]  # what is left of the ramp up when the starting phases end
    following: Ints


@lru_cache(maxsize=64)
def _ring(steps: Steps, capacity_kw: float, stages: int) -> _Ring:
    up = [share * capacity_kw for share in steps.ramp_shares(True, stages)]
    down = [share * capacity_kw for share in steps.ramp_shares(False, stages)]
    on = max(1, min(stages, steps.on_slots - len(down)))
    ceilings = [*(up + [capacity_kw] * on)[:on], capacity_kw, *reversed(down)]
    following = np.arange(1, len(ceilings) + min(stages, steps.off_slots) + 2)
    following[[on, -1]] -= 1
    return _Ring(on, len(ceilings), np.array(ceilings), up[on:], following)


class _Problem(NamedTuple):
    """Each array has one value for each stage. Loads are what the held units leave."""

    plant: Plant
    hours: float
    net_paths_kw: Floats  # by stratum and stage
    heat_kw: Floats
    price: Floats
    fuel_factor: Floats
    repeats: bool  # value the end of the horizon by supposing that its last day comes again

    @property
    def stages(self) -> int:
        return len(self.price)


def plan_layers(
    plant: Plant, frame: Frame, group: Group, held_kw: tuple[float, float], outlook: Outlook, beyond: bool
) -> Commitment:
    """`beyond` values what lies past the horizon; plain receding horizon control does not."""
    expected, stride = outlook.expected, short_stride(plant)
    firsts = np.arange(0, expected.slots, stride)
    columns = [
        outlook.net_paths_kw - held_kw[0],
        expected.heat_kw - held_kw[1],
        expected.price_per_kwh,
        expected.fuel_factor,
    ]
    if stride > 1:
        columns = [
            np.add.reduceat(column, firsts, axis=-1) / np.diff(firsts, append=expected.slots) for column in columns
        ]
        steps = Steps.of(group.unit, plant.slot_minutes * stride)
        group = group._replace(steps=steps, locked=[-(-slots // stride) for slots in group.locked])
    net_paths_kw, heat_kw, price, fuel_factor = columns
    repeats, stages = beyond and expected.slots * plant.slot_hours > 24, len(firsts)
    problem = _Problem(plant, plant.slot_hours * stride, net_paths_kw, heat_kw, price, fuel_factor, repeats)
    ring = _ring(group.steps, group.unit.capacity_kw, stages)
    values = _gains(problem, group, ring)
    if available := availability(plant, frame, [group], firsts):
        layers, penalty = np.arange(len(group.members)), _AMISS_TIMES * (1 + np.abs(values).max())
        values[:, : ring.stop] -= penalty * (layers >= available.most)[:, None, :, None]
        values[:, ring.stop :] -= penalty * (layers < available.least)[:, None, :, None]
    _add_gains_to_go(problem, group, ring, values)
    middle = values[:, :, :, values.shape[3] // 2]
    winds_down = (middle[:, ring.on + 1] > middle[:, ring.on] - _TIE).T.tolist()
    starts = (middle[:, 0] > middle[:, -1] + _TIE).T.tolist()
    now, notice = middle[0].T.tolist(), ring.stop - ring.on - 1
    changes = [0] * (stages + 1)
    for layer, locked in enumerate(group.locked):
        on, stage = layer < group.running, locked
        changes[0] += on
        if on:
            # It may join the ramp down at any phase that its timer and present output allow.
            phases = range(ring.stop - locked, ring.on, -1)
            best = max(phases, key=now[layer].__getitem__, default=ring.on)
            leaves = best != ring.on and now[layer][best] > now[layer][ring.on] - _TIE
            stage = ring.stop - best if leaves else _next(winds_down[layer], max(1, locked - notice)) + notice
        else:
            stage = _next(starts[layer], locked)
        while stage < stages:
            on = not on
            changes[stage] += 1 if on else -1
            stage = (
                _next(winds_down[layer], stage + ring.on) + notice
                if on
                else _next(starts[layer], stage + group.steps.off_slots)
            )
    counts = np.cumsum(changes[:stages])[:, None]
    return Commitment(counts, firsts, others=lambda: _others(group, ring, now, counts.item(0)))


def _others(group: Group, ring: _Ring, gains: list[list[float]], count: int) -> list[Other]:
    """One unit more or fewer, where its timer allows. `gains` are by layer and phase, from now to the horizon."""
    others = []
    for layer, other in ((count, count + 1), (count - 1, count - 1)):
        if 0 <= layer < len(gains) and not group.locked[layer]:
            on, off = (ring.on, ring.stop) if layer < group.running else (0, -1)
            others.append(Other(abs(gains[layer][on] - gains[layer][off]), [other]))
    return others


def _next(flags: list[bool], first: int) -> int:
    return flags.index(True, first) if True in flags[first:] else len(flags)


def _gains(problem: _Problem, group: Group, ring: _Ring) -> Floats:
    """By stage, phase, layer and stratum: the gain over being off."""
    unit, hours = group.unit, problem.hours
    capacity, ratio = unit.capacity_kw, unit.heat_ratio
    below = capacity * np.arange(len(group.members))[:, None]
    price, fuel = problem.price[:, None, None], problem.fuel_factor[:, None, None]
    energy_cost, heat_worth = unit.energy_cost_per_kwh * fuel, ratio * problem.plant.boiler.price(fuel)
    power = np.minimum(np.maximum(problem.net_paths_kw.T[:, None, :] - below, 0.0), capacity)
    heat_led = np.minimum(np.maximum(problem.heat_kw[:, None, None] / (ratio or np.inf) - below, 0.0), capacity)
    useful = np.where(price >= energy_cost, capacity, heat_led * (price + heat_worth > energy_cost))
    floor = np.maximum(unit.min_output_kw, np.minimum(heat_led, useful) * (heat_worth > energy_cost))
    kw = np.maximum(np.minimum(power, useful), floor)
    margin = (
        price * hours * np.minimum(kw, power) + heat_worth * hours * np.minimum(kw, heat_led) - energy_cost * hours * kw
    )
    gains = np.zeros((problem.stages, len(ring.following), *kw.shape[1:]))
    gains[:, : ring.stop] = (margin - unit.hourly_cost(0 * fuel, fuel) * hours)[:, None]
    gains[:, 0] -= unit.startup_cost
    if group.steps.ramps_bind:
        per_kw = np.maximum(margin, 0.0) / np.maximum(kw, 1e-9)
        gains[:, : ring.stop] -= per_kw[:, None] * np.maximum(kw[:, None] - ring.ceilings_kw[:, None, None], 0.0)
        for later, ceiling in enumerate(ring.late_ceilings_kw, 1):
            gains[:-later, ring.on - 1] -= per_kw[later:] * np.maximum(kw[later:] - ceiling, 0.0)
    return gains


def _add_gains_to_go(problem: _Problem, group: Group, ring: _Ring, values: Floats) -> None:
    """Backward induction, in place."""
    stages, phases, layers, strata = values.shape
    best = np.zeros((phases, layers, strata))
    if problem.repeats:  # a layer that gains on the last day is worth keeping on, by up to one start
        last_day = values[-round(24 / problem.hours) :, ring.on].sum(axis=0)
        best[: ring.on + 1] = np.minimum(np.maximum(DAYS_BEYOND * last_day, 0.0), group.unit.startup_cost)
    flat, rows = (
        values.reshape(stages, phases * layers, strata),
        (ring.following[:, None] * layers + np.arange(layers)).ravel(),
    )
    stay_on, stay_off, best_flat = best[ring.on], best[-1], best.reshape(-1, strata)
    wind_down, start = best[ring.on + 1], best[0]
    for here, expect in zip(flat[::-1], transitions(strata, stages, problem.hours)[::-1]):
        here += best_flat.take(rows, axis=0).dot(expect)
        best_flat[:] = here
        np.maximum(stay_on, wind_down, out=stay_on)
        np.maximum(stay_off, start, out=stay_off)
