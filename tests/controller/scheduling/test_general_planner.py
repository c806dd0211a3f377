"""The general planner, and the reasons in money that every planner gives."""

from dataclasses import replace

import numpy as np
import pytest

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.foresight import foresee, stand_in
from controller.scheduling.model import Battery, Frame, Heater, Hold, Inverter, LaterHold, Stores, UnitState
from controller.scheduling.planner.charges import Lessons
from controller.scheduling.planner.general import Model
from controller.scheduling.planner.problem import arrange
from controller.scheduling.planner.search import NoPlanError, Search
from controller.scheduling.policy import Policy
from controller.site.warnings import likely_slips
from controller.study.evaluate import evaluate
from tests.support.bench import GUIDED, bench
from tests.support.sites import BATTERY, MONDAY, make_plant, make_site, make_trace

GENERAL = Policy("guided", planner="general")
STORE = Battery("battery", 200, 100, 100, 0.81, 0.01)
DAY = [(150, 100, 0.03)] * 7 + [(250, 200, 0.3)] * 4 + [(150, 60, 0.05)] * 6 + [(280, 250, 0.38)] * 7


def planned(plant, rows, policy=GENERAL, units=None, **fields):
    trace = make_trace(plant, rows)
    frame = Frame(trace.rows()[0], units or [UnitState()] * len(plant.units), elapsed_seconds=0.0)._replace(**fields)
    return foresee(plant, policy, frame, Outlook.certain(trace))


@pytest.mark.parametrize(
    ("keys", "planner", "hours"),
    [
        ({}, "layers", 24),
        ({"tank_kwh": 600, "batteries": (STORE,)}, "dynamic", 24),
        ({"batteries": (STORE, STORE)}, "general", 34),
        ({"inverters": (Inverter("pv", 100),)}, "general", 24),
        ({"tank_kwh": 3000}, "general", 74),
        ({"tank_kwh": 1e6}, "general", 168),
    ],
)
def test_the_planner_and_its_horizon_follow_the_plant(keys, planner, hours):
    plant, policy = make_plant(2, **keys), Policy("guided")
    assert (policy.planner_for(plant), policy.horizon_slots(plant)) == (planner, hours)


@pytest.mark.parametrize(
    ("unit", "keys"),
    [
        ({"min_output_kw": 50, "min_on_minutes": 180, "min_off_minutes": 120}, {"tank_kwh": 2000, "can_dump": False}),
        ({"min_output_kw": 30, "ramp_up_kw_per_hour": 40, "ramp_down_kw_per_hour": 40}, {"export_limit_kw": 0}),
        ({"max_starts_per_day": 1}, {"batteries": (STORE, replace(STORE, name="b", round_trip_efficiency=0.5))}),
        ({}, {"heaters": (Heater("heater", 40, 3),), "tank_kwh": 3000, "demand_charge_per_kw_month": 1}),
    ],
)
def test_with_a_perfect_forecast_it_comes_near_the_optimum(unit, keys):
    plant = make_plant(2, unit, **keys)
    trace = make_trace(plant, DAY * 3)
    own, best = (evaluate(plant, policy, trace, "perfect") for policy in (GENERAL, Policy("optimal")))
    assert own.run.planned_slots == trace.slots and not own.run.early_stops
    assert sum(own.baseline) - own.run.total_cost > 0.96 * (sum(own.baseline) - best.run.total_cost)


def test_batteries_are_planned_one_by_one():
    plant = make_plant(1, {"energy_cost_per_kwh": 9}, batteries=(STORE, replace(STORE, round_trip_efficiency=0.3)))
    frame, _ = planned(plant, [(100, 0, 0.1)] + [(300, 0, 0.2)] * 6)
    assert frame.flexible_advice == pytest.approx([-100, 0])


def test_a_reserve_is_refilled_at_once():
    plant = make_plant(1, {"energy_cost_per_kwh": 9}, batteries=(replace(STORE, reserve_kwh=45),))
    frame, _ = planned(plant, [(100, 0, 0.2)] + [(100, 0, 0.1)] * 6)
    assert frame.flexible_advice == pytest.approx([-50])


def test_it_fills_the_tank_before_a_later_override_takes_the_unit_away():
    plant, rows = make_plant(1, tank_kwh=3000), [(100, 30, 0.08)] * 24
    off = LaterHold(0, MONDAY + 3 * 3600, None, Hold(False, "service"))
    _, plan = planned(plant, rows, units=[UnitState(True, 100)], later_holds=[off])
    assert plan.commitment.counts[:, 0].tolist()[3:] == [0] * 21 and plan.advice[0].kw == 100


def test_the_same_history_gives_the_same_schedule():
    plant = make_plant(2, {"min_output_kw": 50}, tank_kwh=3000)
    first, second = (evaluate(plant, GENERAL, make_trace(plant, DAY * 3)).run for _ in range(2))
    assert first.commands == second.commands


def test_a_solver_that_fails_leaves_the_slot_to_chase(monkeypatch):
    def fail(*_):
        raise NoPlanError

    plant = make_plant(2, tank_kwh=3000)
    monkeypatch.setattr(Search, "best", fail)
    failed, chased = (evaluate(plant, policy, make_trace(plant, DAY)).run for policy in (GENERAL, Policy("chase")))
    assert failed.planned_slots == 0 and failed.total_cost == chased.total_cost


def test_an_old_plan_answers_a_later_slot_with_a_solver_of_its_own():
    frame, plan = planned(make_plant(2, tank_kwh=3000), DAY)
    later = Frame(frame.inputs._replace(time=MONDAY + 3600, price_per_kwh=0.39), frame.units)
    assert [wish.on for wish in frame.advice] == [False, False] and stand_in(plan, later)[0].advice[0].on


def test_a_rare_and_deep_fall_of_the_load_holds_back_a_start_that_earns_little():
    plant = make_plant(1, {"min_output_kw": 80, "min_on_minutes": 180}, export_limit_kw=0)
    trace = make_trace(plant, [(100, 0, 0.135)] * 4 + [(100, 0, 0.0)] * 8)
    starts = []
    for lowest_kw in (99, 10):
        paths_kw = np.array([np.append(100, [kw] * 11) for kw in (lowest_kw, 99, 100, 100, 100, 101, 101)], float)
        outlook = Outlook.certain(trace)._replace(net_paths_kw=paths_kw)
        policy = replace(GENERAL, early_stop_cost=200)
        starts.append(foresee(plant, policy, Frame(trace.rows()[0], [UnitState()]), outlook)[0].advice[0].on)
    assert starts == [True, False]


@pytest.mark.parametrize("store", ["battery", "tank"])
def test_a_store_keeps_a_margin_only_where_a_rare_load_would_pass_the_peak(store):
    """The rare load is too far ahead for any case to hold it, and the store cannot recover before then."""
    if store == "battery":
        unit, keys = {"energy_cost_per_kwh": 9}, {"batteries": (replace(STORE, max_charge_kw=0.001),)}
    else:
        unit, keys = {}, {"tank_kwh": 400, "can_dump": False}
    plant = make_plant(1, unit, demand_charge_per_kw_month=20, **keys)
    trace = make_trace(plant, [(100, 0, 0.2)] + [(100, 0, 0.05)] * 23)
    stores = evaluate(plant, Policy("chase"), make_trace(plant, [(300, 0, 0.0)])).run.bills[0].stores
    stores = stores._replace(battery_kwh=(100,)) if store == "battery" else stores._replace(tank_kwh=200)
    given_kw = []
    for highest_kw in (290, 400):
        paths_kw = np.tile(trace.net_kw, (7, 1))
        paths_kw[-1, -6:] = highest_kw
        outlook = Outlook.certain(trace)._replace(net_paths_kw=paths_kw)
        frame, _ = foresee(plant, GENERAL, Frame(trace.rows()[0], [UnitState()], stores), outlook)
        given_kw.append(frame.advice[0].kw + sum(frame.flexible_advice))
    assert given_kw[0] > 80 and given_kw[1] < 1


def test_a_peak_that_cannot_be_held_is_spread_over_the_whole_spell():
    battery = replace(STORE, round_trip_efficiency=1.0)
    plant = make_plant(1, {"energy_cost_per_kwh": 99}, batteries=(battery,), demand_charge_per_kw_month=20)
    trace = make_trace(plant, [(300, 0, 0.1)] * 8 + [(100, 0, 0.1)] * 4)
    stores = evaluate(plant, Policy("chase"), make_trace(plant, [(200, 0, 0.0)])).run.bills[0].stores
    frame = Frame(trace.rows()[0], [UnitState()], stores._replace(battery_kwh=(200,)))
    model = Model(plant, GENERAL, frame, arrange(plant, frame, {}), (0, 0), Outlook.certain(trace), Lessons(0, {}))
    assert model.commitment(Search()).outputs_kw(0).flexible_kw == pytest.approx([25])


@pytest.mark.parametrize("planner", ["layers", "dynamic", "general"])
def test_reasons_are_in_money_and_the_next_best_choice_has_its_cost(planner):
    """For four hours, running earns 100 × 0.2 + 150 × 0.04 − 12 = 14 an hour, and a start costs 2."""
    policy, rows = Policy("guided", planner=planner), [(100, 150, 0.2)] * 4 + [(100, 150, 0.01)] * 4
    frame, _ = planned(make_plant(1), rows, policy)
    assert frame.advice[0].reason == "on: at 100 kW it earns 14.00 an hour, with power worth 0.200 and heat 0.040 a kWh"
    assert frame.explanation[2:] == ("chp-1 off", pytest.approx(14, abs=0.01))
    frame, _ = planned(make_plant(1), rows[::-1], policy)
    assert frame.advice[0].reason == (
        "off: running would lose 5.00 an hour, with power worth 0.010 and heat 0.040 a kWh; "
        "one of its kind is to start in 4 h"
    )


@pytest.mark.parametrize("planner", ["dynamic", "general"])
def test_a_battery_says_what_it_is_kept_for(planner):
    plant = make_plant(1, {"energy_cost_per_kwh": 9}, batteries=(STORE,))
    rows = [(300, 0, 0.25)] * 2 + [(300, 0, 0.3)] * 6
    frame, _ = planned(plant, rows, Policy("guided", planner=planner), stores=Stores(battery_kwh=(100,)))
    assert frame.flexible_reasons == [
        "idle: a kWh is worth 0.250 now, and 0.261 in the battery; it is kept for later, when power costs up to 0.300 in 2 h"
    ]


async def test_a_live_site_with_two_batteries_is_planned_and_explained():
    site = bench({"count": 2}, batteries=[BATTERY, BATTERY | {"name": "other"}], demand=250, policy=GUIDED)
    await site.run(1000)
    view = site.publisher.view
    assert view.plan.search and view.decision.decided_by == "plan" and len(view.plan.stages) > 96
    assert "an hour, with power worth" in view.units[0].reason and view.plan.frame.explanation.next_best


@pytest.mark.parametrize(
    ("tables", "what"),
    [({"batteries": [BATTERY]}, "battery"), ({"grid": {"demand_charge_per_kw_month": 5}}, "a demand charge"), ({}, "")],
)
def test_chase_is_warned_of_where_it_leaves_something_unplanned(tables, what):
    site = make_site(**tables)
    chased, guided = (" ".join(likely_slips(site, Policy(name))) for name in ("chase", "guided"))
    assert (f"chase does not plan for {what}" in chased) == bool(what) and "does not plan" not in guided
