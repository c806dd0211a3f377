"""A running unit's heat and fuel, by the figures in its site file."""

from __future__ import annotations

from controller.scheduling.model import Unit


def rated_heat_kw(unit: Unit, output_kw: float) -> float:
    """Heat is a straight line in the output. Under the minimum output, it falls to nothing at no load."""
    if output_kw <= 0:
        return 0.0
    return unit.heat_ratio * output_kw + unit.heat_offset_kw * (output_kw / max(output_kw, unit.min_output_kw))


def rated_fuel_cost_per_hour(unit: Unit, output_kw: float) -> float:
    """This is at the reference price of fuel."""
    return unit.energy_cost_per_kwh * output_kw + unit.idle_fuel_cost_per_hour
