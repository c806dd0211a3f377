"""A database that the release b89d73d wrote. The expected figures are those of its own last status."""

import csv
import io
import sqlite3
from contextlib import closing

import pytest

from controller.runtime.decisions.replay import replay
from controller.store import schema
from controller.store.database import connect, restore
from tests.support.sites import MONDAY, ROOT

DUMP = ROOT / "tests/data/release-b89d73d.sql"
STOPPED_AT, DOWN_MINUTES, TANK_KWH = MONDAY + 67 * 60, 2, 192.197
UNIT = {
    "min_output_kw": 30,
    "min_on_minutes": 120,
    "min_off_minutes": 90,
    "max_starts_per_day": 4,
    "ramp_up_kw_per_hour": 600,
    "ramp_down_kw_per_hour": 600,
}
TABLES = {
    "policy": {"name": "guided"},
    "heat": {"tank_kwh": 500},
    "grid": {"demand_charge_per_kw_month": 8, "export_limit_kw": 20},
    "control": {"tick_seconds": 60},
}


@pytest.fixture
def old_file(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.sqlite3")) as database:
        database.executescript(DUMP.read_text())
    return tmp_path / "old.sqlite3"


@pytest.fixture(params=["sqlite", "postgresql"])
def url(request, old_file):
    if request.param == "sqlite":
        return f"sqlite:///{old_file}"
    url = request.getfixturevalue("postgres").new_url()
    engine = connect(url)
    restore(old_file, engine)
    engine.dispose()
    return url


@pytest.fixture
async def site(rig, url):
    """The present code, before its first tick, at the plant as the old release left it."""
    site = await rig(UNIT, url=url, demand=260, time=STOPPED_AT + 60 * DOWN_MINUTES, **TABLES)
    for engine in site.engines[:2]:
        engine.phase, engine.run_command, engine.setpoint_kw, engine.output_kw = "running", True, 100, 100
    site.plant.tank_kwh = TANK_KWH
    return site


async def test_the_records_and_books_and_tokens_are_all_there(site):
    counts = [len(await site.listed(what)) for what in ("decisions", "commands", "slots", "events")]
    assert counts == [6, 8, 4, 10 + 1]  # the last event is this start
    status = await site.status()
    assert (status["tank_kwh"], status["month_peak_kw"]) == pytest.approx((TANK_KWH, 60.011), abs=0.001)
    books = [status["savings"][key] for key in ("cost", "baseline_cost", "starts", "measured_hours")]
    assert books == pytest.approx([533.157, 2188.406, 3, 67 / 60], abs=0.001)
    (override,) = await site.call("GET", "overrides")
    kept = [override[key] for key in ("unit", "mode", "force", "reason", "author", "expires_at")]
    assert kept == ["chp-3", "off", True, "oil change", "ops", "2026-01-05T04:20:00Z"]
    for name, codes in {"ops": [200, 200], "wall": [200, 403], "gone": [401, 401]}.items():
        async with site.client(f"test-token-of-{name}", open_reads=False) as client:
            answers = [await client.get("/api/v1/status"), await client.delete("/api/v1/lockouts/chp-1")]
        assert [answer.status_code for answer in answers] == codes


async def test_fuel_and_emissions_are_null_in_old_slots_and_stored_in_new_ones(rig, url):
    tables = TABLES | {
        "fuel": {"reference_price_per_kwh": 0.04},
        "carbon": {"fuel_kg_per_kwh": 0.2, "grid_kg_per_kwh": 1},
    }
    site = await rig(UNIT, url=url, demand=260, time=STOPPED_AT + 60 * DOWN_MINUTES, **tables)
    await site.run(22)
    *old, _, new = await site.listed("slots")
    assert [(slot["fuel_kw"], slot["emissions_kg"], slot["baseline_emissions_kg"]) for slot in old] == [(None,) * 3] * 4
    assert (new["fuel_kw"], new["baseline_emissions_kg"]) == pytest.approx((2.5 * new["generation_kw"], 290 / 4), 0.01)
    before = await site.call("GET", "savings", params={"until": old[-1]["time"]})
    assert before["cost"] > 0 and before["emissions_kg"] == 0


async def test_what_the_old_books_owe_to_estimates_is_unknown_and_not_zero(site):
    savings = (await site.status())["savings"]
    assert savings["estimated_heat_worth"] is None and savings["unsplit_hours"] == pytest.approx(67 / 60)
    await site.run(22)
    *old, new = await site.listed("slots")
    assert [slot["estimated_fuel_cost"] for slot in old] == [None] * 5
    assert new["estimated_fuel_cost"] == pytest.approx(0.1 * new["generation_kw"] / 4)


async def test_running_units_are_adopted_with_their_timers_and_no_write(site):
    await site.run(10)
    status, minutes = await site.status(), DOWN_MINUTES + 10
    assert site.writes() == [] and site.running == [True, True, False] and status["alarms"] == []
    assert [unit["stop_wait_minutes"] for unit in status["units"]] == pytest.approx([55 - minutes] * 2 + [0])
    assert status["units"][2]["start_wait_minutes"] == pytest.approx(46 - minutes)
    assert [unit["starts_last_24h"] for unit in status["units"]] == [1, 1, 1] and status["savings"]["starts"] == 3
    assert [60 * unit["run_hours"] for unit in status["units"]] == pytest.approx([75, 75, 20], abs=DOWN_MINUTES)
    slot = (await site.listed("slots"))[-1]  # the old release opened it
    assert slot["time"] == "2026-01-05T01:00:00Z" and slot["generation_kw"] == pytest.approx(200)
    assert slot["measured_seconds"] == pytest.approx(900 - 60 * DOWN_MINUTES, abs=60)


async def test_the_old_decisions_replay_and_so_do_those_that_follow_them(site):
    await site.run(25)
    decisions = await site.rows(schema.decisions)
    assert {decision["decided_by"] for decision in await site.listed("decisions")} == {"plan"}
    assert replay(site.site.plant, site.site.chosen_policy, decisions).same == len(decisions) == 6 + 3


async def test_old_slots_count_in_the_statement_but_are_not_itemised(site):
    await site.run(22)
    *old, new = await site.listed("slots")
    assert [slot["fuel_factor"] for slot in old] == [None] * 5 and new["fuel_factor"] == 1
    async with site.client() as client:
        sheet, page = [await client.get(f"/api/v1/statement?month=2026-01&format={kind}") for kind in ("csv", "html")]
    month = list(csv.DictReader(io.StringIO(sheet.text)))[-1]
    assert float(month["other_cost"]) == pytest.approx(sum(slot["cost"] for slot in old), abs=1e-4)
    assert float(month["chp-1: run_hours"]) == float(month["itemised_hours"]) == 0.25
    assert "Not itemised" in page.text and "known for 0.2 of the 1.5 measured hours" in page.text
