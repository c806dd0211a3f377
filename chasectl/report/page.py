"""Lays a study out for a site manager: the data, the answers, and then the evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from html import escape
from importlib import resources
from itertools import zip_longest
from typing import get_args

from chasectl.report.additions import addition_answers, addition_sections
from chasectl.report.charts import bar_chart, line_chart
from chasectl.report.data import data_section
from chasectl.report.parts import basis_note, side_by_side, table
from chasectl.report.readiness import readiness_answer, readiness_section
from chasectl.wording import describe_gain
from controller.scheduling.flows import legend_of
from controller.scheduling.model import Battery, Plant
from controller.scheduling.quantities import Carrier
from controller.site.file import Site
from controller.study.evaluate import SUMMED
from controller.study.study import SEASONS, Figures
from drivers.files.checking.account import Account

_ENOUGH = 0.9  # of the largest saving
_MEANINGS = {
    "chase": "reacts to what has happened",
    "chase-plus": "the safest worst case",
    "rhc": "trusts the forecast, unguarded",
    "guided": "plans ahead, guarded by CHASE",
    "optimal": "with perfect hindsight",
}
_SWEEPS = {
    "lookahead": ("A longer, exact look-ahead", "hours"),
    "forecast-error": ("A worse forecast", "error, as % of the peak"),
    "ramps": ("Faster ramps", "% of capacity per hour"),
    "minimum-times": ("Longer minimum run and rest", "hours"),
    "heat-ratio": ("More heat recovered", "% of the units' heat ratio"),
    "tank": ("A larger tank", "kWh"),
    "cold-store": ("A larger cold store", "kWh"),
    "gas-store": ("A larger gas store", "kWh"),
}


def render(site: Site, studies: Sequence[Figures], accounts: Sequence[Account] = ()) -> str:
    name, style = escape(site.site.name), resources.files("chasectl.report").joinpath("style.css").read_text()
    plant = site.plant
    without = "the grid and the boiler alone" if plant.flexible else "no generators"
    without = "load-led control" if plant.is_off_grid else without
    costs = "fuel, running, start and wear" if plant.batteries else "fuel, running and start"
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{name}: savings study</title><style>{style}</style><h1>{name}: savings study</h1>"
        f'<p class="quiet">{_equipment(plant)}. Savings are against the same site with {without}. '
        f"They count {costs} costs, but not the price of buying the equipment. "
        "They are simulated on past data, with equipment that never fails.</p>"
        + "".join(_section(site, *each) for each in zip_longest(studies, accounts))
        + "</html>"
    )


def _units(count: int) -> str:
    return f"{count} unit{'s' * (count != 1)}"


def _equipment(plant: Plant) -> str:
    parts = [f"{_units(len(plant.units))}, {plant.capacity_kw:,.0f} kW in all"]
    for kind in plant.kinds:
        size = sum(asset.size for asset in getattr(plant, kind.plural))
        parts.append(f"{size:,.0f} {'kWh' if kind is Battery else 'kW'} of {kind.plural}")
    return "; ".join(parts)


def _percent(figures: Figures) -> float:
    return float(100 * figures["saving"] / figures["baseline_cost"]) if figures["baseline_cost"] > 0 else 0.0


def _or_dash(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def _section(site: Site, figures: Figures, account: Account | None) -> str:
    by_name = {run["policy"]: run for run in figures["policies"]}
    first, last = (
        (datetime.fromisoformat(figures[edge]) - timedelta(seconds=back)).astimezone(site.plant.zone).date()
        for edge, back in (("start", 0), ("end", 1))
    )
    return (
        f"<h2>{escape(figures['trace'])}, {first} to {last}</h2>"
        f"{data_section(account, site.plant.zone) if account else ''}"
        f'<div class="answers">{_gain(site, figures)}{_saving(site, figures, figures["headline"])}'
        f"{_size(site, figures)}{addition_answers(site, figures)}{readiness_answer(figures)}</div>"
        + _shortcuts(figures)
        + _policies(site, figures)
        + side_by_side(_seasons(by_name, basis_note(figures, "policies")), _heat_recovery(figures))
        + _sizing(site, figures)
        + addition_sections(site, figures)
        + readiness_section(figures, site.site.currency)
        + _operation(site, figures["headline"])
        + _heat_and_grid(site, figures["policies"], basis_note(figures, "policies"))
        + _what_ifs(figures)
    )


def _shortcuts(figures: Figures) -> str:
    if not figures["notes"]:
        return ""
    return (
        f"<h3>Where this study is shortened</h3><ul>{''.join(f'<li>{escape(n)}</li>' for n in figures['notes'])}</ul>"
        '<p class="quiet">Compare figures only within one table or chart, where they share their slots and their '
        "baseline. <code>chasectl study --exact</code> shortens nothing, and takes longer.</p>"
    )


def _gain(site: Site, figures: Figures) -> str:
    today, currency = figures["todays_control"], site.site.currency
    gain = today["gain"] if today["recorded_cost"] is None else today["gain_over_recorded"]
    text = " ".join(describe_gain("guided", today, currency))
    return (
        f'<div class="answer"><h3>What would chasectl add to today\'s control?</h3><b>{gain:,.0f} {currency}</b>'
        f"<p>In {figures['days']:,.0f} days, {escape(text[0].lower() + text[1:])}</p></div>"
    )


def _saving(site: Site, figures: Figures, run: Figures) -> str:
    capture = (
        ""
        if run["capture"] is None
        else f" That is at least {math.floor(100 * run['capture'])}% of what perfect hindsight could save."
    )
    name = site.chosen_policy.name
    policy = "guided" if name == "guided" else f"{name}, which the site file chooses in place of guided"
    return (
        f'<div class="answer"><h3>What would the plant save in all?</h3>'
        f"<b>{run['saving']:,.0f} {site.site.currency}</b>"
        f"<p>in {figures['days']:,.0f} days with {policy}: {_percent(run):.1f}% of a bill "
        f"of {run['baseline_cost']:,.0f}.{capture}</p></div>"
    )


def _by_count(figures: Figures) -> list[Figures]:
    return [point for point in figures["sweeps"].get("units", ()) if point["policy"] == "guided"]


def _size(site: Site, figures: Figures) -> str:
    if not (points := _by_count(figures)):
        return ""
    best = max(point["saving"] for point in points)
    if best <= 0:
        answer, why = "None", "No number of these units saves money on this data."
    else:
        enough = next(point for point in points if point["saving"] >= _ENOUGH * best)
        answer = _units(enough["value"])
        why = (
            f"{'gets' if enough['value'] == 1 else 'get'} {enough['saving'] / best:.0%} of the best saving "
            f"with up to {_units(points[-1]['value'])}. "
            f"The site file has {len(site.plant.units)}."
        )
    title = f"How many units do I need?{basis_note(figures, 'sweeps')}"
    return f'<div class="answer"><h3>{title}</h3><b>{answer}</b><p>{why}</p></div>'


def _policies(site: Site, figures: Figures) -> str:
    is_exact = figures["basis"]["policies"]["exact"]
    header = (
        "Policy",
        f"Cost, {site.site.currency}",
        "Saving",
        "Share of the possible" + ", at least" * is_exact,
        "Starts",
        "Cost ÷ optimum" + ", at most" * is_exact,
        "Guarantee",
    )
    rows = (
        (
            f"{run['policy']}: {_MEANINGS[run['policy']]}",
            f"{run['total_cost']:,.0f}",
            f"{_percent(run):.1f}%",
            _or_dash(run["capture"], ".1%"),
            f"{run['starts']:,}",
            _or_dash(run["ratio_to_optimum"], ".3f"),
            _or_dash((run["guarantee"]["loss_bound"] or run["guarantee"])["ratio"], ".2f"),
        )
        for run in figures["policies"]
    )
    chase, optimal = figures["policies"][0], figures["policies"][-1]
    loss = next(run for run in figures["policies"] if run["policy"] == "guided")["guarantee"]["loss_bound"]
    failed = chase["guarantee"]["failed_assumptions"]
    bound = (
        f"No ratio is proven for chase here: {'; '.join(failed)}."
        if failed
        else "The guarantee is the worst ratio that any data could cause."
    )
    if is_exact:
        proof = (
            f", with a proven gap of {_or_dash(optimal['gap'], '.2%')}; "
            "shares and ratios are measured against its lower bound."
        )
    elif optimal["slot_minutes"] == site.plant.slot_minutes:
        proof = ". It, the shares and the ratios hold for the sample months only."
    else:
        proof = (
            f". It, the shares, the ratios and the guarantees hold for {optimal['slot_minutes']}-minute slots only, "
            f"and prove nothing for the site's {site.plant.slot_minutes}-minute slots."
        )
    return (
        f"<h3>Policies side by side{basis_note(figures, 'policies')}</h3>"
        f'{table(header, rows)}<p class="quiet">{escape(bound)} '
        f"However wrong its forecast, guided costs at most {loss['share']:.1%} more than having no equipment, "
        f"plus {math.ceil(loss['sum']):,} {site.site.currency}. "
        f"The optimum was found by {optimal['method']}{proof}</p>"
    )


def _seasons(by_name: dict[str, Figures], basis: str) -> str:
    present = [season for season in SEASONS if season in by_name["guided"]["seasons"]]
    bars = {
        name: [_percent(by_name[name]["seasons"][s]) for s in present] for name in ("chase", "rhc", "guided", "optimal")
    }
    return bar_chart(f"Saving by season, % of the bill{basis}", present, bars)


def _heat_recovery(figures: Figures) -> str:
    pairs = zip(figures["with_heat_recovery"], figures["without_heat_recovery"])
    bars = {used["policy"]: [_percent(used), _percent(lost)] for used, lost in pairs if used["policy"] != "chase-plus"}
    title = f"Saving with and without heat recovery, % of the bill{basis_note(figures, 'sweeps')}"
    return bar_chart(title, ["with", "without"], bars)


def _sweep_chart(title: str, points: Sequence[Figures], x_label: str) -> str:
    lines: dict[str, list[tuple[float, float]]] = {}
    for point in points:
        lines.setdefault(point["policy"], []).append((point["value"], _percent(point)))
    return line_chart(title, lines, x_label)


def _sizing(site: Site, figures: Figures) -> str:
    if not (points := _by_count(figures)):
        return ""
    befores = [{"value": 0, "saving": 0.0}, *points]
    rows = (
        (
            str(p["value"]),
            f"{p['saving']:,.0f}",
            f"{(p['saving'] - b['saving']) / (p['value'] - b['value']):+,.0f}",
        )
        for p, b in zip(points, befores)
    )
    chart = _sweep_chart("Saving by number of units, % of the bill", figures["sweeps"]["units"], "units")
    return (
        f"<h3>What each unit adds{basis_note(figures, 'sweeps')}</h3>"
        "<p>A unit is worth having if it adds more than owning it costs over the same "
        f"{figures['basis']['sweeps']['days']:,.0f} days. "
        "Units are taken in the site file's order, and extra ones are like the last.</p>"
        + side_by_side(chart, table(("Units", f"Saving, {site.site.currency}", "Added by one unit"), rows))
    )


def _operation(site: Site, run: Figures) -> str:
    sample = run["sample"]
    days = {datetime.fromtimestamp(time, site.plant.zone).strftime("%d %b"): time for time in reversed(sample["time"])}
    marks = {time: day for day, time in days.items() if time > sample["time"][0] or len(days) == 1}

    def chart(title: str, **lines: str) -> str:
        return line_chart(
            title,
            {name.replace("_", " "): list(zip(sample["time"], sample[key])) for name, key in lines.items()},
            "",
            marks,
        )

    sold = {"exported": "export_kw"} if run["exported_kwh"] else {}
    charts = [chart("Power, kW", units="generation_kw", bought="import_kw", net_demand="net_kw", **sold)]
    for carrier in get_args(Carrier):
        own = [entry for entry in legend_of(site.plant) if entry.carrier == carrier and entry.needs]
        own = [entry for entry in own if entry.field in run["sample"]]
        if flows := {entry.label.lower(): entry.field for entry in own if entry.role != "level"}:
            charts.append(chart(f"{carrier.capitalize()} of the other equipment, kW", **flows))
        charts += [chart(f"{entry.label}, kWh", stored=entry.field) for entry in own if entry.role == "level"]
    return f"<h3>How {run['policy']} runs the plant, in the middle of the period</h3>" + side_by_side(*charts)


def _heat_and_grid(site: Site, runs: Sequence[Figures], basis: str) -> str:
    if site.plant.is_paper_site:
        return ""
    columns = {
        "Exported, kWh": "exported_kwh",
        "Past the export limit, kWh": "past_export_limit_kwh",
        "Heat dumped, kWh": "dumped_heat_kwh",
        "Early stops": "early_stops",
    }
    columns |= {"Discharged, kWh": "battery_discharged_kwh"} if site.plant.batteries else {}
    columns |= {f"{entry.label}, kWh": entry.energy for entry in legend_of(site.plant) if entry in SUMMED}
    rows = ((run["policy"], *(f"{run[key]:,.0f}" for key in columns.values())) for run in runs)
    parts = [table(("Policy", *columns), rows)]
    if months := list(runs[0]["monthly_peaks_kw"]):
        shown = (run for run in runs if run["policy"] in ("chase", "guided", "optimal"))
        peaks = {run["policy"]: list(enumerate(run["monthly_peaks_kw"].values())) for run in shown}
        marks: dict[float, str] = dict(list(enumerate(months))[:: len(months) // 6 + 1])
        parts.append(side_by_side(line_chart("Each month's peak import, kW", peaks, "", marks)))
    return (
        f"<h3>Heat and the grid connection{basis}</h3>"
        "<p>An early stop is a minimum run that had to give way to a heat or export limit.</p>" + "".join(parts)
    )


def _what_ifs(figures: Figures) -> str:
    sweeps = figures["sweeps"]
    charts = [
        _sweep_chart(f"{title}: saving, %", sweeps[name], label)
        for name, (title, label) in _SWEEPS.items()
        if name in sweeps
    ]
    bounded = [p for p in sweeps.get("lookahead", ()) if p["guarantee"]["ratio"] and p["ratio_to_optimum"]]
    if bounded:
        real, proven = (
            [(p["value"], p["ratio_to_optimum"]) for p in bounded],
            [(p["value"], p["guarantee"]["ratio"]) for p in bounded],
        )
        charts.append(
            line_chart(
                "CHASE's cost ÷ optimum",
                {"on this data": real, "guaranteed": proven},
                "hours of exact look-ahead",
            )
        )
    return f"<h3>What if{basis_note(figures, 'what_ifs')}</h3>" + side_by_side(*charts) if charts else ""
