"""Freezes a frame whenever the slot must be decided, and takes the decision."""

from __future__ import annotations

from typing import NamedTuple

from controller.runtime.checkpoint import Checkpoint
from controller.runtime.decisions.advisor import Advisor
from controller.runtime.decisions.inside_slot import StartsInsideSlot
from controller.runtime.decisions.peak_watch import PeakWatch
from controller.runtime.decisions.slots import GRACE_SHARE, Constraints, Slots, Trigger
from controller.runtime.devices.equipment import Equipment
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.ports import Journal
from controller.runtime.readings.metering import Metering
from controller.runtime.tick import Mode
from controller.scheduling.model import TOLERANCE_KW, Frame, Inputs, Stores, UnitState
from controller.scheduling.planner.plan import Plan
from controller.scheduling.policy import Policy
from controller.scheduling.site_limits import steady
from controller.scheduling.step import Decision
from controller.site.file import Site


class Due(NamedTuple):
    """A frozen frame that awaits its decision."""

    frame: Frame
    trigger: Trigger
    free: frozenset[int]  # the held units whose limits now let them switch
    asks_planner: bool = False


class Moment(NamedTuple):
    """What a decision needs to know of a tick, beside the devices and the loads."""

    time: float
    now: float
    slot_start: float
    stores: Stores
    constraints: Constraints
    mode: Mode
    sun_is_guessed: bool


class Decider:
    def __init__(
        self,
        site: Site,
        policy: Policy,
        equipment: Equipment,
        metering: Metering,
        journal: Journal,
        saved: Checkpoint | None,
    ) -> None:
        self._plant, self._equipment, self._metering = site.plant, equipment, metering
        self.slots = Slots(site.plant, policy, journal, saved, prices_waver="price" in site.signals)
        self.peaks = PeakWatch(site.plant)
        self._inside_slot = StartsInsideSlot(site.plant, site.control.tick_seconds)
        self.advisor = Advisor(policy.plans)
        self.price_range = saved.price_range if saved else None

    @property
    def plan(self) -> Plan | None:
        return self.advisor.plan

    def due(self, moment: Moment, clashing: frozenset[int], unconfirmed: bool) -> Due | None:
        """Freeze a frame, if a decision is due. `clashing` are the units that a site limit may stop."""
        units, loads, slots = self._equipment.units, self._metering.loads, self.slots
        latest = loads.confirmed if loads else None
        free = frozenset(unit.index for unit in units if _is_free_to_switch(unit, moment.now))
        must_stop = any(u.hold and u.hold.fixed and not u.hold.on and u.steerable for u in units)
        may_wait = unconfirmed and not must_stop
        trigger = slots.trigger(moment.slot_start, moment.time, latest, moment.constraints, free, clashing, may_wait)
        if trigger:
            inputs = latest if clashing else self._metering.frozen()  # an average would hide a sudden drop
            frame = (
                self._freeze(moment, inputs, bool(clashing)) if inputs else self._freeze_blind(moment, bool(clashing))
            )
            return Due(frame, trigger, free, asks_planner=not frame.blind)
        if moment.slot_start != slots.start or may_wait or not loads:
            return None
        if self.advisor.has_news(moment.now):
            frame = self._freeze(moment, self._metering.frozen() or loads.confirmed)
            return Due(self.without_new_plan(frame, "the plan came too late", False, moment.now), "a late plan", free)
        with self.advisor.guarding():
            return self._start_inside_slot(moment, free)
        return None

    def without_new_plan(self, frame: Frame, why: str, is_coming: bool, now: float) -> Frame:
        return self.advisor.without_new_plan(frame, self._flexible_kw, why, is_coming, now)

    @property
    def _flexible_kw(self) -> list[float]:
        """The setpoints in force."""
        return [d.effect_kw(None if d.control == "theirs" else d.acknowledged_kw) for d in self._equipment.flexible]

    def _freeze_blind(self, moment: Moment, is_clashing: bool) -> Frame:
        """A frame with the inputs that are left.

        A measured tank alone says little about a whole slot, so it counts only once a tick has found it full.
        """
        metering = self._metering
        frame = self._freeze(moment, metering.estimates.confirmed._replace(time=moment.slot_start), is_clashing)
        return frame._replace(
            blind=True,
            known=metering.known_in_ticks if is_clashing else metering.known,
            # Batteries that can go on keep their setpoints while the units hold, and then follow the safe rule.
            flexible_advice=self._flexible_kw if moment.mode == "holding" else (),
        )

    def _freeze(self, moment: Moment, frozen: Inputs, is_clashing: bool = False) -> Frame:
        constraints, flexible = moment.constraints, self._equipment.flexible
        ranges_kw = {device: device.slot_range_kw(is_clashing, moment.now) for device in flexible}
        if unseen_kw := self._equipment.unseen_heat_kw(moment.now) * (not self._plant.can_dump):
            frozen = frozen._replace(heat_kw=max(0.0, frozen.heat_kw - unseen_kw))
        return Frame(
            frozen,
            [_scheduled_state(unit, moment) for unit in self._equipment.units],
            moment.stores,
            constraints.holds,
            lean=steady(self._plant, frozen),
            elapsed_seconds=round(max(0.0, moment.time - frozen.time), 1),
            cap_kw=constraints.cap_kw,
            flexible_holds=constraints.flexible_holds,
            later_holds=constraints.later_holds,
            sun_is_guessed=moment.sun_is_guessed,
            full_during=constraints.full_during,
            flexible_ranges={
                d.index: range_kw for d, range_kw in ranges_kw.items() if range_kw != d.asset.rated_range_kw
            },
        )

    def _start_inside_slot(self, moment: Moment, free: frozenset[int]) -> Due | None:
        plan, decided, decision, loads = self.plan, self.slots.frame, self.slots.decision, self._metering.loads
        if not (plan and decided and decision and loads and decision.decided_by == "plan"):
            return None
        units = self._equipment.units
        idle = [u.index for u in units if u.stage == "at_rest" and not u.hold and not u.wait_minutes(moment.now)]
        if not idle:
            return None
        most_kw = sum(min(command.high_kw, unit.most_kw(moment.now)) for unit, command in zip(units, decision.commands))
        most_kw += self._lasting_kw(moment)
        most_kw -= self._metering.own_cooling_kw
        shortfall_kw = loads.confirmed.net_kw - most_kw - self.peaks.allowed_import_kw(moment.stores, moment.time)
        found = self._inside_slot.advice(
            plan, decision.commands, idle, shortfall_kw, moment.time, lambda: self._freeze(moment, loads.confirmed)
        )
        if found is None:
            return None
        trigger, frame = found
        frame = frame._replace(lean=decided.lean, risk_weighed=decided.risk_weighed, flexible_advice=self._flexible_kw)
        return Due(frame, trigger, free)

    def _lasting_kw(self, moment: Moment) -> float:
        """What the free batteries can give for a whole slot."""
        return sum(
            min(device.asset.range_kw(kwh, self._plant.slot_hours)[1], device.dependable_kw(moment.now)[1])
            for device, kwh in zip(self._equipment.batteries, moment.stores.battery_kwh)
            if not device.hold
        )

    def decide(self, due: Due, time: float) -> Decision:
        """A decision that fails on the plan's advice is taken again without it."""
        frame, decision = due.frame, None
        if frame.blind:
            self.advisor.lose_sight()
        if frame.advice:
            with self.advisor.guarding():
                decision = self.slots.decide(frame, due.trigger, time, due.free)
            frame = frame if decision else frame._replace(advice=None, flexible_advice=(), risk_weighed=False)
        decision = decision or self.slots.decide(frame, due.trigger, time, due.free)
        self.peaks.take_decision(frame, decision, None)
        if self.plan and decision.decided_by == "plan":
            with self.advisor.guarding():
                self.peaks.take_decision(frame, decision, self.plan)
        if not due.frame.blind:
            prices = (*(self.price_range or ()), due.frame.inputs.price_per_kwh)
            self.price_range = min(prices), max(prices)
        return decision


def _is_free_to_switch(unit: UnitDevice, now: float) -> bool:
    """Whether a held unit is not yet as its hold wants, and its limits now let it be."""
    hold = unit.hold
    if hold is None or hold.fixed or hold.on == unit.wanted.run or unit.wait_minutes(now):
        return False
    return hold.on or unit.acknowledged.setpoint_kw <= unit.steps.stop_kw + TOLERANCE_KW


def _scheduled_state(unit: UnitDevice, moment: Moment) -> UnitState:
    """A unit as the scheduler sees it.

    Engines start a little after their slot does, so their timers run out a little after one too. A limit that runs
    out early in the slot counts as over; the sequencer then waits for the real moment.
    """
    limits, steps, on, now = unit.asset, unit.steps, unit.wanted.run, moment.now
    minutes, kw = unit.minutes(now), 0.0
    if unit.wait_minutes(now) <= GRACE_SHARE * steps.slot_minutes:
        minutes = max(minutes, limits.least_minutes(on))
    if on:
        kw = min(limits.capacity_kw, max(unit.acknowledged.setpoint_kw, limits.min_output_kw))
        if steps.stop_kw < kw <= steps.stop_kw + GRACE_SHARE * steps.down_kw:
            kw = steps.stop_kw
    starts = tuple(moment.time - (now - start) for start in unit.starts) if limits.max_starts_per_day else ()
    return UnitState(on, kw, minutes, round(unit.observation.run_hours, 3), starts)
