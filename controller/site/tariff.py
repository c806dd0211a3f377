"""The site file's keys for prices: a tariff, and a market with fees on top."""

from __future__ import annotations

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.site.tables import Table

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday", "weekdays", "weekend"]
WEEK: tuple[Day, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
Price = Annotated[float, Field(ge=-1e9, le=1e9)]
FEED_CURRENCIES = {"awattar": "EUR", "octopus": "GBP"}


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


class Period(Table):
    price_per_kwh: Price
    season: Annotated[list[Annotated[str, AfterValidator(_day_of_year)]], Field(min_length=2, max_length=2)] | None = (
        None
    )
    days: Annotated[list[Day], Field(min_length=1)] | None = None
    start: Annotated[str, AfterValidator(_clock)] = "00:00"
    end: Annotated[str, AfterValidator(_clock)] = "24:00"

    @model_validator(mode="after")
    def _lasts(self) -> Self:
        if minute_of(self.start) == minute_of(self.end):
            raise ValueError("start and end are the same")
        return self

    def applies_on(self, day: date, holiday: bool) -> bool:
        """A holiday is a "holiday" and a "weekend" day, and not its day of the week."""
        names = (
            ("holiday", "weekend") if holiday else (WEEK[day.weekday()], "weekdays" if day.weekday() < 5 else "weekend")
        )
        first, last = self.season or ("01-01", "12-31")
        today = f"{day:%m-%d}"
        in_season = first <= today <= last if first <= last else not last < today < first
        return in_season and (self.days is None or any(name in self.days for name in names))


class TariffKeys(Table):
    price_per_kwh: Price | None = None
    periods: Annotated[list[Period], Field(max_length=500)] = Field(default_factory=list)
    holidays: list[date] = Field(default_factory=list)
    holiday_calendar: str | None = None
    urdb_file: str | None = None
    urdb_tier: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.price_per_kwh is None) == (self.urdb_file is None):
            raise ValueError("give either price_per_kwh, which holds outside any period, or urdb_file")
        if self.urdb_file and self.periods:
            raise ValueError("periods do not go with urdb_file")
        return self


class MarketKeys(Table):
    fee_per_kwh: Price = 0
    tax_percent: Annotated[float, Field(ge=0, le=200)] = 0
    feed: Literal["entsoe", "awattar", "octopus"] | None = None
    area: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]{1,16}$")] | None = None
    product: Annotated[str, Field(pattern=r"^[A-Z0-9-]{1,40}$")] | None = None
    url: str | None = None

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        if not url.startswith(("https://", "http://")) or any(sign in url for sign in "?@# "):
            raise ValueError("should be an http or https address with no query and no password")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        area = self.area or ""
        if self.feed is None and (self.area or self.product or self.url):
            raise ValueError("area, product and url need a feed")
        if self.feed == "entsoe" and len(area) != 16:
            raise ValueError('area must be the bidding zone\'s EIC code, such as "10Y1001A1001A82H"')
        if self.feed == "awattar" and area not in ("DE", "AT"):
            raise ValueError('area must be "DE" or "AT"')
        if self.feed == "octopus" and not (len(area) == 1 and area.isupper() and self.product):
            raise ValueError('area must be a region letter such as "C", and product a code such as "AGILE-24-10-01"')
        return self
