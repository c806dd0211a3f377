"""What whole weeks teach that a day's plan cannot see: which peak is worth holding, and what a bonus's cap is worth.

Both are judged on days that stand for the rest of the billing period, with a simple model of the plant that has no
timers. The days are the site's recent ones, or the true ones to come where a backtest grants those.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from controller.scheduling.charges.bonus import Bonus
from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.model import DAY_SECONDS, Plant, Unit
from controller.scheduling.planner.pool import as_one
from controller.scheduling.trace import Floats, Trace

_SHORTEST_MINUTES = 15
_USABLE_TANK_SHARE = 0.6  # without hindsight, a tank is seldom empty just when a peak begins
_USABLE_BATTERY_SHARE = 0.9
_HALVINGS = 8
_LOSS_POINTS = 9
_CEILING_POINTS = 200
_DRIFT_SHARE = 0.1  # of the units' capacity: how far the coming weeks may differ from the last
_FIRST_DAY_COUNTS = 4  # for this many days at most
_SPELL_DAYS = 4  # weather and work come in spells, so days are not drawn one by one
_UNSEEN_DRIFTS = 1.5
_DRIFTS = np.array([-1.8, -1.1, -0.6, -0.2, 0.2, 0.6, 1.1, 1.8])  # equally likely, in standard deviations


class Days(NamedTuple):
    """Arrays are by day and interval."""

    hours: float
    net_kw: Floats
    heat_kw: Floats
    price: Floats
    export_price: Floats
    fuel_factor: Floats
    time: Floats

    @staticmethod
    def of(plant: Plant, trace: Trace, minutes: int) -> Days:
        """Each day begins at the time when the load is usually lowest, so that no peak is cut in two."""
        stride = min(trace.slots, max(1, max(minutes, _SHORTEST_MINUTES) // plant.slot_minutes))
        net_kw = trace.net_kw + (plant.cold.backup_power_kw(trace.cold_kw) if plant.cold else 0.0)
        columns = np.array([net_kw, *trace[3:7], trace.time])[:, : trace.slots // stride * stride]
        columns = columns.reshape(6, -1, stride).mean(axis=2)
        columns[5] -= plant.slot_seconds * (stride - 1) / 2
        in_a_day = min(columns.shape[1], DAY_SECONDS // (stride * plant.slot_seconds))
        count = -(-columns.shape[1] // in_a_day)
        # A last day that is cut short is filled up with the day before it.
        places = np.arange(count * in_a_day)
        columns = columns[:, np.where(places < columns.shape[1], places, places - in_a_day)]
        lowest = int(columns[0].reshape(count, -1).mean(axis=0).argmin())
        return Days(stride * plant.slot_hours, *np.roll(columns, -lowest, axis=1).reshape(6, count, -1))


def _in_merit_order(plant: Plant) -> list[Unit]:
    return [plant.units[index] for group in plant.groups for index in group]


def _shaved_kw(plant: Plant, days: Days, net_kw: Floats) -> Floats:
    """By day: the lowest load that the batteries alone could have left, charging again whenever it is under that."""
    battery, high = as_one(list(plant.batteries)), np.maximum(net_kw.max(axis=1), 0.0)
    low = np.maximum(high - battery.max_discharge_kw, 0.0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        given_kw = np.maximum(net_kw - middle[:, None], -battery.max_charge_kw)
        drained_kwh = -battery.stored_kw(given_kw) * days.hours
        fits = _highest_level(drained_kwh) <= _USABLE_BATTERY_SHARE * battery.capacity_kwh
        fits &= drained_kwh.sum(axis=1) <= 0  # what a day takes out of them, it must also put back
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    return high  # type: ignore[no-any-return]


def _highest_level(gains_kwh: Floats) -> Floats:
    """By day: the most that a store gathers, if it begins empty and cannot fall below that."""
    gathered_kwh = np.cumsum(gains_kwh, axis=1)
    levels_kwh = gathered_kwh - np.minimum(np.minimum.accumulate(gathered_kwh, axis=1), 0.0)
    return levels_kwh.max(axis=1)  # type: ignore[no-any-return]


def holdable_kw(plant: Plant, days: Days, applies: Floats) -> Floats:
    """By day: the lowest import that the plant could have held, as far as its size and its heat allow."""
    net_kw = np.where(applies, days.net_kw, -np.inf)
    if plant.batteries:
        net_kw = np.minimum(net_kw, _shaved_kw(plant, days, net_kw)[:, None])
    high: Floats = np.maximum(net_kw.max(axis=1), 0.0)
    low: Floats = np.maximum(high - plant.capacity_kw, 0.0)
    if plant.can_dump:
        return low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        needed_kw, surplus_kw = net_kw - middle[:, None], -days.heat_kw
        for unit in _in_merit_order(plant):
            kw = np.where(needed_kw > 0, np.clip(needed_kw, unit.min_output_kw, unit.capacity_kw), 0.0)
            needed_kw, surplus_kw = needed_kw - kw, surplus_kw + unit.heat_kw(kw)
        fits = _highest_level(surplus_kw * days.hours) <= _USABLE_TANK_SHARE * plant.tank_kwh + 1e-6
        low, high = np.where(fits, low, middle), np.where(fits, middle, high)
    return high


def _best_run(
    plant: Plant, unit: Unit, days: Days, left: tuple[Floats, Floats], least_kw: Floats, bonus: Floats | float
) -> tuple[Floats, Floats]:
    """A running unit's best output and its hourly gain, for the power and heat loads that cheaper units have left."""
    net_kw, heat_kw = left[0], np.maximum(left[1], 0.0)
    most_kw = np.minimum(plant.grid.room_kw(net_kw), unit.capacity_kw)
    for_heat_kw = np.minimum(unit.output_for_heat(heat_kw), most_kw) if unit.makes_heat else most_kw
    options_kw = [least_kw, for_heat_kw, np.minimum(net_kw, most_kw if plant.can_dump else for_heat_kw)]
    kw = np.maximum(np.stack(np.broadcast_arrays(*options_kw, *[most_kw] * plant.can_dump)), least_kw)
    without, with_it = (
        plant.grid.hourly_cost(*plant.grid.step(each)[:2], days.price, days.export_price)
        for each in (net_kw, net_kw - kw)
    )
    gain = without - with_it + plant.boiler.price(days.fuel_factor) * np.minimum(unit.heat_kw(kw), heat_kw)
    gain += bonus * kw - unit.hourly_cost(kw, days.fuel_factor)
    return np.take_along_axis(kw, gain.argmax(axis=0)[None], axis=0)[0], gain.max(axis=0)


def _holding_loss(plant: Plant, days: Days, applies: Floats, ceilings_kw: Floats) -> Floats:
    """By ceiling: what the units lose in a day, on average, by running only to hold it."""
    load_kw = np.where(applies, days.net_kw, 0.0)
    if plant.batteries:
        load_kw = np.minimum(load_kw, _shaved_kw(plant, days, load_kw)[:, None])
    needed_kw = load_kw - ceilings_kw[:, None, None]
    net_kw, heat_kw, loss = days.net_kw + 0 * needed_kw, days.heat_kw, np.zeros(len(ceilings_kw))
    for unit in _in_merit_order(plant):
        if not (forced := needed_kw > 0).any():
            break
        least_kw = np.clip(needed_kw, unit.min_output_kw, unit.capacity_kw)
        gain = _best_run(plant, unit, days, (net_kw, heat_kw), least_kw, 0.0)[1]
        losing, kw = forced & (gain < 0), forced * least_kw
        starts = (losing[:, :, 1:] & ~forced[:, :, :-1]).sum(axis=(1, 2))
        loss += unit.startup_cost * starts - days.hours * (losing * gain).sum(axis=(1, 2))
        needed_kw, net_kw, heat_kw = needed_kw - kw, net_kw - kw, heat_kw - unit.heat_kw(kw)
    return loss / len(days.net_kw)


def worth_holding_kw(
    plant: Plant, charge: DemandCharge, free_kw: float, sample: Trace, days_left: float, certain: bool
) -> float:
    """The import up to which the plan should not pay to hold a peak.

    Holding one kW lower saves the rate only if no later day forces the peak above it, and costs some running at a loss.
    """
    days = Days.of(plant, sample, charge.interval_minutes)
    applies = charge.applies_in(days.time.ravel(), 3600 * days.hours).reshape(days.time.shape).astype(float)
    highest_kw = float((days.net_kw * applies).max())
    if highest_kw <= free_kw:
        return free_kw
    holdable, ceilings_kw = (
        np.sort(holdable_kw(plant, days, applies)),
        np.linspace(free_kw, highest_kw, _CEILING_POINTS),
    )
    if certain:
        stays_below = (ceilings_kw >= holdable[-1]).astype(float)
    else:
        # The highest of many days is likely to lie above the highest of a few.
        unseen = _UNSEEN_DRIFTS * math.sqrt(2 * math.log(max(1.0, days_left / len(holdable))))
        unseen *= len(holdable) > 1  # a site's first day is only a forecast, and gives no ground for that
        drifted_kw = ceilings_kw - _DRIFT_SHARE * plant.capacity_kw * (unseen + _DRIFTS[:, None])
        stays_below = (
            (np.searchsorted(holdable, drifted_kw, side="right") / len(holdable)) ** max(1.0, days_left / _SPELL_DAYS)
        ).mean(axis=0)
    # One day says little of what holding will cost, while a peak that is given up is lost for good.
    loss_days = days_left if len(holdable) > 1 else min(days_left, _FIRST_DAY_COUNTS)
    charged = charge.rate_per_kw * np.cumsum(stays_below) * (ceilings_kw[1] - ceilings_kw[0])
    low_kw, high_kw = max(free_kw, holdable[0] - _DRIFT_SHARE * plant.capacity_kw), highest_kw
    if (
        low_kw == free_kw
    ):  # the usual case, once a period has had a hard day, is that the peak so far is the one to hold
        near_kw = np.array([free_kw, free_kw + (highest_kw - free_kw) / _LOSS_POINTS**2])
        losses = _holding_loss(plant, days, applies, near_kw)
        if loss_days * (losses[0] - losses[1]) < charge.rate_per_kw * stays_below[0] * (near_kw[1] - near_kw[0]):
            return free_kw
    for _ in range(2):  # the loss is dear to work out, so a coarse search is followed by a fine one
        points_kw = np.linspace(low_kw, high_kw, _LOSS_POINTS)
        total = np.interp(points_kw, ceilings_kw, charged) + loss_days * _holding_loss(plant, days, applies, points_kw)
        best = int(total.argmin())
        low_kw, high_kw = points_kw[max(0, best - 1)], points_kw[min(_LOSS_POINTS - 1, best + 1)]
    return float(points_kw[best])


def cap_price(plant: Plant, bonus: Bonus, left_kwh: float, sample: Trace, days_left: float) -> float:
    """The worth of a kWh of the cap: what must come off the bonus for the cap to last until the year's end."""
    days = Days.of(plant, sample, 60)

    def counted_kwh(price: float) -> float:
        own, export = (
            rates.reshape(days.time.shape) for rates in bonus.rates(days.time.ravel(), days.price.ravel(), price)
        )
        priced, net_kw, heat_kw = (
            days._replace(export_price=days.export_price + export - own),
            days.net_kw,
            days.heat_kw,
        )
        for unit in _in_merit_order(plant):
            kw, gain = _best_run(
                plant, unit, priced, (net_kw, heat_kw), np.full(own.shape, float(unit.min_output_kw)), own
            )
            fits = (kw <= plant.grid.room_kw(net_kw)) & (
                plant.can_dump or bool(plant.tank_kwh) | (unit.heat_kw(kw) <= heat_kw + 1e-6)
            )
            kw *= fits & (gain > 0)
            net_kw, heat_kw = net_kw - kw, heat_kw - unit.heat_kw(kw)
        counts = 1.0 if bonus.unpaid_counts else bonus.is_paid(days.time.ravel(), days.price.ravel()).reshape(own.shape)
        return float(((days.net_kw - net_kw) * counts).sum()) * days.hours * days_left / len(net_kw)

    # Past the cap a kWh earns nothing, but costs nothing more either, so the cap is never worth more than its best use.
    low, high = 0.0, max(bonus.own_use_per_kwh, bonus.export_per_kwh if plant.export_limit_kw else 0.0)
    if counted_kwh(low) <= left_kwh:
        return low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if counted_kwh(middle) > left_kwh else (low, middle)
    return high
