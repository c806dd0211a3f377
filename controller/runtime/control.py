"""One tick's work, with no I/O and no waiting. The caller holds `lock` around every call."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from controller.runtime.books.ledger import Ledger
from controller.runtime.clock import Clock
from controller.runtime.decisions.slots import Slots
from controller.runtime.operator import overrides
from controller.runtime.operator.alarms import AlarmKind, Alarms, Conditions
from controller.runtime.ports import Order, Outcome, Snapshot
from controller.runtime.readings import forecasts, prices
from controller.runtime.readings.metering import Metering
from controller.runtime.units.fleet import Fleet
from controller.scheduling.model import DAY_SECONDS, Frame, Inputs
from controller.scheduling.planner.plan import Plan
from controller.scheduling.site_limits import steady
from controller.scheduling.trace import Floats
from controller.site.file import Site
from controller.store import schema
from controller.store.history import History
from controller.store.recorder import Recorder
from controller.text import iso

CHECKPOINT = "checkpoint"
Mode = Literal["normal", "holding", "failsafe"]
_CLOCK_STEP_SECONDS = 2


class Due(NamedTuple):
    """A frozen frame that awaits its decision."""

    frame: Frame
    trigger: str
    free: frozenset[int]


class Control:
    def __init__(self, site: Site, clock: Clock, recorder: Recorder, history: History, shadow: bool = False) -> None:
        self.site, self.clock, self.recorder, self.shadow = site, clock, recorder, shadow
        self.lock = threading.Lock()
        self.time, self.now = clock.now(), clock.monotonic()
        saved = history.document(CHECKPOINT) or {}
        self.fleet = Fleet(site, self.now)
        for unit in self.fleet.units:
            if kept := saved.get("units", {}).get(unit.unit.name):
                unit.restore(kept, self.now - max(0.0, self.time - saved["time"]))
        self.prices = prices.Prices(site, recorder, history.document(prices.DOCUMENT))
        self.metering = Metering(site, self.prices)
        self.ledger = Ledger(site.plant, recorder, saved.get("ledger"))
        self.slots = Slots(site.plant, site.chosen_policy, recorder, saved.get("slots"))
        self.overrides = overrides.Overrides(recorder, history.document(overrides.DOCUMENT))
        self.forecasts = forecasts.PushedForecasts(recorder, history.document(forecasts.DOCUMENT))
        self.plan: Plan | None = None
        self.alarms = Alarms(recorder)
        self.mode: Mode = "holding"
        self._conditions: Conditions = {}
        self.closed_slots: list[Inputs] = []  # measured, and not yet learned from
        self.price_range: tuple[float, float] | None = saved.get("price_range")
        self._blind_since: float | None = self.now
        self._seconds = 0.0
        self._pruned_at = self.now - DAY_SECONDS
        if self.time < saved.get("time", 0):
            self._clock_stepped(self.time - saved["time"])
        recorder.event(self.time, "service_started", f"policy {site.policy.name}" + ", shadow mode" * shadow)

    @property
    def measured_tank_kwh(self) -> float | None:
        """In shadow mode the real tank is not the one that our units fill."""
        return None if self.shadow else self.metering.tank_kwh

    def observe(self, snapshot: Snapshot) -> Due | None:
        """Take in the plant's state, and freeze a frame if a decision is due."""
        self._read_clock()
        fleet, time, now = self.fleet, self.time, self.now
        fleet.observe(snapshot, now)
        slot_start = self._slot_start()
        self.metering.update(snapshot, [unit.output_kw for unit in fleet.units], slot_start, now)
        self.overrides.expire(time)
        self._book(slot_start)
        holds = fleet.holds(self.overrides.standing, self._judge_inputs())
        free = fleet.free_to_switch(holds, now)
        live, stores = self.metering.latest, self.ledger.stores
        clashing = fleet.limiter.observe(live, stores.tank_kwh, now)
        trigger = self.slots.trigger(slot_start, time, live, holds, free, clashing)
        if trigger is None:
            return None
        inputs = live if clashing else self.metering.frozen()  # an average would hide a sudden drop
        frozen = inputs or Inputs(slot_start, 0.0, 0.0, 0.0, 0.0)
        lean = steady(self.site.plant, frozen)
        return Due(Frame(frozen, fleet.states(time, now), stores, holds, lean=lean, blind=not inputs), trigger, free)

    def known_ahead(self, slot_start: float, slots: int) -> dict[str, Floats]:
        """What is published or pushed for the slots after this one."""
        edges = slot_start + self.site.plant.slot_seconds * np.arange(1.0, slots + 2)
        known, published = self.forecasts.fresh(self.time, edges), self.prices.ahead(edges)
        return known | {"price_per_kwh": np.where(np.isnan(published), known.get("price_per_kwh", np.nan), published)}

    def decide(self, due: Due, plan: Plan | None) -> None:
        self.plan = plan
        last = self.slots.start
        if (
            last is not None
            and (missed := round((due.frame.inputs.time - last) / self.site.plant.slot_seconds) - 1) > 0
        ):
            self.recorder.event(self.time, "slots_missed", f"{missed} slots after {iso(last)} were not decided")
        self.slots.decide(due.frame, due.trigger, self.time, due.free)
        if not due.frame.blind:
            prices = (*(self.price_range or ()), due.frame.inputs.price_per_kwh)
            self.price_range = min(prices), max(prices)
        self.save()

    def orders(self) -> list[Order]:
        frame, decision = self.slots.frame, self.slots.decision
        if frame is None or decision is None:
            return []
        live, standing = self.metering.latest, self.overrides.standing
        targets = self.fleet.targets(frame, decision.commands, live, standing)
        return self.fleet.orders(targets, self.time, self.now, self._seconds)

    def finish(self, orders: Sequence[Order], outcomes: Sequence[Outcome]) -> None:
        """Note what became of the orders, and bring alarms and the checkpoint up to date."""
        for order, outcome in zip(orders, outcomes):
            unit = self.fleet.units[order.unit]
            was_on = unit.run
            unit.sent(order, outcome, self.now)
            if unit.run != was_on:
                self.recorder.event(self.time, "start" if unit.run else "stop", order.reason, unit.unit.name)
            written = {"run": order.run, "setpoint_kw": order.setpoint_kw, "reason": order.reason}
            result = "shadow" if self.shadow else outcome
            self.recorder.add(schema.commands, time=self.time, unit=unit.unit.name, outcome=result, **written)
        before = set(self.alarms.active)
        self.alarms.update(self._all_conditions(), self.time)
        self.save()
        if before != set(self.alarms.active) or any(order.run is not None for order in orders):
            self.recorder.flush()
        if self.now - self._pruned_at >= DAY_SECONDS:
            keys, self._pruned_at = self.site.store, self.now
            audit_before = keys.audit_retention_days and self.time - keys.audit_retention_days * DAY_SECONDS
            self.recorder.prune(self.time - keys.retention_days * DAY_SECONDS, audit_before)

    def set_condition(self, kind: AlarmKind, message: str | None, subject: str | None = None) -> None:
        """Raise or clear an alarm from outside the tick."""
        self._conditions.pop((kind, subject), None)
        if message:
            self._conditions[kind, subject] = message

    def save(self) -> None:
        checkpoint = {
            "time": self.time,
            "units": {unit.unit.name: unit.saved(self.now) for unit in self.fleet.units},
            "ledger": self.ledger.saved(),
            "slots": self.slots.saved(),
            "price_range": self.price_range,
        }
        self.recorder.put(CHECKPOINT, checkpoint)

    def _read_clock(self) -> None:
        time, now = self.clock.now(), self.clock.monotonic()
        step = (time - self.time) - (now - self.now)
        # After a stall, a ramp may not leap and a reading may not stand for the whole gap.
        self._seconds = min(now - self.now, 3 * self.site.control.tick_seconds)
        self.time, self.now = time, now
        if abs(step) > _CLOCK_STEP_SECONDS * self.clock.speed:
            self._clock_stepped(step)

    def _clock_stepped(self, seconds: float) -> None:
        self.recorder.event(self.time, "clock_stepped", f"the clock moved by {seconds:+.0f} s; timers are kept")
        self.overrides.shift(seconds)

    def _slot_start(self) -> float:
        """A clock that slips back over a slot's start does not reopen the slot before."""
        plant, current = self.site.plant, self.slots.start
        start = plant.slot_start(self.time)
        return current if current is not None and current - plant.slot_seconds == start else start

    def _book(self, slot_start: float) -> None:
        if closed := self.ledger.turn_to(slot_start):
            self.closed_slots.append(closed)
        for unit in self.fleet.units:
            if unit.just_started:
                self.ledger.book_start(unit.unit.startup_cost)
        outputs = [unit.output_kw if unit.running else None for unit in self.fleet.units]
        self.ledger.book(self.metering.latest, outputs, self._seconds)
        if (level := self.measured_tank_kwh) is not None:
            self.ledger.correct_tank(level)

    def _judge_inputs(self) -> tuple[bool, str] | None:
        """With an input missing: whether units carry on as they are, and the reason to show."""
        keys = self.site.control
        if not self.metering.missing:
            self.mode, self._blind_since = "normal", None
            return None
        if self._blind_since is None:
            self._blind_since = self.now
        missing = " and ".join(self.metering.missing)
        if self.now - self._blind_since < keys.hold_seconds:
            self.mode = "holding"
            return True, f"holding: waiting for {missing}"
        self.mode = "failsafe"
        return keys.failsafe == "hold", f"fail-safe: no usable {missing}"

    def _all_conditions(self) -> Conditions:
        found = self._conditions | self.fleet.conditions()
        for name, why in self.metering.missing.items():
            found["stale_input", name] = f"{name}: {why}"
        for name, why in self.metering.tank_faults.items():
            found["stale_input", name] = f"{name}: {why}; the tank's level is estimated"
        if self.prices.on_fallback:
            found["price", None] = "there is no market price for this slot, so the fallback tariff applies"
        if self.mode == "failsafe":
            action = "keep their output" if self.site.control.failsafe == "hold" else "ramp down and stop"
            found["failsafe", None] = f"fail-safe: units {action} until the inputs return"
        if trouble := self.recorder.trouble:
            counts = f"{self.recorder.waiting} records wait, {self.recorder.dropped} dropped"
            found["database", None] = f"the database cannot be written ({trouble}); {counts}"
        return found
