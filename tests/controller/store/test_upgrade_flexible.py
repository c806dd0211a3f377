"""A database that the release 5bcf026 wrote, with batteries and a heater. The figures are those of its last status."""

import sqlite3
from contextlib import closing

import pytest

from controller.runtime.decisions.replay import replay
from controller.store import schema
from tests.support.sites import BATTERY, HEATER, MONDAY, ROOT

UNIT = {"count": 2, "min_output_kw": 30, "min_on_minutes": 120, "min_off_minutes": 90}
TABLES = {
    "batteries": [BATTERY | {"reserve_kwh": 20}, BATTERY | {"name": "spare"}, BATTERY | {"name": "broken"}],
    "heaters": [HEATER],
    "policy": {"name": "guided"},
    "heat": {"tank_kwh": 500},
    "grid": {"demand_charge_per_kw_month": 8, "export_limit_kw": 20},
}
PEAK_KW = 37.462


@pytest.fixture
async def site(rig, tmp_path):
    """The present code, before its first tick, at the plant as the old release left it when it was killed."""
    with closing(sqlite3.connect(tmp_path / "old.sqlite3")) as database:
        database.executescript((ROOT / "tests/data/release-5bcf026.sql").read_text())
    site = await rig(UNIT, url=f"sqlite:///{tmp_path}/old.sqlite3", demand=260, time=MONDAY + 19 * 60, **TABLES)
    site.heat, site.plant.tank_kwh = 380, 2.574
    for engine in site.engines:
        engine.phase, engine.run_command, engine.setpoint_kw, engine.output_kw = "running", True, 100, 100
    for battery, level_kwh in zip(site.plant.batteries, (170.754, 188.076, 188.165)):
        battery.level_kwh = level_kwh
    for device, kw in ((site.plant.batteries[0], 61.505), (site.plant.converters[0], 30)):
        device.in_control, device.setpoint_kw, device.power_kw = True, kw, kw
    return site


async def test_the_records_and_books_and_overrides_are_all_there(site):
    tables = schema.decisions, schema.commands, schema.slots, schema.events
    assert [len(await site.rows(table)) for table in tables] == [4, 67, 1, 12 + 1]  # the last event is this start
    status = await site.status()
    books = [status["savings"][key] for key in ("cost", "baseline_cost", "starts")]
    assert [*books, status["month_peak_kw"]] == pytest.approx([322, 2141.44, 2, PEAK_KW], abs=0.001)
    overrides = {(o["unit"], o["mode"], o["setpoint_kw"]) for o in await site.call("GET", "overrides")}
    assert overrides == {("spare", "release", None), ("heater", "on", 30)}


async def test_the_plant_carries_on_without_a_bump(site):
    battery, spare, broken, heater = site.plant.flexible
    for _ in range(16):
        await site.tick()
        assert (site.output_kw, heater.power_kw, spare.in_control) == (200, 30, False)
        assert 45 < battery.power_kw + broken.power_kw < 95 and battery.in_control
    status = await site.status()
    assert site.writes("chp-1") == site.writes("chp-2") == []
    assert [unit["stop_wait_minutes"] for unit in status["units"]] == pytest.approx([102.5 - 8] * 2)
    assert status["batteries"][2]["failures"] == 1 and broken.in_control  # its wait after a trip has run out
    await site.run(20)
    assert (await site.status())["month_peak_kw"] < PEAK_KW + 1


async def test_the_old_decisions_replay_and_so_do_those_that_follow_them(site):
    await site.run(15)
    decisions = await site.rows(schema.decisions)
    assert replay(site.site.plant, site.site.chosen_policy, decisions).same == len(decisions) > 4
