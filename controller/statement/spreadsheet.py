"""The statement as CSV: a row for each day, and a last row for the month. An empty cell is not known."""

from __future__ import annotations

import csv
import io

from controller.statement.figures import DEVICE_FIGURES, ENERGIES, METERED_FIGURES, Period, Statement, efficiencies
from controller.store.details import COST_PARTS
from controller.store.schema import SLOT_ESTIMATES
from controller.text import as_cell

_DIGITS = 4
_FIRST_PARTS = 9  # the columns of later parts come last
_BASELINE_PARTS = ("import", "export", "boiler", "demand", "other")
_SUMS = (
    *("measured_hours", "itemised_hours", "cost", "baseline_cost", "saving", "added_saving", "compared_hours"),
    *(f"{part}_cost" for part in (*COST_PARTS[:_FIRST_PARTS], "other")),
    *(f"baseline_{part}_cost" for part in _BASELINE_PARTS),
    *("demand_kwh", "renewable_kwh", "import_kwh", "export_kwh", "generation_kwh", "heater_kwh"),
    *("heat_kwh", "unit_heat_kwh", "heater_heat_kwh", "boiler_kwh", "dumped_kwh", "fuel_kwh"),
    *("starts", "emissions_kg", "baseline_emissions_kg"),
)


def as_csv(statement: Statement) -> str:
    periods = [*statement.days, statement.month]
    charges = list(dict.fromkeys(name for period in periods for name in period.charges))
    rows = [_row(statement, period, charges) for period in periods]
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(as_cell, ["period", "currency", *rows[0]]))
    for period, row in zip(periods, rows):
        cells = ("" if value is None else f"{round(value, _DIGITS) + 0.0:.15g}" for value in row.values())
        writer.writerow([period.name, statement.site.site.currency, *cells])
    return out.getvalue()


def _row(statement: Statement, period: Period, charges: list[str]) -> dict[str, float | None]:
    row: dict[str, float | None] = {"hours": period.hours} | {name: period.sums.get(name) for name in _SUMS}
    row["measured_hours"] = row["measured_hours"] or 0.0
    row["real_cost"] = period.real_cost
    row["electrical_percent"], row["total_percent"] = efficiencies(period.sums)
    row["peak_import_kw"] = period.peak_import[0] if period.peak_import else None
    row["peak_net_demand_kw"] = period.peak_net_demand[0] if period.peak_net_demand else None
    for name in charges:
        for figure in ("peak_kw", "billed_kw", "baseline_peak_kw"):
            row[f"{name}: {figure}"] = period.charges.get(name, {}).get(figure)
    for kind, name in statement.month.devices:
        sums = period.devices.get((kind, name), {})
        row |= {f"{name}: {figure}": sums.get(figure) for figure in DEVICE_FIGURES[kind]}
        if kind == "units":
            row[f"{name}: electrical_percent"], row[f"{name}: total_percent"] = efficiencies(sums)
    # These come last, so that every older column keeps its place.
    row |= {name: period.sums.get(name) for name in SLOT_ESTIMATES}
    row["unsplit_hours"] = period.sums.get("unsplit_hours", 0.0)
    for kind, name in statement.month.devices:
        row |= {
            f"{name}: {figure}": period.devices.get((kind, name), {}).get(figure)
            for figure in METERED_FIGURES.get(kind, ())
        }
    later = (*ENERGIES, *(f"{part}_cost" for part in COST_PARTS), "rule_cost", "saving_over_rule")
    return row | {name: period.sums.get(name) for name in later if statement.month.sums.get(name)}
