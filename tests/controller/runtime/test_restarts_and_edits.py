"""The site file, the clock or the machine changes under a plant that runs on."""

import re
import sqlite3
from contextlib import closing

import pytest

from controller.errors import InputError
from controller.runtime.decisions.replay import replay
from controller.store import schema
from drivers.simulator.loads import generated
from tests.support.processes import CHASECTL, chasectl, eventually, free_port, listening, service, started
from tests.support.sites import MONDAY, ROOT

DAY, YEAR = 86400, 365 * 86400
MINUTELY = {"tick_seconds": 60}
TABLES = (schema.decisions, schema.events, schema.slots, schema.commands)


def code_in(refusal):
    return re.search(r"--confirm-wiring (\w+)", str(refusal))[1]


async def test_deleting_a_held_units_table_is_refused_until_it_is_confirmed(rig):
    site = await rig({"count": 2}, demand=80)
    site.edit_units({"name": "chp1", "count": 1}, {"name": "chp2", "count": 1})
    await site.restart()
    await site.override("chp1", "off")
    await site.run(3)
    assert site.running == [False, True]
    site.edit_units({"name": "chp2"})
    with pytest.raises(InputError, match="device 1 was chp1, and is now chp2") as refusal:
        await site.restart()
    with pytest.raises(InputError):
        await site.restart(confirmed_wiring="00000000")
    await site.restart(confirmed_wiring=code_in(refusal.value))
    await site.run(20)
    assert site.starts("chp-1") == [] and "wiring_changed" in await site.event_kinds()


async def test_a_unit_that_keeps_its_device_needs_no_confirmation_when_another_is_deleted(rig):
    site = await rig({"count": 2}, demand=80)
    await site.override("chp-1", "off")
    await site.run(3)
    site.edit_units({"name": "chp-2", "count": 1, "device_id": 2})
    await site.restart()
    site.demand = 60
    await site.run(3)
    assert [engine.output_kw for engine in site.engines] == pytest.approx([0, 60], abs=1)


async def test_a_forced_stop_and_timers_and_hours_follow_a_unit_that_is_given_a_count(rig):
    site = await rig({"count": 2, "min_off_minutes": 60}, demand=80)
    site.edit_units({"count": 1})
    await site.restart()
    await site.run(10)
    await site.override("chp", "off", force=True)
    await site.run(5)
    before = await site.unit_status("chp")
    site.edit_units({"count": 2})
    await site.restart()
    await site.run(20)
    after = await site.unit_status("chp-1")
    assert after["override"]["force"] and after["starts_last_24h"] == 1
    assert after["run_hours"] == before["run_hours"] > 0.1
    assert after["start_wait_minutes"] == pytest.approx(before["start_wait_minutes"] - 20, abs=0.1)
    assert site.running == [False, True] and len(site.starts("chp-1")) == 1


@pytest.mark.parametrize(
    ("demand", "edit", "kw"), [(150, {"capacity_kw": 60}, 60), (40, {"min_output_kw": 55}, 55)], ids=["lower", "raise"]
)
@pytest.mark.parametrize("held", [False, True], ids=["free", "held at a setpoint"])
async def test_a_running_unit_moves_into_a_range_that_an_edit_has_narrowed(rig, held, demand, edit, kw):
    unit = {"count": 1, "min_on_minutes": 60, "ramp_up_kw_per_hour": 600, "ramp_down_kw_per_hour": 600}
    site = await rig(unit, demand=demand)
    if held:
        await site.override("chp", "on", setpoint_kw=min(100, demand))
    await site.run(5)
    assert site.output_kw == pytest.approx(min(100, demand), abs=1)
    site.edit_units(edit)
    await site.restart()
    await site.run(12)
    assert site.output_kw == kw and site.engines[0].heartbeat_at == site.plant.time
    assert len(site.starts()) == 1 and await site.alarms_raised() == []


async def test_an_hourly_pushed_price_outlasts_a_restart_but_not_its_age(rig):
    site = await rig(inputs={"price": {"source": "push"}}, control=MINUTELY)
    await site.call("POST", "readings", json={"price_per_kwh": 0.35})
    await site.run(10)
    await site.restart(down_minutes=1)
    assert await site.watch(48 * 60) == pytest.approx([150] * 48, abs=2) and await site.alarms_raised() == []
    await site.run(10)
    assert ("stale_input", "price") in await site.shown_alarms()


@pytest.mark.parametrize("seconds_ahead", [4, 200])
async def test_a_clock_that_is_a_year_ahead_for_a_while_leaves_nothing_behind(rig, seconds_ahead):
    last_hour_of_january = MONDAY + 27 * DAY - 3600
    keys = {"time": last_hour_of_january, "grid": {"demand_charge_per_kw_month": 10}, "site": {"slot_minutes": 5}}
    keys["timeout_seconds"] = 10  # on a busy machine, one missed poll would set the twins apart
    site, twin = [await rig({"count": 1}, demand=300, **keys) for _ in range(2)]
    for each, step in ((site, YEAR), (twin, 0)):
        await each.override("chp", "on", minutes=120)
        await each.run(11)
        each.demand = 200
        each.clock.start += step
        for _ in range(4):
            each.pass_time(seconds_ahead / 4)
            await each.loop.tick()
            await each.devices.settle()
        each.clock.start -= step
        await each.run(15)
    status, expected = await site.status(), await twin.status()
    assert status["month_peak_kw"] == expected["month_peak_kw"] > 200
    assert status["savings"] == pytest.approx(expected["savings"], abs=0.1)
    assert status["units"][0]["override"] == expected["units"][0]["override"]
    assert "clock_stepped" in await site.event_kinds() and status["alarms"] == []
    await site.run(42)
    assert (await site.status())["month_peak_kw"] == pytest.approx(100, abs=1)


async def test_a_boot_with_a_date_in_the_future_deletes_no_record(rig):
    site = await rig(store={"audit_retention_days": 30, "retention_days": 30}, control=MINUTELY)
    await site.run(20)
    before = [await site.rows(table) for table in TABLES]
    assert all(before)
    for step in (YEAR, 0, -YEAR):
        site.clock.start += step
        await site.restart()
        await site.run(3)
        assert [(await site.rows(table))[: len(rows)] for table, rows in zip(TABLES, before)] == before


async def test_records_that_are_truly_old_are_deleted(rig):
    site = await rig(site={"slot_minutes": 60}, store={"audit_retention_days": 0.5}, control={"tick_seconds": 900})
    await site.run(25 * 60)
    for table in (schema.decisions, schema.slots):
        assert min(row["time"] for row in await site.rows(table)) == pytest.approx(MONDAY + DAY / 2, abs=3600)


@pytest.mark.parametrize("has_run_before", [False, True], ids=["first boot", "later boot"])
async def test_an_off_given_in_1970_keeps_its_remaining_time_when_the_true_time_returns(rig, has_run_before):
    site = await rig({"count": 1}, time=MONDAY if has_run_before else 0, price=0.01, control={"tick_seconds": 120})
    if has_run_before:
        await site.run(4)
        site.clock.start = -site.clock.elapsed
        await site.restart()
    await site.override("chp", "off", minutes=120)
    given_at, site.price = site.plant.time, 0.35
    await site.run(30)
    assert ("clock", None) in await site.shown_alarms()
    site.clock.start = MONDAY + DAY
    await site.restart()
    await site.run(100)
    assert [(start.time - given_at) / 60 for start in site.starts()] == pytest.approx([120], abs=4)
    assert await site.shown_alarms() == {}


@pytest.mark.parametrize(("before", "after"), [(15, 5), (5, 15), (60, 5), (15, 60)])
async def test_a_new_slot_length_misses_no_slot_and_stores_none_twice(rig, before, after):
    site = await rig(site={"slot_minutes": before}, control=MINUTELY)
    await site.run(27)
    site.site = site.site.changed(site={"name": "test", "slot_minutes": after})
    await site.restart()
    await site.run(33)
    slots = await site.listed("slots")
    assert len({slot["time"] for slot in slots}) == len(slots) and "slots_missed" not in await site.event_kinds()
    assert sum(slot["measured_seconds"] for slot in slots) == pytest.approx(3600, abs=120)
    assert len(site.starts()) == 2 and site.running == [True, True, False]


async def test_a_new_site_name_must_be_confirmed_and_then_keeps_its_holds(rig):
    site = await rig({"count": 2}, demand=80)
    await site.override("chp-1", "off")
    await site.run(3)
    site.site = site.site.changed(site={"name": "renamed"})
    with pytest.raises(InputError, match="chp-1 was held under the site name 'test'") as refusal:
        await site.restart()
    assert "chp-2 was running" in str(refusal.value)
    await site.restart(confirmed_wiring=code_in(refusal.value))
    await site.run(3)
    await site.restart()
    assert (await site.status())["site"] == "renamed" and site.running == [False, True]
    assert [override["unit"] for override in await site.call("GET", "overrides")] == ["chp-1"]
    assert site.running == [False, True] and len(site.starts()) == 1


def alarms_of(client):
    return {alarm["kind"]: alarm["message"] for alarm in client.get("/api/v1/status").json()["alarms"]}


def test_the_service_warns_of_a_low_disk_and_waits_for_new_wiring_to_be_confirmed(tmp_path):
    port, site, plant_log = free_port(), tmp_path / "site.toml", tmp_path / "plant.log"
    text = (ROOT / "chasectl/sites/example.toml").read_text().replace("port = 5020", f"port = {port}")
    text = text.replace('name = "guided"', 'name = "chase"') + "tick_seconds = 0.2\n[store]\n"
    site.write_text(text + "min_free_mb = 999_999_999\n")
    with started([*CHASECTL, "simulate", site, "--modbus-port", port, "--fault", "price_per_kwh:reads=0"], plant_log):
        eventually(lambda: listening(port))
        with service(tmp_path, "run", site) as (_, client):
            assert "less than store.min_free_mb" in eventually(lambda: alarms_of(client).get("disk"))
            client.put("/api/v1/overrides/chp-2", json={"mode": "off", "reason": "test"}).raise_for_status()
        only_the_second = text.replace("count = 2 ", "count = 1 ").replace("device_id = 1 ", "device_id = 2 ")
        site.write_text(only_the_second.replace('name = "chp"', 'name = "chp-1"') + "min_free_mb = 1\n")
        refusal = chasectl("run", site, "--port", 0)
        assert refusal.returncode == 2 and "device 2 was chp-2, and is now chp-1" in refusal.stderr
        with service(tmp_path, "run", site, "--confirm-wiring", code_in(refusal.stderr)) as (_, client):
            assert [override["unit"] for override in client.get("/api/v1/overrides").json()] == ["chp-1"]
            assert "disk" not in alarms_of(client)
    assert ",run," not in plant_log.read_text()


async def file_bytes(site):
    assert await site.flush()
    path = site.folder / "test.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0] == 0
    return path.stat().st_size


@pytest.mark.parametrize(
    ("unit", "tables"),
    [
        ({}, {"policy": {"name": "chase", "lookahead_hours": 24}}),
        ({"min_on_minutes": 240, "min_output_kw": 30}, {"policy": {"name": "guided"}, "grid": {"export_limit_kw": 20}}),
    ],
    ids=["chase", "guided"],
)
@pytest.mark.long
async def test_three_units_on_five_minute_slots_store_under_250_mb_a_year(rig, unit, tables, record_property):
    """Quicker ticks would add only setpoint commands, which are not kept for a year."""
    site = await rig(unit, site={"slot_minutes": 5}, control={"tick_seconds": 150}, **tables)
    site.plant.loads = generated(site.site.plant)
    for time in range(int(MONDAY - DAY), int(MONDAY), 300):  # decisions are smaller while there is no past to go by
        loads = site.plant.loads(time)._asdict()
        slot = {name: loads.get(name, 0) for name in (*schema.SLOT_MEANS, "time", "tank_kwh", "cost", "baseline_cost")}
        site.recorder.add(schema.slots, measured_seconds=300, starts=0, **slot)
    await site.restart()
    await site.run(60)
    before = await file_bytes(site)
    await site.run(24 * 60)
    megabytes = (await file_bytes(site) - before) * 365 / 1e6
    record_property("megabytes_a_year", round(megabytes))
    decisions = await site.rows(schema.decisions)
    assert 0 < megabytes < 250 and len(decisions) >= 25 * 12 and site.starts()
    assert replay(site.site.plant, site.site.chosen_policy, decisions).same == len(decisions)
