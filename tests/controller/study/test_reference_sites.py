"""Figures from a separate implementation, on year-long traces that are kept outside the project."""

import pytest

from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.evaluate import evaluate
from drivers.files.traces import read_trace
from tests.support.oracles import bill_of_run, broken_limits
from tests.support.sites import shared


def reference(name):
    site = load_site(shared(f"sites/{name}.toml"))
    return site.plant, read_trace(site, shared(f"sites/{name.split('-')[0]}.csv")).trace


@pytest.mark.parametrize(
    ("name", "hours", "cost"),
    [
        ("campus-fast", 0, 11_644_986.35),
        ("campus-fast", 3, 11_306_780.48),
        ("campus", 0, 11_833_386.41),
        ("campus", 3, 11_444_380.55),
    ],
)
def test_chase_on_the_campus(name, hours, cost):
    plant, trace = reference(name)
    result = evaluate(plant, Policy(lookahead_hours=hours), trace, "perfect")
    assert result.run.total_cost == pytest.approx(cost, rel=1e-8)
    assert sum(result.baseline) == pytest.approx(13_695_187.46, rel=1e-8)
    assert result.run.starts == 299
    assert broken_limits(plant, result.run.commands) == []


def test_chase_keeps_the_hospitals_limits():
    plant, trace = reference("hospital")
    result = evaluate(plant, Policy(), trace, "perfect")
    assert broken_limits(plant, result.run.commands) == []
    assert 1_041_732.80 < result.run.total_cost < sum(result.baseline) == pytest.approx(1_257_367.08, rel=1e-8)


@pytest.mark.parametrize(("name", "cost"), [("campus-fast", 10_903_970.77), ("hospital", 1_041_732.80)])
def test_the_optimum(name, cost):
    plant, trace = reference(name)
    run = evaluate(plant, Policy("optimal"), trace).run
    assert run.total_cost == pytest.approx(cost, rel=1e-8)
    assert broken_limits(plant, run.commands) == []


@pytest.mark.long
def test_guided_captures_most_of_the_saving_on_the_campus():
    plant, trace = reference("campus")
    result = evaluate(plant, Policy("guided"), trace, "learned", 24)
    assert (sum(result.baseline) - result.run.total_cost) / (13_695_187.46 - 10_968_590) > 0.94
    assert broken_limits(plant, result.run.commands) == []


@pytest.mark.long
def test_guided_runs_the_hospitals_tank_without_dumping_heat():
    plant, trace = reference("hospital-tank")
    result = evaluate(plant, Policy("guided"), trace, "learned", 11)
    cost, dumped, _ = bill_of_run(plant, trace, result.run)
    assert sum(result.baseline) == pytest.approx(1_397_596.68, rel=1e-8)
    assert 1_174_830 < cost == pytest.approx(result.run.total_cost) and cost < 1_234_690
    assert (round(dumped, 3), broken_limits(plant, result.run.commands)) == (0, [])
    assert result.run.early_stops <= 0.02 * result.run.starts
    assert cost < evaluate(plant, Policy(), trace).run.total_cost


@pytest.mark.long
def test_a_battery_and_a_heat_pump_lower_the_bill_and_peak_at_the_works():
    runs = []
    for name in ("library", "library-battery"):
        site = load_site(shared(f"sites/{name}.toml"))
        trace = read_trace(site, shared("sites/works.csv")).trace.cut(0, 96 * 10)
        runs.append(evaluate(site.plant, Policy("guided"), trace, "learned", 11).run)
    without, with_them = runs
    assert with_them.total_cost < 0.95 * without.total_cost and broken_limits(site.plant, with_them.commands) == []
    assert with_them.bills[-1].stores.peak_kw < without.bills[-1].stores.peak_kw


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "most_cost"),
    [
        ("heatworks", 172_000),
        ("sunny", 573_000),
        ("sewage", 260_000),
        ("hospital-cold", 965_500),
        ("ouessant", 1_405_000),
    ],
)
def test_the_general_planner_on_a_year(name, most_cost):
    """The files of sunny and sewage have the fee in their prices already, so the site's is taken off again."""
    site = load_site(shared(f"sites/{name}.toml"))
    trace, known_hours, _ = read_trace(site, shared(f"sites/{name}.csv"))
    prices = {key: getattr(trace, key) - site.market.fee_per_kwh for key in ("price_per_kwh", "export_price_per_kwh")}
    result = evaluate(site.plant, site.chosen_policy, Trace(*trace)._replace(**prices), "learned", known_hours)
    summary = result.summary(site.plant)
    assert summary["total_cost"] < most_cost and summary["past_export_limit_kwh"] == summary["early_stops"] == 0
    assert site.plant.can_dump or summary["dumped_heat_kwh"] == 0
