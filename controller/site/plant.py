"""The site file's keys for the plant and its costs."""

from __future__ import annotations

from collections import Counter
from datetime import date, datetime
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from controller.scheduling.model import INF, Unit
from controller.scheduling.policy import DEFAULT_ALLOWANCE_SHARE
from controller.site.tables import Amount, Name, Positive, Table

MAX_UNITS = 1000
_START_SLACK_SECONDS = 300


def check_zone(name: str) -> str:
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
    price_cap_per_kwh: Positive | None = None
    price_known_hours: Annotated[float, Field(ge=0, le=8784)] = 0
    export_price_per_kwh: float | str = 0.0
    export_limit_kw: Amount | None = None
    demand_charge_per_kw_month: Amount = 0

    @field_validator("export_price_per_kwh", mode="before")
    @classmethod
    def _price_or_market(cls, value: object) -> object:
        if value != "market" and not (type(value) in (int, float) and -1e6 < value < 1e6):  # type: ignore[operator]
            raise ValueError(f'should be a price, or "market" (found {repr(value)[:60]})')
        return value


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

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for start, times in Counter(price.start for price in self.prices).items():
            if times > 1:
                raise ValueError(f"prices: {start} is listed {times} times")
        return self


class PolicyKeys(Table):
    name: Literal["chase", "chase-plus", "guided"] = "chase"
    lookahead_hours: Annotated[float, Field(ge=0, le=48)] | None = None
    allowance: Amount | None = None
    allowance_share: Annotated[float, Field(ge=0, le=1)] = DEFAULT_ALLOWANCE_SHARE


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
    capacity_kw: Positive
    min_output_kw: Amount = 0
    startup_cost: Amount
    running_cost_per_hour: Amount
    energy_cost_per_kwh: Amount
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
    follow_timeout_seconds: Positive = 600
    follow_tolerance_kw: Positive | None = None

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for key in ("min_output_kw", "deadband_kw"):
            if (getattr(self, key) or 0) > self.capacity_kw:
                raise ValueError(f"{key} ({getattr(self, key):g}) is above capacity_kw ({self.capacity_kw:g})")
        if self.start_deadline_seconds <= (self.start_seconds or 0):
            raise ValueError(f"start_timeout_seconds must be more than start_seconds ({self.start_seconds:g})")
        for period in self.downtime:
            if period.unit not in (None, *self.unit_names):
                raise ValueError(f"downtime names {period.unit!r}, which is not one of these units")
        return self

    @property
    def start_deadline_seconds(self) -> float:
        """After this time from its command, a unit that gives no power has failed to start."""
        return self.start_timeout_seconds or (self.start_seconds or 0) + _START_SLACK_SECONDS

    @property
    def unit_names(self) -> list[str]:
        return [self.name] if self.count in (None, 1) else [f"{self.name}-{n + 1}" for n in range(self.count or 0)]

    def units(self, zone: ZoneInfo) -> list[Unit]:
        return [
            Unit(
                name=name,
                capacity_kw=self.capacity_kw,
                startup_cost=self.startup_cost,
                running_cost_per_hour=self.running_cost_per_hour,
                energy_cost_per_kwh=self.energy_cost_per_kwh,
                heat_ratio=self.heat_ratio,
                min_output_kw=self.min_output_kw,
                min_on_minutes=self.min_on_minutes,
                min_off_minutes=self.min_off_minutes,
                ramp_up_kw_per_hour=self.ramp_up_kw_per_hour or INF,
                ramp_down_kw_per_hour=self.ramp_down_kw_per_hour or INF,
                max_starts_per_day=self.max_starts_per_day,
                downtime=tuple(period.span(zone) for period in self.downtime if period.unit in (None, name)),
                start_seconds=self.start_seconds,
            )
            for name in self.unit_names
        ]
