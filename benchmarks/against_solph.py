"""`optimal` and oemof.solph on the same week. Needs the extra `benchmark`. Arguments: SITE TRACE [FIRST_DAY] (hourly).

The site may have no ramps, charges or minimum import, and only its units have a minimum load.
Both begin with every unit off and every store empty. Where power is bought for less than it sells for, the week needs
an export limit, or solph buys and sells without end.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyomo
from oemof import solph
from oemof.network import Node
from oemof.solph import Bus, Flow, NonConvex
from oemof.solph.components import Converter, GenericStorage, OffsetConverter, Sink, Source
from pyomo.contrib.appsi.solvers import Highs

from benchmarks.measure import finish, report
from controller.scheduling.model import Plant
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.evaluate import evaluate
from drivers.files.traces import read_trace

SLOTS = 7 * 24
EMPTY = {"initial_storage_level": 0, "balanced": False}


def units_of(plant: Plant, power: Bus, heat: Bus, fuel: Bus, gas: Bus) -> list[Converter | OffsetConverter]:
    """solph holds a unit in its first state for its minimum time, so each begins with a rest that is over."""
    units = []
    for unit, steps in zip(plant.units, plant.steps):
        switching = NonConvex(
            startup_costs=unit.startup_cost,
            activity_costs=unit.running_cost_per_hour,
            minimum_uptime=steps.on_slots * (steps.on_slots > 1),
            minimum_downtime=steps.off_slots * (steps.off_slots > 1),
        )
        output = Flow(
            nominal_capacity=unit.capacity_kw,
            minimum=unit.min_output_kw / unit.capacity_kw,
            variable_costs=unit.energy_cost_per_kwh,
            nonconvex=switching,
        )
        if unit.gas_ratio:
            offsets = {
                gas: unit.gas_offset_kw,
                heat: unit.heat_kw(unit.capacity_kw) - unit.heat_ratio * unit.capacity_kw,
            }
            lines = {"conversion_factors": {gas: unit.gas_ratio, heat: unit.heat_ratio}}
            lines["normed_offsets"] = {bus: kw / unit.capacity_kw for bus, kw in offsets.items()}
            ends = {"inputs": {gas: Flow()}, "outputs": {power: output, heat: Flow()}}
            units.append(OffsetConverter(label=unit.name, **ends, **lines))
            continue
        factors = {power: 1, heat: unit.heat_ratio}
        units.append(
            Converter(
                unit.name, inputs={fuel: Flow()}, outputs={power: output, heat: Flow()}, conversion_factors=factors
            )
        )
    return units


def own_gas_of(plant: Plant, week: Trace, gas: Bus) -> list[Node]:
    store = plant.own_gas
    return [
        Source("digester", outputs={gas: Flow(nominal_capacity=1, fix=week.own_gas_kw)}),
        Source("backup", outputs={gas: Flow(variable_costs=store.backup_price if not store.can_run_dry else 1e3)}),
        Sink("flare", inputs={gas: Flow()}),
        GenericStorage(
            "holder", inputs={gas: Flow()}, outputs={gas: Flow()}, nominal_capacity=store.store_kwh, **EMPTY
        ),
    ]


def cooling_of(plant: Plant, week: Trace, power: Bus, heat: Bus) -> list[Node]:
    cold, keys = Bus("cold"), {"nominal_capacity": plant.cold.store_kwh, "loss_rate": plant.cold.loss_per_hour}
    own = {"inputs": {power: Flow()}, "outputs": {cold: Flow(nominal_capacity=1, maximum=week.cold_kw)}}
    nodes = [
        cold,
        Sink("cooling load", inputs={cold: Flow(nominal_capacity=1, fix=week.cold_kw)}),
        Converter("own chillers", conversion_factors={cold: plant.cold.cop}, **own),
        GenericStorage("cold store", inputs={cold: Flow()}, outputs={cold: Flow()}, **keys, **EMPTY),
    ]
    for chiller in plant.chillers:
        drawn = {power: chiller.auxiliary_share, heat: 0.0}
        drawn[heat if chiller.drive == "heat" else power] += 1 / chiller.cop
        drawn = {bus: kw for bus, kw in drawn.items() if kw}
        ends = {"inputs": {bus: Flow() for bus in drawn}, "outputs": {cold: Flow(nominal_capacity=chiller.capacity_kw)}}
        nodes.append(Converter(chiller.name, conversion_factors=drawn, **ends))
    return nodes


def keep_store_passive(model: solph.Model, plant: Plant, week: Trace) -> None:
    """The site's own chillers run only in a slot that ends with the cold store empty."""
    nodes = {str(node.label): node for node in model.es.nodes}
    model.is_empty, model.passive = pyomo.Var(range(SLOTS), domain=pyomo.Binary), pyomo.ConstraintList()
    for slot in range(SLOTS):
        level = model.GenericStorageBlock.storage_content[nodes["cold store"], slot + 1]
        own = model.flow[nodes["own chillers"], nodes["cold"], slot]
        model.passive.add(own <= week.cold_kw[slot] * model.is_empty[slot])
        model.passive.add(level <= plant.cold.store_kwh * (1 - model.is_empty[slot]))


def by_solph(plant: Plant, week: Trace) -> float:
    system = solph.EnergySystem(timeindex=pd.date_range("2024-01-01", periods=SLOTS + 1, freq="h"))
    power, heat, fuel, gas = Bus("power"), Bus("heat"), Bus("fuel"), Bus("own gas")
    sun = {"maximum" if plant.inverters else "fix": week.renewable_kw}
    export = {"nominal_capacity": plant.export_limit_kw} if np.isfinite(plant.export_limit_kw) else {}
    system.add(power, heat, fuel, Source("gas", outputs={fuel: Flow()}), *units_of(plant, power, heat, fuel, gas))
    if plant.own_gas:
        system.add(gas, *own_gas_of(plant, week, gas))
    if plant.cold:
        system.add(*cooling_of(plant, week, power, heat))
    for boiler in plant.boilers:
        made = Flow(nominal_capacity=boiler.capacity_kw, variable_costs=boiler.cost_per_kwh)
        system.add(Source(boiler.name, outputs={heat: made}))
    system.add(
        Sink("demand", inputs={power: Flow(nominal_capacity=1, fix=week.demand_kw)}),
        Sink("heat load", inputs={heat: Flow(nominal_capacity=1, fix=week.heat_kw)}),
        Source("sun", outputs={power: Flow(nominal_capacity=1, **sun)}),
        Source("import", outputs={power: Flow(variable_costs=week.price_per_kwh)}),
        Sink("export", inputs={power: Flow(variable_costs=-week.export_price_per_kwh, **export)}),
        Source("boiler", outputs={heat: Flow(variable_costs=plant.heat_cost_per_kwh)}),
    )
    if plant.can_dump:
        system.add(Sink("radiator", inputs={heat: Flow()}))
    if plant.tank_kwh:
        keys = {"nominal_capacity": plant.tank_kwh, "loss_rate": plant.tank_loss_per_hour}
        system.add(GenericStorage("tank", inputs={heat: Flow()}, outputs={heat: Flow()}, **keys, **EMPTY))
    for heater in plant.heaters:
        drawn = Flow(nominal_capacity=heater.capacity_kw)
        ends = {"inputs": {power: drawn}, "outputs": {heat: Flow()}}
        system.add(Converter(heater.name, conversion_factors={heat: heater.cop}, **ends))
    for battery in plant.batteries:
        taken = Flow(nominal_capacity=battery.max_charge_kw)
        given = Flow(nominal_capacity=battery.max_discharge_kw, variable_costs=battery.wear_cost_per_kwh)
        keys = dict.fromkeys(("inflow_conversion_factor", "outflow_conversion_factor"), battery.efficiency)
        keys["nominal_capacity"] = battery.capacity_kwh
        system.add(GenericStorage(battery.name, inputs={power: taken}, outputs={power: given}, **keys, **EMPTY))
    model, solver = solph.Model(system), Highs()
    if plant.cold:
        keep_store_passive(model, plant, week)
    solver.config.mip_gap, solver.config.load_solution = 1e-6, False
    return solver.solve(model).best_feasible_objective


if __name__ == "__main__":
    site = load_site(Path(sys.argv[1]))
    first = 24 * int(sys.argv[3]) if sys.argv[3:] else 0
    week = Trace(*read_trace(site, Path(sys.argv[2])).trace.cut(first, first + SLOTS))
    ours, theirs = evaluate(site.plant, Policy("optimal"), week), by_solph(site.plant, week)
    report("the cost by optimal", ours.run.total_cost)
    report("the cost by oemof.solph", theirs)
    saving = sum(ours.baseline) - ours.run.total_cost
    report("their difference, as a share of the saving", 100 * abs(ours.run.total_cost - theirs) / saving, "%", 0.1)
    finish()
