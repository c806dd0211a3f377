"""The forecast's error with and without a trace's weather columns, and with weather that is of no use.

    python -m benchmarks.weather TRACE.csv [--useless]

A forecast is made every hour, for the next 24 hours, from the trace's past alone. The first 14 days are not scored.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from controller.scheduling.forecast.learned import LOADS, Forecaster
from controller.scheduling.model import Plant, Unit
from controller.scheduling.trace import Floats, Recording, Trace
from controller.scheduling.weather import WEATHER, TraceWeather
from drivers.files.aligning.align import Window, align
from drivers.files.request import Request, Source
from drivers.files.times.zones import zone_named
from drivers.files.values.extras import Extras
from drivers.files.values.series import read_series

_UNSCORED_DAYS = 14
_LEAD_HOURS = (1, 6, 24)


def recording_in(path: Path) -> tuple[Plant, Recording]:
    """The file needs no site, and may lack any of the loads. Its own step is the slot."""
    extras, requests = Extras(), [Request(role, optional=True) for role in ("demand", "renewable", "heat", "price")]
    found = read_series(Source(path, default_timezone="UTC"), requests, extras)
    minutes = round(float(np.median(found[0].timeline.ends - found[0].timeline.starts)) / 60)
    starts, means = align(found, Window(minutes, zone_named("UTC"), max_gap_hours=np.inf))
    zeros, beside = np.zeros(len(starts)), extras.columns(starts, 60 * minutes)
    trace = Trace(starts, *(means.get(request.role, zeros) for request in requests), zeros, zeros + 1)
    plant = Plant((Unit("any", 1, 0, 0, 0),), minutes)
    return plant, Recording.beside(trace, {name: beside[name] for name in WEATHER if name in beside}, {})


def errors_kw(plant: Plant, trace: Recording) -> Floats:
    """By forecast, load and lead."""
    day = 86400 // plant.slot_seconds
    forecaster, weather, errors = Forecaster(plant, day), TraceWeather(trace, plant.slot_seconds), []
    truth = np.array([getattr(trace, name) for name in LOADS])
    for slot, inputs in enumerate(trace.rows()[:-day]):
        forecaster.observe(inputs)
        if slot % (day // 24) == 0:
            for issue in weather.news(inputs.time):
                forecaster.hear(issue)
            if slot >= _UNSCORED_DAYS * day:
                expected = forecaster.outlook(inputs, {}).expected
                errors.append([getattr(expected, name)[1:] for name in LOADS] - truth[:, slot + 1 : slot + 1 + day])
    return np.array(errors)


def useless(weather: Mapping[str, Floats], day: int) -> Iterator[tuple[str, Mapping[str, Floats]]]:
    random, slots = np.random.default_rng(0), len(next(iter(weather.values())))
    order, late = random.permutation(slots), np.arange(slots) > slots // 2
    yield "shuffled", {name: column[order] for name, column in weather.items()}
    yield "ten days late", {name: np.roll(column, 10 * day) for name, column in weather.items()}
    yield "half missing", {name: np.where(order % 2, column, np.nan) for name, column in weather.items()}
    yield "lost halfway", {name: np.where(late, np.nan, column) for name, column in weather.items()}
    yield "stuck halfway", {name: np.where(late, column[slots // 2], column) for name, column in weather.items()}


def main() -> None:
    plant, trace = recording_in(Path(sys.argv[1]))
    day = 86400 // plant.slot_seconds
    cases = [
        ("none", {}),
        ("as forecast", trace.weather),
        *(useless(trace.weather, day) if "--useless" in sys.argv else ()),
    ]
    print(
        f"{'weather':<15}{'load':<14}{'MAE kW':>10}{'RMSE kW':>10}" + "".join(f"{f'at {n} h':>10}" for n in _LEAD_HOURS)
    )
    for label, weather in cases:
        errors = errors_kw(plant, Recording.beside(trace, weather, {}))
        for name, own in zip(LOADS, errors.transpose(1, 0, 2)):
            if getattr(trace, name).any():
                by_lead = np.sqrt((own**2).mean(axis=0))[[hours * day // 24 - 1 for hours in _LEAD_HOURS]]
                figures = np.abs(own).mean(), np.sqrt((own**2).mean()), *by_lead
                print(f"{label:<15}{name:<14}" + "".join(f"{figure:>10,.1f}" for figure in figures))


if __name__ == "__main__":
    main()
