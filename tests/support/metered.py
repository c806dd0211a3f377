"""A simulated plant whose devices have heat and fuel meters of their own, and what it truly saves."""

from drivers.simulator.plant import meter_ids
from tests.support.sites import HEATER, make_site

FUEL = {"reference_price_per_kwh": 0.04}  # so the unit burns 250 kW for 100 kW of power and 150 kW of heat
HEAT_METER, FUEL_METER, PUMP_METER = "heat_of.chp", "fuel_of.chp", "heat_of.heater"
_UNIT = {"count": 1, "startup_cost": 0, "running_cost_per_hour": 0}


async def metered(rig, *meters, counters=False, keys=None, **tables):
    """One unit and one heat pump, both held off. `keys` goes into each meter's table."""
    ids, inputs = meter_ids(make_site(_UNIT, heaters=[HEATER]).plant), tables.pop("inputs", {})
    for name in meters:
        table, device = name.split(".")
        point = table.removesuffix("of") + ("kwh" if counters else "kw")
        wiring = {"bus": "simulator", "device_id": ids[device], "profile": "generic-device-meter", "point": point}
        inputs.setdefault(table, {})[device] = wiring | ({"max": 1000} if counters else {}) | (keys or {})
    site = await rig(_UNIT, inputs, heaters=[HEATER], fuel=FUEL, **tables)
    site.heat = 300
    hold(site)
    return site


def hold(site, **powers_kw):
    """Hold the named devices at their powers, and the other off."""
    for name in ("chp", "heater"):
        mode = "on" if name in powers_kw else "off"
        site.commands.set_override(name, mode, "test", "ops", setpoint_kw=powers_kw.get(name), minutes=600)


def true_saving(steps):
    """On a site with no export and no charges, whose boiler's heat costs 0.04."""
    saving = 0.0
    for step in steps:
        loads = step.inputs
        power = (loads.net_kw - step.flows.import_kw) * loads.price_per_kwh
        heat = (loads.heat_kw - step.flows.boiler_kw) * 0.04
        saving += (power + heat) * step.seconds / 3600 - step.fuel_cost
    return saving


async def booked_in(site, minutes):
    """Run on. Gives what that adds to the saving, the estimated heat's worth, the estimated fuel and the true saving."""
    before, steps = (await site.status())["savings"], len(site.steps)
    await site.run(minutes)
    after = (await site.status())["savings"]
    added = [after[name] - before[name] for name in ("saving", "estimated_heat_worth", "estimated_fuel_cost")]
    return *added, true_saving(site.steps[steps:])
