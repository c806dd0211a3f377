"""Meters that do not tell the truth, judged by what the plant really does and by the API."""

import pytest

from controller.errors import InputError
from drivers.simulator.faults import parse_fault
from tests.support.processes import CHASECTL, chasectl, eventually, free_port, listening, started
from tests.support.sites import MONDAY, ROOT, make_plant

BIG = {"count": 1, "capacity_kw": 300, "heat_ratio": 1}  # it moves by 10 kW a second
AT_THE_BOILER = {"heat": {"point": "boiler_kw", "position": "boiler"}}
COUNTER = {"demand": {"point": "demand_kwh", "position": "load", "max": 1000}}
QUICK = {"tick_seconds": 5}
EXAMPLE = ROOT / "chasectl/sites/example.toml"


@pytest.mark.parametrize("tick", [1, 5])
@pytest.mark.parametrize("fault", ["late=5", "slow=10"])
@pytest.mark.parametrize("before_kw", [100, 280])
async def test_the_output_settles_within_40_seconds_behind_a_lagging_grid_meter(rig, before_kw, fault, tick):
    site = await rig(BIG, demand=before_kw, control={"tick_seconds": tick})
    site.inject(f"grid_kw:{fault}", "chp:kw_per_second=10")
    await site.run(1.5)
    assert site.output_kw == pytest.approx(before_kw, abs=4)
    site.demand = 200
    await site.watch(40)
    assert [site.output_kw, *await site.watch(50)] == pytest.approx([200] * (1 + 50 // tick), abs=4)
    assert await site.alarms_raised() == []


@pytest.mark.parametrize("tick", [1, 5])
@pytest.mark.parametrize("fault", ["late=5", "slow=10"])
async def test_the_output_settles_within_40_seconds_behind_a_lagging_boiler_meter(rig, fault, tick):
    unit = BIG | {"startup_cost": 0, "running_cost_per_hour": 0}
    site = await rig(unit, AT_THE_BOILER, demand=400, price=0.08, control={"tick_seconds": tick})  # only heat pays
    site.inject(f"boiler_kw:{fault}", "chp:kw_per_second=10")
    await site.run(1.5)
    assert site.output_kw == pytest.approx(146, abs=4)
    site.heat = 200
    site.steps.clear()
    await site.watch(40)
    outputs = [site.output_kw, *await site.watch(50)]
    assert 188 <= min(outputs) <= max(outputs) <= min(200, min(outputs) + 4)  # a little is left to the boiler
    assert await site.alarms_raised() == [] and site.dumped_kwh() < 0.05


@pytest.mark.parametrize("fault", ["late=30", "slow=30"])
async def test_lag_seconds_steadies_the_output_behind_a_very_late_meter(rig, fault):
    site = await rig(BIG, {"demand": {"lag_seconds": 30}}, demand=100, control=QUICK)
    site.inject(f"grid_kw:{fault}")
    await site.run(3)
    site.demand = 200
    assert max(await site.watch(120)) < 204
    assert await site.watch(180) == pytest.approx([200] * 36, abs=4)
    assert await site.alarms_raised() == []


@pytest.mark.parametrize("tick", [1, 5])
async def test_a_stuck_grid_meter_brings_an_alarm_and_the_failsafe_within_a_minute(rig, tick):
    site = await rig(BIG, demand=100, control={"tick_seconds": tick})
    await site.run(1.5)
    site.inject("grid_kw:reads=30")
    await site.run(1)
    alarms = await site.shown_alarms()
    assert "does not answer the units' own moves" in alarms["stale_input", "demand"] and ("failsafe", None) in alarms
    await site.run(1)
    assert not any(site.running) and site.exported_kwh() < 2


async def test_a_grid_meter_that_comes_unstuck_is_trusted_again(rig):
    site = await rig(BIG, demand=100, control={"tick_seconds": 10})
    await site.run(2)
    site.inject("grid_kw:reads=30@0-240")
    await site.run(3.5)
    assert (await site.status())["mode"] == "failsafe"
    await site.run(15)
    assert site.output_kw == pytest.approx(100, abs=4) and await site.shown_alarms() == {}


async def test_a_reversed_grid_meter_is_named_and_the_unit_is_stopped(rig):
    site = await rig(BIG, demand=100, control=QUICK)
    await site.run(2)
    site.inject("grid_kw:reversed")
    site.demand = 80
    await site.run(3)
    assert "is its sign reversed?" in (await site.shown_alarms()).get(("stale_input", "demand"), "")
    assert (await site.status())["mode"] == "failsafe" and not any(site.running)


@pytest.mark.parametrize(("step_kw", "keys"), [(10, {}), (40, {"resolution_kw": 40})], ids=["undeclared", "declared"])
async def test_a_coarse_grid_meter_is_not_distrusted(rig, step_kw, keys):
    site = await rig(BIG, {"demand": keys}, demand=100, control=QUICK)
    site.inject(f"grid_kw:coarse={step_kw}")
    await site.run(1)
    for site.demand in (104, 127, 133, 215, 208, 161, 96):
        await site.run(1.5)
        assert site.output_kw == pytest.approx(site.demand, abs=step_kw)
    assert await site.alarms_raised() == [] and len(site.starts()) == 1


async def test_a_counter_in_whole_kwh_moves_no_unit_across_a_restart(rig):
    site = await rig(BIG, COUNTER, demand=250, control=QUICK)
    site.inject("demand_kwh:coarse=1")
    await site.run(6)
    assert site.output_kw == pytest.approx(250, rel=0.05)
    await site.restart()
    await site.watch(30)
    assert next(each for each in (await site.status())["inputs"] if each["name"] == "demand")["value"] is None
    assert await site.watch(300) == pytest.approx([250] * 60, rel=0.1)
    assert (await site.status())["mode"] == "normal" and await site.alarms_raised() == []


async def test_a_frozen_counter_raises_an_alarm(rig):
    site = await rig(BIG, COUNTER, demand=250, control={"tick_seconds": 10})
    site.inject("demand_kwh:coarse=1")
    await site.run(6)
    assert await site.shown_alarms() == {}
    site.inject("demand_kwh:stuck")
    await site.run(2)
    assert "the counter has stood" in (await site.shown_alarms())["stale_input", "demand"]


async def test_the_heat_guessed_behind_an_idle_boiler_decays_and_is_never_booked(rig):
    site = await rig({"count": 1}, AT_THE_BOILER, control={"tick_seconds": 60})
    site.heat = 160
    await site.run(14)
    site.heat = 10
    await site.run(62)
    assert site.output_kw == 100 and site.plant.reading("boiler_kw") == 0
    slots = (await site.listed("slots"))[1:]
    true_saving = (100 * (site.price - 0.1) - 2 + 10 * 0.04) / 4
    assert len(slots) == 4 and all(slot["heat_kw"] <= 10 for slot in slots)
    for slot in slots:
        assert true_saving - 0.2 < slot["baseline_cost"] - slot["cost"] <= true_saving * slot["measured_seconds"] / 900
    guesses = [decision["inputs"]["heat_kw"] for decision in await site.listed("decisions")][1:]
    assert guesses == sorted(guesses, reverse=True) and guesses[0] > 100 and guesses[-1] < 20


async def test_a_unit_that_pays_only_by_guessed_heat_is_stopped(rig):
    site = await rig({"count": 1, "startup_cost": 0.5}, AT_THE_BOILER, price=0.1, control={"tick_seconds": 60})
    site.heat = 160
    await site.run(20)
    assert site.running == [True]
    site.heat = 10
    await site.run(75)
    assert site.running == [False] and len(site.starts()) == 1


async def test_solar_power_with_no_meter_of_its_own_counts_against_the_export_limit(rig):
    site = await rig({"count": 1}, {"renewable": None}, demand=40, grid={"export_limit_kw": 50}, control=QUICK)
    await site.override("chp", "on", setpoint_kw=100)
    await site.run(2)
    assert site.output_kw == pytest.approx(90, abs=2)
    site.renewable = 84
    await site.run(0.5)
    site.steps.clear()
    await site.run(2)
    flows = (await site.status())["flows"]
    assert flows["demand_kw"] - flows["renewable_kw"] == pytest.approx(-44, abs=1)
    assert site.exported_kwh(above_kw=50.5) == 0 and site.output_kw == pytest.approx(6, abs=2)


def test_the_simulator_command_injects_the_faults_that_it_is_given(tmp_path):
    port, site = free_port(), tmp_path / "site.toml"
    site.write_text(EXAMPLE.read_text().replace("port = 5020", f"port = {port}"))
    faults = ["grid_kw:reads=-123.5", "chp-2:tripped", "chp-1:tripped@90000-99000", "chp-1:reboot"]
    options = [word for fault in faults for word in ("--fault", fault)]
    with started([*CHASECTL, "simulate", site, "--modbus-port", port, *options], tmp_path / "plant.log"):
        eventually(lambda: listening(port))
        first, rest = chasectl("probe", site).stdout.split("chp-2", 1)
    assert "-123.5" in rest and "tripped" in rest and "tripped" not in first
    assert ",chp-1,reboot," in (tmp_path / "plant.log").read_text()


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("grid_kw", "is not of a form such as"),
        ("grid_kw:late=nan", "is not of a form such as"),
        ("chp-9:silent", "is none of chp-1, chp-2, grid, demand_kw"),
        ("grid_kw:tripped", "grid_kw has no fault 'tripped', only late"),
        ("grid_kw:late", "late takes a number above 0"),
        ("grid_kw:late=0", "late takes a number above 0"),
        ("chp-1:silent=1", "silent takes no number"),
        ("chp-1:silent@900-600", "does not end after it begins"),
    ],
)
def test_a_fault_that_cannot_be_read_is_refused_with_the_reason(text, complaint):
    with pytest.raises(InputError, match=complaint):
        parse_fault(text, make_plant(2), MONDAY)


def test_the_simulator_command_refuses_a_bad_fault_in_one_line():
    refusal = chasectl("simulate", EXAMPLE, "--modbus-port", 0, "--fault", "grid_kw:stuck", "--fault", "chp-9:silent")
    assert refusal.returncode == 2 and "'chp-9' is none of" in refusal.stderr and len(refusal.stderr.splitlines()) == 1
