"""Books each slot's cost from what was measured, against the same site with no generators."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from controller.runtime.books import itemising
from controller.runtime.books.device_meters import DeviceMeters, Metered
from controller.runtime.books.heat_and_fuel import HeatAndFuel
from controller.runtime.books.measurement import Measurement
from controller.runtime.books.yardstick import rule_cost
from controller.runtime.ports import Journal, Quality
from controller.runtime.saved_books import Items, OpenSlot, SavedBooks, Totals
from controller.scheduling.charges.account import Usage
from controller.scheduling.cost import (
    Flows,
    balance,
    emissions_kg_per_hour,
    settle,
    settle_each,
    supply_of,
    unequipped,
    usage_of,
    with_levels,
)
from controller.scheduling.flows import optional_of
from controller.scheduling.model import Inputs, Plant, Stores, Unit
from controller.scheduling.opening import Opening
from controller.store import schema

_TANK_SENSOR_SHARE = 0.1  # of the tank: a sensor may show this much less than the books before heat is written off
_PRICE_MEANS = ("export_price_per_kwh", "fuel_factor")  # a slot that an earlier release opened has no sums of them
_MOST_GUESSED_SHARE = 0.1  # of a slot


class Ledger:
    """Time with an input missing, or with a unit's output unknown, is booked on neither side.

    What could make a saving false is booked all the same: starts, and import that raises a peak. A battery
    saves only with energy that the books have paid for. Heat and fuel that no meter shows are booked by the site
    file's figures, and what they add to the cost or take off it is summed apart.
    """

    def __init__(
        self, plant: Plant, journal: Journal | None, saved: SavedBooks | None, meters: DeviceMeters | None = None
    ) -> None:
        """Without a journal it keeps totals only, and neither stores nor itemises its slots."""
        self._plant, self._journal, self._meters = plant, journal, meters
        if meters and saved:
            meters.restore(saved.meters)
        self._slot_start = saved.slot_start if saved else None
        self._open = saved.open_slot if saved else OpenSlot()
        if journal is None:
            self._open.items = None
        self._closed = saved.totals if saved else Totals()
        self._stores, self._baseline_stores = (saved.stores, saved.baseline_stores) if saved else (Stores(), Stores())
        self._tank_kwh = min(saved.stores.tank_kwh, plant.tank_kwh) if saved else 0.0  # it may have shrunk
        # The tank's heat saves boiler fuel in the books only as far as the books paid for it.
        self._paid_tank_kwh = min(saved.paid_tank_kwh, plant.tank_kwh) if saved else 0.0
        # This is the part of that which the devices' meters saw go in, and which the tank's sensor still shows.
        self._metered_tank_kwh = min(saved.metered_tank_kwh, plant.tank_kwh) if saved else 0.0
        self._paid_battery_kwh = dict(saved.paid_battery_kwh) if saved else {}
        self._paid_cold_kwh, self._yardstick = (saved.paid_cold_kwh, saved.yardstick) if saved else (0.0, None)
        self._means = [entry.field for entry in optional_of(plant) if entry.role != "level"]
        self._battery_kwh = 0.0
        self.inputs: Inputs | None = None
        self.flows: Flows | None = None
        self.quality: Quality = "missing"
        self.metered = Metered()

    def saved(self) -> SavedBooks:
        slot, items = self._open, self._open.items and itemising.copied(self._open.items)
        open_slot = replace(slot, totals=replace(slot.totals), flows=dict(slot.flows), items=items)
        paid = self._paid_tank_kwh, dict(self._paid_battery_kwh)
        metered = self._metered_tank_kwh, self._meters.saved() if self._meters else {}
        return SavedBooks(
            self._slot_start,
            open_slot,
            self._closed,
            self.stores,
            self._baseline_stores,
            *paid,
            *metered,
            self._paid_cold_kwh,
            self._yardstick,
        )

    def follow(self, new_names: Mapping[str, str]) -> None:
        """Give what was paid for each battery's energy to its present name."""
        self._paid_battery_kwh = {
            new_names[old]: kwh for old, kwh in self._paid_battery_kwh.items() if old in new_names
        }

    @property
    def stores(self) -> Stores:
        return self._stores._replace(tank_kwh=self._tank_kwh)

    @property
    def totals(self) -> Totals:
        """Since the site's first slot, the open slot included."""
        return self._closed + self._open.totals

    @property
    def slot_cost(self) -> float:
        return self._open.totals.cost

    def book(self, measurement: Measurement, begin: float, seconds: float) -> None:
        """Book a tick's measurement, as standing for some seconds from its time on."""
        inputs, hours = measurement.inputs, seconds / 3600
        self._battery_kwh = sum(measurement.battery_kwh)
        for index in measurement.started:
            self._book_start(self._plant.units[index])
        if measurement.levels_kwh:
            levels: dict[str, Any] = dict(measurement.levels_kwh)
            self._stores = self._stores._replace(**levels)
        self._paid_cold_kwh = min(self._paid_cold_kwh, self._stores.cold_kwh)
        if self._open.items and not self._open.totals.measured_seconds:
            self._open.items.opening = self._opening(self._open.items, measurement)
        if seconds > 0:
            self.inputs, self.flows, self.quality = inputs, None, "missing"
            if self._meters:
                self.metered = self._meters.take(measurement, seconds)
            heat_and_fuel = HeatAndFuel(self._plant, measurement, self.metered.kw)
            if inputs and self._plant.is_off_grid:  # the sources' sum is the load, whatever a meter's error says
                seen = heat_and_fuel.run(inputs, self.stores, hours, measurement.flexible_kw)[1]
                demand_kw = inputs.demand_kw + measurement.shed_kw - seen.unserved_kw + seen.spilled_kw
                self.inputs = inputs = inputs._replace(demand_kw=demand_kw)
            if inputs:
                self.flows = heat_and_fuel.run(inputs, self.stores, hours, measurement.flexible_kw)[1]
                if self._plant.batteries:
                    self.flows = self.flows._replace(battery_kwh=self._battery_kwh)
                self.quality = "measured" if measurement.all_units_known else "estimated"
            if inputs and self.flows and measurement.all_units_known:
                self._book_costs(inputs, measurement, heat_and_fuel, self.flows, seconds)
            self._settle_charges(measurement, begin, seconds)
            if self.flows and self._plant.networks:
                self._stores = with_levels(self._stores, self.flows)
            self._tank_kwh = self._estimated_tank_kwh(measurement, heat_and_fuel.all_heat_kw, hours)
        if measurement.tank_kwh is not None:
            self._tank_kwh = measurement.tank_kwh
        elif measurement.estimated_tank_kwh is not None:
            self._tank_kwh = measurement.estimated_tank_kwh
        self._paid_tank_kwh = min(self._paid_tank_kwh, self._tank_kwh + _TANK_SENSOR_SHARE * self._plant.tank_kwh)
        self._metered_tank_kwh = min(self._metered_tank_kwh, self._paid_tank_kwh, measurement.tank_kwh or 0.0)
        if self.flows and self.flows.tank_kwh != self._tank_kwh:
            self.flows = self.flows._replace(tank_kwh=self._tank_kwh)

    def _opening(self, items: Items, measurement: Measurement) -> Opening:
        """How the plant stands as the slot's measured time begins.

        Its stores hold only what was paid for, and a unit whose start is booked in this slot is still off.
        """
        plant, paid_kwh = self._plant, self._paid_battery_kwh
        return items.opening._replace(
            running_kw={
                unit.name: kw
                for unit, kw in zip(plant.units, measurement.outputs_kw)
                if kw is not None and "starts" not in items.devices.get(unit.name, {})
            },
            tank_kwh=self._paid_tank_kwh,
            cold_kwh=self._paid_cold_kwh,
            gas_kwh=self._stores.gas_kwh,
            battery_kwh={
                battery.name: kwh
                if plant.is_off_grid
                else min(kwh, battery.reserve_kwh + paid_kwh.get(battery.name, 0.0))
                for battery, kwh in zip(plant.batteries, measurement.battery_kwh)
            },
        )

    def _book_start(self, unit: Unit) -> None:
        self._open.totals.cost += unit.startup_cost
        self._open.totals.starts += 1
        if self._open.items:
            itemising.add_start(self._open.items, unit)

    def _settle_charges(self, measurement: Measurement, begin: float, seconds: float) -> None:
        plant, totals, net_kw = self._plant, self._open.totals, measurement.net_kw
        if net_kw is None:
            return
        generated_kw = sum(kw or 0.0 for kw in measurement.outputs_kw)
        load_kw = net_kw - supply_of(plant, measurement.flexible_kw).power_kw
        usage = Usage(begin, seconds, load_kw, *plant.grid.step(load_kw - generated_kw)[:2], generated_kw)
        if self.inputs and self.flows and measurement.all_units_known:
            usage = usage_of(self.inputs, self.flows, begin, seconds)
        (costs, self._stores), items = settle_each(plant.charges, self._stores, usage), self._open.items
        totals.cost += sum(costs)
        if items:
            for charge, cost in zip(plant.charges, costs):
                itemising.add(items.costs, "bonus" if charge is plant.bonus else "demand", cost)
        if plant.peak_charges:
            net_kw += measurement.spared_cooling_kw
            usage = Usage(begin, seconds, net_kw, max(0.0, net_kw))
            cost, self._baseline_stores = settle(plant.charges, self._baseline_stores, usage)
            totals.baseline_cost += cost
            if items:
                itemising.add(items.baseline_costs, "demand", cost)

    def _book_costs(
        self, inputs: Inputs, measurement: Measurement, heat_and_fuel: HeatAndFuel, flows: Flows, seconds: float
    ) -> None:
        plant, hours, totals, sums = self._plant, seconds / 3600, self._open.totals, self._open.flows
        flexible_kw = self._paid_for_kw(measurement.flexible_kw, hours)
        if plant.is_off_grid:  # the rule's plant begins with the same charge, so none of it is a false saving
            flexible_kw = list(measurement.flexible_kw)
        stores = Stores(self._paid_tank_kwh, cold_kwh=self._paid_cold_kwh, gas_kwh=self._stores.gas_kwh)
        cost, paid = heat_and_fuel.run(inputs, stores, hours, flexible_kw)
        self._paid_tank_kwh, self._paid_cold_kwh = paid.tank_kwh, paid.cold_kwh
        totals.cost += cost
        self._book_estimates(inputs, heat_and_fuel, paid.boiler_kw, seconds)
        baseline = paid if plant.is_off_grid else unequipped(plant, inputs, hours)  # until the slot closes
        totals.baseline_cost += cost if plant.is_off_grid else baseline.energy_cost
        totals.emissions_kg += hours * emissions_kg_per_hour(plant, paid)
        totals.baseline_emissions_kg += hours * emissions_kg_per_hour(plant, baseline)
        if plant.fuel_price_per_kwh:
            self._open.fuel_kw_seconds += flows.fuel_kw * seconds
            self._open.fuel_seconds += seconds
        totals.measured_seconds += seconds
        self._open.guessed_sun_seconds += seconds * measurement.sun_is_guessed
        figures = inputs._asdict() | flows._asdict()
        for name in (*schema.SLOT_MEANS, *_PRICE_MEANS, *self._means):
            sums[name] = sums.get(name, 0.0) + figures[name] * seconds
        if items := self._open.items:
            itemising.add_purchases(items.costs, plant, inputs, paid, hours)
            itemising.add_purchases(items.baseline_costs, plant, inputs, baseline, hours)
            itemising.add_devices(items, plant, measurement, flexible_kw, seconds)
            itemising.add_heat_and_fuel(items, plant, inputs, heat_and_fuel, hours)

    def _book_estimates(self, inputs: Inputs, heat_and_fuel: HeatAndFuel, boiler_kw: float, seconds: float) -> None:
        """Estimated heat is worth what the boiler would have cost more, had there been only the metered heat."""
        plant, hours, totals = self._plant, seconds / 3600, self._open.totals
        surplus_kw = heat_and_fuel.metered_heat_kw - inputs.heat_kw
        self._metered_tank_kwh, lacking_kwh, _ = plant.tank.step(self._metered_tank_kwh, surplus_kw, hours)
        estimated_kwh = max(0.0, lacking_kwh - boiler_kw * hours)
        totals.estimated_heat_worth += estimated_kwh * plant.boiler.price(inputs.fuel_factor)
        totals.estimated_fuel_cost += hours * heat_and_fuel.estimated_fuel_cost * inputs.fuel_factor
        totals.split_seconds += seconds

    def _paid_for_kw(self, flexible_kw: Sequence[float], hours: float) -> list[float]:
        """The powers with no more discharge than the books have paid for. Draws that energy down."""
        powers_kw, paid = list(flexible_kw), self._paid_battery_kwh
        for index, (battery, kw) in enumerate(zip(self._plant.batteries, flexible_kw)):
            kwh = paid.get(battery.name, 0.0)
            powers_kw[index] = kw = min(kw, kwh * battery.efficiency / hours)
            paid[battery.name] = min(battery.capacity_kwh, max(0.0, kwh + battery.stored_kw(kw) * hours))
        return powers_kw

    def _estimated_tank_kwh(self, measurement: Measurement, heat_kw: float, hours: float) -> float:
        """Where heat cannot be dumped, the estimate errs on the full side."""
        plant = self._plant
        if self.flows and (measurement.all_units_known or plant.can_dump):
            return self.flows.tank_kwh
        if not plant.tank_kwh or (plant.can_dump and measurement.heat_load_kw is None):
            return self._tank_kwh
        inputs = measurement.inputs or Inputs(0.0, 0.0, 0.0, measurement.heat_load_kw or 0.0, 0.0)
        return balance(plant, inputs, 0.0, max(heat_kw, measurement.most_heat_kw), self.stores, hours).tank_kwh

    def turn_to(self, slot_start: float, columns: Mapping[str, float] | None = None) -> Inputs | None:
        """Close the open slot if this is another, and store it with any further columns. Returns what it teaches."""
        opened, end, means = self._slot_start, slot_start + self._plant.slot_seconds, None
        # After slots were made longer, the open slot may begin inside the present one. It then runs on to its end.
        if opened is None or not slot_start <= opened < end:
            means = None if opened is None else self._close(opened, columns or {})
            self._slot_start = opened = slot_start
            if self._journal and not self._open.items:
                self._open.items = self._new_items()
        self._open.minutes = (end - opened) / 60
        return means

    def _new_items(self) -> Items:
        if not self._plant.has_charges:
            return Items()
        return Items(Opening(accounts=self._stores.accounts, baseline_accounts=self._baseline_stores.accounts))

    def _close(self, start: float, columns: Mapping[str, float]) -> Inputs | None:
        slot, totals = self._open, self._open.totals
        if not totals.measured_seconds:  # its starts and charges go with the next slot that is measured
            self._open = OpenSlot(totals, items=slot.items)
            return None
        means = {name: slot.flows[name] / totals.measured_seconds for name in schema.SLOT_MEANS}
        means |= {name: slot.flows[name] / totals.measured_seconds for name in self._means if name in slot.flows}
        if self._journal:
            self._store(self._journal, start, means, {**columns, **self._against_rule(start)})
        self._closed, self._open = self.totals, OpenSlot()
        row = means | {"time": start, "guessed_sun_seconds": slot.guessed_sun_seconds}
        return next(fit_to_learn([row | {"measured_seconds": totals.measured_seconds}]), None)

    def _against_rule(self, start: float) -> dict[str, float]:
        """Book the open slot against today's rule, if the site is compared with that."""
        plant, slot, seconds = self._plant, self._open, self._open.totals.measured_seconds
        if not (plant.needs_yardstick and slot.items):
            return {}
        inputs = Inputs(start, *(slot.flows.get(name, 0.0) / seconds for name in Inputs._fields[1:]))
        share = min(1.0, seconds / plant.slot_seconds)
        cost, self._yardstick = rule_cost(plant, self._yardstick, slot.items.opening, inputs, share)
        slot.totals.saving_over_rule = cost - slot.totals.cost
        if plant.is_off_grid:
            slot.totals.baseline_cost, slot.items.baseline_costs = cost, {"rule": cost}
        return {"rule_cost": cost}

    def _store(self, journal: Journal, start: float, means: Mapping[str, float], columns: Mapping[str, float]) -> None:
        slot, totals, stores = self._open, self._open.totals, (self._stores, self._baseline_stores)
        prices = {name: slot.flows[name] / totals.measured_seconds if slot.items else None for name in _PRICE_MEANS}
        levels_kwh = {network.level: getattr(self._stores, network.level) for network in self._plant.networks}
        levels_kwh |= {"battery_kwh": self._battery_kwh} if self._plant.batteries else {}
        is_split = totals.split_seconds == totals.measured_seconds  # it is not if an earlier release opened the slot
        estimates = {name: getattr(totals, name) if is_split else None for name in schema.SLOT_ESTIMATES}
        has_carbon = self._plant.fuel_kg_per_kwh or self._plant.grid_kg_per_kwh
        journal.add(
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
            slot_minutes=slot.minutes,
            guessed_sun_seconds=slot.guessed_sun_seconds,
            details=slot.items and itemising.as_details(slot.items, self._plant, start, *stores),
            **prices,
            **estimates,
            **{name: columns.get(name) for name in ("real_cost", "real_seconds", "rule_cost")},
            **{**dict.fromkeys((*schema.SLOT_TOTALS, *schema.SLOT_LEVELS)), **levels_kwh, **means},
        )


def fit_to_learn(slots: Iterable[Mapping[str, Any]]) -> Iterator[Inputs]:
    """The mean inputs of booked slots, but for those in which the sun was held back by an unknown amount."""
    for slot in slots:
        seconds = slot.get("guessed_sun_seconds")
        if not seconds or seconds <= _MOST_GUESSED_SHARE * slot["measured_seconds"]:
            loads = {name: slot.get(name) or 0.0 for name in Inputs._fields if name.endswith("_kw")}
            yield Inputs(slot["time"], price_per_kwh=slot["price_per_kwh"], **loads)
