"""The site file's keys for the plant and its costs."""

from __future__ import annotations

from collections import Counter
from datetime import date, datetime
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from controller.scheduling.model import INF, Unit
from controller.scheduling.policy import DEFAULT_ALLOWANCE_SHARE, DEFAULT_LOSS_SHARE
from controller.site.bill import DemandChargeKeys
from controller.site.datasheet import NATURAL_GAS_RATIO, HeatingValue, LoadPoint, Sheet, read_sheet
from controller.site.tables import Amount, Name, Positive, Table
from controller.site.windows import WindowKeys

MAX_UNITS = 1000
_START_SLACK_SECONDS = 300


def check_zone(name: str) -> str:
    name = "UTC" if name.upper() == "UTC" else name
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; use a name such as Europe/Berlin") from None
    return name


def check_slot(minutes: int) -> int:
    if not 1 <= minutes <= 60 or 1440 % minutes:
        raise ValueError(f"a slot is 1 to 60 minutes and divides a day, such as 5, 15 or 60 (found {minutes})")
    return minutes


class Identity(Table):
    name: Name
    timezone: str = "UTC"
    currency: Annotated[str, Field(pattern="^[A-Z]{3}$")] = "EUR"
    slot_minutes: int = 15

    _zone = field_validator("timezone")(check_zone)
    _slot = field_validator("slot_minutes")(check_slot)


class Grid(Table):
    connected: bool = True
    price_cap_per_kwh: Positive | None = None
    price_known_hours: Annotated[float, Field(ge=0, le=8784)] = 0
    export_price_per_kwh: float | str = 0.0
    export_limit_kw: Amount | None = None
    min_import_kw: Amount = 0
    demand_charge_per_kw_month: Amount = 0
    demand_charges: Annotated[list[DemandChargeKeys], Field(max_length=24)] = Field(default_factory=list)

    @field_validator("export_price_per_kwh", mode="before")
    @classmethod
    def _price_or_market(cls, value: object) -> object:
        if value != "market" and not (type(value) in (int, float) and -1e6 < value < 1e6):  # type: ignore[operator]
            raise ValueError(f'should be a price, or "market" (found {repr(value)[:60]})')
        return value

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.min_import_kw and self.export_limit_kw:
            raise ValueError(f"min_import_kw rules out export, but export_limit_kw is {self.export_limit_kw:g}")
        return self

    @property
    def most_export_kw(self) -> float:
        if self.min_import_kw or not self.connected:
            return 0.0
        return INF if self.export_limit_kw is None else self.export_limit_kw


class Heat(Table):
    cost_per_kwh: Amount = 0
    can_dump: bool = True
    tank_kwh: Amount = 0
    tank_loss_per_hour: Annotated[float, Field(ge=0, lt=1)] = 0
    tank_empty_celsius: float | None = None
    tank_full_celsius: float | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        empty, full = self.tank_empty_celsius, self.tank_full_celsius
        if (empty is None) != (full is None):
            raise ValueError("tank_empty_celsius and tank_full_celsius go together")
        if empty is not None and full is not None and empty >= full:
            raise ValueError(f"tank_empty_celsius ({empty:g}) is not below tank_full_celsius ({full:g})")
        return self


class FuelPrice(Table):
    start: date
    price_per_kwh: Positive


class Fuel(Table):
    reference_price_per_kwh: Positive  # the price at which the units' and the boiler's costs are stated
    prices: list[FuelPrice] = Field(default_factory=list)
    heating_value: HeatingValue = "lower"  # on which the bill counts a kWh
    heating_value_ratio: Annotated[float, Field(ge=1, le=1.25)] = NATURAL_GAS_RATIO

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for start, times in Counter(price.start for price in self.prices).items():
            if times > 1:
                raise ValueError(f"prices: {start} is listed {times} times")
        return self

    def kwh_on(self, wanted: HeatingValue, given: HeatingValue) -> float:
        """A kWh on one heating value, counted on another."""
        return self.heating_value_ratio ** ((wanted == "higher") - (given == "higher"))


class PolicyKeys(Table):
    name: Literal["chase", "chase-plus", "guided"] = "chase"
    lookahead_hours: Annotated[float, Field(ge=0, le=48)] | None = None
    allowance: Amount | None = None
    allowance_share: Annotated[float, Field(ge=0, le=1)] = DEFAULT_ALLOWANCE_SHARE
    early_stop_cost: Amount | None = None
    loss_allowance: Amount | None = None
    loss_share: Annotated[float, Field(ge=0, le=1)] = DEFAULT_LOSS_SHARE
    timetable: Annotated[list[WindowKeys], Field(min_length=1, max_length=100)] | None = None


class Downtime(Table):
    start: datetime
    end: datetime
    unit: str | None = None  # one unit of a `count`; None is all of them

    def span(self, zone: ZoneInfo) -> tuple[float, float]:
        """Times without an offset are the site's local time."""
        first, last = ((t if t.tzinfo else t.replace(tzinfo=zone)).timestamp() for t in (self.start, self.end))
        return first, last


class Generator(Table):
    name: Name
    count: Annotated[int, Field(ge=1, le=MAX_UNITS)] | None = None
    load_points: Annotated[list[LoadPoint], Field(min_length=2, max_length=50)] | None = None
    heating_value: HeatingValue = "lower"  # on which the data sheet counts its fuel
    burns: Literal["fuel", "own_gas"] = "fuel"
    capacity_kw: Positive | None = None
    min_output_kw: Amount = 0
    startup_cost: Amount
    running_cost_per_hour: Amount
    energy_cost_per_kwh: Amount | None = None
    heat_ratio: Annotated[float, Field(ge=0, le=100)] = 0
    min_on_minutes: Annotated[float, Field(ge=0, le=10080)] = 0
    min_off_minutes: Annotated[float, Field(ge=0, le=10080)] = 0
    ramp_up_kw_per_hour: Positive | None = None
    ramp_down_kw_per_hour: Positive | None = None
    max_starts_per_day: Annotated[int, Field(ge=1)] | None = None
    downtime: list[Downtime] = Field(default_factory=list)

    bus: str | None = None
    device_id: Annotated[int, Field(ge=0, le=255)] | None = None
    profile: str = "generic"
    deadband_kw: Amount | None = None
    start_seconds: Annotated[float, Field(ge=0, le=3600)] | None = None
    start_timeout_seconds: Positive | None = None
    stop_timeout_seconds: Positive = 900
    watchdog_seconds: Annotated[float, Field(gt=0, le=3600)] | None = None
    follow_timeout_seconds: Positive = 600
    follow_tolerance_kw: Positive | None = None

    @model_validator(mode="after")
    def _described_once(self) -> Self:
        if self.sheet is None and self.burns == "own_gas":
            raise ValueError('burns = "own_gas" needs load_points, which tell how much gas it burns')
        if self.sheet is None:
            if missing := [key for key in ("capacity_kw", "energy_cost_per_kwh") if getattr(self, key) is None]:
                raise ValueError(f"give {' and '.join(missing)}, or else load_points")
            if "heating_value" in self.model_fields_set:
                raise ValueError("heating_value is that of load_points, and there are none")
            return self
        if stray := {"energy_cost_per_kwh", "heat_ratio"} & self.model_fields_set:
            raise ValueError(f"{min(stray)} is worked out from load_points; remove one or the other")
        low, high = self.sheet.points[0].power_kw, self.sheet.points[-1].power_kw
        for key, kw in zip(("min_output_kw", "capacity_kw"), self.range_kw):
            if not low - 1e-9 <= kw <= high + 1e-9:
                raise ValueError(f"{key} ({kw:g}) is outside load_points, which run from {low:g} to {high:g} kW")
        return self

    @model_validator(mode="after")
    def _agree(self) -> Self:
        least_kw, capacity_kw = self.range_kw
        for key, kw in (("min_output_kw", least_kw), ("deadband_kw", self.deadband_kw or 0)):
            if kw > capacity_kw:
                raise ValueError(f"{key} ({kw:g}) is above capacity_kw ({capacity_kw:g})")
        if self.start_deadline_seconds <= (self.start_seconds or 0):
            raise ValueError(f"start_timeout_seconds must be more than start_seconds ({self.start_seconds:g})")
        for period in self.downtime:
            if period.unit not in (None, *self.unit_names):
                raise ValueError(f"downtime names {period.unit!r}, which is not one of these units")
        return self

    @cached_property
    def sheet(self) -> Sheet | None:
        return read_sheet(self.load_points, self.capacity_kw) if self.load_points else None

    @property
    def range_kw(self) -> tuple[float, float]:
        """The keys may narrow a data sheet's range."""
        if self.sheet is None:
            return self.min_output_kw, self.capacity_kw or 0.0
        least_kw = self.min_output_kw if "min_output_kw" in self.model_fields_set else self.sheet.points[0].power_kw
        return least_kw, self.capacity_kw or self.sheet.points[-1].power_kw

    @property
    def start_deadline_seconds(self) -> float:
        """After this time from its command, a unit that gives no power has failed to start."""
        return self.start_timeout_seconds or (self.start_seconds or 0) + _START_SLACK_SECONDS

    @property
    def unit_names(self) -> list[str]:
        return [self.name] if self.count in (None, 1) else [f"{self.name}-{n + 1}" for n in range(self.count or 0)]

    def units(self, zone: ZoneInfo, fuel: Fuel | None = None) -> list[Unit]:
        energy_cost, idle_cost, heat_ratio, heat_offset_kw = self.energy_cost_per_kwh or 0.0, 0.0, self.heat_ratio, 0.0
        gas_ratio = gas_offset_kw = 0.0
        if sheet := self.sheet:
            if fuel is None and self.burns == "fuel":
                raise ValueError(f"generators: the load_points of {self.name} need fuel.reference_price_per_kwh")
            ratio = fuel.heating_value_ratio if fuel else NATURAL_GAS_RATIO
            for power_kw, heat_kw, fuel_kw in sheet.points:
                if power_kw + heat_kw > fuel_kw * ratio ** (self.heating_value == "lower"):
                    raise ValueError(
                        f"generators: at {power_kw:g} kW the load_points of {self.name} give more power and heat "
                        f"({power_kw + heat_kw:g} kW) than their fuel holds ({fuel_kw:g} kW)"
                    )
            if fuel and self.burns == "fuel":
                price = fuel.reference_price_per_kwh * fuel.kwh_on(fuel.heating_value, self.heating_value)
                energy_cost, idle_cost = price * sheet.fuel.slope, price * sheet.fuel.offset_kw
            else:  # own gas is counted on the lower heating value
                lower = ratio ** -(self.heating_value == "higher")
                gas_ratio, gas_offset_kw = lower * sheet.fuel.slope, lower * sheet.fuel.offset_kw
            heat_ratio, heat_offset_kw = sheet.heat.slope, sheet.heat.offset_kw
        return [
            Unit(
                name=name,
                capacity_kw=self.range_kw[1],
                startup_cost=self.startup_cost,
                running_cost_per_hour=self.running_cost_per_hour,
                energy_cost_per_kwh=energy_cost,
                heat_ratio=heat_ratio,
                min_output_kw=self.range_kw[0],
                min_on_minutes=self.min_on_minutes,
                min_off_minutes=self.min_off_minutes,
                ramp_up_kw_per_hour=self.ramp_up_kw_per_hour or INF,
                ramp_down_kw_per_hour=self.ramp_down_kw_per_hour or INF,
                max_starts_per_day=self.max_starts_per_day,
                downtime=tuple(period.span(zone) for period in self.downtime if period.unit in (None, name)),
                start_seconds=self.start_seconds,
                heat_offset_kw=heat_offset_kw,
                idle_fuel_cost_per_hour=idle_cost,
                gas_ratio=gas_ratio,
                gas_offset_kw=gas_offset_kw,
            )
            for name in self.unit_names
        ]
