"""Points a site at the simulated plant instead of its own devices."""

from __future__ import annotations

from typing import Any

from controller.errors import InputError
from controller.site.file import Site
from controller.site.inputs import is_counter
from drivers.simulator.plant import METER_ID, RELAYS_ID, meter_ids

HOST = "127.0.0.1"
_REAL_TICK_SECONDS = 0.2
_TICKS_PER_SLOT = 4


def _inputs(site: Site) -> dict[str, dict[str, Any]]:
    meter = {"bus": "simulator", "device_id": METER_ID, "profile": "generic-meter"}
    heat_position = site.inputs.heat.position if site.inputs.heat else "load"
    inputs: dict[str, dict[str, Any]] = {
        "demand": meter | {"point": "grid_kw", "position": "grid"},
        "renewable": meter | {"point": "renewable_kw"},
        "heat": meter | {"point": "boiler_kw" if heat_position == "boiler" else "heat_kw", "position": heat_position},
        "price": meter | {"point": "price_per_kwh"},
    }
    if site.plant.is_off_grid:
        inputs["demand"] = meter | {"point": "demand_kw", "position": "load"}
        del inputs["price"]
    for name, keys in site.inputs.declared().items():
        if name in inputs:
            inputs[name] |= keys.model_dump(include={"lag_seconds", "resolution_kw"})
    if site.plant.tank_kwh:
        inputs["tank"] = meter | {"point": "tank_kwh"}
    if site.cold:
        inputs["cold"] = meter | {"point": "cold_kw"}
    if site.cold and site.cold.store_kwh:
        inputs["cold_store"] = meter | {"point": "cold_store_kwh"}
    if site.own_gas:
        inputs["gas_level"] = meter | {"point": "gas_level"}
    if site.inputs.own_gas:
        inputs["own_gas"] = meter | {"point": "own_gas_kw"}
    if site.inputs.generation_cap:
        inputs["generation_cap"] = meter | {"point": "generation_cap_kw"}
    if "islanded" in site.signals:
        inputs["islanded"] = meter | {"point": "islanded"}
    return inputs


def _device_meters(site: Site) -> dict[str, dict[str, Any]]:
    """The devices' own meters that the site has. A counter stays a counter."""
    tables: dict[str, dict[str, Any]] = {"heat_of": {}, "fuel_of": {}}
    ids = meter_ids(site.plant)
    for name, keys in site.inputs.device_meters().items():
        table, _, device = name.partition(".")
        if device not in ids:
            raise InputError(f"inputs.{name}: with so many devices, the simulator has no device_id left for this meter")
        point = table.removesuffix("of") + ("kwh" if is_counter(name, keys) else "kw")
        meter = {"bus": "simulator", "device_id": ids[device], "profile": "generic-device-meter", "point": point}
        tables[table][device] = meter | keys.model_dump(include={"lag_seconds", "max"})
    return tables


def _flexible_tables(site: Site, bus: str | None) -> dict[str, list[dict[str, Any]]]:
    """The flexible devices in their generic profiles, with the device numbers that follow the units', and the loads."""
    tables = [
        keys.model_dump(exclude_unset=True, exclude={"profile"}) | {"bus": bus, "device_id": number}
        for number, (_, keys) in enumerate(site.flexible, len(site.installed) + 1)
    ]
    loads = [
        keys.model_dump(include={"name", "priority", "size_kw", "cold_load_factor"})
        | {"bus": "simulator", "device_id": RELAYS_ID, "coil": number, "feedback_input": number}
        for number, keys in enumerate(site.loads)
    ]
    return {kind: [tables[index] for index in places] for kind, places in site.plant.places.items()} | {"loads": loads}


def rewired(site: Site, port: int, speed: float = 1.0) -> Site:
    """The same plant and policy, with every device and input on the simulator, and a tick that suits its speed."""
    generators = [
        keys.model_dump(exclude_unset=True, exclude={"device_id", "profile"}) | {"bus": "simulator"}
        for keys in site.generators
    ]
    tick = max(site.control.tick_seconds, min(speed * _REAL_TICK_SECONDS, site.plant.slot_seconds / _TICKS_PER_SLOT))
    control = site.control.model_dump() | {"tick_seconds": tick}
    market = site.market.model_dump(include={"fee_per_kwh", "tax_percent", "fee_periods"}, exclude_unset=True)
    buses = {"simulator": {"host": HOST, "port": port}}
    devices = {"generators": generators, **_flexible_tables(site, "simulator")}
    inputs = _inputs(site) | _device_meters(site)
    return site.changed(
        buses=buses, bacnet={}, inputs=inputs, market=market, mqtt=None, weather=None, control=control, **devices
    )


def for_closed_loop(site: Site) -> Site:
    """The site on a plant in this process. Prices come from the trace, whose loads may stand still for hours."""
    meters = {name: keys | {"frozen_minutes": 0} for name, keys in _inputs(site).items() if name != "price"}
    meters |= _device_meters(site)
    generators = [
        keys.model_dump(exclude_unset=True, exclude={"device_id", "profile", "bus"}) for keys in site.generators
    ]
    devices = {"generators": generators, **_flexible_tables(site, None)}
    return site.changed(buses={"simulator": {"host": HOST}}, bacnet={}, inputs=meters, mqtt=None, **devices)
