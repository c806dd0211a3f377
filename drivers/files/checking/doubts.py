"""Everything that is doubtful about the finished series: each by itself, and its size beside the site's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import tzinfo

import numpy as np

from controller.scheduling.model import Plant
from controller.site.file import Site
from controller.text import iso
from drivers.files.checking.signs import coarse_counts, outliers, sample_of, standstills, sun_at_night, usual_high
from drivers.files.request import PRICES, Doubt, Role, Series

_LOAD_FACTOR = 100  # Units differ by 1,000, and a sound load is seldom a tenth or ten times the equipment's size.
_PRICE_FACTOR = 10
_DEAREST = dict.fromkeys(("EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "$"), 2.0) | {None: 5.0}
_DEAREST |= dict.fromkeys(("DKK", "NOK", "SEK", "PLN", "RON", "BGN", "CNY", "BRL"), 15.0)
_CHEAPEST = 0.001  # per kWh, in any currency


def doubts_about(found: Sequence[Series], zone: tzinfo | None, site: Site | None = None) -> list[Doubt]:
    """`zone` is the site's, if it is known."""
    demand = next((usual_high(series.timeline.values) for series in found if series.role == "demand"), 0.0)
    doubts: list[Doubt] = []
    for series in found:
        role, timeline = series.role, series.timeline
        size = (_size_kw(site.plant, role), "the site's equipment") if site else (demand, "the demand")
        doubts += [*series.doubts, *(_price_scale(series, site) if role in PRICES else _load_scale(series, *size))]
        doubts += _all_zero(series, site) if site else ()
        coarse = list(coarse_counts(role, timeline))
        doubts += coarse or [*outliers(role, timeline), *standstills(role, timeline)]
        doubts += sun_at_night(timeline, zone) if role == "renewable" else ()
    return doubts


def _size_kw(plant: Plant, role: Role) -> float:
    if role == "renewable" and plant.inverters:
        return sum(inverter.size for inverter in plant.inverters)
    return plant.capacity_kw or sum(asset.size for asset in plant.flexible)


def _whole(series: Series, what: str, cause: str) -> Doubt:
    starts, ends, _ = series.timeline
    message = f"{series.role} {what}, from {iso(starts[0])} on; {cause}: import it with the right --{series.role}-unit"
    return Doubt(series.role, "scale", message, starts[:1], ends[-1:])


def _all_zero(series: Series, site: Site) -> Iterator[Doubt]:
    """A site that sells its power may have no demand, and one without a grid has no price."""
    is_needed = {"demand": not site.plant.export_is_paid, "price": site.grid.connected}.get(series.role, False)
    starts, ends, values = series.timeline
    if is_needed and not values.any():
        remedy = f"the wrong column may have been read, so import it with --{series.role}-column"
        yield Doubt(
            series.role, "zeros", f"{series.role} is 0 from {iso(starts[0])} on; {remedy}", starts[:1], ends[-1:]
        )


def _load_scale(series: Series, size_kw: float, of_what: str) -> Iterator[Doubt]:
    high = usual_high(series.timeline.values)
    if high and size_kw and not 1 / _LOAD_FACTOR <= high / size_kw <= _LOAD_FACTOR:
        cause = f"it is probably in {'W' if high > size_kw else 'MW'} and not in kW"
        yield _whole(series, f"reaches {high:,.6g} kW, beside {size_kw:,.6g} kW for {of_what}", cause)


def _price_scale(series: Series, site: Site | None) -> Iterator[Doubt]:
    """A site file tells what a kWh costs in its currency. Without one, the currency gives a rough range."""
    sizes = np.abs(sample_of(series.timeline.values))
    usual, own, beside = float(np.median(sizes)), 0.0, ""
    if site and series.role == "fuel":
        own, beside = site.fuel.reference_price_per_kwh if site.fuel else 0.0, "the site's reference price is"
    elif site and site.plant.units:
        own, beside = (
            max(unit.energy_cost_per_kwh for unit in site.plant.on_backup.units),
            "a kWh from the site's units costs",
        )
    dearest = _DEAREST.get(series.currency or (site.site.currency if site else None), np.inf)
    # A unit that burns the site's own gas costs little, so a price is too high only if its currency agrees.
    too_high = usual > (max(_PRICE_FACTOR * own, dearest / 2 if dearest < np.inf else 0) if own > 0 else dearest)
    if too_high or 0 < usual < max(_CHEAPEST, own / _PRICE_FACTOR / 3):
        what = f"is {sizes.min():,.4g} to {sizes.max():,.4g} per kWh" + f", while {beside} {own:,.4g}" * (own > 0)
        cause = "it is probably per MWh or in cents" if too_high else "it was probably divided by 100 or 1,000 twice"
        yield _whole(series, what, cause)
