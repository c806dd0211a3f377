"""A whole site file."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from controller.errors import InputError
from controller.scheduling.model import FLEXIBLE_KINDS, Island, Plant, Unit
from controller.scheduling.policy import Policy
from controller.site.bacnet import BacnetKeys
from controller.site.charges import bonus_of, demand_charges_of
from controller.site.flexible import (
    MAX_OF_A_KIND,
    BatteryKeys,
    BoilerKeys,
    ChillerKeys,
    FlexibleKeys,
    HeaterKeys,
    InstalledFlexible,
    InverterKeys,
)
from controller.site.inputs import GRID_SIGNALS, InputKeys, InputsKeys
from controller.site.island import MAX_LOADS, IslandKeys, LoadKeys
from controller.site.networks import ColdKeys, OwnGasKeys
from controller.site.plant import MAX_UNITS, Generator, Heat, PolicyKeys
from controller.site.pricing import Pricing
from controller.site.service import (
    ApiKeys,
    BusKeys,
    ControlKeys,
    HindsightKeys,
    MqttKeys,
    StoreKeys,
)
from controller.site.tables import Name, read_toml, validate
from controller.site.tariff import FEED_CURRENCIES
from controller.site.terms import Terms
from controller.site.weather import WeatherKeys


class Installed(NamedTuple):
    """One unit, the table it came from, and its address on its bus."""

    unit: Unit
    keys: Generator
    device_id: int


class Site(Terms):
    heat: Heat = Field(default_factory=Heat)
    generators: Annotated[list[Generator], Field(min_length=1, max_length=MAX_UNITS)]
    batteries: Annotated[list[BatteryKeys], Field(max_length=MAX_OF_A_KIND)] = Field(default_factory=list)
    heaters: Annotated[list[HeaterKeys], Field(max_length=MAX_OF_A_KIND)] = Field(default_factory=list)
    inverters: Annotated[list[InverterKeys], Field(max_length=MAX_OF_A_KIND)] = Field(default_factory=list)
    chillers: Annotated[list[ChillerKeys], Field(max_length=MAX_OF_A_KIND)] = Field(default_factory=list)
    boilers: Annotated[list[BoilerKeys], Field(max_length=MAX_OF_A_KIND)] = Field(default_factory=list)
    cold: ColdKeys | None = None
    own_gas: OwnGasKeys | None = None
    island: IslandKeys | None = None
    loads: Annotated[list[LoadKeys], Field(max_length=MAX_LOADS)] = Field(default_factory=list)
    policy: PolicyKeys = Field(default_factory=PolicyKeys)
    weather: WeatherKeys | None = None
    mqtt: MqttKeys | None = None
    buses: dict[str, BusKeys] = Field(default_factory=dict)
    bacnet: dict[Name, BacnetKeys] = Field(default_factory=dict)
    inputs: InputsKeys = Field(default_factory=InputsKeys)
    control: ControlKeys = Field(default_factory=ControlKeys)
    hindsight: HindsightKeys = Field(default_factory=HindsightKeys)
    api: ApiKeys = Field(default_factory=ApiKeys)
    store: StoreKeys = Field(default_factory=StoreKeys)

    @model_validator(mode="after")
    def _units_agree(self) -> Self:
        if sum(generator.count or 1 for generator in self.generators) > MAX_UNITS:
            raise ValueError(f"generators: more than {MAX_UNITS} units")
        for name, times in Counter(item.unit.name for item in self.installed).items():
            if times > 1:
                raise ValueError(f"generators: the name {name!r} is used {times} times")
        names = {item.unit.name for item in self.installed}
        named: list[tuple[str, FlexibleKeys | LoadKeys]] = [*self._flexible_tables(), *self._load_tables()]
        for place, keys in named:
            if keys.name in names:
                raise ValueError(f"{place}.name: another device is called {keys.name!r}")
            names.add(keys.name)
        for item in self.installed:
            if any(first >= last for first, last in item.unit.downtime):
                raise ValueError(f"generators: a downtime of {item.unit.name} does not end after it starts")
        if self.control.tick_seconds > self.site.slot_minutes * 30:
            raise ValueError("control.tick_seconds is more than half of site.slot_minutes")
        return self

    @model_validator(mode="after")
    def _wiring_agrees(self) -> Self:
        users = [(f"generators[{n}]", keys.bus) for n, keys in enumerate(self.generators, 1)]
        users += [(place, keys.bus) for place, keys in self._flexible_tables()]
        users += [(place, keys.bus) for place, keys in self._load_tables()]
        users += [(f"inputs.{name}", keys.bus) for name, keys in self.inputs.declared().items()]
        for place, bus in users:
            if bus is not None and bus not in self.buses:
                raise ValueError(f"{place}.bus: there is no table [buses.{bus}]")
        for endpoint, times in Counter(bus.endpoint for bus in self.buses.values()).items():
            if times > 1:
                raise ValueError(f"buses: {endpoint} is listed {times} times; devices on one link share one bus")
        taken: dict[tuple[str, int], str] = {}
        wired = [("generators", unit.name, keys.bus, device_id) for unit, keys, device_id in self.installed]
        wired += [(place, keys.name, keys.bus, keys.device_id or 0) for place, keys in self._flexible_tables()]
        for place, name, bus, device_id in wired:
            if bus is not None:
                if device_id > 255 or (device_id == 0 and self.buses[bus].transport != "tcp"):
                    raise ValueError(f"{place}: {name} cannot have the device_id {device_id}")
                if (other := taken.setdefault((bus, device_id), name)) != name:
                    raise ValueError(f"{place}: {other} and {name} share device_id {device_id} on one bus")
        return self

    def _load_tables(self) -> list[tuple[str, LoadKeys]]:
        return [(f"loads[{n}]", keys) for n, keys in enumerate(self.loads, 1)]

    @model_validator(mode="after")
    def _island_agrees(self) -> Self:
        coils: dict[tuple[object, ...], str] = {}
        for place, keys in self._load_tables():
            if self.island_keys is None:
                raise ValueError("loads are shed only in an island, which needs the table [island]")
            if (keys.bus is None) != (keys.coil is None):
                raise ValueError(f"{place}: bus and coil go together")
            if keys.bus and (other := coils.setdefault((keys.bus, keys.device_id, keys.coil), keys.name)) != keys.name:
                raise ValueError(f"{place}.coil: {other} and {keys.name} share one coil")
        if self.island and self.island.fuel_kwh and self.fuel is None:
            raise ValueError("island.fuel_kwh needs fuel.reference_price_per_kwh, to tell fuel from its cost")
        if self.island and self.island.units_share_load is False and not any(b.forms_grid for b in self.batteries):
            raise ValueError("island.units_share_load: unless a battery has forms_grid, the units must share the load")
        if self.grid.connected:
            return self
        given = {f"grid.{key}": True for key in sorted(self.grid.model_fields_set - {"connected"})}
        given |= {name: name in self.model_fields_set and bool(getattr(self, name)) for name in ("tariff", "bonus")}
        given |= {f"inputs.{name}": bool(getattr(self.inputs, name)) for name in ("price", *GRID_SIGNALS)}
        given['inputs.demand.position = "grid"'] = bool(self.inputs.demand and self.inputs.demand.position == "grid")
        given["market.feed"] = self.market.feed is not None
        if stray := next((name for name, is_given in given.items() if is_given), None):
            raise ValueError(f"{stray} has no meaning with grid.connected = false")
        return self

    @property
    def unwired_names(self) -> list[str]:
        """The flexible devices and the loads that have no bus."""
        tables: list[FlexibleKeys | LoadKeys] = [*(keys for _, keys in self.flexible), *self.loads]
        return [keys.name for keys in tables if keys.bus is None]

    def require_wiring(self) -> None:
        if (
            unwired := [f"generators: {item.unit.name}" for item in self.installed if not item.keys.bus]
            + self.unwired_names
        ):
            raise InputError(f"{self.path}: {unwired[0]} has no bus, so it cannot be commanded")

    @cached_property
    def island_keys(self) -> IslandKeys | None:
        """An off-grid site is always an island."""
        return self.island or (None if self.grid.connected else IslandKeys())

    def _island(self) -> Island | None:
        units, gas_price = [item.unit for item in self.installed], self.heat.cost_per_kwh or 0.1
        kwh_cost = max(u.with_gas_at(gas_price).hourly_cost(u.capacity_kw, 1.0) / u.capacity_kw for u in units)
        keys = self.island_keys
        return keys.island(self.loads, sum(unit.capacity_kw for unit in units), kwh_cost) if keys else None

    def _flexible_tables(self) -> list[tuple[str, FlexibleKeys]]:
        """Each table, with its place in the file."""
        tables = [kind.plural for kind in FLEXIBLE_KINDS]
        return [(f"{table}[{n}]", keys) for table in tables for n, keys in enumerate(getattr(self, table), 1)]

    @model_validator(mode="after")
    def _sources_agree(self) -> Self:
        feed, currency = self.market.feed, self.site.currency
        if feed and self.tariff is None:
            raise ValueError("market.feed needs a [tariff], to fall back on when no price is published")
        if feed and self.inputs.price:
            raise ValueError("market.feed and inputs.price both give the price; remove one")
        if FEED_CURRENCIES.get(feed or "", currency) != currency:
            raise ValueError(
                f"market.feed gives prices in {FEED_CURRENCIES[feed or '']}, but site.currency is {currency}"
            )
        if self.market.export_product and self.grid.export_price_per_kwh != "market":
            raise ValueError('market.export_product needs grid.export_price_per_kwh = "market"')
        if self.tariff and self.tariff.urdb_file and currency != "USD":
            raise ValueError(f"tariff.urdb_file gives prices in USD, but site.currency is {currency}")
        if self.carbon and self.carbon.fuel_kg_per_kwh and self.fuel is None:
            raise ValueError("carbon.fuel_kg_per_kwh needs fuel.reference_price_per_kwh, to tell fuel from its cost")
        for name, keys in self.inputs.declared().items():
            if keys.source == "mqtt" and self.mqtt is None:
                raise ValueError(f'inputs.{name}: source "mqtt" needs the table [mqtt]')
            if keys.device is not None and keys.device not in self.bacnet:
                raise ValueError(f"inputs.{name}.device: there is no table [bacnet.{keys.device}]")
        addresses: dict[object, str] = {}
        for name, device in self.bacnet.items():
            if (other := addresses.setdefault((device.host, device.port, device.station), name)) != name:
                raise ValueError(f"bacnet: {other} and {name} are both at {device.place}; one table serves many inputs")
        return self

    @model_validator(mode="after")
    def _heat_and_grid_agree(self) -> Self:
        heat, inputs = self.heat, self.inputs
        if not heat.tank_kwh and (inputs.tank or inputs.tank_temperatures):
            raise ValueError("inputs: the tank's level is read, but heat.tank_kwh is not set")
        if inputs.tank and inputs.tank_temperatures:
            raise ValueError("inputs.tank and inputs.tank_temperatures both give the tank's level; remove one")
        if inputs.tank_temperatures and heat.tank_full_celsius is None:
            raise ValueError("inputs.tank_temperatures needs heat.tank_empty_celsius and heat.tank_full_celsius")
        if inputs.heat and inputs.heat.position == "boiler" and (heat.tank_kwh or not heat.can_dump):
            raise ValueError(
                'inputs.heat.position: with a tank or can_dump = false it must be "load", '
                "since an idle boiler does not show how much heat is needed"
            )
        has_grid_limit = self.grid.export_limit_kw is not None or self.grid.min_import_kw or inputs.generation_cap
        if self.control.failsafe == "hold" and (not heat.can_dump or has_grid_limit):
            raise ValueError(
                'control.failsafe: "hold" cannot keep can_dump = false, an export limit, a minimum import '
                'or a cap; use "stop"'
            )
        return self

    @model_validator(mode="after")
    def _networks_agree(self) -> Self:
        inputs, burning = self.inputs, [n for n, keys in enumerate(self.generators, 1) if keys.burns == "own_gas"]
        if self.chillers and not self.cold:
            raise ValueError("chillers need the table [cold], with the cop of the site's own chillers")
        if burning and not self.own_gas:
            raise ValueError(f'generators[{burning[0]}].burns: "own_gas" needs the table [own_gas]')
        if self.own_gas and not burning:
            raise ValueError('own_gas: no unit burns it; give a generator burns = "own_gas"')
        for name, table in (("cold", "cold"), ("cold_store", "cold"), ("own_gas", "own_gas"), ("gas_level", "own_gas")):
            if (keys := getattr(inputs, name)) and not getattr(self, table):
                raise ValueError(f"inputs.{name} needs the table [{table}]")
            if keys and "m3" in (keys.units or "") and self.own_gas and not self.own_gas.methane_percent:
                raise ValueError(f"inputs.{name}.units: cubic metres need own_gas.methane_percent")
        if inputs.cold_store and self.cold and not self.cold.store_kwh:
            raise ValueError("inputs.cold_store: its level is read, but cold.store_kwh is not set")
        return self

    @model_validator(mode="after")
    def _device_meters_agree(self) -> Self:
        units = [item.unit for item in self.installed]
        heat_sources = [unit.name for unit in units if unit.makes_heat] + [
            a.name for a, _ in self.flexible if a.heat_kw(1.0) > 0
        ]
        for table, meters, names, what in (
            ("heat_of", self.inputs.heat_of, heat_sources, "device that makes heat"),
            ("fuel_of", self.inputs.fuel_of, [u.name for u in units if not u.gas_ratio], "unit that buys its fuel"),
        ):
            if stray := [name for name in meters if name not in names]:
                choices = f"; there are {', '.join(names[:10])}" * bool(names)
                raise ValueError(f"inputs.{table}.{stray[0]}: no {what} has this name{choices}")
        if self.inputs.fuel_of and self.fuel is None:
            raise ValueError(f"inputs.fuel_of.{min(self.inputs.fuel_of)}: it needs fuel.reference_price_per_kwh")
        return self

    @cached_property
    def meters_the_grid(self) -> bool:
        """Whether demand is metered at the grid connection, where the meter also sees the devices."""
        return self.signals["demand"].position == "grid"

    @property
    def silence_seconds(self) -> float:
        """How long a polled device may stay silent before its last answer is too old."""
        return max(30.0, 3.5 * self.control.tick_seconds)

    @cached_property
    def installed(self) -> list[Installed]:
        """Units in the file's order. Without a device_id, the nth unit is device n."""
        found: list[Installed] = []
        for keys in self.generators:
            first = len(found) + 1 if keys.device_id is None else keys.device_id
            units = keys.units(ZoneInfo(self.site.timezone), self.fuel)
            found += [Installed(unit, keys, first + n) for n, unit in enumerate(units)]
        return found

    @cached_property
    def flexible(self) -> list[InstalledFlexible]:
        """In the order of Plant.flexible."""
        return [InstalledFlexible(keys.asset(), keys) for _, keys in self._flexible_tables()]

    @cached_property
    def plant(self) -> Plant:
        flexible: dict[str, Any] = {
            kind.plural: tuple(keys.asset() for keys in getattr(self, kind.plural)) for kind in FLEXIBLE_KINDS
        }
        return Plant(
            units=tuple(item.unit for item in self.installed),
            slot_minutes=self.site.slot_minutes,
            heat_cost_per_kwh=self.heat.cost_per_kwh,
            price_cap_per_kwh=self.grid.price_cap_per_kwh,
            timezone=self.site.timezone,
            tank_kwh=self.heat.tank_kwh,
            tank_loss_per_hour=self.heat.tank_loss_per_hour,
            can_dump=self.heat.can_dump,
            export_is_paid=self.exports_at_market
            or bool(self.market.export_product)
            or self.grid.export_price_per_kwh not in (0, "market"),
            export_price_slope=1 / (1 + self.market.tax_percent / 100) if self.exports_at_market else 0.0,
            export_limit_kw=self.grid.most_export_kw,
            demand_charge_per_kw_month=self.grid.demand_charge_per_kw_month,
            fuel_price_varies=self.fuel is not None,
            demand_charges=demand_charges_of(self, self.pricing),
            bonus=bonus_of(self, self.pricing, sum(item.unit.capacity_kw for item in self.installed)),
            markup=self.pricing.markup,
            fuel_price_per_kwh=self.fuel.reference_price_per_kwh if self.fuel else None,
            fuel_kg_per_kwh=self.carbon.fuel_kg_per_kwh if self.carbon else 0.0,
            grid_kg_per_kwh=self.carbon.grid_kg_per_kwh if self.carbon else 0.0,
            min_import_kw=self.grid.min_import_kw,
            can_be_capped=self.inputs.generation_cap is not None,
            cold=self.cold.network() if self.cold else None,
            own_gas=self.own_gas.network() if self.own_gas else None,
            island=self._island(),
            is_off_grid=not self.grid.connected,
            **flexible,
        )

    @cached_property
    def pricing(self) -> Pricing:
        return Pricing(self)

    @cached_property
    def chosen_policy(self) -> Policy:
        windows = self.policy.timetable
        timetable = self.pricing.timetable(0.0, [(each.window, 1.0) for each in windows]) if windows else None
        return Policy(**self.policy.model_dump(exclude={"timetable"}), timetable=timetable)

    @cached_property
    def signals(self) -> dict[str, InputKeys]:
        """Every input that control needs. One that the file leaves out is pushed over HTTP."""
        needed = ["demand"]
        if self.grid.connected and (not self.tariff or (self.exports_at_market and not self.market.feed)):
            needed.append("price")
        heat_matters = self.heat.cost_per_kwh > 0 or not self.heat.can_dump
        if heat_matters and any(asset.heat_kw(asset.rated_range_kw[1]) for asset in self.plant.assets):
            needed.append("heat")
        if self.grid.connected and self.island:
            needed.append("islanded")
        if (
            self.inverters
            and self.grid.connected
            and not (self.inputs.demand and self.inputs.demand.position == "grid")
        ):
            needed.append("renewable")  # the net load must not hang on an inverter's answer
        needed += [name for name, table in (("cold", self.cold), ("gas_level", self.own_gas)) if table]
        return {name: InputKeys(source="push") for name in needed} | self.inputs.declared()

    def changed(self, **tables: Any) -> Site:
        """The same site with whole tables replaced."""
        return site_from(self.model_dump(exclude_unset=True, by_alias=True) | tables, self._path)


def site_from(data: dict[str, Any], path: Path) -> Site:
    site = validate(Site, data, path)
    site._path = path
    _ = site.plant  # reads the files that the tariff names, and checks the charges
    return site


def load_site(path: Path) -> Site:
    return site_from(read_toml(path), path)
