"""The site file's keys for the flexible assets."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from controller.scheduling.model import Battery, Chiller, CommandedBoiler, Flexible, Heater, Inverter
from controller.site.tables import Amount, Name, Positive, Table

MAX_OF_A_KIND = 20
_COMPRESSOR_MINUTES = 10
_MOST_LIKELY_ABSORBER_COP = 1.8
_LIKELY_COP = (0.8, 8.0)

Minutes = Annotated[float, Field(ge=0, le=24 * 60)]


class FlexibleKeys(Table):
    """What all kinds have in common: a name, and how they are wired and watched."""

    name: Name
    bus: str | None = None
    device_id: Annotated[int, Field(ge=0, le=255)] | None = None
    deadband_kw: Amount | None = None
    follow_timeout_seconds: Positive = 120
    follow_tolerance_kw: Positive | None = None
    profile: str

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        if self.bus is not None and self.device_id is None:
            raise ValueError("bus needs a device_id")
        return self

    @abstractmethod
    def asset(self) -> Flexible: ...

    def slips(self) -> Iterator[str]:
        """What is valid, but is more often a slip than meant."""
        yield from ()


class BatteryKeys(FlexibleKeys):
    capacity_kwh: Positive
    max_charge_kw: Positive
    max_discharge_kw: Positive
    round_trip_efficiency: Annotated[float, Field(ge=0.1, le=1)]
    wear_cost_per_kwh: Amount = 0
    reserve_kwh: Amount = 0
    forms_grid: bool = False
    profile: str = "generic-battery"

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.reserve_kwh >= self.capacity_kwh:
            raise ValueError(f"reserve_kwh ({self.reserve_kwh:g}) is not below capacity_kwh ({self.capacity_kwh:g})")
        if (self.deadband_kw or 0) > min(self.max_charge_kw, self.max_discharge_kw):
            raise ValueError(f"deadband_kw ({self.deadband_kw:g}) is above its power")
        return self

    def asset(self) -> Battery:
        return Battery(
            self.name,
            self.capacity_kwh,
            self.max_charge_kw,
            self.max_discharge_kw,
            self.round_trip_efficiency,
            self.wear_cost_per_kwh,
            self.reserve_kwh,
            self.forms_grid,
        )


class ConverterKeys(FlexibleKeys):
    capacity_kw: Positive
    min_on_minutes: Minutes | None = None
    min_off_minutes: Minutes | None = None
    follow_timeout_seconds: Positive = 600  # a compressor may have to rest first

    least_key: ClassVar[str] = "min_output_kw"  # the key of its lowest setpoint

    @model_validator(mode="after")
    def _agree(self) -> Self:
        for key in ("deadband_kw", self.least_key):
            if (kw := getattr(self, key) or 0) > self.capacity_kw:
                raise ValueError(f"{key} ({kw:g}) is above capacity_kw ({self.capacity_kw:g})")
        return self

    @property
    def usual_minutes(self) -> float:
        """Its minimum run and rest, where the file gives none."""
        return 0.0

    def least_minutes(self, is_running: bool) -> float:
        """Its minimum run or rest."""
        minutes = self.min_on_minutes if is_running else self.min_off_minutes
        return self.usual_minutes if minutes is None else minutes


class HeaterKeys(ConverterKeys):
    min_power_kw: Amount = 0
    cop: Annotated[float, Field(ge=0.1, le=20)] = 1
    profile: str = "generic-heater"

    least_key = "min_power_kw"

    @property
    def usual_minutes(self) -> float:
        """A COP above 1 or a minimum power is taken to mean that it has a compressor."""
        return _COMPRESSOR_MINUTES * (self.cop > 1 or self.min_power_kw > 0)

    def asset(self) -> Heater:
        return Heater(self.name, self.capacity_kw, self.cop, self.min_power_kw)

    def slips(self) -> Iterator[str]:
        if not _LIKELY_COP[0] <= self.cop <= _LIKELY_COP[1]:
            yield "cop is the heat for each kW drawn: about 1 for a boiler, and 2 to 5 for a heat pump"


class ChillerKeys(ConverterKeys):
    drive: Literal["heat", "power"]
    cop: Annotated[float, Field(ge=0.1, le=20)]
    auxiliary_share: Annotated[float, Field(ge=0, le=1)] = 0
    min_output_kw: Amount = 0
    profile: str = "generic-chiller"

    def asset(self) -> Chiller:
        times = self.least_minutes(True), self.least_minutes(False)
        return Chiller(
            self.name, self.capacity_kw, self.drive, self.cop, self.auxiliary_share, self.min_output_kw, *times
        )

    def slips(self) -> Iterator[str]:
        if (self.cop > _MOST_LIKELY_ABSORBER_COP) == (self.drive == "heat"):
            yield "cop is the cold for each kW of its drive: 0.7 to 1.4 for heat, and 3 to 7 for power"


class BoilerKeys(ConverterKeys):
    cost_per_kwh: Amount
    min_output_kw: Amount = 0
    profile: str = "generic-boiler"

    def asset(self) -> CommandedBoiler:
        times = self.least_minutes(True), self.least_minutes(False)
        return CommandedBoiler(self.name, self.capacity_kw, self.cost_per_kwh, self.min_output_kw, *times)


class InverterKeys(FlexibleKeys):
    capacity_kw: Positive
    profile: str = "generic-inverter"

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if (self.deadband_kw or 0) > self.capacity_kw:
            raise ValueError(f"deadband_kw ({self.deadband_kw:g}) is above capacity_kw ({self.capacity_kw:g})")
        return self

    def asset(self) -> Inverter:
        return Inverter(self.name, self.capacity_kw)


class InstalledFlexible(NamedTuple):
    """One flexible asset, and the table it came from."""

    asset: Flexible
    keys: FlexibleKeys
