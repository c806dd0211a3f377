"""The nightly review. A unit makes 100 kW for 12 an hour, and the grid's 100 kW cost 35, so it saves 23 an hour."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from api.metrics import Metrics
from api.views import Views
from chasectl.hindsight.nightly import RETRY_SECONDS, Nightly
from chasectl.main import app
from chasectl.status import describe_status
from controller.errors import InputError
from controller.scheduling.model import Inputs
from controller.scheduling.opening import Opening
from controller.scheduling.trace import Recording
from controller.site.file import load_site
from controller.store import schema
from controller.study.hindsight import review
from controller.study.optimal import run_optimal
from controller.text import iso
from drivers.files.traces import read_trace
from tests.support.booked import Booked
from tests.support.processes import environment
from tests.support.sites import BATTERY, MONDAY, make_plant, make_site, make_trace

DAY = 86400
HOURLY = {"site": {"slot_minutes": 60}, "control": {"tick_seconds": 900}, "policy": {"name": "chase"}}
FULL_BILL = """
site = {name = "test", slot_minutes = 60}
control = {tick_seconds = 900}
policy = {name = "chase"}
grid = {price_cap_per_kwh = 1, export_price_per_kwh = "market", demand_charge_per_kw_month = 10}
heat = {cost_per_kwh = 0.04, tank_kwh = 300}
market = {fee_per_kwh = 0.1, tax_percent = 20}
fuel = {reference_price_per_kwh = 0.04, prices = [{start = 2026-01-01, price_per_kwh = 0.05}]}
hindsight = {days = 3}
[[generators]]
name = "chp"
capacity_kw = 100
startup_cost = 2
running_cost_per_hour = 2
energy_cost_per_kwh = 0.1
heat_ratio = 1.5
"""


@pytest.fixture
def booked(tmp_path):
    opened = []

    def start(site, loads=lambda time: Inputs(time, 100, 0, 0, 0.35)):
        opened.append(Booked(site, tmp_path, loads, MONDAY))
        return opened[-1]

    yield start
    for each in opened:
        each.close()


def reviewed(site, first_day=0):
    since, until = MONDAY + first_day * DAY, site.clock.now()
    return review(site.site.plant, site.slots(since), since, until)


def losses(found):
    assert found.possible_saving == pytest.approx(
        found.saving + found.lost_to_faults + found.lost_to_overrides + found.lost_to_decisions
    )
    return found.lost_to_faults, found.lost_to_overrides, found.lost_to_decisions


def run(*args):
    done = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def nightly_of(site):
    return Nightly(site.control.publisher, site.recorder, site.engine, site.name)


async def test_the_nightly_figure_is_that_of_a_backtest_of_the_export_and_survives_a_restart(booked, tmp_path):
    def loads(time):  # the month's peak is set on the first day, before the reviewed ones
        hour = int(time - MONDAY) // 3600
        return Inputs(time, 400 if hour == 5 else 80 + 90 * (hour // 6 % 2), 0, 100, 0.2 * (hour % 24 > 7))

    path, exported = tmp_path / "site.toml", tmp_path / "slots.csv"
    path.write_text(FULL_BILL)
    site = booked(load_site(path), loads)
    await site.run(40.5)
    site.pass_time(2)  # the service is down for a whole slot, and for parts of two more
    site.boot(site.site)
    await site.run(55)
    nightly_of(site).review_if_due()
    found, failure = site.control.publisher.hindsight
    assert failure is None and (found.since, found.until) == (MONDAY + DAY, MONDAY + 4 * DAY)

    period = ["--since", iso(found.since), "--until", iso(found.until)]
    exported.write_text(run("export", path, "slots", *period, "--data-dir", tmp_path))
    trace = read_trace(load_site(path), exported).trace
    assert trace.slots == 72 and trace.opening.running_kw == {"chp": 100}
    assert [column[12] for column in trace[4:7]] == pytest.approx([(0.2 + 0.1) * 1.2, 0.2, 0.05 / 0.04])
    backtest = json.loads(run("backtest", path, exported, "--policy", "optimal", "--json"))
    assert found.optimal_cost == pytest.approx(backtest["total_cost"], abs=1e-6)
    billed_kw = json.loads(site.slots()[23]["details"])["peaks"]["month"]["peak_kw"]
    assert backtest["monthly_peaks_kw"]["2026-01"] == pytest.approx(billed_kw, abs=0.01) and billed_kw > 200
    assert backtest["total_cost"] < 10 * billed_kw  # that peak is not paid for again
    books = site.history.totals(found.since, found.until)
    assert found.saving == pytest.approx(books["baseline_cost"] - books["cost"])
    assert found.possible_saving == pytest.approx(backtest["saving"] * found.measured_hours / 72, rel=0.03)
    assert 0.85 < found.share < 1 and losses(found)[1] == 0

    site.boot(site.site.changed(hindsight={"days": 3, "memory_mb": 100, "time_limit_minutes": 1e-6}))
    nightly_of(site).review_if_due()  # a second review would fail
    publisher = site.control.publisher
    assert publisher.hindsight == (found, None)
    views = Views(publisher)
    assert f'chasectl_hindsight_share_ratio{{site="test"}} {found.share}' in Metrics(publisher, views).render().decode()
    assert f"Against hindsight: {found.share:.1%} of" in "\n".join(describe_status(views.status().model_dump()))


async def test_the_rest_goes_to_what_caused_it_and_a_spare_unit_costs_nothing(booked):
    site = booked(make_site({"count": 2}, **HOURLY))
    site.inject("chp-2:local")
    await site.run(10)
    site.commands.set_override("chp-1", "off", "test", "ops", minutes=360)
    await site.run(40)
    found = reviewed(site)
    assert found.possible_saving == pytest.approx(23 * 49 - 2, abs=7)
    assert losses(found) == pytest.approx((0, 6 * 23, 0), abs=14)
    site.inject("chp-1:local@0-36000")
    site.plant.engines[0].run_command = False
    await site.run(15)
    assert losses(reviewed(site)) == pytest.approx((10 * 23, 6 * 23, 0), abs=20)


async def test_a_peak_that_an_override_sets_is_put_down_to_it(booked):
    site = booked(make_site({"count": 1}, grid={"demand_charge_per_kw_month": 10}, **HOURLY))
    await site.run(30)
    site.commands.set_override("chp", "off", "test", "ops", minutes=180)
    await site.run(45)
    peak_before_kw = json.loads(site.slots()[25]["details"])["peaks"]["month"]["peak_kw"]
    assert losses(reviewed(site, 1)) == pytest.approx((0, 3 * 23 + 10 * (100 - peak_before_kw), 0), abs=10)


async def test_a_long_gap_and_a_change_of_the_slots_length_do_not_move_the_share(booked):
    site = booked(make_site({"count": 1}, **HOURLY))
    await site.run(30)
    site.pass_time(100)
    site.boot(site.site.changed(site={"name": "test", "slot_minutes": 30}))
    await site.run(20)
    found = reviewed(site)
    assert found.measured_hours == pytest.approx(49, abs=0.6)
    assert found.possible_saving == pytest.approx(23 * found.measured_hours - 2 * 2, abs=0.1)
    assert found.share == pytest.approx(1, abs=0.01)


async def test_no_share_is_told_when_nothing_could_be_saved_or_the_equipment_is_new(booked):
    site = booked(make_site({"count": 1}, **HOURLY), lambda time: Inputs(time, 100, 0, 0, 0.01))
    await site.run(50)
    found = reviewed(site)
    assert (found.share, found.possible_saving, found.why_no_share) == (None, 0, "next to no saving was possible")
    with_battery = site.site.changed(batteries=[BATTERY]).plant
    found = review(with_battery, site.slots(), MONDAY, site.clock.now())
    assert found.share is None and found.measured_hours == 0 and "48 measured hours" in found.why_no_share


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"time_limit_minutes": 1e-6}, "hindsight.time_limit_minutes"), ({"memory_mb": 50}, "hindsight.memory_mb (50)")],
)
async def test_a_review_past_a_limit_is_shown_as_failed_and_tried_an_hour_later(booked, keys, cause):
    site = booked(make_site({"count": 1}, hindsight=keys, **HOURLY))
    nightly, publisher = nightly_of(site), site.control.publisher
    await site.run(26)
    nightly.review_if_due()
    early = publisher.hindsight.review
    assert early.share is None and early.measured_hours == pytest.approx(24, abs=0.3)
    await site.run(48)
    nightly.review_if_due()
    assert publisher.hindsight.review is early and cause in publisher.hindsight.failure
    assert site.recorder.flush().result() and cause in site.history.page(schema.events, 1)[0]["message"]
    publisher.hindsight = publisher.hindsight._replace(failure="the first try")
    site.clock.elapsed += RETRY_SECONDS - 1
    nightly.review_if_due()
    assert publisher.hindsight.failure == "the first try"
    site.clock.elapsed += 1
    nightly.review_if_due()
    assert cause in publisher.hindsight.failure


def test_the_child_ends_with_the_service(booked):
    site = booked(make_site())
    job = pickle.dumps((site.site.plant, str(site.engine.url), site.name, 0, 1))
    command = [sys.executable, "-m", "chasectl.hindsight.worker", "600"]
    done = subprocess.run(command, input=job, capture_output=True, env=environment())  # this closes the pipe
    assert (done.returncode, done.stdout, done.stderr) == (1, b"", b"")


@pytest.mark.parametrize(
    "unit", [{}, {"min_output_kw": 10}, {"ramp_down_kw_per_hour": 99}], ids=["segments", "dp", "milp"]
)
def test_every_method_of_the_optimum_keeps_a_running_unit_that_is_not_worth_a_start(unit):
    plant = make_plant(2, unit | {"startup_cost": 100})
    trace = Recording(*make_trace(plant, [(100, 0, 0.35)] * 2))
    assert run_optimal(plant, trace)[0].total_cost == pytest.approx(70)
    trace.opening = Opening({"chp-2": 100})
    assert run_optimal(plant, trace)[0].total_cost == pytest.approx(24)
    assert run_optimal(replace(plant, units=plant.units[:1]), trace)[0].total_cost == pytest.approx(70)


def test_an_export_of_an_earlier_release_is_a_trace_too_and_a_broken_one_is_refused(tmp_path):
    site = make_site(grid={"export_price_per_kwh": "market"}, market={"fee_per_kwh": 0.1, "tax_percent": 20})
    path, header = tmp_path / "old.csv", "time,measured_seconds,demand_kw,renewable_kw,heat_kw,price_per_kwh,import_kw"
    lines = [header, *(f"{iso(MONDAY + 900 * n)},900,{kw},0,0,0.36,0" for n, kw in ((0, 10), (1, 20), (3, 40)))]
    path.write_text("\n".join(lines))
    trace = read_trace(site, path).trace
    assert trace.demand_kw.tolist() == [10, 20, 30, 40]
    assert (trace.price_per_kwh[0], trace.export_price_per_kwh[0]) == pytest.approx((0.36, 0.2))
    path.write_text("\n".join(lines).replace(",20,", ",nan,"))
    with pytest.raises(InputError, match="line 3: demand_kw cannot be 'nan'"):
        read_trace(site, path)
