"""Solar power that is limited, by us or by its own inverter."""

from random import Random

import pytest

from controller.runtime.books.ledger import fit_to_learn
from controller.scheduling.forecast.learned import Forecaster
from controller.scheduling.model import Inputs
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.store import schema
from controller.study.evaluate import evaluate
from tests.support.bench import AT_THE_LOAD, GUIDED, NEVER_PAYS, NO_EXPORT, ONE, bench
from tests.support.sites import BATTERY, MONDAY, make_site

PV = {"name": "pv", "capacity_kw": 400}
LIMIT = {"export_limit_kw": 50, "export_price_per_kwh": 0.05}


def slots(site, *rows):
    """Each row has the sun, the price and the export price, at a demand of 100 kW."""
    seconds = site.plant.slot_seconds
    return Trace.of([Inputs(MONDAY + n * seconds, 100, sun, 0, *prices) for n, (sun, *prices) in enumerate(rows)])


@pytest.mark.parametrize("policy", ["chase", "guided", "optimal"])
def test_the_sun_is_given_up_for_the_limit_and_for_negative_prices(policy):
    site = make_site(NEVER_PAYS, inverters=[PV], grid=LIMIT)
    trace = slots(site, (120, 0.2, 0.05), (300, 0.2, 0.05), (300, 0.05, -0.03), (300, -0.02, -0.1), (0, -0.02, -0.1))
    result = evaluate(site.plant, Policy(policy), trace, "perfect")
    flows = [bill.flows for bill in result.run.bills]
    assert [each.curtailed_kw for each in flows] == pytest.approx([0, 150, 200, 300, 0])
    assert result.run.total_cost == pytest.approx(-(20 * 0.05 + 50 * 0.05 + 2 * 100 * 0.02) / 4)
    assert sum(result.baseline) == pytest.approx(-(20 * 0.05 + 50 * 0.05 - 50 * 0.03 - 50 * 0.1 + 2) / 4)


def test_renewables_beyond_the_inverters_cannot_be_limited():
    site = make_site(NEVER_PAYS, inverters=[PV], grid=LIMIT)
    (bill,) = evaluate(site.plant, Policy(), slots(site, (600, 0.2, 0.05))).run.bills
    assert (bill.flows.curtailed_kw, bill.flows.spilled_kw) == (400, 50)


def test_buying_at_a_negative_price_raises_no_peak():
    site = make_site(NEVER_PAYS, inverters=[PV], grid=LIMIT | {"demand_charge_per_kw_month": 10})
    bills = evaluate(site.plant, Policy(), slots(site, (60, 0.2, 0.05), (300, -0.02, -0.1))).run.bills
    assert [bill.flows.import_kw for bill in bills] == pytest.approx([40, 40])


def sunny(unit=NEVER_PAYS, **keys):
    site = bench(unit, **({"demand": 100, "batteries": [], "inverters": [PV], "grid": LIMIT} | keys))
    site.renewable, site.pv = 300, site.plant.inverters[0]
    return site


def writes(site):
    return [entry for entry in site.log if entry.unit == "pv"]


async def test_an_inverter_that_need_not_be_limited_gets_no_write():
    site = sunny(ONE, demand=380, grid=NO_EXPORT)
    await site.run(1800)
    assert writes(site) == [] and site.alarms == set() and site.output_kw == pytest.approx(78, abs=3)


@pytest.mark.parametrize("wiring", [None, AT_THE_LOAD, {"renewable": None}], ids=["grid", "load", "no solar meter"])
@pytest.mark.parametrize("shows_the_sun", [False, True])
async def test_the_export_limit_is_held_and_the_inverter_is_then_handed_back(wiring, shows_the_sun):
    site = sunny(wiring=wiring)
    site.inject(*["pv:shows_limits"] * shows_the_sun)
    for demand_kw, sun_kw in ((100, 300), (30, 380), (200, 350), (100, 200)):
        site.demand, site.renewable = demand_kw, sun_kw
        await site.run(60)
        seen = await site.watch(300, lambda: site.plant.grid_kw)
        assert min(seen) > -50.5 and max(seen) < -42
    assert "export limit" in site.publisher.view.flexible[0].reason
    site.renewable = 120
    await site.run(400)
    assert site.pv.power_kw == 120 and not site.pv.in_control and site.alarms == set()


@pytest.mark.parametrize("policy", [{"name": "chase"}, GUIDED])
async def test_the_battery_fills_before_any_sun_is_given_up(policy):
    site = sunny(batteries=[BATTERY | {"max_charge_kw": 200}], level_kwh=100, policy=policy)
    await site.run(60)
    assert min(await site.watch(900, lambda: site.pv.power_kw)) > 295
    await site.run(3600)
    assert site.battery.level_kwh > 190 and site.plant.grid_kw > -50.5 and site.pv.power_kw < 160


async def test_sun_that_our_own_limit_hides_is_found_when_there_is_a_use_for_it():
    site = sunny(batteries=[BATTERY | {"max_charge_kw": 200}], level_kwh=20)
    site.commands.set_override("battery", "off", "test", "test", minutes=10)
    site.renewable = 170
    await site.run(300)
    site.renewable = 330
    await site.run(540)
    assert site.pv.power_kw == pytest.approx(330, abs=3)


async def test_a_unit_keeps_its_minimum_run_while_the_sun_can_give_way():
    site = sunny(ONE, grid=NO_EXPORT)
    site.renewable = 0
    await site.run(300)
    site.renewable = 300
    await site.run(60)
    seen = await site.watch(1800, lambda: (site.output_kw, site.plant.grid_kw))
    assert all(kw == 50 and -0.5 < grid_kw < 8 for kw, grid_kw in seen)


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_limit_that_was_found_is_never_raised(restarts):
    site = sunny(demand=250)
    site.inject("pv:own_mode=280")
    await site.run(120)
    site.demand = 100
    await site.run(120)
    if restarts:
        site.restart()
    await site.run(60)
    site.demand = 500
    assert max(await site.watch(600, lambda: site.pv.power_kw)) == 280
    assert "280 kW stands" in site.publisher.view.flexible[0].reason


async def test_a_lost_grid_meter_parks_it_under_an_export_limit():
    site = sunny()
    await site.run(120)
    site.inject("grid_kw:lost@0-600")
    await site.run(300)
    assert site.pv.power_kw == 0
    await site.run(420)
    assert site.plant.grid_kw == pytest.approx(-48, abs=2.5)


@pytest.mark.parametrize("lost", ["heat_kw", "price_per_kwh", "renewable_kw"])
async def test_the_limit_holds_without_the_other_inputs(lost):
    site = sunny()
    await site.run(120)
    site.inject(f"{lost}:lost")
    await site.run(300)
    site.demand = 20
    await site.run(30)
    assert site.plant.grid_kw == pytest.approx(-48, abs=2.5)


@pytest.mark.parametrize(("sun_kw", "alarms"), [(0, set()), (100, {("unit_fault", "pv")})])
async def test_silence_is_an_alarm_only_in_daylight(sun_kw, alarms):
    site = sunny()
    site.renewable = sun_kw
    await site.run(60)
    site.inject("pv:silent")
    await site.run(600)
    site.restart()
    await site.run(600)
    assert site.alarms == alarms and writes(site) == []


async def test_an_inverter_that_ignores_its_limit_is_named():
    site = sunny(demand=300)
    await site.run(60)
    site.inject("pv:ignores_setpoint")
    site.demand = 100
    await site.run(200)
    assert "gives more than its limit" in site.alarm("mismatch", "pv")
    await site.run(600)
    assert site.pv.in_control and site.pv.setpoint_kw < 150


async def test_a_steady_limit_is_written_only_for_its_timeout():
    site = sunny()
    await site.run(3600)
    assert len(writes(site)) < 3600 / 20 + 10


async def test_the_whole_path_over_modbus(rig):
    site = await rig(NEVER_PAYS, demand=100, inverters=[PV], grid=LIMIT, control={"tick_seconds": 15})
    site.renewable = 120
    await site.run(16)
    site.renewable = 300
    await site.run(30)
    status = await site.status()
    (pv,) = status["inverters"]
    assert pv["power_kw"] == pytest.approx(148, abs=2) and pv["available_quality"] == "estimated"
    assert status["flows"]["renewable_kw"] - status["flows"]["curtailed_kw"] == pytest.approx(pv["power_kw"], abs=1)
    rows = await site.rows(schema.slots)
    assert [slot.renewable_kw for slot in fit_to_learn(rows)] == [pytest.approx(120)] and len(rows) == 3
    await site.override("pv", "on", setpoint_kw=40)
    await site.run(1)
    assert site.plant.inverters[0].power_kw == 40
    async with site.client() as client:
        page = await client.get("/api/v1/statement?month=2026-01&format=html")
        sheet = await client.get("/api/v1/statement?month=2026-01&format=csv")
    assert "Given up" in page.text and "pv: kwh" in sheet.text
    await site.loop.hand_back()
    assert not site.plant.inverters[0].in_control


async def test_a_guess_at_the_sun_books_no_saving_at_a_negative_price():
    site = sunny(grid={"export_price_per_kwh": "market"}, price=-0.05)
    await site.run(30)
    site.renewable = 20  # a cloud that the limit hides
    await site.run(1770)
    totals, books = site.publisher.view.totals, site.books
    assert site.pv.power_kw == 0 and totals.cost == pytest.approx(sum(bill.cost for bill in books.bills), abs=0.1)
    assert totals.baseline_cost - totals.cost <= sum(books.baseline) - sum(bill.cost for bill in books.bills)


def test_the_forecaster_does_not_learn_output_that_is_held_back():
    plant = make_site(site={"slot_minutes": 60}).plant
    forecaster = Forecaster(plant, 24)
    for hour in range(21 * 24):
        is_noon, is_limited = 10 <= hour % 24 < 14, hour > 7 * 24
        inputs = Inputs(MONDAY + 3600 * hour, 100, is_noon * (50 if is_limited else 300), 0, 0.1)
        forecaster.observe(inputs, is_noon and is_limited)
    assert forecaster.outlook(Inputs(MONDAY + 21 * 86400, 100, 0, 0, 0.1), {}).expected.renewable_kw[12] > 280


@pytest.mark.parametrize("grid", [NO_EXPORT, {}], ids=["forbidden", "unpaid"])
@pytest.mark.parametrize("late_seconds", [0, 8])
async def test_sun_that_an_inverter_hides_by_itself_is_found_within_a_minute(grid, late_seconds):
    unit = {"count": 1, "capacity_kw": 300, "min_output_kw": 60, "min_on_minutes": 120}
    site = bench(unit, demand=300, heat_kw=500, batteries=[], grid=grid)
    site.renewable = 14
    site.inject("renewable_kw:holds_meter", *[f"grid_kw:late={late_seconds}"] * bool(late_seconds))
    await site.run(900)
    assert site.output_kw == pytest.approx(280, abs=4)
    site.renewable, before = 220, site.publisher.view.totals
    await site.run(60)
    assert site.output_kw < 200
    await site.run(60)
    outputs_kw = await site.watch(1680, lambda: site.output_kw)
    assert min(outputs_kw) > 70 and max(outputs_kw) <= 80 and site.alarms == set()
    after, books = site.publisher.view.totals, site.books
    booked = after.baseline_cost - after.cost - before.baseline_cost + before.cost
    assert booked <= sum(books.baseline[1:]) - sum(bill.cost for bill in books.bills[1:]) + 0.3


async def test_an_engine_that_only_displaces_the_sun_books_no_saving_on_power():
    site = bench(ONE, demand=100, heat_kw=0, batteries=[], grid=NO_EXPORT)
    site.inject("renewable_kw:holds_meter")
    await site.run(300)
    site.renewable = 200
    await site.run(120)
    before = site.publisher.view.totals
    await site.run(1800)
    after = site.publisher.view.totals
    assert site.output_kw == 50 and after.baseline_cost == pytest.approx(before.baseline_cost)
    await site.run(7200)
    assert site.output_kw == 0 and site.engines[0].starts == 1


async def noisy(site, seconds, demand_kw, look, seed=1):
    random, seen = Random(seed), []
    for _ in range(round(seconds / site.site.control.tick_seconds)):
        site.demand = demand_kw + random.gauss(0, 2)
        await site.tick()
        seen.append(look())
    return seen


@pytest.mark.parametrize("policy", [{"name": "chase"}, GUIDED])
@pytest.mark.parametrize("batteries", [[], [BATTERY]])
async def test_hidden_sun_is_found_through_noise_and_ends_no_minimum_run(policy, batteries):
    unit = ONE | {"capacity_kw": 200, "min_output_kw": 80}
    site = bench(unit, 10, 260, 400, batteries=batteries, grid=NO_EXPORT, policy=policy)
    site.inject("renewable_kw:holds_meter", "grid_kw:late=3", "grid_kw:bias=-0.5")
    await noisy(site, 600, 260, list)
    site.renewable = 290
    await noisy(site, 180, 260, list)
    seen = await noisy(site, 3000, 260, lambda: (site.output_kw, site.publisher.view.units[0].reason))
    assert all(80 <= kw < 100 for kw, _ in seen) and site.alarms == set()
    assert sum("makes way for solar" in reason for _, reason in seen) > 0.8 * len(seen) or batteries


async def test_an_ordinary_inverter_and_a_noisy_load_cost_the_units_little():
    site = bench(ONE | {"capacity_kw": 200}, demand=260, heat_kw=400, batteries=[], grid=NO_EXPORT)
    site.renewable = 100
    await noisy(site, 300, 260, list)
    outputs_kw = await noisy(site, 3600, 260, lambda: site.output_kw)
    assert sum(outputs_kw) / len(outputs_kw) > 152 and min(outputs_kw) > 125


async def test_a_battery_whose_energy_is_worth_little_covers_a_cloud_inside_the_slot():
    site = sunny(batteries=[BATTERY], level_kwh=200, policy=GUIDED, grid=NO_EXPORT)
    await site.run(120)
    site.renewable = 30
    await site.run(75)
    assert site.battery.power_kw == pytest.approx(70, abs=3)


async def test_a_unit_that_displaces_the_sun_says_that_it_loses():
    site = sunny(ONE, grid=NO_EXPORT, policy=GUIDED, heat_kw=0)
    site.renewable = 0
    await site.run(300)
    site.renewable = 300
    await site.run(700)
    reason = site.publisher.view.units[0].reason
    assert "loses 7.00 an hour, with power worth 0.000" in reason and "may not stop yet" in reason
