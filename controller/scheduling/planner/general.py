"""The planner for every site that is not the paper's.

A *strategy* holds the cost to go from every state in the hours ahead. The present slot is then a search over its mixes
and loadings alone, with its true loads and timers. So one strategy can serve several slots, until a load surprises it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Frame, Plant, Unit
from controller.scheduling.planner import charges
from controller.scheduling.planner.charges import Lessons
from controller.scheduling.planner.holds import Switching, switching, switching_now
from controller.scheduling.planner.loadings import breach_cost, loadings_of, through_tank
from controller.scheduling.planner.mixes import Mixes, candidates, mixes_of
from controller.scheduling.planner.problem import Commitment, Group
from controller.scheduling.planner.stages import Stages, short_stages, short_stride, stages_of
from controller.scheduling.planner.start_risk import start_risks
from controller.scheduling.planner.uncertainty import band_transitions
from controller.scheduling.planner.values import Values, likely_path, place_among_levels, solve
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Floats, Ints

_SURPRISE_SHARE = 0.03  # of the units' capacity, beyond the bands that were foreseen
_HEAT_SURPRISE_SHARE = 0.1
_LEAST_HOURS = 1 / 60


@dataclass(frozen=True, eq=False)
class Strategy:
    plant: Plant
    policy: Policy
    outlook: Outlook
    held_kw: tuple[float, float]  # the power and heat of the units that are not the plan's
    lessons: Lessons
    stages: Stages
    mixes: Mixes
    switchings: Sequence[Switching]
    values: Values
    breach: float

    def slot_of(self, time: float) -> int:
        return round((time - self.outlook.expected.time.item(0)) / self.plant.slot_seconds)

    def serves(self, frame: Frame, groups: Sequence[Group], held_kw: tuple[float, float]) -> bool:
        """Whether it still fits a later slot."""
        plant, inputs, outlook, slot = self.plant, frame.inputs, self.outlook, self.slot_of(frame.inputs.time)
        stage, expected = slot // short_stride(plant), outlook.expected
        # The last short stage is kept back for live control, which asks about the slot after the present one.
        if not 0 < slot < expected.slots or stage >= short_stages(plant, expected.time.item(0)) - (
            frame.elapsed_seconds is not None
        ):
            return False
        if held_kw != self.held_kw or _kinds(groups, frame) != self.mixes.units:
            return False
        paths_kw, slack_kw = outlook.net_paths_kw, _SURPRISE_SHARE * plant.capacity_kw
        ceilings_kw = (charges.ceiling_kw(charge, frame, self.lessons, inputs.time) for charge in plant.peak_charges)
        return (
            paths_kw.item(0, slot) - slack_kw <= inputs.net_kw <= paths_kw.item(-1, slot) + slack_kw
            and abs(inputs.heat_kw - expected.heat_kw.item(slot)) <= _HEAT_SURPRISE_SHARE * plant.capacity_kw
            and abs(inputs.price_per_kwh - expected.price_per_kwh.item(slot)) <= 0.1 * abs(inputs.price_per_kwh)
            and all(kw <= p.ceiling_kw.item(stage) + slack_kw / 3 for kw, p in zip(ceilings_kw, self.stages.peaks))
            and tuple(group.running for group in groups) in self.mixes.rows
            and tuple(len(group.members) for group in groups) == max(self.mixes.rows, key=sum)
        )


class Choice(NamedTuple):
    """What is best in the present slot, and the state that it leads to."""

    stage: int
    mix: int
    outputs_kw: list[float]  # by group
    hold: int  # these two are places in the strategy's tables
    level: int


def _kinds(groups: Sequence[Group], frame: Frame) -> tuple[Unit, ...]:
    """Live, a unit that stops is missed for its rest and then for as long as it takes to start."""
    if frame.elapsed_seconds is None:
        return tuple(group.unit for group in groups)
    return tuple(replace(u, min_off_minutes=u.min_off_minutes + (u.start_seconds or 0.0) / 60) for u, *_ in groups)


def make_strategy(
    plant: Plant,
    policy: Policy,
    frame: Frame,
    groups: Sequence[Group],
    held_kw: tuple[float, float],
    outlook: Outlook,
    earlier: Lessons | None,
) -> Strategy:
    lessons = charges.learn(plant, frame, outlook, earlier)
    stages = stages_of(plant, outlook, held_kw, charges.cap_price_now(plant, frame, lessons))
    stages = stages._replace(peaks=charges.peak_prices(plant, frame, lessons, stages))
    rows = candidates(tuple(len(group.members) for group in groups), tuple(group.running for group in groups))
    mixes = mixes_of(_kinds(groups, frame), rows, plant.heat_cost_per_kwh)
    step_minutes = short_stride(plant) * plant.slot_minutes
    steps = np.maximum(1, np.round(stages.hours * 60 / step_minutes)).astype(int).tolist()
    steps = [1, *steps, steps[-1], steps[-1]]
    tables = {
        lengths: switching(mixes, step_minutes, lengths, policy.early_stop_cost, plant.has_hard_limits)
        for lengths in set(zip(steps, steps[1:], steps[2:]))
    }
    switchings, breach = [tables[lengths] for lengths in zip(steps, steps[1:], steps[2:])], breach_cost(plant, stages)
    # Plain receding horizon control gives no worth to what lies past its horizon.
    beyond = policy.name == "guided" and outlook.expected.slots * plant.slot_hours > 24
    values = solve(plant, stages, mixes, switchings, band_transitions(outlook, stages.first_slots), breach, beyond)
    return Strategy(plant, policy, outlook, held_kw, lessons, stages, mixes, switchings, values, breach)


def choose(strategy: Strategy, frame: Frame, groups: Sequence[Group]) -> Choice:
    plant, mixes, levels_kwh = strategy.plant, strategy.mixes, strategy.values.levels_kwh
    slot = strategy.slot_of(frame.inputs.time)
    stage, present = slot // short_stride(plant), _present_stage(strategy, frame, slot)
    hours, level_kwh = present.hours.item(), frame.stores.tank_kwh
    # The cost to go bends only at its levels, so the best loading aims at one of them, if it is not at another bend.
    heat_aims_kw = (present.heat_kw + (levels_kwh - level_kwh * plant.tank.kept(hours)) / hours)[:, None]
    reach_kw, late = _reach_kw(mixes, groups, frame), _lateness(plant, mixes, groups, frame, hours)
    loadings = loadings_of(plant, present, mixes, strategy.breach, heat_aims_kw, reach_kw, late)
    cost, after_kwh = (
        part[:, 0, 0, :, 0] for part in through_tank(plant, present, loadings, np.array([level_kwh]), strategy.breach)
    )
    now, tolls, holds = _switching_now(strategy, stage, groups)
    band, after = _band_of(strategy, slot, frame.inputs.net_kw), strategy.values.after[stage]
    lower = min(int(band), max(0, after.shape[1] - 2))
    every_mix, share = np.arange(len(holds)), band - lower
    to_go = after[holds, lower, every_mix]
    if share:
        to_go = to_go + share * (after[holds, lower + 1, every_mix] - to_go)
    # With the mixes' levels laid end to end, one interpolation serves them all.
    offsets_kwh = (plant.tank_kwh + 1.0) * every_mix
    totals = (
        cost + tolls + np.interp(after_kwh + offsets_kwh, (offsets_kwh[:, None] + levels_kwh).ravel(), to_go.ravel())
    )
    totals[:, now] -= 1e-3  # a tie changes nothing
    loading, mix = divmod(int(totals.argmin()), len(holds))
    if plant.has_hard_limits and mixes.starts[now, mix].any():
        outlook, early_stop = strategy.outlook, strategy.policy.early_stop_cost
        totals += start_risks(plant, mixes, groups, outlook, (slot, band), strategy.held_kw, level_kwh, early_stop)
        loading, mix = divmod(int(totals.argmin()), len(holds))
    path = loading * len(mixes.orders) // len(totals)
    level = place_among_levels(plant, float(after_kwh.item(loading, mix)))
    outputs_kw = mixes.outputs_kw(mix, path, loadings.power_kw.item(loading, 0, 0, mix))
    return Choice(stage, mix, outputs_kw, holds.item(mix), round(level))


def _present_stage(strategy: Strategy, frame: Frame, slot: int) -> Stages:
    """What is left of the present stage, at the loads and prices as they are."""
    plant, inputs, stride = strategy.plant, frame.inputs, short_stride(strategy.plant)
    slots = min(stride - slot % stride, strategy.outlook.expected.slots - slot)
    hours = max(_LEAST_HOURS, slots * plant.slot_hours - (frame.elapsed_seconds or 0.0) / 3600)
    own = export = 0.0
    if plant.bonus and (cap_price := charges.cap_price_now(plant, frame, strategy.lessons)) is not None:
        own, export = (
            rate.item()
            for rate in plant.bonus.rates(np.array([inputs.time]), np.array([inputs.price_per_kwh]), cap_price)
        )
    power_kw, heat_kw = strategy.held_kw
    export_price = inputs.export_price_per_kwh + export - own
    figures = np.array(
        [
            [hours],
            [inputs.net_kw - power_kw],
            [inputs.heat_kw - heat_kw],
            [inputs.price_per_kwh],
            [export_price],
            [inputs.fuel_factor],
            [own],
        ]
    )
    peaks = charges.present_peak_prices(plant, frame, strategy.lessons)
    return Stages(strategy.stages.first_slots[:1], figures[0], figures[1:2], *figures[2:], peaks)  # type: ignore[call-arg]


def _band_of(strategy: Strategy, slot: int, net_kw: float) -> float:
    """Where a load lies among the bands that were foreseen for its slot."""
    paths_kw = strategy.outlook.net_paths_kw[:, slot]
    if paths_kw.item(-1) - paths_kw.item(0) < 1e-6:
        return float(len(paths_kw) // 2)
    return float(np.interp(net_kw, np.maximum.accumulate(paths_kw), np.arange(len(paths_kw))))


def _by_count(mixes: Mixes, by_group: Sequence[Sequence[float]]) -> Floats:
    """By mix: the sum of a figure over the members that it runs, which are the first of each group."""
    return sum(
        (np.cumsum([0.0, *figures])[counts] for figures, counts in zip(by_group, mixes.counts.T)),
        np.zeros(len(mixes.counts)),
    )


def _reach_kw(mixes: Mixes, groups: Sequence[Group], frame: Frame) -> tuple[Floats, Floats] | None:
    if not any(group.steps.ramps_bind for group in groups):
        return None
    ranges = [[group.steps.reach(frame.units[index]) for index in group.members] for group in groups]
    return _by_count(mixes, [[low for low, _ in r] for r in ranges]), _by_count(
        mixes, [[high for _, high in r] for r in ranges]
    )


def _lateness(
    plant: Plant, mixes: Mixes, groups: Sequence[Group], frame: Frame, hours: float
) -> tuple[float, Floats] | None:
    """Live, a unit that starts now gives no power for a while."""
    seconds = max((group.unit.start_seconds or 0.0 for group in groups), default=0.0)
    if frame.elapsed_seconds is None or not seconds or not plant.peak_charges:
        return None
    running_kw = [
        [group.unit.capacity_kw * (place < group.running) for place in range(len(group.members))] for group in groups
    ]
    return min(0.99, seconds / 3600 / hours), _by_count(mixes, running_kw)


def _switching_now(strategy: Strategy, stage: int, groups: Sequence[Group]) -> tuple[int, Floats, Ints]:
    """The present mix; and by mix, the cost of changing to it and the place of the hold that follows."""
    mixes, plant, ramp_costs = strategy.mixes, strategy.plant, strategy.values.ramp_costs
    now, timers = mixes.rows.index(tuple(group.running for group in groups)), tuple(tuple(g.locked) for g in groups)
    following = strategy.switchings[stage + 1]
    tolls, holds = switching_now(mixes, now, timers, plant.slot_minutes, short_stride(plant), following)
    return now, tolls if ramp_costs is None else tolls + ramp_costs[stage, now] * mixes.starts[now].any(axis=1), holds


def commitment_of(strategy: Strategy, choice: Choice, slot: int) -> Commitment:
    """The present choice, and what follows from it if the forecast comes true."""
    mixes, values = strategy.mixes, strategy.values
    later, loadings, power_kw = likely_path(
        values, strategy.switchings, choice.stage + 1, (choice.hold, choice.mix, choice.level)
    )
    paths = loadings * len(mixes.orders) // len(values.power_kw)

    def outputs_kw(stage: int) -> list[float]:
        return (
            mixes.outputs_kw(later.item(stage - 1), paths.item(stage - 1), power_kw.item(stage - 1))
            if stage
            else choice.outputs_kw
        )

    first_slots = np.maximum(strategy.stages.first_slots[choice.stage :] - slot, 0)
    return Commitment(mixes.counts[np.append(choice.mix, later)], first_slots, outputs_kw)
