"""Each fault, against the simulated plant over a real socket."""

import asyncio
import math
from datetime import UTC, datetime

import pytest

from controller.runtime.control import Control
from controller.store import schema
from drivers.simulator.plant import METER_ID
from tests.support.rig import CHEAP, DEAR
from tests.support.sites import MONDAY

SLOW = {"min_on_minutes": 30, "min_off_minutes": 30, "ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 200}


def writes(site, unit=None):
    return [entry for entry in site.log if entry.what in ("run", "setpoint") and unit in (None, entry.unit)]


async def test_a_failed_start_is_withdrawn_and_another_unit_takes_the_layer(rig):
    site = await rig()
    site.engines[0].fails_to_start = True
    await site.run(8)
    assert site.units[0].fault == "failed_to_start" and ("unit_fault", "chp-1") in site.alarms
    assert site.running == [False, True, True] and not site.engines[0].run_command


async def test_retries_are_limited_and_the_lockout_outlasts_a_restart(rig):
    site = await rig({"count": 1}, control={"retry_minutes": 2})
    site.engines[0].fails_to_start = True
    await site.run(70)
    await site.restart()
    await site.run(20)
    assert len(site.starts()) == 3 and site.units[0].fault == "locked_out"
    site.engines[0].fails_to_start = False
    site.commands.clear_lockout("chp", "ops")
    await site.run(16)
    assert site.running == [True]


async def test_a_trip_is_never_reset_and_a_manual_reset_starts_nothing(rig):
    site = await rig(SLOW)
    await site.run(5)
    site.engines[0].tripped = True
    await site.run(40)
    assert site.units[0].fault == "tripped" and site.running == [False, True, True]
    assert not site.engines[0].run_command
    site.engines[0].tripped = False
    await site.run(40)
    assert site.units[0].fault is None and len(site.starts()) == 3 and site.broken_limits() == []


async def test_a_unit_in_local_mode_gets_no_write_and_its_output_comes_off_the_demand(rig):
    site = await rig(price=CHEAP)
    site.engines[2].local = site.engines[2].local_run = True
    await site.run(3)
    site.price = DEAR
    await site.run(20)
    assert site.units[2].fault == "local" and writes(site, "chp-3") == []
    assert [engine.output_kw for engine in site.engines] == pytest.approx([50, 0, 100], abs=2)


async def test_a_unit_stopped_at_its_panel_does_not_start_when_handed_back(rig):
    site = await rig(SLOW)
    await site.run(5)
    site.engines[0].local = True
    await site.run(5)
    site.engines[0].local = False
    await site.run(5)
    assert len(site.starts("chp-1")) == 1 and site.running == [False, True, True]


async def test_an_unreachable_unit_counts_as_last_seen_and_is_adopted_again(rig):
    site = await rig(control={"tick_seconds": 60})
    await site.run(5)
    site.plant.silent = {1}
    await site.run(6)
    assert site.units[0].fault == "unreachable" and site.output_kw == pytest.approx(150, abs=2)
    site.plant.silent = set()
    await site.run(20)
    assert not site.alarms and len(site.starts()) == 2


async def test_a_unit_that_ignores_its_setpoint_is_stopped_and_replaced(rig):
    site = await rig()
    site.engines[0].ignores_setpoint = True
    await site.run(20)
    assert site.units[0].fault == "not_following" and site.running == [False, True, True]
    assert site.output_kw == pytest.approx(150, abs=2)


async def test_a_unit_that_will_not_stop_is_reported_and_told_again(rig):
    site = await rig({"count": 1})
    await site.run(3)
    site.engines[0].ignores_stop = True
    site.commands.set_override("chp", "off", "service", "ops")
    await site.run(20)
    assert (
        site.units[0].fault == "not_stopping" and len([e for e in writes(site) if e.what == "run" and not e.value]) > 1
    )


async def test_a_timed_out_write_is_unknown_until_read_back(rig):
    site = await rig({"count": 1}, price=CHEAP)
    await site.run(1)
    site.plant.mute_writes = {1}
    site.commands.set_override("chp", "on", "test", "ops", setpoint_kw=40)
    await site.tick()
    await site.run(3)
    assert site.output_kw == 40 and not site.alarms
    assert [row["outcome"] for row in await site.rows(schema.commands)] == ["unknown"]


async def test_setpoints_are_written_only_past_the_deadband(rig):
    site = await rig({"count": 1, "deadband_kw": 5}, demand=60)
    await site.run(3)
    before = len(writes(site))
    site.demand = 63
    await site.run(30)
    assert len(writes(site)) == before
    site.demand = 67
    await site.run(2)
    assert len(writes(site)) == before + 1


async def test_live_units_take_turns_within_their_starts_and_downtime(rig):
    down = {
        "unit": "chp-2",
        "start": datetime.fromtimestamp(MONDAY + 3600, UTC),
        "end": datetime.fromtimestamp(MONDAY + 86400, UTC),
    }
    unit = {"count": 2, "max_starts_per_day": 2, "startup_cost": 0.1, "downtime": [down]}
    site = await rig(unit, demand=80, control={"tick_seconds": 100})
    for price in (DEAR, CHEAP) * 5:
        site.price = price
        await site.run(15)
        await site.restart()
    assert [entry.unit for entry in site.starts()] == ["chp-1", "chp-2", "chp-1"]


@pytest.mark.parametrize("fault", ["stale", "frozen", "not a number", "impossible"])
async def test_bad_readings_hold_then_fail_safe_then_recover(rig, fault):
    site = await rig(SLOW, {"demand": {"frozen_minutes": 1}}, control={"tick_seconds": 60, "hold_seconds": 180})
    await site.run(35)
    if fault == "stale":
        site.plant.silent = {METER_ID}
    else:
        site.plant.meters["grid_kw"].reads = {"frozen": 0.5, "not a number": math.nan, "impossible": 1e9}[fault]
    for _ in range(8):
        await site.tick()
        if site.control.mode != "normal":
            break
    assert site.control.mode == "holding" and site.running == [True, True, False]
    await site.run(4 if fault == "stale" else 35)
    assert site.control.mode == "failsafe" and {("failsafe", None), ("stale_input", "demand")} <= site.alarms
    assert site.output_kw < 148 if fault == "stale" else not any(site.running)
    site.plant.meters["grid_kw"].reads, site.plant.silent = None, set()
    await site.run(75)
    assert site.output_kw == pytest.approx(150, abs=2) and not site.alarms and site.broken_limits() == []


async def test_the_failsafe_can_hold_instead(rig):
    site = await rig(control={"failsafe": "hold"})
    await site.run(5)
    site.plant.meters["heat_kw"].reads = math.nan
    await site.run(40)
    assert site.control.mode == "failsafe" and site.output_kw == pytest.approx(150, abs=2)


@pytest.mark.parametrize("glitch", [0.0, 81_000.0])
async def test_a_counter_that_resets_or_jumps_books_no_false_energy(rig, glitch):
    site = await rig(inputs={"demand": {"point": "demand_kwh", "position": "load", "max": 500}})
    await site.run(10)
    seen = []
    for false in (glitch, None, None, None):
        site.plant.meters["demand_kwh"].reads = false
        await site.tick()
        seen.append(site.control.metering.loads.confirmed.demand_kw)
    assert seen == pytest.approx([150] * 4, rel=0.01)


async def test_it_starts_with_every_device_offline(rig):
    site = await rig()
    await site.server.stop()
    await site.run(5)
    assert {unit.fault for unit in site.units} == {"unreachable"} and site.control.publisher.trouble is None
    await site.server.start(site.server.port)
    await site.run(5)
    assert site.running == [True, True, False] and not site.alarms


@pytest.mark.parametrize("policy", ["chase", "guided"])
async def test_a_restart_adopts_running_units_without_a_bump_and_keeps_timers(rig, policy):
    site = await rig(SLOW | {"min_on_minutes": 90, "count": 2}, demand=250, policy={"name": policy})
    await site.run(40)
    before = len(writes(site))
    await site.restart(down_minutes=10)
    await site.run(5)
    assert len(writes(site)) == before
    assert site.units[0].wait_minutes(site.control.now) == pytest.approx(90 - 55, abs=2)


async def test_units_found_running_with_no_history_serve_a_whole_minimum_run(rig):
    site = await rig(SLOW, price=CHEAP)
    site.engines[1].command(MONDAY, True, 40)
    site.pass_time(600)
    await site.run(25)
    assert site.running == [False, True, False]
    await site.run(60)
    assert not any(site.running)


@pytest.mark.parametrize("step", [-7200, -20, 7200])
async def test_a_clock_step_shortens_no_timer_and_no_override(rig, step):
    site = await rig(SLOW)
    await site.run(15)
    site.commands.set_override("chp-3", "off", "service", "ops", minutes=20)
    site.price = CHEAP
    site.clock.start += step
    await site.run(14)
    assert site.running[0] and "chp-3" in site.control.overrides.standing
    await site.run(100)
    assert not any(site.running) and not site.control.overrides.standing and site.broken_limits() == []
    assert "clock_stepped" in await site.event_kinds()


async def test_missed_slots_are_not_made_up_and_no_ramp_leaps(rig):
    site = await rig(SLOW | {"count": 1})
    await site.run(3)
    site.pass_time(3 * 3600)
    await site.tick()
    assert site.engines[0].setpoint_kw <= 50 + 200 * 90 / 3600
    assert len(await site.rows(schema.decisions)) == 2 and "slots_missed" in await site.event_kinds()


async def test_shadow_mode_decides_and_records_but_never_writes(rig):
    site = await rig(shadow=True)
    site.engines[2].command(MONDAY, True, 30)
    site.log.clear()
    await site.run(20)
    assert writes(site) == [] and not any(engine.heartbeat for engine in site.engines)
    assert sum(unit.acknowledged.setpoint_kw for unit in site.units) == pytest.approx(150, abs=2) and not site.alarms
    assert {row["outcome"] for row in await site.rows(schema.commands)} == {"shadow"}


async def test_a_crash_fails_healthz_and_stops_the_heartbeat(rig, monkeypatch):
    site = await rig()
    await site.run(2)
    beat = site.engines[0].heartbeat
    async with site.client(token=None) as client:
        assert beat and (await client.get("/healthz")).status_code == 200
        monkeypatch.setattr(Control, "orders", lambda _: 1 / 0)
        site.pass_time(30)
        await site.loop.run(asyncio.Event())
        assert (await client.get("/healthz")).status_code == 503
    assert site.engines[0].heartbeat == beat and "crashed" in await site.event_kinds()


async def test_a_stalled_loop_fails_healthz(rig):
    site = await rig()
    await site.tick()
    site.pass_time(600)
    async with site.client() as client:
        assert [(await client.get(path)).status_code for path in ("/healthz", "/readyz")] == [503, 503]
