"""Prometheus metrics, in base units. Label values come only from the site file and fixed lists."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from api.answers import FlexibleStatus, Island, Status, UnitStatus
from api.views import Views
from controller.runtime.checkpoint import GridMode
from controller.runtime.operator.alarms import AlarmKind
from controller.runtime.operator.view import Publisher, View
from controller.runtime.ports import FlexibleFault, UnitFault
from controller.scheduling.flows import legend_of
from controller.scheduling.model import FLEXIBLE_KINDS, Converter
from controller.scheduling.quantities import Carrier

WATTS_PER_KW = 1000
JOULES_PER_KWH = 3.6e6
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5)

Samples = Mapping[Any, float | None]  # by a tuple of label values


class Metrics(Collector):
    def __init__(self, publisher: Publisher, views: Views) -> None:
        self._publisher, self._views = publisher, views
        self._site = publisher.site.site.name
        self._registry = CollectorRegistry(auto_describe=False)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._duration = self._histogram("tick_duration_seconds", "How long a tick takes.")
        self._lateness = self._histogram("tick_lateness_seconds", "How long after its time a tick begins.")
        publisher.on_tick.append(self._observe)

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"chasectl_{name}", text, ["site"], registry=self._registry, buckets=_BUCKETS).labels(
            self._site
        )

    def _observe(self, duration: float, lateness: float) -> None:
        self._duration.observe(duration)
        self._lateness.observe(lateness)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def _family(self, name: str, text: str, samples: Samples | float | None, *labels: str) -> Metric:
        """A value of None is missing, and is left out rather than shown as zero."""
        kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
        family = kind(f"chasectl_{name}", text, labels=["site", *labels])
        for values, value in (samples if isinstance(samples, Mapping) else {(): samples}).items():
            if value is not None:
                family.add_metric([self._site, *values], value)
        return family

    def collect(self) -> Iterator[Metric]:
        view = self._publisher.view
        status = self._views.status(view)
        yield from self._service(status, view)
        yield from self._plant(status)
        yield from self._grid_operator(status)
        yield from self._island(status.island) if status.island else ()
        yield from self._units(status)
        yield from self._flexible(status)
        yield from self._heat_and_fuel(status)
        yield from self._availability(status, view)
        yield from self._economy(status)
        yield from self._charges(status)
        yield from self._worth(status)

    def _service(self, status: Status, view: View) -> Iterator[Metric]:
        family = self._family
        about = {(status.policy, status.currency, str(status.shadow).lower()): 1}
        yield family("info", "The site's policy and currency.", about, "policy", "currency", "shadow")
        yield family("loop_healthy", "1 while the control loop is ticking.", status.healthy)
        yield family("ticks_total", "Ticks finished.", self._publisher.ticks)
        yield family("decisions_total", "Decisions made, revisions included.", view.decisions)
        yield family("failsafe", "1 while the fail-safe is in force.", status.mode == "failsafe")
        alarms = {(kind,): sum(a.kind == kind for a in status.alarms) for kind in get_args(AlarmKind)}
        yield family("alarms", "Active alarms.", alarms, "kind")
        yield family(
            "input_fresh",
            "1 while an input is usable.",
            {(i.name,): not i.problem for i in status.inputs},
            "input",
        )
        ages = {(i.name,): i.age_seconds for i in status.inputs}
        yield family("input_age_seconds", "Age of the last good reading.", ages, "input")
        yield family("store_healthy", "1 while the database can be written.", view.store.trouble is None)
        yield family("store_waiting_records", "Records not yet stored.", view.store.waiting)
        yield family("store_dropped_records_total", "Records lost to a full buffer.", view.store.dropped)

    def _plant(self, status: Status) -> Iterator[Metric]:
        flows = dict(status.flows or {})

        legend = [entry for entry in legend_of(self._publisher.site.plant) if flows and entry.role != "level"]
        for carrier in get_args(Carrier):
            watts = {(each.flow,): flows[each.field] * WATTS_PER_KW for each in legend if each.carrier == carrier}
            yield self._family(f"{carrier}_watts", f"The flows of {carrier}.", watts, "flow")
        for name, text, field in (
            ("store", "In the store of cold or gas.", "level"),
            ("store_capacity", "Its size.", "capacity"),
        ):
            joules = {(store.carrier,): getattr(store, f"{field}_kwh") * JOULES_PER_KWH for store in status.stores}
            yield self._family(f"{name}_joules", text, joules, "carrier")
        yield self._family("tank_joules", "Heat in the tank.", status.tank_kwh * JOULES_PER_KWH)
        yield self._family("tank_capacity_joules", "The tank's size.", status.limits.tank_capacity_kwh * JOULES_PER_KWH)
        yield self._family(
            "month_peak_watts", "This month's highest slot of import.", status.month_peak_kw * WATTS_PER_KW
        )
        yield self._family("price_per_kwh", "Grid price, in the site's currency.", flows.get("price_per_kwh"))

    def _grid_operator(self, status: Status) -> Iterator[Metric]:
        family, cap_kw = self._family, status.generation_cap_kw
        yield family("generation_capped", "1 while the grid operator caps generation.", cap_kw is not None)
        yield family("generation_cap_watts", "The cap, while one is in force.", cap_kw and cap_kw * WATTS_PER_KW)
        yield family(
            "min_import_watts", "The least that is to be imported.", status.limits.min_import_kw * WATTS_PER_KW
        )
        yield family("islanded", "1 while the site is islanded by an outage.", status.islanded)

    def _island(self, island: Island) -> Iterator[Metric]:
        family, spare_kw, needed_kw, hours = self._family, island.spare_kw, island.needed_kw, island.hours_left
        modes = {(mode,): mode == island.mode for mode in get_args(GridMode)}
        yield family("grid_mode", "1 for the present mode.", modes, "mode")
        yield family("island_spare_watts", "What the sources could add.", spare_kw and spare_kw * WATTS_PER_KW)
        yield family("island_reserve_watts", "The spare power to be kept.", needed_kw and needed_kw * WATTS_PER_KW)
        yield family(
            "island_endurance_seconds", "How long the site would last without the grid.", hours and hours * 3600
        )
        yield family("load_on", "1 while a load is on.", {(load.name,): load.is_on for load in island.loads}, "load")

    def _by_device(
        self, label: str, devices: Sequence[UnitStatus | FlexibleStatus], *rows: tuple[str, str, str, float]
    ) -> Iterator[Metric]:
        """A row has a metric's name and text, the field that it shows, and the factor to base units."""
        for name, text, field, factor in rows:
            values = {(each.name,): None if (v := getattr(each, field)) is None else v * factor for each in devices}
            yield self._family(name, text, values, label)

    def _units(self, status: Status) -> Iterator[Metric]:
        yield from self._by_device(
            "unit",
            status.units,
            ("unit_commanded_on", "1 while the run command is on.", "on", 1),
            ("unit_setpoint_watts", "The setpoint in force.", "setpoint_kw", WATTS_PER_KW),
            ("unit_output_watts", "Measured output.", "output_kw", WATTS_PER_KW),
            ("unit_capacity_watts", "Full output.", "capacity_kw", WATTS_PER_KW),
            ("unit_run_seconds_total", "Time run under this controller.", "run_hours", 3600),
            (
                "unit_switch_nearness_ratio",
                "How near CHASE is to switching the unit.",
                "nearness_to_switch",
                1,
            ),
        )
        running = {(unit.name,): unit.phase == "running" if unit.phase else None for unit in status.units}
        yield self._family("unit_running", "1 while the unit is on load.", running, "unit")

    def _flexible(self, status: Status) -> Iterator[Metric]:
        yield from self._by_device(
            "battery",
            status.batteries,
            ("battery_power_watts", "Measured power, positive when it discharges.", "power_kw", WATTS_PER_KW),
            ("battery_setpoint_watts", "The setpoint in force.", "setpoint_kw", WATTS_PER_KW),
            ("battery_level_joules", "Energy in the battery.", "level_kwh", JOULES_PER_KWH),
            ("battery_capacity_joules", "Its usable size.", "capacity_kwh", JOULES_PER_KWH),
            ("battery_reserve_joules", "The level below which it is not discharged.", "reserve_kwh", JOULES_PER_KWH),
            ("battery_in_control", "1 while it is commanded, and 0 under its own control.", "in_control", 1),
        )
        for kind in FLEXIBLE_KINDS:
            if issubclass(kind, Converter):
                yield from self._by_device(
                    name := kind.kind,
                    getattr(status, kind.plural),
                    (f"{name}_power_watts", f"Measured {kind.setpoint_means}.", "power_kw", WATTS_PER_KW),
                    (f"{name}_setpoint_watts", "The setpoint in force.", "setpoint_kw", WATTS_PER_KW),
                    (f"{name}_capacity_watts", f"Full {kind.setpoint_means}.", "capacity_kw", WATTS_PER_KW),
                    (f"{name}_in_control", "1 while it is commanded, and 0 under its own control.", "in_control", 1),
                )
        yield from self._by_device(
            "inverter",
            status.inverters,
            ("inverter_power_watts", "Measured output.", "power_kw", WATTS_PER_KW),
            ("inverter_available_watts", "What it would give if we did not limit it.", "available_kw", WATTS_PER_KW),
            ("inverter_limit_watts", "Our limit, while it is commanded.", "setpoint_kw", WATTS_PER_KW),
            ("inverter_in_control", "1 while it is commanded, and 0 under its own control.", "in_control", 1),
        )

    def _heat_and_fuel(self, status: Status) -> Iterator[Metric]:
        family, savings = self._family, status.savings
        fuel = {(u.name, u.fuel_quality): u.fuel_kw and u.fuel_kw * WATTS_PER_KW for u in status.units}
        heat = {(u.name, u.heat_quality): u.heat_kw and u.heat_kw * WATTS_PER_KW for u in status.units}
        converters = (each for kind in status.kinds if kind.setpoint_means for each in getattr(status, kind.plural))
        heat |= {
            (c.name, c.heat_quality): c.heat_kw and c.heat_kw * WATTS_PER_KW
            for c in converters
            if (c.heat_kw or 0) >= 0
        }
        yield family("device_heat_watts", "A device's heat.", heat, "device", "quality")
        yield family("device_fuel_watts", "A unit's fuel.", fuel, "device", "quality")
        yield family("estimated_heat_worth", "What heat has saved that no meter showed.", savings.estimated_heat_worth)
        yield family("estimated_fuel_cost", "What fuel has cost that no meter showed.", savings.estimated_fuel_cost)

    def _availability(self, status: Status, view: View) -> Iterator[Metric]:
        """Flexible devices count as units here, so that one alert covers everything that is commanded."""
        faults = {(u.name, fault): u.fault == fault for u in status.units for fault in get_args(UnitFault)}
        faults |= {(d.name, fault): d.fault == fault for d in view.flexible for fault in get_args(FlexibleFault)}
        yield self._family("unit_fault", "1 for the fault that has the device out of service.", faults, "unit", "fault")
        standing = {override.unit: override for override in view.overrides}
        names = [unit.name for unit in view.units] + [device.name for device in view.flexible]
        ages = {(name,): max(1.0, view.time - o.created_at) if (o := standing.get(name)) else 0 for name in names}
        yield self._family("unit_override_age_seconds", "Age of the device's override, or 0.", ages, "unit")

    def _charges(self, status: Status) -> Iterator[Metric]:
        family, charges, bonus = self._family, status.demand_charges, status.bonus
        peaks = {(charge.name,): charge.peak_kw * WATTS_PER_KW for charge in charges}
        yield family("demand_peak_watts", "A demand charge's peak in its billing period.", peaks, "charge")
        billed = {(charge.name,): charge.billed_kw * WATTS_PER_KW for charge in charges}
        yield family("demand_billed_watts", "What a demand charge bills, with its ratchet.", billed, "charge")
        used, cap = (3600 * bonus.hours_used, bonus.cap_hours and 3600 * bonus.cap_hours) if bonus else (None, None)
        yield family("bonus_used_seconds", "Time at full load that has counted for the bonus this year.", used)
        yield family("bonus_cap_seconds", "The bonus's yearly cap, as time at full load.", cap)

    def _worth(self, status: Status) -> Iterator[Metric]:
        family, savings, review = self._family, status.savings, status.hindsight
        yield family("real_cost", "In shadow mode, the real plant's cost since the first slot.", savings.real_cost)
        yield family("added_saving", "In shadow mode, what chasectl would have added to it.", savings.added_saving)
        yield family("hindsight_share_ratio", "The share of the possible saving that was captured.", review.share)
        yield family("hindsight_saving", "What the books saved in the reviewed days.", review.saving)
        yield family("hindsight_possible_saving", "What the best schedule would have saved.", review.possible_saving)
        lost = {(cause,): getattr(review, f"lost_to_{cause}") for cause in ("faults", "overrides", "decisions")}
        yield family("hindsight_lost", "Where the rest of the possible saving went.", lost, "cause")
        until = datetime.fromisoformat(review.until).timestamp() if review.until else None
        yield family("hindsight_until_timestamp_seconds", "The end of the reviewed days.", until)
        yield family("hindsight_failed", "1 while the latest review has failed.", review.failure is not None)

    def _economy(self, status: Status) -> Iterator[Metric]:
        family, savings, guard = self._family, status.savings, status.guard
        # Gauges, since a negative price makes a cost fall.
        yield family("cost", "Booked cost since the first slot, in the site's currency.", savings.cost)
        yield family("baseline_cost", "The same time's cost with the grid and the boiler alone.", savings.baseline_cost)
        for name, text, kg in (
            ("emissions_grams_total", "Carbon dioxide from fuel and import.", savings.emissions_kg),
            (
                "baseline_emissions_grams_total",
                "The same with the grid and the boiler alone.",
                savings.baseline_emissions_kg,
            ),
        ):
            yield family(name, text, None if kg is None else 1000 * kg)
        yield family(
            "saving_over_rule", "The saving against today's rule, where that is the measure.", savings.saving_over_rule
        )
        yield family("starts_total", "Starts since the first slot.", savings.starts)
        yield family(
            "guarantee_ratio",
            "CHASE's bound on cost over the optimum, where it holds.",
            status.guarantee.ratio,
        )
        yield family("plan_in_control", "1 while the plan, and not CHASE, decides.", status.decided_by == "plan")
        yield family("guard_trusted", "1 while the guard trusts the plan.", guard.trusted if guard else None)
        yield family(
            "guard_excess",
            "The plan's cost over CHASE, in the site's currency.",
            guard.excess if guard else None,
        )
        loss = status.stop_loss
        yield family(
            "stop_loss_active", "1 while the stop-loss keeps the plant stopped.", loss.stopped if loss else None
        )
        yield family("stop_loss_account", "The loss against having no equipment.", loss.loss if loss else None)
        yield family("guard_allowance", "The excess at which CHASE takes over.", guard.allowance if guard else None)
