"""What a start risks at a site with hard limits, beyond what the cost to go already holds."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Plant
from controller.scheduling.planner.holds import FORBIDDEN, early_stop_cost
from controller.scheduling.planner.mixes import Mixes
from controller.scheduling.planner.problem import Group
from controller.scheduling.site_limits import SLACK_KW
from controller.scheduling.trace import Flags, Floats

_LEAN_DEVIATIONS = 3  # a lean load is about so many standard deviations under the expected one


def start_risks(
    plant: Plant,
    mixes: Mixes,
    groups: Sequence[Group],
    outlook: Outlook,
    place: tuple[int, float],
    held_kw: tuple[float, float],
    tank_kwh: float,
    early_stop: float | None,
) -> Floats:
    """By mix. `place` is the present slot in the outlook, and the band that its load lies in.

    A start that is expected to be cut short is ruled out, since a minimum run is a rule and not only a cost. The
    cost to go weighs a fall of the power load, and the chance of a fall of the heat load is weighed here.
    """
    slot, band = place
    span = slice(slot, slot + max(max(group.steps.on_slots, *group.locked) for group in groups))
    net_kw = outlook.net_paths_kw[max(round(band), len(outlook.net_paths_kw) // 2), span] - held_kw[0]
    power_kw, heat_kw = np.zeros((2, len(net_kw), len(mixes.counts)))  # the least that each mix commits to, by slot
    at_stake = np.zeros(len(mixes.counts))
    for counts, (unit, steps, _, running, locked) in zip(mixes.counts.T, groups):
        for member, slots in enumerate(locked):
            bound = slice(max(1, slots) if member < running else steps.on_slots)
            power_kw[bound] += unit.min_output_kw * (counts > member)
            heat_kw[bound] += unit.heat_kw(unit.min_output_kw) * (counts > member)
        at_stake = np.maximum(at_stake, (counts > running) * max(1e-6, early_stop_cost(unit, early_stop)))
    expected_clash = (power_kw > plant.grid.room_kw(net_kw)[:, None] + SLACK_KW)[1:].any(axis=0)
    chance = np.zeros(len(at_stake))
    if not plant.can_dump:
        expected, lean = (
            _overflow_kwh(
                plant, tank_kwh, (heat_kw + held_kw[1] - load_kw[span, None]) * plant.slot_hours, power_kw > 0
            )
            for load_kw in (outlook.expected.heat_kw, outlook.lean_heat_kw)
        )
        expected_clash |= expected > SLACK_KW
        deviations = -expected * _LEAN_DEVIATIONS / np.maximum(lean - expected, 1e-9)
        chance = np.array([math.erfc(each / math.sqrt(2)) / 2 for each in deviations.tolist()]) * (lean > SLACK_KW)
    return (at_stake > 0) * expected_clash * FORBIDDEN / 1000 + chance * at_stake


def _overflow_kwh(plant: Plant, level_kwh: float, gains_kwh: Floats, bound: Flags) -> Floats:
    """By mix: how far the tank would overflow at worst while the mix is bound, or if negative, its least room."""
    worst, levels_kwh = np.full(gains_kwh.shape[1], -1e12), np.full(gains_kwh.shape[1], level_kwh)
    for gain_kwh, is_bound in zip(gains_kwh, bound):
        levels_kwh = np.maximum(levels_kwh, 0.0) * plant.tank.kept(plant.slot_hours) + gain_kwh
        worst = np.where(is_bound, np.maximum(worst, levels_kwh - plant.tank_kwh), worst)
    return worst
