"""Bills the simulated plant's true flows, slot by slot."""

from __future__ import annotations

from controller.scheduling.cost import Bill, Flows, balance, raise_peak, unit_costs
from controller.scheduling.model import Command, Plant, Stores
from drivers.simulator.plant import Step


class TrueBooks:
    """Listens to the plant's steps. `commands` are what the units did in each finished slot, as its means."""

    def __init__(self, plant: Plant, first_slot_start: float) -> None:
        self._plant, self._slot_start = plant, first_slot_start
        self._steps: list[Step] = []
        self._stores = self._baseline_stores = Stores()
        self.commands: list[list[Command]] = []
        self.bills: list[Bill] = []
        self.baseline: list[float] = []

    def take(self, step: Step) -> None:
        self._steps.append(step)
        if step.time + step.seconds >= self._slot_start + self._plant.slot_seconds:
            self._close()

    def _close(self) -> None:
        plant, steps, whole = self._plant, self._steps, self._plant.slot_seconds
        means = [
            sum(value * step.seconds for value, step in zip(column, steps)) / whole
            for column in zip(*(s.flows for s in steps))
        ]
        flows = Flows(*means)._replace(
            tank_kwh=steps[-1].flows.tank_kwh, energy_cost=sum(step.flows.energy_cost for step in steps)
        )
        cost, starts, commands = flows.energy_cost, 0, []
        for index, unit in enumerate(plant.units):
            on_load = [step for step in steps if step.on_load_seconds[index]]
            for step in on_load:
                seconds = step.on_load_seconds[index]
                cost += (
                    unit_costs(unit, step.inputs, step.mean_outputs_kw[index] * step.seconds / seconds) * seconds / 3600
                )
            own_starts = sum(step.starts[index] for step in steps)
            cost, starts = cost + own_starts * unit.startup_cost, starts + own_starts
            mostly_on = sum(step.on_load_seconds[index] for step in on_load) > whole / 2
            commands.append(Command(mostly_on, sum(s.mean_outputs_kw[index] * s.seconds for s in on_load) / whole, ""))
        charge, stores = raise_peak(plant, self._stores, flows.import_kw, self._slot_start)
        self._stores = stores._replace(tank_kwh=flows.tank_kwh)
        self.commands.append(commands)
        self.bills.append(Bill(cost + charge, starts, flows, self._stores))
        self.baseline.append(self._baseline_cost(steps))
        self._slot_start, self._steps = self._slot_start + whole, []

    def _baseline_cost(self, steps: list[Step]) -> float:
        plant, cost, import_kw = self._plant, 0.0, 0.0
        for step in steps:
            flows = balance(plant, step.inputs, 0.0, 0.0, 0.0, step.seconds / 3600)
            cost, import_kw = cost + flows.energy_cost, import_kw + flows.import_kw * step.seconds / plant.slot_seconds
        charge, self._baseline_stores = raise_peak(plant, self._baseline_stores, import_kw, self._slot_start)
        return cost + charge
