"""Shapes heat that is known only from bills, by each day's outdoor temperature.

The load is taken as a base load, plus a part that grows as the day's mean falls below a base temperature. These are
fitted to the bills, and each bill keeps its own total.
"""

from __future__ import annotations

from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats
from controller.text import iso
from drivers.files.request import Series

_FLAT = "warning: heat is flat"
_SHORTEST_BILL_SECONDS = 2 * DAY_SECONDS
_USUAL_BASE_C = 15.5
_BASES_C = np.arange(8.0, 22.1, 0.5)
_BILLS_TO_FIT_THE_BASE = 6
_LEAST_COVERED = 0.8  # of a bill's days; the others are interpolated


class _Fit(NamedTuple):
    error: float
    base_kw: float
    kw_per_degree: float
    base_c: float


def offer_shaping(heat: Series) -> None:
    """Points the warning that bills are flat to its remedy."""
    if any(note.startswith(_FLAT) for note in heat.notes):
        bills = np.count_nonzero(heat.timeline.ends - heat.timeline.starts > _SHORTEST_BILL_SECONDS)
        advice = "; to shape it by degree days, give outdoor temperatures with --temperature FILE" * bool(bills > 1)
        heat.notes = [note + advice * note.startswith(_FLAT) for note in heat.notes]


def shape_by_temperature(heat: Series, temperature: Timeline, zone: tzinfo) -> None:
    """Changes the series, and its notes."""
    starts, ends, values = heat.timeline
    is_bill = ends - starts > _SHORTEST_BILL_SECONDS
    if not is_bill.any():
        raise InputError(f"{heat.path}: its heat is already known for each day or finer; drop --temperature")
    midnights = _midnights(starts[0], ends[-1], zone)
    daily = temperature.partial_means(midnights)
    edges = np.unique(np.concatenate([starts, ends, midnights]))
    owner = np.searchsorted(starts, edges[:-1], "right") - 1
    inside = (owner >= 0) & (edges[:-1] < ends[owner])
    begins, stops, owner = edges[:-1][inside], edges[1:][inside], owner[inside]
    day = np.searchsorted(midnights, begins, "right") - 1

    def per_bill(each_day: Floats) -> Floats:
        return np.bincount(owner, each_day * (stops - begins)) / (ends - starts)

    known = ~np.isnan(daily)
    covered = is_bill & (per_bill(known[day].astype(float)) >= _LEAST_COVERED)
    if covered.sum() < 2:
        raise InputError(
            f"{heat.path}: --temperature needs two bills or more that the temperatures cover; the bills run from "
            f"{iso(starts[0])} to {iso(ends[-1])}, and the temperatures from {iso(temperature.starts[0])} "
            f"to {iso(temperature.ends[-1])}"
        )
    celsius = np.interp(day, np.flatnonzero(known), daily[known])
    bases = _BASES_C.tolist() if covered.sum() >= _BILLS_TO_FIT_THE_BASE else [_USUAL_BASE_C]
    weights = (ends - starts)[covered]
    fit = min(_fit(per_bill(np.maximum(base - celsius, 0))[covered], values[covered], weights, base) for base in bases)
    if not fit.kw_per_degree:
        heat.notes.append("warning: the bills do not rise in colder weather, so heat stays flat within each")
        return
    model = fit.base_kw + fit.kw_per_degree * np.maximum(fit.base_c - celsius, 0)
    expected = per_bill(model)
    # More than the weather explains is spread evenly, so that a summer bill is not heaped on its one cool day.
    share = np.minimum(1, values / np.maximum(expected, 1e-12))
    shaped = model * share[owner] + np.maximum(values - expected, 0)[owner]
    heat.timeline = Timeline(begins, stops, np.where(covered[owner], shaped, values[owner]))
    missed = np.average(np.abs(values - expected)[covered], weights=weights) / np.average(
        values[covered], weights=weights
    )
    heat.notes = [note for note in heat.notes if not note.startswith(_FLAT)]
    heat.notes.append(
        f"heat: {covered.sum()} bills are shaped by degree days, and each keeps its total: {fit.base_kw:.4g} kW, plus "
        f"{fit.kw_per_degree:.4g} kW for each degree below {fit.base_c:g} °C, "
        f"which misses a bill by {missed:.0%} on average"
    )
    if (bare := np.flatnonzero(is_bill & ~covered)).size:
        heat.notes.append(
            f"warning: {bare.size} bill(s) stay flat for lack of temperatures, the first from {iso(starts[bare[0]])}"
        )


def _midnights(first: float, last: float, zone: tzinfo) -> Floats:
    day = datetime.fromtimestamp(first, UTC).astimezone(zone).date()
    days = (day + timedelta(days=n) for n in range(int((last - first) // DAY_SECONDS) + 4))
    return np.array([datetime.combine(each, time(), zone).timestamp() for each in days])


def _fit(degrees: Floats, kw: Floats, weights: Floats, base_c: float) -> _Fit:
    """Least squares, in which neither the base load nor the slope may be negative."""
    mean_degrees, mean_kw = np.average(degrees, weights=weights), np.average(kw, weights=weights)
    spread = np.average((degrees - mean_degrees) ** 2, weights=weights)
    together = np.average((degrees - mean_degrees) * (kw - mean_kw), weights=weights)
    slope = together / spread if spread > 1e-6 and together > 1e-9 else 0.0
    base_kw = float(mean_kw - slope * mean_degrees)
    if base_kw < 0:
        base_kw, slope = 0.0, np.sum(weights * degrees * kw) / np.sum(weights * degrees**2)
    error = np.average((kw - base_kw - slope * degrees) ** 2, weights=weights)
    return _Fit(float(error), float(base_kw), float(slope), base_c)
