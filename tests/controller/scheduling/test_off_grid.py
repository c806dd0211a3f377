"""Off-grid sites slot by slot, and how long a site would last without the grid."""

import json
import math
import random
from dataclasses import replace

import numpy as np
import pytest

from controller.errors import InputError
from controller.scheduling.model import INF, Battery, Island, Plant, Unit
from controller.scheduling.policy import Policy
from controller.scheduling.survival import Course, Stocks, hours_survived
from controller.site.file import site_from
from controller.study.evaluate import evaluate
from tests.support.processes import chasectl
from tests.support.seeds import seeds
from tests.support.sites import BATTERY, ROOT, UNIT, generated_trace, make_site, write_trace

OUTAGE = ROOT.parent / "shared/sites/outage"
FORMING = BATTERY | {"forms_grid": True}
PV = {"name": "pv", "capacity_kw": 300}


def off_grid(unit=None, island=None, **tables):
    data = {
        "site": {"name": "off", "slot_minutes": tables.pop("slot_minutes", 60)},
        "grid": {"connected": False} | tables.pop("grid", {}),
        "island": {"reserve_kw": 20, "reserve_renewable_share": 0.25} | (island or {}),
        "generators": [UNIT | {"count": 5, "min_output_kw": 30} | (unit or {})],
    }
    return site_from(data | tables, ROOT / "site.toml")


def days_of(plant, days, share=0.6):
    trace = generated_trace(plant, days)
    return trace._replace(demand_kw=share * trace.demand_kw, price_per_kwh=0 * trace.price_per_kwh)


def assert_supplied(plant, trace, run):
    """The balance and the reserve, worked out anew from the schedule."""
    island, levels = plant.island, [0.0] * len(plant.batteries)
    for inputs, commands, setpoints in zip(trace.rows(), run.commands, run.setpoints):
        ratings = [island.rating_share * unit.capacity_kw for unit, c in zip(plant.units, commands) if c.on]
        given, spare = sum(c.kw for c in commands), sum(ratings) - sum(c.kw for c in commands)
        for n, battery in enumerate(plant.batteries):
            kw, way = setpoints[n].kw, math.sqrt(battery.round_trip_efficiency)
            levels[n] -= plant.slot_hours * (kw / way if kw > 0 else kw * way)
            given, spare = given + kw, spare + min(battery.max_discharge_kw - kw, 2 * way * levels[n])
        used = inputs.renewable_kw - sum(setpoints[n].kw for n in plant.places["inverters"])
        assert given + used == pytest.approx(inputs.demand_kw, abs=0.02)
        assert spare >= island.reserve_kw + island.reserve_renewable_share * used - 0.02
        assert spare >= island.n_plus_one * max(ratings, default=0) - 0.02
        assert ratings or any(battery.forms_grid for battery in plant.batteries)


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.long), *seeds(2, 8)[1:]])
def test_every_policy_keeps_the_balance_and_the_reserve(seed):
    draw = random.Random(seed)
    batteries = [BATTERY | {"name": f"b{n}", "forms_grid": draw.random() < 0.5} for n in range(draw.randint(0, 2))]
    island = {"n_plus_one": draw.random() < 0.5, "rating_share": draw.choice([1, 0.9])}
    unit = {"min_on_minutes": draw.choice([0, 60]), "min_output_kw": 20}
    plant = off_grid(unit, island, batteries=batteries, inverters=[PV], slot_minutes=draw.choice([30, 60])).plant
    trace, costs = days_of(plant, 2, 0.45), {}
    for name in ("load-led", "chase", "guided", "optimal")[: 4 if seed < 2 else 3]:
        result = evaluate(plant, Policy(name), trace)
        assert_supplied(plant, trace, result.run)
        costs[name] = result.run.total_cost
        assert sum(result.baseline) == pytest.approx(costs["load-led"])
    assert costs.get("optimal", 0) <= costs["guided"] + 1 <= 1.05 * costs["load-led"]


def test_load_that_cannot_be_served_is_reported_and_costs_money():
    plant = off_grid({"count": 1}, {"lost_load_per_kwh": 5}).plant
    trace = days_of(plant, 1)._replace(demand_kw=np.full(24, 130.0), renewable_kw=np.zeros(24))
    for name in ("load-led", "guided"):
        summary = evaluate(plant, Policy(name), trace).summary(plant)
        assert summary["unserved_kwh"] == pytest.approx(24 * 30)
        assert summary["total_cost"] == pytest.approx(2 + 24 * (2 + 10 + 30 * 5))


def test_the_last_unit_runs_on_with_a_load_under_its_minimum_and_a_full_tank():
    plant = off_grid(heat={"can_dump": False, "tank_kwh": 10}).plant
    trace = days_of(plant, 1)._replace(demand_kw=np.full(24, 10.0), renewable_kw=np.zeros(24), heat_kw=np.zeros(24))
    result = evaluate(plant, Policy("guided"), trace)
    assert all(sum(command.on for command in slot) == 1 for slot in result.run.commands)
    summary = result.summary(plant)
    assert summary["unserved_kwh"] == 0 < summary["dumped_heat_kwh"] and summary["past_export_limit_kwh"] == 24 * 20


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({"grid": {"export_limit_kw": 5}}, "grid.export_limit_kw has no meaning"),
        ({"tariff": {"price_per_kwh": 0.2}}, "tariff has no meaning"),
        ({"inputs": {"islanded": {"source": "push"}}}, "inputs.islanded has no meaning"),
        ({"island": {"units_share_load": False}}, "island.units_share_load"),
        ({"island": {"fuel_kwh": 100}}, "island.fuel_kwh needs"),
        ({"loads": [{"name": "chp-1", "priority": 1, "size_kw": 5}]}, "another device is called"),
        ({"loads": [{"name": "a", "priority": 1, "size_kw": 5, "coil": 1}]}, "bus and coil go together"),
    ],
)
def test_nonsense_is_refused_by_its_key(tables, said):
    with pytest.raises(InputError, match=said):
        off_grid(**tables)


def test_loads_need_an_island():
    with pytest.raises(InputError, match=r"needs the table \[island\]"):
        make_site(loads=[{"name": "a", "priority": 1, "size_kw": 5}])


@pytest.mark.skipif(not OUTAGE.exists(), reason="REopt's data is not here")
@pytest.mark.parametrize(
    ("generator_kw", "least", "mean", "most", "shares"),
    [(0, 0, 10.23, 78, {1: 0.8486, 24: 0.1308}), (200, 30, 82.10, 154, {48: 0.9547})],
)
def test_reopts_published_cases(generator_kw, least, mean, most, shares):
    load_kw, stored_kwh, sun = (
        np.loadtxt(OUTAGE / f"{n}.txt") for n in ("Load", "StoredEnergy", "offline_pv_prod_factor")
    )
    way = math.sqrt(0.829)  # REopt counts what can be got out, and we count what is inside
    units = (Unit("diesel", generator_kw, 0, 0, 0.0648, idle_fuel_cost_per_hour=0.0067),) * bool(generator_kw)
    plant = Plant(units, fuel_price_per_kwh=1, batteries=(Battery("b", 616.119 / way, 101.605, 101.605, 0.829),))
    none = np.zeros(len(load_kw))
    course, stocks = Course(1, load_kw - 408.129 * sun, none, none), Stocks(stored_kwh / way, none + 200, none, none)
    hours = hours_survived(plant, course, np.arange(len(load_kw)), stocks, 336)
    assert (hours.min(), round(hours.mean(), 2), hours.max()) == (least, mean, most)
    assert {span: round((hours >= span).mean(), 4) for span in shares} == shares


def test_a_minimum_load_wastes_fuel_and_heat_needs_a_way_out():
    def hours(plant, fuel_kwh=INF, heat_kw=0.0):
        course = Course(1, np.array([20.0]), np.array([heat_kw]), np.zeros(1))
        return hours_survived(plant, course, np.zeros(1, int), Stocks(*np.array([[0], [fuel_kwh], [0], [0]])), 100)[0]

    unit = Unit("chp", 100, 0, 0, 3, heat_ratio=1)
    plant = Plant((unit,), fuel_price_per_kwh=1, island=Island())
    assert hours(plant, 600) == 10 and hours(plant.with_units(min_output_kw=50), 600) == 4
    assert hours(replace(plant, can_dump=False, tank_kwh=100)) == 5
    assert hours(replace(plant, can_dump=False), heat_kw=20) == 100


@pytest.mark.long
def test_the_study_tells_what_a_larger_reserve_costs_and_buys(tmp_path):
    text = (ROOT / "chasectl/sites/island.toml").read_text().replace("slot_minutes = 15", "slot_minutes = 60")
    text = text.replace("[island]", "[fuel]\nreference_price_per_kwh = 0.04\n[island]\nfuel_kwh = 100")
    (tmp_path / "site.toml").write_text(text)
    write_trace(
        tmp_path / "trace.csv", generated_trace(make_site({"capacity_kw": 150}, site={"slot_minutes": 60}).plant, 3)
    )
    assert chasectl("study", "site.toml", "trace.csv", "--sweep", "battery-reserve", cwd=tmp_path).returncode == 0
    study = json.loads((tmp_path / "study.json").read_text())["studies"][0]
    first, *_, last = study["sweeps"]["battery-reserve"]
    assert (
        last["readiness"]["mean_hours"] > first["readiness"]["mean_hours"] and last["total_cost"] > first["total_cost"]
    )
    assert "How long would the critical load last?" in (tmp_path / "study.html").read_text()
