"""Books each slot's cost from what was measured, against the same site with no generators."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from controller.runtime.checkpoint import OpenSlot, SavedBooks, Totals
from controller.runtime.ports import Journal, Quality
from controller.scheduling.charges.account import Usage
from controller.scheduling.cost import Flows, balance, emissions_kg_per_hour, run_units, settle, usage_of
from controller.scheduling.model import Inputs, Plant, Stores
from controller.store import schema

_TANK_SENSOR_SHARE = 0.1  # of the tank: a sensor may show this much less than the books before heat is written off


class Measurement(NamedTuple):
    """What a tick knows of the time since the last."""

    inputs: Inputs | None  # None while an input is missing. A guess counts as no load
    outputs_kw: Sequence[float | None]  # None for a unit that is not known to be on load
    all_units_known: bool
    most_heat_kw: float  # what the units may be giving, the silent ones included
    net_kw: float | None  # known whenever demand is metered
    tank_kwh: float | None  # None unless it is measured


class Ledger:
    """Time with an input missing, or with a unit's output unknown, is booked on neither side.

    What could make a saving false is booked all the same: starts, and import that raises a peak.
    """

    def __init__(self, plant: Plant, journal: Journal, saved: SavedBooks | None) -> None:
        self._plant, self._journal = plant, journal
        self._slot_start = saved.slot_start if saved else None
        self._open = saved.open_slot if saved else OpenSlot()
        self._closed = saved.totals if saved else Totals()
        self._stores, self._baseline_stores = (saved.stores, saved.baseline_stores) if saved else (Stores(), Stores())
        self._tank_kwh = min(saved.stores.tank_kwh, plant.tank_kwh) if saved else 0.0  # it may have shrunk
        # The tank's heat saves boiler fuel in the books only as far as the books paid for it.
        self._paid_tank_kwh = min(saved.paid_tank_kwh, plant.tank_kwh) if saved else 0.0
        self.inputs: Inputs | None = None
        self.flows: Flows | None = None
        self.quality: Quality = "missing"

    def saved(self) -> SavedBooks:
        open_slot = replace(self._open, totals=replace(self._open.totals), flows=dict(self._open.flows))
        return SavedBooks(
            self._slot_start, open_slot, self._closed, self.stores, self._baseline_stores, self._paid_tank_kwh
        )

    @property
    def stores(self) -> Stores:
        return self._stores._replace(tank_kwh=self._tank_kwh)

    @property
    def totals(self) -> Totals:
        """Since the site's first slot, the open slot included."""
        closed, latest = self._closed, self._open.totals
        return Totals(
            closed.cost + latest.cost,
            closed.baseline_cost + latest.baseline_cost,
            closed.starts + latest.starts,
            closed.measured_seconds + latest.measured_seconds,
            closed.emissions_kg + latest.emissions_kg,
            closed.baseline_emissions_kg + latest.baseline_emissions_kg,
        )

    def book_start(self, startup_cost: float) -> None:
        self._open.totals.cost += startup_cost
        self._open.totals.starts += 1

    def book(self, measurement: Measurement, begin: float, seconds: float) -> None:
        """Book a tick's measurement, as standing for some seconds from its time on."""
        inputs, outputs, hours = measurement.inputs, measurement.outputs_kw, seconds / 3600
        if seconds > 0:
            self.inputs, self.flows, self.quality = inputs, None, "missing"
            if inputs:
                self.flows = run_units(self._plant, inputs, outputs, self._tank_kwh, hours)[1]
                self.quality = "measured" if measurement.all_units_known else "estimated"
            if inputs and self.flows and measurement.all_units_known:
                self._book_costs(inputs, outputs, self.flows, seconds)
            self._settle_charges(measurement, begin, seconds)
            self._tank_kwh = self._estimated_tank_kwh(measurement, hours)
        if measurement.tank_kwh is not None:
            self._tank_kwh = measurement.tank_kwh
        self._paid_tank_kwh = min(self._paid_tank_kwh, self._tank_kwh + _TANK_SENSOR_SHARE * self._plant.tank_kwh)
        if self.flows and self.flows.tank_kwh != self._tank_kwh:
            self.flows = self.flows._replace(tank_kwh=self._tank_kwh)

    def _settle_charges(self, measurement: Measurement, begin: float, seconds: float) -> None:
        plant, totals, net_kw = self._plant, self._open.totals, measurement.net_kw
        if net_kw is None:
            return
        generated_kw = sum(kw or 0.0 for kw in measurement.outputs_kw)
        usage = Usage(begin, seconds, net_kw, *plant.grid.step(net_kw - generated_kw)[:2], generated_kw)
        if self.inputs and self.flows and measurement.all_units_known:
            usage = usage_of(self.inputs, self.flows, begin, seconds)
        cost, self._stores = settle(plant.charges, self._stores, usage)
        totals.cost += cost
        if plant.peak_charges:
            usage = Usage(begin, seconds, net_kw, max(0.0, net_kw))
            cost, self._baseline_stores = settle(plant.charges, self._baseline_stores, usage)
            totals.baseline_cost += cost

    def _book_costs(self, inputs: Inputs, outputs: Sequence[float | None], flows: Flows, seconds: float) -> None:
        plant, hours, totals, sums = self._plant, seconds / 3600, self._open.totals, self._open.flows
        cost, paid = run_units(plant, inputs, outputs, self._paid_tank_kwh, hours)
        self._paid_tank_kwh = paid.tank_kwh
        totals.cost += cost
        baseline = balance(plant, inputs, 0.0, 0.0, 0.0, hours)
        totals.baseline_cost += baseline.energy_cost
        totals.emissions_kg += hours * emissions_kg_per_hour(plant, paid)
        totals.baseline_emissions_kg += hours * emissions_kg_per_hour(plant, baseline)
        if plant.fuel_price_per_kwh:
            self._open.fuel_kw_seconds += flows.fuel_kw * seconds
            self._open.fuel_seconds += seconds
        totals.measured_seconds += seconds
        figures = inputs._asdict() | flows._asdict()
        for name in schema.SLOT_MEANS:
            sums[name] = sums.get(name, 0.0) + figures[name] * seconds

    def _estimated_tank_kwh(self, measurement: Measurement, hours: float) -> float:
        """Where heat cannot be dumped, the estimate errs on the full side."""
        plant = self._plant
        if self.flows and (measurement.all_units_known or plant.can_dump):
            return self.flows.tank_kwh
        if plant.can_dump or not plant.tank_kwh:
            return self._tank_kwh
        inputs = measurement.inputs or Inputs(0.0, 0.0, 0.0, 0.0, 0.0)
        return balance(plant, inputs, 0.0, measurement.most_heat_kw, self._tank_kwh, hours).tank_kwh

    def turn_to(self, slot_start: float) -> Inputs | None:
        """Close the open slot if this is another. Returns the closed slot's mean inputs."""
        opened = self._slot_start
        # After slots were made longer, the open slot may begin inside the present one. It then runs on to its end.
        if opened is not None and slot_start <= opened < slot_start + self._plant.slot_seconds:
            return None
        means = None if opened is None else self._close(opened)
        self._slot_start = slot_start
        return means

    def _close(self, start: float) -> Inputs | None:
        slot, totals = self._open, self._open.totals
        if not totals.measured_seconds:  # its starts and charges go with the next slot that is measured
            self._open = OpenSlot(totals)
            return None
        means = {name: slot.flows[name] / totals.measured_seconds for name in schema.SLOT_MEANS}
        has_carbon = self._plant.fuel_kg_per_kwh or self._plant.grid_kg_per_kwh
        self._journal.add(
            schema.slots,
            time=start,
            tank_kwh=self._tank_kwh,
            cost=totals.cost,
            baseline_cost=totals.baseline_cost,
            starts=int(totals.starts),
            measured_seconds=totals.measured_seconds,
            fuel_kw=slot.fuel_kw_seconds / slot.fuel_seconds if slot.fuel_seconds else None,
            emissions_kg=totals.emissions_kg if has_carbon else None,
            baseline_emissions_kg=totals.baseline_emissions_kg if has_carbon else None,
            **means,
        )
        self._closed, self._open = self.totals, OpenSlot()
        return inputs_of(means | {"time": start})


def inputs_of(slot: dict[str, Any]) -> Inputs:
    """A booked slot's mean inputs."""
    return Inputs(slot["time"], slot["demand_kw"], slot["renewable_kw"], slot["heat_kw"], slot["price_per_kwh"])
