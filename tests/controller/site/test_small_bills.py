"""Bills worked out on paper, against a backtest, the optimum and the live books."""

import json
from datetime import UTC, date, datetime
from typing import NamedTuple

import numpy as np
import pytest

from controller.scheduling.model import Inputs
from controller.scheduling.optimum.milp import by_milp
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.backtest import baseline_costs
from controller.study.evaluate import evaluate
from controller.study.optimal import cap_prices, carry_out
from drivers.files.traces import read_trace
from tests.support.bench import Bench
from tests.support.sites import MONDAY, make_site, shared

# An hour at full load costs 10, and it runs at no other. So it pays above a price of 0.1.
ENGINE = {"count": 1, "min_output_kw": 100, "startup_cost": 0, "running_cost_per_hour": 0, "heat_ratio": 0}
IDLE = {"energy_cost_per_kwh": 1000}
FEBRUARY, NEW_YEAR = (datetime(*day, tzinfo=UTC).timestamp() - 7200 for day in ((2026, 2, 1), (2027, 1, 1)))
LOADS = [100, 300, 200, 120]  # 720 kWh, which cost 72


class Case(NamedTuple):
    tables: dict
    cost: float
    baseline: float
    demand_kw: list = LOADS
    market: list = [0.1] * 4
    start: float = MONDAY
    unit: dict = IDLE


def charge(cost, begins=MONDAY, tariff=None, **keys):
    tables = {"grid": {"demand_charges": [{"rate_per_kw": 2} | keys]}} | ({"tariff": tariff} if tariff else {})
    return Case(tables, 72 + cost, 72 + cost, start=begins)


def bonus(earned, market=(0.2,) * 4, demand_kw=(100,) * 4, export=0.0, **keys):
    """The engine runs in all four hours, for 40."""
    tables = {"bonus": {"own_use_per_kwh": 0.15} | keys, "grid": {"export_price_per_kwh": export}}
    baseline = sum(kw * price for kw, price in zip(demand_kw, market))
    return Case(tables, 40 - earned, baseline, list(demand_kw), list(market), unit={})


def known(day, kw):
    return [{"date": date.fromisoformat(day), "peak_kw": kw}]


EVERY_HOUR, MONTHS = [[0] * 24] * 12, [0, 1] + [0] * 10
URDB = {
    "energyratestructure": [[{"rate": 0.1}]],
    "energyweekdayschedule": EVERY_HOUR,
    "energyweekendschedule": EVERY_HOUR,
    "flatdemandstructure": [[{"rate": 2}], [{"rate": 2.5, "adj": 0.5}]],
    "flatdemandmonths": MONTHS,
    "demandratestructure": [[{"rate": 0}], [{"rate": 5}]],
    "demandweekdayschedule": EVERY_HOUR,
    "demandweekendschedule": [[0, 1] + [0] * 20 + [1, 0]] * 12,
}
CARBON = {"fuel_kg_per_kwh": 0.2, "grid_kg_per_kwh": 0.5, "price_per_tonne": 100}
FEES = {
    "fee_per_kwh": 0.05,
    "tax_percent": 20,
    "fee_periods": [{"fee_per_kwh": 0.15, "start": "01:00", "end": "02:30"}],
}
HOLIDAY = {"price_per_kwh": 0.1, "holidays": [date(2026, 1, 5)]}
NO_PAY = {"paid_at_zero_price": False, "full_load_hours_per_year": 3}

CASES = {
    "month": charge(2 * 300 + 2 * 200, FEBRUARY),
    "year": charge(2 * 300, FEBRUARY, period="year"),
    "new year": charge(2 * 300 + 2 * 200, NEW_YEAR, period="year"),
    "window": charge(2 * 200, days=["weekdays"], start="02:00", end="21:00"),
    "two windows": charge(2 * 120, windows=[{"end": "01:00"}, {"start": "03:00"}]),
    "holiday": charge(0, tariff=HOLIDAY, days=["weekdays"]),
    "long interval": charge(2 * (100 + 300) / 2, interval_minutes=120),
    "short interval": charge(2 * 300, interval_minutes=15),
    "ratchet": charge(2 * 300 + 2 * 0.8 * 300, FEBRUARY, ratchet_percent=80),
    "ratchet of named months": charge(2 * 300 + 2 * 200, FEBRUARY, ratchet_percent=80, ratchet_months=[7]),
    "ratchet on a known peak": charge(2 * 0.5 * 900, ratchet_percent=50, known_peaks=known("2025-02-10", 900)),
    "ratchet that ran out": charge(2 * 300, ratchet_percent=50, known_peaks=known("2025-01-10", 900)),
    "known peak": charge(2 * (300 - 250), period="year", known_peaks=known("2026-01-02", 250)),
    # Saturday 22:00 to Sunday 02:00. The time-of-use charge takes the first hour and the last.
    "urdb": Case({"urdb": URDB}, *[72 + 2 * 300 + 3 * 200 + 5 * 100 + 5 * 120] * 2, start=FEBRUARY),
    "urdb ratchet and window": Case(
        {"urdb": URDB | {"demandratestructure": [], "lookbackpercent": 0.9, "lookbackrange": 3, "demandwindow": 120}},
        *[72 + 2 * 200 + 3 * 0.9 * 200] * 2,
        start=FEBRUARY,
    ),
    "fees": Case({"market": FEES}, *[1.2 * (72 + 100 * 0.05 + 300 * 0.15 + 200 * 0.1 + 120 * 0.05)] * 2),
    # Fuel costs 0.04 + 0.02 a kWh, and the grid 0.2 + 0.05.
    "carbon": Case(
        {"carbon": CARBON, "fuel": {"reference_price_per_kwh": 0.04}}, 1000 * 0.06 + 320 * 0.25, 720 * 0.25, market=[0.2] * 4, unit={}
    ),
    "own use": bonus(400 * 0.15),
    "export": bonus(240 * 0.15 + 160 * (0.08 + 0.03), demand_kw=[60] * 4, export=0.03, export_per_kwh=0.08),
    "cap": bonus(250 * 0.15, full_load_hours_per_year=2.5),
    "hours used": bonus(150 * 0.15, full_load_hours_per_year=10, hours_used=[{"year": 2026, "hours": 8.5}]),
}  # fmt: skip
# The fee keeps the engine running while the market's price is zero, in the first two hours.
for name, counts, paid_kwh in (("zero price", False, 200), ("zero price uses the cap", True, 100)):
    case = bonus(paid_kwh * 0.15, market=[0, -0.01, 0.01, 0.01], unpaid_hours_count=counts, **NO_PAY)
    CASES[name] = case._replace(tables=case.tables | {"market": {"fee_per_kwh": 0.4}}, baseline=case.baseline + 160)


def site_of(case, folder):
    tables = dict(case.tables)
    if "urdb" in tables:
        (folder / "rate.json").write_text(json.dumps(tables.pop("urdb")))
        tables["tariff"] = {"urdb_file": str(folder / "rate.json"), "urdb_demand_charges": True}
    site = {"slot_minutes": 60, "currency": "USD"}
    return make_site(ENGINE | case.unit, site=site, control={"tick_seconds": 60}, **tables)


def trace_of(site, demand_kw, market, start=MONDAY):
    times, market, pricing = start + 3600.0 * np.arange(len(market)), np.array(market, dtype=float), site.pricing
    prices = pricing.retail(times, market), pricing.export(market), pricing.fuel_factor(times)
    return Trace(times, np.array(demand_kw, dtype=float), 0 * times, 0 * times, *prices)


@pytest.mark.parametrize("name", CASES)
def test_a_backtest_and_the_optimum(name, tmp_path):
    case = CASES[name]
    site = site_of(case, tmp_path)
    trace = trace_of(site, case.demand_kw, case.market, case.start)
    online, best = (evaluate(site.plant, Policy(policy), trace, "perfect") for policy in ("rhc", "optimal"))
    assert (online.run.total_cost, sum(online.baseline)) == pytest.approx((case.cost, case.baseline))
    assert best.run.total_cost == pytest.approx(case.cost)
    # The bound lets the cap go to any hour, so it does not see that unpaid hours use it up.
    assert best.lower_bound == pytest.approx(case.cost - 15 * (name == "zero price uses the cap"), abs=1e-4)


@pytest.mark.parametrize("name", CASES)
async def test_the_live_books(name, tmp_path, monkeypatch):
    case = CASES[name]
    monkeypatch.setattr("tests.support.bench.MONDAY", case.start - 60)  # the first tick books nothing

    class Hours(Bench):
        def _loads(self, time):
            # A jump in demand is believed at its second reading, so it is shown one tick early.
            hour, early = (min(3, max(0, int(time + lead - case.start) // 3600)) for lead in (0, 60))
            return Inputs(time, case.demand_kw[early], 0, 0, case.market[hour])

    site = site_of(case, tmp_path)
    bench = Hours(site, {"demand": {"point": "demand_kw", "position": "load", "frozen_minutes": 0}})
    bench.site, bench.plant._noise = bench.site.changed(market=site.market.model_dump(exclude_unset=True)), 0
    bench.restart()
    if case.unit is not IDLE:
        engine = bench.engines[0]
        engine.phase, engine.run_command, engine.setpoint_kw, engine.output_kw = "running", True, 100, 100
    await bench.loop.tick()
    await bench.run(4 * 3600)
    totals = bench.publisher.view.totals
    assert (totals.cost, totals.baseline_cost) == pytest.approx((case.cost, case.baseline), abs=0.01)


def test_the_optimum_runs_at_a_loss_only_where_that_lowers_a_peak():
    site = make_site(ENGINE, site={"slot_minutes": 60}, **charge(0, period="year").tables)
    result = evaluate(site.plant, Policy("optimal"), trace_of(site, LOADS, [0.05] * 4))
    assert (result.run.total_cost, result.lower_bound) == pytest.approx([620 * 0.05 + 10 + 2 * 200] * 2)
    (found,) = result.summary(site.plant)["demand_charges"]
    assert found == {"name": "year", "period": "year", "peaks_kw": {"2026": 200}, "billed_kw": {"2026": 200}}


def test_the_windows_of_a_long_optimum_keep_the_cap_for_the_best_hours():
    """Only the bonus makes the engine pay. It pays most in the last 96 hours, which the cap just covers."""
    site = make_site(ENGINE, site={"slot_minutes": 60}, bonus={"own_use_per_kwh": 0.08, "full_load_hours_per_year": 96})
    trace = trace_of(site, [100] * 384, [0.041] * 288 + [0.09] * 96)
    schedule, bound = by_milp(site.plant, trace, hints=cap_prices(site.plant, trace))
    assert (carry_out(site.plant, trace, schedule).total_cost, bound) == pytest.approx([288 * 4.1 + 96 * (10 - 8)] * 2)


def test_guided_keeps_the_cap_for_the_best_hours():
    """The bonus makes the engine pay all day, but the cap covers only the six dear hours of each day."""
    site = make_site(ENGINE, site={"slot_minutes": 60}, bonus={"own_use_per_kwh": 0.08, "full_load_hours_per_year": 60})
    prices = ([0.03] * 18 + [0.09] * 6) * 10
    trace = Trace.of([Inputs(NEW_YEAR + 7200 + (n - 240) * 3600, 100, 0, 0, price) for n, price in enumerate(prices)])
    run = evaluate(site.plant, Policy("guided"), trace, "perfect").run
    paid_for = [price for price, commands in zip(prices, run.commands) if commands[0].on]
    assert 54 <= len(paid_for) <= 60 and paid_for.count(0.09) >= 54


def test_a_priced_cap_is_charged_for_hours_that_earn_nothing_but_use_it_up():
    keys = {
        "own_use_per_kwh": 0.08,
        "full_load_hours_per_year": 96,
        "paid_at_zero_price": False,
        "unpaid_hours_count": True,
    }
    site = make_site(ENGINE, site={"slot_minutes": 60}, bonus=keys, market={"fee_per_kwh": 0.111})
    trace = trace_of(site, [100] * 384, [0.0] * 96 + [-0.1] * 192 + [0.01] * 96)
    schedule, _ = by_milp(site.plant, trace, hints=cap_prices(site.plant, trace))
    assert carry_out(site.plant, trace, schedule).total_cost == pytest.approx(96 * 11.1 + 192 * 1.1 + 96 * (10 - 8))


def test_the_bonus_finds_a_slots_fee_where_slots_begin_on_the_half_hour_of_utc():
    fees = {"fee_periods": [{"fee_per_kwh": 0.3, "start": "06:00", "end": "07:00"}], "fee_per_kwh": 0.2}
    keys = {"own_use_per_kwh": 0.05, "paid_at_zero_price": False}
    site = make_site(ENGINE, site={"slot_minutes": 60, "timezone": "Asia/Kolkata"}, bonus=keys, market=fees)
    trace = trace_of(site, [100], [0.0], MONDAY + 1800)
    assert evaluate(site.plant, Policy("chase"), trace).run.total_cost == pytest.approx(10)


def test_the_bound_holds_where_summer_time_puts_a_months_end_inside_an_interval():
    """The two hours from 23:00 are one interval, and each month is billed only its own part."""
    tables = charge(0, interval_minutes=120).tables
    site = make_site(ENGINE | IDLE, site={"slot_minutes": 60, "timezone": "Europe/Berlin"}, **tables)
    trace = trace_of(site, [0, 0, 400, 100], [0.1] * 4, datetime(2026, 6, 30, 19, tzinfo=UTC).timestamp())
    result = evaluate(site.plant, Policy("optimal"), trace)
    assert (result.run.total_cost, result.lower_bound) == pytest.approx([50 + 2 * 400 / 2 + 2 * 100 / 2] * 2)


def test_a_backtest_shows_fuel_emissions_and_bonus_hours(tmp_path):
    case = CASES["carbon"]
    site = site_of(case._replace(tables=case.tables | bonus(0).tables), tmp_path)
    trace = trace_of(site, LOADS, case.market)._replace(heat_kw=np.full(4, 50.0))
    summary = evaluate(site.plant, Policy("chase"), trace).summary(site.plant)
    figures = [summary[key] for key in ("fuel_kwh", "emissions_kg", "baseline_emissions_kg")]
    assert figures == pytest.approx([1000, 0.2 * (1000 + 200) + 0.5 * 320, 0.2 * 200 + 0.5 * 720])
    assert summary["bonus_hours_used"] == {"2026": 4}


def test_the_reference_bill_with_no_equipment():
    site = load_site(shared("sites/library-bill.toml"))
    trace = read_trace(site, shared("sites/library.csv"))[0]
    assert sum(baseline_costs(site.plant, trace)) == pytest.approx(1_322_390.94, abs=0.01)
