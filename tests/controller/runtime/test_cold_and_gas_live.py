"""Cooling, own gas and commanded boilers in the tick loop, judged by what truly happens in the simulated plant."""

import pytest

from api.metrics import Metrics
from api.views import Views
from tests.support.bench import AT_THE_LOAD, GUIDED, NEVER_PAYS, NO_EXPORT, ONE, bench
from tests.support.sites import ABSORBER, GAS_ENGINE, SCREW, WOOD

HOUR = 3600
SLOW = {"tick_seconds": 60, "average_seconds": 0}


def cooled(unit=ONE, cold=None, chillers=(ABSORBER, SCREW), **keys):
    site = bench(unit, batteries=[], cold={"cop": 4} | (cold or {}), chillers=list(chillers), **keys)
    site.cold = 150
    return site


def gassy(level_kwh=1000, wiring=None, policy=GUIDED, **gas):
    engines = [GAS_ENGINE | {"min_on_minutes": 30}]
    tables = {"generators": engines, "own_gas": {"store_kwh": 2000} | gas, "policy": policy, "control": SLOW}
    site = bench(demand=300, batteries=[], wiring=wiring, **tables)
    site.gas, site.plant.networks.gas_kwh = 300, level_kwh
    return site


def true_saving(site):
    return sum(site.books.baseline) - sum(slot.cost for slot in site.books.bills)


@pytest.mark.parametrize("wiring", [None, AT_THE_LOAD], ids=["at the grid", "at the load"])
async def test_the_coolings_power_is_counted_once(wiring):
    site = cooled(
        demand=200, heat_kw=20, wiring=wiring, chillers=[ABSORBER, SCREW | {"capacity_kw": 40}], policy=GUIDED
    )
    await site.run(HOUR)
    view, flows = site.publisher.view, site.plant.flows
    assert (flows.chiller_cold_kw, flows.own_cold_kw) == pytest.approx((110, 40), abs=2)
    assert (view.loads.demand_kw, view.flows.import_kw) == pytest.approx((200, flows.import_kw), abs=1)
    assert view.totals.baseline_cost - view.totals.cost == pytest.approx(true_saving(site), rel=0.02)


async def test_heating_comes_first_and_no_heat_is_dumped_when_the_cooling_ends():
    site = cooled(ONE | {"min_output_kw": 10}, demand=200, heat_kw=50, heat={"can_dump": False}, policy=GUIDED)
    await site.run(300)
    assert (site.output_kw, site.plant.converters[0].power_kw) == pytest.approx((100, 70), abs=3)
    site.heat, began = 130, site.time
    await site.run(60)
    assert site.plant.flows.boiler_kw < 5 and "heating comes first" in site.publisher.view.flexible[0].reason
    site.heat, site.cold = 50, 0
    await site.run(1800)
    assert site.kwh("dumped_kw", began) < 1 and site.kwh("wasted_cold_kw", began) < 1
    assert site.output_kw == pytest.approx(50 / 1.5, abs=2)


async def test_a_lost_cooling_meter_stops_only_the_chillers_and_export_stays_within_its_limit():
    site = cooled(ONE | {"count": 2}, demand=130, grid=NO_EXPORT, cold={"store_kwh": 100}, policy=GUIDED)
    await site.run(600)
    site.inject("cold_kw:lost@0-900")
    await site.run(600)
    assert "no cooling is commanded" in site.alarm("stale_input", "cold") and site.publisher.view.mode == "normal"
    assert site.plant.flows.chiller_cold_kw == 0 and site.output_kw > 100
    await site.run(1200)
    assert site.plant.flows.chiller_cold_kw > 50 and not site.alarms and site.kwh("spilled_kw") < 1


async def test_a_cold_store_without_a_sensor_is_tracked_through_a_restart():
    site = cooled(NEVER_PAYS, {"store_kwh": 200}, [SCREW], wiring={"cold_store": None})
    site.cold = 50
    site.commands.set_override("screw", "on", "pre-cooling", "test", 200, 600)
    await site.run(1800)
    site.restart()
    await site.run(2 * HOUR)
    assert site.plant.networks.cold_kwh == pytest.approx(site.publisher.view.stores.cold_kwh, abs=5)
    assert site.plant.networks.cold_kwh > 180 and site.kwh("wasted_cold_kw") < 1


async def test_a_wood_boiler_covers_what_it_can_and_is_booked_at_its_own_price():
    site = bench(
        NEVER_PAYS, batteries=[], heat_kw=100, boilers=[WOOD | {"min_output_kw": 20}], heat={"can_dump": False}
    )
    await site.run(HOUR)
    totals = site.publisher.view.totals
    assert totals.baseline_cost - totals.cost == pytest.approx(60 * 0.02, rel=0.02)
    site.heat = 10
    await site.run(20)
    assert site.plant.converters[0].power_kw == 0


@pytest.mark.parametrize(
    "faults",
    [(), ("gas_level:coarse=100", "gas_level:wanders=80"), ("gas_level:stuck@14400",), ("gas_level:lost@14400",), ("engine-1:fuel_share=1.2",)],
    ids=lambda faults: " ".join(faults) or "sound",
)  # fmt: skip
@pytest.mark.parametrize("policy", ["guided", "chase"])
async def test_a_store_with_no_backup_never_runs_dry(faults, policy):
    site = gassy(policy={"name": policy})
    site.inject(*faults)
    await site.run(5 * HOUR)
    site.gas = 240
    await site.run(7 * HOUR)
    assert site.kwh("backup_gas_kw") == 0 and site.kwh("burnt_gas_kw") > 2300


async def test_the_gas_that_arrives_is_worked_out_from_a_coarse_level_in_percent():
    site = gassy(wiring={"gas_level": {"units": "percent"}})
    site.inject("gas_level:scale=0.05", "gas_level:coarse=2")
    await site.run(5 * HOUR)
    assert site.publisher.view.loads.own_gas_kw == pytest.approx(300, rel=0.1)
    site.restart()
    await site.run(120)
    assert site.publisher.view.loads.own_gas_kw == pytest.approx(300, rel=0.1)


async def test_flared_gas_is_reported_and_the_saving_is_against_the_level_rule():
    site = gassy(level_kwh=600)
    for name in ("engine-1", "engine-2"):
        site.commands.set_override(name, "off", "service", "test")
    await site.run(9 * HOUR)
    views = Views(site.publisher)
    status = views.status()
    assert status.flows.flared_kw == pytest.approx(300, rel=0.1) and status.stores[0].level_kwh == pytest.approx(2000)
    assert status.savings.rule == "level-led" and status.savings.saving == pytest.approx(0)
    assert status.savings.saving_over_rule < -200
    assert b'chasectl_gas_watts{flow="flared"' in Metrics(site.publisher, views).render()


async def test_a_gauge_that_sticks_at_a_low_level_does_not_empty_the_store():
    site = gassy(level_kwh=500)
    await site.run(HOUR)
    site.inject("gas_level:stuck")
    site.gas = 250
    await site.run(3 * HOUR)
    assert site.kwh("backup_gas_kw") == 0 and site.kwh("burnt_gas_kw") > 300


async def test_backup_gas_is_booked_though_no_meter_shows_it():
    site = gassy(backup_price_per_kwh=0.05)
    site.inject("gas_level:bias=40")
    await site.run(12 * HOUR)
    totals = site.publisher.view.totals
    assert site.kwh("backup_gas_kw") > 1000
    # An empty store hides what arrives, so all gas is then booked as bought.
    assert 0.8 * true_saving(site) < totals.baseline_cost - totals.cost <= true_saving(site)
