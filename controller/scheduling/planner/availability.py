"""What a plan may count on in its later stages, given planned downtime and overrides that begin later."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from controller.scheduling.calendar import dated_holds
from controller.scheduling.model import INF, Frame, Plant
from controller.scheduling.planner.problem import Group
from controller.scheduling.quantities import Flags, Floats, Ints


class Availability(NamedTuple):
    """Arrays are by stage."""

    least: Ints  # running units, also by group
    most: Ints
    battery_share: Floats  # of the batteries that are free now
    heater_share: Floats


def held_by_stage(plant: Plant, frame: Frame, first_slots: Ints) -> tuple[Flags, Flags] | None:
    """By stage and place in the plant: what is held on, and what is held off. None where nothing is.

    An "off" counts for every stage that it touches. An "on" counts only for those that begin inside it, since it must
    not make the plan start a unit before its time. For the same reason it is taken to last for the unit's minimum run:
    the plan would otherwise get part of that run over with beforehand.
    """
    if not (dated := dated_holds(plant, frame)):
        return None
    begins = frame.inputs.time + plant.slot_seconds * first_slots
    ends = np.append(begins[1:], begins[-1] + plant.slot_seconds)
    spans = [(place, begin, INF if end is None else end, hold.on) for place, begin, end, hold in dated]
    on, off = np.zeros((2, len(begins), len(plant.units) + len(plant.flexible)), dtype=bool)
    for place, begin, end, is_on in spans:
        if is_on and place < len(plant.units) and not frame.units[place].on:
            end = max(end, begin + 60 * plant.units[place].min_on_minutes + plant.slot_seconds)
        (on if is_on else off)[:, place] |= (begin < (begins if is_on else ends)) & (begins < end)
    return (on, off) if on.any() or off.any() else None


def availability(plant: Plant, frame: Frame, groups: Sequence[Group], first_slots: Ints) -> Availability | None:
    """The same for the dynamic programme, which plans the batteries as one and the heaters as one."""
    if not (held := held_by_stage(plant, frame, first_slots)):
        return None
    on, off = held

    def by_group(flags: np.ndarray) -> Ints:
        counts = [flags[:, group.members].sum(axis=1) for group in groups]
        return np.array(counts, dtype=np.intp).reshape(len(groups), len(first_slots)).T

    def free_share(places: Collection[int]) -> Floats:
        free = [len(plant.units) + place for place in places if place not in frame.flexible_holds]
        return 1.0 - (on | off)[:, free].sum(axis=1) / max(1, len(free))  # type: ignore[no-any-return]

    batteries = len(plant.batteries)
    shares = free_share(range(batteries)), free_share(range(batteries, len(plant.flexible)))
    return Availability(by_group(on & ~off), by_group(~off), *shares)
