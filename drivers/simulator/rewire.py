"""Points a site at the simulated plant instead of its own devices."""

from __future__ import annotations

from controller.site.file import Site
from drivers.simulator.server import HOST, METER_ID

_REAL_TICK_SECONDS = 0.2
_TICKS_PER_SLOT = 4


def rewired(site: Site, port: int, speed: float = 1.0) -> Site:
    """The same plant and policy, with every unit and input on the simulator, and a tick that suits its speed."""
    meter = {"bus": "simulator", "device_id": METER_ID, "profile": "generic-meter"}
    heat_position = site.inputs.heat.position if site.inputs.heat else "load"
    inputs = {
        "demand": meter | {"point": "grid_kw", "position": "grid"},
        "renewable": meter | {"point": "renewable_kw"},
        "heat": meter | {"point": "boiler_kw" if heat_position == "boiler" else "heat_kw", "position": heat_position},
        "price": meter | {"point": "price_per_kwh"},
    }
    if site.plant.tank_kwh:
        inputs["tank"] = meter | {"point": "tank_kwh"}
    generators = [
        keys.model_dump(exclude_unset=True, exclude={"device_id", "profile"}) | {"bus": "simulator"}
        for keys in site.generators
    ]
    tick = max(site.control.tick_seconds, min(speed * _REAL_TICK_SECONDS, site.plant.slot_seconds / _TICKS_PER_SLOT))
    control = site.control.model_dump() | {"tick_seconds": tick}
    market = site.market.model_dump(include={"fee_per_kwh", "tax_percent"})
    buses = {"simulator": {"host": HOST, "port": port}}
    return site.changed(buses=buses, inputs=inputs, generators=generators, market=market, mqtt=None, control=control)
