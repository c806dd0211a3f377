"""From a plan's counts of running units to a wish for each unit."""

from __future__ import annotations

from collections.abc import Sequence

from controller.scheduling.cost import supply_of
from controller.scheduling.dispatch import Offer, level, share
from controller.scheduling.limits import follow
from controller.scheduling.model import INF, Command, Frame, Plant, Wish
from controller.scheduling.planner.pool import pool_of
from controller.scheduling.planner.problem import Commitment, Group

_HELD = Wish(False, 0.0, "")


def advise(
    plant: Plant,
    frame: Frame,
    held: dict[int, Command],
    groups: Sequence[Group],
    commitment: Commitment,
) -> list[Wish]:
    """Pick the units, unload those that are to stop soon, and share the load between the rest. No reasons yet."""
    wishes = [_HELD] * len(plant.units)
    blocks: list[dict[int, tuple[float, float]]] = []
    first_slots = commitment.first_slots.tolist()
    for group, counts in zip(groups, commitment.counts.T.tolist()):
        wanted = [counts[0] > place for place in range(len(group.members))]
        changes = [
            next((slot for slot, count in zip(first_slots, counts) if (count > place) != on), 0)
            for place, on in enumerate(wanted)
        ]
        ranges = {}
        for index, on, slots in zip(group.members, wanted, changes):
            steps, state = plant.steps[index], frame.units[index]
            ceiling = steps.stop_kw + (slots - 1) * steps.down_kw if on and slots else INF
            wishes[index] = Wish(on, 0.0, "", ceiling)
            if on and state.on:
                low, high = steps.reach(state)
                ranges[index] = (low, max(low, min(high, ceiling)))
            elif (on or state.on) and (command := follow(group.unit, steps, state, wishes[index])).on:
                ranges[index] = (command.low_kw, command.high_kw)
        blocks.append(ranges)
    if commitment.outputs_kw is None:
        totals = _least_cost_totals(plant, frame, held, groups, blocks)
    else:
        totals = _planned_totals(plant, frame, commitment, blocks)
    for ranges, total in zip(blocks, totals):
        for index, kw in zip(ranges, level(total, list(ranges.values()))):
            on, _, reason, ceiling = wishes[index]
            wishes[index] = Wish(on, kw, reason, ceiling)
    return wishes


def advise_flexible(plant: Plant, frame: Frame, commitment: Commitment) -> Sequence[float]:
    """A setpoint for each flexible asset, or none where they are not planned."""
    if commitment.outputs_kw is None or len(frame.flexible_holds) == len(plant.flexible):
        return ()
    _, battery_kw, drawn_kw, flexible_kw = commitment.outputs_kw(0)
    if flexible_kw is None and (pool := pool_of(plant, frame)):
        return pool.split(plant, frame, battery_kw, drawn_kw)
    return flexible_kw or ()


def _planned_totals(
    plant: Plant, frame: Frame, commitment: Commitment, blocks: list[dict[int, tuple[float, float]]]
) -> list[float]:
    """Each group's planned output, less what was meant for flexible assets that cannot take it now."""
    assert commitment.outputs_kw
    planned = commitment.outputs_kw(0)
    totals = list(planned.units_kw)
    is_pooled = planned.flexible_kw is None
    if is_pooled and frame.flexible_ranges and (setpoints_kw := advise_flexible(plant, frame, commitment)):
        spare_kw = max(0.0, supply_of(plant, setpoints_kw).power_kw - (planned.battery_kw - planned.drawn_kw))
        for group in reversed(range(len(totals))):
            less_kw = min(spare_kw, max(0.0, totals[group] - sum(low for low, _ in blocks[group].values())))
            totals[group], spare_kw = totals[group] - less_kw, spare_kw - less_kw
    return totals


def _least_cost_totals(
    plant: Plant,
    frame: Frame,
    held: dict[int, Command],
    groups: Sequence[Group],
    blocks: list[dict[int, tuple[float, float]]],
) -> list[float]:
    offers = [
        Offer(
            sum(r[0] for r in ranges.values()),
            sum(r[1] for r in ranges.values()),
            unit.energy_cost_per_kwh,
            unit.heat_ratio,
            unit.heat_offset_kw * len(ranges),
        )
        for (unit, *_), ranges in zip(groups, blocks)
    ]
    offers += [
        Offer(command.kw, command.kw, 0.0, 0.0, plant.units[index].heat_kw(command.kw))
        for index, command in held.items()
    ]
    return share(plant, frame.inputs, offers)
