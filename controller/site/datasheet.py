"""A unit's data sheet, and the straight lines that are fitted to it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from statistics import linear_regression
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from controller.site.tables import Amount, Positive, Table

HeatingValue = Literal["lower", "higher"]
NATURAL_GAS_RATIO = 1.11  # the higher heating value over the lower
_ELECTRICAL_SHARES = (0.05, 0.7)  # no engine, turbine or fuel cell lies outside


class LoadPoint(Table):
    """One column of a data sheet, either in kW or in per cent."""

    power_kw: Positive | None = None
    heat_kw: Amount | None = None
    fuel_kw: Positive | None = None
    load_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    electrical_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    thermal_percent: Annotated[float, Field(ge=0, le=120)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {key for key, value in self if value is not None}
        in_kw, in_percent = {"power_kw", "fuel_kw"}, {"load_percent", "electrical_percent"}
        if given - {"heat_kw"} != in_kw and given - {"thermal_percent"} != in_percent:
            raise ValueError(
                "give power_kw, heat_kw and fuel_kw, or else load_percent, electrical_percent and thermal_percent"
            )
        return self


class Point(NamedTuple):
    power_kw: float
    heat_kw: float
    fuel_kw: float


class Line(NamedTuple):
    slope: float
    offset_kw: float
    worst_error_share: float

    @staticmethod
    def through(powers_kw: Sequence[float], values_kw: Sequence[float]) -> Line:
        """By least squares. Rounding keeps figures that are proportional from getting an offset."""
        slope, offset_kw = linear_regression(powers_kw, values_kw)
        errors = (abs(slope * x + offset_kw - y) / y for x, y in zip(powers_kw, values_kw) if y)
        return Line(round(slope, 12), round(offset_kw, 9), max(errors, default=0.0))


class Sheet(NamedTuple):
    """Fuel is on the sheet's own heating value."""

    points: list[Point]  # by rising power
    heat: Line
    fuel: Line


def read_sheet(load_points: Sequence[LoadPoint], capacity_kw: float | None) -> Sheet:
    """Raises ValueError for figures that contradict each other, or that no unit can have."""
    if len({frozenset(key for key, value in point if value is not None) for point in load_points}) > 1:
        raise ValueError("load_points: every point must have the same keys")
    if load_points[0].load_percent and (capacity_kw is None or all(p.load_percent != 100 for p in load_points)):
        raise ValueError("load_points in per cent need capacity_kw, and a point with load_percent = 100")
    points = sorted(_in_kw(point, capacity_kw or 0.0) for point in load_points)
    for point in points:
        share, (least, most) = point.power_kw / point.fuel_kw, _ELECTRICAL_SHARES
        if not least <= share <= most:
            raise ValueError(
                f"load_points: at {point.power_kw:g} kW the electrical efficiency is {share:.1%}, which no unit has; "
                "fuel_kw is the fuel's energy in kW, and an efficiency is in per cent"
            )
    for low, high in pairwise(points):
        if high.power_kw - low.power_kw < 1e-6:
            raise ValueError(f"load_points: two points are at {low.power_kw:g} kW")
        if high.fuel_kw <= low.fuel_kw or high.heat_kw < low.heat_kw or bool(high.heat_kw) != bool(low.heat_kw):
            what = "fuel" if high.fuel_kw <= low.fuel_kw else "heat"
            raise ValueError(
                f"load_points: {what} must rise with power from above 0, "
                f"but does not from {low.power_kw:g} to {high.power_kw:g} kW"
            )
    powers_kw, heats_kw, fuels_kw = zip(*points)
    sheet = Sheet(points, Line.through(powers_kw, heats_kw), Line.through(powers_kw, fuels_kw))
    if any(line.worst_error_share >= 1 for line in (sheet.heat, sheet.fuel)):
        raise ValueError("load_points: the figures are nowhere near a straight line")
    return sheet


def _in_kw(point: LoadPoint, capacity_kw: float) -> Point:
    if point.power_kw and point.fuel_kw:
        return Point(point.power_kw, point.heat_kw or 0.0, point.fuel_kw)
    assert point.load_percent and point.electrical_percent
    power_kw = capacity_kw * (point.load_percent / 100)
    fuel_kw = power_kw * 100 / point.electrical_percent
    return Point(power_kw, fuel_kw * (point.thermal_percent or 0.0) / 100, fuel_kw)
