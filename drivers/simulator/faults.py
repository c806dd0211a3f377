"""Faults that are planned for the simulated plant, and how they are written on the command line."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from controller.errors import InputError
from controller.scheduling.model import Plant

METER_POINTS = (
    "demand_kw",
    "renewable_kw",
    "heat_kw",
    "price_per_kwh",
    "grid_kw",
    "boiler_kw",
    "tank_kwh",
    "demand_kwh",
    "generation_cap_kw",
    "islanded",
    "cold_kw",
    "cold_store_kwh",
    "own_gas_kw",
    "gas_level",
)
TANK = "tank"
GRID = "grid"
_FORM = re.compile(r"([^:]+):(\w+)(?:=(-?\d{1,12}(?:\.\d+)?))?(?:@(\d{1,12})(?:-(\d{1,12}))?)?", re.ASCII)


class _Number(NamedTuple):
    """The values that a kind of fault takes."""

    wording: str
    allows: Callable[[float], bool]


_ANY = _Number("a number", lambda value: True)
_POSITIVE = _Number("a number above 0", lambda value: value > 0)
_NOT_NEGATIVE = _Number("a number of 0 or more", lambda value: value >= 0)
_EFFICIENCY = _Number("a share above 0 and at most 1", lambda value: 0 < value <= 1)
_LOSS = _Number("a share of 0 or more and under 1", lambda value: 0 <= value < 1)

# Each kind is the name of an attribute of the simulated device, but for silent, mute_writes and reboot.
_Kinds = Mapping[str, _Number | None]
METER_FAULTS: _Kinds = {
    **dict.fromkeys(("late", "slow", "coarse", "wanders"), _POSITIVE),
    **dict.fromkeys(("reads", "scale", "bias"), _ANY),
    **dict.fromkeys(("stuck", "reversed", "lost", "silent")),
}
_DEVICE_FAULTS: _Kinds = {
    **dict.fromkeys(("tripped", "local", "ignores_setpoint")),
    **dict.fromkeys(("refuses_writes", "ignores_writes", "mute_writes", "silent", "reboot")),
    **dict.fromkeys(("rounds", "clamps", "zero_polls"), _POSITIVE),
    **dict.fromkeys(("power_reversed", "power_stuck", "shows_limits")),
    **dict.fromkeys(("power_scale", "power_bias"), _ANY),
}
UNIT_FAULTS: _Kinds = {
    **_DEVICE_FAULTS,
    **dict.fromkeys(("fails_to_start", "ignores_stop")),
    **dict.fromkeys(("starts_late", "kw_per_second", "watchdog", "fuel_share"), _POSITIVE),
    **dict.fromkeys(("heat_share", "derated"), _NOT_NEGATIVE),
}
BATTERY_FAULTS: _Kinds = {
    **_DEVICE_FAULTS,
    **dict.fromkeys(("other_master", "own_mode", "level_reads"), _ANY),
    **dict.fromkeys(("capacity_share", "standby", "self_discharge"), _POSITIVE),
    **dict.fromkeys(("charge_limit", "discharge_limit"), _NOT_NEGATIVE),
    **dict.fromkeys(("level_stuck", "holds_meter")),
    "efficiency": _EFFICIENCY,
}
CONVERTER_FAULTS: _Kinds = {
    **_DEVICE_FAULTS,
    "other_master": _ANY,
    **dict.fromkeys(("cop", "standby"), _POSITIVE),
    **dict.fromkeys(("derated", "own_mode"), _NOT_NEGATIVE),
    "thermostat": None,
}
INVERTER_FAULTS: _Kinds = {**_DEVICE_FAULTS, "other_master": _NOT_NEGATIVE, "own_mode": _NOT_NEGATIVE}
GRID_FAULTS: _Kinds = {"outage": None, "units_share_load": None}
LOAD_FAULTS: _Kinds = dict.fromkeys(("welded", "refuses_writes", "silent"))
TANK_FAULTS: _Kinds = {"capacity_share": _POSITIVE, "loss_per_hour": _LOSS}


class Fault(NamedTuple):
    target: str  # the name of a unit, battery or converter, a point of the meter, or the tank
    kind: str
    value: float = True
    begin: float = -math.inf
    end: float = math.inf


def device_points(plant: Plant) -> list[str]:
    """The points that meter single devices: the heat of the units and then of the converters, and the units' fuel."""
    units, converters = [unit.name for unit in plant.units], [converter.name for converter in plant.converters.values()]
    return [*(f"heat_of.{name}" for name in (*units, *converters)), *(f"fuel_of.{name}" for name in units)]


def counter_of(point: str) -> str:
    """The point that counts the energy of a device's point, such as heat_kwh_of.chp for heat_of.chp."""
    return point.replace("_of.", "_kwh_of.", 1)


def _kinds_by_target(plant: Plant) -> dict[str, _Kinds]:
    """A device outranks a point or the tank of the same name."""
    return {
        **dict.fromkeys((*METER_POINTS, *device_points(plant), *map(counter_of, device_points(plant))), METER_FAULTS),
        "renewable_kw": {**METER_FAULTS, "sleeps": None, "holds_meter": None},
        **({TANK: TANK_FAULTS} if plant.tank_kwh else {}),
        GRID: GRID_FAULTS,
        **{load.name: LOAD_FAULTS for load in (plant.island.loads if plant.island else ())},
        **{unit.name: UNIT_FAULTS for unit in plant.units},
        **{battery.name: BATTERY_FAULTS for battery in plant.batteries},
        **{converter.name: CONVERTER_FAULTS for converter in plant.converters.values()},
        **{inverter.name: INVERTER_FAULTS for inverter in plant.inverters},
    }


def parse_fault(text: str, plant: Plant, start: float) -> Fault:
    """TARGET:KIND[=VALUE][@FROM[-UNTIL]], with times in simulated seconds from `start`."""
    found = _FORM.fullmatch(text)
    if found is None:
        raise InputError(f"--fault: {text[:80]!r} is not of a form such as grid_kw:late=10 or chp-1:silent@600-900")
    target, kind, value, begin, end = found.groups()
    if (kinds := _kinds_by_target(plant).get(target)) is None:
        devices = [unit.name for unit in plant.units[:10]] + [asset.name for asset in plant.flexible[:10]]
        choices = [*devices, GRID, *METER_POINTS, "heat_of.NAME", "fuel_of.NAME", *([TANK] if plant.tank_kwh else [])]
        raise InputError(f"--fault: {target[:80]!r} is none of {', '.join(choices)}")
    if kind not in kinds:
        raise InputError(f"--fault: {target} has no fault {kind[:80]!r}, only {', '.join(kinds)}")
    if (number := kinds[kind]) is None and value is not None:
        raise InputError(f"--fault: {kind} takes no number")
    if number is not None and (value is None or not number.allows(float(value))):
        raise InputError(f"--fault: {kind} takes {number.wording}, after =")
    if end and int(end) <= int(begin):
        raise InputError(f"--fault: {text[:80]!r} does not end after it begins")
    return Fault(target, kind, float(value) if value else True, start + int(begin or 0), start + float(end or math.inf))
