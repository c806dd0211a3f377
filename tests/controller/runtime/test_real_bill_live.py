"""The tank, heat and export limits and the month's peak, against the simulated plant."""

import pytest

from controller.runtime.decisions.replay import replay
from controller.store import schema

RAMPS = {"ramp_up_kw_per_hour": 600, "ramp_down_kw_per_hour": 600}  # 5 kW in a tick
NO_EXPORT = {"export_limit_kw": 0}


async def test_a_load_drop_at_a_no_export_site_is_corrected_as_fast_as_the_ramps_allow(rig):
    rig = await rig(RAMPS, demand=290, grid=NO_EXPORT)
    await rig.run(32)
    before = sum(engine.setpoint_kw for engine in rig.engines)
    assert 280 < before <= 290
    rig.demand, setpoints = 100, []
    for _ in range(16):
        await rig.tick()
        setpoints.append(sum(engine.setpoint_kw for engine in rig.engines))
    assert setpoints[:12] == pytest.approx([before - 3 * 5 * n for n in range(1, 13)], abs=0.01)
    assert 95 < setpoints[12] <= 100
    writes = len(rig.log)
    for _ in range(8):
        await rig.tick()
        assert rig.plant.reading("grid_kw") >= 0
    assert len(rig.log) == writes  # the meter's noise causes none
    assert rig.broken_limits() == []


async def test_a_minimum_run_gives_way_to_the_export_limit_within_the_slot_and_says_so(rig):
    rig = await rig({"count": 2, "min_output_kw": 60, "min_on_minutes": 120}, demand=200, grid=NO_EXPORT)
    await rig.run(17)
    assert rig.running == [True, True]
    rig.demand = 80
    await rig.run(2)
    assert sum(rig.running) == 1 and rig.output_kw <= 80
    await rig.run(30)
    events = [row["message"] for row in await rig.rows(schema.events) if row["kind"] == "gave_way"]
    assert events == ["stopped early: export would pass its limit"]
    assert len(rig.starts()) == 2 and not rig.alarms
    assert replay(rig.site.plant, rig.site.chosen_policy, await rig.rows(schema.decisions)).different == []


async def test_the_last_minutes_of_a_minimum_run_give_way_too(rig):
    rig = await rig({"count": 1, "min_output_kw": 60, "min_on_minutes": 20}, grid=NO_EXPORT)
    await rig.run(18)
    rig.demand = 10
    await rig.run(1.5)
    assert rig.running == [False]


async def test_one_odd_reading_stops_no_engine(rig):
    rig = await rig({"count": 1, "min_output_kw": 60}, grid=NO_EXPORT)
    await rig.run(5)
    rig.demand = 10
    await rig.tick()
    rig.demand = 150
    await rig.run(2)
    assert rig.running == [True] and len(rig.starts()) == 1


@pytest.mark.parametrize("policy", ["chase", "guided"])
async def test_the_tank_fills_and_no_heat_is_dumped_when_the_load_goes(rig, policy):
    heat = {"tank_kwh": 100, "can_dump": False}
    rig = await rig({"count": 1, "min_output_kw": 50}, heat=heat, policy={"name": policy})
    await rig.run(20)
    rig.heat = 0
    for _ in range(180):
        await rig.tick()
        assert rig.plant.flows.dumped_kw == 0
    assert rig.plant.tank_kwh > 75 and rig.running == [False]


async def test_the_tanks_level_comes_from_temperatures_and_is_estimated_when_one_fails(rig):
    rig = await rig(heat={"tank_kwh": 100, "tank_empty_celsius": 40, "tank_full_celsius": 80}, price=0.01)
    sensors = [{"source": "mqtt", "topic": name} for name in ("top", "bottom")]
    inputs = rig.site.inputs.model_dump(exclude_unset=True) | {"tank": None, "tank_temperatures": sensors}
    rig.site, rig.heat = rig.site.changed(inputs=inputs, mqtt={"host": "127.0.0.1"}), 60
    await rig.restart()
    rig.commands.push_readings({"tank_temperatures[1]": 85, "tank_temperatures[2]": 50}, None, "mqtt")
    await rig.run(5)
    async with rig.client() as client:
        status = (await client.get("/api/v1/status")).json()
        assert (status["tank_kwh"], status["tank_is_measured"]) == (62.5, True)
        await rig.run(10)
        status = (await client.get("/api/v1/status")).json()
    assert (status["tank_kwh"], status["tank_is_measured"]) == (pytest.approx(52.5, abs=0.1), False)
    assert status["mode"] == "normal" and "estimated" in status["alarms"][0]["message"]


async def test_the_months_peak_survives_a_restart_and_ends_with_the_month(rig):
    rig = await rig(demand=400, price=0.01, grid={"demand_charge_per_kw_month": 8})
    await rig.run(31)
    rig.demand = 100
    await rig.restart()
    await rig.run(31)
    assert rig.control.ledger.stores.peak_kw == pytest.approx(400, rel=0.01)
    assert rig.control.ledger.totals.cost == pytest.approx(8 * 400, rel=0.01)
    await rig.restart(down_minutes=28 * 1440)
    await rig.run(31)
    assert rig.control.ledger.stores.peak_kw == pytest.approx(100, rel=0.01)


async def test_the_peak_is_a_slots_mean_when_ticks_do_not_end_with_slots(rig):
    rig = await rig(demand=400, price=0.01, grid={"demand_charge_per_kw_month": 8}, control={"tick_seconds": 120})
    await rig.run(18)
    assert rig.control.ledger.stores.peak_kw == pytest.approx(400, rel=0.01)


async def test_running_units_rise_inside_a_slot_to_hold_the_months_peak(rig):
    rig = await rig({"count": 1, "min_output_kw": 20}, price=0.01, grid={"demand_charge_per_kw_month": 8})
    await rig.run(31)
    rig.commands.set_override("chp", "on", "test", "operator")
    await rig.run(3)
    assert rig.output_kw == 20
    rig.demand = 210
    await rig.run(2)
    assert rig.output_kw > 50
    await rig.run(10)  # The interval began below the peak, so only its mean is held.
    assert rig.control.ledger.stores.peak_kw == pytest.approx(150, abs=1)
