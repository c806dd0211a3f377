"""The running controller as the API shows it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from api import answers
from controller.runtime.loop import Loop
from controller.runtime.operator.overrides import Override
from controller.runtime.units.supervisor import Supervisor
from controller.scheduling.chase import Stack, machines_by_unit
from controller.scheduling.cost import Flows
from controller.scheduling.guarantee import guarantee
from controller.scheduling.guard import allowance
from controller.scheduling.model import LONG_AGO_MINUTES, Command, Inputs
from controller.scheduling.planner.plan import Plan
from controller.text import iso


def savings_of(totals: Mapping[str, float], currency: str) -> answers.Savings:
    return answers.Savings(
        currency=currency,
        cost=totals["cost"],
        baseline_cost=totals["baseline_cost"],
        saving=totals["baseline_cost"] - totals["cost"],
        starts=int(totals["starts"]),
        measured_hours=totals["measured_seconds"] / 3600,
    )


class Views:
    """Public methods take the controller's lock."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._control = loop, loop.control
        self._site, self._plant = loop.control.site, loop.control.site.plant
        self._shown: tuple[Plan | None, list[answers.PlannedSlot]] = (None, [])

    def schedule(self) -> answers.Schedule:
        control = self._control
        with control.lock:
            units = [self._unit_now(index) for index in range(len(self._plant.units))]
            start, decision, plan = control.slots.start, control.slots.decision, control.plan
        return answers.Schedule(
            slot_start=iso(self._plant.slot_start(control.time) if start is None else start),
            slot_minutes=self._plant.slot_minutes,
            decided_by=decision.decided_by if decision else None,
            units=units,
            plan=self._laid_out(plan),
        )

    def _laid_out(self, plan: Plan | None) -> list[answers.PlannedSlot]:
        """A plan is laid out once, when it is first asked for."""
        if plan is not self._shown[0]:
            self._shown = plan, [self._planned_slot(*stage) for stage in (plan.stages if plan else ())]
        return self._shown[1]

    def _planned_slot(self, inputs: Inputs, commands: Sequence[Command], flows: Flows) -> answers.PlannedSlot:
        units = [
            answers.UnitSlot(name=u.name, on=c.on, setpoint_kw=round(c.kw, 3))
            for u, c in zip(self._plant.units, commands)
        ]
        figures = {name: round(value, 5) for name, value in (inputs._asdict() | flows._asdict()).items()}
        return answers.PlannedSlot(slot_start=iso(inputs.time), units=units, **figures)

    def overrides(self) -> list[answers.Override]:
        with self._control.lock:
            return [self._override(override) for override in self._control.overrides.standing.values()]

    def override(self, override: Override) -> answers.Override:
        with self._control.lock:
            return self._override(override)

    def status(self) -> answers.Status:
        control, site, trouble = self._control, self._site, self._loop.trouble
        with control.lock:
            state, decision = control.slots.state, control.slots.decision
            machines = machines_by_unit(self._plant, state.stack if state else Stack.initial(self._plant))
            inputs, flows = control.metering.latest, control.ledger.flows
            return answers.Status(
                site=site.site.name,
                timezone=site.site.timezone,
                currency=site.site.currency,
                time=iso(control.time),
                clock_speed=control.clock.speed,
                tick_seconds=site.control.tick_seconds,
                slot_minutes=self._plant.slot_minutes,
                shadow=control.shadow,
                healthy=trouble is None,
                trouble=trouble,
                mode=control.mode,
                policy=site.policy.name,
                decided_by=decision.decided_by if decision else None,
                guarantee=guarantee(self._plant, site.chosen_policy, prices=control.price_range),
                guard=self._guard(),
                inputs=self._inputs(),
                flows=answers.Flows(**inputs._asdict(), **flows._asdict()) if inputs and flows else None,
                tank_kwh=control.ledger.stores.tank_kwh,
                tank_is_measured=control.measured_tank_kwh is not None,
                month_peak_kw=control.ledger.stores.peak_kw,
                limits=answers.SiteLimits(
                    tank_capacity_kwh=site.heat.tank_kwh,
                    can_dump=site.heat.can_dump,
                    export_limit_kw=site.grid.export_limit_kw,
                    demand_charge_per_kw_month=site.grid.demand_charge_per_kw_month,
                ),
                units=[self._unit_status(index, *machine) for index, machine in enumerate(machines)],
                alarms=[answers.Alarm(**a._asdict() | {"since": iso(a.since)}) for a in control.alarms.active.values()],
                savings=savings_of(control.ledger.totals, site.site.currency),
            )

    def _guard(self) -> answers.Guard | None:
        state, policy = self._control.slots.state, self._site.chosen_policy
        if state is None or state.guard is None:
            return None
        return answers.Guard(
            trusted=state.guard.trusted,
            excess=state.guard.excess,
            allowance=allowance(self._plant, policy),
            allowance_share=policy.allowance_share,
        )

    def _inputs(self) -> list[answers.Input]:
        metering, now = self._control.metering, self._control.now
        return [
            answers.Input(
                name=name,
                value=signal.value(now),
                age_seconds=None if signal.read_at is None else max(0.0, now - signal.read_at),
                problem=metering.missing.get(name) or metering.tank_faults.get(name),
            )
            for name, signal in metering.signals.items()
        ]

    def _unit_now(self, index: int) -> answers.UnitNow:
        unit, decision = self._control.fleet.units[index], self._control.slots.decision
        return answers.UnitNow(
            name=unit.unit.name,
            on=unit.run,
            setpoint_kw=round(unit.setpoint_kw, 3) if unit.run else 0.0,
            reason=self._control.fleet.sequencers[index].reason,
            slot_on=decision.commands[index].on if decision else unit.run,
            slot_setpoint_kw=round(decision.commands[index].kw, 3) if decision else 0.0,
        )

    def _unit_status(self, index: int, chase_on: bool, nearness: float) -> answers.UnitStatus:
        control = self._control
        unit = control.fleet.units[index]
        override, known = control.overrides.standing.get(unit.unit.name), unit.fault != "unreachable"
        minutes = (control.now - unit.changed_at) / 60
        return answers.UnitStatus(
            **dict(self._unit_now(index)),
            phase=unit.phase if known else None,
            output_kw=unit.output_kw if known else None,
            capacity_kw=unit.unit.capacity_kw,
            min_output_kw=unit.unit.min_output_kw,
            fault=unit.fault,
            link_error=control.fleet.link_error(unit.unit.name),
            failures=unit.failures,
            minutes_in_state=minutes if known and minutes < LONG_AGO_MINUTES / 2 else None,
            start_wait_minutes=self._wait_minutes(index, unit, on=True),
            stop_wait_minutes=self._wait_minutes(index, unit, on=False),
            run_hours=unit.run_hours,
            starts_last_24h=len(unit.starts),
            chase_on=chase_on,
            nearness_to_switch=nearness,
            override=self._override(override) if override else None,
        )

    def _wait_minutes(self, index: int, unit: Supervisor, on: bool) -> float:
        """How long the unit's minimum times and ramp would delay a start or a stop."""
        if on == unit.run:
            return 0.0
        above = 0.0 if on else max(0.0, unit.setpoint_kw - self._plant.steps[index].stop_kw)
        return max(unit.wait_minutes(self._control.now), 60 * above / unit.unit.ramp_down_kw_per_hour)

    def _override(self, override: Override) -> answers.Override:
        acts_at = None
        for index, unit in enumerate(self._control.fleet.units):
            if unit.unit.name == override.unit and not unit.fault:
                wait = 0.0 if override.force else self._wait_minutes(index, unit, override.mode == "on")
                acts_at = iso(max(override.created_at, self._control.time + 60 * wait))
        expires_at = None if override.expires_at is None else iso(override.expires_at)
        times = {"created_at": iso(override.created_at), "acts_at": acts_at, "expires_at": expires_at}
        return answers.Override(**vars(override) | times)
