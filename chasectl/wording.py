"""Sites and guarantees in words."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from datetime import datetime, tzinfo
from typing import Any

from controller.errors import InputError
from controller.scheduling.guarantee import Guarantee, LossBound
from controller.scheduling.guard import allowance
from controller.scheduling.policy import Policy
from controller.site.economics import loads_of
from controller.site.file import Site
from controller.site.inputs import is_counter
from controller.site.warnings import likely_slips


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def moment(option: str, text: str | None, zone: tzinfo) -> float | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
        return (time if time.tzinfo else time.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{option}: {text!r} is not a date such as 2026-03-01 or 2026-03-01T06:00") from None


def warn_of_slips(site: Site, policy: Policy) -> None:
    for slip in likely_slips(site, policy):
        note(f"warning: {slip}")


def describe_site(site: Site) -> list[str]:
    plant = site.plant
    unwired = sum(item.keys.bus is None for item in site.installed)
    without_bus = [f"{unwired} unit(s)"] if unwired else []
    without_bus += site.unwired_names
    verb = "has" if len(without_bus) == 1 and not unwired else "have"
    inputs = ", ".join(f"{name} ({keys.source})" for name, keys in site.signals.items())
    urdb = site.pricing.urdb
    caveats = [f"Not applied from the URDB tariff: {'; '.join(urdb.left_out)}."] if urdb and urdb.left_out else []
    return [
        *caveats,
        f"{site.site.name}: valid. {len(plant.units)} unit(s), {plant.capacity_kw:,g} kW in all, "
        f"{plant.slot_minutes}-minute slots, policy {site.policy.name}.",
        f"{', '.join(without_bus)} {verb} no bus: the site can be backtested and simulated, but not run."
        if without_bus
        else f"Inputs: {inputs}.",
    ]


def describe_inputs(site: Site) -> list[str]:
    """The inputs that are read over BACnet, and heat that is worked out from a flow."""
    lines = []
    if (heat := site.inputs.heat) and heat.source == "flow":
        fluid = "water" if heat.glycol_factor == 1 else f"a fluid that carries {heat.glycol_factor:.0%} of water's heat"
        lines.append(f"heat: from two temperatures and the flow in the {heat.flow_sensor} pipe, for {fluid}.")
    for name, keys in site.signals.items():
        if keys.device:
            device = site.bacnet[keys.device]
            counter = ", an energy counter" * is_counter(name, keys)
            units = "" if name == "islanded" else f", in {keys.units or 'the units that it reports'}"
            lines.append(f"{name}: {keys.object} of BACnet device {device.instance} at {device.place}{counter}{units}.")
    return lines


def describe_units(site: Site) -> list[str]:
    lines = []
    for keys in site.generators:
        for at in loads_of(site, keys):
            efficiency = (
                f"; {at.electrical_percent:.1f}% electrical and {at.thermal_percent:.1f}% thermal, "
                f"on the {keys.heating_value} heating value"
                if at.electrical_percent
                else ""
            )
            without = f"{at.break_even_without_heat_per_kwh:.4f} {site.site.currency}/kWh"
            with_heat = f", or {at.break_even_with_heat_per_kwh:.4f} if all its heat is used" * (at.heat_kw > 0)
            lines += [
                f"{keys.name} at {at.power_kw:,g} kW: {at.heat_kw:,.0f} kW of heat{efficiency}.",
                f"  It breaks even at a grid price of {without}{with_heat}.",
            ]
            if keys.burns == "own_gas":
                lines[-1] += " That is with its own gas for free."
    return lines


def describe_flexible(site: Site) -> list[str]:
    lines, per_kwh = [], f"{site.site.currency}/kWh"
    for battery in site.plant.batteries:
        reserve = f", of which {battery.reserve_kwh:,g} are kept in reserve" * (battery.reserve_kwh > 0)
        wear = f", plus {battery.wear_cost_per_kwh:.4f} {per_kwh}" * (battery.wear_cost_per_kwh > 0)
        lines += [
            f"{battery.name}: {battery.capacity_kwh:,g} kWh{reserve}. It charges at up to "
            f"{battery.max_charge_kw:,g} kW, and discharges at up to {battery.max_discharge_kw:,g} kW.",
            f"  It breaks even at {1 / battery.round_trip_efficiency:.2f} times the price that it charged at{wear}.",
        ]
    for converter in site.plant.converters.values():
        made_kw = converter.made_per_kw * converter.capacity_kw
        drawn = [
            f"{-factor * converter.capacity_kw:,.0f} kW of {name}"
            for name, factor in converter.per_kw.items()
            if factor < 0
        ]
        lines.append(f"{converter.name} at {converter.capacity_kw:,g} kW: {made_kw:,.0f} kW of {converter.makes}.")
        if converter.makes != "heat":
            lines.append(f"  It then draws {' and '.join(drawn)}.")
        elif converter.drawn_per_kw:
            price = converter.made_per_kw * site.heat.cost_per_kwh / converter.drawn_per_kw
            lines.append(f"  It beats the boiler below a grid price of {price:.4f} {per_kwh}.")
        else:
            lines.append(
                f"  Its heat costs {converter.hourly_cost(1.0):.4f} {per_kwh}, against {site.heat.cost_per_kwh:.4f}."
            )
    if cold := site.plant.cold:
        lines.append(
            f"Cooling: a store of {cold.store_kwh:,g} kWh. The site's own covers the rest, at a COP of {cold.cop:g}."
        )
    if gas := site.plant.own_gas:
        hours = gas.store_kwh / sum(unit.gas_kw(unit.capacity_kw) for unit in site.plant.units)
        backup = "There is no backup" if gas.can_run_dry else f"The backup costs {gas.backup_price:.4f} {per_kwh}"
        lines.append(f"Own gas: the store feeds the units for {hours:.1f} hours at full load. {backup}.")
    if island := site.plant.island:
        former = next(
            (f"{b.name} forms the grid" for b in site.plant.batteries if b.forms_grid), "the units share the load"
        )
        lines.append(f"In an island {former}, and a reserve of at least {island.reserve_kw:,.0f} kW is kept.")
        if island.loads:
            names = (load.name for load in sorted(island.loads, key=lambda load: load.priority)[::-1])
            lines.append(f"  Loads are shed in this order: {', '.join(names)}.")
    for inverter in site.plant.inverters:
        lines.append(f"{inverter.name}: {inverter.capacity_kw:,g} kW of solar power, which can be limited.")
    return lines


def _describe_loss_bound(site: Site, bound: LossBound) -> list[str]:
    fuel = f", and fuel costs at most {bound.fuel_factor:.3g} times its reference price" * site.plant.fuel_price_varies
    lines = [
        f"Guarantee: whatever the forecast, guided costs at most {bound.share:.1%} more than having no equipment, "
        f"plus {math.ceil(bound.sum):,} {site.site.currency}.",
        f"  The sum holds while no price is below {bound.price_floor_per_kwh:.3g} per kWh{fuel}.",
    ]
    if bound.ratio:
        cap = site.plant.price_cap_per_kwh
        lines.append(f"  For prices from 0 to {cap:g}, it is at most {bound.ratio:.3f} times the optimum, plus a sum.")
    return lines


def describe_guarantee(site: Site, policy: Policy, bound: Guarantee) -> list[str]:
    lines = []
    if bound.loss_bound:
        lines += _describe_loss_bound(site, bound.loss_bound)
    elif bound.ratio is None:
        lines.append(
            "Guarantee: no ratio to the optimum is proven, because " + "; ".join(bound.failed_assumptions) + "."
        )
    else:
        cap = site.plant.price_cap_per_kwh
        lines.append(
            f"Guarantee: CHASE costs at most {bound.ratio:.3f} times the optimum, for prices from 0 to {cap:g}."
        )
        lines.append(
            f"  A worst case, from α = {bound.alpha:.4f} (a unit's cost over the most it can save), g = {bound.g:.4f} "
            f"(with look-ahead), r1 = {bound.r1:.4f} (ramps) and r2 = {bound.r2:.4f} (minimum times)."
        )
    if policy.name == "guided":
        guard = "load-led control" if site.plant.is_off_grid else "CHASE"
        lines.append(
            f"Guard: {guard} takes over once the plan has cost {allowance(site.plant, policy):,.0f} "
            f"{site.site.currency} more than {guard} plus {policy.allowance_share:.1%}."
        )
    return lines


def describe_gain(policy: str, today: Mapping[str, Any], currency: str) -> list[str]:
    """What a policy adds to today's control, the real plant's first."""

    def adds(gain: float) -> str:
        return f"{policy} costs {abs(gain):,.0f} {currency} {'less' if gain >= 0 else 'MORE'} than"

    lines = []
    if today["recorded_cost"] is not None:
        lines.append(f"{adds(today['gain_over_recorded'])} what the plant really did, if no unit had failed.")
    if today["recorded_problem"]:
        lines.append(f"What the plant really did is not compared, since {today['recorded_problem']}.")
    saving = today["its_saving"]
    alone = f"That rule alone {'saves' if saving >= 0 else 'loses'} {abs(saving):,.0f}."
    if today["better"] == "load-led":
        return [*lines, f"{adds(today['gain'])} load-led control, the usual rule."]
    which = "the better of the two usual rules" if len(today["costs"]) > 1 else "the usual rule"
    return [*lines, f"{adds(today['gain'])} {today['better']} control, {which}. {alone}"]


def describe_doubts(figures: dict[str, Any]) -> list[str]:
    """The warnings about the data, to stand beside the saving that rests on it."""
    lines = [f"  warning: {warning['message']}" for warning in figures.get("data_warnings", ())]
    return ["Do not rely on this saving until the data is checked:", *lines] if lines else []
