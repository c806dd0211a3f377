"""Bills the simulated plant's true flows, slot by slot, apart from the controller's cost model on purpose."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from controller.scheduling.model import Command, Plant, Setpoint, Stores
from drivers.simulator.bonus import BonusRegister
from drivers.simulator.peaks import PeakRegister
from drivers.simulator.plant import Step
from drivers.simulator.records import Bill, DemandCharge, Flows
from drivers.simulator.supply import supply


class TrueBooks:
    """Listens to the plant's steps. `commands` and `setpoints` are what was done in each finished slot, as means."""

    def __init__(self, plant: Plant, first_slot_start: float) -> None:
        self._plant, self._slot_start = plant, first_slot_start
        self._steps: list[Step] = []
        charges = [charge for charge in plant.charges if isinstance(charge, DemandCharge)]
        self._peaks = [PeakRegister(charge, plant.zone) for charge in charges]  # the first is the month's highest slot
        self._baseline_peaks = [PeakRegister(charge, plant.zone) for charge in charges if charge.rate_per_kw]
        self._bonus = BonusRegister(plant.bonus, plant.zone) if plant.bonus else None
        self._cost = self._peak_cost = self._baseline_cost = 0.0  # in the open slot
        self.commands: list[list[Command]] = []
        self.setpoints: list[Sequence[Setpoint]] = []
        self.bills: list[Bill] = []
        self.baseline: list[float] = []

    def take(self, step: Step) -> None:
        plant, inputs, hours = self._plant, step.inputs, step.seconds / 3600
        self._steps.append(step)
        self._cost += step.flows.energy_cost + step.fuel_cost * inputs.fuel_factor
        for register in self._peaks:
            self._peak_cost += register.take(step.time, step.seconds, step.flows.import_kw)
        if self._bonus:
            self._cost -= self._bonus.take(step.time, step.seconds, step.flows, inputs.price_per_kwh)
        for unit, seconds, starts in zip(plant.units, step.on_load_seconds, step.starts):
            self._cost += starts * unit.startup_cost + unit.running_cost_per_hour * seconds / 3600
        cooling_kw = inputs.cold_kw / plant.cold.cop if plant.cold else 0.0
        alone = supply(plant, inputs, inputs.demand_kw + cooling_kw - inputs.renewable_kw, inputs.heat_kw)
        self._baseline_cost += alone.cost_per_hour * hours
        for register in self._baseline_peaks:
            self._baseline_cost += register.take(step.time, step.seconds, alone.import_kw)
        if step.time + step.seconds >= self._slot_start + plant.slot_seconds:
            self._close()

    def _close(self) -> None:
        steps, whole = self._steps, self._plant.slot_seconds
        weights = np.array([step.seconds for step in steps]) / whole
        flows = Flows(*(weights @ np.array([step.flows for step in steps])).tolist())._replace(
            tank_kwh=steps[-1].flows.tank_kwh,
            battery_kwh=steps[-1].flows.battery_kwh,
            cold_kwh=steps[-1].flows.cold_kwh,
            gas_kwh=steps[-1].flows.gas_kwh,
            energy_cost=sum(step.flows.energy_cost for step in steps),
        )
        mostly_on = np.sum([step.on_load_seconds for step in steps], axis=0) > whole / 2
        means_kw = weights @ np.array([step.mean_outputs_kw for step in steps])
        self.commands.append([Command(on, kw, "") for on, kw in zip(mostly_on.tolist(), means_kw.tolist())])
        flexible_kw = weights @ np.array([step.flexible_kw for step in steps])
        self.setpoints.append([Setpoint(kw, "") for kw in flexible_kw.tolist()])
        accounts = tuple(register.account() for register in (*self._peaks, self._bonus) if register)
        stores = Stores(
            tank_kwh=flows.tank_kwh,
            peak_kw=accounts[0].level,
            month=accounts[0].period,
            accounts=accounts,
            battery_kwh=steps[-1].battery_kwh,
            cold_kwh=flows.cold_kwh,
            gas_kwh=flows.gas_kwh,
        )
        starts = sum(sum(step.starts) for step in steps)
        self.bills.append(Bill(self._cost + self._peak_cost, starts, flows, stores, self._peak_cost))
        self.baseline.append(self._baseline_cost)
        self._slot_start, self._steps = self._slot_start + whole, []
        self._cost = self._peak_cost = self._baseline_cost = 0.0
