"""Readings that the physics contradicts: powers against setpoints and the grid meter, and levels against flows."""

from random import Random

import pytest

from tests.support.bench import AT_THE_LOAD, NEVER_PAYS, NO_EXPORT, ONE, bench
from tests.support.rig import CHEAP
from tests.support.sites import BATTERY, HEATER

FALSE_POWERS = ["power_reversed", "power_scale=10", "power_scale=0.1"]
THERMOMETER = {"tank_kwh": 500, "can_dump": False}


@pytest.mark.parametrize("reading", [0, 0.001])
async def test_a_grid_meter_that_sticks_at_zero_is_caught_like_any_other(reading):
    wiring = {"demand": {"frozen_minutes": 2}}
    site = bench(
        ONE | {"capacity_kw": 200, "min_on_minutes": 0}, demand=180, grid=NO_EXPORT, batteries=[], wiring=wiring
    )
    await site.run(300)
    site.inject(f"grid_kw:reads={reading}")
    site.demand = 40
    await site.run(360)
    assert site.output_kw == 0 and ("stale_input", "demand") in site.alarms


async def test_a_sound_meter_that_our_own_following_holds_at_zero_passes_its_test():
    site = bench(ONE, demand=80, batteries=[], wiring={"demand": {"frozen_minutes": 2, "resolution_kw": 1}})
    site.inject("grid_kw:coarse=1")
    await site.run(300)
    seen = await site.watch(1800, lambda: (site.output_kw, len(site.alarms)))
    assert min(kw for kw, _ in seen) > 60 and not any(alarms for _, alarms in seen)


async def test_a_zero_that_a_released_battery_may_be_holding_is_not_tested():
    site = bench(ONE, demand=120, wiring={"demand": {"frozen_minutes": 2}})
    site.inject("battery:holds_meter")
    site.commands.set_override("battery", "release", "its own control", "test")
    await site.run(300)
    assert set(await site.watch(900, lambda: (site.output_kw, len(site.alarms)))) == {(100, 0)}


async def test_a_grid_meter_that_is_reversed_from_the_start_is_named_at_the_first_move():
    site = bench(ONE, demand=130, batteries=[])
    site.inject("grid_kw:reversed")
    site.commands.set_override("chp", "on", "a first run", "test")
    await site.run(150)
    assert "sign" in site.alarm("stale_input", "demand")


@pytest.mark.parametrize("source", ["unit", "heater"])
@pytest.mark.parametrize("reads_kwh", [0, 200])
async def test_a_tank_level_that_falls_faster_than_it_can_is_estimated(source, reads_kwh):
    assets = {"unit": {"unit": {"count": 1}}, "heater": {"unit": NEVER_PAYS, "heaters": [HEATER], "price": CHEAP}}
    site = bench(heat_kw=10, batteries=[], heat=THERMOMETER, **assets[source])
    site.plant.tank_kwh = 490
    await site.run(120)
    site.inject(f"tank_kwh:reads={reads_kwh}@0-3600")
    await site.run(60)
    assert "sensors" in site.alarm("mismatch", "tank")
    assert site.publisher.view.stores.tank_kwh == pytest.approx(site.plant.tank_kwh, abs=5)
    await site.run(1800)
    site.restart()
    await site.run(1900)
    assert site.kwh("dumped_kw") < 0.5 and site.alarms == set()


async def test_a_tank_level_that_sticks_while_it_fills_is_found_out():
    site = bench({"count": 1}, demand=100, heat_kw=10, batteries=[], heat=THERMOMETER)
    site.plant.tank_kwh = 50
    site.inject("tank_kwh:stuck@10-86400")
    site.commands.set_override("chp", "on", "test", "test", setpoint_kw=100, minutes=300)
    await site.run(5 * 3600)
    assert site.alarm("mismatch", "tank") and site.kwh("dumped_kw") < 1


def steady_site(device, **keys):
    """A plant in which a unit, a battery or a heater is to work steadily, beside a unit that follows the load."""
    site = bench({"count": 2, "min_output_kw": 20}, demand=170, heaters=[HEATER], heat_kw=600, **keys)
    site.commands.set_override("battery", "on", "test", "test", setpoint_kw=60 * (device == "battery"))
    site.commands.set_override("heater", "on", "test", "test", setpoint_kw=25 * (device == "heater") or 0.0)
    return site


@pytest.mark.parametrize("fault", FALSE_POWERS)
@pytest.mark.parametrize("device", ["chp-1", "battery", "heater"])
async def test_a_false_power_is_named_within_a_minute_and_nothing_hunts(device, fault):
    site = steady_site(device, grid=NO_EXPORT)
    await site.run(600)
    site.inject(f"{device}:{fault}")
    since, starts = site.time, sum(engine.starts for engine in site.engines)
    await site.run(60)
    assert "check its sign and scale" in site.alarm("unit_fault", device) and len(site.alarms) == 1
    await site.run(240)
    outputs = await site.watch(540, lambda: site.output_kw)
    assert max(outputs) - min(outputs) < 3 and sum(engine.starts for engine in site.engines) == starts
    assert site.kwh("spilled_kw", since) < 0.5


async def test_a_battery_that_reads_reversed_from_the_start_does_not_swing_or_move_the_engine():
    battery, grid = BATTERY | {"max_discharge_kw": 150}, {"demand_charge_per_kw_month": 10}
    site = bench({"count": 1, "capacity_kw": 400, "min_output_kw": 100}, demand=420, batteries=[battery], grid=grid)
    site.inject("battery:power_reversed")
    await site.run(1200)
    site.demand = 500
    early = await site.watch(75, lambda: site.output_kw)
    assert "sign" in site.alarm("unit_fault", "battery")
    late = await site.watch(600, lambda: (site.output_kw, site.battery.power_kw))
    assert min(early) > 390 and set(late) == {(400, 0)}


@pytest.mark.parametrize("device", ["chp-1", "battery", "heater"])
async def test_a_power_that_sticks_is_named_when_the_device_moves(device):
    site = steady_site(device)
    await site.run(600)
    site.inject(f"{device}:power_stuck")
    site.commands.set_override(
        device, "on", "test", "test", setpoint_kw={"chp-1": 40, "battery": 20, "heater": 5}[device]
    )
    await site.run(75)
    assert "check its sign and scale" in site.alarm("unit_fault", device) and len(site.alarms) == 1


@pytest.mark.parametrize("device", ["chp-1", "battery", "heater"])
async def test_a_reversed_power_is_named_without_a_grid_meter(device):
    site = steady_site(device, wiring=AT_THE_LOAD)
    await site.run(600)
    site.inject(f"{device}:power_reversed")
    await site.run(60)
    assert "check its sign and scale" in site.alarm("unit_fault", device)


@pytest.mark.parametrize(("device", "limit"), [("chp-1", "derated=40"), ("battery", "discharge_limit=20")])
async def test_a_device_that_truly_gives_less_is_not_called_false(device, limit):
    site = steady_site(device)
    await site.run(600)
    site.inject(f"{device}:{limit}")
    await site.run(60)
    assert site.alarms == {("mismatch", device)}


@pytest.mark.parametrize("bias_kw", [-1.5, 1.5])
async def test_a_small_steady_bias_never_becomes_a_fault(bias_kw):
    control, heat = {"tick_seconds": 60, "average_seconds": 0}, {"tank_kwh": 300}
    site = bench(ONE, demand=100, heat_kw=148, control=control, heaters=[HEATER], heat=heat)
    site.inject(*(f"{name}:power_bias={bias_kw}" for name in ("chp", "battery", "heater")), f"heat_kw:bias={bias_kw}")
    site.commands.set_override("battery", "off", "at rest", "test")
    assert not any(await site.watch(36 * 3600, lambda: site.alarms))


async def test_a_battery_that_first_shows_empty_has_its_slot_decided_again():
    site = bench(NEVER_PAYS, level_kwh=140, price=0.2, batteries=[BATTERY | {"reserve_kwh": 60}])
    site.inject("battery:level_reads=0@0-11")
    await site.run(30)
    assert min(await site.watch(600, lambda: site.battery.power_kw)) > -1
    assert site.battery.level_kwh < 141 and site.alarms == set()


@pytest.mark.parametrize("percent", [0, 100])
async def test_a_battery_level_that_jumps_is_named_and_estimated(percent):
    site = bench(NEVER_PAYS, level_kwh=90, price=0.2, batteries=[BATTERY | {"reserve_kwh": 70}])
    await site.run(300)
    site.inject(f"battery:level_reads={percent}@0-600")
    await site.run(60)
    assert "has jumped" in site.alarm("mismatch", "battery")
    seen = await site.watch(700, lambda: (site.battery.power_kw, site.battery.level_kwh))
    assert all(kw > -1 and kwh > 69 for kw, kwh in seen) and site.alarms == set()


@pytest.mark.parametrize("fault", ["reads=0", "stuck"])
async def test_a_lively_grid_meter_that_stands_still_is_tested_while_the_plant_is_steady(fault):
    site, random = bench({"count": 1, "capacity_kw": 400}, demand=300, grid=NO_EXPORT, batteries=[]), Random(1)
    for tick in range(82):
        site.demand = 300 + random.uniform(-0.3, 0.3)
        site.inject(*[f"grid_kw:{fault}"] * (tick == 80))
        await site.tick()
    site.demand = 150
    await site.run(120)
    assert ("stale_input", "demand") in site.alarms and site.output_kw < 150


QUICK = {"control": {"tick_seconds": 1, "average_seconds": 0}, "wiring": {"demand": {"lag_seconds": 4}}}


@pytest.mark.parametrize("fault", ["power_stuck", "ignores_setpoint"])
async def test_a_battery_that_seems_stuck_as_the_load_falls_leaves_no_export(fault):
    unit = {"count": 2, "capacity_kw": 200, "min_output_kw": 150, "min_on_minutes": 60}
    site = bench(unit, 150, 510, 700, batteries=[BATTERY, BATTERY | {"name": "other"}], grid=NO_EXPORT, **QUICK)
    site.inject("grid_kw:late=2")
    await site.run(175)
    site.inject(f"battery:{fault}")
    await site.run(5)
    site.demand = 300
    await site.run(35)
    assert sum(kw < -3 for kw in await site.watch(200, lambda: site.plant.grid_kw)) < 20  # ours try once to take less
    assert site.alarm("unit_fault", "battery")


@pytest.mark.parametrize("device", ["chp-1", "battery", "heater"])
async def test_a_power_that_reads_somewhat_high_is_named(device):
    site = steady_site(device, grid=NO_EXPORT)
    await site.run(600)
    site.inject(f"{device}:power_scale=1.4")
    await site.run(60)
    assert "check its sign and scale" in site.alarm("unit_fault", device)
