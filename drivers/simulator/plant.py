"""The simulated plant: engines, batteries, heaters, loads, and meters that see what all of them do."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.scheduling.model import Inputs, Plant
from drivers.simulator.battery import SimulatedBattery
from drivers.simulator.data_sheet import rated_heat_kw
from drivers.simulator.engine import Engine, LogEntry
from drivers.simulator.faults import METER_POINTS, Fault
from drivers.simulator.flexible import SimulatedFlexible
from drivers.simulator.heater import SimulatedHeater
from drivers.simulator.loads import Loads
from drivers.simulator.meter import Meter
from drivers.simulator.records import Flows
from drivers.simulator.supply import supply
from drivers.simulator.tank import SimulatedTank

METER_ID = 247
_STEP_SECONDS = 60
_FINE_STEP_SECONDS = 1  # while a meter is late or slow
_MOST_STEPS = 200
_LOAD_NOISE = 0.001  # real loads are never still
_NO_CAP = 10  # times all that the plant can give
_MOST_CAP = 999  # times the units' capacity; a reading above 1,000 times is not believed


class Step(NamedTuple):
    """What truly happened in a span of time. Sequences are by unit, unless they say otherwise."""

    time: float
    seconds: float
    inputs: Inputs
    on_load_seconds: Sequence[float]
    mean_outputs_kw: Sequence[float]  # over the whole step
    starts: Sequence[int]
    flows: Flows
    flexible_kw: Sequence[float] = ()  # the means, by place in Plant.flexible
    battery_kwh: tuple[float, ...] = ()  # each battery's level at the end


class SimulatedPlant:
    """The nth unit is device n. The batteries and then the heaters take the next numbers, and the meter is 247."""

    def __init__(
        self, plant: Plant, loads: Loads, time: float, log: Callable[[LogEntry], None], noise: float = _LOAD_NOISE
    ) -> None:
        self.plant, self.loads, self.time, self._noise = plant, loads, time, noise
        self.engines = [Engine(unit, log) for unit in plant.units]
        self.batteries = [SimulatedBattery(battery, log) for battery in plant.batteries]
        self.heaters = [SimulatedHeater(heater, log) for heater in plant.heaters]
        self.flexible: list[SimulatedFlexible] = [*self.batteries, *self.heaters]
        self.tank = SimulatedTank(plant)
        most_kw = plant.capacity_kw + sum(battery.max_discharge_kw for battery in plant.batteries)
        self._no_cap_kw = min(_NO_CAP * most_kw, _MOST_CAP * plant.capacity_kw)
        self.meters = {point: Meter() for point in METER_POINTS}
        self.demand_kwh = 0.0
        self.silent: set[int] = set()  # injected: devices that neither act nor answer
        self.mute_writes: set[int] = set()  # injected: devices that carry out a write but do not answer it
        self.on_step: list[Callable[[Step], None]] = []
        self._changes: list[tuple[float, int, Fault, bool]] = []
        self._numbers = itertools.count()
        self._step(time)

    @property
    def tank_kwh(self) -> float:
        return self.tank.level_kwh

    @tank_kwh.setter
    def tank_kwh(self, kwh: float) -> None:
        self.tank.level_kwh = kwh

    def flexible_id(self, index: int) -> int:
        """The device number of a battery or heater."""
        return len(self.engines) + 1 + index

    def _commanded(self, name: str) -> tuple[int, Engine | SimulatedFlexible | None]:
        """The device of that name, with its number. Any other name is a point of the meter."""
        for number, engine in enumerate(self.engines, 1):
            if engine.unit.name == name:
                return number, engine
        for index, device in enumerate(self.flexible):
            if device.asset.name == name:
                return self.flexible_id(index), device
        return METER_ID, None

    def plan(self, fault: Fault) -> None:
        for time, begins in ((fault.begin, True), (fault.end, False)):
            heapq.heappush(self._changes, (time, next(self._numbers), fault, begins))
        self._make_changes()

    def _make_changes(self) -> None:
        while self._changes and self._changes[0][0] <= self.time:
            _, _, (target, kind, value, *_), begins = heapq.heappop(self._changes)
            number, commanded = self._commanded(target)
            if kind in ("silent", "mute_writes"):
                (getattr(self, kind).add if begins else getattr(self, kind).discard)(number)
            elif kind != "reboot":
                device = commanded or self.meters[target]
                setattr(device, kind, value if begins else getattr(type(device), kind))
            elif commanded and begins:
                commanded.reboot(self.time)

    def advance_to(self, time: float) -> None:
        """Steps end on whole minutes, where a trace's values change."""
        lagging = any(meter.late or meter.slow for meter in self.meters.values())
        step = _FINE_STEP_SECONDS if lagging else _STEP_SECONDS
        step *= max(1, math.ceil((time - self.time) / step / _MOST_STEPS))
        while self.time < time:
            self._step(min(time, (self.time // step + 1) * step))
            self._make_changes()

    def _inputs_at(self, time: float) -> Inputs:
        inputs, factor = self.loads(time), 1 + self._noise * math.sin(time / 7)
        return (
            inputs._replace(demand_kw=inputs.demand_kw * factor, heat_kw=inputs.heat_kw * factor)
            if self._noise
            else inputs
        )

    def _step(self, end: float) -> None:
        plant, began, seconds = self.plant, self.time, end - self.time
        inputs, starts_before = self._inputs_at(began), [engine.starts for engine in self.engines]
        on_load_seconds, outputs_kw = zip(*[engine.advance(began, seconds) for engine in self.engines])
        means_kw = [kw * part / (seconds or 1) for part, kw in zip(on_load_seconds, outputs_kw)]
        unit_heat_kw = sum(map(rated_heat_kw, plant.units, means_kw))
        flexible_kw, hours = [device.advance(began, seconds) for device in self.flexible], max(seconds, 1e-3) / 3600
        batteries_kw, heaters_kw = flexible_kw[: len(self.batteries)], flexible_kw[len(self.batteries) :]
        heater_heat_kw = sum(heater.heat_at(kw) for heater, kw in zip(self.heaters, heaters_kw))
        boiler_kw, dumped_kw = self.tank.advance(unit_heat_kw + heater_heat_kw - inputs.heat_kw, hours)
        grid_kw = inputs.demand_kw - inputs.renewable_kw - sum(means_kw) - sum(batteries_kw) + sum(heaters_kw)
        supplied = supply(plant, inputs, grid_kw, boiler_kw)
        wear = sum(battery.wear_cost_per_kwh * max(0.0, kw) for battery, kw in zip(plant.batteries, batteries_kw))
        levels_kwh = tuple(battery.level_kwh for battery in self.batteries)
        self.flows = Flows(
            generation_kw=sum(means_kw),
            unit_heat_kw=unit_heat_kw,
            import_kw=supplied.import_kw,
            export_kw=supplied.export_kw,
            spilled_kw=supplied.spilled_kw,
            boiler_kw=boiler_kw,
            dumped_kw=dumped_kw,
            tank_kwh=self.tank_kwh,
            energy_cost=(supplied.cost_per_hour + wear) * hours,
            battery_kw=sum(batteries_kw),
            heater_kw=sum(heaters_kw),
            heater_heat_kw=heater_heat_kw,
            battery_kwh=sum(levels_kwh),
        )
        self.time = end
        self.demand_kwh += inputs.demand_kw * seconds / 3600
        for listener in self.on_step:
            starts = [engine.starts - before for engine, before in zip(self.engines, starts_before)]
            listener(
                Step(began, seconds, inputs, on_load_seconds, means_kw, starts, self.flows, flexible_kw, levels_kwh)
            )
        self._measure(self._inputs_at(end))

    def _measure(self, inputs: Inputs) -> None:
        outputs_kw = [engine.output_kw for engine in self.engines]
        lacking_kw = inputs.heat_kw - sum(map(rated_heat_kw, self.plant.units, outputs_kw))
        lacking_kw -= sum(heater.heat_at(heater.power_kw) for heater in self.heaters)
        grid_kw = inputs.demand_kw - inputs.renewable_kw - sum(outputs_kw) + sum(d.drawn_kw for d in self.flexible)
        truth = {
            "demand_kw": inputs.demand_kw,
            "renewable_kw": inputs.renewable_kw,
            "heat_kw": inputs.heat_kw,
            "price_per_kwh": inputs.price_per_kwh,
            "grid_kw": grid_kw,
            "boiler_kw": 0.0 if self.tank_kwh > 0 else max(0.0, lacking_kw),
            "tank_kwh": self.tank_kwh,
            "demand_kwh": self.demand_kwh,
            "generation_cap_kw": self._no_cap_kw,
            "islanded": 0.0,
        }
        for point, meter in self.meters.items():
            meter.measure(self.time, truth[point])

    def reading(self, point: str) -> float:
        return self.meters[point].reading
