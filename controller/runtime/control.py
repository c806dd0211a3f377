"""One tick's work, with no I/O and no waiting. The caller holds `lock` around every call."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from controller.runtime import checkpoint
from controller.runtime.books.device_meters import DeviceMeters
from controller.runtime.books.ledger import Ledger
from controller.runtime.books.measurement import measurement_of
from controller.runtime.books.real_plant import RealPlant
from controller.runtime.checkpoint import Checkpoint
from controller.runtime.clock import Clock
from controller.runtime.decisions.decider import Decider, Due, Moment
from controller.runtime.decisions.peak_estimate import PeakEstimate
from controller.runtime.decisions.slots import Constraints
from controller.runtime.devices.device import Target
from controller.runtime.devices.equipment import Equipment
from controller.runtime.devices.output import real_output, with_networks
from controller.runtime.island.supervisor import Supervisor
from controller.runtime.operator import overrides
from controller.runtime.operator.alarms import AlarmKind, Alarms, Conditions
from controller.runtime.operator.conditions import CapWatch, conditions_of
from controller.runtime.operator.later import LaterOverrides
from controller.runtime.operator.view import Publisher, View
from controller.runtime.ports import AnyOrder, Archive, Journal, Outcome, Snapshot
from controller.runtime.readings import forecasts, weather
from controller.runtime.readings.failsafe import FailSafe
from controller.runtime.readings.metering import Metering
from controller.runtime.readings.prices import Prices
from controller.runtime.restart import Inheritance, inherit
from controller.runtime.restart import Setup as Setup
from controller.runtime.sharing.limiter import Sight
from controller.runtime.sharing.situation import Ceilings, Situation
from controller.runtime.sharing.steering import Steering
from controller.runtime.tick import LevelState, Mode, StoreState, TickState
from controller.runtime.timekeeper import Timekeeper
from controller.scheduling.flexible import with_backups
from controller.scheduling.forecast.learned import EXPORT_PRICE, WeatherUse
from controller.scheduling.hard_limits import Readings
from controller.scheduling.model import DAY_SECONDS, INF, Inputs, Stores
from controller.scheduling.trace import Floats
from controller.site.file import Site

_STALL_TICKS = 3  # after a longer stall, a ramp may not leap and a reading may not stand for the whole gap
_SURE_SECONDS = 3600  # a later override that has been passed over is kept so long, in case the clock comes back


class Control:
    def __init__(
        self, site: Site, clock: Clock, journal: Journal, archive: Archive, setup: Setup | None = None
    ) -> None:
        setup = setup or Setup()
        self.site, self.clock, self.journal, self.shadow = site, clock, journal, setup.shadow
        self.policy, self._saves = setup.policy or site.chosen_policy, setup.saves
        self.lock = threading.Lock()
        inherited = inherit(site, archive, setup)
        saved = inherited.saved
        self.timekeeper = Timekeeper(clock, saved)
        self.prices = setup.prices or Prices(site, journal, archive)
        self.forecasts = forecasts.PushedForecasts(journal, archive.document(forecasts.DOCUMENT))
        self.weather = weather.ReceivedWeather(journal, archive.document(weather.DOCUMENT))
        self.weather_source = setup.weather or self.weather
        self.weather_use: Mapping[str, WeatherUse] = {}  # by load, as the planner last told
        self.metering = Metering(site, self.prices, steers_units=not self.shadow)
        self.equipment = Equipment(site, journal, self.shadow, self.now)
        supervises = site.plant.island is not None and not self.shadow
        self.supervisor = Supervisor(site, self.equipment, journal, self.time) if supervises else None
        self.failsafe = FailSafe(site, self.metering, self.now, supervises)
        self._steering = Steering(site.plant, self.equipment)
        books = saved.books if saved else None
        self.ledger = Ledger(site.plant, journal if self._saves else None, books, DeviceMeters(site))
        self._peaks = PeakEstimate(site.plant, self.ledger.stores, saved.peaks if saved else ())
        self.real_plant = RealPlant(site, self.ledger, saved.real_plant if saved else None)
        self.decider = Decider(site, self.policy, self.equipment, self.metering, journal, saved)
        self.slots = self.decider.slots
        self.overrides = overrides.Overrides(journal, inherited.overrides)
        self.later = LaterOverrides(site.plant, journal, inherited.overrides)
        self.alarms = Alarms(journal, saved.alarms, saved.time) if saved else Alarms(journal)
        self.closed_slots: list[Inputs] = []  # measured, and not yet learned from
        self.calendar_changed = False  # the date has leapt, so the forecaster must learn its history anew
        self._conditions: Conditions = {}
        self._cap_watch = CapWatch(site.plant.most_generation_kw)
        self._ordered_at, self._pruned_at = self.now, self.now - DAY_SECONDS
        if saved:
            self._restore(saved, inherited)
        journal.event(self.time, "service_started", f"policy {self.policy.name}" + ", shadow mode" * self.shadow)
        self.publisher = Publisher(site, clock, self.shadow, self._view(self._state()))

    def _restore(self, saved: Checkpoint, inherited: Inheritance) -> None:
        plant, new_names, leap = self.site.plant, inherited.new_names, self.timekeeper.leap
        for change in inherited.changes:
            self.journal.event(self.time, "wiring_changed", change)
        then = self.now - self.timekeeper.downtime
        self.equipment.restore(saved, new_names, then)
        self.ledger.follow(new_names)
        self.real_plant.follow(new_names)
        self.overrides.drop_on(inherited.other_kind)
        self.overrides.follow(new_names, plant.units, {asset.name for asset in plant.flexible})
        self.later.follow(new_names, self.time)
        self.metering.grid.restore(saved.grid_signals)
        if self.supervisor and saved.island:
            self.supervisor.restore(saved.island, self.now)
        if self.metering.cooling:
            self.metering.cooling.level_kwh = saved.cold_kwh
        if self.metering.gas and saved.gas:
            self.metering.gas.restore(saved.gas)
        if not leap:
            self.metering.restore(saved.readings, then)
            self.metering.tank.restore(saved.tank_kwh, then, self.now)
            return
        message = f"the clock has moved by {leap:+.0f} s since the service last ran; timers and holds keep their time"
        self.journal.event(self.time, "clock_stepped" if leap < 0 else "long_gap", message)
        # If the gap is real, an old "on" must not start an engine. If it is not, an "off" must not end.
        self.overrides.shift(leap, modes=("off", "release") if leap > 0 else ("off", "release", "on"))
        self.slots.clock_leapt(leap)

    @property
    def time(self) -> float:
        return self.timekeeper.time

    @property
    def now(self) -> float:
        return self.timekeeper.now

    @property
    def mode(self) -> Mode:
        return self.failsafe.mode

    @property
    def cap_kw(self) -> float:
        """The grid operator's cap. It is infinite unless it holds the plant back."""
        kw = self.metering.grid.cap_kw
        return INF if kw is None or kw >= self.site.plant.most_generation_kw else kw

    @property
    def stores(self) -> Stores:
        """What decisions go by."""
        levels_kwh = tuple(battery.planning_level_kwh(self.now) for battery in self.equipment.batteries)
        stores = self._peaks.in_place_of(self._passive_stores)._replace(battery_kwh=levels_kwh)
        if self.site.plant.has_timed_converters:
            stores = stores._replace(run_minutes=tuple(d.run_minutes(self.now) for d in self.equipment.flexible))
        return stores

    @property
    def _passive_stores(self) -> Stores:
        """The books' stores, with the cautious levels of cold and gas."""
        stores, cooling, gas = self.ledger.stores, self.metering.cooling, self.metering.gas
        if cooling and (not self.shadow or cooling.load_kw is None):
            stores = stores._replace(cold_kwh=round(cooling.limit_kwh, 3))
        return stores._replace(gas_kwh=round(gas.limit_kwh, 3)) if gas and not self.shadow else stores

    @property
    def unconfirmed(self) -> bool:
        """Whether a meter or a device has reported something odd, which the next reading will settle."""
        has_to_lose = self.metering.tentative and any(unit.wanted.run for unit in self.equipment.units)
        return has_to_lose or self.metering.unconfirmed or self.equipment.unconfirmed

    def take_in(self, snapshot: Snapshot) -> None:
        """Bring the time, the devices, the loads and the books up to date."""
        self._keep_time()
        equipment, slot_start = self.equipment, self._slot_start()
        if self.supervisor:
            snapshot = self._observe_island(self.supervisor, snapshot)
        else:
            equipment.observe(snapshot, self.metering.stands_back(snapshot, self.now), self.now)
        real_kw = snapshot.real_outputs_kw
        own = real_output(self.site.plant, real_kw, snapshot.real_flexible_kw) if real_kw else equipment.output
        if self.site.plant.networks:
            powers_kw = [*(real_kw or ()), *snapshot.real_flexible_kw] or equipment.likely_powers_kw
            own = with_networks(own, self.site.plant, powers_kw)
        if self.metering.gas and any(unit.just_tripped and unit.asset.gas_ratio for unit in equipment.units):
            self.metering.gas.take_for_empty()
        self.metering.update(snapshot, own, slot_start, self.now)
        equipment.check_powers(self.metering.grid_kw, self.now)
        self.overrides.expire(self.time)
        if self.later.waiting and not self.timekeeper.unset:
            self.later.begin_due(self.overrides.standing, self.time, self.timekeeper.surely_older_than(_SURE_SECONDS))
        self._book(snapshot, slot_start)
        equipment.record_adoptions(self.time)

    def _observe_island(self, supervisor: Supervisor, snapshot: Snapshot) -> Snapshot:
        """Returns the snapshot with the demand of an off-grid site that has no meter for it."""
        site, metering, now = self.site, self.metering, self.now
        is_islanded = site.plant.is_off_grid or metering.is_islanded(snapshot, now)
        is_in_doubt = metering.stands_back(snapshot, now) or metering.may_be_islanded
        self.equipment.observe(snapshot, is_in_doubt and not is_islanded, now, is_islanded)
        renewable_kw = (signal.value(now) or 0.0) if (signal := metering.signals.get("renewable")) else 0.0
        other_kw = max(0.0, renewable_kw - self.equipment.output.solar_kw)
        supervisor.take_in(is_islanded, other_kw, self.time, now, self._bounded(self.timekeeper.elapsed))
        for unit in self.equipment.units:
            unit.shares_load = is_islanded and supervisor.units_share_load
        if (
            not site.plant.is_off_grid
            or site.inputs.demand
            or not any(d.observation.answered for d in self.equipment.devices)
        ):
            return snapshot
        return snapshot._replace(meters={**snapshot.meters, "demand": max(0.0, supervisor.load_kw)})

    @property
    def _is_supervised(self) -> bool:
        return self.supervisor is not None and self.supervisor.is_islanded

    def due(self) -> Due | None:
        """Freeze a frame, if a decision is due."""
        now, slot_start, limiter, sight = self.now, self._slot_start(), self._steering.limiter, self._sight()
        fallback, equipment = self.failsafe.judge(now), self.equipment
        for device in equipment.flexible if limiter.clashing and not self._is_supervised else ():
            device.note_breach(now)
        if equipment.flexible and not self._is_supervised:
            limiter.watch_released(sight, self.site.signals["demand"].lag_seconds, now)
        usual = self.supervisor.holds(self.time, sight.followed.net_kw) if self.supervisor else {}
        holds = equipment.find_holds(self.overrides.standing, fallback, limiter.limits_at(sight.followed), now, usual)
        clashing = frozenset[int]() if self._is_supervised else limiter.observe(sight, now)
        risk = self.supervisor.risk if self.supervisor else None
        constraints = Constraints(
            *holds,
            self.cap_kw,
            standing_back=self.mode == "islanded",
            later_holds=self.later.holds(slot_start, self.time),
            known=self.metering.known,
            offered_kw=[device.offered_kw(now) for device in equipment.flexible],
            revisions=self.metering.revisions + sum(battery.revisions for battery in equipment.batteries),
            full_during=risk and (risk.begin, risk.end),
        )
        moment = Moment(self.time, now, slot_start, self.stores, constraints, self.mode, self._sun_is_guessed)
        return self.decider.due(moment, clashing, self.unconfirmed)

    @property
    def _sun_is_guessed(self) -> bool:
        return self.metering.hidden_sun.is_suspected or any(device.is_guessed for device in self.equipment.inverters)

    def _sight(self) -> Sight:
        loads, known = self.metering.estimates, self.metering.known_in_ticks
        cap_kw, stores = self.cap_kw, self._passive_stores
        told = (loads.confirmed, loads.followed, loads.most)
        return Sight(*(Readings.of(inputs, cap_kw, stores).only(known) for inputs in told))

    def known_ahead(self, slot_start: float, slots: int) -> dict[str, Floats]:
        """What is published or pushed for the slots after this one."""
        edges = slot_start + self.site.plant.slot_seconds * np.arange(1.0, slots + 2)
        known, published = self.forecasts.fresh(self.time, edges), self.prices.ahead(edges)
        if (export := self.prices.export_ahead(edges)) is not None:
            known[EXPORT_PRICE] = export
        return known | {"price_per_kwh": np.where(np.isnan(published), known.get("price_per_kwh", np.nan), published)}

    def decide(self, due: Due) -> None:
        decision = self.decider.decide(due, self.time)
        allowed_kw = self.decider.peaks.allowed_import_kw(self.stores, self.time)
        self._steering.take_decision(due.frame, decision, allowed_kw)
        if self.supervisor and (plan := self.decider.plan):
            self.supervisor.endurance.learn(plan.outlook.expected)
        self.save()

    def orders(self) -> list[AnyOrder]:
        frame, decision, stores, readings = self.slots.frame, self.slots.decision, self.stores, self._sight().followed
        seconds, self._ordered_at = self._bounded(self.now - self._ordered_at), self.now
        if self.supervisor and self.supervisor.is_islanded:
            is_planned = frame and not frame.blind and decision and decision.decided_by == "plan"
            targets = self.supervisor.targets(
                decision if is_planned else None, self.overrides.standing, stores, self.time
            )
            return self._orders_for(targets, seconds)
        if frame is None or decision is None:
            return []
        if self.supervisor and not self.equipment.standing_back:
            bought_kw = (readings.net_kw or 0.0) - self.equipment.likely_supplied_kw(True, self.now)
            room_kw = self.decider.peaks.allowed_import_kw(stores, self.time) - bought_kw
            self.supervisor.restore_loads(self.overrides.standing, room_kw, self.time, self.now)
        situation = Situation(
            frame=with_backups(self.site.plant, frame, [kw for kw, _ in decision.setpoints]),
            decision=decision,
            live=None if readings.net_kw is None else self.metering.estimates.followed,
            heat_kw=readings.heat_kw,
            tank_kwh=stores.tank_kwh,
            limits=self._steering.limiter.limits_at(readings),
            allowed_import_kw=self.decider.peaks.allowed_import_kw(stores, self.time),
            test_ceilings=Ceilings(*self.metering.test_ceilings_kw),
            overrides=self.overrides.standing,
            now=self.now,
            sun_is_hidden=self.metering.hidden_sun.is_suspected,
        )
        return self._orders_for(self._steering.targets(situation, seconds), seconds)

    def _orders_for(self, targets: Mapping[str, Target], seconds: float) -> list[AnyOrder]:
        orders = self.equipment.orders(targets, self.time, self.now, seconds)
        self.equipment.record_adoptions(self.time)
        return orders

    def finish(self, orders: Sequence[AnyOrder], outcomes: Sequence[Outcome]) -> None:
        """Note what became of the orders, and bring the alarms, the checkpoint and the view up to date."""
        switched, expected = self.equipment.note(orders, outcomes, self.time, self.now)
        if expected:
            self.metering.expect(expected)
        before, tick = set(self.alarms.active), self._state()
        found = self.ledger.metered.conditions | conditions_of(self.site, tick, self._cap_watch)
        self.alarms.update(self._conditions | found, self.time)
        self.save()
        if switched or before != set(self.alarms.active):
            self.journal.flush()
        self._prune()
        self.publisher.view = self._view(tick)

    def set_condition(self, kind: AlarmKind, message: str | None, subject: str | None = None) -> None:
        """Raise or clear an alarm from outside the tick."""
        self._conditions.pop((kind, subject), None)
        if message:
            self._conditions[kind, subject] = message

    def publish(self) -> None:
        self.publisher.view = self._view(self._state())

    def _state(self) -> TickState:
        equipment, metering, journal, now = self.equipment, self.metering, self.journal, self.now
        demand_kw = metering.loads.confirmed.demand_kw if metering.loads else None
        generated_kw = equipment.output.units.power_kw.low - equipment.output.guessed_kw
        return TickState(
            time=self.time,
            now=now,
            mode=self.mode,
            units=tuple([unit.state(now) for unit in equipment.units]),
            flexible=tuple([device.state(now) for device in equipment.flexible]),
            inputs=metering.states(now),
            measured=metering.measured(),
            heat_is_guessed=metering.loads is not None and metering.loads.heat_is_guessed,
            sun_is_guessed=self._sun_is_guessed,
            heat_load_kw=metering.heat_load_kw,
            metered_net_kw=metering.metered_net_kw if equipment.is_accounted_for() else None,
            # In shadow mode the real tank is not the one that our units fill.
            measured_tank_kwh=None if self.shadow else metering.tank.measured_kwh,
            estimated_tank_kwh=metering.tank.estimate_kwh,
            tank_trouble=metering.tank.complaint,
            levels={} if self.shadow else self._levels(),
            spared_cooling_kw=metering.cooling.spared_kw if metering.cooling else 0.0,
            device_meters_kw={} if self.shadow else metering.device_meters_kw,
            device_counts_kwh={} if self.shadow else metering.device_counts_kwh,
            most_heat_kw=equipment.most_heat_kw(now),
            cap_kw=None if self.cap_kw == INF else self.cap_kw,
            generated_kw=generated_kw + sum(max(0.0, battery.power_kw) for battery in equipment.batteries),
            decision=self.slots.decision,
            overrides=tuple(self.overrides.standing.values()),
            plan_trouble=self.decider.advisor.trouble,
            price_is_fallback=self.prices.on_fallback,
            clock_is_unset=self.timekeeper.unset,
            store=StoreState(journal.trouble, journal.waiting, journal.dropped),
            island=self.supervisor.state(demand_kw, self._passive_stores, self.time, now) if self.supervisor else None,
        )

    def _levels(self) -> dict[str, LevelState]:
        cooling, gas, levels = self.metering.cooling, self.metering.gas, {}
        if cooling:
            levels["cold_kwh"] = LevelState(cooling.level_kwh, cooling.is_measured)
        if gas:
            levels["gas_kwh"] = LevelState(gas.booked_kwh, gas.is_measured, gas.complaint)
        return levels

    def _view(self, tick: TickState) -> View:
        slots, ledger, stores = self.slots, self.ledger, self.stores
        return View(
            **vars(tick),
            slot_start=slots.start,
            policy_state=slots.state,
            plan=self.decider.plan,
            decisions=slots.count,
            price_range=self.decider.price_range,
            prices_until=self.prices.published_until(self.time),
            loads=ledger.inputs,
            flows=ledger.flows,
            quality="estimated" if ledger.flows and tick.heat_is_guessed else ledger.quality,
            stores=ledger.stores._replace(battery_kwh=stores.battery_kwh),
            estimated_peak_kw=stores.peak_kw,
            alarms=tuple(self.alarms.active.values()),
            totals=ledger.totals,
            weather=self.weather.receipts,
            weather_use=self.weather_use,
            real_cost=self.real_plant.cost,
            real_seconds=self.real_plant.seconds,
            later_overrides=self.later.upcoming(self.time),
            metered=ledger.metered,
        )

    def save(self) -> None:
        """Overrides are saved with the checkpoint, since their times and names mean something only beside it."""
        if not self._saves:
            return
        units, flexible = self.equipment.saved(self.now)
        state = Checkpoint(
            time=self.time,
            units=units,
            books=self.ledger.saved(),
            slots=self.slots.saved(),
            price_range=self.decider.price_range,
            clock=self.timekeeper.saved(),
            readings=self.metering.saved(self.now),
            flexible=flexible,
            grid_signals=self.metering.grid.saved(),
            real_plant=self.real_plant.saved(),
            alarms=self.alarms.saved(),
            tank_kwh=self.metering.tank.saved(),
            peaks=self._peaks.saved(),
            cold_kwh=self.metering.cooling.level_kwh if self.metering.cooling else 0.0,
            gas=self.metering.gas.saved() if self.metering.gas else None,
            island=self.supervisor.saved() if self.supervisor else None,
        )
        standing = (*self.overrides.standing.values(), *self.later.waiting)
        self.journal.put_later(
            {
                checkpoint.DOCUMENT: partial(checkpoint.dump, state),
                overrides.DOCUMENT: partial(checkpoint.dump, standing),
            }
        )

    def _bounded(self, seconds: float) -> float:
        return min(seconds, _STALL_TICKS * self.site.control.tick_seconds)

    def _keep_time(self) -> None:
        keeper = self.timekeeper
        if (step := keeper.advance()) is not None:
            message = f"the clock moved by {step:+.0f} s; it is followed if that lasts, and timers are kept"
            self.journal.event(self.time, "clock_stepped", message)
        if keeper.leap:
            self.overrides.shift(keeper.leap)
            self.slots.clock_leapt(keeper.leap)
            self.calendar_changed |= abs(keeper.leap) > DAY_SECONDS

    def _slot_start(self) -> float:
        """A clock that slips back over a slot's start does not reopen the slot before."""
        plant, current = self.site.plant, self.slots.start
        if current is not None and self.slots.frame and current <= self.time < current + plant.slot_seconds:
            return current
        start = plant.slot_start(self.time)
        return current if current is not None and current - plant.slot_seconds == start else start

    def _book(self, snapshot: Snapshot, slot_start: float) -> None:
        measurement, seconds = measurement_of(self._state()), self._bounded(self.timekeeper.elapsed)
        if closed := self.ledger.turn_to(slot_start, self.real_plant.slot_columns):
            self.closed_slots.append(closed)
        self.real_plant.book(measurement, snapshot, slot_start, self.time, seconds)
        self.ledger.book(measurement, self.time, seconds)
        if measurement.net_kw is not None and seconds > 0:
            supplied_kw = self.equipment.likely_supplied_kw(self.site.meters_the_grid, self.now)
            self._peaks.take(measurement.net_kw, supplied_kw, self.time, seconds)

    def _prune(self) -> None:
        if self.now - self._pruned_at >= DAY_SECONDS:
            keys, older_than, self._pruned_at = self.site.store, self.timekeeper.surely_older_than, self.now
            audit_days = keys.audit_retention_days
            audit_before = None if audit_days is None else older_than(audit_days * DAY_SECONDS)
            self.journal.prune(
                older_than(keys.retention_days * DAY_SECONDS), audit_before, older_than(weather.KEPT_SECONDS)
            )
