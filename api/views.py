"""The controller's published view, as the API shows it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch

from api import answers
from api.weather import weather_status
from api.worth import hindsight_of, with_real_plant
from controller.runtime.island.endurance import MOST_HOURS
from controller.runtime.operator.advice import ADVICE
from controller.runtime.operator.alarms import Alarm
from controller.runtime.operator.overrides import Override
from controller.runtime.operator.view import Publisher, View
from controller.runtime.ports import Quality
from controller.runtime.saved_books import Totals
from controller.runtime.tick import DeviceState, InputState
from controller.scheduling.charges.standing import bonus_at, peaks_at
from controller.scheduling.chase import Stack, machines_by_unit
from controller.scheduling.flows import Flows, legend_of
from controller.scheduling.guarantee import guarantee
from controller.scheduling.guard import allowance
from controller.scheduling.model import (
    LONG_AGO_MINUTES,
    Battery,
    Command,
    Converter,
    Flexible,
    Inputs,
    Inverter,
    Network,
)
from controller.scheduling.planner.plan import Plan
from controller.scheduling.policy import usual_rules
from controller.scheduling.stop_loss import loss_allowance
from controller.site.file import Site
from controller.site.inputs import FUEL_OF, HEAT_OF
from controller.text import iso


def savings_of(totals: Totals, site: Site) -> answers.Savings:
    has_carbon, rule = site.carbon is not None, usual_rules(site.plant)[0] if site.plant.needs_yardstick else None
    is_split = totals.split_seconds > 0 or not totals.measured_seconds
    return answers.Savings(
        currency=site.site.currency,
        cost=totals.cost,
        baseline_cost=totals.baseline_cost,
        saving=totals.baseline_cost - totals.cost,
        starts=int(totals.starts),
        measured_hours=totals.measured_seconds / 3600,
        emissions_kg=totals.emissions_kg if has_carbon else None,
        baseline_emissions_kg=totals.baseline_emissions_kg if has_carbon else None,
        estimated_heat_worth=totals.estimated_heat_worth if is_split else None,
        estimated_fuel_cost=totals.estimated_fuel_cost if is_split else None,
        unsplit_hours=(totals.measured_seconds - totals.split_seconds) / 3600,
        rule=rule,
        saving_over_rule=totals.saving_over_rule if rule else None,
    )


class Views:
    """Each answer is made from one view, so its parts agree."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher, self._site, self._plant = publisher, publisher.site, publisher.site.plant
        self._shown: tuple[Plan | None, list[answers.PlannedSlot]] = (None, [])

    def schedule(self) -> answers.Schedule:
        view = self._publisher.view
        flexible = [_flexible_now(view, index) for index in range(len(view.flexible))]
        return answers.Schedule(
            slot_start=iso(self._plant.slot_start(view.time) if view.slot_start is None else view.slot_start),
            slot_minutes=self._plant.slot_minutes,
            decided_by=view.decision.decided_by if view.decision else None,
            units=[_unit_now(view, index) for index in range(len(view.units))],
            **{kind: [flexible[index] for index in places] for kind, places in self._plant.places.items()},
            generation_cap_kw=view.cap_kw,
            plan=self._laid_out(view.plan),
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
        view = self._publisher.view
        return [_override(view, override) for override in view.overrides]

    def override(self, override: Override) -> answers.Override:
        return _override(self._publisher.view, override)

    def status(self, view: View | None = None) -> answers.Status:
        publisher, site = self._publisher, self._site
        view, trouble = view or publisher.view, publisher.trouble
        stack = view.policy_state.stack if view.policy_state else Stack.initial(self._plant)
        account = view.policy_state.stop_loss if view.policy_state else None
        machines = machines_by_unit(self._plant, stack)
        peaks, bonus = peaks_at(self._plant, view.stores, view.time), bonus_at(self._plant, view.stores, view.time)
        flexible = [_own_status(asset, view, index) for index, asset in enumerate(self._plant.flexible)]
        savings = savings_of(view.totals, site)
        return answers.Status(
            site=site.site.name,
            timezone=site.site.timezone,
            currency=site.site.currency,
            time=iso(view.time),
            clock_speed=publisher.clock.speed,
            tick_seconds=site.control.tick_seconds,
            slot_minutes=self._plant.slot_minutes,
            shadow=publisher.shadow,
            healthy=trouble is None,
            trouble=trouble,
            mode=view.mode,
            islanded=view.mode == "islanded",
            island=_island(view, self._plant.is_off_grid),
            generation_cap_kw=view.cap_kw,
            policy=site.policy.name,
            decided_by=view.decision.decided_by if view.decision else None,
            guarantee=guarantee(
                self._plant, site.chosen_policy, prices=view.price_range, may_stop=not account or account.has_stopped
            ),
            stop_loss=account
            and answers.StopLoss(
                stopped=account.stopped, loss=account.loss, allowance=loss_allowance(self._plant, site.chosen_policy)
            ),
            guard=self._guard(view),
            inputs=[_input(view, each) for each in view.inputs],
            flows=answers.Flows(**view.loads._asdict(), **view.flows._asdict()) if view.loads and view.flows else None,
            flows_quality=view.quality,
            tank_kwh=view.stores.tank_kwh,
            tank_is_measured=view.measured_tank_kwh is not None,
            month_peak_kw=view.stores.peak_kw,
            estimated_peak_kw=view.estimated_peak_kw,
            demand_charges=[answers.DemandCharge(**peak._asdict()) for peak in peaks],
            bonus=answers.Bonus(**bonus._asdict()) if bonus else None,
            limits=answers.SiteLimits(
                tank_capacity_kwh=site.heat.tank_kwh,
                can_dump=site.heat.can_dump,
                export_limit_kw=site.grid.export_limit_kw,
                min_import_kw=site.grid.min_import_kw,
                demand_charge_per_kw_month=site.grid.demand_charge_per_kw_month,
            ),
            units=[self._unit_status(view, index, *machine) for index, machine in enumerate(machines)],
            stores=[_store(view, network) for network in self._plant.networks],
            legend=[answers.LegendEntry(**entry._asdict()) for entry in legend_of(self._plant)],
            kinds=[_kind(kind) for kind in self._plant.kinds],
            **{kind: [flexible[index] for index in places] for kind, places in self._plant.places.items()},
            later_overrides=[_override(view, override) for override in view.later_overrides],
            weather=weather_status(view),
            alarms=[_alarm(alarm) for alarm in view.alarms],
            savings=with_real_plant(savings, (view.real_cost or 0.0) - savings.cost, view.real_seconds),
            hindsight=hindsight_of(publisher),
        )

    def _guard(self, view: View) -> answers.Guard | None:
        state, policy = view.policy_state, self._site.chosen_policy
        if state is None or state.guard is None:
            return None
        return answers.Guard(
            trusted=state.guard.trusted,
            excess=state.guard.excess,
            allowance=allowance(self._plant, policy),
            allowance_share=policy.allowance_share,
        )

    def _unit_status(self, view: View, index: int, chase_on: bool, nearness: float) -> answers.UnitStatus:
        unit, limits = view.units[index], self._plant.units[index]
        is_timed = unit.phase is not None and unit.minutes_in_phase < LONG_AGO_MINUTES / 2
        heat_kw = fuel_kw = None
        if unit.power_kw is not None:
            heat_kw = limits.heat_kw(unit.booked_kw or 0.0)
            if limits.gas_ratio:
                fuel_kw = limits.gas_kw(unit.booked_kw or 0.0)
            elif price := self._plant.fuel_price_per_kwh:
                fuel_kw = 0.0 if unit.booked_kw is None else limits.fuel_cost(unit.booked_kw) / price
        heat_kw, heat_quality = _metered_or(view, HEAT_OF + unit.name, heat_kw)
        fuel_kw, fuel_quality = _metered_or(view, FUEL_OF + unit.name, fuel_kw)
        return answers.UnitStatus(
            **dict(_unit_now(view, index)),
            wanted_on=unit.wanted_on,
            phase=unit.phase,
            output_kw=unit.power_kw,
            capacity_kw=limits.capacity_kw,
            min_output_kw=limits.min_output_kw,
            heat_kw=heat_kw,
            heat_quality=heat_quality,
            fuel_kw=fuel_kw,
            fuel_quality=fuel_quality,
            fault=unit.fault,
            link_error=unit.link_error,
            failures=unit.failures,
            minutes_in_state=unit.minutes_in_phase if is_timed else None,
            start_wait_minutes=_wait_minutes(unit, on=True),
            stop_wait_minutes=_wait_minutes(unit, on=False),
            run_hours=unit.run_hours,
            starts_last_24h=unit.starts_last_24h,
            chase_on=chase_on,
            nearness_to_switch=nearness,
            override=_override_on(view, unit.name),
        )


def _island(view: View, is_off_grid: bool) -> answers.Island | None:
    if (island := view.island) is None:
        return None
    loads = [answers.Load(**load._asdict(), override=_override_on(view, load.name)) for load in island.loads]
    risk = island.risk and answers.OutageRisk(
        starts_at=iso(island.risk.begin), ends_at=iso(island.risk.end), **island.risk._asdict()
    )
    shown = island._asdict() | {"since": iso(island.since), "loads": loads, "risk": risk}
    return answers.Island(**shown, is_off_grid=is_off_grid, shed_kw=island.shed_kw, most_hours=MOST_HOURS)


def _store(view: View, network: Network) -> answers.Store:
    level = view.levels.get(network.level)
    return answers.Store(
        carrier=network.carrier,
        level_kwh=getattr(view.stores, network.level),
        capacity_kwh=network.store_kwh,
        is_measured=bool(level and level.is_measured),
    )


def _input(view: View, state: InputState) -> answers.Input:
    if not state.problem and (doubt := view.metered.doubts.get(state.name)):
        state = state._replace(problem=doubt, quality="missing")
    return answers.Input(**state._asdict())


def _metered_or(view: View, meter: str, estimate_kw: float | None) -> tuple[float | None, Quality]:
    if meter in view.metered.kw:
        return view.metered.kw[meter], "measured"
    return estimate_kw, "missing" if estimate_kw is None else "estimated"


def _iso_or_none(time: float | None) -> str | None:
    return None if time is None else iso(time)


def _alarm(alarm: Alarm) -> answers.Alarm:
    times = {"since": iso(alarm.since), "acknowledged_at": _iso_or_none(alarm.acknowledged_at)}
    return answers.Alarm(**alarm._asdict() | times, advice=ADVICE[alarm.kind].action)


def _unit_now(view: View, index: int) -> answers.UnitNow:
    unit, command = view.units[index], view.decision.commands[index] if view.decision else None
    return answers.UnitNow(
        name=unit.name,
        on=unit.on,
        setpoint_kw=round(unit.setpoint_kw, 3) if unit.on else 0.0,
        reason=unit.reason,
        slot_on=command.on if command else unit.on,
        slot_setpoint_kw=round(command.kw, 3) if command else 0.0,
    )


def _flexible_now(view: View, index: int) -> answers.FlexibleNow:
    device, aims = view.flexible[index], view.decision.setpoints if view.decision else ()
    return answers.FlexibleNow(
        name=device.name,
        in_control=device.on,
        setpoint_kw=round(device.setpoint_kw, 3) if device.on else 0.0,
        reason=device.reason,
        slot_setpoint_kw=round(aims[index].kw, 3) if aims else 0.0,
    )


def _flexible_status(view: View, index: int) -> answers.FlexibleStatus:
    device = view.flexible[index]
    return answers.FlexibleStatus(
        **dict(_flexible_now(view, index)),
        power_kw=device.power_kw,
        fault=device.fault,
        link_error=device.link_error,
        failures=device.failures,
        override=_override_on(view, device.name),
    )


def _kind(kind: type[Flexible]) -> answers.Kind:
    means = kind.setpoint_means if issubclass(kind, Converter) else None
    return answers.Kind(kind=kind.kind, plural=kind.plural, activity=kind.activity, setpoint_means=means)


@singledispatch
def _own_status(asset: Flexible, view: View, index: int) -> answers.FlexibleStatus:
    """A device's status, with what its kind adds to that."""
    return _flexible_status(view, index)


@_own_status.register
def _battery_status(battery: Battery, view: View, index: int) -> answers.BatteryStatus:
    return answers.BatteryStatus(
        **dict(_flexible_status(view, index)),
        level_kwh=None if view.flexible[index].power_kw is None else view.flexible[index].level_kwh,
        capacity_kwh=battery.capacity_kwh,
        reserve_kwh=battery.reserve_kwh,
        max_charge_kw=battery.max_charge_kw,
        max_discharge_kw=battery.max_discharge_kw,
    )


@_own_status.register
def _converter_status(converter: Converter, view: View, index: int) -> answers.ConverterStatus:
    status = _flexible_status(view, index)
    heat_kw = None if status.power_kw is None else converter.heat_kw(status.power_kw)
    heat_kw, quality = _metered_or(view, HEAT_OF + converter.name, heat_kw)
    return answers.ConverterStatus(
        **dict(status),
        heat_kw=heat_kw,
        heat_quality=quality,
        capacity_kw=converter.capacity_kw,
        cop=getattr(converter, "cop", None),
    )


@_own_status.register
def _inverter_status(inverter: Inverter, view: View, index: int) -> answers.InverterStatus:
    device = view.flexible[index]
    return answers.InverterStatus(
        **dict(_flexible_status(view, index)),
        available_kw=device.available_kw,
        available_quality="missing"
        if device.available_kw is None
        else "estimated"
        if device.is_guessed
        else "measured",
        capacity_kw=inverter.capacity_kw,
    )


def _wait_minutes(unit: DeviceState, on: bool) -> float:
    """How long the unit's minimum times and ramp would delay a start or a stop."""
    return 0.0 if on == unit.wanted_on else unit.switch_wait_minutes


def _override_on(view: View, name: str) -> answers.Override | None:
    return next((_override(view, override) for override in view.overrides if override.unit == name), None)


def _wait_for(view: View, override: Override) -> float | None:
    """The minutes until an override acts, or None while it waits for a fault or islanding to end."""
    if view.island and override.unit in (load.name for load in view.island.loads):
        return 0.0
    if view.mode == "islanded" and not view.island and not (override.force or override.mode == "release"):
        return None
    for unit in view.units:
        if unit.name == override.unit and not (unit.fault and override.mode == "on"):
            return 0.0 if override.force else _wait_minutes(unit, override.mode == "on")
    for device in view.flexible:
        if device.name == override.unit and not (device.fault and override.mode == "on"):
            return 0.0
    return None


def _override(view: View, override: Override) -> answers.Override:
    wait = _wait_for(view, override)
    acts_at = None if wait is None else max(override.created_at, view.time + 60 * wait)
    times = {name: getattr(override, name) for name in ("created_at", "starts_at", "expires_at")}
    times["acts_at"] = override.starts_at if override.is_waiting else acts_at
    return answers.Override(**vars(override) | {name: _iso_or_none(time) for name, time in times.items()})
