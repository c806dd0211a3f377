"""The shapes of the API's request bodies."""

import re
from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, StrictBool, model_validator

from controller.runtime.operator.alarms import AlarmKind
from controller.runtime.operator.overrides import MAX_OFF_MINUTES, MAX_ON_MINUTES, OverrideMode
from controller.site.inputs import FUEL_OF, HEAT_OF
from controller.text import one_line

MAX_REASON_CHARACTERS = 500
MAX_FORECAST_POINTS = 3000


def _in_range(time: datetime) -> datetime:
    if not datetime(1970, 1, 2, tzinfo=UTC) <= time < datetime(2200, 1, 1, tzinfo=UTC):
        raise ValueError("the year must be between 1970 and 2199")
    return time


def _said(reason: str) -> str:
    if not (reason := one_line(reason).strip()):
        raise ValueError("give a reason")
    return reason


def _as_number(flag: float) -> float:
    if flag not in (0, 1):
        raise ValueError("should be true, false, 0 or 1")
    return float(flag)


Time = Annotated[AwareDatetime, AfterValidator(_in_range)]
Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
DeviceName = Annotated[str, Field(max_length=80), AfterValidator(one_line)]
Flag = Annotated[StrictBool | Number, AfterValidator(_as_number)]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class OverrideRequest(Body):
    mode: OverrideMode
    reason: Annotated[str, Field(min_length=1, max_length=MAX_REASON_CHARACTERS), AfterValidator(_said)]
    setpoint_kw: Number | None = None
    minutes: Annotated[float, Field(strict=True, gt=0, le=MAX_OFF_MINUTES)] | None = None
    force: Annotated[bool, Field(strict=True)] = False
    starts_at: Time | None = None  # the default is now


class OutageRisk(Body):
    reason: Annotated[str, Field(min_length=1, max_length=MAX_REASON_CHARACTERS), AfterValidator(_said)]
    minutes: Annotated[float, Field(strict=True, gt=0, le=MAX_ON_MINUTES)]
    starts_at: Time | None = None  # the default is now


class Acknowledgement(Body):
    kind: AlarmKind
    subject: Annotated[str, Field(max_length=MAX_REASON_CHARACTERS)] | None = None


class Values(Body):
    demand_kw: Number | None = None
    renewable_kw: Number | None = None
    heat_kw: Number | None = None
    price_per_kwh: Number | None = None
    cold_kw: Number | None = None
    own_gas_kw: Number | None = None

    def given(self) -> dict[str, float]:
        return {key: value for key, value in self if isinstance(value, float)}

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.given():
            raise ValueError("give at least one value")
        return self


class Readings(Values):
    tank_kwh: Number | None = None
    cold_store_kwh: Number | None = None
    gas_level: Number | None = None  # in the units that the site file gives
    generation_cap_kw: Number | None = None
    islanded: Flag | None = None
    heat_of: dict[DeviceName, Number] = {}  # in kW, or in kWh from a counter
    fuel_of: dict[DeviceName, Number] = {}
    time: Time | None = None  # when they were measured; the default is now

    def given(self) -> dict[str, float]:
        tables = {HEAT_OF: self.heat_of, FUEL_OF: self.fuel_of}
        return super().given() | {kind + name: value for kind, own in tables.items() for name, value in own.items()}

    def by_input(self) -> dict[str, float]:
        """An input's name is its field's name without the unit."""
        return {re.sub(r"^(\w+?)(_per)?_kwh?$", r"\1", key): value for key, value in self.given().items()}


class ForecastPoint(Values):
    time: Time  # the start of its step

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if negative := [key for key, value in self.given().items() if value < 0 and key.endswith("_kw")]:
            raise ValueError(f"{negative[0]} cannot be negative")
        return self


class Forecast(Body):
    points: Annotated[list[ForecastPoint], Field(min_length=1, max_length=MAX_FORECAST_POINTS)]
    step_minutes: Annotated[float, Field(strict=True, ge=1, le=1440)] | None = None  # the default is one slot
    valid_minutes: Annotated[float, Field(strict=True, gt=0, le=2880)] = 360

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({point.time for point in self.points}) < len(self.points):
            raise ValueError("two points have the same time")
        return self
