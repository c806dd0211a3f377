"""Turns the site's charges into prices that a day's plan can act on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.scheduling.charges.account import period_of, period_start
from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.cost import account_of
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import DAY_SECONDS, INF, Frame, Plant
from controller.scheduling.planner.history import cap_price, worth_holding_kw
from controller.scheduling.planner.stages import PeakPrice, short_stages
from controller.scheduling.trace import Floats, Ints, Trace

# Import above a ceiling for this long is weighed as one whole rise of the peak. What threatens soon is a short
# surprise, and what threatens later is a long spell of high load.
_EXCESS_HOURS = 1.0
_LATER_EXCESS_HOURS = 6.0
_SURPRISE_HOURS = 72  # the time between two such spells that were not foreseen
_FIRST_DAY_SECONDS = 2 * 3600  # how long a lesson lasts that was drawn from the forecast alone
_MOST_CERTAIN_DAYS = 366


class Lessons(NamedTuple):
    """What history teaches, by a charge's key and billing period. It is worked out once a day."""

    time: float
    worth: Mapping[tuple[str, int], float]  # the import that is not worth holding under, or the worth of a cap


def learn(plant: Plant, frame: Frame, outlook: Outlook, earlier: Lessons | None) -> Lessons:
    time, end = frame.inputs.time, float(outlook.expected.time[-1])
    lasts_seconds = DAY_SECONDS if outlook.later else _FIRST_DAY_SECONDS
    is_fresh = earlier is not None and 0 <= time - earlier.time < lasts_seconds
    worth = dict(earlier.worth) if earlier and is_fresh else {}
    for charge in plant.peak_charges:
        for period in {period_of(moment, charge.zone, charge.months) for moment in (time, end)}:
            if (charge.key, period) not in worth:
                free_kw = charge.free_kw(charge.opened(account_of(frame.stores, charge), time), period)
                span = max(time, period_start(period, charge.zone)), period_start(period + charge.months, charge.zone)
                worth[charge.key, period] = worth_holding_kw(plant, charge, free_kw, *_sample(outlook, *span))
    if (bonus := plant.bonus) and bonus.cap_kwh < INF:
        account = bonus.opened(account_of(frame.stores, bonus), time)
        if (bonus.key, account.period) not in worth:
            sample, days_left, _ = _sample(outlook, time, period_start(account.period + 12, bonus.zone))
            worth[bonus.key, account.period] = cap_price(plant, bonus, bonus.left_kwh(account), sample, days_left)
    return Lessons(earlier.time if earlier and is_fresh else time, worth)


def _sample(outlook: Outlook, begin: float, end: float) -> tuple[Trace, float, bool]:
    """Days that stand for a span of time, how many days it has, and whether they are the very days."""
    ahead, days_left = outlook.expected, (end - begin) / DAY_SECONDS
    later = outlook.later() if outlook.later else None
    if later is None or (later.slots and later.time[0] < ahead.time[0]):
        return later or ahead, max(1.0, days_left), False
    whole = Trace(*map(np.concatenate, zip(ahead, later)))
    known = whole.cut(*np.searchsorted(whole.time, [begin, min(end, begin + _MOST_CERTAIN_DAYS * DAY_SECONDS)]))
    seconds = known.slots * (whole.time[1] - whole.time[0]) if whole.slots > 1 else 0.0
    return known, max(1.0, seconds / DAY_SECONDS), True


def cap_price_now(plant: Plant, frame: Frame, lessons: Lessons) -> float | None:
    """None where no bonus is to be had."""
    if plant.bonus is None:
        return None
    account = plant.bonus.opened(account_of(frame.stores, plant.bonus), frame.inputs.time)
    return lessons.worth.get((account.key, account.period), 0.0) if plant.bonus.left_kwh(account) > 0 else None


def ceiling_kw(charge: DemandCharge, frame: Frame, lessons: Lessons, time: float) -> float:
    """The peak so far, or more where that is not worth holding."""
    account, period = (
        charge.opened(account_of(frame.stores, charge), frame.inputs.time),
        period_of(time, charge.zone, charge.months),
    )
    return max(charge.free_kw(account, period), lessons.worth.get((charge.key, period), 0.0))


def _rate_per_kw(charge: DemandCharge, frame: Frame, kw: float) -> float:
    """With a ratchet, a new peak is also paid in later periods that stay below its share, as earlier ones did."""
    rate_per_kw = charge.rate_in(period_of(frame.inputs.time, charge.zone, charge.months))
    if not charge.ratchet_share:
        return rate_per_kw
    peaks_kw = [row[1] for row in (*account_of(frame.stores, charge).earlier, *charge.known_peaks)]
    low_periods = sum(peak_kw < charge.ratchet_share * kw for peak_kw in peaks_kw[: charge.ratchet_periods])
    return rate_per_kw + charge.rate_per_kw * charge.ratchet_share * low_periods


def open_period(
    plant: Plant, charge: DemandCharge, frame: Frame, lessons: Lessons, first_slots: Ints
) -> tuple[float, np.ndarray]:
    """The rate for a rise of the present billing period's peak, and which stages begin within that period."""
    time = frame.inputs.time
    end = period_start(period_of(time, charge.zone, charge.months) + charge.months, charge.zone)
    rate_per_kw = _rate_per_kw(charge, frame, ceiling_kw(charge, frame, lessons, time))
    return rate_per_kw, time + plant.slot_seconds * first_slots < end


def margin_price(rate_per_kw: float) -> float:
    """What it is taken to cost, for each hour, to lack a kWh that a surprise would need."""
    return rate_per_kw / _LATER_EXCESS_HOURS / _SURPRISE_HOURS


def peak_prices(
    plant: Plant, frame: Frame, lessons: Lessons, first_slots: Ints, hours: Floats
) -> tuple[PeakPrice, ...]:
    times, prices = frame.inputs.time + plant.slot_seconds * first_slots.astype(float), []
    for charge in plant.peak_charges:
        now_kw, later_kw = (ceiling_kw(charge, frame, lessons, float(time)) for time in (times[0], times[-1]))
        is_later = times >= period_start(period_of(float(times[-1]), charge.zone, charge.months), charge.zone)
        ceilings_kw = np.where(charge.applies_in(times, 3600 * hours), np.where(is_later, later_kw, now_kw), INF)
        spells = np.where(
            np.arange(len(times)) < short_stages(plant, frame.inputs.time), _EXCESS_HOURS, _LATER_EXCESS_HOURS
        )
        weights = np.minimum(1.0, hours / np.maximum(spells, charge.interval_minutes / 60))
        prices.append(PeakPrice(ceilings_kw, _rate_per_kw(charge, frame, now_kw) * weights))
    return tuple(prices)


def present_peak_price(charge: DemandCharge, frame: Frame, lessons: Lessons) -> tuple[float, float] | None:
    """The ceiling and the price for the rest of the open measuring interval, given what it has imported so far."""
    time = frame.inputs.time + (frame.elapsed_seconds or 0.0)
    if not charge.applies(charge.interval_start(time)):
        return None
    kw = ceiling_kw(charge, frame, lessons, time)
    allowed_kw, share_left = charge.allowance(account_of(frame.stores, charge), time, kw)
    return max(0.0, allowed_kw), _rate_per_kw(charge, frame, kw) * share_left
