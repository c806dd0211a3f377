"""The running plant's status as text. A service of an earlier release sends fewer fields."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from controller.scheduling.model import FLEXIBLE_KINDS

Status = dict[str, Any]


def describe_status(plant: Status) -> list[str]:
    verdict = plant["trouble"] or (f"{len(plant['alarms'])} alarm(s)" if plant["alarms"] else "all is well")
    return [
        f"{plant['site']}, {_local(plant, plant['time'])}: {verdict}. "
        f"Policy {plant['policy']}{', shadow mode' * plant['shadow']}.",
        *_alarms(plant),
        *_grid_operator(plant),
        *_flows(plant),
        *_charges(plant),
        *_weather(plant),
        *_devices(plant),
        *_later_overrides(plant),
        *_hindsight(plant),
        *_savings(plant),
    ]


def _local(plant: Status, time: str) -> str:
    return f"{datetime.fromisoformat(time).astimezone(ZoneInfo(plant['timezone'])):%a %H:%M %Z}"


def _alarms(plant: Status) -> Iterator[str]:
    for alarm in plant["alarms"]:
        who = alarm.get("acknowledged_by")
        seen = f" [acknowledged by {who}, {_local(plant, alarm['acknowledged_at'])}]" if who else ""
        yield f"  ALARM since {_local(plant, alarm['since'])}: {alarm['message']}{seen}"
        if advice := alarm.get("advice"):
            yield f"    {advice}"


def _later_overrides(plant: Status) -> Iterator[str]:
    def local(time: str) -> str:
        return datetime.fromisoformat(time).astimezone(ZoneInfo(plant["timezone"])).isoformat()

    for later in plant.get("later_overrides", ()):
        end = local(later["expires_at"]) if later["expires_at"] else "lifted"
        span = f"from {local(later['starts_at'])} until {end}"
        yield f"Later: {later['unit']} {later['mode']} {span}, by {later['author']}: {later['reason']}"


def _island(island: Status, plant: Status) -> Iterator[str]:
    yield f"Grid mode: {island['mode'].replace('_', ' ')}, since {_local(plant, island['since'])}."
    if island["spare_kw"] is not None:
        yield f"Spare power: {island['spare_kw']:,.0f} kW, and the reserve needs {island['needed_kw']:,.0f}."
    if (hours := island["hours_left"]) is not None:
        span = (
            "a week or more" if hours >= island["most_hours"] else f"about {hours:.0f} h" if hours else "under an hour"
        )
        yield f"Without the grid the site would last {span}."
    if risk := island["risk"]:
        yield f"An outage is feared from {_local(plant, risk['starts_at'])}: {risk['reason']}"
    yield from (f"Load {load['name']!r}: {load['reason']}" for load in island["loads"] if not load["wanted_on"])


def _grid_operator(plant: Status) -> Iterator[str]:
    if island := plant.get("island"):
        yield from _island(island, plant)
    elif plant.get("islanded"):
        yield "The site is islanded. chasectl stands back until the grid returns."
    if (cap_kw := plant.get("generation_cap_kw")) is not None:
        yield f"The grid operator caps generation at {cap_kw:,.0f} kW. This is not a fault."
    if least_kw := plant["limits"].get("min_import_kw"):
        yield f"Minimum import: {least_kw:,.0f} kW."


def _weather(plant: Status) -> Iterator[str]:
    weather = plant.get("weather") or {"sources": (), "effects": ()}
    for source in weather["sources"]:
        credit = f" {source['credit']}." if source["credit"] else ""
        yield f"Weather from {source['source']}, until {_local(plant, source['until'])}.{credit}"
    for effect in weather["effects"]:
        if effect["used"]:
            yield f"  It cuts the error for {effect['load'].removesuffix('_kw')} by {effect['error_cut']:.0%}."


def _flows(plant: Status) -> Iterator[str]:
    if flows := plant["flows"]:
        figures = (
            "Demand {demand_kw:,.0f} kW, units {generation_kw:,.0f} kW, "
            "import {import_kw:,.0f} kW, heat {heat_kw:,.0f} kW"
        )
        yield f"{figures.format(**flows)}, price {flows['price_per_kwh']:.4g} {plant['currency']}/kWh."
        for field, what in (("cold_kw", "Cooling load"), ("own_gas_kw", "Gas made")):
            if flows.get(field):
                yield f"{what}: {flows[field]:,.0f} kW."
    if size_kwh := plant["limits"]["tank_capacity_kwh"]:
        yield f"Tank: {plant['tank_kwh']:,.0f} of {size_kwh:,.0f} kWh."
    for store in plant.get("stores", ()):
        if store["capacity_kwh"]:
            level = f"{store['level_kwh']:,.0f} of {store['capacity_kwh']:,.0f} kWh"
            yield f"{store['carrier'].capitalize()} store: {level}."
    if flows and flows.get("flared_kw"):
        yield f"Gas is being flared: about {flows['flared_kw']:,.0f} kW."
    for battery in plant.get("batteries", ()):
        yield f"Battery {battery['name']!r}: {_whole(battery['level_kwh'])} of {battery['capacity_kwh']:,.0f} kWh."


def _charges(plant: Status) -> Iterator[str]:
    if "demand_charges" not in plant and plant["limits"]["demand_charge_per_kw_month"]:
        yield f"This month's peak: {plant['month_peak_kw']:,.0f} kW."
    for charge in plant.get("demand_charges", ()):
        name = "" if charge["name"] == charge["period"] else f" ({charge['name']})"
        ratchet = f"; the ratchet bills {charge['billed_kw']:,.0f} kW" * (charge["billed_kw"] > charge["peak_kw"])
        yield f"This {charge['period']}'s peak{name}: {charge['peak_kw']:,.0f} kW{ratchet}."
    if bonus := plant.get("bonus"):
        cap = f" of {bonus['cap_hours']:,.0f}" if bonus["cap_hours"] else ""
        yield f"Bonus: {bonus['hours_used']:,.1f}{cap} full-load hours used in {bonus['year']}."


def _whole(value: float | None) -> str:
    return "?" if value is None else f"{round(value):,}"


def _activity(device: Status, when_positive: str) -> str:
    """What a flexible device does."""
    if "available_kw" in device:
        return "limited" if (device["available_kw"] or 0) > (device["power_kw"] or 0) else "free"
    if not device["in_control"]:
        return "own control"
    kw = round(device["power_kw"] or 0)
    return when_positive if kw > 0 else "charging" if kw < 0 else "idle"


def _devices(plant: Status) -> Iterator[str]:
    rows = [(unit, unit["fault"] or unit["phase"], unit["output_kw"]) for unit in plant["units"]]
    for kind in FLEXIBLE_KINDS:
        rows += [(d, d["fault"] or _activity(d, kind.activity), d["power_kw"]) for d in plant.get(kind.plural, ())]
    name_width, state_width = max(len(row[0]["name"]) for row in rows), max(10, *(len(str(row[1])) for row in rows))
    for device, state, kw in rows:
        ends = device["override"] and device["override"]["expires_at"]
        until = f" [until {_local(plant, ends) if ends else 'lifted'}]" if device["override"] else ""
        yield f"  {device['name']:<{name_width}}  {state:<{state_width}}{_whole(kw):>7} kW  {device['reason']}{until}"


def _hindsight(plant: Status) -> Iterator[str]:
    review = plant.get("hindsight", {})
    if review.get("share") is not None:
        lost = ", ".join(f"{round(review[f'lost_to_{to}']):,} to {to}" for to in ("faults", "overrides", "decisions"))
        yield (
            f"Against hindsight: {review['share']:.1%} of a possible {review['possible_saving']:,.0f} "
            f"{plant['currency']} in {review['measured_hours']:,.0f} hours. Lost: {lost}."
        )
    if review.get("failure"):
        yield f"The latest review against hindsight failed: {review['failure']}."


def _estimates(savings: Status, currency: str) -> Iterator[str]:
    parts = {"heat worth": savings.get("estimated_heat_worth"), "fuel that cost": savings.get("estimated_fuel_cost")}
    if shown := [f"{what} {amount:,.2f} {currency}" for what, amount in parts.items() if round(amount or 0, 2)]:
        yield f"That is an estimate: it counts {' and '.join(shown)}, which no meter showed."
    if hours := round(savings.get("unsplit_hours", 0), 1):
        yield f"An earlier release booked {hours:,.1f} hours of it, with all heat and fuel as estimates."


def _savings(plant: Status) -> Iterator[str]:
    savings = plant["savings"]
    if savings.get("emissions_kg") is not None:
        has_more = any(plant.get(kind.plural) for kind in FLEXIBLE_KINDS)
        without = "the grid and the boiler alone" if has_more else "no generators"
        emitted, otherwise = savings["emissions_kg"], savings["baseline_emissions_kg"]
        yield f"CO2 so far: {emitted:,.0f} kg, and {otherwise:,.0f} kg with {without}."
    if (added := savings.get("added_saving")) is not None:
        yield f"Would have added to today's control: {added:,.2f} {plant['currency']}."
        if abs(added - savings["saving"]) < 0.005 < abs(added):
            yield "The real plant has saved nothing so far, as when its units stay off."
    rule = savings.get("rule")
    saved = f"{savings['saving_over_rule' if rule else 'saving']:,.2f} {plant['currency']}"
    against = f", against {rule} control" if rule else ""
    yield f"{'Would have saved' if plant['shadow'] else 'Saved'} so far: {saved}{against}."
    yield from _estimates(savings, plant["currency"])
    if plant.get("demand_charges"):
        yield "The saving includes the demand charge on the peaks so far, so it can fall until the billing period ends."
