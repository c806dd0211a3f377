"""Lays an outlook out in the general planner's stages and cases. Both are finest where the present is near."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller.scheduling.assets.balances import Cases
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.forecast.regression import BAND_SHARES
from controller.scheduling.model import Plant
from controller.scheduling.quantities import Floats, Ints
from controller.scheduling.trace import Trace

# Up to so many hours ahead, a stage lasts at least so many minutes.
_STAGE_MINUTES = ((2, 15), (48, 60), (96, 120), (np.inf, 240))
# Up to so many hours ahead, the forecast's seven bands of error are merged into these cases. Near the present, the
# rarest fall of the load is a case of its own, since it can cut a minimum run short.
_BANDS_OF_CASES = ((3, ((0,), (1,), (2, 3, 4), (5, 6))), (12, ((0, 1), (2, 3, 4), (5, 6))))
_LEAN_HEAT_SHARE = 0.5  # of the way from the expected heat load to the lean one
_ERROR_HOURS = 6  # the time constant with which an error fades
_ONE_CASE = (tuple(range(len(BAND_SHARES))),)


class Layout(NamedTuple):
    cases: Cases
    band_weights: Floats  # by case and band. Each row sums to 1
    side: Floats  # by case: -1 for a load below the usual, 1 for one above it, and otherwise 0


@lru_cache(maxsize=8)
def layout(slots: int, slot_minutes: int, is_certain: bool) -> Layout:
    """The first stage is the present slot alone. Stages count from it, so every slot's model has the same shape."""
    firsts, first = [0], 1
    while first < slots:
        firsts.append(first)
        minutes = next(minutes for hours, minutes in _STAGE_MINUTES if first * slot_minutes < 60 * hours)
        first += max(1, minutes // slot_minutes)
    stage, weights, side = [], [], []
    for number, first in enumerate(firsts):
        near = (bands for hours, bands in _BANDS_OF_CASES if 0 < first * slot_minutes <= 60 * hours)
        for bands in _ONE_CASE if is_certain else next(near, _ONE_CASE):
            stage.append(number)
            weights.append([share * (band in bands) for band, share in enumerate(BAND_SHARES)])
            side.append(0 if len(BAND_SHARES) // 2 in bands else np.sign(bands[0] - len(BAND_SHARES) // 2))
    chance = np.sum(weights, axis=1)
    lengths = np.diff(firsts, append=slots)
    links = _links(np.array(stage), chance, lengths * slot_minutes / 60)
    cases = Cases(np.array(firsts), lengths, np.array(stage), chance, links)
    return Layout(cases, weights / chance[:, None], np.array(side, dtype=float))


def _links(stage: Ints, chance: Floats, hours: Floats) -> tuple[Floats, Ints, Ints]:
    """An error tends to keep its size. As it fades, a case comes from each of those before it by their chances."""
    before, after = np.nonzero(stage[:, None] + 1 == stage)
    sizes, place = np.bincount(stage), np.arange(len(stage)) - np.searchsorted(stage, stage)
    lasting = np.exp(-hours[stage[after]] / _ERROR_HOURS) * (sizes[stage[before]] == sizes[stage[after]])
    return (1 - lasting) * chance[before] + lasting * (place[before] == place[after]), before, after


def by_stage(cases: Cases, by_slot: Floats) -> Floats:
    """The means over the last axis."""
    return np.add.reduceat(by_slot, cases.first_slots, axis=-1) / cases.slots


def surprise_kwh(cases: Cases, outlook: Outlook, ceiling_kw: Floats, hours: Floats) -> Floats:
    """By stage: what the rarest high load would add to the energy above a ceiling, in the hours around it."""
    highest_kw, expected_kw = by_stage(cases, np.array([outlook.net_paths_kw[-1], outlook.expected.net_kw]))
    begins = np.cumsum(hours) - hours
    is_near = np.abs(begins[:, None] - begins) <= _ERROR_HOURS
    added_kwh: Floats = is_near @ (hours * np.maximum(highest_kw - np.maximum(expected_kw, ceiling_kw), 0.0))
    return added_kwh


def lay_out(outlook: Outlook, plant: Plant) -> tuple[Layout, Trace]:
    """The trace has a row for each case. The forecast's error is put on the renewables, as far as there are any."""
    expected, paths_kw = outlook.expected, outlook.net_paths_kw
    is_certain = len(paths_kw) != len(BAND_SHARES) or not (paths_kw[-1] - paths_kw[0] > 1e-6).any()
    is_certain |= plant.is_off_grid  # There the reserve is what allows for the error.
    found = layout(expected.slots, plant.slot_minutes, is_certain)
    cases = found.cases
    trace = Trace(*by_stage(cases, np.array(expected))[:, cases.stage])
    trace.time[:] = expected.time[cases.first_slots[cases.stage]]
    if not is_certain:
        errors_kw = by_stage(cases, paths_kw - expected.net_kw)
        error_kw = (errors_kw.T[cases.stage] * found.band_weights).sum(axis=1)
        more_sun_kw = np.maximum(-error_kw, -trace.renewable_kw) * (trace.renewable_kw > 0)
        trace.renewable_kw[:] += more_sun_kw
        trace.demand_kw[:] += error_kw + more_sun_kw
    # A peak is hardest to hold when the heat load is low too, so a high case has less heat and a low one more.
    if plant.peak_charges:
        lean_kw = by_stage(cases, expected.heat_kw - outlook.lean_heat_kw)[cases.stage]
        trace.heat_kw[:] -= found.side * _LEAN_HEAT_SHARE * lean_kw
    return found, trace
