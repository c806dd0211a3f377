"""What an object's properties say: its value, its units, and whether it can be believed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from controller.site.bacnet import BINARY_TYPES
from controller.site.inputs import GAS_UNITS, InputKeys, quantity_of
from controller.site.measures import MEASURES, Measure, Quantity, units_of
from controller.text import one_line
from drivers.bacnet.messages import BacnetError, Property, Unreadable, Value

_ABSENT = Unreadable("unknown-property")
_STATUS_FLAGS = ("in-alarm", "fault", "overridden", "out-of-service")
_BY_BACNET_NAME = {measure.bacnet_name: measure for measure in MEASURES.values() if measure.bacnet_name}


class Point(NamedTuple):
    object: str
    value: Value  # an accumulator's is multiplied by its scale
    units: str | Unreadable | None
    flags: list[str]  # all that is not normal


def properties_of(name: str) -> list[Property]:
    """All are read each time, so that a change of units is seen at once. The flags come after the value."""
    names = ["present-value", "status-flags", "reliability", "out-of-service"]
    names += ["units"] * (not name.startswith(BINARY_TYPES)) + ["scale"] * name.startswith("accumulator:")
    return [Property(name, each) for each in names]


def point_from(name: str, values: Mapping[Property, Value]) -> Point:
    given = {key.name: values[key] for key in properties_of(name) if values[key] != _ABSENT}
    value, scale, units = given.get("present-value", _ABSENT), given.get("scale"), given.get("units")
    if name.startswith("accumulator:") and isinstance(value, float):
        value = value * scale if isinstance(scale, float) else Unreadable("without the accumulator's scale")
    if not (units is None or isinstance(units, str | Unreadable)):
        units = Unreadable("with a value of an unexpected type")
    return Point(name, value, units, [] if isinstance(value, Unreadable) else _flags(given))


def _flags(given: Mapping[str, Value]) -> list[str]:
    """A flag that the object lacks is taken as clear, but one that cannot be read is not."""
    status, reliability = given.get("status-flags", [0, 0, 0, 0]), given.get("reliability", "no-fault-detected")
    out_of_service = given.get("out-of-service", 0.0)
    if isinstance(status, list) and len(status) >= len(_STATUS_FLAGS):
        flags = [flag for flag, bit in zip(_STATUS_FLAGS, status) if bit]
    else:
        flags = ["unreadable status flags"]
    if out_of_service != 0:
        flags.append("out-of-service" if isinstance(out_of_service, float) else "unreadable out-of-service flag")
    if reliability != "no-fault-detected":
        flags.append(f"reliability {_shown(reliability)}" if isinstance(reliability, str) else "unreadable reliability")
    return list(dict.fromkeys(flags))


def reading_of(point: Point, name: str, keys: InputKeys) -> float:
    """The input's value, scaled and in our own units. Raises BacnetError if it cannot be believed."""
    if isinstance(point.value, Unreadable):
        raise BacnetError(f"asked for {point.object}, the device answers {point.value.cause}")
    # An alarm is about the process, and not the sensor. Only an input that is overridden has stopped measuring.
    harmless = {"in-alarm"} if "-input:" in point.object else {"in-alarm", "overridden"}
    if faults := [flag for flag in point.flags if flag not in harmless]:
        raise BacnetError(f"{point.object} is flagged: {', '.join(faults)}")
    if not isinstance(point.value, float) or not math.isfinite(point.value):
        raise BacnetError(f"the value of {point.object} is not a number")
    if keys.units in GAS_UNITS.get(name, ()):
        return point.value * keys.scale  # only the site file tells what a volume or a share of gas holds
    return _measure(point, quantity_of(name, keys), keys.units).converted(point.value * keys.scale)


def _measure(point: Point, quantity: Quantity, stated: str | None) -> Measure:
    units = point.units
    if isinstance(units, Unreadable):
        raise BacnetError(f"asked for the units of {point.object}, the device answers {units.cause}")
    # A number is a vendor's own unit, or one newer than bacpypes3. A currency does not say what it is paid for.
    if units is None or units == "no-units" or units.isdigit() or (quantity == "price" and "currency" in units):
        if quantity == "state":
            return Measure("state", 1)
        if stated:
            return MEASURES[stated]
        has = "no units" if units in (None, "no-units") else f"the unknown units {_shown(str(units))}"
        raise BacnetError(f"{point.object} has {has}; set this input's units to one of {', '.join(units_of(quantity))}")
    measure = _BY_BACNET_NAME.get(units)
    if measure is None or measure.quantity != quantity:
        is_counter = measure and (measure.quantity, quantity) == ("energy", "power")
        advice = "; for an energy counter, set counter = true" if is_counter else ""
        raise BacnetError(f"{point.object} is in {_shown(units)}, which is not a known unit of {quantity}{advice}")
    if stated and MEASURES[stated] != measure:
        raise BacnetError(f"{point.object} is in {units}, but the site file says {stated}")
    return measure


def _shown(text: str) -> str:
    """A device may send any text where a name belongs, and it ends up in alarms and logs."""
    return one_line(text[:60])
