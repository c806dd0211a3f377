"""Batteries, heaters and the grid operator's limits in a slot's decision, a plan and the optimum."""

import itertools
import math
import time
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.scheduling.check import LimitError, check
from controller.scheduling.model import INF, Battery, Command, Frame, Heater, Hold, Inputs, Setpoint, Stores, UnitState
from controller.scheduling.optimum import milp
from controller.scheduling.policy import Policy
from controller.study.backtest import run_policy
from controller.study.evaluate import evaluate
from controller.study.forecasts import foresight
from tests.support.oracles import broken_limits
from tests.support.sites import BATTERY, HEATER, MONDAY, make_plant, make_site, make_trace
from tests.support.strategies import flexible_sites, pick, plants

STORE = Battery("battery", 200, 100, 100, 0.81, 0.01)
NEVER_PAYS = {"energy_cost_per_kwh": 9}
SMALL = 1e-3


def audit(plant, trace, run, first_kwh=None, caps_kw=None):
    """Rebuild every slot from the commands alone, hold it to the limits, and return the bill."""
    hours, tank, cost, peaks, was_on = plant.slot_minutes / 60, 0.0, 0.0, {}, [False] * len(plant.units)
    levels = list(first_kwh or [0.0] * len(plant.batteries))
    for slot, (row, commands, setpoints, billed) in enumerate(
        zip(trace.rows(), run.commands, run.setpoints, run.bills)
    ):
        given, drawn = [s.kw for s in setpoints[: len(levels)]], [s.kw for s in setpoints[len(levels) :]]
        for n, (battery, kw) in enumerate(zip(plant.batteries, given)):
            each_way = math.sqrt(battery.round_trip_efficiency)
            levels[n] -= hours * (kw / each_way if kw > 0 else kw * each_way)
            assert -battery.max_charge_kw - SMALL <= kw <= battery.max_discharge_kw + SMALL
            assert kw <= SMALL or levels[n] >= battery.reserve_kwh - SMALL
            assert kw >= -SMALL or levels[n] <= battery.capacity_kwh + SMALL
            cost += hours * max(0, kw) * battery.wear_cost_per_kwh
        assert all(0 <= kw <= heater.capacity_kw + SMALL for heater, kw in zip(plant.heaters, drawn))
        assert billed.stores.battery_kwh == pytest.approx(levels, abs=SMALL)
        made, flows = sum(command.kw for command in commands), billed.flows
        grid = row.demand_kw - row.renewable_kw + sum(drawn) - sum(given) - made
        assert flows.import_kw - flows.export_kw - flows.spilled_kw == pytest.approx(grid, abs=SMALL)
        heat = sum(u.heat_ratio * c.kw for u, c in zip(plant.units, commands))
        heat += sum(heater.cop * kw for heater, kw in zip(plant.heaters, drawn))
        tank = tank * (1 - plant.tank_loss_per_hour) ** hours + hours * (heat - row.heat_kw)
        assert flows.tank_kwh + hours * (flows.dumped_kw - flows.boiler_kw) == pytest.approx(tank, abs=SMALL)
        assert plant.can_dump or tank <= plant.tank_kwh + SMALL
        discharged = sum(max(0, kw) for kw in given)
        if discharged > SMALL or (made and not any(steps.ramps_bind for steps in plant.steps)):
            assert grid >= plant.min_import_kw - plant.export_limit_kw - SMALL
            assert made + discharged <= (caps_kw[slot] if caps_kw else INF) + SMALL
        cost += max(0, -tank) * plant.heat_cost_per_kwh * row.fuel_factor + hours * max(0, grid) * row.price_per_kwh
        cost -= hours * min(max(0, -grid), plant.export_limit_kw) * row.export_price_per_kwh
        for unit, was, command in zip(plant.units, was_on, commands):
            cost += hours * (command.on * unit.running_cost_per_hour)
            cost += hours * command.kw * unit.energy_cost_per_kwh * row.fuel_factor
            cost += unit.startup_cost * (command.on and not was)
        month, tank, was_on = time.gmtime(row.time)[:2], min(plant.tank_kwh, max(0, tank)), [c.on for c in commands]
        peaks[month] = max(peaks.get(month, 0), grid)
    assert broken_limits(plant, run.commands) == []
    return cost + plant.demand_charge_per_kw_month * sum(peaks.values())


def run_from(plant, policy, trace, first_kwh=(), caps_kw=None, forecast="perfect", **changes):
    foresee = foresight(plant, policy, trace, forecast)

    def prepare(slot, frame):
        frame = frame._replace(cap_kw=caps_kw[slot] if caps_kw else INF, **changes)
        return foresee(slot, frame if slot else frame._replace(stores=Stores(battery_kwh=tuple(first_kwh))))

    return run_policy(plant, policy, trace, prepare)


def powers(run, index=0):
    return [round(setpoints[index].kw, 3) for setpoints in run.setpoints]


@settings(max_examples=120)
@given(flexible_sites(plants(most=3), most=16), pick(["chase", "guided", "rhc"]), pick(["learned", 1.0]), st.data())
def test_energy_balances_and_every_bound_is_kept_from_any_level_and_under_any_cap(case, name, forecast, data):
    plant, trace = case
    first_kwh = [battery.capacity_kwh * data.draw(pick([0, 0.1, 0.6, 1, 1.04])) for battery in plant.batteries]
    caps_kw = None
    if data.draw(st.booleans()):
        plant, shares = replace(plant, can_be_capped=True), data.draw(st.tuples(*[pick([INF, 0.6, 0.3, 0])] * 4))
        caps_kw = [plant.capacity_kw * shares[slot // 4] for slot in range(trace.slots)]
    run = run_from(plant, Policy(name, 4), trace, first_kwh, caps_kw, forecast)
    assert run.total_cost == pytest.approx(audit(plant, trace, run, first_kwh, caps_kw), abs=0.01)


@settings(max_examples=25)
@given(flexible_sites(plants(most=2, ramps=False), most=8))
def test_no_policy_beats_the_optimums_bound_whole_or_in_windows(case):
    plant, trace = case
    best = evaluate(plant, Policy("optimal"), trace)
    assert best.run.total_cost == pytest.approx(audit(plant, trace, best.run), abs=0.01)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(milp, "_MOST_UNIT_SLOTS_WHOLE", 0)
        patch.setattr(milp, "_WINDOW_SLOTS", 3)
        windowed = evaluate(plant, Policy("optimal"), trace)
    assert windowed.run.total_cost == pytest.approx(audit(plant, trace, windowed.run), abs=0.01)
    assert windowed.lower_bound <= best.lower_bound + 0.01
    for run in (best.run, windowed.run, *(evaluate(plant, Policy(name), trace).run for name in ("chase", "guided"))):
        assert run.early_stops or run.total_cost >= best.lower_bound - 0.01


def least_cost_on_a_grid(plant, trace):
    """Over every choice of the unit, the heater and the battery's next level. The grid holds every vertex."""
    (unit,), (battery,), (heater,) = plant.units, plant.batteries, plant.heaters
    each_way, best = math.sqrt(battery.round_trip_efficiency), {(0.0, False): 0.0}
    levels, draws = [12.5 * n for n in range(5)], [6.25 * n for n in range(5)]
    for row in trace.rows():
        following = {}
        for ((level, was_on), cost), after, on, drawn in itertools.product(best.items(), levels, (False, True), draws):
            kw = (level - after) * each_way if after < level else (level - after) / each_way
            grid = row.demand_kw + drawn - kw - on * unit.capacity_kw
            lacking = row.heat_kw - heater.cop * drawn - on * unit.capacity_kw * unit.heat_ratio
            fits = -battery.max_charge_kw <= kw <= battery.max_discharge_kw and -grid <= plant.export_limit_kw
            if fits and (plant.can_dump or lacking >= 0):
                cost += max(0, grid) * row.price_per_kwh + max(0, lacking) * plant.heat_cost_per_kwh
                cost += max(0, kw) * battery.wear_cost_per_kwh + unit.startup_cost * (on and not was_on)
                cost += on * (unit.running_cost_per_hour + unit.capacity_kw * unit.energy_cost_per_kwh)
                following[after, on] = min(cost, following.get((after, on), math.inf))
        best = following
    return min(best.values())


@settings(max_examples=80)
@given(
    st.lists(
        st.tuples(pick([0, 25, 50, 100]), pick([0, 25, 75]), pick([-0.6, 0.01, 0.1, 0.9])), min_size=2, max_size=6
    ),
    st.builds(Battery, st.just("b"), st.just(50), pick([25, 100]), pick([25, 50]), pick([1, 0.25]), pick([0, 0.02])),
    pick([INF, 0]),
    st.booleans(),
)
def test_on_small_cases_the_optimum_matches_brute_force(rows, battery, export_limit_kw, can_dump):
    """A price of -0.6 would pay a lossy battery to charge and discharge at once, if that were allowed."""
    unit = {"capacity_kw": 50, "min_output_kw": 50, "heat_ratio": 1}
    keys = {"export_limit_kw": export_limit_kw, "can_dump": can_dump}
    plant = make_plant(1, unit, batteries=(battery,), heaters=(Heater("h", 25, 1),), **keys)
    trace = make_trace(plant, rows)
    result = evaluate(plant, Policy("optimal"), trace)
    assert [result.run.total_cost, result.lower_bound] == pytest.approx(
        [least_cost_on_a_grid(plant, trace)] * 2, abs=1e-4
    )


def test_the_plan_buys_cheap_energy_for_dear_hours_at_the_cost_worked_out_by_hand():
    plant = make_plant(1, NEVER_PAYS, batteries=(replace(STORE, capacity_kwh=180),))
    trace = make_trace(plant, [(81, 0, 0.05)] * 2 + [(81, 0, 0.4)] * 2)
    run = run_from(plant, Policy("rhc"), trace)
    assert powers(run) == [-100, -100, 81, 81]
    assert run.total_cost == pytest.approx(2 * 181 * 0.05 + 162 * 0.01)


def test_a_battery_holds_a_peak_that_no_unit_could():
    plant = make_plant(1, NEVER_PAYS | {"startup_cost": 1e4}, batteries=(STORE,), demand_charge_per_kw_month=10)
    trace = make_trace(plant, ([(100, 0, 0.1)] * 20 + [(180, 0, 0.1)] * 2 + [(100, 0, 0.1)] * 2) * 3)
    assert run_from(plant, Policy("guided"), trace).bills[-1].stores.peak_kw < 125


@pytest.mark.parametrize("name", ["chase", "guided"])
def test_a_battery_takes_up_a_surplus_so_that_an_engine_need_not_stop(name):
    unit = {"min_output_kw": 60, "min_on_minutes": 240, "startup_cost": 5}
    rows = [(100, 150, 0.35)] * 2 + [(20, 150, 0.35)] + [(100, 150, 0.35)] * 3
    plain = make_plant(1, unit, export_limit_kw=0)
    without, with_it = (
        run_from(plant, Policy(name), make_trace(plant, rows), forecast="learned")
        for plant in (plain, replace(plain, batteries=(STORE,)))
    )
    assert (without.early_stops, with_it.early_stops, with_it.starts) == (1, 0, 1)
    assert with_it.commands[2][0].kw + powers(with_it)[2] == pytest.approx(20)


def test_the_safe_rule_stores_a_surplus_covers_the_load_and_keeps_half_for_peaks():
    plant = make_plant(
        1, NEVER_PAYS, batteries=(replace(STORE, round_trip_efficiency=1),), demand_charge_per_kw_month=5
    )
    rows = [(50, 0, 0.2), (-150, 0, 0.2), (-150, 0, 0.2), (40, 0, 0.2), (45, 0, 0.2), (45, 0, 0.2), (90, 0, 0.2)]
    rows += [(20, 0, 0.2)] * 3
    run = run_policy(plant, Policy("chase"), make_trace(plant, rows))
    assert powers(run) == [0, -100, -100, 40, 45, 15, 40, -30, -10, 0]
    assert run.setpoints[6][0].reason == "discharging: it holds the peak"


@pytest.mark.parametrize("name", ["chase", "guided"])
def test_a_level_under_the_reserve_is_planned_from_and_made_up(name):
    plant = make_plant(1, NEVER_PAYS, batteries=(replace(STORE, reserve_kwh=30),))
    run = run_from(plant, Policy(name), make_trace(plant, [(50, 0, 0.3)] * 4), [28])
    assert powers(run)[0] < 0 and all(slot.stores.battery_kwh[0] >= 30 - SMALL for slot in run.bills)


@pytest.mark.parametrize("name", ["chase", "guided"])
def test_a_heat_pump_runs_only_while_its_heat_costs_less_than_the_boilers(name):
    plant = make_plant(1, NEVER_PAYS, heaters=(Heater("pump", 40, 3),))
    run = run_from(plant, Policy(name), make_trace(plant, [(50, 200, 0.11), (50, 60, 0.11), (50, 200, 0.13)]))
    assert powers(run) == [40, 20, 0]


def test_a_heat_pump_runs_at_part_load_on_an_engines_power_where_its_full_heat_would_not_fit():
    unit = {"capacity_kw": 400, "energy_cost_per_kwh": 0.1, "heat_ratio": 1.2}
    keys = {"heat_cost_per_kwh": 0.06, "can_dump": False, "export_limit_kw": 0}
    plant = make_plant(1, unit, heaters=(Heater("pump", 100, 3),), **keys)
    run = evaluate(plant, Policy("guided"), make_trace(plant, [(200, 500, 0.3)] * 8)).run
    assert run.setpoints[-1][0].kw == pytest.approx((500 - 1.2 * 200) / (1.2 + 3), abs=0.5)


def test_the_plan_fills_the_tank_with_a_heater_while_power_is_cheap():
    plant = make_plant(1, NEVER_PAYS, heaters=(Heater("rod", 100, 1),), tank_kwh=100, can_dump=False)
    run = run_from(plant, Policy("rhc"), make_trace(plant, [(0, 0, 0.01), (0, 50, 0.3), (0, 50, 0.3)]))
    assert powers(run) == [100, 0, 0] and run.total_cost == pytest.approx(1)


def test_batteries_are_still_planned_while_every_unit_is_held():
    plant = make_plant(1, batteries=(STORE, replace(STORE, name="small", capacity_kwh=50)))
    trace = make_trace(plant, [(300, 0, 0.01), (300, 0, 0.4)])
    run = run_from(plant, Policy("rhc"), trace, holds={0: Hold(False, "service")})
    assert powers(run, 0) == [-100, 81] and powers(run, 1) == [pytest.approx(-55.556), 45]


def test_a_cap_cuts_a_minimum_run_short_and_names_itself():
    plant = make_plant(2, {"min_output_kw": 50, "min_on_minutes": 240}, can_be_capped=True)
    run = run_from(plant, Policy("guided"), make_trace(plant, [(200, 300, 0.35)] * 3), caps_kw=[INF, 120, 50])
    assert [sum(command.kw for command in slot) for slot in run.commands] == pytest.approx([200, 120, 50])
    assert "stopped early: the grid operator caps generation" in [command.reason for command in run.commands[2]]


@pytest.mark.parametrize("name", ["chase", "guided", "optimal"])
def test_a_minimum_import_is_left_to_the_grid(name):
    plant = make_site(grid={"min_import_kw": 30}).plant
    run = evaluate(plant, Policy(name), make_trace(plant, [(150, 300, 0.35)] * 4 + [(20, 300, 0.35)])).run
    assert [slot.flows.import_kw for slot in run.bills] == pytest.approx([30] * 4 + [20], abs=SMALL)


@pytest.mark.parametrize(
    ("level_kwh", "unit_kw", "battery_kw", "heater_kw", "fault"),
    [
        (150, 0, 101, 0, "battery: 101 kW is outside its range"),
        (60, 0, 20, 0, "under its reserve"),
        (190, 0, -20, 0, "overfill"),
        (150, 0, 0, 41, "heater: 41 kW is outside its range"),
        (150, 0, 0, 34, "heater: makes heat"),
        (150, 0, 45, 0, "battery: adds to an export"),
        (150, 40, 30, 30, "above the cap"),
    ],
)
def test_the_check_refuses_a_setpoint_past_any_limit(level_kwh, unit_kw, battery_kw, heater_kw, fault):
    assets = {"batteries": (replace(STORE, reserve_kwh=50),), "heaters": (Heater("heater", 40, 3),)}
    plant = make_plant(1, {"heat_ratio": 0}, can_dump=False, export_limit_kw=0, min_import_kw=10, **assets)
    frame = Frame(Inputs(MONDAY, 50, 0, 100, 0.2), [UnitState()], Stores(battery_kwh=(level_kwh,)), cap_kw=60)
    check(plant, frame, [Command(False, 0, "")], [Setpoint(0, ""), Setpoint(33, "")])
    with pytest.raises(LimitError, match=fault):
        check(plant, frame, [Command(unit_kw > 0, unit_kw, "")], [Setpoint(battery_kw, ""), Setpoint(heater_kw, "")])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"batteries": [BATTERY | {"reserve_kwh": 200}]}, r"reserve_kwh \(200\) is not below capacity_kwh"),
        ({"batteries": [BATTERY | {"round_trip_efficiency": 88}]}, r"batteries\[1\].round_trip_efficiency"),
        ({"heaters": [HEATER | {"name": "chp-2"}]}, r"heaters\[1\].name: another device"),
        ({"heaters": [HEATER | {"bus": "b"}]}, "bus needs a device_id"),
        ({"grid": {"min_import_kw": 5, "export_limit_kw": 9}}, "min_import_kw rules out export"),
        ({"inputs": {"generation_cap": {"source": "push"}}, "control": {"failsafe": "hold"}}, 'or a cap; use "stop"'),
    ],
)
def test_slips_in_the_site_file_are_named(tables, cause):
    with pytest.raises(InputError, match=cause):
        make_site(**tables)
