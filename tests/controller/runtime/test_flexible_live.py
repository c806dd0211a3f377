"""Batteries, heaters and the grid operator's signals in the tick loop."""

import asyncio
import itertools
import json
import re
from dataclasses import replace
from random import Random

import pytest

from controller.errors import InputError
from controller.runtime.decisions.replay import replay
from controller.runtime.devices import interlock
from controller.runtime.devices.device import Target
from controller.runtime.ports import FlexibleOrder
from controller.scheduling.model import Hold
from controller.store import schema
from drivers.simulator.faults import Fault
from tests.support import mischief
from tests.support.bench import NEVER_PAYS, NO_EXPORT, ONE, SIGNALS, bench
from tests.support.oracles import broken_in_plant_log
from tests.support.rig import CHEAP
from tests.support.seeds import seeds
from tests.support.sites import BATTERY, HEATER


def saving(site):
    totals = site.publisher.view.totals
    return totals.baseline_cost - totals.cost


async def test_the_battery_answers_first_and_the_engine_takes_over_slowly():
    site = bench(ONE, grid=NO_EXPORT, demand=95)
    await site.run(300)
    assert (site.output_kw, site.battery.power_kw) == pytest.approx((95, 0), abs=1.5)
    site.demand = 60
    await site.run(15)
    assert site.output_kw > 85 and site.battery.power_kw < -25
    await site.run(400)
    assert (site.output_kw, site.battery.power_kw) == pytest.approx((60, 0), abs=1.5)
    site.demand = 95
    await site.run(15)
    assert site.output_kw < 70 and site.battery.power_kw > 25
    assert site.kwh("spilled_kw") < 0.15 and site.alarms == set()


async def test_it_takes_up_a_surplus_until_it_is_full_and_only_then_the_engine_stops():
    site = bench(ONE, level_kwh=170, grid=NO_EXPORT)
    await site.run(300)
    site.demand = 10
    await site.run(1800)
    assert site.output_kw == pytest.approx(50, abs=1) and site.battery.power_kw == pytest.approx(-40, abs=1.5)
    await site.run(1800)
    assert site.output_kw == 0 and site.kwh("spilled_kw") < 0.5 and site.alarms == set()


@pytest.mark.parametrize("fault", ["ignores_setpoint", "tripped", "silent", "local", "ignores_writes", "clamps=10"])
async def test_an_engine_does_not_go_on_exporting_for_a_battery_that_takes_nothing(fault):
    site = bench(ONE, grid=NO_EXPORT)
    await site.run(300)
    site.inject(f"battery:{fault}")
    site.demand = 10
    await site.run(90)
    assert site.output_kw == 0 and {subject for _, subject in site.alarms} == {"battery"}


async def test_a_battery_that_tapers_near_full_is_no_fault():
    site = bench(ONE, level_kwh=185, grid=NO_EXPORT)
    await site.run(300)
    site.inject("battery:clamps=10")
    site.demand = 10
    await site.run(90)
    assert site.output_kw == 0
    await site.run(300)
    assert site.alarms == set()


async def test_it_holds_the_peak_inside_a_slot_and_keeps_its_reserve():
    battery, grid = BATTERY | {"reserve_kwh": 80}, {"demand_charge_per_kw_month": 10}
    site = bench(NEVER_PAYS, batteries=[battery], grid=grid, demand=100, level_kwh=80)
    await site.run(900 + 300)
    site.demand, site.battery.level_kwh = 160, 100
    await site.run(600)
    assert site.books.bills[-1].stores.peak_kw == pytest.approx(100, abs=1)
    await site.run(2700)
    assert site.battery.level_kwh == pytest.approx(80, abs=0.3)


async def test_energy_that_was_in_the_battery_from_the_start_is_no_saving_but_what_it_cycles_is():
    site = bench(NEVER_PAYS, level_kwh=20, demand=50)
    await site.run(1800)
    assert site.battery.level_kwh < 0.5 and saving(site) == pytest.approx(0, abs=1e-6)
    site.demand = -40
    await site.run(1800)
    site.restart()
    site.demand = 50
    await site.run(1800)
    assert saving(site) == pytest.approx(20 * 0.81 * (0.35 - 0.01), rel=0.06)


async def test_a_level_that_sticks_is_a_fault_and_one_odd_reading_is_not():
    site = bench(NEVER_PAYS, demand=80)
    await site.run(60)
    site.inject("battery:zero_polls=1")
    await site.run(30)
    assert site.alarms == set() and site.battery.power_kw == pytest.approx(80, abs=1)
    poll = site.battery.poll
    site.battery.poll = lambda: poll()._replace(charge_percent=50.0)
    await site.run(1500)
    assert site.publisher.view.flexible[0].fault == "level_stuck" and not site.battery.in_control


async def test_a_stuck_grid_meter_that_drives_the_battery_is_found_out():
    site = bench(NEVER_PAYS, demand=20, level_kwh=190)
    await site.run(60)
    site.inject("grid_kw:reads=8")
    await site.run(300)
    assert site.publisher.view.mode == "failsafe" and not site.battery.in_control


async def test_it_holds_while_an_input_is_briefly_lost_and_is_handed_back_in_the_fail_safe():
    site = bench(NEVER_PAYS, demand=40)
    await site.run(60)
    site.inject("grid_kw:silent@0-400")
    await site.run(100)
    assert site.publisher.view.mode == "holding" and site.battery.power_kw == pytest.approx(40, abs=1)
    await site.run(100)
    assert site.publisher.view.mode == "failsafe" and not site.battery.in_control
    await site.run(260)
    assert site.battery.in_control and site.battery.power_kw == pytest.approx(40, abs=1)


async def test_a_heater_follows_the_heat_load_down_and_adds_to_no_peak():
    tables = {"heat": {"can_dump": False}, "grid": {"demand_charge_per_kw_month": 10}}
    site = bench(NEVER_PAYS, batteries=[], heaters=[HEATER], demand=100, price=CHEAP, **tables)
    heater = site.plant.flexible[0]
    await site.run(890)
    assert heater.power_kw == 0
    site.demand = 50
    await site.run(600)
    assert heater.power_kw == 40
    site.heat = 60
    await site.run(15)
    assert heater.power_kw == pytest.approx(20, abs=0.5)
    site.heat, site.demand = 150, 95
    await site.run(1200)
    assert site.books.bills[-1].stores.peak_kw == pytest.approx(100, abs=0.5) and site.kwh("dumped_kw") < 0.3


async def test_a_cap_is_obeyed_at_once_by_units_and_battery_and_is_no_fault():
    site = bench({"min_output_kw": 50, "min_on_minutes": 120}, demand=380, heat_kw=500, inputs=SIGNALS)
    await site.run(200)
    assert site.output_kw + site.battery.power_kw == pytest.approx(380, abs=2)
    site.inject("generation_cap_kw:reads=120@0-900")
    await site.run(45)
    assert 100 <= site.output_kw + site.battery.power_kw <= 120.5 and site.publisher.view.cap_kw == 120
    await site.run(1100)
    assert site.output_kw == pytest.approx(300, abs=2) and site.publisher.view.cap_kw is None
    assert [event[3] for event in site.store.events if event[1] == "generation_cap"] == [
        "generation is capped at 120 kW",
        "the cap is lifted",
    ]
    assert not [event for event in site.store.events if event[1] == "alarm_raised"]


async def test_one_odd_reading_of_the_cap_stops_nothing_and_a_lost_cap_stays_in_force():
    site = bench(ONE, batteries=[], inputs=SIGNALS)
    await site.run(200)
    site.inject("generation_cap_kw:reads=0@0-6", "generation_cap_kw:reads=60@30-100")
    await site.run(90)
    site.plant.plan(Fault("generation_cap_kw", "reads", float("nan"), site.time + 10))
    await site.run(100)
    site.restart()
    await site.run(300)
    assert site.output_kw == pytest.approx(60, abs=1) and site.engines[0].starts == 1
    assert site.alarms == {("stale_input", "generation_cap")}


async def test_a_minimum_import_is_held_in_each_tick():
    site = bench(ONE, batteries=[], grid={"min_import_kw": 20}, demand=110)
    await site.run(200)
    site.demand = 80
    await site.run(30)
    assert 20 <= site.plant.flows.import_kw < 22


async def test_in_an_island_nothing_is_commanded_or_booked_and_afterwards_the_plant_is_adopted():
    site = bench({"count": 2, "min_output_kw": 50}, demand=90, inputs=SIGNALS, grid=NO_EXPORT)
    await site.run(300)
    site.inject("islanded:reads=1@0-1500", "grid_kw:reads=0@0-1500", "chp-1:watchdog=30")
    await site.run(10)
    written, totals = len(site.log), site.publisher.view.totals
    assert site.publisher.view.mode == "islanded" and not site.battery.in_control
    site.engines[1].run_command, site.engines[1].setpoint_kw, site.demand = True, 70, 20  # the plant's own control
    await site.run(700)
    site.restart()
    await site.run(700)
    assert site.alarms == {("islanded", None)} and [e.phase for e in site.engines] == ["running"] * 2
    assert [entry.what for entry in site.log[written:] if entry.what in ("run", "setpoint", "take", "power")] == []
    assert site.publisher.view.totals.baseline_cost == totals.baseline_cost
    assert site.publisher.view.units[1].reason == "standing back: the site is islanded"
    site.demand = 150
    await site.run(600)
    assert site.alarms == set() and site.battery.in_control and site.plant.flows.spilled_kw < 1
    assert [unit.failures for unit in site.publisher.view.units] == [0, 0] and site.output_kw > 99


async def test_overrides_are_checked_yield_to_limits_and_follow_a_renamed_battery():
    site = bench(NEVER_PAYS, grid=NO_EXPORT, demand=30)
    for name, keys, cause in [
        ("battery", {"mode": "on"}, "must be -100 to 100 for battery; a negative one charges it"),
        ("battery", {"mode": "on", "setpoint_kw": -101}, "must be -100 to 100"),
        ("chp", {"mode": "release"}, "is not for a unit"),
    ]:
        with pytest.raises(InputError, match=cause):
            site.commands.set_override(name, reason="test", author="me", **keys)
    site.commands.set_override("battery", "on", "test", "me", setpoint_kw=80)
    await site.run(60)
    assert site.battery.power_kw == pytest.approx(30, abs=1)
    site.commands.set_override("battery", "release", "service", "me")
    await site.run(20)
    site.site = site.site.changed(batteries=[site.site.batteries[0].model_dump() | {"name": "store"}])
    site.restart()
    await site.run(60)
    assert [(o.unit, o.mode) for o in site.publisher.view.overrides] == [("store", "release")]
    assert not site.battery.in_control


async def test_an_order_to_charge_does_not_start_an_engine_that_inherits_the_name():
    site = bench(NEVER_PAYS)
    site.commands.set_override("battery", "on", "test", "me", setpoint_kw=-50)
    await site.run(20)
    site.site = site.site.changed(
        batteries=[], generators=[site.site.generators[0].model_dump(exclude_unset=True) | {"name": "battery"}]
    )
    with pytest.raises(InputError, match=r"battery was under our control at .*, and is no longer there") as refusal:
        site.restart()
    site.restart(re.search(r"--confirm-wiring (\w+)", str(refusal.value))[1])
    await site.run(120)
    assert site.publisher.view.overrides == () and site.engines[0].starts == 0


async def test_a_battery_that_was_handed_back_may_be_taken_out_of_the_file():
    site = bench(NEVER_PAYS)
    await site.run(20)
    await site.loop.hand_back()
    site.site = site.site.changed(batteries=[])
    site.restart()
    assert not site.battery.in_control and "wiring_changed" not in [event[1] for event in site.store.events]


async def test_an_exit_says_that_a_battery_stays_with_its_other_master():
    site, stop = bench(NEVER_PAYS), asyncio.Event()
    await site.run(20)
    site.inject("battery:other_master=-30")
    await site.run(120)
    stop.set()
    await site.loop.run(stop)
    assert site.battery.in_control and "battery stays under remote control" in site.store.events[-1][3]


@pytest.mark.parametrize("late_seconds", [0, 4, 9])
async def test_a_restless_load_behind_a_late_meter_does_not_make_it_charge_from_the_grid(late_seconds):
    site, random = bench(ONE, grid=NO_EXPORT, demand=190, level_kwh=150), Random(late_seconds)
    site.inject(*[f"grid_kw:late={late_seconds}"] * bool(late_seconds))
    await site.run(300)
    lowest_kw = []
    for _ in range(60):
        site.demand = random.choice([110, 150, 190])
        for _ in range(random.randint(1, 4)):
            await site.tick()
            lowest_kw.append(site.loop.control.metering.loads.followed.net_kw)
    assert min(lowest_kw) > 90


async def test_a_load_that_falls_and_comes_straight_back_is_taken_up_by_the_engine_at_once():
    site = bench(ONE, grid=NO_EXPORT, demand=100)
    await site.run(300)
    site.demand = 50
    await site.run(100)
    site.demand = 100
    await site.run(15)
    assert site.engines[0].setpoint_kw > 95


@pytest.mark.parametrize("is_silent", [True, False])
async def test_a_battery_that_holds_the_meter_at_zero_by_itself_does_not_walk_the_engine_down(is_silent):
    site, random = bench(ONE, grid=NO_EXPORT, demand=90), Random(1)
    await site.run(300)
    site.commands.set_override("battery", "release", "service", "me")
    await site.run(20)
    site.inject(*["battery:silent"] * is_silent)
    site.battery.ignores_setpoint = True
    for _ in range(150):
        site.demand = 95 + random.uniform(-0.3, 0.3)
        site.battery.power_kw = 95 - site.output_kw
        await site.tick()
    assert site.output_kw > 85


async def test_an_engine_follows_a_rising_load_up_to_the_minimum_import():
    site = bench(ONE, batteries=[], grid={"min_import_kw": 20}, demand=80)
    await site.run(200)
    site.demand = 125
    await site.run(60)
    assert site.output_kw == pytest.approx(100, abs=1)


async def test_an_engine_that_stops_for_a_cap_which_a_released_battery_uses_up_says_so():
    site = bench(ONE, demand=200, inputs=SIGNALS)
    await site.run(200)
    site.commands.set_override("battery", "release", "service", "me")
    await site.run(20)
    site.battery.ignores_setpoint, site.battery.power_kw = True, 60
    site.inject("generation_cap_kw:reads=80")
    await site.run(90)
    reason = site.publisher.view.units[0].reason
    assert site.output_kw == 0 and "caps generation" in reason and "what battery may give" in reason
    assert site.alarms == set()
    site.battery.power_kw = 100
    await site.run(90)
    assert site.alarms == {("cap_passed", None), ("unit_fault", "battery")}


async def test_a_heat_pump_is_never_asked_for_less_than_its_minimum_and_does_not_cycle_around_it():
    heater = HEATER | {"min_power_kw": 15}
    site = bench(NEVER_PAYS, batteries=[], heaters=[heater], price=CHEAP, heat={"can_dump": False})
    await site.run(60)
    for site.heat in itertools.islice(itertools.cycle([30, 60]), 40):
        await site.run(40)
    asked_kw = [entry.value for entry in site.log if entry.what == "power"]
    assert all(kw == 0 or kw >= 15 for kw in asked_kw) and site.alarms == set()
    assert 1 <= sum(not before and after > 0 for before, after in itertools.pairwise([0, *asked_kw])) <= 2


@pytest.mark.parametrize(
    ("action", "kw", "percent", "may_command", "objection"),
    [
        ("set", 101, 50, True, "101 kW is outside its range"),
        ("set", 5, 10, True, "a discharge at 10%, which is not above its reserve"),
        ("take", -5, 100, True, "a charge at 100%"),
        ("take", 0, 50, False, "it is to be left to its own control"),
        ("set", -5, 10, True, None),
        ("release", 0, 50, False, None),
    ],
)
async def test_the_interlock_has_the_last_word(action, kw, percent, may_command, objection):
    site = bench(NEVER_PAYS, batteries=[BATTERY | {"reserve_kwh": 20}])
    await site.run(20)
    device = site.loop.control.equipment.flexible[0]
    device.observation.report = device.observed._replace(charge_percent=percent)
    device.hold = None if may_command else Hold(False, "", fixed=True)
    assert interlock.objection(FlexibleOrder(0, action, kw, ""), Target(True, kw, ""), device, 0.25, 0, 0) == objection


async def test_slots_are_stored_and_replayed_with_their_batteries_and_heaters(rig):
    site = await rig(ONE, batteries=[BATTERY], heaters=[HEATER], policy={"name": "guided"}, price=CHEAP)
    await site.override("battery", "on", setpoint_kw=-60, minutes=20)
    await site.run(32)
    rows, plant = await site.rows(schema.decisions), site.site.plant
    assert replay(plant, site.site.chosen_policy, rows).same == len(rows) > 2
    summary = json.loads(rows[0]["summary"])
    summary["heaters"][0]["setpoint_kw"] -= 1
    assert replay(plant, site.site.chosen_policy, [rows[0] | {"summary": json.dumps(summary)}]).different
    assert replay(replace(plant, heaters=()), site.site.chosen_policy, rows).other_plant == len(rows)
    slot = (await site.rows(schema.slots))[0]
    assert [slot[name] for name in ("battery_kw", "battery_kwh", "heater_kw", "heater_heat_kw")] == pytest.approx(
        [-60, 60 * 0.9 / 4, 40, 120], rel=0.1
    )


async def test_shadow_mode_never_writes_and_sees_through_the_real_battery(rig):
    site = await rig(NEVER_PAYS, batteries=[BATTERY], shadow=True, demand=-30)
    real = site.plant.flexible[0]
    real.level_kwh, real.in_control, real.setpoint_kw = 100, True, 20
    await site.run(10)
    view = site.control.publisher.view
    assert site.log == [] and view.loads.net_kw == pytest.approx(-30, abs=0.5)
    assert view.flexible[0].power_kw == pytest.approx(-30, abs=1.5) and view.flexible[0].level_kwh > 3


@pytest.mark.parametrize("seed", seeds(3, 12))
async def test_on_a_random_unruly_plant_no_write_is_refused_and_no_saving_is_false(seed):
    random = Random(seed)
    tables = {
        "grid": random.choice([{}, NO_EXPORT, {"min_import_kw": 10}]) | {"demand_charge_per_kw_month": seed % 2 * 0.2},
        "heat": {"tank_kwh": random.choice([0, 100]), "can_dump": random.random() < 0.5},
        "policy": {"name": random.choice(["chase", "guided"])},
        "batteries": [BATTERY | {"name": f"b{n}", "reserve_kwh": 20 * n} for n in range(random.choice([1, 2]))],
        "heaters": [HEATER] * random.choice([0, 1]),
        "control": {"tick_seconds": 10},
    }
    site = bench({"count": 2, "min_output_kw": 40, "min_off_minutes": 10}, 0, reads_back=seed % 3 > 0, **tables)
    for _ in range(24):
        site.demand, site.heat = random.uniform(-40, 260), random.uniform(0, 300)
        site.price = random.choice([site.price] * 3 + [0.02, 0.35]) if site.time % 900 == 0 else site.price
        if random.random() < 0.3:
            site.plant.plan(mischief.flexible_fault(random, random.choice(site.site.plant.flexible), site.time, 400))
        if random.random() < 0.1:
            site.restart()
        await site.run(300)
    assert not [event for event in site.store.events if "was refused" in event[3]]
    assert broken_in_plant_log(site.site.plant, site.log, excused=lambda _: True) == []
    true_bill = sum(bill.cost for bill in site.books.bills)
    assert saving(site) <= sum(site.books.baseline) - true_bill + 0.03 * true_bill
