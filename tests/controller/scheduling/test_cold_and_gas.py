"""Cooling, own gas and commanded boilers in backtests."""

import json
import random
import re

import numpy as np
import pytest

from controller.errors import InputError
from controller.scheduling.model import Inputs
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.evaluate import evaluate
from drivers.files.traces import read_trace
from tests.support.processes import chasectl
from tests.support.seeds import seeds
from tests.support.sites import (
    ABSORBER,
    BATTERY,
    GAS_ENGINE,
    HEATER,
    MONDAY,
    SCREW,
    UNIT,
    WOOD,
    generated_trace,
    make_site,
    write_trace,
)

HOURLY = {"slot_minutes": 60}
POLICIES = ("chase", "guided", "rhc", "heat-led", "power-led", "level-led", "optimal")


def steady(slots, demand=300, heat=0, price=0.3, cold=0, gas=0, seconds=3600):
    columns = np.broadcast_arrays(MONDAY + seconds * np.arange(slots), demand, 0, heat, price, 0, 1, cold, gas)
    return Trace(*(column.astype(float) for column in columns))


def random_case(seed):
    draw = random.Random(seed)

    def maybe(table):
        return table if draw.random() < 0.5 else {}

    times = {"min_on_minutes": 120, "min_off_minutes": 120}
    site = make_site(
        site=HOURLY,
        generators=[GAS_ENGINE | maybe(times), UNIT | {"count": 1} | maybe({"min_output_kw": 40} | times)],
        own_gas={"store_kwh": draw.choice([200, 1500])} | maybe({"backup_price_per_kwh": 0.05}),
        cold={"cop": 4} | maybe({"store_kwh": 300, "store_loss_per_hour": 0.01}),
        chillers=[ABSORBER | maybe({"min_output_kw": 20}) | maybe(times), SCREW],
        boilers=[WOOD | maybe({"min_output_kw": 25})],
        heat=maybe({"can_dump": False}) | maybe({"tank_kwh": 300}),
        grid=maybe({"export_limit_kw": 0}) | maybe({"demand_charge_per_kw_month": 5}),
        batteries=[BATTERY] * draw.randint(0, 1),
        heaters=[HEATER] * draw.randint(0, 1),
    )
    ranges = (20, 350), (0, 0), (0, 400), (-0.05, 0.4), (0, 0), (1, 1), (0, 250), (0, 400)
    return site.plant, Trace.of([Inputs(MONDAY + 3600 * n, *(draw.uniform(*r) for r in ranges)) for n in range(20)])


def billed_by_hand(plant, trace, run):
    """The cost without demand charges, by the manual's rules and none of the model's code."""
    cost = tank = cold = gas = 0.0
    was_on = [False] * len(plant.units)
    for row, commands, setpoints in zip(trace.rows(), run.commands, run.setpoints):
        kw = {asset.name: setpoint.kw for asset, setpoint in zip(plant.flexible, setpoints)}
        bought = row.demand_kw + kw.get("heater", 0) - kw.get("battery", 0) + 0.05 * kw["absorber"] + kw["screw"] / 5
        tank += kw["wood"] + 3 * kw.get("heater", 0) - kw["absorber"] / 0.7 - row.heat_kw
        cold = cold * (1 - plant.cold.loss_per_hour) + kw["absorber"] + kw["screw"] - row.cold_kw
        gas += row.own_gas_kw
        cost += 0.02 * kw["wood"] + 0.01 * max(0, kw.get("battery", 0))
        for n, (unit, command) in enumerate(zip(plant.units, commands)):
            cost += command.on * (unit.running_cost_per_hour + unit.startup_cost * (not was_on[n]))
            was_on[n], bought = command.on, bought - command.kw
            if command.on and unit.name.startswith("engine"):
                tank, gas = tank + 20 + command.kw, gas - 40 - 2.2 * command.kw
            else:
                tank, cost = tank + 1.5 * command.kw, cost + 0.1 * command.kw
        bought += max(0, -cold) / 4
        assert cold <= plant.cold.store_kwh + 1e-3 and (plant.can_dump or tank <= plant.tank_kwh + 1e-3)
        assert (gas >= -1e-3 or not plant.gas_can_run_out) and bought >= -plant.export_limit_kw - 1e-3
        cost += row.price_per_kwh * max(0, bought) + 0.04 * max(0, -tank) + plant.own_gas.backup_price * max(0, -gas)
        tank, cold, gas = min(plant.tank_kwh, max(0, tank)), max(0, cold), min(plant.own_gas.store_kwh, max(0, gas))
    return cost


@pytest.mark.parametrize("seed", seeds(2, 12))
def test_every_policy_keeps_every_limit_and_none_beats_the_bound(seed):
    plant, trace = random_case(seed)
    results = {name: evaluate(plant, Policy(name), trace) for name in POLICIES}
    for name, result in results.items():
        run = result.run
        assert run.total_cost - sum(b.peak_cost for b in run.bills) == pytest.approx(billed_by_hand(plant, trace, run))
        assert run.early_stops or run.total_cost >= results["optimal"].lower_bound - 1e-3, name


def test_an_absorber_uses_spare_heat_and_not_the_boilers():
    plant = make_site({"count": 1}, site=HOURLY, cold={"cop": 4}, chillers=[ABSORBER]).plant
    for name in ("guided", "chase", "optimal"):
        summer, winter = (
            evaluate(plant, Policy(name), steady(8, heat=kw, price=0.2, cold=100)).run for kw in (20, 400)
        )
        assert (summer.setpoints[4][0].kw, winter.setpoints[4][0].kw) == pytest.approx((70, 0)), name
        assert summer.bills[4].flows.import_kw == pytest.approx(300 - 100 + 3.5 + 30 / 4)


def test_an_absorber_lets_an_engine_run_that_has_no_heat_load_and_no_radiator():
    site = make_site({"count": 1}, site=HOURLY, heat={"can_dump": False}, cold={"cop": 4}, chillers=[ABSORBER])
    flows = evaluate(site.plant, Policy("guided"), steady(8, cold=100)).run.bills[4].flows
    assert (flows.generation_kw, flows.chiller_heat_kw, flows.dumped_kw) == pytest.approx((100 / 1.5, 100, 0), abs=1e-3)


def test_cold_is_made_while_power_is_cheap():
    site = make_site({"energy_cost_per_kwh": 9}, site=HOURLY, cold={"cop": 4, "store_kwh": 300}, chillers=[SCREW])
    trace = steady(6, cold=100, price=[0.05] * 3 + [0.4] * 3)
    run = evaluate(site.plant, Policy("guided"), trace, "perfect").run
    assert [slot[0].kw for slot in run.setpoints] == pytest.approx([200] * 3 + [0] * 3)


@pytest.mark.parametrize("name", ["guided", "chase", "optimal"])
def test_a_chiller_keeps_its_minimum_load_run_and_rest(name):
    timed = SCREW | {"min_output_kw": 30, "min_on_minutes": 180, "min_off_minutes": 120}
    site = make_site({"energy_cost_per_kwh": 9}, site=HOURLY, cold={"cop": 4, "store_kwh": 200}, chillers=[timed])
    trace = steady(48, cold=[120, 40, 10, 150] * 12, price=[0.3, -0.05, 0.4] * 16)
    made_kw = [slot[0].kw for slot in evaluate(site.plant, Policy(name), trace, "perfect").run.setpoints]
    spells = re.findall("1+|0+", "".join(str(int(kw > 0)) for kw in made_kw))
    assert len(spells) > 2 and all(kw == 0 or kw >= 30 for kw in made_kw)
    assert all(len(spell) >= (3 if "1" in spell else 2) for spell in spells[1:-1]), spells


def gas_site(**gas):
    return make_site(site=HOURLY, generators=[GAS_ENGINE], own_gas={"store_kwh": 3000} | gas).plant


def test_gas_is_kept_for_the_dear_hours_which_the_level_rule_cannot_do():
    plant, trace = gas_site(), steady(96, gas=180, price=([0.1] * 16 + [0.4] * 8) * 4)
    guided, rule = (evaluate(plant, Policy(name), trace, "perfect").run for name in ("guided", "level-led"))
    dear_kwh, all_kwh = (sum(b.flows.generation_kw for b, p in zip(guided.bills, trace.price_per_kwh) if p > x) for x in (0.2, 0))  # fmt: skip
    assert dear_kwh > 0.8 * all_kwh and guided.total_cost < rule.total_cost - 500
    assert sum(slot.flows.flared_kw for slot in guided.bills) < 0.005 * 96 * 180
    assert "its gas 0." in guided.commands[40][0].reason


@pytest.mark.parametrize(("price", "buys"), [(0.1, False), (0.3, True)])
def test_backup_gas_is_bought_only_where_it_pays(price, buys):
    run = evaluate(gas_site(backup_price_per_kwh=0.06), Policy("guided"), steady(48, gas=150, price=price)).run
    assert (sum(slot.flows.backup_gas_kw for slot in run.bills) > 100) == buys


def test_the_stop_loss_burns_gas_that_would_be_flared():
    policy = Policy("guided", loss_allowance=0, loss_share=0)  # the first start is more than it allows
    plant = make_site(site=HOURLY, generators=[GAS_ENGINE | {"startup_cost": 40}], own_gas={"store_kwh": 1000}).plant
    result = evaluate(plant, policy, steady(48, gas=400, price=0.2))
    assert result.run.stop_loss_slots and sum(slot.flows.flared_kw for slot in result.run.bills) < 0.1 * 48 * 400
    assert result.run.total_cost < sum(result.baseline) - 500


def test_the_stop_loss_keeps_its_bound_where_burning_gas_only_loses():
    policy = Policy("guided", loss_allowance=10, loss_share=0, allowance=1e6)
    result = evaluate(gas_site(), policy, steady(200, gas=400, price=[0.4, -0.4, -0.4, -0.4] * 50), 3.0)
    assert result.run.total_cost <= sum(result.baseline) + result.guarantee.loss_bound.sum


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"chillers": [SCREW]}, r"chillers need the table \[cold\]"),
        ({"cold": {"cop": 0}}, "cold.cop: should be greater"),
        ({"cold": {"cop": 4}, "chillers": [SCREW | {"drive": "gas"}]}, r"chillers\[1\].drive"),
        ({"cold": {"cop": 4}, "chillers": [SCREW | {"min_output_kw": 300}]}, r"min_output_kw \(300\) is above"),
        ({"boilers": [{"name": "wood", "capacity_kw": 5}]}, r"boilers\[1\].cost_per_kwh: this key is required"),
        ({"own_gas": {"store_kwh": 10}}, "own_gas: no unit burns it"),
        ({"generators": [GAS_ENGINE]}, r"generators\[1\].burns"),
        ({"generators": [UNIT | {"burns": "own_gas"}], "own_gas": {"store_kwh": 10}}, "needs load_points"),
        ({"inputs": {"cold": {"source": "push"}}}, r"inputs.cold needs the table \[cold\]"),
        (
            {"generators": [GAS_ENGINE], "own_gas": {"store_kwh": 9}, "inputs": {"gas_level": {"source": "push", "units": "m3"}}},
            "cubic metres need own_gas.methane_percent",
        ),
    ],
)  # fmt: skip
def test_nonsense_is_refused_by_its_key(tables, message):
    with pytest.raises(InputError, match=message):
        make_site(**tables)


@pytest.mark.parametrize(
    ("kind", "said"), [("sewage", "level-led control, the usual rule"), ("trigeneration", "chillers")]
)
def test_an_example_goes_from_init_to_a_backtest(tmp_path, kind, said):
    assert chasectl("init", "--site", kind, cwd=tmp_path).returncode == 0
    checked, site = chasectl("check", "site.toml", cwd=tmp_path), load_site(tmp_path / "site.toml")
    assert (checked.returncode, checked.stderr) == (0, "")
    write_trace(tmp_path / "trace.csv", generated_trace(site.plant, 1))
    done = chasectl("backtest", "site.toml", "trace.csv", "--schedule", "out.csv", cwd=tmp_path)
    assert said in done.stdout, done.stderr
    header = (tmp_path / "out.csv").read_text().partition("\n")[0].split(",")
    assert ({"flared_kw", "gas_kwh"} if site.own_gas else {"absorber_kw", "wood_kw", "cold_kwh"}) < set(header)
    (tmp_path / "trace.csv").write_text(
        "time,demand_kw,price_per_kwh\n2026-01-05T00:00Z,5,0.1\n2026-01-05T00:15Z,5,0.1\n"
    )
    with pytest.raises(InputError, match=r"no column (cold|own_gas)_kw"):
        read_trace(site, tmp_path / "trace.csv")


def test_import_never_counts_the_coolings_power_twice(tmp_path):
    for name, kw in (("meter", 100), ("chilled", 160), ("digester", 70)):
        (tmp_path / name).write_text(f"time,value [kW]\n2026-01-05T00:00Z,{kw}\n2026-01-05T01:00Z,{kw}\n")
    given = "import", "--demand", "meter", "--cold", "chilled", "--own-gas", "digester"
    unsaid = chasectl(*given, cwd=tmp_path)
    assert unsaid.returncode == 2 and "--cold-cop" in unsaid.stderr
    taken, left = (chasectl(*given, *how, cwd=tmp_path).stdout for how in (["--cold-cop", "4"], ["--demand-without-cooling"]))  # fmt: skip
    assert taken.splitlines()[:2] == ["time,demand_kw,cold_kw,own_gas_kw", "2026-01-05T00:00:00Z,60,160,70"]
    assert left.splitlines()[1].endswith(",100,160,70")
    (tmp_path / "trace.csv").write_text(taken)
    assert chasectl("import", "trace.csv", cwd=tmp_path).stdout == taken
    assert "more than the whole demand" in chasectl(*given, "--cold-cop", "1", cwd=tmp_path).stderr


@pytest.mark.long
def test_a_study_sweeps_the_sizes_of_the_new_kinds(tmp_path):
    chasectl("init", "--site", "trigeneration", cwd=tmp_path)
    path = tmp_path / "site.toml"
    path.write_text(path.read_text().replace("slot_minutes = 15", "slot_minutes = 60"))
    write_trace(tmp_path / "trace.csv", generated_trace(load_site(path).plant, 1))
    sweeps = [part for name in ("chiller", "boiler", "cold-store", "gas-store") for part in ("--sweep", name)]
    done = chasectl("study", path, "trace.csv", *sweeps, "--json", cwd=tmp_path)
    found = json.loads(done.stdout)["studies"][0]["sweeps"]
    assert list(found) == ["cold-store", "chiller", "boiler"]
    assert [point["value"] for point in found["chiller"] if point["policy"] == "guided"] == [0, 450, 900, 1800]
    assert all(text in (tmp_path / "study.html").read_text() for text in ("What a chiller adds", "A larger cold store"))
