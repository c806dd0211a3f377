"""Heat-led and power-led control, and the comparison with them and with the real plant."""

import json

import numpy as np
import pytest
from hypothesis import given, settings

from controller.scheduling.policy import Policy
from controller.scheduling.trace import Recording
from controller.study.evaluate import evaluate
from controller.study.todays_control import comparison, recorded_cost
from tests.support.oracles import broken_limits
from tests.support.processes import chasectl
from tests.support.sites import ROOT, generated_trace, make_plant, make_site, make_trace, write_trace
from tests.support.strategies import flexible_sites, pick, plants, real_sites


def outputs(plant, policy, rows):
    run = evaluate(plant, policy, make_trace(plant, rows)).run
    return [round(sum(command.kw for command in slot), 3) for slot in run.commands]


def test_each_follows_its_own_load_whatever_the_price_and_exports_nothing_for_free():
    plant, rows = make_plant(2), [(170, 120, 0.0), (170, 300, 0.0), (60, 300, 0.0), (170, 0, 9.0)]
    assert outputs(plant, Policy("heat-led"), rows) == [80, 170, 60, 0]
    assert outputs(plant, Policy("power-led"), rows) == [170, 170, 60, 170]
    assert outputs(make_plant(2, export_is_paid=True), Policy("heat-led"), rows)[2] == 200


def test_a_load_that_wavers_about_the_threshold_causes_one_start():
    rows = [(kw, 0, 0.2) for kw in (45, 52, 45, 52, 40, 30)]
    assert outputs(make_plant(1), Policy("power-led"), rows) == [0, 52, 45, 52, 40, 0]


def test_a_small_heat_load_is_served_in_long_runs_through_the_tank():
    plant = make_plant(1, {"min_output_kw": 60}, tank_kwh=400, can_dump=False)
    run = evaluate(plant, Policy("heat-led"), make_trace(plant, [(200, 30, 0.2)] * 48)).run
    assert sum(slot.flows.boiler_kw for slot in run.bills) == 0 and run.starts <= 5 and run.early_stops == 0


def test_the_timetable_is_in_local_time():
    timetable = [{"days": ["weekdays"], "start": "02:00", "end": "04:00"}]
    site = make_site(site={"slot_minutes": 60, "timezone": "Europe/Berlin"}, policy={"timetable": timetable})
    policy = Policy("power-led", timetable=site.chosen_policy.timetable)
    assert outputs(site.plant, policy, [(90, 0, 0.2)] * 4) == [0, 90, 90, 0]


@settings(max_examples=60)
@given(real_sites(plants(most=3)) | flexible_sites(plants(most=3)), pick(["heat-led", "power-led"]))
def test_both_keep_every_limit(case, name):
    plant, trace = case
    run = evaluate(plant, Policy(name), trace).run
    assert broken_limits(plant, run.commands) == []
    assert plant.can_dump or sum(slot.flows.dumped_kw for slot in run.bills) < 1e-3


def test_the_real_plant_is_billed_from_its_units_or_from_their_total():
    plant = make_plant(2)
    trace = make_trace(plant, [(150, 0, 0.2)] * 3)
    by_unit = {"chp-1": np.array([100.0, 100, 1]), "chp-2": np.array([0.0, 50, 0])}
    by_hand = (12 + 50 * 0.2) + (12 + 7 + 2) + 150 * 0.2  # only the second unit starts inside the trace
    for columns in (by_unit, {"generation": np.array([100.0, 150, 1])}):
        assert recorded_cost(plant, Recording.beside(trace, {}, columns)) == pytest.approx(by_hand)
    for columns, problem in (
        ({"chp-1": by_unit["chp-1"]}, "no column chp-2_kw"),
        ({"generation": np.array([1, np.nan, 1])}, "33%"),
    ):
        found = comparison(0, 0, {"heat-led": 1}, plant, Recording.beside(trace, {}, columns))
        assert found["gain_over_recorded"] is None and problem in found["recorded_problem"]


def test_a_backtest_leads_with_what_guided_adds_to_the_better_rule(tmp_path):
    site, plant = ROOT / "tests/data/plain-site.toml", make_plant(3, {"capacity_kw": 400}, slot_minutes=15)
    trace = write_trace(tmp_path / "trace.csv", generated_trace(plant, 2))
    figures = json.loads(chasectl("backtest", site, trace, "--json").stdout)
    today = figures["todays_control"]
    alone = json.loads(chasectl("backtest", site, trace, "--policy", today["better"], "--json").stdout)
    assert alone["total_cost"] == min(today["costs"].values()) == pytest.approx(figures["total_cost"] + today["gain"])
    lines = trace.read_text().splitlines()
    trace.write_text("\n".join([lines[0] + ",generation_kw", *(line + ",0" for line in lines[1:])]))
    _, first, second, *_ = chasectl("backtest", site, trace).stdout.splitlines()
    assert f"guided costs {figures['saving']:,.0f} EUR less than what the plant really did" in first
    assert f"{today['gain']:,.0f} EUR less than {today['better']} control" in second
