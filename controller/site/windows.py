"""The site file's keys for times of the day, week and year, which prices, fees and demand charges share."""

from __future__ import annotations

import warnings
from datetime import date
from functools import cache
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.scheduling.windows import Window
from controller.site.tables import Table

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday", "weekdays", "weekend"]
_HOLIDAY_YEARS = range(1990, 2100)


def minute_of(clock: str) -> int:
    hour, _, minute = clock.partition(":")
    if not (
        hour.isdecimal()
        and len(minute) == 2
        and minute.isdecimal()
        and int(minute) < 60
        and int(hour) * 60 + int(minute) <= 1440
    ):
        raise ValueError(f'{clock!r} is not a time of day such as "07:30"')
    return int(hour) * 60 + int(minute)


def _clock(text: str) -> str:
    minute_of(text)
    return text


def _day_of_year(text: str) -> str:
    try:
        return date.fromisoformat(f"2024-{text}").strftime("%m-%d")
    except ValueError:
        raise ValueError(f'{text!r} is not a month and day such as "05-01"') from None


class WindowKeys(Table):
    season: Annotated[list[Annotated[str, AfterValidator(_day_of_year)]], Field(min_length=2, max_length=2)] | None = (
        None
    )
    days: Annotated[list[Day], Field(min_length=1)] | None = None
    start: Annotated[str, AfterValidator(_clock)] = "00:00"
    end: Annotated[str, AfterValidator(_clock)] = "24:00"

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if minute_of(self.start) == minute_of(self.end) or (minute_of(self.start), minute_of(self.end)) == (1440, 0):
            raise ValueError("start and end are the same")
        return self

    @property
    def window(self) -> Window:
        first, last = self.season or Window().season
        return Window((first, last), tuple(self.days or ()), minute_of(self.start), minute_of(self.end))

    @property
    def is_always(self) -> bool:
        return self.window == Window()


@cache
def public_holidays(code: str) -> frozenset[date]:
    """Raises NotImplementedError for a country or region that is not known."""
    import holidays

    country, _, region = code.partition("-")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some calendars cover fewer years, and say so
        return frozenset(holidays.country_holidays(country, subdiv=region or None, years=_HOLIDAY_YEARS))
