import json
from unittest.mock import AsyncMock

import pytest

from controller.errors import InputError
from controller.runtime.decisions.replay import replay
from controller.runtime.ports import Order
from controller.store import schema
from drivers.modbus.bus import NotSentError, RefusedError
from drivers.modbus.device import Device
from drivers.modbus.genset import Genset
from drivers.modbus.profile import load_profile
from tests.support.rig import CHEAP, DEAR
from tests.support.sites import MONDAY, make_plant

DAY = 86400
SLOW = {"min_on_minutes": 30, "min_off_minutes": 30, "ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 200}


async def test_units_start_follow_the_load_and_stop(rig):
    site = await rig()
    await site.run(5)
    assert site.running == [True, True, False]
    assert site.output_kw == pytest.approx(150, abs=2)
    site.demand = 120
    await site.run(2)
    assert site.output_kw == pytest.approx(120, abs=2)
    site.price = CHEAP
    await site.run(90)
    assert not any(site.running)
    assert len(site.starts()) == 2


async def test_a_grid_meter_and_a_boiler_meter_do_not_make_it_chase_its_tail(rig):
    site = await rig(inputs={"heat": {"point": "boiler_kw", "position": "boiler"}})
    site.heat, site.renewable = 400, 30
    await site.run(60)
    seen = site.control.metering.loads.confirmed
    assert (seen.demand_kw, seen.heat_kw) == pytest.approx((150, 400), rel=0.01)
    assert site.output_kw == pytest.approx(120, abs=2)


async def test_an_idle_boiler_makes_heat_led_units_back_off(rig):
    unit = {"count": 1, "running_cost_per_hour": 0.1, "startup_cost": 0.1}
    site = await rig(unit, {"heat": {"point": "boiler_kw", "position": "boiler"}}, price=0.08)
    await site.run(10)
    site.heat = 75
    await site.run(30)
    assert site.output_kw == pytest.approx(50, abs=4)


async def test_limits_hold_and_a_late_start_costs_no_extra_slot(rig):
    site = await rig(SLOW | {"count": 1, "startup_cost": 0.1}, demand=50)
    await site.run(10)
    site.price = CHEAP
    await site.run(10)
    assert "minimum run left" in site.control.equipment.units[0].reason
    await site.run(13)
    assert site.running == [False]
    for price in (DEAR, CHEAP, DEAR):
        site.price, site.demand = price, 100
        await site.run(70)
    assert len(site.starts()) == 3
    assert site.broken_limits() == []


async def test_an_override_acts_by_the_next_tick_and_the_others_adapt(rig):
    site = await rig()
    await site.run(5)
    site.commands.set_override("chp-1", "off", "oil change", "ops")
    await site.tick()
    assert [engine.run_command for engine in site.engines] == [False, True, True]
    site.commands.set_override("chp-2", "on", "test", "ops", setpoint_kw=70, minutes=10)
    await site.run(5)
    assert [engine.output_kw for engine in site.engines] == pytest.approx([0, 70, 80], abs=2)
    await site.run(10)
    assert list(site.control.overrides.standing) == ["chp-1"]
    assert "override_expired" in await site.event_kinds()


async def test_off_waits_for_the_minimum_run_unless_forced(rig):
    site = await rig({"min_on_minutes": 22})
    await site.run(5)
    site.commands.set_override("chp-1", "off", "noise", "ops")
    site.commands.set_override("chp-2", "off", "leak", "ops", force=True)
    await site.tick()
    assert [engine.run_command for engine in site.engines[:2]] == [True, False]
    await site.run(19)
    assert not site.engines[0].run_command
    assert [fault.split(",")[1] for fault in site.broken_limits()] == [" unit='chp-2'"]
    assert "forced_stop" in await site.event_kinds()


async def test_overrides_work_with_every_meter_down(rig):
    site = await rig(price=CHEAP)
    for meter in site.plant.meters.values():
        meter.reads = float("nan")
    await site.run(5)
    assert site.control.mode == "failsafe"
    site.commands.set_override("chp-2", "on", "test run", "ops", setpoint_kw=60)
    await site.run(3)
    assert [engine.output_kw for engine in site.engines] == [0, 60, 0]


async def test_pushed_readings_drive_the_plant_and_missing_is_not_zero(rig):
    pushed = {"demand": {"source": "push", "position": "load"}, "price": {"source": "push"}}
    site = await rig(inputs=pushed)
    site.commands.push_readings({"price": DEAR}, None)
    await site.run(3)
    assert site.control.metering.missing == {"demand": "no reading yet"} and not any(site.running)
    site.commands.push_readings({"demand": 90}, None)
    await site.run(3)
    assert site.output_kw == 90
    with pytest.raises(InputError, match="old"):
        site.commands.push_readings({"demand": 10}, site.clock.now() - 3600)


async def test_a_restart_carries_on_and_the_history_replays(rig):
    site = await rig(SLOW | {"startup_cost": 12})
    await site.run(20)
    before = site.control.slots.state
    await site.restart()
    await site.tick()
    assert site.control.slots.state.stack.delta == pytest.approx(before.stack.delta, abs=0.1)
    await site.run(60)
    site.commands.set_override("chp-1", "off", "service", "ops")
    await site.restart(down_minutes=40)
    await site.run(60)
    assert not site.running[0] and "slots_missed" in await site.event_kinds()
    rows = await site.rows(schema.decisions)
    result = replay(site.site.plant, site.site.chosen_policy, rows)
    assert (result.same, result.different) == (len(rows), [])
    stored = json.loads(rows[2]["replay"])
    stored["frame"]["inputs"][4] = CHEAP
    rows[2]["replay"] = json.dumps(stored)
    assert replay(site.site.plant, site.site.chosen_policy, rows).different


async def test_cost_is_booked_from_what_was_measured(rig):
    site = await rig({"count": 1})
    await site.run(46)
    slot = (await site.rows(schema.slots))[-1]
    assert slot["baseline_cost"] == pytest.approx((150 * DEAR + 150 * 0.04) / 4, rel=0.002)
    assert slot["cost"] == pytest.approx((50 * DEAR + 100 * 0.1 + 2) / 4, rel=0.005)
    assert site.control.ledger.totals.starts == 1


async def outcomes(site, run):
    """What became of the starts (True), the stops (False) or the setpoints (None), oldest first."""
    rows = sorted(await site.rows(schema.commands), key=lambda row: row["time"])
    return [row["outcome"] for row in rows if row["run"] is run]


async def test_a_start_that_is_refused_three_times_has_failed_and_uses_up_no_start(rig):
    site = await rig({"count": 1, "startup_cost": 0.1, "start_timeout_seconds": 900})
    site.engines[0].refuses_writes, unit = True, site.units[0]
    await site.run(1)
    assert await outcomes(site, True) == ["refused"] * 2 and unit.fault is None
    await site.tick()
    assert unit.fault == "failed_to_start" and ("unit_fault", "chp") in site.alarms
    await site.run(2)
    assert await outcomes(site, True) == ["refused"] * 3
    assert unit.starts == [] and not unit.acknowledged.run


async def test_a_start_that_is_refused_once_is_sent_again_and_counts_once(rig):
    site = await rig({"count": 1, "startup_cost": 0.1})
    site.engines[0].refuses_writes = True
    await site.tick()
    site.engines[0].refuses_writes = False
    await site.run(3)
    assert await outcomes(site, True) == ["refused", "done"]
    assert site.running == [True] and len(site.units[0].starts) == 1 and not site.alarms


async def test_refusals_do_not_fail_a_start_that_is_under_way(rig):
    site = await rig({"count": 1, "startup_cost": 0.1, "start_seconds": 240}, demand=60)
    await site.run(1)
    site.engines[0].refuses_writes, site.demand = True, 90
    await site.run(2.5)
    assert site.engines[0].phase == "starting" and (await outcomes(site, None)).count("refused") >= 3
    assert site.units[0].fault is None


async def test_a_start_that_never_left_is_not_taken_for_a_refused_one(rig):
    site = await rig(price=CHEAP)
    await site.tick()
    for unit, outcome in zip(site.units, ("refused", "not sent")):
        for _ in range(3):
            unit.sent(Order(0, True, 50.0, ""), outcome, site.control.now)
    assert [unit.fault for unit in site.units[:2]] == ["failed_to_start", None]


async def test_after_refused_setpoints_the_ramp_goes_on_from_the_last_one_taken(rig):
    site = await rig(SLOW | {"count": 1, "startup_cost": 0.1}, demand=40)
    await site.run(4)
    await site.restart()  # a refusal is no failed start, even for a unit that was never seen to crank
    await site.tick()
    engine, unit = site.engines[0], site.units[0]
    engine.refuses_writes, site.demand, before_kw = True, 100, engine.setpoint_kw
    await site.run(3)
    assert (await outcomes(site, None))[-4:] == ["refused"] * 4
    assert unit.acknowledged.setpoint_kw == pytest.approx(before_kw) and unit.fault is None
    engine.refuses_writes = False
    await site.tick()
    assert engine.setpoint_kw - before_kw == pytest.approx(200 * 30 / 3600, abs=0.01)
    assert not unit.awaits_retry and site.broken_limits() == []


async def test_a_refused_stop_is_repeated_and_starves_the_watchdog(rig):
    site = await rig({"count": 1, "startup_cost": 0.1})
    await site.run(3)
    engine, unit = site.engines[0], site.units[0]
    engine.refuses_writes, beat = True, engine.heartbeat
    site.commands.set_override("chp", "off", "leak", "ops")
    await site.run(1.5)
    assert await outcomes(site, False) == ["refused"] * 3
    assert unit.fault == "not_stopping" and engine.heartbeat == beat
    engine.refuses_writes = False
    await site.run(4)
    assert engine.phase == "stopped" and not site.alarms


@pytest.mark.parametrize(
    ("profile", "values", "run", "answers"),
    [
        pytest.param("generic", {}, None, [RefusedError], id="a setpoint"),
        pytest.param("generic", {}, True, [RefusedError], id="a start"),
        pytest.param("generic", {}, False, [RefusedError], id="a stop"),
        pytest.param("sunspec", {}, None, [], id="a setpoint with no scale factor"),
        pytest.param("sunspec", {"setpoint_sf": 0}, None, [], id="a setpoint with no register"),
        pytest.param("sunspec", {}, False, [], id="a stop with no register"),
    ],
)
async def test_a_write_that_the_device_will_not_take_is_reported_as_refused(tmp_path, profile, values, run, answers):
    bus = AsyncMock(**{"write.side_effect": answers})
    device = Device(bus, 1, load_profile(profile, tmp_path))
    device.values = values
    assert await Genset(make_plant().units[0], device).carry_out(Order(0, run, 50.0, ""), 0.0) == "refused"
    assert bus.write.await_count == len(answers)


async def test_a_stop_that_is_refused_and_then_cut_short_is_reported_as_refused(tmp_path):
    profile, bus = load_profile("generic", tmp_path), AsyncMock(**{"write.side_effect": [RefusedError, NotSentError]})
    commands = profile.commands.model_copy(update={"stop": profile.commands.stop * 2})
    genset = Genset(make_plant().units[0], Device(bus, 1, profile.model_copy(update={"commands": commands})))
    assert await genset.carry_out(Order(0, False, 0.0, ""), 0.0) == "refused"


def add_old_records(site, *days):
    for age in days:
        time, written = MONDAY - age * DAY, {"unit": "chp-1", "setpoint_kw": 1.0, "outcome": "done", "reason": ""}
        site.recorder.add(schema.commands, time=time, run=None, **written)
        site.recorder.event(time, "note", "old")


async def old_records(site):
    """The ages in days, when the test began, of the old setpoints and the old events that are left."""
    return [
        sorted((MONDAY - row["time"]) / DAY for row in await site.rows(table) if row["time"] < MONDAY)
        for table in (schema.commands, schema.events)
    ]


@pytest.mark.parametrize(
    ("keys", "events_at_first", "events_a_day_later"),
    [({}, [1.5, 2.5, 4.5, 5.5], [1.5, 2.5, 4.5, 5.5]), ({"audit_retention_days": 5}, [1.5, 2.5, 4.5], [1.5, 2.5])],
    ids=["the audit trail is kept", "the audit trail has a limit"],
)
async def test_the_loop_prunes_when_it_starts_and_then_daily(rig, keys, events_at_first, events_a_day_later):
    site = await rig(price=CHEAP, store={"retention_days": 2} | keys)
    add_old_records(site, 1.5, 2.5, 4.5, 5.5)
    for wait_days, expected in (
        (0, [[1.5], events_at_first]),
        (0.75, [[1.5], events_at_first]),
        (0.25, [[], events_a_day_later]),
    ):
        site.pass_time(wait_days * DAY)
        await site.tick()
        assert await old_records(site) == expected


async def test_a_clock_that_leaps_ahead_prunes_nothing_young(rig):
    site = await rig(price=CHEAP, store={"retention_days": 2, "audit_retention_days": 5})
    await site.tick()
    await site.flush()
    add_old_records(site, 1, 6)
    site.clock.start += 400 * DAY
    await site.restart()
    await site.tick()
    assert await old_records(site) == [[1], [1]]
