"""The site's forecaster: learned models, overlaid with whatever is known in advance."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.forecast.regression import STRATA, Regression
from controller.scheduling.model import DAY_SECONDS, Inputs, Plant
from controller.scheduling.trace import Floats, Ints, Trace

LOADS = ("demand_kw", "renewable_kw", "heat_kw")
PRICE = "price_per_kwh"
_RECENT_DAYS = 14
_LEAN_ERRORS = 2  # times the lowest stratum's error: about three standard deviations
_LEAN_MARGIN = 0.05  # of the load, for the first days, when no errors are known


def _lean(expected: Floats, lowest_error: Floats) -> Floats:
    lean = expected + _LEAN_ERRORS * lowest_error - _LEAN_MARGIN * np.abs(expected)
    lean[0] = expected[0]
    return lean


class Forecaster:
    def __init__(self, plant: Plant, horizon_slots: int) -> None:
        self._plant, self._horizon = plant, horizon_slots
        day = DAY_SECONDS // plant.slot_seconds
        self._loads, self._prices = (
            Regression(day, len(LOADS), horizon_slots),
            Regression(day, 1, horizon_slots),
        )
        self._offsets = plant.slot_seconds * np.arange(horizon_slots + 1.0)

    def observe(self, inputs: Inputs) -> None:
        """Learn a slot. Observing it again replaces it."""
        slot = self._wall_slot(inputs.time)
        self._loads.record.put(slot, (inputs.demand_kw, inputs.renewable_kw, inputs.heat_kw))
        self._prices.record.put(slot, (inputs.price_per_kwh,))

    def outlook(self, inputs: Inputs, known: Mapping[str, Floats]) -> Outlook:
        """Observe the present slot and look beyond it.

        `known` has published or pushed values for the slots after this one, NaN where there is none.
        The fuel factor stays as it is now.
        """
        self.observe(inputs)
        columns = np.array(inputs)[:, None].repeat(self._horizon + 1, axis=1)
        columns[0] += self._offsets
        expected, slots = Trace(*columns), self._wall_slots(columns[0])
        guess, spread = self._loads.predict(int(slots[0]), slots[1:])
        columns[1:4, 1:] = np.maximum(guess, 0.0).T
        for quantity, name in enumerate(LOADS):
            if name in known:
                given = np.flatnonzero(~np.isnan(known[name][: self._horizon]))
                columns[1 + quantity, 1 + given], spread[given, quantity] = known[name][given], 0.0
        self._fill_prices(slots, expected.price_per_kwh[1:], known.get(PRICE, np.zeros(0))[: self._horizon])
        # The two errors are independent, so their squares add. Much wind is little net demand.
        demand, renewable = spread[:, 0], -spread[:, 1, ::-1]
        squares = demand * np.abs(demand) + renewable * np.abs(renewable)
        paths = expected.net_kw[None].repeat(STRATA, axis=0)
        paths[:, 1:] += (np.sign(squares) * np.sqrt(np.abs(squares))).T
        if follows := self._plant.export_price_slope:
            expected.export_price_per_kwh[:] += follows * (expected.price_per_kwh - inputs.price_per_kwh)
        later = self._recent_days(inputs, int(slots[0])) if self._plant.demand_charge_per_kw_month else None
        if not self._plant.has_hard_limits:
            return Outlook(expected, paths, expected.net_kw, expected.heat_kw, later)
        lean_heat = np.maximum(_lean(expected.heat_kw, np.append(0.0, spread[:, 2, 0])), 0.0)
        return Outlook(expected, paths, _lean(expected.net_kw, paths[0] - expected.net_kw), lean_heat, later)

    def _recent_days(self, inputs: Inputs, slot: int) -> Trace | None:
        loads, prices = self._loads.record, self._prices.record
        count = min(_RECENT_DAYS, (slot - loads.first) // loads.day) * loads.day
        if count <= 0:
            return None
        columns = np.array(inputs)[:, None].repeat(count, axis=1)
        columns[1:5] = np.hstack([r.values[slot - r.base - count : slot - r.base] for r in (loads, prices)]).T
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
