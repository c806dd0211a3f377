"""What a study says a battery or heater would add, and what a backtest writes of them."""

import csv
import io
from concurrent.futures import ThreadPoolExecutor

import pytest

from chasectl.commands.analyse import _additions
from chasectl.report.page import render
from chasectl.results import describe_result, write_schedule
from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.model import Battery, Heater
from controller.scheduling.policy import Policy
from controller.study.additions import added, assumed_battery, assumed_heater
from controller.study.basis import Basis
from controller.study.design import BUDGET_SECONDS, Design
from controller.study.evaluate import evaluate
from controller.study.study import study
from controller.study.sweeps import SWEEPS
from tests.support.sites import MONDAY, make_plant, make_site, make_trace

BATTERY = {
    "name": "tank",
    "capacity_kwh": 100,
    "max_charge_kw": 50,
    "max_discharge_kw": 50,
    "round_trip_efficiency": 0.81,
}
HEATER = {"name": "boiler", "capacity_kw": 10, "cop": 3}
NEVER_PAYS = {"count": 1, "energy_cost_per_kwh": 1}


def test_assumed_equipment_suits_the_sites_loads_and_currency():
    plant, in_yen = make_plant(), make_plant(unit={"energy_cost_per_kwh": 16, "running_cost_per_hour": 400})
    trace = make_trace(plant, [(1010, 500, 0.1), (400, 700, 0.1)])
    assert assumed_battery(plant, trace) == (Battery("", 500, 250, 250, 0.88, 0.018),)
    assert assumed_battery(in_yen, trace)[0].wear_cost_per_kwh == 3
    assert assumed_heater(plant, trace) == (Heater("", 100, 3),)
    assert list(SWEEPS["heater"](plant, Policy("guided"), make_trace(plant, [(100, 0, 0.1)]))) == []


@pytest.mark.parametrize(("months", "period", "periods_a_year"), [(1, "2026-01", 12), (12, "2026", 1)])
def test_a_lower_peak_is_scaled_to_a_year_by_billing_periods(months, period, periods_a_year):
    plant = make_plant(demand_charges=(DemandCharge(10, 60, months=months),))
    without = {"total_cost": 2000, "demand_charges": [{"billed_kw": {period: 100}}]}
    point = {"total_cost": 1795, "demand_charges": [{"billed_kw": {period: 80}}], "slots": 24, "value": 50}
    yearly = 5 * 365 + 200 * periods_a_year
    assert list(added(plant, Basis(60), point, without).values()) == pytest.approx([205, yearly, yearly / 50])


def test_a_study_says_what_a_heat_pump_and_the_sites_battery_add(monkeypatch):
    monkeypatch.setattr(
        "controller.study.study.ProcessPoolExecutor",
        lambda cores, context, begin, arguments: ThreadPoolExecutor(1, initializer=begin, initargs=arguments),
    )
    tables = {"site": {"slot_minutes": 60}, "grid": {"price_known_hours": 24}, "policy": {"name": "guided"}}
    site = make_site(NEVER_PAYS, batteries=[BATTERY], **tables)
    trace = make_trace(site.plant, [(200, 60, 0.06)] * 6 + [(200, 60, 0.3)] * 5 + [(200, 60, 0.15)])
    figures = {"trace": "t.csv"} | study(site, trace, 24, ["units", "battery", "heater"], lambda _: None)

    def adds(sweep):
        return {p["value"]: p["added_saving"] for p in figures["sweeps"][sweep] if p["policy"] == "guided"}

    # A stored kWh is bought at 0.06 and saves 0.3, with 90% left each way. Heat at a COP of 3 pays only when it is cheap.
    assert adds("battery") == pytest.approx(
        {kwh: kwh * (0.9 * 0.3 - 0.06 / 0.9) for kwh in (0, 50, 100, 200)}, rel=0.02
    )
    assert adds("heater") == pytest.approx({kw: 6 * kw * (3 * 0.04 - 0.06) for kw in (0, 5, 10, 20)}, rel=0.02)
    said = "t.csv: a heater of 10 kW adds about 2,628 EUR a year, before its purchase (scaled from"
    assert said in " ".join(_additions(figures, "EUR"))
    page = render(site, [figures])
    said = ("What does the battery add?", "100 (installed)", "What would a heater add?", "2,628 EUR a year", "COP of 3")
    assert all(text in page for text in (*said, "purchase is not included", "Battery, kWh", "1 unit, 100 kW"))


def test_a_year_with_a_battery_stays_within_the_budget_and_keeps_what_was_asked_for():
    site = make_site(batteries=[BATTERY], heat={"tank_kwh": 500}, policy={"name": "guided"})
    year = make_trace(site.plant, [(100, 50, 0.2)] * 96 * 365, MONDAY - 4 * 86400)
    design = Design(site, year, list(SWEEPS))
    assert sum(design.work().values()) <= BUDGET_SECONDS and {"units", "battery", "heater"} <= set(design.swept)
    assert "forecast-error" in design.left_out and "forecast-error" in design.notes()[-1]
    assert set(design.what_ifs.months) < set(design.sweeps.months)
    assert "forecast-error" in Design(site, year, list(SWEEPS), asked_for=["forecast-error"]).swept


def test_a_schedule_file_can_be_billed_again_and_its_columns_do_not_clash():
    site = make_site(NEVER_PAYS, site={"slot_minutes": 60}, batteries=[BATTERY], heaters=[HEATER])
    plant, trace = site.plant, make_trace(site.plant, [(200, 60, 0.06)] * 3 + [(200, 60, 0.3)] * 3)
    result = evaluate(plant, Policy("optimal"), trace)
    write_schedule(out := io.StringIO(), plant, trace, result.run)
    header, *lines = csv.reader(io.StringIO(out.getvalue()))
    assert (
        " ".join(header[3:])
        == "tank_kw boiler_kw tank_kwh import_kw export_kw site_boiler_kw dumped_kw site_tank_kwh cost"
    )
    level, cost = 0.0, 0.0
    for line, price in zip(lines, trace.price_per_kwh):
        battery_kw, heater_kw, level_kwh = map(float, line[3:6])
        level -= battery_kw / 0.9 if battery_kw > 0 else battery_kw * 0.9
        cost += price * (200 - battery_kw + heater_kw) + 0.04 * (60 - 3 * heater_kw)
        assert level == pytest.approx(level_kwh, abs=1e-6)
    summary = result.summary(plant)
    assert cost == pytest.approx(summary["total_cost"], abs=1e-6)
    totals = [
        summary[key] for key in ("battery_charged_kwh", "battery_discharged_kwh", "heater_kwh", "heater_heat_kwh")
    ]
    assert totals == pytest.approx([100 / 0.9, 90, 30, 90], abs=0.01)
    assert "discharged 90 kWh" in " ".join(" ".join(describe_result(site, result, summary)).split())
