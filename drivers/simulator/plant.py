"""The simulated plant: engines, loads, and meters that see the engines' own output."""

from __future__ import annotations

import math
from collections.abc import Callable

from controller.scheduling.cost import balance
from controller.scheduling.model import Plant
from drivers.simulator.engine import Engine, LogEntry
from drivers.simulator.loads import Loads

_STEP_SECONDS = 30
_MOST_STEPS = 200
_METER_NOISE = 0.001


class SimulatedPlant:
    def __init__(self, plant: Plant, loads: Loads, time: float, log: Callable[[LogEntry], None]) -> None:
        self.plant, self.loads, self.time = plant, loads, time
        self.engines = [Engine(unit, log) for unit in plant.units]
        self.tank_kwh = 0.0
        self.demand_kwh = 0.0
        self.false_readings: dict[str, float] = {}  # injected, by point
        self._readings: dict[str, float] = {}
        self._step(time)

    def advance_to(self, time: float) -> None:
        step = max(_STEP_SECONDS, (time - self.time) / _MOST_STEPS)
        while self.time < time:
            self._step(min(time, self.time + step))

    def _step(self, end: float) -> None:
        seconds = end - self.time
        for engine in self.engines:
            engine.advance(self.time, seconds)
        self.time = end
        inputs = self.loads(end)
        noise = 1 + _METER_NOISE * math.sin(end / 7)  # real meters are never still
        inputs = inputs._replace(demand_kw=inputs.demand_kw * noise, heat_kw=inputs.heat_kw * noise)
        power = sum(engine.output_kw for engine in self.engines)
        heat = sum(engine.output_kw * engine.unit.heat_ratio for engine in self.engines)
        self.flows = balance(self.plant, inputs, power, heat, self.tank_kwh, max(seconds, 1e-3) / 3600)
        self.tank_kwh = self.flows.tank_kwh
        self.demand_kwh += inputs.demand_kw * seconds / 3600
        self._readings = inputs._asdict() | {
            "grid_kw": inputs.net_kw - power,
            "boiler_kw": self.flows.boiler_kw,
            "tank_kwh": self.tank_kwh,
            "demand_kwh": self.demand_kwh,
        }

    def reading(self, point: str) -> float:
        return self.false_readings.get(point, self._readings[point])
