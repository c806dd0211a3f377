"""Wherever a saving is shown, so is what it owes to heat and fuel that no meter showed."""

import csv
import io
import re
import sqlite3
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from chasectl.exporting import export_csv
from chasectl.status import describe_status
from controller.store import schema
from controller.store.database import connect, restore
from drivers.files.traces import read_trace
from tests.support.metered import FUEL, FUEL_METER, HEAT_METER, PUMP_METER, hold, metered
from tests.support.sites import MONDAY, ROOT

ESTIMATES = ("estimated_heat_worth", "estimated_fuel_cost")
HOUR = {"since": "2026-01-05T00:15:00Z", "until": "2026-01-05T01:15:00Z"}


async def at_work(rig, *meters):
    """The unit gives 150 kW of heat from 250 kW of fuel, and the heat pump 120 kW."""
    site = await metered(rig, *meters, control={"tick_seconds": 60})
    hold(site, chp=100, heater=40)
    await site.run(76)
    assert await site.flush()
    return site


async def statement(site):
    """The month's row of the CSV, and the page's text."""
    async with site.client() as client:
        sheet, page = [await client.get(f"/api/v1/statement?month=2026-01&format={kind}") for kind in ("csv", "html")]
    return list(csv.DictReader(io.StringIO(sheet.text)))[-1], " ".join(re.sub("<[^>]*>", " ", page.text).split())


async def test_the_api_and_the_metrics_tell_estimates_from_measurements(rig):
    site = await at_work(rig, HEAT_METER)
    hour, slot = await site.call("GET", "savings", params=HOUR), (await site.listed("slots"))[-1]
    assert [hour[name] for name in (*ESTIMATES, "unsplit_hours")] == pytest.approx([4.8, 10, 0])
    assert [slot[name] for name in ESTIMATES] == pytest.approx([1.2, 2.5])
    async with site.client() as client:
        families = text_string_to_metric_families((await client.get("/metrics")).text)
    samples = {
        (sample.name.removeprefix("chasectl_"), sample.labels.get("device"), sample.labels.get("quality")): sample.value
        for family in families
        for sample in family.samples
        if sample.name.startswith(("chasectl_device_", "chasectl_estimated_"))
    }
    savings = (await site.status())["savings"]
    assert samples == {
        ("device_heat_watts", "chp", "measured"): 150_000,
        ("device_heat_watts", "heater", "estimated"): 120_000,
        ("device_fuel_watts", "chp", "estimated"): 250_000,
        **{(name, None, None): savings[name] for name in ESTIMATES},
    }


async def test_the_status_and_the_statement_name_the_estimates(rig):
    site = await at_work(rig, HEAT_METER)
    status = await site.status()
    heat, fuel = (status["savings"][name] for name in ESTIMATES)
    assert f"heat worth {heat:.2f} EUR and fuel that cost {fuel:.2f} EUR" in describe_status(status)[-1]
    (month, page), stored = await statement(site), site.history.totals(None, None)
    assert [float(month[name]) for name in ESTIMATES] == pytest.approx([stored[name] for name in ESTIMATES], abs=1e-4)
    assert month["chp: metered_heat_kwh"] == month["chp: heat_kwh"] and float(month["chp: heat_kwh"]) > 150
    assert float(month["chp: metered_fuel_kwh"]) == float(month["heater: metered_heat_kwh"]) == 0
    assert "Saving, estimated" in page and f"chp: fuel 0 {float(month['chp: fuel_kwh']):.0f}" in page
    assert f"Saved by heat that no meter showed {stored['estimated_heat_worth']:.2f}" in page


async def test_a_site_that_meters_everything_is_told_of_no_estimate(rig):
    site = await at_work(rig, HEAT_METER, FUEL_METER, PUMP_METER)
    assert describe_status(await site.status())[-1].startswith("Saved so far")
    assert "Saving, estimated" not in (await statement(site))[1]


async def test_an_export_has_the_estimates_and_is_still_a_trace(rig, capsys, tmp_path):
    site = await at_work(rig, FUEL_METER)
    export_csv(site.history, "slots", None, None)
    text = capsys.readouterr().out
    header, *_, last = csv.reader(io.StringIO(text))
    at = header.index("real_seconds")
    assert header[at : at + 4] == ["real_seconds", "opening", *ESTIMATES]
    assert [float(cell) for cell in last[at + 2 : at + 4]] == pytest.approx([2.7, 0])
    (tmp_path / "slots.csv").write_text(text)
    assert read_trace(site.site, tmp_path / "slots.csv").trace.slots == 5


@pytest.fixture(params=["sqlite", "postgresql"])
async def upgraded(request, rig, tmp_path):
    """The present code, before its first tick, on what format 0005 stored of a unit at full load."""
    path = tmp_path / "old.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((ROOT / "tests/data/format-0005.sql").read_text())
    url = f"sqlite:///{path}"
    if request.param == "postgresql":
        url = request.getfixturevalue("postgres").new_url()
        engine = connect(url)
        restore(path, engine)
        engine.dispose()
    site = await rig({"count": 1}, url=url, time=MONDAY + 2190, fuel=FUEL)
    site.heat, engine = 300, site.engines[0]
    engine.phase, engine.run_command, engine.setpoint_kw, engine.output_kw = "running", True, 100, 100
    return site


async def test_format_0005_opens_whole_and_its_estimates_are_unknown_and_not_zero(upgraded):
    counts = [len(await upgraded.listed(what)) for what in ("decisions", "commands", "slots", "events")]
    assert counts == [3, 1, 2, 3 + 1]  # the last event is this start
    status = await upgraded.status()
    books = [status["savings"][key] for key in ("cost", "baseline_cost", "starts", "measured_hours", "unsplit_hours")]
    assert books == pytest.approx([23.9236, 39.2375, 1, 2190 / 3600, 2190 / 3600], abs=1e-4)
    for shown in (
        status["savings"],
        await upgraded.call("GET", "savings", params=HOUR),
        *await upgraded.listed("slots"),
    ):
        assert [shown[name] for name in ESTIMATES] == [None, None]
    assert "An earlier release booked 0.6 hours" in describe_status(status)[-1]


async def test_the_books_go_on_from_format_0005(upgraded):
    await upgraded.run(24)
    *old, new = await upgraded.rows(schema.slots)
    assert [slot["estimated_fuel_cost"] for slot in old] == [None] * 3  # the last of them was open at the upgrade
    assert [new[name] for name in ESTIMATES] == pytest.approx([1.5, 2.5]) and upgraded.writes() == []
    assert old[-1]["cost"] == pytest.approx(new["cost"], rel=0.04)
    month, page = await statement(upgraded)
    assert float(month["unsplit_hours"]) == pytest.approx(0.74, abs=0.01)
    assert float(month["chp: fuel_kwh"]) == pytest.approx(245, abs=3) and float(month["chp: metered_fuel_kwh"]) == 0
    assert "An earlier release booked 0.7 hours" in page
