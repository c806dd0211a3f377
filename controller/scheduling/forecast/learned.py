"""The site's forecaster: learned models, overlaid with whatever is known in advance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.forecast.regression import STRATA, Regression
from controller.scheduling.forecast.weathered import Weathered
from controller.scheduling.model import DAY_SECONDS, Inputs, Plant
from controller.scheduling.trace import Floats, Ints, Trace
from controller.scheduling.weather import REACH_SECONDS, WEATHER, Issue

LOADS = ("demand_kw", "renewable_kw", "heat_kw")
PRICE = "price_per_kwh"
_RECENT_DAYS = 28
_LEAN_ERRORS = 2  # times the lowest stratum's error: about three standard deviations
EXPORT_PRICE = "export_price_per_kwh"
_LEAN_MARGIN = 0.05  # of the load, for the first days, when no errors are known


class WeatherUse(NamedTuple):
    used: bool
    gain: float  # the share by which the weather has cut the forecast's root-mean-square error in the last four weeks


def _lean(expected: Floats, lowest_error: Floats) -> Floats:
    lean = expected + _LEAN_ERRORS * lowest_error - _LEAN_MARGIN * np.abs(expected)
    lean[0] = expected[0]
    return lean


def _net_paths(net_kw: Floats, errors: Floats) -> Floats:
    """By stratum or band, and slot. `errors` are by slot after the first, load, and stratum or band."""
    # The two errors are independent, so their squares add. Much wind is little net demand.
    demand, renewable = errors[:, 0], -errors[:, 1, ::-1]
    squares = demand * np.abs(demand) + renewable * np.abs(renewable)
    paths = net_kw[None].repeat(errors.shape[2], axis=0)
    paths[:, 1:] += (np.sign(squares) * np.sqrt(np.abs(squares))).T
    return paths


class Forecaster:
    def __init__(self, plant: Plant, horizon_slots: int) -> None:
        self._plant, self._horizon = plant, horizon_slots
        self._names = (*LOADS, *(network.input for network in plant.networks))
        self._places = [Inputs._fields.index(name) for name in self._names]
        day = DAY_SECONDS // plant.slot_seconds
        self._loads, self._prices = (
            Regression(day, len(self._names), horizon_slots),
            Regression(day, 1, horizon_slots),
        )
        self._offsets = plant.slot_seconds * np.arange(horizon_slots + 1.0)
        self._weathered: Weathered | None = None  # until some weather is heard

    def hear(self, issue: Issue) -> None:
        """Take in a weather forecast. Issues come in order of time, and say nothing of slots that had ended."""
        plant, seconds = self._plant, self._plant.slot_seconds
        if not (len(issue.starts) and issue.ends[-1] > issue.time):
            return
        issue = issue.in_slots(plant)
        starts, columns = issue.starts, issue.columns
        rows = np.column_stack([columns.get(name, np.full(len(starts), np.nan)) for name in WEATHER])
        slots = self._wall_slots(starts)
        # An hour that comes twice on the wall clock keeps the weather of its first turn.
        kept = (starts + seconds > issue.time) & (slots != self._wall_slots(starts - 3600))
        self._weathered = self._weathered or Weathered(self._loads, self._horizon)
        self._weathered.record.put(slots[kept], rows[kept], starts[kept] >= issue.time + REACH_SECONDS)

    def warm_up(self) -> None:
        """Hold the weather's trials now, so that the next outlook need not wait for weeks of them."""
        head = self._loads.record.head
        if self._weathered and head is not None and head >= self._loads.earliest_origin:
            self._weathered.judge(head)

    @property
    def weather_use(self) -> dict[str, WeatherUse]:
        """By load, for those on which the weather has been tried, as of the last outlook."""
        if self._weathered is None:
            return {}
        uses = zip(self._names, self._weathered.helps.tolist(), self._weathered.gains.tolist())
        return {name: WeatherUse(helps, gain) for name, helps, gain in uses if not math.isnan(gain)}

    def observe(self, inputs: Inputs, sun_is_guessed: bool = False) -> None:
        """Learn a slot. Observing it again replaces it.

        Solar output that is held back says only that the sun offers more. Such a slot is fitted to by no model, and
        is remembered with no less sun than the day before had.
        """
        slot, record = self._wall_slot(inputs.time), self._loads.record
        record.put(slot, [inputs[place] for place in self._places])
        if sun_is_guessed:
            at = slot - record.base
            record.values[at, 1], record.real[at] = max(inputs.renewable_kw, record.values[at - record.day, 1]), False
        self._prices.record.put(slot, (inputs.price_per_kwh,))

    def outlook(
        self, inputs: Inputs, known: Mapping[str, Floats], with_weather: bool = True, sun_is_guessed: bool = False
    ) -> Outlook:
        """Observe the present slot and look beyond it.

        `known` has published or pushed values for the slots after this one, NaN where there is none.
        The fuel factor stays as it is now.
        """
        self.observe(inputs, sun_is_guessed)
        columns = np.array(inputs)[:, None].repeat(self._horizon + 1, axis=1)
        columns[0] += self._offsets
        expected, slots = Trace(*columns), self._wall_slots(columns[0])
        guess, spread = self._loads.predict(int(slots[0]), slots[1:])
        deviations = self._loads.deviations(expected.slots).copy()
        if self._weathered and with_weather:
            reach = self._wall_slot(inputs.time + REACH_SECONDS)
            self._weathered.improve(int(slots[0]), slots[1:], reach, guess, spread, deviations)
        columns[self._places, 1:] = np.maximum(guess, 0.0).T
        for quantity, name in enumerate(self._names):
            if name in known:
                given = np.flatnonzero(~np.isnan(known[name][: self._horizon]))
                columns[self._places[quantity], 1 + given], spread[given, quantity] = known[name][given], 0.0
        self._fill_prices(slots, expected.price_per_kwh[1:], known.get(PRICE, np.zeros(0))[: self._horizon])
        plant, strata = self._plant, spread[:, :, :STRATA]
        paths = _net_paths(expected.net_kw, strata)
        lean_net, lean_heat = expected.net_kw, expected.heat_kw
        if plant.has_hard_limits:
            lean_net = _lean(expected.net_kw, paths[0] - expected.net_kw)
            lean_heat = np.maximum(_lean(expected.heat_kw, np.append(0.0, strata[:, 2, 0])), 0.0)
        if plant.export_price_slope:  # export follows the market's price, which is the grid price less its fees
            market = expected.price_per_kwh - plant.markup.over(expected.time, plant.slot_minutes)
            expected.export_price_per_kwh[:] += plant.export_price_slope * (market - market[0])
        given = np.flatnonzero(~np.isnan(published := known.get(EXPORT_PRICE, np.zeros(0))[: self._horizon]))
        expected.export_price_per_kwh[1 + given] = published[given]
        if plant.has_layers:
            return Outlook(expected, paths, lean_net, lean_heat)
        deviation = np.hypot(*deviations[:, :2].T)
        has_a_day = int(slots[0]) - self._loads.record.first >= self._loads.record.day
        later = partial(self._recent_days, inputs, int(slots[0])) if plant.has_charges and has_a_day else None
        return Outlook(
            expected, _net_paths(expected.net_kw, spread[:, :, STRATA:]), lean_net, lean_heat, later, deviation
        )

    def _recent_days(self, inputs: Inputs, slot: int) -> Trace:
        plant, loads, prices = self._plant, self._loads.record, self._prices.record
        count = min(_RECENT_DAYS, (slot - loads.first) // loads.day) * loads.day
        columns = np.array(inputs)[:, None].repeat(count, axis=1)
        columns[0] -= plant.slot_seconds * np.arange(count, 0, -1)
        columns[[*self._places, 4]] = np.hstack(
            [r.values[slot - r.base - count : slot - r.base] for r in (loads, prices)]
        ).T
        columns[5] += plant.export_price_slope * (columns[4] - inputs.price_per_kwh)
        return Trace(*columns)

    def _fill_prices(self, slots: Ints, ahead: Floats, known: Floats) -> None:
        """Known prices are facts, so the forecast starts from the last of their unbroken run."""
        ahead[: len(known)], ahead[len(known) :] = known, np.nan
        unknown = np.isnan(ahead)
        if unknown.any():
            first = int(unknown.argmax())
            for slot, price in zip(slots[1 : first + 1].tolist(), ahead[:first].tolist()):
                self._prices.record.put(slot, (price,))
            ahead[unknown] = self._prices.predict(int(slots[first]), slots[1:][unknown])[0][:, 0]

    def _wall_slot(self, time: float) -> int:
        offset = datetime.fromtimestamp(time, self._plant.zone).utcoffset()
        return int((time + (offset.total_seconds() if offset else 0)) // self._plant.slot_seconds)

    def _wall_slots(self, times: Floats) -> Ints:
        first, last = self._wall_slot(float(times[0])), self._wall_slot(float(times[-1]))
        if last - first == len(times) - 1:
            return np.arange(first, last + 1)
        return np.array([self._wall_slot(time) for time in times])
