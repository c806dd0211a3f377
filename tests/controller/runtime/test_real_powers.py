"""What a device really does counts, and the others make up for it."""

from itertools import pairwise

import pytest

from tests.support.bench import AT_THE_LOAD, GUIDED, NEVER_PAYS, NO_EXPORT, ONE, bench
from tests.support.rig import CHEAP
from tests.support.sites import BATTERY, HEATER

PEAK = {"demand_charge_per_kw_month": 10}
TWO_BATTERIES = [BATTERY, BATTERY | {"name": "other"}]
SHOWN_OR_NOT = pytest.mark.parametrize("shows_limits", [False, True], ids=["unseen", "shown"])


def limited(site, name, fault, shows_limits):
    site.inject(f"{name}:{fault}", *[f"{name}:shows_limits"] * shows_limits)


@SHOWN_OR_NOT
@pytest.mark.parametrize("grid", [{}, NO_EXPORT], ids=["given away", "forbidden"])
async def test_an_engine_stops_making_power_for_a_heater_whose_thermostat_has_opened(shows_limits, grid):
    unit = {"count": 1, "capacity_kw": 200, "min_output_kw": 40, "energy_cost_per_kwh": 0.08}
    heaters = [HEATER | {"capacity_kw": 120}]
    site = bench(unit, demand=60, heat_kw=900, batteries=[], heaters=heaters, grid=grid, policy=GUIDED)
    site.remember()
    await site.run(400)
    assert (site.output_kw, site.plant.converters[0].power_kw) == pytest.approx((180, 120), abs=3)
    limited(site, "heater", "thermostat@0-1200", shows_limits)
    await site.run(60)
    assert max(await site.watch(900, lambda: site.output_kw)) < 62
    await site.run(240)  # the heater is tried again
    assert site.output_kw < 62
    await site.run(1800)
    assert (site.output_kw, site.plant.converters[0].power_kw) == pytest.approx((180, 120), abs=3)


@SHOWN_OR_NOT
async def test_a_twin_makes_up_for_a_derated_unit(shows_limits):
    site = bench({"count": 2, "min_output_kw": 20}, demand=140, heat_kw=400, batteries=[])
    await site.run(400)
    limited(site, max(site.engines, key=lambda engine: engine.output_kw).unit.name, "derated=55", shows_limits)
    await site.run(60)
    assert site.output_kw == pytest.approx(140, abs=2)


@SHOWN_OR_NOT
async def test_another_battery_makes_up_for_one_that_limits_itself(shows_limits):
    large = [battery | {"capacity_kwh": 1000} for battery in TWO_BATTERIES]
    site = bench(NEVER_PAYS, level_kwh=1000, demand=10, batteries=large, grid=PEAK, price=CHEAP)
    await site.run(1200)
    site.demand = 100
    await site.run(60)
    held_kw = site.plant.grid_kw
    assert site.battery.power_kw > 40
    limited(site, "battery", "discharge_limit=15", shows_limits)
    await site.run(60)
    assert site.battery.power_kw == pytest.approx(15) and site.plant.grid_kw <= held_kw + 2


async def test_no_battery_charges_another():
    site = bench(NEVER_PAYS, level_kwh=150, demand=60, batteries=TWO_BATTERIES, grid=PEAK)
    await site.run(1200)
    site.inject("other:holds_meter")
    site.commands.set_override("other", "release", "its own control", "test")
    site.demand = 180
    await site.run(700)
    site.demand = 30
    await site.run(60)
    ours, other = site.plant.batteries
    assert max(await site.watch(900, lambda: min(ours.power_kw, -other.power_kw))) < 2
    assert max(await site.watch(60, lambda: min(-ours.power_kw, other.power_kw))) < 2


@pytest.mark.parametrize("wiring", [None, AT_THE_LOAD], ids=["at the grid", "at the load"])
async def test_a_silent_engine_does_not_raise_the_peak_that_control_holds(wiring):
    site = bench({"count": 1}, demand=224, heat_kw=300, level_kwh=200, grid=PEAK, price=0.2, wiring=wiring)
    await site.run(1800)
    before_kw = site.publisher.view.estimated_peak_kw
    site.inject("chp:silent@0-1800")
    await site.run(2700)
    site.restart()
    await site.run(30)
    view, true_kw = site.publisher.view, site.books.bills[-1].stores.peak_kw
    assert view.estimated_peak_kw == pytest.approx(true_kw, abs=2) and true_kw == pytest.approx(before_kw, abs=2)
    assert view.stores.peak_kw >= true_kw + (50 if wiring else -2)  # the books stay cautious


@pytest.mark.parametrize(("keys", "most_starts"), [({}, 3), ({"min_on_minutes": 20, "min_off_minutes": 10}, 2)])
async def test_a_heat_pump_keeps_its_minimum_run_and_rest_under_a_load_that_switches(keys, most_starts):
    site, running = bench(NEVER_PAYS, price=CHEAP, batteries=[], heaters=[HEATER | keys]), []
    for turn in range(28):
        site.heat = 0 if turn % 2 else 100
        running += await site.watch(130, lambda: site.plant.converters[0].power_kw > 1)
        if turn == 13:
            site.restart()
    starts = sum(now and not before for before, now in pairwise([False, *running[:720]]))
    switches = [5 * tick for tick, (before, now) in enumerate(pairwise(running)) if before != now]
    assert 2 <= starts <= most_starts and min(later - earlier for earlier, later in pairwise(switches)) >= 590


async def test_a_resistance_heater_has_no_minimum_times():
    site = bench(NEVER_PAYS, price=0.01, batteries=[], heaters=[HEATER | {"cop": 1}])
    site.heat = 30
    await site.run(900)
    for heat_kw in (0, 30, 0, 30):
        site.heat = heat_kw
        await site.run(60)
        assert site.plant.converters[0].power_kw == pytest.approx(heat_kw, abs=1)


async def test_a_limit_outranks_the_minimum_run_of_a_heat_pump():
    site = bench(NEVER_PAYS, price=CHEAP, batteries=[], heaters=[HEATER], heat={"can_dump": False})
    await site.run(60)
    assert site.plant.converters[0].power_kw > 30
    site.heat = 0
    await site.run(40)
    assert site.plant.converters[0].power_kw == 0


@pytest.mark.parametrize("seconds", [400, 1000, 2000])
async def test_a_unit_that_runs_carries_on_when_its_twin_could_take_over(seconds):
    unit = ONE | {"count": 2, "min_on_minutes": 0, "start_seconds": 60}
    site = bench(unit, demand=90, batteries=[])
    site.inject(f"chp-1:local@0-{seconds}")
    await site.run(3600)
    assert [engine.starts for engine in site.engines] == [0, 1] and site.output_kw == pytest.approx(90, abs=2)


async def test_ours_stops_taking_up_a_surplus_that_a_released_battery_gives_only_because_of_it():
    unit = ONE | {"capacity_kw": 200, "min_output_kw": 80}
    site = bench(unit, demand=320, heat_kw=400, batteries=TWO_BATTERIES, grid=NO_EXPORT)
    site.commands.set_override("battery", "on", "test", "test", setpoint_kw=-90, minutes=5)
    site.inject("other:holds_meter")
    site.commands.set_override("other", "release", "its own control", "test")
    await site.run(200)
    site.demand = 150
    await site.run(300)
    ours, other = site.plant.batteries
    assert max(await site.watch(300, lambda: min(-ours.power_kw, other.power_kw))) < 2
