"""The ways to load each mix together with a battery and a heater.

The units are loaded first, for several *variants*: guesses at what the heater and the battery will do. The battery then
takes what brings the import to one of a few aims. A *way* is a loading of the units, a variant and such an aim.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from controller.scheduling.model import INF, Plant
from controller.scheduling.planner.loadings import Late, Loadings, Reach, priced, unit_loadings
from controller.scheduling.planner.mixes import Mixes
from controller.scheduling.planner.pool import Pool
from controller.scheduling.planner.stages import Stages
from controller.scheduling.trace import Floats, Ints

_IDLE, _CHARGING, _DISCHARGING = range(3)  # what the units' loading expects of the battery
_REST, _CEILING, _NO_IMPORT, _FLOOR = range(4)  # the battery's aims

# The present slot weighs nearly every way. The later stages, where work multiplies, weigh those that most often win,
# and fewer still for a battery that moves faster than one of its levels in a stage.
Extent = Literal["present", "later", "faster"]


class FlexibleRanges(NamedTuple):
    """Arrays are by stage."""

    low_kw: Floats  # the battery's
    high_kw: Floats
    most_heat_kw: Floats  # from the units and the heater together


class _Ways(NamedTuple):
    """Arrays are by way."""

    path: Ints
    loading: Ints
    variant: Ints
    aim: Ints


@lru_cache(maxsize=64)
def _ways(shape: tuple[int, int, int, int], heater_steps: int, intents: int, aims: int, extent: Extent) -> _Ways:
    """`shape` counts the paths, and on each the corners, the aims for power and the aims for heat."""
    paths, corners, for_power, for_heat = shape
    kinds = ["least", *["corner"] * (corners - 2), "top"][-corners:] + ["power"] * for_power + ["heat"] * for_heat
    choices = product(range(paths), enumerate(kinds), range(heater_steps), range(intents), range(aims))
    ways = [
        (path, path * len(kinds) + loading, heater * intents + intent, aim)
        for path, (loading, kind), heater, intent, aim in choices
        if _is_weighed(extent, kind, heater > 0, intent, aim) or (not loading and corners == 1 and extent != "faster")
    ]
    return _Ways(*np.array(ways).T)


def _is_weighed(extent: Extent, kind: str, heating: bool, intent: int, aim: int) -> bool:
    """`kind` says what the units' loading aims at."""
    if intent == _DISCHARGING:
        return kind == "power" and aim == _CEILING and not heating
    if intent == _CHARGING:
        if extent == "present":
            return kind != "least" and aim in (_CEILING, _NO_IMPORT)
        plain = extent == "later" and (aim, heating) in ((_CEILING, True), (_NO_IMPORT, False))
        return kind == "top" and (plain or (aim == _CEILING and not heating))
    if extent == "present":
        return not (heating and kind == "heat")
    if heating:
        return extent == "later" and (aim != _CEILING if kind == "top" else kind == "least" and aim != _NO_IMPORT)
    if aim == _REST:
        return extent == "later"
    return kind in ("least", "heat") or (kind == "top" and aim != _CEILING)


def _part_load_kw(present: Stages, mixes: Mixes, pool: Pool, ranges: FlexibleRanges) -> list[float]:
    """The heater's power at which it and the units that feed the site make just the heat that there is room for."""
    if not (pool.heaters and mixes.units):
        return []
    ratio, cop = mixes.units[0].heat_ratio, pool.heat_kw.item(1) / pool.heater_kw.item(1)
    kw = (ranges.most_heat_kw.item(0) - ratio * present.net_kw.item(0)) / (ratio + cop)
    return [kw] if 0 < kw < pool.heater_kw.item(-1) else []


def flexible_loadings(
    plant: Plant,
    stages: Stages,
    mixes: Mixes,
    pool: Pool,
    ranges: FlexibleRanges,
    breach: float,
    heat_aims_kw: Floats,
    extent: Extent,
    reach_kw: Reach | None = None,
    late: Late | None = None,
) -> Loadings:
    """As `loadings_of`, with a way in place of each loading."""
    battery, steps_kw, floor_kw = pool.battery, pool.heater_steps_kw, plant.grid.floor_kw
    if extent == "present":
        steps_kw = steps_kw + _part_load_kw(stages, mixes, pool, ranges)
    intents_kw = [0 * ranges.low_kw, ranges.low_kw, ranges.high_kw][: 2 + (extent == "present") if battery else 1]
    drawn_kw = np.array([kw - intent_kw for kw in steps_kw for intent_kw in intents_kw])  # by variant and stage
    heaters_kw = np.repeat(steps_kw, len(intents_kw))
    power_kw, heat_kw, fuel = unit_loadings(
        plant,
        stages,
        mixes,
        stages.net_kw[:, :, None] + drawn_kw[:, :, None, None],
        heat_aims_kw[:, None] - pool.heat_of(heaters_kw)[:, None],
        reach_kw,
        late,
    )
    paths, corners = mixes.corners_kw.shape[:2]
    shape = paths, corners, len(power_kw) // paths - corners - len(heat_aims_kw), len(heat_aims_kw)
    aims = 3 + (plant.export_is_paid and floor_kw < 0) if battery else 1
    ways = _ways(shape, len(steps_kw), len(intents_kw), aims, extent)
    power_kw, heat_kw, fuel = (part[ways.loading, ways.variant] for part in (power_kw, heat_kw, fuel))
    ceiling_kw = np.full(len(stages.hours), INF)
    for peak in stages.peaks:
        ceiling_kw = np.minimum(ceiling_kw, peak.ceiling_kw)
    import_kw, resting = stages.net_kw[:, :, None] - power_kw, (ways.aim == _REST)[:, None, None, None]
    heater_kw = battery_kw = np.zeros(power_kw.shape)
    if pool.heaters:
        heater_kw = pool.power_for_heat(ranges.most_heat_kw[:, None, None] - heat_kw)
        heater_kw = np.minimum(heater_kw, heaters_kw[ways.variant, None, None, None])
        if stages.peaks:  # where the battery rests, it is the heater that holds the peak
            headroom_kw = np.where(resting, np.maximum(ceiling_kw[:, None, None] - import_kw, 0.0), INF)
            heater_kw = np.minimum(heater_kw, headroom_kw)
        import_kw, heat_kw = import_kw + heater_kw, heat_kw + pool.heat_of(heater_kw)
    if battery:
        aims_kw = np.empty((4, len(ceiling_kw)))
        aims_kw[[_REST, _FLOOR]], aims_kw[_NO_IMPORT] = floor_kw, max(floor_kw, 0.0)
        aims_kw[_CEILING] = np.maximum(ceiling_kw, floor_kw)
        high_kw = ranges.high_kw[:, None, None] * ~resting  # at rest it still takes up what may not be exported
        if stages.cap_kw < INF:
            high_kw = np.minimum(high_kw, np.maximum(stages.cap_kw - power_kw, 0.0))
        battery_kw = import_kw - aims_kw[ways.aim][:, :, None, None]
        battery_kw = np.minimum(np.maximum(battery_kw, ranges.low_kw[:, None, None]), high_kw)
        import_kw = import_kw - battery_kw
    cost = priced(plant, stages, mixes, breach, power_kw, fuel, import_kw, late)
    if battery:
        cost += battery.hourly_cost(battery_kw) * stages.hours[:, None, None]
    return Loadings(power_kw, heat_kw, cost, ways.path, battery_kw, heater_kw)
