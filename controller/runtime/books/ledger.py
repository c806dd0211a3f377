"""Books each slot's cost from what was measured, against the same site with no generators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from controller.scheduling.cost import Flows, balance, open_month, raise_peak, run_units
from controller.scheduling.model import Inputs, Plant, Stores
from controller.store import schema
from controller.store.recorder import Recorder

_SUMS = (*schema.SLOT_MEANS, "measured_seconds", "cost", "baseline_cost", "baseline_import_kw", "starts")
_TOTALS = ("cost", "baseline_cost", "starts", "measured_seconds")
_WHOLE_SHARE = 0.75  # ticks do not end with slots, so a slot is seldom measured to the second


class Ledger:
    """Time with an input missing is not booked, on either side."""

    def __init__(self, plant: Plant, recorder: Recorder, saved: dict[str, Any] | None) -> None:
        self._plant, self._recorder = plant, recorder
        saved = saved or {}
        self._slot_start: float | None = saved.get("slot_start")
        self._sums: dict[str, float] = saved.get("sums") or dict.fromkeys(_SUMS, 0.0)
        self._closed: dict[str, float] = saved.get("totals") or dict.fromkeys(_TOTALS, 0.0)
        self.stores = Stores(*saved.get("stores", ()))
        self.stores = self.stores._replace(tank_kwh=min(self.stores.tank_kwh, plant.tank_kwh))  # it may have shrunk
        self._baseline_stores = Stores(*saved.get("baseline_stores", ()))
        self.flows: Flows | None = None

    def saved(self) -> dict[str, Any]:
        return {
            "slot_start": self._slot_start,
            "sums": self._sums,
            "totals": self._closed,
            "stores": self.stores,
            "baseline_stores": self._baseline_stores,
        }

    @property
    def totals(self) -> dict[str, float]:
        """Since the site's first slot, the open slot included."""
        return {name: total + self._sums[name] for name, total in self._closed.items()}

    def correct_tank(self, measured_kwh: float) -> None:
        self.stores = self.stores._replace(tank_kwh=measured_kwh)
        self.flows = self.flows and self.flows._replace(tank_kwh=measured_kwh)

    def book_start(self, startup_cost: float) -> None:
        self._sums["cost"] += startup_cost
        self._sums["starts"] += 1

    def book(self, inputs: Inputs | None, outputs: Sequence[float | None], seconds: float) -> None:
        if inputs is None or seconds <= 0:
            self.flows = None
            return
        plant, hours, sums = self._plant, seconds / 3600, self._sums
        cost, self.flows = run_units(plant, inputs, outputs, self.stores.tank_kwh, hours)
        baseline = balance(plant, inputs, 0.0, 0.0, 0.0, hours)
        self.stores = self.stores._replace(tank_kwh=self.flows.tank_kwh)
        figures = inputs._asdict() | self.flows._asdict() | {"baseline_import_kw": baseline.import_kw}
        for name in (*schema.SLOT_MEANS, "baseline_import_kw"):
            sums[name] += figures[name] * seconds
        sums["measured_seconds"] += seconds
        sums["cost"] += cost
        sums["baseline_cost"] += baseline.energy_cost

    def turn_to(self, slot_start: float) -> Inputs | None:
        """Close the open slot if this is another. Returns the closed slot's mean inputs."""
        if slot_start == self._slot_start:
            return None
        means = None
        if self._slot_start is not None and self._sums["measured_seconds"] > 0:
            means = self._close(self._slot_start)
        self._slot_start = slot_start
        self.stores = open_month(self._plant, self.stores, slot_start)
        return means

    def _close(self, start: float) -> Inputs:
        plant, sums = self._plant, self._sums
        seconds = sums["measured_seconds"]
        # The peak is of energy over the whole slot, so a few measured seconds cannot set one.
        whole = seconds if seconds >= _WHOLE_SHARE * plant.slot_seconds else plant.slot_seconds
        charge, self.stores = raise_peak(plant, self.stores, sums["import_kw"] / whole, start)
        sums["cost"] += charge
        charge, self._baseline_stores = raise_peak(
            plant, self._baseline_stores, sums["baseline_import_kw"] / whole, start
        )
        sums["baseline_cost"] += charge
        means = {name: sums[name] / seconds for name in schema.SLOT_MEANS}
        totals = {name: sums[name] for name in _TOTALS} | {"starts": int(sums["starts"])}
        self._recorder.add(schema.slots, time=start, tank_kwh=self.stores.tank_kwh, **means, **totals)
        self._closed, self._sums = self.totals, dict.fromkeys(_SUMS, 0.0)
        return inputs_of(means | {"time": start})


def inputs_of(slot: dict[str, Any]) -> Inputs:
    """A booked slot's mean inputs."""
    return Inputs(slot["time"], slot["demand_kw"], slot["renewable_kw"], slot["heat_kw"], slot["price_per_kwh"])
