"""What a site file's figures say of each kind of unit: its efficiencies, and the price at which it pays."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from controller.scheduling.model import Unit
from controller.site.datasheet import NATURAL_GAS_RATIO
from controller.site.file import Site
from controller.site.plant import Generator


class AtLoad(NamedTuple):
    """Efficiencies are on the data sheet's heating value, and are None where the fuel's price is not known."""

    power_kw: float
    heat_kw: float
    electrical_percent: float | None
    thermal_percent: float | None
    break_even_with_heat_per_kwh: float
    break_even_without_heat_per_kwh: float


def loads_of(site: Site, keys: Generator) -> list[AtLoad]:
    """At the unit's lowest output, if that is above 0, and at its highest."""
    unit = next(item.unit for item in site.installed if item.keys is keys)
    return [_at(site, keys, unit, kw) for kw in sorted({unit.min_output_kw, unit.capacity_kw} - {0})]


def _at(site: Site, keys: Generator, unit: Unit, kw: float) -> AtLoad:
    factor, fuel_kw, heat_kw = 1.0, 0.0, unit.heat_kw(kw)
    if fuel := site.fuel:
        price = fuel.reference_price_per_kwh
        factor = float(site.pricing.fuel_factor(np.zeros(1), np.array([price]))[0])  # with the price of its carbon
        fuel_kw = unit.fuel_cost(kw) / price * fuel.kwh_on(keys.heating_value, fuel.heating_value)
    if unit.gas_ratio:
        fuel_kw = unit.gas_kw(kw) * (NATURAL_GAS_RATIO if keys.heating_value == "higher" else 1.0)
    priced = replace(
        unit,
        energy_cost_per_kwh=factor * unit.energy_cost_per_kwh,
        idle_fuel_cost_per_hour=factor * unit.idle_fuel_cost_per_hour,
    )
    return AtLoad(
        power_kw=kw,
        heat_kw=heat_kw,
        electrical_percent=100 * kw / fuel_kw if fuel_kw else None,
        thermal_percent=100 * heat_kw / fuel_kw if fuel_kw else None,
        break_even_with_heat_per_kwh=priced.break_even_price(kw, site.plant.boiler.price(factor)),
        break_even_without_heat_per_kwh=priced.break_even_price(kw, 0.0),
    )
