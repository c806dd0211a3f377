"""Random misbehaviour for the simulated plant."""

import math

from controller.scheduling.model import Battery, Unit
from drivers.simulator.faults import Fault, device_points


def unit_fault(random, unit, begin, seconds):
    kw = unit.capacity_kw
    kinds = dict.fromkeys(["tripped", "local", "fails_to_start", "ignores_setpoint", "ignores_stop", "reboot"], True)
    kinds |= dict.fromkeys(["refuses_writes", "ignores_writes", "mute_writes", "silent"], True)
    kinds |= {"starts_late": random.choice([60, 400]), "rounds": kw / 100, "clamps": 0.6 * kw, "zero_polls": 1}
    kind = random.choice(sorted(kinds))
    return Fault(unit.name, kind, kinds[kind], begin, begin + seconds)


def flexible_fault(random, asset, begin, seconds):
    low_kw, high_kw = asset.rated_range_kw
    kinds = dict.fromkeys(["tripped", "local", "ignores_setpoint", "reboot"], True)
    kinds |= dict.fromkeys(["refuses_writes", "ignores_writes", "mute_writes", "silent"], True)
    kinds |= {"rounds": high_kw / 50, "clamps": 0.4 * high_kw, "zero_polls": 1}
    kinds |= {"other_master": random.uniform(low_kw, high_kw)}
    kind = random.choice(sorted(kinds))
    return Fault(asset.name, kind, kinds[kind], begin, begin + seconds)


def harmless_meter_fault(random, begin, seconds):
    """One that the default settings must put up with."""
    kind, value = random.choice([("late", random.uniform(1, 10)), ("slow", 10), ("coarse", 1)])
    return Fault("grid_kw", kind, value, begin, begin + seconds)


def meter_fault(random, begin, seconds):
    point, kind, value = random.choice(
        [
            ("grid_kw", "stuck", True),
            ("grid_kw", "reversed", True),
            ("grid_kw", "reads", random.choice([30, -30])),
            ("grid_kw", "silent", True),
            (random.choice(["grid_kw", "heat_kw", "price_per_kwh"]), "reads", random.choice([math.nan, 1e12])),
        ]
    )
    return Fault(point, kind, value, begin, begin + seconds)


def false_data_sheet(random, plant):
    """Lasting ways in which a plant differs from its site file, each drawn with an even chance.

    No other function here draws the same kind for the same target, since the end of that fault would end this one too.
    """
    between, figures = random.uniform, {}
    for unit in plant.units:
        figures[unit.name] = {"heat_share": between(0.8, 1.1), "fuel_share": between(0.95, 1.15)}
    for battery in plant.batteries:
        figures[battery.name] = {
            "efficiency": min(1, battery.round_trip_efficiency * between(0.8, 1.05)),
            "capacity_share": between(0.75, 1),
            "standby": battery.max_charge_kw * between(0.002, 0.02),
            "self_discharge": battery.capacity_kwh * between(0.0002, 0.003),
        }
    for heater in plant.heaters:
        figures[heater.name] = {
            "cop": heater.cop * between(0.65, 1.1),
            "standby": heater.capacity_kw * between(0.002, 0.02),
        }
    for device in (*plant.units, *plant.flexible):
        figures[device.name] |= {"power_bias": _size_kw(device) * between(-0.01, 0.01), "shows_limits": True}
    if plant.tank_kwh:
        figures["tank"] = {"capacity_share": between(0.7, 1.1), "loss_per_hour": between(0, 0.03)}
    for point in ("heat_kw", "boiler_kw", *device_points(plant)):
        figures[point] = {"scale": between(0.97, 1.03)}
    figures["renewable_kw"] = {"sleeps": True}
    faults = [Fault(target, kind, value) for target, kinds in figures.items() for kind, value in kinds.items()]
    return [fault for fault in faults if random.random() < 0.5]


def device_quirk(random, device, begin, seconds):
    """A unit, battery or heater limits itself, has a mode of its own, or reports falsely."""
    kw = _size_kw(device)
    kinds = {"power_reversed": True, "power_stuck": True, "power_scale": random.choice([0.1, 10])}
    if isinstance(device, Unit):
        kinds |= {"derated": random.uniform(device.min_output_kw, kw)}
    elif isinstance(device, Battery):
        kinds |= {
            "charge_limit": device.max_charge_kw * random.choice([0, 0.3]),
            "discharge_limit": device.max_discharge_kw * random.choice([0, 0.3]),
            "level_reads": random.choice([0, 50, 100]),
            "level_stuck": True,
            "holds_meter": True,
            "own_mode": random.uniform(-device.max_charge_kw, device.max_discharge_kw),
        }
    else:
        kinds |= {"thermostat": True, "derated": random.uniform(0, kw), "own_mode": random.uniform(0, kw)}
    kind = random.choice(sorted(kinds))
    return Fault(device.name, kind, kinds[kind], begin, begin + seconds)


def point_fault(random, begin, seconds, points=("grid_kw", "demand_kw", "renewable_kw", "heat_kw", "tank_kwh")):
    """One point of the meter is lost or is off, while the others are sound."""
    point = random.choice(points)
    kinds = [("lost", True), ("lost", True), ("bias", random.choice([-20, 20]))]
    if point in ("grid_kw", "demand_kw", "renewable_kw", "tank_kwh"):  # a false data sheet scales the others
        kinds.append(("scale", random.choice([0.1, 0.5, 2, 10])))
    return Fault(point, *random.choice(kinds), begin, begin + seconds)


def _size_kw(device):
    return device.max_discharge_kw if isinstance(device, Battery) else device.capacity_kw
