"""Each hard limit holds while its own readings are there, whatever else is lost."""

import itertools
from random import Random

import pytest

from tests.support.bench import AT_THE_LOAD, GUIDED, NEVER_PAYS, NO_EXPORT, ONE, SIGNALS, bench
from tests.support.sites import BATTERY, HEATER

LARGE = ONE | {"capacity_kw": 150}
POINTS = {
    "demand": ("grid_kw", "demand_kw"),
    "renewable": ("renewable_kw",),
    "heat": ("heat_kw",),
    "tank": ("tank_kwh",),
    "price": ("price_per_kwh",),
    "generation_cap": ("generation_cap_kw",),
    "islanded": ("islanded",),
}
SUBSETS = [set(lost) for size in range(len(POINTS) + 1) for lost in itertools.combinations(POINTS, size)]


def lose(site, names):
    site.inject(*(f"{point}:lost" for name in names for point in POINTS[name]))


def generated_kw(site):
    return site.output_kw + sum(max(0, battery.power_kw) for battery in site.plant.batteries)


async def test_the_export_limit_holds_without_the_heat_meter():
    site = bench(LARGE, demand=160, grid=NO_EXPORT, batteries=[])
    await site.run(300)
    assert site.output_kw == pytest.approx(150)
    lose(site, ["heat"])
    await site.run(20)
    site.demand = 60
    await site.run(30)
    assert min(await site.watch(600, lambda: site.plant.grid_kw)) > -0.5 and site.output_kw in (
        0,
        pytest.approx(55, 0.1),
    )


@pytest.mark.parametrize("lost", ["heat", "demand", "price"])
async def test_the_cap_needs_no_meter(lost):
    site = bench(LARGE, demand=160, inputs=SIGNALS, batteries=[])
    await site.run(300)
    lose(site, [lost])
    await site.run(20)
    site.inject("generation_cap_kw:reads=0")
    await site.run(60)
    assert site.output_kw == 0


async def test_a_cap_that_is_passed_raises_its_alarm_without_a_meter():
    site = bench(LARGE, demand=160, inputs=SIGNALS, batteries=[])
    await site.run(300)
    site.inject("heat_kw:lost", "chp:ignores_setpoint", "chp:ignores_stop", "generation_cap_kw:reads=0")
    await site.run(120)
    assert ("cap_passed", None) in site.alarms


async def test_a_battery_whose_own_mode_would_pass_the_cap_is_not_handed_back():
    site = bench(NEVER_PAYS, inputs=SIGNALS, batteries=[BATTERY | {"max_discharge_kw": 180}])
    await site.run(60)
    site.inject("battery:own_mode=180", "generation_cap_kw:reads=0", "grid_kw:lost")
    await site.run(20)
    assert max(await site.watch(1200, lambda: site.battery.power_kw)) <= 0
    assert site.battery.in_control and "cap" in site.publisher.view.flexible[0].reason


async def test_a_heater_whose_own_mode_would_dump_heat_is_not_handed_back():
    site = bench(NEVER_PAYS, heat_kw=20, batteries=[], heaters=[HEATER], heat={"can_dump": False})
    await site.run(60)
    site.inject("heater:own_mode=40", "grid_kw:lost")
    await site.run(1200)
    assert site.kwh("dumped_kw") == 0 and site.plant.converters[0].in_control


@pytest.mark.parametrize("wiring", [None, AT_THE_LOAD], ids=["at the grid", "at the load"])
async def test_an_inverter_that_sleeps_stops_nothing_and_is_no_alarm(wiring):
    site = bench(ONE, demand=130, grid=NO_EXPORT, batteries=[], wiring=wiring)
    site.renewable = 20
    site.inject("renewable_kw:sleeps")
    await site.run(300)
    site.renewable = 0.2
    await site.run(30)
    site.renewable = 0
    await site.run(1800)
    site.restart()
    assert set(await site.watch(600, lambda: (site.output_kw, len(site.alarms)))) == {(100, 0)}


async def test_an_inverter_that_is_lost_in_full_sun_is_an_alarm():
    site = bench(ONE, demand=130, grid=NO_EXPORT, batteries=[])
    site.renewable = 20
    await site.run(300)
    lose(site, ["renewable"])
    await site.run(600)
    assert site.alarms == {("stale_input", "renewable")} and site.output_kw == 100


def random_site(random, limit):
    """A plant at full load, whose battery and heater would pass any limit under their own control."""
    tank_kwh = random.choice([20, 60])
    site = bench(
        {"count": random.choice([1, 2]), "min_output_kw": random.choice([20, 50]), "min_on_minutes": 120},
        level_kwh=random.choice([100, 200]),
        demand=400,
        heat_kw=500,
        wiring=random.choice([None, AT_THE_LOAD]),
        grid={"export": {"export_limit_kw": random.choice([0, 15])}, "import": {"min_import_kw": 10}}.get(limit, {}),
        heat={"tank_kwh": tank_kwh, "can_dump": limit != "heat"},
        heaters=[HEATER],
        inputs=SIGNALS,
        policy=GUIDED if random.random() < 0.15 else {"name": "chase"},  # plans take most of the time
        control={"tick_seconds": 10, "average_seconds": 0, "hold_seconds": random.choice([20, 120])},
    )
    site.renewable = random.choice([5, 30])
    return site


@pytest.mark.parametrize("limit", ["export", "import", "heat", "cap"])
@pytest.mark.parametrize("part", range(2))
@pytest.mark.long
async def test_a_limit_holds_whenever_its_own_inputs_are_there(limit, part):
    """Where they are not, all that is left by the end of the hold is the least output of a minimum run."""
    for number, lost in list(enumerate(SUBSETS))[part::2]:
        random = Random(f"{limit} {number}")
        site, cap_kw = random_site(random, limit), random.choice([0, 60])
        await site.run(90)
        assert site.output_kw >= 100
        site.inject("battery:own_mode=100", "heater:own_mode=40")
        lose(site, lost)
        await site.run(random.choice([0, 10, 40]))
        if limit == "cap":
            site.inject(f"generation_cap_kw:reads={cap_kw}")
            is_seen = "generation_cap" not in lost
        elif limit == "heat":
            site.heat, is_seen = random.choice([0, 40]), not {"heat", "tank"} <= lost
        else:
            site.demand = site.renewable + random.choice([15, 70])
            is_seen = "demand" not in lost and (site.site.meters_the_grid or "renewable" not in lost)
        if limit == "cap" and not is_seen:
            continue
        await site.run(60 if is_seen else 220)
        since, case = site.time, f"with {sorted(lost)} lost"
        seen = await site.watch(100 if is_seen else 30, lambda site=site: (generated_kw(site), site.plant.grid_kw))
        if not is_seen:
            assert site.output_kw <= sum(unit.min_output_kw for unit in site.site.plant.units), case
            assert (site.plant.converters[0] if limit == "heat" else site.battery).power_kw == 0, case
        elif limit == "cap":
            assert max(kw for kw, _ in seen) <= cap_kw + 0.5, case
        elif limit == "heat":
            assert site.kwh("dumped_kw", since) < 0.05, case
        else:
            # A battery that fills up takes less and less, and the units need a tick to answer that.
            assert sum(kw < site.site.plant.grid.floor_kw - 0.5 for _, kw in seen) <= 1, case
