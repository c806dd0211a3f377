"""The report's answer to what more equipment would add."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from chasectl.report.charts import line_chart
from chasectl.report.parts import basis_note, side_by_side, table
from controller.site.file import Site
from controller.study.additions import ADDITIONS
from controller.study.study import Figures

_DAYS_OF_A_FULL_YEAR = 360


class _Sweep(NamedTuple):
    name: str
    size_unit: str
    own_size: float  # 0 at a site that has none
    points: list[Figures]  # of every policy
    sizes: list[Figures]  # of `guided`, without the point that has no such equipment


def _sweeps(site: Site, figures: Figures) -> Iterator[_Sweep]:
    for name, (kind, size_unit, *_) in ADDITIONS.items():
        own_size = sum(asset.size for asset in getattr(site.plant, kind.plural))
        if points := figures["sweeps"].get(name):
            sizes = [point for point in points if point["policy"] == "guided" and point["value"]]
            yield _Sweep(name, size_unit, own_size, points, sizes)


def addition_answers(site: Site, figures: Figures) -> str:
    return "".join(_answer(sweep, site.site.currency, figures) for sweep in _sweeps(site, figures))


def _answer(sweep: _Sweep, currency: str, figures: Figures) -> str:
    """The middle size is the site's own, or the one that is assumed to suit it."""
    point = sweep.sizes[len(sweep.sizes) // 2]
    title = f"What does the {sweep.name} add?" if sweep.own_size else f"What would a {sweep.name} add?"
    size = f"{point['value']:,.10g} {sweep.size_unit}"
    if round(point["added_per_year"]) <= 0:
        answer, why = "Nothing", f"With {size}, the bill is no lower on this data."
    else:
        answer = f"{point['added_per_year']:,.0f} {currency} a year"
        why = f"with {size}, or {point['added_per_year_and_size']:,.2f} for each {sweep.size_unit}."
    if (days := figures["days"]) < 330:
        why += f" That is scaled from {days:.3g} days, and other seasons may differ."
    return (
        f'<div class="answer"><h3>{title}{basis_note(figures, "sweeps")}</h3><b>{answer}</b>'
        f"<p>{why} Its purchase is not included.</p></div>"
    )


def addition_sections(site: Site, figures: Figures) -> str:
    return "".join(_section(sweep, site.site.currency, figures) for sweep in _sweeps(site, figures))


def _section(sweep: _Sweep, currency: str, figures: Figures) -> str:
    days = figures["basis"]["sweeps"]["days"]
    header = (
        f"Size, {sweep.size_unit}",
        f"Adds in {days:,.0f} days, {currency}",
        "A year",
        f"A year, per {sweep.size_unit}",
    )
    rows = (
        (
            f"{point['value']:,.10g}{' (installed)' * (point['value'] == sweep.own_size)}",
            f"{round(point['added_saving']):,}",
            f"{round(point['added_per_year']):,}",
            f"{point['added_per_year_and_size']:,.2f}",
        )
        for point in sweep.sizes
    )
    lines: dict[str, list[tuple[float, float]]] = {}
    for point in sweep.points:
        lines.setdefault(point["policy"], []).append((point["value"], point["added_per_year"]))
    chart = line_chart(f"Added in a year, {currency}", lines, sweep.size_unit)
    return (
        f"<h3>What a {sweep.name} adds{basis_note(figures, 'sweeps')}</h3>"
        f"<p>The table is for the guided policy, against the same site with no {sweep.name}. Buying, installing and "
        f"maintaining it are not included: it is worth having if it adds more than those cost in a year."
        f"{_scaling(figures)} {_assumptions(sweep, currency)}</p>" + side_by_side(chart, table(header, rows))
    )


def _scaling(figures: Figures) -> str:
    basis = figures["basis"]["sweeps"]
    if basis["days"] >= _DAYS_OF_A_FULL_YEAR:
        return ""
    text = f" The year is scaled up from {basis['days']:,.0f} days, and other seasons may differ."
    if figures["headline"]["demand_charges"] and not basis["months"]:
        text += " A change in a demand charge counts once in each billing period."
    return text


def _assumptions(sweep: _Sweep, currency: str) -> str:
    if sweep.own_size:
        return "The sizes are multiples of the site's own."
    return "Assumed: " + ADDITIONS[sweep.name].assumption.format(**sweep.sizes[0]["equipment"][0], currency=currency)
