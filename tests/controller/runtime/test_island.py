"""Outages and off-grid sites in the tick loop, on the simulated island."""

import copy
import random
from itertools import pairwise

import pytest

from controller.errors import InputError
from tests.controller.scheduling.test_off_grid import FORMING, PV, off_grid
from tests.support.bench import Bench, bench
from tests.support.seeds import seeds
from tests.support.sites import BATTERY, HEATER

ENGINE = {"min_output_kw": 30, "min_on_minutes": 30, "min_off_minutes": 30, "start_seconds": 20}
LOADS = [{"name": name, "priority": n, "size_kw": 30} for n, name in enumerate(("ward", "kitchen", "garage"), 1)]
FUEL = {"reference_price_per_kwh": 0.04}


def site_with(unit=None, island=None, demand=150, price=0.35, batteries=(), **tables):
    island = {"reserve_kw": 20} | (island or {})
    unit = ENGINE | (unit or {})
    return bench(unit, demand=demand, price=price, island=island, batteries=list(batteries), **tables)


def modes(site):
    return [message.split(":")[0] for _, kind, _, message in site.store.events if kind == "grid_mode"]


def running(site):
    return sum(engine.phase == "running" for engine in site.engines)


def writes(site, since, *kinds):
    return [(entry.unit, entry.what) for entry in site.log if entry.time >= since and entry.what in kinds]


async def in_an_outage(site, seconds=60):
    await site.run(300)
    site.inject("grid:outage")
    began = site.time + 1
    await site.run(seconds)
    return began


def assert_alight(site):
    assert site.plant.grid.blackouts == 0 and not [e for e in site.store.events if "was refused" in e[3]]


async def test_units_start_at_once_stop_after_a_delay_and_get_no_setpoint():
    site = site_with(demand=60)
    began = await in_an_outage(site)
    assert running(site) == 1 and site.publisher.view.island.mode == "islanded"
    site.demand = 95
    await site.run(30)
    assert running(site) == 2
    await site.run(1800)
    site.demand = 40
    counts = await site.watch(300, lambda: running(site))
    assert counts[30] == 2 and counts[-1] == 1
    assert not writes(site, began, "setpoint")
    assert_alight(site)


async def test_without_the_table_it_stands_back():
    site = bench(ENGINE, demand=60, batteries=[], inputs={"islanded": {"source": "push"}})
    began = await in_an_outage(site)
    site.demand = 95
    await site.run(120)
    assert not writes(site, began, "run", "setpoint") and site.publisher.view.island is None


async def test_a_dark_site_is_started_with_its_loads_off_and_they_return_in_turn():
    site = site_with(price=0.01, loads=LOADS)
    began = await in_an_outage(site, 10)
    assert site.alarm("blackout") and modes(site) == ["restoring"]
    await site.run(600)
    times = [(entry.unit, entry.time) for entry in site.log if entry.what == "on" and entry.time > began]
    assert [name for name, _ in times] == ["ward", "kitchen", "garage"]
    assert all(later - earlier >= 30 for (_, earlier), (_, later) in pairwise(times))
    assert site.plant.grid.blackouts == 1 and modes(site)[-1] == "islanded" and not site.alarm("blackout")


async def test_the_least_important_load_goes_first_and_stays_off_while_it_does_not_fit():
    site = site_with({"count": 1}, demand=115, loads=LOADS)
    began = await in_an_outage(site, 3600)
    assert writes(site, began, "shed", "on") == [("garage", "shed")]
    assert site.alarm("load_shed", "garage") and site.alarm("reserve")
    site.demand = 45
    await site.run(300)
    assert site.plant.relays[2].is_on
    assert_alight(site)


async def test_a_load_beyond_the_largest_step_waits_for_a_second_unit():
    site = site_with(island={"max_step_share": 0.4}, demand=40, price=0.01, loads=LOADS[:1])
    await in_an_outage(site, 300)
    assert site.plant.relays[0].is_on and running(site) == 2


@pytest.mark.parametrize("fault", ["garage:welded", "garage:refuses_writes"])
async def test_the_next_load_is_shed_for_one_that_stays_on(fault):
    site = site_with({"count": 1}, demand=109, loads=LOADS)
    site.inject(fault)
    began = await in_an_outage(site)
    assert writes(site, began, "shed") == [("kitchen", "shed")] and "stays on" in site.alarm("unit_fault", "garage")


async def test_stored_fuel_is_rationed_for_the_important_loads():
    site = site_with(island={"fuel_kwh": 3000, "ration_hours": 12}, demand=130, loads=LOADS, fuel=FUEL)
    await in_an_outage(site, 900)
    assert [relay.is_on for relay in site.plant.relays] == [True, False, False]
    assert 12 <= site.publisher.view.island.hours_left <= 18


@pytest.mark.long
async def test_a_forming_battery_gets_no_setpoint_and_is_charged_through_the_units():
    site = site_with(price=0.01, demand=40, batteries=[FORMING | {"reserve_kwh": 100}])
    began = await in_an_outage(site, 5)
    levels = await site.watch(6.5 * 3600, lambda: site.plant.batteries[0].level_kwh)
    assert 95 < min(levels) < 141 and max(levels[levels.index(min(levels)) :]) > 175
    assert sum(engine.starts for engine in site.engines) <= 3 and not writes(site, began, "power", "take")
    assert_alight(site)


async def test_a_surplus_charges_the_battery_then_heats_and_then_limits_the_sun():
    site = site_with(demand=80, batteries=[BATTERY], heaters=[HEATER], inverters=[PV])
    await in_an_outage(site)
    powers = []
    for site.renewable in (100, 170, 280):
        await site.run(60)
        powers.append([round(device.power_kw) for device in site.plant.flexible])
    assert powers[0][0] < -40 and powers[0][1:] == [0, 100]
    assert powers[1][0] == -100 and powers[1][1] > 10 and powers[2][1] == 40 and powers[2][2] < 200
    assert running(site)
    assert_alight(site)


async def test_a_full_tank_never_stops_the_last_unit():
    site = site_with(demand=60, heat={"can_dump": False, "tank_kwh": 20})
    await in_an_outage(site)
    site.heat = 0
    await site.run(3600)
    assert "the island needs the units" in site.alarm("mismatch", "tank")
    assert_alight(site)


async def test_a_stop_that_would_black_the_site_out_needs_force():
    site = site_with({"count": 2, "min_on_minutes": 0}, demand=60)
    await in_an_outage(site)
    first, second = sorted(site.engines, key=lambda engine: engine.phase != "running")
    site.commands.set_override(first.unit.name, "off", "oil", "me")
    await site.run(60)
    assert (first.phase, second.phase) == ("stopping", "running")
    with pytest.raises(InputError, match="--force"):
        site.commands.set_override(second.unit.name, "off", "oil", "me")
    assert_alight(site)
    site.commands.set_override(second.unit.name, "off", "fire", "me", force=True)
    await site.run(10)
    assert site.plant.grid.is_dark


async def test_a_lost_breaker_signal_stops_no_unit():
    site = site_with(demand=60, control={"tick_seconds": 5, "hold_seconds": 30, "failsafe": "stop"})
    site.inject("islanded:silent@290", "grid:outage@300")
    await site.run(3600)
    assert_alight(site)


async def test_the_return_sets_no_peak_and_the_modes_outlast_a_restart():
    site = site_with({"count": 1}, demand=150, loads=LOADS, grid={"demand_charge_per_kw_month": 10})
    await site.run(1800)
    site.inject("grid:outage@0-900")
    await site.run(600)
    site.restart()
    await site.run(200)
    assert [relay.is_on for relay in site.plant.relays] == [True, False, False]
    peak_kw = site.publisher.view.stores.peak_kw
    await site.run(2400)
    assert modes(site) == ["islanded", "back_on_grid", "connected"] and all(r.is_on for r in site.plant.relays)
    assert site.publisher.view.stores.peak_kw < peak_kw + 10


@pytest.mark.parametrize("policy", ["guided", "chase"])
@pytest.mark.long
async def test_the_battery_is_full_when_an_outage_is_feared(policy):
    site = site_with(batteries=[FORMING], policy={"name": policy}, control={"tick_seconds": 60})
    site.commands.announce_outage_risk(site.time + 4 * 3600, 60, "storm", "me")
    await site.run(4 * 3600)
    assert site.plant.batteries[0].level_kwh > 195
    await site.run(3 * 3600)
    assert site.publisher.view.island.risk is None


@pytest.mark.parametrize("has_meter", [True, False])
async def test_an_off_grid_site_follows_its_plan_and_is_booked_against_the_rule(has_meter):
    tables = {"batteries": [FORMING], "inverters": [PV], "policy": {"name": "guided"}, "control": {"tick_seconds": 15}}
    site = Bench(
        off_grid(ENGINE, slot_minutes=15, **tables), None if has_meter else {"demand": None}, demand=120, heat=0
    )
    site.plant.batteries[0].level_kwh, site.demand = 100, 90
    site.plant.grid.blackouts, site.plant.grid._dark_at = 0, -1e9  # The bench began with the battery empty.
    for site.demand, site.renewable in ((90, 0), (140, 0), (140, 280), (90, 100)):
        await site.run(3600)
    view, cost = site.publisher.view, sum(slot.cost for slot in site.books.bills)
    assert view.decision.decided_by == "plan" and not view.alarms
    assert view.totals.cost == pytest.approx(cost, rel=0.03)
    assert abs(view.totals.baseline_cost - cost) < 0.3 * cost
    assert_alight(site)


async def test_a_unit_that_is_silent_for_maintenance_hides_no_blackout():
    site = site_with(demand=170, loads=LOADS)
    site.inject("chp-3:silent")
    await in_an_outage(site)
    site.inject("chp-1:tripped", "chp-2:tripped@0-30")
    alarms = await site.watch(900, lambda: site.alarm("blackout"))
    assert any(alarms) and site.plant.grid.blackouts == 1 and not site.plant.grid.is_dark


async def test_a_stop_that_leaves_only_a_small_battery_needs_force():
    site = site_with({"count": 1}, demand=60, batteries=[FORMING | {"reserve_kwh": 100}])
    await in_an_outage(site)
    with pytest.raises(InputError, match="--force"):
        site.commands.set_override(site.engines[0].unit.name, "off", "oil", "me")


async def test_after_the_return_the_units_follow_the_load():
    site = site_with(demand=170)
    await site.run(300)
    site.inject("grid:outage@0-600")
    await site.run(700)
    for site.demand in (120, 175):
        await site.run(120)
        assert site.publisher.view.island.mode == "back_on_grid"
        assert sum(engine.output_kw for engine in site.engines) == pytest.approx(site.demand, abs=10)


def simple_rule_goes_dark(plant, seconds, set_loads):
    """A controller of its own on a copy of the plant: start when under 20 kW are spare. It sheds and stops nothing."""
    began, before = plant.time, plant.grid.blackouts
    for engine in plant.engines:
        engine.setpoint_kw = engine.unit.capacity_kw
    while plant.time < began + seconds:
        set_loads(plant.time - began)
        plant.advance_to(plant.time + 5)
        wanted = [e for e in plant.engines if e.run_command and not e.tripped and not (e.fails_to_start and e.starts)]
        spare_kw = sum(100 - e.output_kw for e in wanted)
        spare_kw += sum(min(100, 2 * b.level_kwh) - b.power_kw for b in plant.batteries)
        idle = [e for e in plant.engines if e.phase == "stopped" and not (e.tripped or e.run_command)]
        if spare_kw < 20 and idle:
            idle[0].command(plant.time, True, None)
    return plant.grid.blackouts > before


@pytest.mark.parametrize("seed", seeds(8, 100))
async def test_no_fault_blacks_out_a_site_that_the_simple_rule_keeps_alight(seed):
    draw = random.Random(seed)
    batteries = draw.choice([[], [FORMING], [FORMING]])
    policy = {"name": draw.choice(["chase", "guided"])}
    demand, sun = draw.uniform(100, 200), draw.choice([0, 40, 70])
    site = site_with(demand=demand, batteries=batteries, inverters=[PV], loads=LOADS, policy=policy)
    site.renewable = sun
    await site.run(600)
    at = [draw.randrange(20, 1200) for _ in range(6)]
    faults = [
        f"chp-{draw.randint(1, 3)}:tripped@{at[0]}-{at[0] + 600}",
        f"chp-{draw.randint(1, 3)}:fails_to_start",
        f"{draw.choice(['grid_kw:lost', 'grid_kw:silent', 'chp-1:silent'])}@{at[1]}",
        f"garage:silent@{at[2]}",
    ]
    site.inject("grid:outage", *draw.sample(faults, draw.randint(1, 4)))

    def set_loads(seconds):
        site.renewable = sun * (not at[3] < seconds < at[3] + 300)
        site.demand = demand * (1 + 0.2 * min(1, seconds / at[4]))

    twin = copy.deepcopy(
        site.plant, {id(site): site, id(site.plant.on_step): [], id(site.plant.plant): site.plant.plant}
    )
    began = site.time
    while site.time < began + 1500:
        set_loads(site.time - began)
        if at[5] <= site.time - began < at[5] + 5:  # a kill, and ten seconds until the service is back
            site.clock.elapsed += 10
            site.restart()
        await site.tick()
    assert not [event for event in site.store.events if "was refused" in event[3]]
    assert site.plant.grid.blackouts == 0 or simple_rule_goes_dark(twin, 1500, set_loads)
