"""What the grid and the boiler supply to the simulated plant, and what that costs."""

from __future__ import annotations

from typing import NamedTuple

from controller.scheduling.model import Inputs, Plant


class Supply(NamedTuple):
    import_kw: float
    export_kw: float
    spilled_kw: float  # it leaves the site past the export limit, and earns nothing
    cost_per_hour: float


def supply(plant: Plant, inputs: Inputs, grid_kw: float, boiler_kw: float) -> Supply:
    """`grid_kw` is what the site lacks, and is negative for a surplus."""
    heat_cost = boiler_kw * plant.heat_cost_per_kwh * inputs.fuel_factor
    if grid_kw >= 0:
        return Supply(grid_kw, 0.0, 0.0, heat_cost + grid_kw * inputs.price_per_kwh)
    export_kw = min(-grid_kw, plant.export_limit_kw)
    return Supply(0.0, export_kw, -grid_kw - export_kw, heat_cost - export_kw * inputs.export_price_per_kwh)
