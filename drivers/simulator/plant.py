"""The simulated plant: engines, batteries, converters, loads, and meters that see what all of them do."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from controller.scheduling.model import Inputs, Plant
from drivers.simulator.battery import SimulatedBattery
from drivers.simulator.converter import SimulatedConverter
from drivers.simulator.engine import Engine, LogEntry
from drivers.simulator.faults import GRID, METER_POINTS, TANK, Fault, counter_of, device_points
from drivers.simulator.flexible import SimulatedFlexible
from drivers.simulator.inverter import SimulatedInverter
from drivers.simulator.island import SimulatedGrid, SimulatedLoad
from drivers.simulator.loads import Loads
from drivers.simulator.meter import Meter
from drivers.simulator.networks import SimulatedNetworks
from drivers.simulator.records import Flows
from drivers.simulator.supply import supply
from drivers.simulator.tank import SimulatedTank

METER_ID = 247
RELAYS_ID = 248
_STEP_SECONDS = 60
_FINE_STEP_SECONDS = 1  # while a meter is late or slow
_MOST_STEPS = 200
_LOAD_NOISE = 0.001  # real loads are never still
_NO_CAP = 10  # times all that the plant can give
_MOST_CAP = 999  # times the units' capacity; a reading above 1,000 times is not believed


def meter_ids(plant: Plant) -> dict[str, int]:
    """The device number of each device's own meter. They count down from the site's, while there is room."""
    names = [unit.name for unit in plant.units] + [converter.name for converter in plant.converters.values()]
    return dict(zip(names, range(METER_ID - 1, len(plant.units) + len(plant.flexible), -1)))


class Step(NamedTuple):
    """What truly happened in a span of time. Sequences are by unit, unless they say otherwise."""

    time: float
    seconds: float
    inputs: Inputs
    on_load_seconds: Sequence[float]
    mean_outputs_kw: Sequence[float]  # over the whole step
    starts: Sequence[int]
    flows: Flows
    flexible_kw: Sequence[float]  # the means, by place in Plant.flexible
    battery_kwh: tuple[float, ...]  # each battery's level at the end
    heat_kw: Mapping[str, float]  # the means, by the name of each unit and converter
    fuel_cost: float  # of all the units in this step, at the reference price
    standby_kw: float  # what the flexible devices draw beside their powers

    @property
    def grid_kw(self) -> float:
        """The mean import. It is negative for export, within the limit or past it."""
        return self.flows.import_kw - self.flows.export_kw - self.flows.spilled_kw


class SimulatedPlant:
    """The nth unit is device n. The flexible devices take the next numbers, and the meter is 247."""

    def __init__(
        self, plant: Plant, loads: Loads, time: float, log: Callable[[LogEntry], None], noise: float = _LOAD_NOISE
    ) -> None:
        self.plant, self.loads, self.time, self._noise = plant, loads, time, noise
        self.engines = [Engine(unit, log) for unit in plant.units]
        self.batteries = [SimulatedBattery(battery, log) for battery in plant.batteries]
        self.converters = [SimulatedConverter(converter, log) for converter in plant.converters.values()]
        self.inverters = [SimulatedInverter(inverter, log) for inverter in plant.inverters]
        self.flexible: list[SimulatedFlexible] = [*self.batteries, *self.converters, *self.inverters]
        self.grid = SimulatedGrid(plant, log)
        self.relays = [SimulatedLoad(load, log) for load in (plant.island.loads if plant.island else ())]
        self.tank, self.networks = SimulatedTank(plant), SimulatedNetworks(plant)
        most_kw = plant.capacity_kw + sum(battery.max_discharge_kw for battery in plant.batteries)
        self._no_cap_kw = min(_NO_CAP * most_kw, _MOST_CAP * plant.capacity_kw)
        self._heat_sources = [unit.name for unit in plant.units] + [
            converter.name for converter in plant.converters.values()
        ]
        self._device_points = device_points(plant)
        self._counts_kwh = dict.fromkeys(map(counter_of, self._device_points), 0.0)
        self.meters = {point: Meter() for point in (*METER_POINTS, *self._device_points, *self._counts_kwh)}
        self.grid_kw = 0.0  # the true import at this instant, which is negative for export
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
        """The device number of a flexible device."""
        return len(self.engines) + 1 + index

    def _commanded(self, name: str) -> tuple[int, Engine | SimulatedFlexible | None]:
        """The device of that name, with its number. Any other name is a point of the meter, or the tank."""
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
            relay = next((each for each in self.relays if each.load.name == target), None)
            number = RELAYS_ID if relay else number
            if kind in ("silent", "mute_writes"):
                (getattr(self, kind).add if begins else getattr(self, kind).discard)(number)
            elif kind != "reboot":
                device = commanded or relay or {TANK: self.tank, GRID: self.grid}.get(target) or self.meters[target]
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
        if self.relays:
            inputs = inputs._replace(demand_kw=max(0.0, inputs.demand_kw + sum(r.change_kw(time) for r in self.relays)))
        return (
            inputs._replace(demand_kw=inputs.demand_kw * factor, heat_kw=inputs.heat_kw * factor)
            if self._noise
            else inputs
        )

    def _step(self, end: float) -> None:
        began, seconds = self.time, end - self.time
        inputs, starts_before = self._inputs_at(began), [engine.starts for engine in self.engines]
        forming = self.grid.formers(self.engines, self.batteries, began)
        on_load_seconds, means_kw, heats_kw, fuel_costs = self._run_units(seconds)
        standby_kw = sum(device.standby for device in self.flexible)
        converters_kw = [converter.advance(began, seconds) for converter in self.converters]
        heats_kw += [converter.heat_at(kw) for converter, kw in zip(self.converters, converters_kw)]
        lacking_kw = inputs.demand_kw - inputs.renewable_kw - sum(means_kw) + standby_kw
        lacking_kw -= sum(each.flow_kw("power", kw) for each, kw in zip(self.converters, converters_kw))
        hours = max(seconds, 1e-3) / 3600
        gas_kw = sum(
            e.gas_at(kw * seconds / on) * on / seconds
            for e, kw, on in zip(self.engines, means_kw, on_load_seconds)
            if on
        )
        cold_kw = sum(each.flow_kw("cold", kw) for each, kw in zip(self.converters, converters_kw))
        others = self.networks.advance(inputs, cold_kw, gas_kw, hours)
        lacking_kw += others.get("own_cooling_kw", 0.0)
        curtailed_kw = self._run_inverters(inputs.renewable_kw, seconds)
        lacking_kw += sum(curtailed_kw)
        batteries_kw = self._run_batteries(seconds, lacking_kw, forming)
        if self.grid.is_islanded:
            load_kw, renewable_kw = (
                lacking_kw + sum(means_kw) - sum(batteries_kw),
                inputs.renewable_kw - sum(curtailed_kw),
            )
            self.grid.share(self.engines, forming, load_kw, renewable_kw, began, seconds)
            means_kw = [engine.output_kw for engine in self.engines]
            batteries_kw = [b.power_kw if b in forming else kw for b, kw in zip(self.batteries, batteries_kw)]
            lacking_kw = sum(batteries_kw)
        lacking_kw += self._held_back_kw(inputs.renewable_kw - sum(curtailed_kw), lacking_kw - sum(batteries_kw))
        boiler_kw, dumped_kw = self.tank.advance(sum(heats_kw) - inputs.heat_kw, hours)
        supplied = supply(self.plant, inputs, lacking_kw - sum(batteries_kw), boiler_kw)
        wear = sum(battery.wear_cost_per_kwh * max(0.0, kw) for battery, kw in zip(self.plant.batteries, batteries_kw))
        fuels = others.get("backup_gas_kw", 0.0) * self.networks.backup_price
        fuels += sum(getattr(each.asset, "cost_per_kwh", 0.0) * kw for each, kw in zip(self.converters, converters_kw))
        unserved_kw = self._unserved_kw()
        fuels += (
            unserved_kw * self.plant.island.lost_load_per_kwh if self.plant.is_off_grid and self.plant.island else 0.0
        )
        levels_kwh = tuple(battery.level_kwh for battery in self.batteries)
        self.flows = Flows(
            generation_kw=sum(means_kw),
            unit_heat_kw=sum(heats_kw[: len(self.engines)]),
            import_kw=supplied.import_kw,
            export_kw=supplied.export_kw,
            spilled_kw=supplied.spilled_kw,
            boiler_kw=boiler_kw,
            dumped_kw=dumped_kw,
            tank_kwh=self.tank_kwh,
            energy_cost=(supplied.cost_per_hour + wear + fuels) * hours,
            fuel_kw=self._fuel_kw(sum(fuel_costs) / hours),
            battery_kw=sum(batteries_kw),
            battery_kwh=sum(levels_kwh),
            curtailed_kw=sum(curtailed_kw),
            unserved_kw=unserved_kw,
            **self._converted_kw(converters_kw),
            **others,
        )
        self.time = end
        self.demand_kwh += inputs.demand_kw * seconds / 3600
        for point, kw in zip(self._counts_kwh, heats_kw + [self._fuel_kw(cost / hours) for cost in fuel_costs]):
            self._counts_kwh[point] += kw * seconds / 3600
        step = Step(
            time=began,
            seconds=seconds,
            inputs=inputs,
            on_load_seconds=on_load_seconds,
            mean_outputs_kw=means_kw,
            starts=[engine.starts - before for engine, before in zip(self.engines, starts_before)],
            flows=self.flows,
            flexible_kw=batteries_kw + converters_kw + curtailed_kw,
            battery_kwh=levels_kwh,
            heat_kw=dict(zip(self._heat_sources, heats_kw)),
            fuel_cost=sum(fuel_costs),
            standby_kw=standby_kw,
        )
        for listener in self.on_step:
            listener(step)
        self._measure(self._inputs_at(end), standby_kw)

    def _unserved_kw(self) -> float:
        shed_kw = sum(relay.load.size_kw for relay in self.relays if not relay.is_on)
        return shed_kw + max(0.0, self.grid.unbalanced_kw)

    def _converted_kw(self, means_kw: Sequence[float]) -> dict[str, float]:
        """The totals of each kind of converter, by their fields in the flows."""
        totals: defaultdict[str, float] = defaultdict(float)
        for converter, kw in zip(self.converters, means_kw):
            for carrier in converter.asset.per_kw:
                field = f"{converter.asset.kind}_{carrier}_kw".replace("_power", "")
                totals[field] += abs(converter.flow_kw(carrier, kw))
        return totals

    def _run_units(self, seconds: float) -> tuple[list[float], list[float], list[float], list[float]]:
        """Returns each unit's seconds on load, its mean power and its mean heat, and the cost of its fuel."""
        on_load_seconds, means_kw, heats_kw, fuel_costs = [], [], [], []
        for engine in self.engines:
            part, kw = engine.advance(self.time, seconds)
            on_load_seconds.append(part)
            means_kw.append(kw * part / seconds if part else 0.0)
            heats_kw.append(engine.heat_at(kw) * part / seconds if part else 0.0)
            fuel_costs.append(engine.fuel_cost_at(kw) * part / 3600 if part else 0.0)
        return on_load_seconds, means_kw, heats_kw, fuel_costs

    def _run_inverters(self, renewable_kw: float, seconds: float) -> list[float]:
        """Returns the mean power that each gives up. They share the renewables by their capacities."""
        capacity_kw = sum(inverter.asset.capacity_kw for inverter in self.inverters)
        for inverter in self.inverters:
            inverter.sun_kw = (
                inverter.asset.capacity_kw * min(1.0, renewable_kw / capacity_kw) * (not self.grid.is_dark)
            )
        return [max(0.0, each.sun_kw - each.advance(self.time, seconds)) for each in self.inverters]

    def _held_back_kw(self, renewable_kw: float, grid_kw: float) -> float:
        """What the renewables give up by themselves, if they are set to export nothing."""
        return min(renewable_kw, max(0.0, -grid_kw)) * self.meters["renewable_kw"].holds_meter

    def _run_batteries(self, seconds: float, lacking_kw: float, forming: list[SimulatedBattery]) -> list[float]:
        """Returns their mean powers, given what the site lacks without them. Those that form an island come later."""
        means_kw = [0.0] * len(self.batteries)
        for index, battery in self._batteries_in_turn():
            battery.grid_kw = lacking_kw - sum(means_kw)
            means_kw[index] = 0.0 if battery in forming else battery.advance(self.time, seconds)
        return means_kw

    def _batteries_in_turn(self) -> list[tuple[int, SimulatedBattery]]:
        """Those that hold the meter come last, since they answer what all the others do."""
        return sorted(enumerate(self.batteries), key=lambda each: (each[1].holds_meter, each[1].is_on_its_own))

    def _fuel_kw(self, cost_per_hour: float) -> float:
        return cost_per_hour / self.plant.fuel_price_per_kwh if self.plant.fuel_price_per_kwh else 0.0

    def _measure(self, inputs: Inputs, standby_kw: float) -> None:
        heats_kw = [engine.heat_at(engine.output_kw) for engine in self.engines]
        heats_kw += [converter.heat_at(converter.power_kw) for converter in self.converters]
        fuels_kw = [self._fuel_kw(e.fuel_cost_at(e.output_kw)) if e.phase == "running" else 0.0 for e in self.engines]
        self.grid_kw = inputs.demand_kw - inputs.renewable_kw - sum(engine.output_kw for engine in self.engines)
        self.grid_kw += standby_kw - sum(each.flow_kw("power", each.power_kw) for each in self.converters)
        cooling = [each for each in self.converters if each.asset.makes == "cold"]
        own_cooling_kw = self.networks.own_cooling_kw(inputs, sum(each.power_kw for each in cooling))
        self.grid_kw += own_cooling_kw
        curtailed_kw = sum(max(0.0, inverter.sun_kw - inverter.power_kw) for inverter in self.inverters)
        self.grid_kw += curtailed_kw
        for _, battery in self._batteries_in_turn():
            battery.answer_grid(self.grid_kw)
            self.grid_kw -= battery.power_kw
        held_back_kw = self._held_back_kw(inputs.renewable_kw - curtailed_kw, self.grid_kw)
        self.grid_kw += held_back_kw
        if self.grid.is_islanded:
            self.grid_kw, held_back_kw = 0.0, max(0.0, -self.grid.unbalanced_kw)
            sun_kw = sum(inverter.power_kw for inverter in self.inverters)
            for inverter in self.inverters:
                inverter.power_kw *= max(0.0, 1 - held_back_kw / sun_kw) if sun_kw else 1.0
        truth = {
            "demand_kw": inputs.demand_kw + own_cooling_kw - sum(e.flow_kw("power", e.power_kw) for e in cooling),
            "renewable_kw": inputs.renewable_kw - curtailed_kw - held_back_kw,
            "heat_kw": inputs.heat_kw,
            "price_per_kwh": inputs.price_per_kwh,
            "grid_kw": self.grid_kw,
            "boiler_kw": 0.0 if self.tank_kwh > 0 else max(0.0, inputs.heat_kw - sum(heats_kw)),
            "tank_kwh": self.tank_kwh,
            "demand_kwh": self.demand_kwh,
            "generation_cap_kw": self._no_cap_kw,
            "islanded": float(self.grid.is_islanded),
            "cold_kw": inputs.cold_kw,
            "cold_store_kwh": self.networks.cold_kwh,
            "own_gas_kw": inputs.own_gas_kw,
            "gas_level": self.networks.gas_kwh,
            **self._counts_kwh,
        }
        truth.update(zip(self._device_points, heats_kw + fuels_kw))
        for point, meter in self.meters.items():
            meter.measure(self.time, truth[point])

    def reading(self, point: str) -> float:
        return self.meters[point].reading
