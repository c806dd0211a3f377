"""The statement as one HTML file, which needs nothing else and prints on A4. All text is escaped in `_tag`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from html import escape
from pathlib import Path
from typing import get_args

from controller.scheduling.flows import LEGEND
from controller.scheduling.model import FLEXIBLE_KINDS
from controller.scheduling.policy import usual_rules
from controller.scheduling.quantities import Carrier
from controller.statement.figures import Period, Statement, efficiencies
from controller.store.details import Sums
from controller.store.schema import SLOT_ESTIMATES

_UNKNOWN = "–"
_BASELINE = "Grid and boiler alone"
_COST_PARTS = {
    "import": "Power bought",
    "export": "Power sold",
    "demand": "Demand charges",
    "boiler": "Boiler",
    "boilers": "Other boilers",
    "backup_gas": "Backup gas",
    "unserved": "Load not served",
    "rule": "All, under load-led control",
    "fuel": "Units' fuel",
    "running": "Units' running hours",
    "starts": "Units' starts",
    "wear": "Battery wear",
    "bonus": "Bonus",
    "other": "Not itemised",
}
Cells = Sequence[str]


def as_html(statement: Statement) -> str:
    site, title = statement.site.site, f"Statement for {statement.first_day:%B %Y}"
    sections = (
        [_money, _estimates, _energy, _units, _flexible, _peaks_and_emissions, _days] if statement.month.sums else []
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{_tag('title', f'{site.name}: {title}')}"
        f"<style>{Path(__file__).with_name('style.css').read_text()}</style></head><body>"
        f"<header>{_tag('h1', site.name)}{_tag('p', title)}</header>"
        + "\n".join([*_summary(statement), *(part for section in sections for part in section(statement))])
        + _tag("footer", f"Booked by chasectl from its own meters and prices. Times are {site.timezone}.")
        + "</body></html>\n"
    )


def _tag(name: str, text: str, css_class: str = "") -> str:
    return f"<{name}{f' class={css_class}' * bool(css_class)}>{escape(text)}</{name}>"


def _note(text: str) -> str:
    return _tag("p", text, "note")


def _number(value: float | None, digits: int = 0) -> str:
    return _UNKNOWN if value is None else f"{round(value, digits) + 0.0:,.{digits}f}".replace("-", "−")


def _table(header: Cells, rows: Iterable[Cells], total: Cells = ()) -> str:
    def line(cells: Cells, tag: str = "td") -> str:
        return f"<tr>{''.join(_tag(tag, cell) for cell in cells)}</tr>"

    body = "".join(map(line, rows)) + (f"</tbody><tbody class=total>{line(total)}" if total else "")
    return f"<div class=scroll><table><thead>{line(header, 'th')}</thead><tbody>{body}</tbody></table></div>"


def _section(title: str, *parts: str) -> str:
    return f"<section>{_tag('h2', title)}{''.join(parts)}</section>"


def _coverage(sums: Sums, hours_name: str, what: str) -> str:
    """A note, if some figures are known for only a part of the measured time."""
    hours, measured = sums.get(hours_name, 0.0), sums["measured_hours"]
    if measured - hours < 0.05:
        return ""
    return _note(f"{what} known for {_number(hours, 1)} of the {_number(measured, 1)} measured hours.")


def _summary(statement: Statement) -> Iterator[str]:
    month, currency = statement.month, statement.site.site.currency
    if not month.sums:
        yield _tag("p", "Nothing was booked in this month.", "warning")
        return
    if statement.shadow:
        yield _tag("p", "Shadow mode: these figures are for the plant as chasectl would have run it.", "warning")
    if not statement.is_final:
        yield _tag("p", "The month is not over. Its peaks and its saving may still change.", "warning")
    sums, hours = month.sums, month.sums["measured_hours"]
    share = f"{_number(100 * sums['saving'] / sums['baseline_cost'], 1)}% " if sums["baseline_cost"] > 0 else ""
    measured = f"{_number(min(100.0, 100 * hours / month.hours), 1)}%" if month.hours else f"{_number(hours, 1)} h"
    is_estimate = any(round(sums.get(key, 0.0), 2) for key in (*SLOT_ESTIMATES, "unsplit_hours"))
    cards = [
        (
            "Saving" + ", estimated" * is_estimate,
            f"{_number(sums['saving'])} {currency}",
            f"{share}against the grid and the boiler alone",
        ),
        ("Cost", f"{_number(sums['cost'])} {currency}", "of power and heat"),
        ("Measured", measured, f"{_number(hours, 1)} of {_number(month.hours, 1)} hours; the rest is not booked"),
    ]
    if "rule_cost" in sums:
        rule = f"against {usual_rules(statement.site.plant)[0]} control, at {_number(sums['rule_cost'])}"
        cards[0] = cards[0][0], f"{_number(sums['saving_over_rule'])} {currency}", rule
    if month.real_cost is not None:
        remark = (
            f"the real plant cost {_number(month.real_cost)}; it was seen for {_number(sums['compared_hours'], 1)} h"
        )
        cards.insert(0, ("Added to today's control", f"{_number(sums['added_saving'])} {currency}", remark))
    shown = (f"<div>{_tag('span', name)}{_tag('b', value)}{_tag('span', text)}</div>" for name, value, text in cards)
    yield f"<div class=cards>{''.join(shown)}</div>"


def _money(statement: Statement) -> Iterator[str]:
    sums = statement.month.sums

    def row(name: str, key: str) -> Cells:
        own, baseline = sums.get(key, 0.0), sums.get(f"baseline_{key}", 0.0)
        return name, _number(own, 2), _number(baseline, 2), _number(baseline - own, 2)

    rows = [row(name, f"{part}_cost") for part, name in _COST_PARTS.items()]
    header = statement.site.site.currency, "With chasectl" if statement.shadow else "As run", _BASELINE, "Saving"
    used = [cells for cells in rows if set(cells[1:]) != {"0.00"}]
    yield _section(
        "Money", _table(header, used, row("In all", "cost")), _coverage(sums, "itemised_hours", "The parts are")
    )


def _estimates(statement: Statement) -> Iterator[str]:
    month, sums = statement.month, statement.month.sums
    amounts = [
        ("Saved by heat that no meter showed", _number(sums.get("estimated_heat_worth"), 2)),
        ("Paid for fuel that no meter showed", _number(sums.get("estimated_fuel_cost"), 2)),
    ]
    energies = [
        (f"{name}: {what}", _number(metered_kwh := own[f"metered_{what}_kwh"]), _number(kwh - metered_kwh))
        for (_, name), own in month.devices.items()
        for what in ("heat", "fuel")
        if (kwh := own.get(f"{what}_kwh"))
    ]
    remark = "An estimate follows from the device's measured power and its figures in the site file."
    if hours := sums.get("unsplit_hours"):
        remark += (
            f" An earlier release booked {_number(hours, 1)} hours. All of their heat and fuel are estimates, "
            "and are not in these two amounts."
        )
    money = _table((statement.site.site.currency, "In the saving"), amounts)
    energy = _table(("kWh", "Metered", "Estimated"), energies) if energies else ""
    yield _section("Estimates", f"<div class=pair>{money}{energy}</div>", _note(remark))


def _energy(statement: Statement) -> Iterator[str]:
    sums = statement.month.sums

    def table(carrier: str) -> str:
        flows = (entry for entry in LEGEND if entry.carrier == carrier and entry.energy in sums)
        rows = [(entry.label, _number(sums[entry.energy])) for entry in flows]
        return _table((carrier.capitalize(), "kWh"), rows) if rows else ""

    yield _section("Energy", f"<div class=pair>{''.join(map(table, get_args(Carrier)))}</div>")


def _devices(month: Period, kind: str) -> list[tuple[str, Sums]]:
    return [(name, sums) for (each, name), sums in month.devices.items() if each == kind]


def _held_hours(sums: Sums) -> Cells:
    return _number(sums.get("fault_hours"), 1), _number(sums.get("override_hours"), 1)


def _units(statement: Statement) -> Iterator[str]:
    month, units = statement.month, _devices(statement.month, "units")

    def row(name: str, sums: Sums) -> Cells:
        amounts = (_number(sums.get(key)) for key in ("starts", "kwh", "heat_kwh", "fuel_kwh"))
        percentages = (_number(percent, 1) for percent in efficiencies(sums))
        return name, _number(sums.get("run_hours"), 1), *amounts, *percentages, *_held_hours(sums)

    whole = month.sums | {"kwh": month.sums["generation_kwh"], "heat_kwh": month.sums["unit_heat_kwh"]}
    if units:
        whole |= {key: sum(sums[key] for _, sums in units) for key in ("run_hours", "fault_hours", "override_hours")}
    header = ("Unit", "Run hours", "Starts", "Power, kWh", "Heat, kWh", "Fuel, kWh", "Electrical, %", "Total, %")
    about_fuel = _note("Fuel and efficiency are not known without a [fuel] table in the site file.")
    if "fuel_kwh" in month.sums:
        about_fuel = _coverage(month.sums, "fuel_hours", "Fuel and efficiency are") + _note(
            "Efficiencies are estimates as far as the heat and the fuel are. "
            "The total efficiency of all units leaves out the heat that was dumped."
        )
    yield _section(
        "Units",
        _table((*header, "Hours in fault", "Hours overridden"), (row(*unit) for unit in units), row("All", whole)),
        _coverage(month.sums, "itemised_hours", "Run hours, and each device's own figures, are"),
        about_fuel,
    )


def _flexible(statement: Statement) -> Iterator[str]:
    for kind in FLEXIBLE_KINDS:
        columns = {figure: f"{heading}, kWh" for figure, heading in kind.booked}
        if rows := [
            (name, _number(sums["run_hours"], 1), *(_number(sums[key]) for key in columns), *_held_hours(sums))
            for name, sums in _devices(statement.month, kind.plural)
        ]:
            header = (kind.kind.capitalize(), "Run hours", *columns.values(), "Hours in fault", "Hours overridden")
            yield _section(kind.plural.capitalize(), _table(header, rows))


def _peaks_and_emissions(statement: Statement) -> Iterator[str]:
    month, sums = statement.month, statement.month.sums

    def peak(found: tuple[float, float] | None) -> str:
        if found is None:
            return _UNKNOWN
        when = datetime.fromtimestamp(found[1], statement.site.plant.zone)
        return f"{_number(found[0])} on {when.day} {when:%b, %H:%M}"

    rows = [("Highest slot of import", peak(month.peak_import), peak(month.peak_net_demand))]
    for name, kw in month.charges.items():
        ratchet = f" (billed: {_number(kw['billed_kw'])})" * (kw["billed_kw"] > kw["peak_kw"])
        rows.append((f"Demand charge: {name}", _number(kw["peak_kw"]) + ratchet, _number(kw["baseline_peak_kw"])))
    own = "With chasectl" if statement.shadow else "As run"
    yield _section("Peaks", _table(("kW", own, _BASELINE), rows))
    if "emissions_kg" not in sums:
        yield _section("Emissions", _note("They are not known without a [carbon] table in the site file."))
        return
    kg, baseline_kg = sums["emissions_kg"], sums["baseline_emissions_kg"]
    row = ("CO₂ from fuel and import", _number(kg), _number(baseline_kg), _number(baseline_kg - kg))
    table = _table(("kg", own, _BASELINE, "Avoided"), [row])
    yield _section("Emissions", table, _coverage(sums, "emissions_hours", "Emissions are"))


def _days(statement: Statement) -> Iterator[str]:
    columns = {
        "measured_hours": ("Hours measured", 1),
        "cost": ("Cost", 2),
        "saving": ("Saving", 2),
        "saving_over_rule": ("Against the rule", 2),
        "added_saving": ("Added to today's", 2),
        "generation_kwh": ("Units, kWh", 0),
        "import_kwh": ("Bought, kWh", 0),
        "export_kwh": ("Sold, kWh", 0),
        "starts": ("Starts", 0),
        "emissions_kg": ("CO₂, kg", 0),
    }
    columns = {key: column for key, column in columns.items() if key in statement.month.sums}

    def row(name: str, period: Period) -> Cells:
        figures = (_number(period.sums.get(key), digits) for key, (_, digits) in columns.items())
        return name, *figures, _number(period.peak_import[0] if period.peak_import else None)

    rows = (row(f"{date.fromisoformat(day.name):%a %d}", day) for day in statement.days)
    table = _table(("Day", *(title for title, _ in columns.values()), "Peak, kW"), rows, row("Month", statement.month))
    remark = "A demand charge is booked on the days on which its peak rose. " * bool(statement.month.charges)
    yield _section("Day by day", table, _note(f"{remark}A dash is a figure that is not known."))
