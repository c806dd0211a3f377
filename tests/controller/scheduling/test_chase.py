import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.scheduling import codec
from controller.scheduling.chase import serve_layer
from controller.scheduling.check import LimitError, check
from controller.scheduling.cost import advance
from controller.scheduling.dispatch import level, offer, share
from controller.scheduling.guarantee import guarantee
from controller.scheduling.model import Command, Frame, Hold, Inputs, UnitState
from controller.scheduling.policy import Policy
from controller.scheduling.step import decide, initial_state
from controller.study.backtest import run_policy
from controller.study.evaluate import evaluate
from tests.support.oracles import broken_limits, brute_force, corner_outputs, slot_cost
from tests.support.sites import MONDAY, make_plant, make_trace
from tests.support.strategies import cases, plants

BUSY, IDLE = (100, 150, 0.3), (0, 0, 0.3)


def outputs(plant, rows, policy=None, unit=0):
    run = evaluate(plant, policy or Policy(), make_trace(plant, rows), "perfect").run
    return [slot[unit].kw if slot[unit].on else None for slot in run.commands]


@pytest.mark.parametrize(("price", "expected"), [(0.03, 0), (0.07, 40), (0.1, 80), (0.3, 80)])
def test_output_follows_lemma_1(price, expected):
    unit = make_plant().units[0]
    assert serve_layer(make_plant(), unit, Inputs(0, 0, 0, 0, price), 80, 60)[0] == pytest.approx(expected)


def test_starts_once_missed_savings_pay_for_it_and_stops_once_losses_do():
    plant = make_plant(unit={"startup_cost": 50, "running_cost_per_hour": 6})  # gains 20 an hour, loses 6
    assert outputs(plant, [BUSY] * 4 + [IDLE] * 10) == [None, None, 100, 100] + [0] * 8 + [None] * 2


def test_lookahead_switches_as_soon_as_the_window_shows_a_boundary():
    plant = make_plant(unit={"startup_cost": 50, "running_cost_per_hour": 6})
    assert outputs(plant, [BUSY] * 4 + [IDLE] * 10, Policy(lookahead_hours=2)) == [100] * 4 + [0] * 6 + [None] * 4


def test_a_unit_ramps_up_and_ramps_down_before_it_stops():
    plant = make_plant(unit={"ramp_up_kw_per_hour": 40, "ramp_down_kw_per_hour": 30})
    assert outputs(plant, [BUSY] * 3 + [IDLE] * 5) == [40, 80, 100, 70, 40, 10, None, None]


def test_a_blocked_start_is_made_up_for_when_the_rest_is_over():
    plant = make_plant(unit={"min_off_minutes": 150})
    assert outputs(plant, [BUSY, IDLE, BUSY, BUSY, BUSY]) == [100, None, None, None, 100]


def test_chase_plus_never_starts_when_alpha_is_a_half_or_more():
    plant = make_plant(price_cap_per_kwh=0.15)
    assert outputs(plant, [(100, 150, 0.15)] * 3, Policy("chase-plus")) == [None] * 3
    assert outputs(plant, [(100, 150, 0.15)] * 3) == [100] * 3
    assert guarantee(plant, Policy("chase-plus")).ratio == pytest.approx(0.21 / 0.12)


def test_like_units_take_turns_without_extra_starts():
    plant = make_plant(3)
    run = run_policy(plant, Policy(), make_trace(plant, [BUSY, BUSY, IDLE] * 9))
    assert run.starts == 9
    assert [sum(slot[n].on for slot in run.commands) for n in range(3)] == [6, 6, 6]


def test_a_running_unit_under_override_makes_no_other_unit_start():
    plant = make_plant(3)
    trace = make_trace(plant, [(200, 300, 0.3)] * 9)
    held = {0: Hold(True, "override", 100.0)}
    run = run_policy(plant, Policy(), trace, lambda n, frame: frame._replace(holds=held) if 3 <= n < 6 else frame)
    assert run.starts == 2


def test_starts_per_day_and_downtime_are_kept():
    plant = make_plant(unit={"max_starts_per_day": 2})
    started = [n for n, kw in enumerate(outputs(plant, [BUSY, IDLE] * 15)) if kw]
    assert started == [0, 2, 24, 26]
    down = make_plant(unit={"downtime": ((MONDAY + 5 * 3600, MONDAY + 7 * 3600),), "ramp_down_kw_per_hour": 40})
    assert outputs(down, [BUSY] * 8) == [100, 100, 100, 60, 20, None, None, 100]


@given(cases(plants()), st.sampled_from([0, 2]), st.data())
def test_no_limit_is_broken_whatever_the_overrides(case, hours, data):
    plant, trace = case
    hold = st.builds(Hold, st.booleans(), st.just("held"), st.none() | st.floats(0, 300), st.just(False))
    holds = data.draw(st.lists(st.dictionaries(st.integers(0, len(plant.units) - 1), hold), min_size=4, max_size=4))
    rows, policy = trace.rows(), Policy(lookahead_hours=hours)

    def prepare(n, frame):
        return frame._replace(holds=holds[n // 5 % 4], ahead=rows[n + 1 : n + 1 + policy.window_slots(plant)])

    assert broken_limits(plant, run_policy(plant, policy, trace, prepare).commands) == []


@given(
    cases(plants(most=2, alike=True, min_output=False, slots=(60,)), most=10, prices=(0, 0.05, 0.2, 0.4)),
    st.integers(0, 3),
)
def test_cost_is_within_the_ratio_of_the_brute_force_optimum(case, hours):
    plant, trace = case
    policy = Policy(lookahead_hours=hours)
    rows = [(r.demand_kw, r.heat_kw, r.price_per_kwh) for r in trace.rows()]
    padded = make_trace(plant, rows + [(0, 0, 0.4)] * 32)  # idle for a stop, plus the window
    result = evaluate(plant, policy, padded, "perfect")
    if result.guarantee.ratio is not None:
        # The oracle leaves out ramps, which only lowers the optimum and so makes this stricter.
        assert result.run.total_cost <= result.guarantee.ratio * brute_force(plant, padded) + 1e-9
    else:
        assert result.guarantee.failed_assumptions


def test_the_worst_case_input_comes_close_to_the_ratio():
    unit = {"startup_cost": 100.0, "running_cost_per_hour": 6.0, "energy_cost_per_kwh": 0.07}
    plant = make_plant(unit=unit, slot_minutes=1)
    rising, falling = (
        100 / (46 - 13) * 60,
        100 / 6 * 60,
    )  # minutes for Δ to cross from one boundary to the other
    trace = make_trace(plant, ([(100, 150, 0.4)] * int(rising + 1) + [(0, 0, 0.4)] * int(falling + 2)) * 3)
    result = evaluate(plant, Policy(), trace, "perfect")
    ratio = result.run.total_cost / brute_force(plant, trace)
    assert result.guarantee.ratio == pytest.approx(3 - 2 * 0.13 / 0.46)
    assert 0.99 * result.guarantee.ratio < ratio <= result.guarantee.ratio


@given(cases(plants()), st.sampled_from(["chase", "guided"]))
def test_saving_and_restoring_at_every_slot_changes_nothing(case, name):
    plant, trace = case
    policy, units, state, commands = Policy(name), [UnitState()] * len(plant.units), None, []
    for inputs in trace.rows():
        frame = codec.load_frame(json.loads(json.dumps(codec.dump_frame(Frame(inputs, units)))))
        state, decision = decide(plant, policy, state or initial_state(plant, frame), frame)
        state = codec.load_state(json.loads(json.dumps(state)))
        units = advance(plant, inputs.time, units, decision.commands)
        commands.append(decision.commands)
    assert commands == run_policy(plant, policy, trace).commands


@pytest.mark.parametrize(
    ("state", "command", "message"),
    [
        (UnitState(), Command(False, 5, ""), "output while off"),
        (UnitState(), Command(True, 60, ""), "ramp"),
        (UnitState(minutes=30), Command(True, 30, ""), "rest"),
        (UnitState(True, 90), Command(True, 101, ""), "range"),
        (UnitState(True, 90), Command(True, float("nan"), ""), "range"),
        (UnitState(True, 90), Command(True, 30, ""), "ramp"),
        (UnitState(True, 90), Command(False, 0, ""), "stopped from"),
        (UnitState(True, 30, 60), Command(False, 0, ""), "after only"),
        (UnitState(True, 30, 60), Command(False, 0, "", gave_way=True), "does not have"),
    ],
)
def test_the_limit_check_refuses(state, command, message):
    limits = {
        "ramp_up_kw_per_hour": 50,
        "ramp_down_kw_per_hour": 50,
        "min_on_minutes": 120,
        "min_off_minutes": 60,
    }
    with pytest.raises(LimitError, match=message):
        check(make_plant(unit=limits), Frame(Inputs(0, 0, 0, 0, 0), [state]), [command])


def test_the_guarantee_has_the_papers_figures_and_names_what_fails():
    unit = {
        "capacity_kw": 3000,
        "startup_cost": 1400,
        "running_cost_per_hour": 110,
        "energy_cost_per_kwh": 0.051,
    }
    slow = {"heat_ratio": 1.8, "min_on_minutes": 180, "min_off_minutes": 180, "ramp_up_kw_per_hour": 1000}
    plant = make_plant(2, unit | slow, heat_cost_per_kwh=0.0179, price_cap_per_kwh=0.232)
    bound = guarantee(plant, Policy(lookahead_hours=3), exact_lookahead=True)
    assert (bound.alpha, bound.g, bound.r1, bound.r2) == pytest.approx((0.33180, 0.44092, 2.62144, 4.63283), abs=1e-4)
    assert guarantee(plant, Policy(lookahead_hours=3)).failed_assumptions == (
        "the look-ahead is a forecast, not exact",
    )
    assert guarantee(plant, Policy(), prices=(-0.1, 0.2)).ratio is None
    assert "cap" in guarantee(replace(plant, price_cap_per_kwh=None), Policy()).failed_assumptions[0]


@given(cases(plants(most=3), most=1))
def test_load_is_shared_at_least_cost(case):
    plant, trace = case
    row = trace.rows()[0]
    found = share(plant, row, [offer(plant, n, u.min_output_kw, u.capacity_kw) for n, u in enumerate(plant.units)])
    best = min(slot_cost(plant, row, plant.units, corner) for corner in corner_outputs(row, plant.units))
    assert slot_cost(plant, row, plant.units, found) == pytest.approx(best, abs=1e-6)


def test_like_units_share_evenly_within_their_ranges():
    assert level(150, [(0, 20), (0, 100), (70, 100)]) == pytest.approx([20, 60, 70])
    assert level(999, [(0, 20), (5, 30)]) == [20, 30]
    assert level(0, [(1, 20), (5, 30)]) == [1, 5]
