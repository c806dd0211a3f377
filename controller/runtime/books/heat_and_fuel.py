"""Each device's heat and fuel in a tick: from its own meter, or else an estimate from its power and the site file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.runtime.books.measurement import Measurement
from controller.scheduling.cost import Flows, balance, supply_of
from controller.scheduling.model import Inputs, Plant, Stores
from controller.site.inputs import FUEL_OF, HEAT_OF


class Figure(NamedTuple):
    value: float
    is_metered: bool


class HeatAndFuel:
    def __init__(self, plant: Plant, measurement: Measurement, metered_kw: Mapping[str, float]) -> None:
        self._plant, self._measurement, price = plant, measurement, plant.fuel_price_per_kwh or 0.0

        def figure(name: str, estimate: float, per_kw: float = 1.0) -> Figure:
            return Figure(per_kw * metered_kw[name], True) if name in metered_kw else Figure(estimate, False)

        self.heat_kw: dict[str, Figure] = {}  # by the name of each device. What one draws is negative
        self.fuel_cost: dict[str, Figure] = {}  # of each unit for an hour, at the reference price
        for unit, kw in zip(plant.units, measurement.outputs_kw):
            self.heat_kw[unit.name] = figure(HEAT_OF + unit.name, 0.0 if kw is None else unit.heat_kw(kw))
            self.fuel_cost[unit.name] = figure(FUEL_OF + unit.name, 0.0 if kw is None else unit.fuel_cost(kw), price)
        for asset, kw in zip(plant.flexible, measurement.flexible_kw):
            if asset.heat_kw(1.0):
                self.heat_kw[asset.name] = figure(HEAT_OF + asset.name, asset.heat_kw(kw))

    @property
    def all_heat_kw(self) -> float:
        return sum(heat.value for heat in self.heat_kw.values())

    @property
    def metered_heat_kw(self) -> float:
        return sum(heat.value for heat in self.heat_kw.values() if heat.is_metered)

    @property
    def estimated_fuel_cost(self) -> float:
        return sum(fuel.value for fuel in self.fuel_cost.values() if not fuel.is_metered)

    def run(self, inputs: Inputs, stores: Stores, hours: float, flexible_kw: Sequence[float]) -> tuple[float, Flows]:
        """The cost of a period without starts and charges, as `run_units` gives it for the site file's figures."""
        plant = self._plant
        running = [(unit, kw) for unit, kw in zip(plant.units, self._measurement.outputs_kw) if kw is not None]
        unit_heat_kw = sum(self.heat_kw[unit.name].value for unit in plant.units)
        fuel_cost = sum(fuel.value for fuel in self.fuel_cost.values())
        fuel_kw = fuel_cost / plant.fuel_price_per_kwh if plant.fuel_price_per_kwh else 0.0
        # The balance adds the converters' heat by the site file, so that much is taken off here.
        heat_kw = self.all_heat_kw - supply_of(plant, flexible_kw).heat_kw
        power_kw, gas_kw = sum(kw for _, kw in running), sum(unit.gas_kw(kw) for unit, kw in running)
        flows = balance(plant, inputs, power_kw, heat_kw, stores, hours, fuel_kw, flexible_kw, gas_kw)
        by_field = {"unit_heat_kw": unit_heat_kw}
        for asset in plant.converters.values():
            if asset.name in self.heat_kw:
                field = asset.total_of("heat")
                by_field[field] = by_field.get(field, 0.0) + abs(self.heat_kw[asset.name].value)
        flows = flows._replace(**by_field)
        hourly = fuel_cost * inputs.fuel_factor + sum(unit.running_cost_per_hour for unit, _ in running)
        return flows.energy_cost + hourly * hours, flows
