"""The tank, heat and export limits, the demand charge and the fuel price, slot by slot."""

import json
import random
from dataclasses import replace
from datetime import date

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import InputError
from controller.scheduling.check import LimitError, check
from controller.scheduling.cost import bill
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.foresight import foresee
from controller.scheduling.model import Command, Frame, Hold, Inputs, Stores, UnitState
from controller.scheduling.optimum.milp import by_milp
from controller.scheduling.policy import Policy
from controller.scheduling.site_limits import keep_site_limits
from controller.scheduling.step import decide, initial_state
from controller.study.evaluate import evaluate
from controller.study.optimal import carry_out
from drivers.files.traces import read_trace
from tests.support.oracles import bill_of_run, broken_limits, brute_force_site
from tests.support.processes import chasectl
from tests.support.sites import MONDAY, ROOT, generated_trace, make_plant, make_site, make_trace, write_trace
from tests.support.strategies import pick, plants, real_sites

POLICIES = pick([Policy("chase"), Policy("chase", 2), Policy("guided", 4), Policy("rhc", 3)])
STUBBORN = {"min_output_kw": 50, "min_on_minutes": 180}


@settings(max_examples=300)
@given(real_sites(plants()), POLICIES, pick(["learned", "perfect"]))
def test_power_and_heat_balance_and_every_limit_holds(case, policy, forecast):
    plant, trace = case
    run, level, hours = evaluate(plant, policy, trace, forecast).run, 0.0, plant.slot_hours
    ramps = any(steps.ramps_bind for steps in plant.steps)
    for row, commands, (_, _, flows, *_) in zip(trace.rows(), run.commands, run.bills):
        power = sum(command.kw for command in commands)
        heat = sum(unit.heat_ratio * command.kw for unit, command in zip(plant.units, commands))
        stored = (flows.tank_kwh - level * (1 - plant.tank_loss_per_hour) ** hours) / hours
        assert power + flows.import_kw == pytest.approx(row.demand_kw + flows.export_kw + flows.spilled_kw)
        assert heat + flows.boiler_kw == pytest.approx(row.heat_kw + stored + flows.dumped_kw, abs=1e-6)
        assert 0 <= flows.tank_kwh <= plant.tank_kwh
        assert not (flows.boiler_kw and flows.tank_kwh)
        assert ramps or flows.spilled_kw < 1e-4
        level = flows.tank_kwh
    cost, dumped, _ = bill_of_run(plant, trace, run)
    assert run.total_cost == pytest.approx(cost, abs=1e-6)
    assert plant.can_dump or dumped < 1e-3
    assert broken_limits(plant, run.commands) == []


@settings(max_examples=500)
@given(real_sites(plants(), most=6), POLICIES, st.randoms(use_true_random=True))
def test_from_any_state_with_any_holds_the_site_limits_are_kept(case, policy, random):
    """Live, faults and overrides lead to states that no backtest reaches. A LimitError there would end control."""
    plant, trace = case
    units, holds = [], {}
    for index, unit in enumerate(plant.units):
        on, kw = random.random() < 0.6, random.uniform(unit.min_output_kw, unit.capacity_kw)
        units.append(UnitState(on, kw * on, random.choice([0, 20, 1000])))
        kinds = [Hold(on, "", kw * on, True), Hold(False, ""), Hold(True, ""), Hold(True, "", kw)]
        if random.random() < 0.3:
            holds[index] = random.choice(kinds)
    frame = Frame(trace.rows()[0], units, Stores(random.choice([0, random.random(), 1]) * plant.tank_kwh), holds)
    frame = foresee(plant, policy, frame, Outlook.certain(trace))[0]
    commands = decide(plant, policy, initial_state(plant, frame), frame)[1].commands
    ours = sum(
        u.heat_ratio * c.kw
        for n, (u, c) in enumerate(zip(plant.units, commands))
        if not (n in holds and holds[n].fixed)
    )
    assert (
        plant.can_dump or ours < 1e-3 or bill(plant, frame.inputs, units, frame.stores, commands).flows.dumped_kw < 1e-3
    )


@given(real_sites(plants(ramps=False)), POLICIES)
def test_with_an_exact_forecast_no_minimum_run_gives_way(case, policy):
    assert evaluate(case[0], policy, case[1], "perfect").run.early_stops == 0


@settings(max_examples=80)
@given(real_sites(plants(most=2, ramps=False, slots=(60,)), most=5))
def test_the_milp_agrees_with_brute_force(case):
    """Units that run only at full load make the search exact. A tank that is passive cannot wait for dear fuel."""
    plant, trace = case
    plant = replace(plant, units=tuple(replace(unit, min_output_kw=unit.capacity_kw) for unit in plant.units))
    schedule, bound = by_milp(plant, trace)
    run, best = carry_out(plant, trace, schedule), brute_force_site(plant, trace, lambda unit: [unit.capacity_kw])
    assert run.early_stops == 0
    assert bound - 1e-3 <= best <= run.total_cost + 1e-3
    if not plant.tank_kwh or trace.fuel_factor[-1] <= trace.fuel_factor[0]:
        assert run.total_cost == pytest.approx(best, abs=1e-3)


@settings(max_examples=40)
@given(real_sites(plants(most=1, slots=(60,)), most=4))
def test_no_schedule_on_a_grid_of_outputs_beats_the_milps_bound(case):
    plant, trace = case
    schedule, bound = by_milp(plant, trace)
    grid = brute_force_site(plant, trace, lambda unit: [unit.capacity_kw * n / 6 for n in range(7)])
    assert bound <= min(grid, carry_out(plant, trace, schedule).total_cost) + 1e-3


@pytest.mark.parametrize(
    ("keys", "drop", "why"),
    [({"can_dump": False}, (100, 0, 0.4), "heat"), ({"export_limit_kw": 0}, (0, 150, 0.4), "export")],
)
def test_an_unforeseen_clash_stops_the_unit_and_a_foreseen_one_holds_its_start(keys, drop, why):
    plant = make_plant(1, STUBBORN, **keys)
    trace = make_trace(plant, [(100, 150, 0.4), drop, drop])
    surprised, warned = (evaluate(plant, Policy(), trace, forecast).run for forecast in ("learned", "perfect"))
    assert [slot[0].on for slot in surprised.commands] == [True, False, False]
    assert surprised.early_stops == 1 and why in surprised.commands[1][0].reason
    assert warned.starts == 0 and warned.commands[0][0].reason.startswith("held off: before it could stop again")


@pytest.mark.parametrize("keys", [{"can_dump": False, "tank_kwh": 20}, {"export_limit_kw": 10}])
def test_the_limit_check_refuses_a_surplus(keys):
    plant, frame = make_plant(1, **keys), Frame(Inputs(MONDAY, 50, 0, 70, 0.3), [UnitState()])
    check(plant, frame, [Command(True, 60, "")])
    with pytest.raises(LimitError):
        check(plant, frame, [Command(True, 61, "")])


def test_chase_counts_only_the_output_whose_heat_is_needed():
    plant = make_plant(1, can_dump=False)
    assert evaluate(plant, Policy(), make_trace(plant, [(100, 6, 0.4)] * 9)).run.starts == 0
    assert evaluate(plant, Policy(), make_trace(plant, [(100, 60, 0.4)] * 9)).run.commands[-1][0].kw == 40


def test_a_free_unit_leaves_the_tanks_room_to_one_in_its_minimum_run():
    plant = make_plant(2, {"min_output_kw": 100, "min_on_minutes": 180}, can_dump=False, tank_kwh=200)
    frame = Frame(Inputs(MONDAY, 200, 0, 150, 0.4), [UnitState(True, 100, 600), UnitState(True, 100, 60)])
    wanted = [Command(True, 100, "")] * 2
    for later_heat_kw, running in ((150, [True, True]), (0, [False, True])):
        commands = keep_site_limits(plant, frame._replace(lean=[(200, later_heat_kw)]), wanted)
        assert [command.on for command in commands] == running


def test_a_dearer_early_stop_makes_guided_risk_fewer():
    plant, chance = make_plant(1, STUBBORN, export_limit_kw=0), random.Random(1)
    trace = make_trace(plant, [(chance.choice([20, 100, 100]), 150, 0.4) for _ in range(21 * 24)])
    bold, wary = (evaluate(plant, Policy("guided", early_stop_cost=cost), trace).run for cost in (0, 1e5))
    assert wary.early_stops < bold.early_stops / 2 and bold.total_cost < wary.total_cost


def test_guided_fills_the_tank_while_power_is_dear():
    plant = make_plant(1, can_dump=False, tank_kwh=400)
    run = evaluate(
        plant, Policy("guided"), make_trace(plant, [(100, 0, 0.15)] * 2 + [(100, 0, 0.4)] * 2), "perfect"
    ).run
    outputs_kw = [slot[0].kw for slot in run.commands]
    assert outputs_kw[2:] == pytest.approx([100, 100]) and sum(outputs_kw[:2]) * 1.5 <= 100


def test_guided_runs_at_a_loss_to_shave_a_peak_but_not_for_a_whole_month():
    plant = make_plant(1, demand_charge_per_kw_month=8)
    trace = make_trace(plant, ([(100, 0, 0.05)] * 23 + [(180, 0, 0.05)]) * 27)
    result = evaluate(plant, Policy("guided"), trace, "perfect")
    assert [n for n, slot in enumerate(result.run.commands) if slot[0].on] == list(range(23, 27 * 24, 24))
    assert result.summary(plant)["monthly_peaks_kw"]["2026-01"] == pytest.approx(100, abs=3)


def test_guided_exports_up_to_the_limit_when_it_pays():
    plant = make_plant(1, export_is_paid=True, export_limit_kw=30)
    run = evaluate(
        plant, Policy("guided"), make_trace(plant, [(40, 0, 0.3, 0.25)] * 2 + [(40, 0, 0.3, 0.05)]), "perfect"
    ).run
    assert [slot[0].kw for slot in run.commands] == pytest.approx([70, 70, 40])


def test_export_follows_the_market_and_fuel_follows_the_table_or_the_column(tmp_path):
    prices = [{"start": date(2026, 1, 6), "price_per_kwh": 0.06}]
    site = make_site(
        site={"timezone": "Europe/Berlin", "slot_minutes": 60},
        grid={"export_price_per_kwh": "market"},
        market={"fee_per_kwh": 0.1},
        fuel={"reference_price_per_kwh": 0.04, "prices": prices},
    )
    path, rows = tmp_path / "trace.csv", ["2026-01-05T22:00Z,10,0.05", "2026-01-05T23:00Z,10,-0.01"]
    path.write_text("time,demand_kw,price_per_kwh\n" + "\n".join(rows))
    trace = read_trace(site, path).trace
    assert [*trace.price_per_kwh, *trace.export_price_per_kwh, *trace.fuel_factor] == pytest.approx(
        [0.15, 0.09, 0.05, -0.01, 1, 1.5]
    )
    path.write_text("time,demand_kw,price_per_kwh,fuel_price_per_kwh\n" + "\n".join(f"{row},0.02" for row in rows))
    assert read_trace(site, path).trace.fuel_factor.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"grid": {"export_price_per_kwh": "spot"}}, 'export_price_per_kwh: should be a price, or "market"'),
        ({"grid": {"export_limit_kw": 0}, "control": {"failsafe": "hold"}}, "control.failsafe"),
        ({"inputs": {"tank": {"source": "push"}}}, "heat.tank_kwh is not set"),
        (
            {"heat": {"tank_kwh": 9}, "inputs": {"heat": {"source": "push", "position": "boiler"}}},
            "inputs.heat.position",
        ),
        ({"heat": {"tank_empty_celsius": 80, "tank_full_celsius": 40}}, "is not below"),
    ],
)
def test_keys_that_contradict_each_other_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        make_site(**tables)


def test_a_study_sweeps_the_tank_and_reports_export_and_peaks(tmp_path):
    text = (ROOT / "tests/data/plain-site.toml").read_text().replace("slot_minutes = 15", "slot_minutes = 60")
    text = text.replace("[heat]", "[heat]\ntank_kwh = 500\ncan_dump = false")
    text = text.replace("[grid]", '[grid]\nexport_price_per_kwh = "market"\ndemand_charge_per_kw_month = 1')
    (tmp_path / "site.toml").write_text(text)
    trace = write_trace(tmp_path / "t.csv", generated_trace(make_plant(3, {"capacity_kw": 400, "heat_ratio": 0.8}), 1))
    done = chasectl("study", "site.toml", trace, "--sweep", "tank", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    points = json.loads(done.stdout)["studies"][0]["sweeps"]["tank"]
    savings = {point["value"]: point["saving"] for point in points if point["policy"] == "guided"}
    assert list(savings) == [0, 250, 500, 1000, 2000] and savings[2000] > savings[0]
    page = (tmp_path / "study.html").read_text()
    assert all(text in page for text in ("A larger tank", "Tank, kWh", "Exported, kWh", "peak import"))
