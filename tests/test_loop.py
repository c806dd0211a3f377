import json

import pytest

from controller.errors import InputError
from controller.runtime.decisions.replay import replay
from controller.runtime.ports import Order
from controller.runtime.units import interlock
from controller.runtime.units.sequencer import Sequencer, Target
from controller.store import schema
from tests.support.rig import CHEAP, DEAR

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
    assert "minimum run left" in site.control.fleet.sequencers[0].reason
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


async def test_the_limit_check_stops_a_faulty_sequencer(rig, monkeypatch):
    site = await rig(SLOW)
    await site.run(5)
    written, beat = len(site.log), site.engines[0].heartbeat
    monkeypatch.setattr(
        Sequencer, "order", lambda self, *_: Order(self._index, False, 0.0, "bug") if self._index == 0 else None
    )
    await site.run(1)
    assert len(site.log) == written and site.engines[0].heartbeat == beat
    assert ("limit_check", "chp-1") in site.alarms


@pytest.mark.parametrize(
    ("index", "run", "kw", "on", "objection"),
    [
        (0, None, 101, True, "range"),
        (0, None, float("nan"), True, "range"),
        (0, None, 0, True, "ramp"),
        (2, True, 10, False, "not decided"),
        (2, True, 90, True, "a start to"),
        (2, None, 10, True, "stopped unit"),
    ],
)
async def test_the_limit_check_knows_each_limit(rig, index, run, kw, on, objection):
    site = await rig(SLOW)
    await site.run(3)
    order, control = Order(index, run, kw, ""), site.control
    assert objection in interlock.objection(
        order, Target(on, kw, ""), site.units[index], 0.25, control.time, control.now
    )
