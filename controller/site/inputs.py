"""The site file's inputs: where each reading comes from, and what it measures."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from controller.site.bacnet import BINARY_TYPES, ObjectName
from controller.site.measures import Quantity, units_of
from controller.site.tables import Amount, Positive, Table

TEMPERATURE = "tank_temperatures"
GRID_SIGNALS = ("generation_cap", "islanded")
DEVICE_METERS = HEAT_OF, FUEL_OF = "heat_of.", "fuel_of."  # a device's name follows
HEAT_PARTS = FLOW, SUPPLY, RETURN = "heat.flow", "heat.supply_temperature", "heat.return_temperature"
Topic = Annotated[str, Field(pattern=r"^[^#+\x00]+$", max_length=500)]

_LOADS = ("demand", "renewable", "heat", "cold")
_QUANTITIES: dict[str, Quantity] = {
    "price": "price",
    "tank": "energy",
    "cold_store": "energy",
    "gas_level": "energy",
    "islanded": "state",
    TEMPERATURE: "temperature",
    FLOW: "volume flow",
    SUPPLY: "temperature",
    RETURN: "temperature",
}
GAS_UNITS = {"gas_level": ("kWh", "m3", "percent"), "own_gas": ("kW", "m3/h")}  # from any source
_KEYS_OF_SOURCE = {
    "modbus": {"bus", "device_id", "profile", "point"},
    "bacnet": {"device", "object", "counter"},
    "flow": {"flow", "supply_temperature", "return_temperature", "flow_sensor", "glycol_factor"},
}


class InputKeys(Table):
    source: Literal["modbus", "bacnet", "push", "mqtt", "flow"] = "modbus"
    bus: str | None = None
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    profile: str | None = None
    point: str = "power_kw"
    device: str | None = None
    object: ObjectName | None = None
    counter: bool = False
    topic: Topic | None = None
    value_key: str | None = None
    time_key: str | None = None
    position: Literal["load", "grid", "boiler"] | None = None
    units: str | None = None
    scale: float = 1
    min: float | None = None
    max: float | None = None
    max_age_seconds: Positive | None = None
    frozen_minutes: Amount | None = None
    lag_seconds: Annotated[float, Field(ge=0, le=900)] = 10
    resolution_kw: Amount = 0

    keys_of_any_source: ClassVar[frozenset[str]] = frozenset()

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for source, keys in _KEYS_OF_SOURCE.items():
            if source != self.source and (stray := (keys - self.keys_of_any_source) & self.model_fields_set):
                raise ValueError(f'source "{self.source}" takes no {min(stray)}; that is for source "{source}"')
        if self.source == "modbus" and not (self.bus and self.profile):
            raise ValueError('source "modbus" needs bus and profile')
        if self.source == "bacnet" and not (self.device and self.object):
            raise ValueError('source "bacnet" needs device and object')
        if (self.source == "mqtt") != (self.topic is not None):
            raise ValueError('source "mqtt" and topic go together')
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) is not below max ({self.max:g})")
        return self


class HeatInputKeys(InputKeys):
    """Heat may also be worked out from a flow and two temperatures."""

    flow: InputKeys | None = None
    supply_temperature: InputKeys | None = None
    return_temperature: InputKeys | None = None
    flow_sensor: Literal["return", "supply"] = "return"
    glycol_factor: Annotated[float, Field(ge=0.5, le=1.1)] = 1

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.source != "flow":
            return self
        if len(self.parts()) < len(HEAT_PARTS):
            raise ValueError('source "flow" needs the tables flow, supply_temperature and return_temperature')
        if stray := {"scale", "max_age_seconds"} & self.model_fields_set:
            raise ValueError(f'source "flow" takes no {min(stray)}; give it to the flow or to a temperature')
        if self.supply_temperature == self.return_temperature:
            raise ValueError("supply_temperature and return_temperature are the same sensor")
        return self

    def parts(self) -> dict[str, InputKeys]:
        tables = self.flow, self.supply_temperature, self.return_temperature
        return {name: keys for name, keys in zip(HEAT_PARTS, tables) if keys}


class DeviceMeterKeys(InputKeys):
    """A device's own heat or fuel meter. It may be an energy counter whatever its source."""

    keys_of_any_source = frozenset({"counter"})


class InputsKeys(Table):
    demand: InputKeys | None = None
    renewable: InputKeys | None = None
    heat: HeatInputKeys | None = None
    price: InputKeys | None = None
    tank: InputKeys | None = None
    cold: InputKeys | None = None
    cold_store: InputKeys | None = None
    own_gas: InputKeys | None = None
    gas_level: InputKeys | None = None
    generation_cap: InputKeys | None = None
    islanded: InputKeys | None = None
    tank_temperatures: Annotated[list[InputKeys], Field(max_length=20)] = Field(default_factory=list)
    heat_of: dict[str, DeviceMeterKeys] = Field(default_factory=dict)  # by the name of a device
    fuel_of: dict[str, DeviceMeterKeys] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _each_suits_its_input(self) -> Self:
        for name, keys in self.declared().items():
            _check_position(name, keys)
            _check_source(name, keys)
            _check_units(name, keys)
        return self

    @model_validator(mode="after")
    def _no_meter_counts_twice(self) -> Self:
        places: dict[tuple[object, ...], str] = {}
        for name, keys in self.device_meters().items():
            place = keys.bus, keys.device_id, keys.point, keys.device, keys.object, keys.topic, keys.value_key
            if keys.source != "push" and (other := places.setdefault(place, name)) != name:
                raise ValueError(f"{other} and {name} read the same meter, which would then count twice")
        return self

    def device_meters(self) -> dict[str, InputKeys]:
        tables = {HEAT_OF: self.heat_of, FUEL_OF: self.fuel_of}
        return {kind + device: keys for kind, table in tables.items() for device, keys in table.items()}

    def declared(self) -> dict[str, InputKeys]:
        sensors = {f"{TEMPERATURE}[{n}]": keys for n, keys in enumerate(self.tank_temperatures, 1)}
        parts = self.heat.parts() if self.heat else {}
        plain = {name: keys for name, keys in self if isinstance(keys, InputKeys)}
        return plain | parts | sensors | self.device_meters()


def _can_count(name: str) -> bool:
    return name in _LOADS or name.startswith(DEVICE_METERS)


def is_counter(name: str, keys: InputKeys) -> bool:
    """Whether a power input is worked out from a rising count of energy."""
    return _can_count(name) and (keys.counter or keys.point.endswith("_kwh"))


def quantity_of(name: str, keys: InputKeys) -> Quantity:
    """What the input's source must measure."""
    return "energy" if is_counter(name, keys) else _QUANTITIES.get(name.partition("[")[0], "power")


def _check_position(name: str, keys: InputKeys) -> None:
    choices = {"demand": ("load", "grid"), "heat": ("load", "boiler")}.get(name)
    if choices and keys.position not in choices:
        raise ValueError(f'{name}.position must say where the meter sits: "{choices[0]}" or "{choices[1]}"')
    if not choices and keys.position:
        raise ValueError(f"{name} takes no position")
    if is_counter(name, keys) and (keys.max is None or keys.position not in (None, "load")):
        position = ' and position "load"' * (name in ("demand", "heat"))
        raise ValueError(f"{name} reads an energy counter, which needs max (in kW){position}")


def _check_source(name: str, keys: InputKeys) -> None:
    needs_point = name.startswith(("tank", "cold", "own_gas", "gas_level", *GRID_SIGNALS, *HEAT_PARTS, *DEVICE_METERS))
    if needs_point and keys.source == "modbus" and "point" not in keys.model_fields_set:
        raise ValueError(f"{name} needs point, the name of its register in the profile")
    if name.startswith(TEMPERATURE) and keys.source == "push":
        raise ValueError(f'{name} cannot be pushed; push tank_kwh to [inputs.tank] with source "push"')
    if name in HEAT_PARTS and keys.source == "push":
        raise ValueError(f'{name} cannot be pushed; push heat_kw to [inputs.heat] with source "push"')
    if keys.source == "flow" and name != "heat":
        raise ValueError(f'{name}: only heat can have the source "flow"')
    if keys.counter and not _can_count(name):
        raise ValueError(
            f"{name} cannot be a counter; only demand, renewable, heat and cold can, and a device's own meters"
        )
    if keys.object and keys.object.startswith(BINARY_TYPES) and name != "islanded":
        raise ValueError(f"{name} needs a number, but {keys.object} is only on or off")


def _check_units(name: str, keys: InputKeys) -> None:
    quantity = quantity_of(name, keys)
    choices = units_of(quantity)
    if keys.units in GAS_UNITS.get(name, ()):
        return
    if name in GAS_UNITS and keys.units and keys.source != "bacnet":
        raise ValueError(f"{name}.units: {keys.units!r} is none of {', '.join(GAS_UNITS[name])}")
    if keys.units is None:
        # A flow has no usual unit, and BACnet has none for a price.
        if (quantity, keys.source == "bacnet") in (("volume flow", False), ("price", True)):
            raise ValueError(f"{name} needs units, one of {', '.join(choices)}")
    elif not choices:
        raise ValueError(f"{name} takes no units")
    elif keys.source != "bacnet" and quantity not in ("temperature", "volume flow"):
        raise ValueError(f'{name} takes units only with source "bacnet"; use scale')
    elif keys.units not in choices:
        advice = "; for an energy counter, set counter = true" * (_can_count(name) and keys.units in units_of("energy"))
        raise ValueError(f"{name}.units: {keys.units!r} is not a unit of {quantity}: {', '.join(choices)}{advice}")
