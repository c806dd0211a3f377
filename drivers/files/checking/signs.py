"""The signs by which one finished series shows that it is not what was measured."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import UTC, tzinfo

import numpy as np

from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Flags, Floats
from controller.site.zones import utc_offsets
from controller.text import iso
from drivers.files.advice import duration
from drivers.files.request import PRICES, Doubt, Role, unit_of

_MOST_SAMPLED = 100_000
_MARKS = (999, 999.9, 999.99, 3276.7, 6553.5, 9999, 9999.9, 32767, 32768, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)
_SPIKE_FACTOR, _PRICE_SPIKE_FACTOR = 3, 15  # Real markets reach five times their usual highs.
_STILL_SECONDS = 12 * 3600
# Loads that come with the weather may be zero for long. For all other series, zero is one value like any other.
_ZERO_SECONDS: dict[Role, float] = {"demand": 4 * 3600, "renewable": 3 * DAY_SECONDS}
_ZERO_SECONDS |= dict.fromkeys(("heat", "cold"), DAY_SECONDS)
_CUT_OUT = "or leave that time out with --since or --until"


def sample_of(values: Floats) -> Floats:
    """An odd stride meets every time of day."""
    return values[:: (len(values) // _MOST_SAMPLED) | 1]


def usual_high(values: Floats) -> float:
    """The size that all but the highest hundredth of the values keep to, and in a short series all but three."""
    sizes = np.sort(np.abs(sample := sample_of(values))[sample != 0])
    return float(sizes[max(len(sizes) // 2, len(sizes) - 1 - max(3, len(sizes) // 100))]) if sizes.size else 0.0


def _doubt(role: Role, kind: str, series: Timeline, where: Flags, what: str, remedy: str) -> Doubt:
    starts, ends = series.starts[where], series.ends[where]
    place = f"at {iso(starts[0])}" + f" and {len(starts) - 1:,} more time(s) up to {iso(starts[-1])}" * (
        len(starts) > 1
    )
    return Doubt(role, kind, f"{role} {what} {place}; {remedy}", starts, ends)


def outliers(role: Role, series: Timeline) -> Iterator[Doubt]:
    """Marks for a missing value are one number again and again, which stands apart. Other outliers are spikes."""
    values, unit = series.values, unit_of(role)
    sample, marked = sample_of(values), np.zeros(len(values), dtype=bool)
    distinct, counts = np.unique(sample, return_counts=True)
    known = np.isin(np.abs(distinct), _MARKS) & (counts >= max(3, 5 * np.quantile(counts, 0.9)))
    for value in sorted({float(values.max()), float(values.min()), *distinct[known].tolist()} - {0.0}):
        rest = np.abs(sample[sample != value])
        is_known, apart = abs(value) in _MARKS, abs(value) / rest.max() if rest.any() else 0.0
        own = values == value
        # A load that is only ever on or off has two values too, but the higher one is not rare.
        if (is_known and (apart > 1.2 or (value in distinct[known] and len(distinct) > 20))) or (
            apart > (_PRICE_SPIKE_FACTOR if role in PRICES else _SPIKE_FACTOR) and 1 < own.sum() < len(own) / 10
        ):
            marked |= own
            number = f"{value:.10g}" if is_known else "and the number as the file writes it"
            remedy = f"that looks like a mark for a missing value, so import the file with --missing {number}"
            yield _doubt(role, "mark", series, own, f"is exactly {value:,.10g} {unit}", remedy)
    high = usual_high(values[~marked] if marked.any() else values)
    limit = high * (_PRICE_SPIKE_FACTOR if role in PRICES else _SPIKE_FACTOR)
    if high and (spikes := ((values > limit) | (values < -limit)) & ~marked).any():
        what = f"is usually within {high:,.4g} {unit}, but reaches {np.abs(values[spikes]).max():,.6g}"
        cause = "a change of unit" if role in PRICES else "a meter that caught up after a gap"
        remedy = f"unless that really happened, it is a false reading or {cause}: empty those cells, {_CUT_OUT}"
        yield _doubt(role, "spike", series, spikes, what, remedy)


def standstills(role: Role, series: Timeline) -> Iterator[Doubt]:
    """Runs of one value that are far longer than this series' own steps, such as those of a tariff."""
    starts, ends, values = series
    moves = np.append(True, values[1:] != values[:-1])
    bounds = np.flatnonzero(np.diff(moves, append=True))  # where each run of more than one row begins and ends
    firsts, lasts = bounds[::2], bounds[1::2]
    seconds, is_zero = ends[lasts] - starts[firsts], values[firsts] == 0
    single = np.count_nonzero(moves) - len(firsts)
    if single + len(firsts) < 6:  # Such a series is flat on purpose, but no demand is.
        long = (seconds >= 7 * DAY_SECONDS) | (is_zero & (seconds >= DAY_SECONDS))
        long &= role == "demand" and values.any()
    else:
        usual = 0.0 if single > len(firsts) else float(np.median(seconds))
        least = np.where(is_zero, _ZERO_SECONDS.get(role, _STILL_SECONDS), _STILL_SECONDS)
        long = (seconds >= np.maximum(least, np.where(is_zero & (role == "demand"), 0, 12 * usual))) & (
            lasts - firsts >= 3
        )
        if role in ("heat", "cold", "renewable", "own-gas"):
            long[long] = [_is_out_of_place(role, series, *run) for run in zip(firsts[long], lasts[long])]
    for kind, own, cause in (("zeros", long & is_zero, "out"), ("stuck", long & ~is_zero, "stuck")):
        if own.any():
            longest = np.flatnonzero(own)[seconds[own].argmax()]
            first, more = firsts[longest], f", and stands still {own.sum() - 1:,} more time(s)" * bool(own.sum() > 1)
            yield Doubt(
                role,
                kind,
                f"{role} stays at {values[first]:,.6g} {unit_of(role)} for {duration(seconds[longest])} from "
                f"{iso(starts[first])}{more}; unless that really happened, its meter or logger was {cause}: "
                f"empty those cells and fill the gap with --max-gap-hours, {_CUT_OUT}",
                starts[firsts[own]],
                ends[lasts[own]],
            )


def _is_out_of_place(role: Role, series: Timeline, first: int, last: int) -> bool:
    """A season fades to zero or to a base load, and a plant may stay at its capacity. A failed meter stops at once."""
    starts, ends, values = series
    before, after = np.searchsorted(starts, [starts[first] - DAY_SECONDS, ends[last] + DAY_SECONDS])
    days = [day for day in (values[before:first], values[last + 1 : after]) if day.size]
    value, high = values[first], usual_high(values)
    if value == 0:
        return all(day.mean() > (0.005 if role == "renewable" else 0.05) * high for day in days)
    is_base = value <= 1.05 * sample_of(values).min()
    return not is_base and ends[last] - starts[first] >= (3 if value >= high else 1) * DAY_SECONDS


def coarse_counts(role: Role, series: Timeline) -> Iterator[Doubt]:
    """A counter whose last digit is large gives a few multiples of one step, and flickers between them."""
    values = sample_of(series.values)
    if role in PRICES or not 2 <= len(distinct := np.unique(values.round(6))) <= 25 or len(values) < 24:
        return
    step = float(np.diff(distinct).min())
    if step < values.mean() / 4 or np.abs(distinct / step - (distinct / step).round()).max() > 0.01:
        return
    part = series.values[:_MOST_SAMPLED]
    jumps = np.diff(part).round(6)
    if np.count_nonzero(jumps[1:] * jumps[:-1] < 0) > max(2, np.count_nonzero(jumps) / 4):
        needed = duration(10 * step / values.mean() * float(series.ends[0] - series.starts[0]))
        yield Doubt(
            role,
            "coarse",
            f"{role} jumps in steps of {step:,.6g} kW around a mean of {values.mean():,.4g} from "
            f"{iso(series.starts[0])} on; its counter is too coarse for the slot, so these peaks and lulls are not "
            f"real: export it with more digits, or keep only one reading in about {needed}",
            series.starts[:1],
            series.ends[-1:],
        )


def sun_at_night(series: Timeline, zone: tzinfo | None) -> Iterator[Doubt]:
    """Output is known to be solar by its shape: most nights are flat, and most noons are far above them."""
    if series.ends[0] - series.starts[0] > 3600 or series.ends[-1] - series.starts[0] < 2 * DAY_SECONDS:
        return
    hours = ((series.starts + utc_offsets(zone or UTC, series.starts)) % DAY_SECONDS // 3600).astype(np.int8)
    weights = np.bincount(hours, np.minimum(series.values, high := usual_high(series.values)), 24)
    noon = float(np.angle(weights @ np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)) * 12 / np.pi % 24)
    from_noon = np.abs((np.arange(24) + 0.5 - noon + 12) % 24 - 12)
    night, day = (from_noon > 10)[hours], (from_noon < 2)[hours]
    if not (night.any() and day.any()):
        return
    low, most = np.quantile(series.values[night], [0.1, 0.6])
    if not high or most - low > 0.005 * high or np.median(series.values[day]) < most + 0.1 * high:
        return
    # Clocks are up to three hours from the sun's time. A site that is left in UTC may be further from it.
    if zone and abs(noon - 12.5) > (6 if str(zone) == "UTC" else 3.5):
        yield Doubt(
            "renewable",
            "night",
            f"renewable looks like sun, but peaks at about {round(noon) % 24:02}:00 in {zone} and so shines at night; "
            "the file's times or the site are in another zone: check --renewable-timezone and site.timezone",
            series.starts[day],
            series.ends[day],
        )
    elif (shining := night & (series.values > 0.02 * high)).any():
        remedy = "its meter has an offset, is stuck, or also sees an engine or a battery: set those cells to 0"
        what = f"looks like sun, but gives up to {series.values[shining].max():,.4g} kW at night,"
        yield _doubt("renewable", "night", series, shining, what, remedy)
