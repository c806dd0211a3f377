"""Splits what the ledger books into the parts of the bill, and among the devices."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

from controller.runtime.books.heat_and_fuel import HeatAndFuel
from controller.runtime.books.measurement import Measurement
from controller.runtime.saved_books import Items
from controller.scheduling.charges.standing import peaks_at
from controller.scheduling.cost import Flows
from controller.scheduling.model import Asset, Battery, Inputs, Plant, Stores, Unit
from controller.store.details import Details, Sums, equipment_mark

_DIGITS = 7


def copied(items: Items) -> Items:
    devices = {name: dict(sums) for name, sums in items.devices.items()}
    return replace(items, costs=dict(items.costs), baseline_costs=dict(items.baseline_costs), devices=devices)


def add(sums: Sums, name: str, amount: float) -> None:
    if amount:
        sums[name] = sums.get(name, 0.0) + amount


def add_start(items: Items, unit: Unit) -> None:
    add(items.costs, "starts", unit.startup_cost)
    add(items.devices.setdefault(unit.name, {}), "starts", 1)


def add_purchases(costs: Sums, plant: Plant, inputs: Inputs, flows: Flows, hours: float) -> None:
    """What the grid, the boiler and the backup gas cost."""
    add(costs, "import", hours * flows.import_kw * inputs.price_per_kwh)
    add(costs, "export", -hours * flows.export_kw * inputs.export_price_per_kwh)
    add(costs, "boiler", hours * flows.boiler_kw * plant.boiler.price(inputs.fuel_factor))
    if plant.island:
        add(costs, "unserved", hours * flows.unserved_kw * plant.island.lost_load_per_kwh)
    if plant.own_gas:
        add(costs, "backup_gas", hours * flows.backup_gas_kw * plant.own_gas.backup_price)


def add_heat_and_fuel(items: Items, plant: Plant, inputs: Inputs, heat_and_fuel: HeatAndFuel, hours: float) -> None:
    def add_energy(device: str, figure: str, kw: float, is_metered: bool) -> None:
        sums = items.devices.setdefault(device, {})
        add(sums, figure, hours * kw)
        add(sums, f"metered_{figure}", hours * kw * is_metered)

    for name, heat in heat_and_fuel.heat_kw.items():
        add_energy(name, "heat_kwh", max(0.0, heat.value), heat.is_metered)
    for name, (cost, is_metered) in heat_and_fuel.fuel_cost.items():
        add(items.costs, "fuel", hours * cost * inputs.fuel_factor)
        if plant.fuel_price_per_kwh:
            add_energy(name, "fuel_kwh", cost / plant.fuel_price_per_kwh, is_metered)


def add_devices(items: Items, plant: Plant, measurement: Measurement, paid_kw: Sequence[float], seconds: float) -> None:
    """What each device did, and what that cost. Wear is booked on `paid_kw`, the discharge that the books count."""
    hours, hindrances = seconds / 3600, measurement.hindrances
    for unit, output_kw in zip(plant.units, measurement.outputs_kw):
        if output_kw is not None:
            sums = items.devices.setdefault(unit.name, {})
            add(items.costs, "running", hours * unit.running_cost_per_hour)
            add(sums, "run_seconds", seconds)
            add(sums, "kwh", hours * output_kw)
    for asset, kw, counted_kw in zip(plant.flexible, measurement.flexible_kw, paid_kw):
        sums = items.devices.setdefault(asset.name, {})
        add(sums, "run_seconds", seconds * bool(kw))
        add(sums, "kwh", hours * max(0.0, kw))
        add(sums, "charged_kwh", hours * max(0.0, -kw) * isinstance(asset, Battery))
        add(items.costs, asset.cost_part, hours * asset.hourly_cost(counted_kw))
    for key, names in (("fault_seconds", hindrances.faulted), ("override_seconds", hindrances.overridden)):
        for name in names:
            add(items.devices.setdefault(name, {}), key, seconds)
    items.capped_seconds += seconds * hindrances.capped


def as_details(items: Items, plant: Plant, slot_start: float, stores: Stores, baseline_stores: Stores) -> str:
    """A finished slot's items, as they are stored."""

    def rounded(sums: Sums) -> Sums:
        return {name: round(amount, _DIGITS) for name, amount in sums.items()}

    def by_name(devices: Sequence[Asset]) -> dict[str, Sums]:
        return {device.name: rounded(items.devices.get(device.name, {})) for device in devices}

    peaks = zip(peaks_at(plant, stores, slot_start), peaks_at(plant, baseline_stores, slot_start))
    details = Details(
        equipment=equipment_mark(plant),
        opening=items.opening._asdict(),
        costs=rounded(items.costs),
        baseline_costs=rounded(items.baseline_costs),
        units=by_name(plant.units),
        capped_seconds=items.capped_seconds,
        peaks={
            own.name: rounded({"peak_kw": own.peak_kw, "billed_kw": own.billed_kw, "baseline_peak_kw": other.peak_kw})
            for own, other in peaks
        },
    )
    devices = {kind.plural: by_name(getattr(plant, kind.plural)) for kind in plant.kinds}
    return json.dumps({**details, **devices}, separators=(",", ":"))
