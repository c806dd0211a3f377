import threading
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.runtime.decisions import planning
from controller.runtime.decisions.replay import replay
from controller.scheduling.forecast.learned import Forecaster
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.foresight import foresee
from controller.scheduling.guard import allowance
from controller.scheduling.model import Frame, Inputs, Stores, UnitState, Wish
from controller.scheduling.policy import Policy
from controller.store import schema
from controller.study.backtest import run_policy
from controller.study.evaluate import evaluate
from controller.text import iso
from tests.support.oracles import broken_limits, brute_force
from tests.support.rig import CHEAP, DEAR
from tests.support.sites import MONDAY, generated_trace, make_plant, make_trace
from tests.support.strategies import cases, plants

GUIDED = Policy("guided")
LIVE = {"policy": {"name": "guided"}}


@settings(max_examples=60)
@given(
    cases(plants(most=7, slots=(5, 15, 60)), most=25),
    st.sampled_from(["guided", "rhc"]),
    st.sampled_from(["learned", "perfect", 1.0]),
)
def test_planners_keep_every_limit(case, name, forecast):
    plant, trace = case
    assert broken_limits(plant, evaluate(plant, Policy(name), trace, forecast).run.commands) == []


@given(cases(plants(most=3, ramps=False, times=False, min_output=False, slots=(60,)), most=10))
def test_with_the_whole_truth_in_view_the_plan_is_near_the_optimum(case):
    plant, trace = case
    assert (
        evaluate(plant, Policy("rhc"), trace, "perfect").run.total_cost
        <= brute_force(plant, trace) + 0.02 * plant.capacity_kw
    )


@pytest.mark.parametrize("policy", [GUIDED, Policy("rhc"), Policy("chase", 6)])
@pytest.mark.parametrize("cut", [30, 100])
def test_changing_the_future_changes_no_earlier_decision(policy, cut):
    plant, published = make_plant(3, {"min_on_minutes": 120}), 4
    trace = generated_trace(plant, 6)
    other = type(trace)(*(column.copy() for column in trace))
    other.demand_kw[cut:], other.renewable_kw[cut:], other.heat_kw[cut:] = 9999, 0, 0
    other.price_per_kwh[cut + published :] = 5
    first, second = (evaluate(plant, policy, each, "learned", published).run.commands for each in (trace, other))
    assert first[:cut] == second[:cut]
    assert first[cut:] != second[cut:]


def stated_bound(plant, policy, trace):
    """The manual's bound for units without ramps or minimum times."""
    chase = run_policy(plant, Policy(), trace)
    forgiven = policy.allowance_share * sum(max(0, slot.cost) for slot in chase.bills)
    return chase.total_cost + forgiven + allowance(plant, policy) + sum(unit.startup_cost for unit in plant.units)


@given(
    cases(plants(ramps=False, times=False), most=120),
    st.sampled_from([0.0, 5.0, None]),
    st.randoms(use_true_random=True),
)
def test_any_advice_at_all_keeps_cost_within_the_stated_bound(case, allowed, random):
    plant, trace = case
    policy = Policy("guided", allowance=allowed)

    def sabotage(_, frame):
        wishes = [Wish(random.random() < 0.5, random.random() * unit.capacity_kw, "") for unit in plant.units]
        return frame._replace(advice=wishes)

    assert run_policy(plant, policy, trace, sabotage).total_cost <= stated_bound(plant, policy, trace) + 1e-6


LIES = {
    "no demand": lambda t: t._replace(demand_kw=t.demand_kw * 0),
    "a boom": lambda t: t._replace(demand_kw=t.demand_kw * 9, price_per_kwh=t.price_per_kwh + 9),
    "upside down": lambda t: t._replace(price_per_kwh=0.3 - t.price_per_kwh),
}


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize(
    "slow",
    [
        {},
        {
            "min_on_minutes": 180,
            "min_off_minutes": 120,
            "ramp_up_kw_per_hour": 50,
            "ramp_down_kw_per_hour": 50,
        },
    ],
)
def test_a_hostile_forecast_hands_control_to_chase_and_trust_returns(lie, slow):
    plant = make_plant(3, {"startup_cost": 25, "running_cost_per_hour": 5} | slow)
    busy = 4 if lie == "a boom" else 8  # so that each lie is a costly one
    trace = make_trace(plant, ([(300, 400, 0.3)] * busy + [(20, 0, 0.02)] * (24 - busy)) * 40)
    policy, false = Policy("guided", allowance=100), LIES[lie](trace)
    if lie == "upside down":
        false = false._replace(demand_kw=320 - trace.demand_kw)

    def prepare(slot, frame, policy=policy):
        return foresee(plant, policy, frame, Outlook.certain(false.cut(slot, slot + 25)))[0]

    guarded, unguarded = (
        run_policy(plant, policy, trace, prepare),
        run_policy(plant, Policy("rhc"), trace, prepare),
    )
    planned = ["an hour, with power worth" in slot[0].reason for slot in guarded.commands]
    handover = 8 * 3 * (100 * 0.36 + 5) if slow else 0  # slots to rejoin CHASE, times the worst slot
    assert guarded.total_cost <= stated_bound(plant, policy, trace) + handover < unguarded.total_cost
    assert True in planned[planned.index(False) :]


def office(time, zone):
    local = datetime.fromtimestamp(time, zone)
    return Inputs(time, 100.0 + 200 * (8 <= local.hour < 17), 0.0, 50.0, 0.1 + 0.2 * (local.hour >= 18))


def forecast_error(plant, begin, days, skip=lambda day: False):
    slots = 1440 // plant.slot_minutes
    forecaster = Forecaster(plant, slots)
    for n in range(round(days * slots)):
        if not skip(n / slots):
            forecaster.observe(office(begin + n * plant.slot_seconds, plant.zone))
    expected = forecaster.outlook(office(begin + days * 86400, plant.zone), {}).expected
    truth = type(expected).of([office(time, plant.zone) for time in expected.time])
    return (
        np.abs(expected.demand_kw - truth.demand_kw).mean()
        + 1000 * np.abs(expected.price_per_kwh - truth.price_per_kwh).mean()
    )


@pytest.mark.parametrize("minutes", [1, 15, 20, 60])
def test_the_forecast_is_useful_from_the_second_day_at_any_slot_length(minutes):
    assert forecast_error(make_plant(slot_minutes=minutes), MONDAY, 1.25) < 1


@pytest.mark.parametrize("begin", ["2026-03-19", "2026-10-15"])
@pytest.mark.parametrize("days", [9.5, 11.5])
def test_the_forecast_follows_the_wall_clock_over_a_clock_change(begin, days):
    start = datetime.fromisoformat(begin).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
    assert forecast_error(make_plant(timezone="Europe/Berlin"), start, days) < 1


@pytest.mark.parametrize("gap", [(3.3, 5.6), (2, 45)])
def test_the_forecast_outlasts_a_gap(gap):
    assert (
        forecast_error(make_plant(), MONDAY, gap[1] + 1.25 if gap[1] == 45 else 7, lambda day: gap[0] < day < gap[1])
        < 1
    )


def test_a_forecaster_rebuilt_from_history_forecasts_the_same():
    plant = make_plant()
    rows, running, rebuilt = generated_trace(plant, 20).rows(), Forecaster(plant, 24), Forecaster(plant, 24)
    for inputs in rows[:-1]:
        running.outlook(inputs, {})
        rebuilt.observe(inputs)
    assert np.array_equal(running.outlook(rows[-1], {}).expected, rebuilt.outlook(rows[-1], {}).expected)


async def test_a_pushed_forecast_replaces_the_learned_one_while_it_is_fresh(rig):
    site = await rig(price=CHEAP, **LIVE)
    points = [{"time": iso(MONDAY + 3600 * hour), "price_per_kwh": DEAR} for hour in (5, 6)]
    async with site.client() as client:
        answer = await client.post(
            "/api/v1/forecasts", json={"points": points, "step_minutes": 60, "valid_minutes": 20}
        )
        assert answer.json()["stored"]
    await site.restart()
    await site.tick()
    async with site.client() as client:
        schedule = (await client.get("/api/v1/schedule")).json()
        assert [slot["slot_start"][11:16] for slot in schedule["plan"] if slot["units"][0]["on"]][::7] == [
            "05:00",
            "06:45",
        ]
        assert schedule["units"][0]["reason"].endswith("one of its kind is to start in 5 h")
        assert (await client.get("/api/v1/status")).json()["guard"]["trusted"]
        assert 'chasectl_plan_in_control{site="test"} 1.0' in (await client.get("/metrics")).text
        await site.run(31)
        assert not any(
            unit["on"] for slot in (await client.get("/api/v1/schedule")).json()["plan"] for unit in slot["units"]
        )
    assert replay(site.site.plant, site.site.chosen_policy, await site.rows(schema.decisions)).different == []


@pytest.mark.parametrize("fault", ["fails", "hangs"])
async def test_a_planner_that_fails_or_hangs_falls_to_chase(rig, monkeypatch, fault):
    site, release = (
        await rig(control={"plan_timeout_seconds": 0.05 if fault == "hangs" else 10}, **LIVE),
        threading.Event(),
    )

    def broken(*_):
        release.wait() if fault == "hangs" else None
        raise ZeroDivisionError

    monkeypatch.setattr(planning, "foresee", broken)
    await site.run(20)
    release.set()
    assert site.control.slots.decision.decided_by == "chase" and site.running == [True, True, False]
    assert site.alarms == {("planner", None)}
    if fault == "fails":
        monkeypatch.undo()
        await site.run(15)
        assert site.control.slots.decision.decided_by == "plan" and not site.alarms and len(site.starts()) == 2


def test_a_plan_does_not_depend_on_whether_a_level_is_a_whole_number():
    plant = make_plant(2, {"min_output_kw": 40}, slot_minutes=15, export_limit_kw=0.0)
    trace = make_trace(plant, [(150, 150, 0.35)] * 8)
    whole, plain = (
        foresee(
            plant, Policy("guided"), Frame(trace.rows()[0], [UnitState()] * 2, Stores(kwh)), Outlook.certain(trace)
        )[0]
        for kwh in (0, 0.0)
    )
    assert whole.advice == plain.advice and sum(wish.kw for wish in whole.advice) == 150
