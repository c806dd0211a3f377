"""The shapes of the answers that sum up the past. Times are UTC in ISO 8601."""

from pydantic import BaseModel

from api.answers import BookedFlows, Savings


class Point(BookedFlows):
    """The means of the slots that start in one step, over their measured time."""

    since: str
    until: str
    slots: int
    measured_seconds: float
    discharge_kw: float | None  # this and the next are null for slots that were booked without a battery
    charge_kw: float | None


class Series(BaseModel):
    step_minutes: int
    points: list[Point]  # oldest first; a step in which no slot starts has none


class PeriodSavings(Savings):
    period: str  # a local day such as 2026-03-29, or a month such as 2026-03
    since: str
    until: str


class Breakdown(BaseModel):
    items: list[PeriodSavings]
