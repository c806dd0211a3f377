"""The monthly statement, and the real plant's books in shadow mode. A kWh costs 0.10 from a unit."""

import csv
import io
from datetime import date

import pytest

from chasectl.main import app
from controller.errors import InputError
from controller.statement.figures import statement_of
from controller.statement.page import as_html
from controller.statement.spreadsheet import as_csv
from controller.store.details import COST_PARTS
from tests.support.rig import CHEAP, DEAR
from tests.support.sites import BATTERY, HEATER, MONDAY

BERLIN_MIDNIGHT = MONDAY + 27 * 86400 - 3600  # as February begins there
FUEL = {"fuel": {"reference_price_per_kwh": 0.04}, "carbon": {"fuel_kg_per_kwh": 0.2, "grid_kg_per_kwh": 0.5}}
MINUTES = {"control": {"tick_seconds": 60}}


async def fetched(site, month, kind="csv"):
    assert await site.flush()
    async with site.client() as client:
        answer = await client.get("/api/v1/statement", params={"month": month, "format": kind})
    assert answer.headers["content-disposition"] == f'attachment; filename="statement-{month}.{kind}"'
    if kind == "html":
        return answer.text
    rows = {row.pop("period"): row for row in csv.DictReader(io.StringIO(answer.text))}
    return {name: {k: float(v) if v else None for k, v in row.items() if k != "currency"} for name, row in rows.items()}


async def test_a_local_months_figures_are_those_of_the_books_and_its_parts_add_up(rig):
    site = await rig(
        {"count": 1},
        time=BERLIN_MIDNIGHT - 1800,
        site={"timezone": "Europe/Berlin"},
        grid={"demand_charge_per_kw_month": 10},
        bonus={"own_use_per_kwh": 0.02},
        batteries=[BATTERY],
        heaters=[HEATER],
        **FUEL | MINUTES,
    )
    site.heat = 300
    for name, kw in (("chp", 100), ("battery", -20), ("heater", 10)):
        site.commands.set_override(name, "on", "test", "ops", setpoint_kw=kw, minutes=600)
    await site.run(50)
    await site.restart()
    await site.run(41)
    rows = await fetched(site, "2026-02")
    month = rows["2026-02"]
    assert list(rows) == ["2026-02-01", "2026-02"] and rows["2026-02-01"] == month
    books = await site.call("GET", "savings", params={"since": "2026-02-01T00:00:00+01:00"})
    for name in ("cost", "baseline_cost", "saving", "starts", "measured_hours", "emissions_kg"):
        assert month[name] == pytest.approx(books[name], abs=1e-4)
    expected = {
        "hours": 1, "measured_hours": 1, "import_kwh": 80, "import_cost": 80 * DEAR, "demand_cost": 800, "fuel_cost": 10,
        "running_cost": 2, "bonus_cost": -2, "boiler_cost": 120 * 0.04, "baseline_demand_cost": 1500, "fuel_kwh": 250,
        "electrical_percent": 40, "total_percent": 100, "peak_import_kw": 80, "month: baseline_peak_kw": 150,
        "emissions_kg": 0.2 * (250 + 120) + 0.5 * 80, "chp: run_hours": 1, "chp: kwh": 100, "chp: override_hours": 1,
        "chp: electrical_percent": 40, "battery: charged_kwh": 20, "battery: kwh": 0, "heater: heat_kwh": 30,
    }  # fmt: skip
    assert {name: month[name] for name in expected} == pytest.approx(expected, rel=0.01)
    assert month["real_cost"] is None and "The month is not over" in await fetched(site, "2026-02", "html")
    january = (await fetched(site, "2026-01"))["2026-01"]
    assert (january["hours"], january["chp: starts"], january["starts_cost"]) == (31 * 24, 1, 2)
    for period in (january, month):
        assert sum(period.get(f"{part}_cost", 0) for part in COST_PARTS) == pytest.approx(period["cost"], abs=1e-3)


async def test_names_stay_text_and_the_command_writes_both_files(rig, tmp_path):
    site = await rig({"count": 1}, **MINUTES)
    await site.run(16)
    assert await site.flush()
    found = statement_of(site.site, site.history, False, date(2026, 1, 1), MONDAY + 86400)
    hostile = '=1+1<img src=x onerror="go()">'
    found.month.devices["units", hostile] = found.month.devices["units", "chp"]
    found.month.charges = {hostile: {"peak_kw": 1, "billed_kw": 2, "baseline_peak_kw": 3}}
    assert "<img" not in as_html(found) and as_html(found).count("=1+1&lt;img") == 3
    header = next(csv.reader(io.StringIO(as_csv(found))))
    assert f"'{hostile}: kwh" in header and not any(name.startswith("=") for name in header)

    path = tmp_path / "site.toml"
    unit = "name='chp', capacity_kw=1, startup_cost=1, running_cost_per_hour=1, energy_cost_per_kwh=1"
    path.write_text(f"site = {{name='test'}}\nstore = {{url='{site.engine.url}'}}\ngenerators = [{{{unit}}}]")
    command = ["statement", str(path), "--report", str(tmp_path / "out.html"), "--month"]
    app([*command, "2026-01"], standalone_mode=False)
    total = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))[-1]
    assert float(total["cost"]) == pytest.approx(site.history.totals(None, None)["cost"], abs=1e-4)
    assert (total["fuel_kwh"], total["emissions_kg"]) == ("", "")
    assert f"{float(total['cost']):,.2f}" in (tmp_path / "out.html").read_text()
    for month, message in (("2025-12", "nothing was booked in 2025-12"), ("2026-13", "not a month")):
        with pytest.raises(InputError, match=message):
            app([*command, month], standalone_mode=False)


async def test_shadow_mode_books_the_real_plant_too_and_tells_what_it_would_have_added(rig):
    site = await rig({"count": 1}, shadow=True, price=CHEAP, heat={"cost_per_kwh": 0}, **MINUTES)
    await site.run(5)
    site.engines[0].run_command, site.engines[0].setpoint_kw = True, 100  # today's control runs it at a loss
    await site.run(10)
    before = (await site.status())["savings"]
    assert before["added_saving"] > 2  # its start is booked
    await site.restart()
    await site.run(31)
    savings, lost_per_hour = (await site.status())["savings"], 100 * (0.1 - CHEAP) + 2
    assert savings["added_saving"] - before["added_saving"] == pytest.approx(lost_per_hour * 31 / 60, rel=0.04)
    assert savings["real_cost"] == pytest.approx(savings["cost"] + savings["added_saving"])
    month = (await fetched(site, "2026-01"))["2026-01"]
    period = await site.call("GET", "savings", params={"since": "2026-01-01T00:00:00Z"})
    for name in ("real_cost", "added_saving", "compared_hours"):
        assert month[name] == pytest.approx(period[name], abs=1e-4) and month[name] == pytest.approx(
            savings[name], 0.06
        )
    assert "Added to today&#x27;s control" in await fetched(site, "2026-01", "html")
    async with site.client() as client:
        assert f'chasectl_added_saving{{site="test"}} {savings["added_saving"]}' in (await client.get("/metrics")).text

    site.plant.silent.add(1)
    await site.run(7)
    before = (await site.status())["savings"]
    await site.run(2)
    after = (await site.status())["savings"]
    assert after["cost"] > before["cost"] and after["compared_hours"] == before["compared_hours"]
    assert after["added_saving"] == pytest.approx(before["added_saving"])


async def test_nothing_is_compared_while_the_real_units_have_never_answered(rig):
    site = await rig({"count": 1}, shadow=True, **MINUTES)
    site.plant.silent.add(1)
    await site.run(3)
    savings = (await site.status())["savings"]
    assert savings["cost"] > 0 and savings["added_saving"] is None
