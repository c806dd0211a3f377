"""A backtest's result as JSON, as text and as a schedule file."""

from __future__ import annotations

from itertools import repeat
from typing import Any, TextIO

from chasectl.wording import describe_doubts, describe_gain, describe_guarantee
from controller.scheduling.flows import Flows, legend_of, optional_of
from controller.scheduling.model import INF, Plant
from controller.scheduling.trace import Trace
from controller.site.file import Site
from controller.study.backtest import Run
from controller.study.evaluate import SUMMED, Result
from controller.text import iso
from drivers.files.writing import write_csv

_FLOW_COLUMNS = ("import_kw", "export_kw", "boiler_kw", "dumped_kw", "tank_kwh")


def describe_result(site: Site, result: Result, summary: dict[str, Any]) -> list[str]:
    currency, baseline = site.site.currency, summary["baseline_cost"]
    share = f" ({summary['saving'] / baseline:.1%})" if baseline > 0 else ""
    plant = site.plant
    without = "load-led" if plant.is_off_grid else "grid and boiler" if plant.flexible else "no generators"
    lines = [
        f"{site.site.name}: {result.policy.name} over {summary['slots']:,} slots",
        f"  cost           {summary['total_cost']:>16,.2f} {currency}",
        f"  {without:<15}{baseline:>16,.2f} {currency}",
        f"  saving         {summary['saving']:>16,.2f} {currency}{share}",
        f"  starts         {summary['starts']:>16,}",
    ]
    if today := summary.get("todays_control"):
        lines[1:1] = [f"  {line}" for line in describe_gain(result.policy.name, today, currency)]
        lines += [f"  {name:<15}{cost:>16,.2f} {currency}" for name, cost in today["costs"].items() if name != without]
    if summary["stop_loss_slots"]:
        lines.append(f"  stop-loss      {summary['stop_loss_slots']:>16,} slots in which it kept the plant stopped")
    if plant.batteries:
        lines.append(f"  charged        {summary['battery_charged_kwh']:>16,.0f} kWh")
        lines.append(f"  discharged     {summary['battery_discharged_kwh']:>16,.0f} kWh")
    for entry in legend_of(plant):
        if entry in SUMMED and (entry.role != "outlet" or entry.carrier == "gas" or summary[entry.energy]):
            lines.append(f"  {entry.label.lower():<15}{summary[entry.energy]:>16,.0f} kWh")
    if plant.export_is_paid or (plant.export_limit_kw < INF and not plant.is_off_grid):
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
        beside = "" if otherwise is None else f" ({otherwise:,.0f} kg with {without})"
        lines.append(f"  CO2            {summary['emissions_kg']:>16,.0f} kg{beside}")
    if result.method:
        proof = (
            "no bound was proven in time" if result.gap is None else f"proven within {result.gap:.3%} of the optimum"
        )
        return [*lines, *describe_doubts(summary), f"By {result.method}; {proof}."]
    return lines + describe_doubts(summary) + describe_guarantee(site, result.policy, result.guarantee)


def _flow_columns(plant: Plant) -> tuple[str, ...]:
    """What follows from the devices' own columns alone is left out."""
    sums = {"battery_kwh", *(name for asset in plant.flexible for name in asset.totals)} - {"curtailed_kw"}
    return (*_FLOW_COLUMNS, *(e.field for e in optional_of(plant) if e.field in set(Flows._fields) - sums))


def _schedule_columns(plant: Plant) -> list[str]:
    """A unit may be called "boiler", or a battery "tank". Its column keeps the name, and the site's gives way."""
    columns = [f"{unit.name}_{part}" for unit in plant.units for part in ("on", "kw")]
    columns += [f"{asset.name}_kw" for asset in plant.flexible]
    columns += [f"{battery.name}_kwh" for battery in plant.batteries]
    for name in _flow_columns(plant):
        column = name
        while column in columns:
            column = f"site_{column}"
        columns.append(column)
    return ["time", *columns, "cost"]


def write_schedule(out: TextIO, plant: Plant, trace: Trace, run: Run) -> None:
    """A battery's level is a sum over all earlier slots, so its power has more digits than a unit's."""
    setpoints = run.setpoints if plant.flexible else repeat(())
    rows = (
        [
            iso(time),
            *(cell for command in commands for cell in (int(command.on), f"{abs(command.kw):.6f}")),
            *(round(setpoint.kw, 9) + 0.0 for setpoint in flexible),
            *(round(kwh, 6) + 0.0 for kwh in slot.stores.levels_kwh(plant)),
            *(round(getattr(slot.flows, name), 6) for name in _flow_columns(plant)),
            round(slot.cost, 6),
        ]
        for time, commands, flexible, slot in zip(trace.time.tolist(), run.commands, setpoints, run.bills)
    )
    write_csv(out, _schedule_columns(plant), rows)
