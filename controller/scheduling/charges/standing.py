"""Where a plant's charges stand, for people to read."""

from __future__ import annotations

from typing import Literal, NamedTuple

from controller.scheduling.cost import account_of
from controller.scheduling.model import INF, Plant, Stores


class PeakStanding(NamedTuple):
    name: str
    period: Literal["month", "year"]
    current_period: str  # such as 2026-03, or 2026
    rate_per_kw: float
    peak_kw: float
    billed_kw: float  # above the peak while a ratchet holds


class BonusStanding(NamedTuple):
    year: int
    hours_used: float  # at full load, with those from before our time
    cap_hours: float | None


def peaks_at(plant: Plant, stores: Stores, time: float) -> list[PeakStanding]:
    standings = []
    for charge in plant.peak_charges:
        account = charge.opened(account_of(stores, charge), time)
        year, month = divmod(account.period, 12)
        figures = charge.rate_in(account.period), account.level, charge.free_kw(account)
        if charge.months == 12:
            standings.append(PeakStanding(charge.name, "year", str(year), *figures))
        else:
            standings.append(PeakStanding(charge.name, "month", f"{year}-{month + 1:02}", *figures))
    return standings


def bonus_at(plant: Plant, stores: Stores, time: float) -> BonusStanding | None:
    if (bonus := plant.bonus) is None:
        return None
    account = bonus.opened(account_of(stores, bonus), time)
    used_kwh = min(bonus.cap_kwh, account.level + dict(bonus.known_kwh).get(account.period, 0.0))
    cap_hours = None if bonus.cap_kwh == INF else bonus.cap_kwh / plant.capacity_kw
    return BonusStanding(account.period // 12, used_kwh / plant.capacity_kw, cap_hours)
