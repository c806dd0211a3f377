"""The engineering units that an input may come in, and what each input measures."""

from __future__ import annotations

from typing import Literal, NamedTuple

Quantity = Literal["power", "energy", "temperature", "volume flow", "price", "state"]

_BTU_KWH = 1055.05585262 / 3.6e6
_TON_KW = 12_000 * _BTU_KWH  # of refrigeration
_US_GALLON_M3 = 0.003785411784
_IMPERIAL_GALLON_M3 = 0.00454609
_CUBIC_FOOT_M3 = 0.3048**3

OWN_UNITS: dict[Quantity, str] = {
    "power": "kW",
    "energy": "kWh",
    "temperature": "°C",
    "volume flow": "m3/h",
    "price": "per kWh",
    "state": "",
}


class Measure(NamedTuple):
    quantity: Quantity
    factor: float
    bacnet_name: str | None = None
    zero: float = 0.0  # what it shows where our own unit shows 0

    def converted(self, value: float) -> float:
        """The value in the quantity's own unit."""
        return (value - self.zero) * self.factor


MEASURES = {
    "W": Measure("power", 1e-3, "watts"),
    "kW": Measure("power", 1, "kilowatts"),
    "MW": Measure("power", 1e3, "megawatts"),
    "BTU/h": Measure("power", _BTU_KWH, "btus-per-hour"),
    "kBTU/h": Measure("power", 1e3 * _BTU_KWH, "kilo-btus-per-hour"),
    "MMBTU/h": Measure("power", 1e6 * _BTU_KWH, "mega-btus-per-hour"),
    "tons": Measure("power", _TON_KW, "tons-refrigeration"),
    "J/h": Measure("power", 1 / 3.6e6, "joules-per-hours"),
    "MJ/h": Measure("power", 1 / 3.6, "megajoules-per-hour"),
    "GJ/h": Measure("power", 1e3 / 3.6),
    "Wh": Measure("energy", 1e-3, "watt-hours"),
    "kWh": Measure("energy", 1, "kilowatt-hours"),
    "MWh": Measure("energy", 1e3, "megawatt-hours"),
    "J": Measure("energy", 1 / 3.6e6, "joules"),
    "kJ": Measure("energy", 1 / 3.6e3, "kilojoules"),
    "MJ": Measure("energy", 1 / 3.6, "megajoules"),
    "GJ": Measure("energy", 1e3 / 3.6, "gigajoules"),
    "BTU": Measure("energy", _BTU_KWH, "btus"),
    "kBTU": Measure("energy", 1e3 * _BTU_KWH, "kilo-btus"),
    "MMBTU": Measure("energy", 1e6 * _BTU_KWH, "mega-btus"),
    "therms": Measure("energy", 1e5 * _BTU_KWH, "therms"),
    "ton-hours": Measure("energy", _TON_KW, "ton-hours"),
    "C": Measure("temperature", 1, "degrees-celsius"),
    "F": Measure("temperature", 5 / 9, "degrees-fahrenheit", 32),
    "K": Measure("temperature", 1, "degrees-kelvin", 273.15),
    "m3/h": Measure("volume flow", 1, "cubic-meters-per-hour"),
    "m3/min": Measure("volume flow", 60, "cubic-meters-per-minute"),
    "m3/s": Measure("volume flow", 3600, "cubic-meters-per-second"),
    "l/h": Measure("volume flow", 1e-3, "liters-per-hour"),
    "l/min": Measure("volume flow", 0.06, "liters-per-minute"),
    "l/s": Measure("volume flow", 3.6, "liters-per-second"),
    "US-gal/h": Measure("volume flow", _US_GALLON_M3, "us-gallons-per-hour"),
    "US-gal/min": Measure("volume flow", 60 * _US_GALLON_M3, "us-gallons-per-minute"),
    "imp-gal/min": Measure("volume flow", 60 * _IMPERIAL_GALLON_M3, "imperial-gallons-per-minute"),
    "ft3/h": Measure("volume flow", _CUBIC_FOOT_M3, "cubic-feet-per-hour"),
    "ft3/min": Measure("volume flow", 60 * _CUBIC_FOOT_M3, "cubic-feet-per-minute"),
    "ft3/s": Measure("volume flow", 3600 * _CUBIC_FOOT_M3, "cubic-feet-per-second"),
    "per-kWh": Measure("price", 1),
    "per-MWh": Measure("price", 1e-3),
}


def units_of(quantity: Quantity) -> list[str]:
    return [name for name, measure in MEASURES.items() if measure.quantity == quantity]
