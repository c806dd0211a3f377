"""The dynamic programme, for sites with small stores. There it is some times quicker than the general planner.

A *strategy* holds the cost to go from every state in the hours ahead. The present slot is then a search over its mixes
and loadings alone, with its true loads and timers. So one strategy can serve several slots, until a load surprises it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.scheduling.assets.tank import TANK
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Frame, Plant, Unit
from controller.scheduling.planner import charges
from controller.scheduling.planner.availability import availability
from controller.scheduling.planner.charges import Lessons
from controller.scheduling.planner.flexing import FlexibleRanges, flexible_loadings
from controller.scheduling.planner.holds import FORBIDDEN, Switching, switching, switching_now
from controller.scheduling.planner.loadings import Late, Loadings, Reach, breach_cost, loadings_of, through_tank
from controller.scheduling.planner.mixes import Mixes, candidates, mixes_of
from controller.scheduling.planner.pool import Pool, pool_of
from controller.scheduling.planner.problem import RESERVE_WORTH, Commitment, Group, Other, Outputs, cap_left_kw
from controller.scheduling.planner.stages import PeakPrice, Stages, short_stages, short_stride, stages_of
from controller.scheduling.planner.start_risk import start_risks
from controller.scheduling.planner.uncertainty import band_transitions
from controller.scheduling.planner.values import Values, likely_path, place_among_levels, solve
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Floats, Ints

_SURPRISE_SHARE = 0.03  # of the units' capacity, beyond the bands that were foreseen
_HEAT_SURPRISE_SHARE = 0.1
_LEAST_HOURS = 1 / 60
_IMPATIENCE = 1e-3  # of the price: among equally good slots, a battery discharges early and charges late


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
    pool: Pool | None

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
        if pool_of(plant, frame) is not self.pool or cap_left_kw(frame, held_kw) != self.stages.cap_kw:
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
    outputs: Outputs
    hold: int  # these three are places in the strategy's tables
    level: int
    charge: float
    band: float
    costs: Floats  # by loading and mix, to the horizon
    bonus_per_kwh: float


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
    lessons: Lessons,
) -> Strategy:
    stages = stages_of(plant, outlook, held_kw, charges.cap_price_now(plant, frame, lessons))
    peaks = charges.peak_prices(plant, frame, lessons, stages.first_slots, stages.hours)
    stages = stages._replace(peaks=peaks, cap_kw=cap_left_kw(frame, held_kw))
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
    transitions, pool = band_transitions(outlook, stages.first_slots), pool_of(plant, frame)
    available = availability(plant, frame, groups, stages.first_slots)
    values = solve(plant, stages, mixes, switchings, transitions, breach, beyond, pool, available)
    return Strategy(plant, policy, outlook, held_kw, lessons, stages, mixes, switchings, values, breach, pool)


def choose(strategy: Strategy, frame: Frame, groups: Sequence[Group]) -> Choice:
    plant, mixes, pool, level_kwh = strategy.plant, strategy.mixes, strategy.pool, frame.stores.tank_kwh
    slot = strategy.slot_of(frame.inputs.time)
    stage, present = slot // short_stride(plant), _present_stage(strategy, frame, slot)
    loadings = _present_loadings(strategy, frame, groups, present)
    cost, after_kwh = (
        part[:, 0, 0, :, 0]
        for part in through_tank(plant, present, loadings, np.array([level_kwh], dtype=float), strategy.breach)
    )
    charges_after = None  # as places among the battery's levels
    if pool and pool.battery and loadings.battery_kw is not None:
        stored_kwh = pool.battery.stored_kw(loadings.battery_kw[:, 0, 0]) * present.hours.item()
        charges_after = (pool.level_kwh(plant, frame) + stored_kwh) / pool.step_kwh
        cost = cost + _IMPATIENCE * abs(frame.inputs.price_per_kwh) * stored_kwh
    now, switch_costs, holds = _switching_now(strategy, stage, groups)
    band = _band_of(strategy, slot, frame.inputs.net_kw)
    totals = cost + switch_costs + _cost_to_go(strategy, (stage, band), holds, after_kwh, charges_after)
    totals[:, now] -= 1e-3  # a tie changes nothing
    loading, mix = divmod(int(totals.argmin()), len(holds))
    if plant.has_hard_limits and mixes.starts[now, mix].any():
        totals += _start_risks(strategy, frame, groups, (slot, band))
        loading, mix = divmod(int(totals.argmin()), len(holds))
    level = place_among_levels(plant, float(after_kwh.item(loading, mix)))
    charge = 0.0 if charges_after is None else charges_after.item(loading, mix)
    outputs = _outputs(mixes, loadings, (loading, 0, 0, mix))
    return Choice(stage, mix, outputs, holds.item(mix), round(level), charge, band, totals, present.bonus.item())


def with_worths(commitment: Commitment, strategy: Strategy, choice: Choice) -> Commitment:
    """A store's worth is the slope of the cost to go, where the choice leaves it."""
    plant, pool, levels_kwh, worths = strategy.plant, strategy.pool, strategy.values.levels_kwh, {}
    after = strategy.values.after[choice.stage]
    to_go = after[choice.hold, :, min(round(choice.band), after.shape[2] - 1), choice.mix]  # by battery and tank level
    charge = min(max(0, int(choice.charge)), max(0, len(to_go) - 2))
    if plant.tank_kwh:
        level = min(choice.level, len(levels_kwh) - 2)
        saved = to_go.item(charge, level) - to_go.item(charge, level + 1)
        worths[TANK] = saved / (levels_kwh.item(level + 1) - levels_kwh.item(level))
    if pool and pool.battery:
        saved = to_go.item(charge, choice.level) - to_go.item(charge + 1, choice.level)
        worths |= {plant.flexible[index].name: saved / pool.step_kwh for index in pool.batteries}

    def others() -> list[Other]:
        extras = (choice.costs.min(axis=0) - choice.costs.min()).tolist()
        rows = enumerate(zip(extras, strategy.mixes.rows))
        return [Other(extra, row) for mix, (extra, row) in rows if mix != choice.mix and extra < FORBIDDEN / 2000]

    return Commitment(*commitment[:3], worths, None, choice.bonus_per_kwh, others)


def _present_loadings(strategy: Strategy, frame: Frame, groups: Sequence[Group], present: Stages) -> Loadings:
    plant, mixes, pool, hours = strategy.plant, strategy.mixes, strategy.pool, present.hours.item()
    # The cost to go bends only at its levels, so the best loading aims at one of them, if it is not at another bend.
    kept_kwh = frame.stores.tank_kwh * plant.tank.kept(hours)
    heat_aims_kw = (present.heat_kw + (strategy.values.levels_kwh - kept_kwh) / hours)[:, None]
    reach_kw, late = _reach_kw(mixes, groups, frame), _lateness(plant, mixes, groups, frame, hours)
    if pool is None:
        return loadings_of(plant, present, mixes, strategy.breach, heat_aims_kw, reach_kw, late)
    ranges_kw = pool.ranges_kw(plant, frame, max(hours, plant.slot_hours))
    low_kw, high_kw = np.array([[sum(low for low, _ in ranges_kw)], [sum(high for _, high in ranges_kw)]], dtype=float)
    ranges = FlexibleRanges(low_kw, high_kw, heat_aims_kw[-1])
    return flexible_loadings(
        plant, present, mixes, pool, ranges, strategy.breach, heat_aims_kw, "present", reach_kw, late
    )


def _cost_to_go(
    strategy: Strategy, place: tuple[int, float], holds: Ints, tank_kwh: Floats, charges: Floats | None
) -> Floats:
    """By loading and mix, from where each leaves the tank and the battery. `place` is the stage and the band."""
    (stage, band), plant, levels_kwh = place, strategy.plant, strategy.values.levels_kwh
    after, every_mix = strategy.values.after[stage], np.arange(len(holds))
    lower = min(int(band), max(0, after.shape[2] - 2))
    to_go = after[holds, :, lower, every_mix]  # by mix, battery level and tank level
    if share := band - lower:
        to_go = to_go + share * (after[holds, :, lower + 1, every_mix] - to_go)
    # With all rows of tank levels laid end to end, one interpolation serves them all.
    rows, row_kwh = to_go.shape[1], plant.tank_kwh + 1.0
    points_kwh = (row_kwh * np.arange(len(holds) * rows)[:, None] + levels_kwh).ravel()
    places_kwh = tank_kwh + row_kwh * rows * every_mix
    if charges is None or strategy.pool is None:
        return np.asarray(np.interp(places_kwh, points_kwh, to_go.ravel()))
    below = np.minimum(np.maximum(np.floor(charges), 0), rows - 2)
    places_kwh += row_kwh * below
    low, high = (np.interp(places_kwh + kwh, points_kwh, to_go.ravel()) for kwh in (0.0, row_kwh))
    # Energy that the reserve lacks is worth more than any price, though less than a peak.
    lacking_cost = RESERVE_WORTH * plant.dearest_kwh(strategy.stages.price) * strategy.pool.step_kwh
    return low + (charges - below) * (high - low) - lacking_cost * np.minimum(charges, 0.0)  # type: ignore[no-any-return]


def _start_risks(strategy: Strategy, frame: Frame, groups: Sequence[Group], place: tuple[int, float]) -> Floats:
    plant, (power_kw, heat_kw) = strategy.plant, strategy.held_kw
    if strategy.pool:  # what the batteries can take throughout a minimum run is as good as load
        hours = plant.slot_hours * max(group.steps.on_slots for group in groups)
        power_kw += sum(low_kw for low_kw, _ in strategy.pool.ranges_kw(plant, frame, hours))
    outlook, early_stop = strategy.outlook, strategy.policy.early_stop_cost
    return start_risks(
        plant, strategy.mixes, groups, outlook, place, (power_kw, heat_kw), frame.stores.tank_kwh, early_stop
    )


def _outputs(mixes: Mixes, loadings: Loadings, place: tuple[int, int, int, int]) -> Outputs:
    """`place` is a loading, stage, band and mix."""
    units_kw = mixes.outputs_kw(place[3], loadings.paths.item(place[0]), loadings.power_kw.item(place))
    if loadings.battery_kw is None or loadings.heater_kw is None:
        return Outputs(units_kw)
    return Outputs(units_kw, loadings.battery_kw.item(place), loadings.heater_kw.item(place))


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
    prices = (charges.present_peak_price(charge, frame, strategy.lessons) for charge in plant.peak_charges)
    peaks = tuple(PeakPrice(*np.array(price)[:, None]) for price in prices if price)
    return Stages(
        strategy.stages.first_slots[:1],
        figures[0],
        figures[1:2],
        *figures[2:],
        peaks,
        cap_left_kw(frame, strategy.held_kw),
    )  # type: ignore[call-arg]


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


def _reach_kw(mixes: Mixes, groups: Sequence[Group], frame: Frame) -> Reach | None:
    if not any(group.steps.ramps_bind for group in groups):
        return None
    ranges = [[group.steps.reach(frame.units[index]) for index in group.members] for group in groups]
    return _by_count(mixes, [[low for low, _ in r] for r in ranges]), _by_count(
        mixes, [[high for _, high in r] for r in ranges]
    )


def _lateness(plant: Plant, mixes: Mixes, groups: Sequence[Group], frame: Frame, hours: float) -> Late | None:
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
    switch_costs, holds = switching_now(mixes, now, timers, plant.slot_minutes, short_stride(plant), following)
    return (
        now,
        switch_costs if ramp_costs is None else switch_costs + ramp_costs[stage, now] * mixes.starts[now].any(axis=1),
        holds,
    )


def commitment_of(strategy: Strategy, choice: Choice, slot: int) -> Commitment:
    """The present choice, and what follows from it if the forecast comes true."""
    mixes, values = strategy.mixes, strategy.values
    state = choice.hold, choice.charge, choice.mix, choice.level
    path, band = (
        likely_path(values, strategy.switchings, choice.stage + 1, state),
        len(strategy.outlook.net_paths_kw) // 2,
    )

    def outputs_kw(stage: int) -> Outputs:
        if not stage:
            return choice.outputs
        mix, loading = path[stage - 1]
        return _outputs(mixes, values.loadings, (loading, choice.stage + stage, band, mix))

    first_slots = np.maximum(strategy.stages.first_slots[choice.stage :] - slot, 0)
    counts = mixes.counts[[choice.mix, *(mix for mix, _ in path)]]
    return with_worths(Commitment(counts, first_slots, outputs_kw), strategy, choice)
