"""The faults that users of other controllers have reported with batteries, each over a real socket."""

import asyncio
import itertools
from collections import Counter

import pytest

from controller.store import schema
from tests.support.batteries import RAW_BATTERIES
from tests.support.sites import BATTERY, HEATER

SMALL = BATTERY | {"capacity_kwh": 100, "max_charge_kw": 25, "max_discharge_kw": 25}
NEVER_PAYS = {"count": 1, "energy_cost_per_kwh": 9}
TICK = 10


@pytest.fixture
async def with_raw(rig):
    """The controller commands raw registers, and the simulated battery does what those say."""
    raws = []

    async def start(profile, level_kwh=50, **keys):
        site = await rig(NEVER_PAYS, batteries=[SMALL], control={"tick_seconds": TICK}, demand=10, **keys)
        site.raw, site.battery = RAW_BATTERIES[profile](), site.plant.flexible[0]
        raws.append(site.raw)
        site.battery.level_kwh = level_kwh
        buses = {name: bus.model_dump(exclude_unset=True) for name, bus in site.site.buses.items()}
        buses["battery"] = await site.raw.listen() | {"timeout_seconds": 0.1}
        site.site = site.site.changed(buses=buses, batteries=[SMALL | site.raw.keys("battery")])
        site.plant.on_step.append(lambda _: site.raw.drive(site.battery))
        site.after_tick.append(lambda: site.raw.drive(site.battery))
        await site.restart()
        await site.run(1)
        return site

    yield start
    for raw in raws:
        raw.server.close()


def fault_of(site):
    return site.control.publisher.view.flexible[0].fault


@pytest.mark.parametrize("profile", RAW_BATTERIES)
async def test_a_hand_back_is_retried_until_confirmed_whichever_write_fails(with_raw, profile):
    site = await with_raw(profile)
    for place, failure in itertools.product(range(4), ("refused", "lost")):
        await site.override("battery", "on", setpoint_kw=-20)
        await site.run(1)
        assert site.raw.commanded_kw == pytest.approx(-20, abs=0.01)
        site.raw.failures = {len(site.raw.sent) + place: failure}
        await site.override("battery", "release")
        await site.run(1)
        assert site.raw.commanded_kw is None and not site.control.publisher.view.flexible[0].on
        site.raw.failures, written = {}, len(site.raw.sent)
        await site.run(0.5)
        assert len(site.raw.sent) == written


async def test_a_battery_that_refuses_to_be_handed_back_raises_an_alarm_and_is_tried_on(with_raw):
    site = await with_raw("sunspec-704")
    site.raw.failures = dict.fromkeys(range(len(site.raw.sent), 10_000), "refused")
    site.inject("grid_kw:reads=999999999")
    await site.run(4)
    assert site.control.mode == "failsafe" and fault_of(site) == "not_handed_back"
    assert "could not be handed back" in (await site.shown_alarms())["unit_fault", "battery"]
    site.raw.failures = {}
    await site.run(0.5)
    assert site.raw.commanded_kw is None and fault_of(site) != "not_handed_back"


@pytest.mark.parametrize("profile", RAW_BATTERIES)
async def test_a_command_is_asserted_again_after_a_lost_link(with_raw, profile):
    site = await with_raw(profile)
    await site.override("battery", "on", setpoint_kw=-15)
    await site.run(0.5)
    site.raw.silent = set(site.raw.registers)
    await site.tick()
    site.raw.lapse()
    site.raw.silent = set()
    await site.run(0.5)
    assert site.raw.commanded_kw == pytest.approx(-15, abs=0.01) and fault_of(site) is None


async def test_a_setpoint_that_is_accepted_and_not_obeyed_is_found_out_and_never_booked(with_raw):
    site = await with_raw("sma")
    await site.override("battery", "off")
    await site.run(1)
    site.battery.ignores_setpoint, saving = True, (await site.status())["savings"]["saving"]
    await site.override("battery", "on", setpoint_kw=10)
    await site.run(3)
    assert fault_of(site) == "not_following" and site.raw.commanded_kw is None
    assert (await site.status())["savings"]["saving"] == pytest.approx(saving, abs=1e-3)


@pytest.mark.parametrize("profile", RAW_BATTERIES)
async def test_a_late_hand_back_by_the_old_process_is_overcome_after_a_restart(with_raw, profile):
    site = await with_raw(profile)
    await site.override("battery", "on", setpoint_kw=-15)
    site.raw.failures = {len(site.raw.sent): "lost"}  # the old process ends in the middle of a command
    await site.tick()
    await site.restart()
    await site.tick()
    site.raw.lapse()
    await site.run(2)
    assert site.raw.commanded_kw == pytest.approx(-15, abs=0.01) and fault_of(site) is None


@pytest.mark.parametrize("profile", RAW_BATTERIES)
async def test_a_clean_exit_hands_the_battery_back_even_if_the_first_try_fails(with_raw, profile):
    site, stop = await with_raw(profile), asyncio.Event()
    assert site.raw.commanded_kw == pytest.approx(10, abs=0.3)
    site.raw.failures = {len(site.raw.sent): "lost"}
    stop.set()
    await site.loop.run(stop)
    assert site.raw.commanded_kw is None
    assert (await site.rows(schema.events))[-1]["message"] == "units are left as they are"


@pytest.mark.parametrize(("profile", "stored"), [("victron", [2902]), ("sunspec-124", [40360]), ("sma", [])])
async def test_a_steady_setpoint_is_written_only_as_the_timeout_demands(with_raw, profile, stored):
    site = await with_raw(profile)
    before = len(site.raw.sent)
    await site.run(30)
    writes = Counter(address for _, address, _ in site.raw.sent[before:])
    assert 0 < max(writes.values()) <= 30 * 60 / site.control.equipment.flexible[0].observed.rewrite_seconds
    assert [Counter(address for _, address, _ in site.raw.sent)[address] for address in stored] == [1] * len(stored)


@pytest.mark.parametrize(
    ("level_kwh", "price", "direction"), [(0, 0.3, -1), (28, 0.3, -1), (200, 0.3, 1), (204, 0.3, 1)]
)
async def test_a_level_outside_its_bounds_is_planned_from(rig, level_kwh, price, direction):
    site = await rig(NEVER_PAYS, batteries=[BATTERY | {"reserve_kwh": 30}], policy={"name": "guided"}, price=price)
    site.plant.flexible[0].level_kwh = level_kwh
    ahead = [{"time": f"2026-01-05T{hour:02}:00:00Z", "price_per_kwh": 0.1} for hour in range(1, 24)]
    await site.call("POST", "forecasts", json={"points": ahead, "step_minutes": 60})
    await site.run(1)
    decision = (await site.listed("decisions"))[-1]
    assert decision["decided_by"] == "plan" and site.alarms == set()
    assert decision["batteries"][0]["level_kwh"] == pytest.approx(level_kwh, abs=0.01)
    assert site.plant.flexible[0].power_kw * direction > 1


@pytest.mark.parametrize("hours", [0.5, 24])
async def test_a_final_level_that_cannot_be_reached_does_not_stop_the_plan(rig, hours):
    """It would take a month to fill this battery even to its reserve."""
    slow = BATTERY | {"capacity_kwh": 5000, "reserve_kwh": 4000, "max_charge_kw": 5}
    site = await rig(batteries=[slow], policy={"name": "guided", "lookahead_hours": hours})
    await site.run(20)
    assert {decision["decided_by"] for decision in await site.listed("decisions")} == {"plan"}
    assert site.plant.flexible[0].power_kw == pytest.approx(-5) and site.alarms == set()


@pytest.mark.parametrize("late_seconds", [1, 4, 10])
async def test_it_does_not_hunt_behind_a_late_meter(rig, late_seconds):
    unit, keys = {"count": 2, "min_output_kw": 40}, {"grid": {"export_limit_kw": 0}, "control": {"tick_seconds": 2}}
    site = await rig(unit, batteries=[BATTERY], heat={"cost_per_kwh": 0.04}, demand=170, **keys)
    site.plant.flexible[0].level_kwh, powers_kw = 100, []
    site.after_tick.append(lambda: powers_kw.append(site.plant.flexible[0].power_kw))
    site.inject(f"grid_kw:late={late_seconds}")
    await site.run(3)
    del powers_kw[:]
    for site.demand in (110, 190):
        await site.run(4)
    moves = [after - before for before, after in itertools.pairwise(powers_kw) if abs(after - before) > 3]
    directions = [way for way, _ in itertools.groupby(kw > 0 for kw in powers_kw if abs(kw) > 1)]
    assert directions == [False, True] and len(list(itertools.groupby(kw > 0 for kw in moves))) <= 4
    assert site.alarms == set() and all(site.running)


async def test_a_second_master_raises_an_alarm_and_is_not_fought(rig):
    site = await rig(NEVER_PAYS, batteries=[BATTERY], control={"tick_seconds": TICK}, demand=50)
    site.plant.flexible[0].level_kwh = 100
    await site.run(1)
    site.inject("battery:other_master=-30@0-600")
    await site.run(2)
    assert "commanded by something else" in (await site.shown_alarms())["unit_fault", "battery"]
    since = site.plant.time
    await site.run(10)
    assert [
        entry for entry in site.log if entry.unit == "battery" and entry.time > since and entry.what != "timeout"
    ] == []
    await site.run(8)
    assert site.alarms == set() and site.plant.flexible[0].power_kw == pytest.approx(50, abs=1)


@pytest.mark.parametrize("fault", ["heater:power_reversed", "heater:power_scale=10", "chp-1:power_reversed"])
async def test_a_false_power_that_comes_over_modbus_is_named_as_such(rig, fault):
    site, device = await rig(heaters=[HEATER], control={"tick_seconds": 5}), fault.partition(":")[0]
    site.heat = 600
    await site.override("heater", "on", setpoint_kw=40)
    await site.run(3)
    site.inject(fault)
    await site.run(1.5)
    assert "check its sign and scale" in (await site.shown_alarms())["unit_fault", device]
