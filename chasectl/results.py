"""A backtest's result as JSON, as text and as a schedule file."""

from __future__ import annotations

from typing import Any, TextIO

from chasectl.wording import describe_guarantee
from controller.scheduling.model import INF, Plant
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.study.backtest import Run
from controller.study.evaluate import Result
from controller.text import iso
from drivers.files.writing import write_csv

_FLOW_COLUMNS = ("import_kw", "export_kw", "boiler_kw", "dumped_kw", "tank_kwh")


def describe_result(site: Site, result: Result, summary: dict[str, Any]) -> list[str]:
    currency, baseline = site.site.currency, summary["baseline_cost"]
    share = f" ({summary['saving'] / baseline:.1%})" if baseline > 0 else ""
    lines = [
        f"{site.site.name}: {result.policy.name} over {summary['slots']:,} slots",
        f"  cost           {summary['total_cost']:>16,.2f} {currency}",
        f"  no generators  {baseline:>16,.2f} {currency}",
        f"  saving         {summary['saving']:>16,.2f} {currency}{share}",
        f"  starts         {summary['starts']:>16,}",
    ]
    plant = site.plant
    if plant.export_is_paid or plant.export_limit_kw < INF:
        lines.append(f"  exported       {summary['exported_kwh']:>16,.0f} kWh")
    if summary["past_export_limit_kwh"]:
        lines.append(
            f"  past the limit {summary['past_export_limit_kwh']:>16,.0f} kWh (renewables, or units ramping down)"
        )
    if plant.tank_kwh or not plant.can_dump:
        lines.append(f"  heat dumped    {summary['dumped_heat_kwh']:>16,.0f} kWh")
    if plant.has_hard_limits:
        lines.append(
            f"  early stops    {summary['early_stops']:>16,} (a minimum run gave way to a heat or export limit)"
        )
    for charge in summary["demand_charges"]:
        name = "" if charge["name"] == "month" else f" ({charge['name']})"
        lines.append(f"  highest peak   {max(charge['peaks_kw'].values()):>16,.0f} kW{name}")
    for year, hours in summary["bonus_hours_used"].items():
        lines.append(f"  bonus hours    {hours:>16,.1f} at full load in {year}")
    if summary["emissions_kg"] is not None:
        otherwise = summary["baseline_emissions_kg"]
        beside = "" if otherwise is None else f" ({otherwise:,.0f} kg with no generators)"
        lines.append(f"  CO2            {summary['emissions_kg']:>16,.0f} kg{beside}")
    if result.method:
        proof = (
            "no bound was proven in time" if result.gap is None else f"proven within {result.gap:.3%} of the optimum"
        )
        return [*lines, f"By {result.method}; {proof}."]
    return lines + describe_guarantee(site, result.policy, result.guarantee)


def write_schedule(out: TextIO, plant: Plant, trace: Trace, run: Run) -> None:
    unit_columns = [f"{unit.name}_{part}" for unit in plant.units for part in ("on", "kw")]
    # A unit may be called "boiler"; its column keeps the name.
    flow_columns = [f"site_{name}" if name in unit_columns else name for name in _FLOW_COLUMNS]
    rows = (
        [
            iso(time),
            *(cell for command in commands for cell in (int(command.on), f"{abs(command.kw):.6f}")),
            *(round(getattr(slot.flows, name), 6) for name in _FLOW_COLUMNS),
            round(slot.cost, 6),
        ]
        for time, commands, slot in zip(trace.time.tolist(), run.commands, run.bills)
    )
    write_csv(out, ["time", *unit_columns, *flow_columns, "cost"], rows)
