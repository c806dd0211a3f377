"""A device's own heat and fuel meters in the books, on a plant that differs from its site file."""

import pytest

from controller.errors import InputError
from controller.scheduling.model import Inputs
from controller.store import schema
from drivers.simulator.rewire import rewired
from tests.support.booked import Booked
from tests.support.metered import FUEL, FUEL_METER, HEAT_METER, PUMP_METER, booked_in, hold, metered
from tests.support.sites import HEATER, MONDAY, make_site

WORN = "chp:heat_share=0.8", "chp:fuel_share=1.2"  # 120 kW of heat from 300 kW of fuel
MINUTES = {"control": {"tick_seconds": 60}}
PUSH = {"source": "push"}


def near(*amounts):
    return pytest.approx(amounts, abs=0.02)


@pytest.mark.parametrize(("meters", "saving", "estimated"), [((), 4.8, 28.8), ((PUMP_METER,), -4.8, 0)])
async def test_a_heat_pump_is_declared_with_a_cop_of_3_and_has_2(rig, meters, saving, estimated):
    site = await metered(rig, *meters, price=0.1, **MINUTES)
    site.inject("heater:cop=2")
    hold(site, heater=40)
    await site.run(5)
    assert await booked_in(site, 360) == near(saving, estimated, 0, -4.8)
    (heater,) = (await site.status())["heaters"]
    assert (heater["heat_kw"], heater["heat_quality"]) == ((80, "measured") if meters else (120, "estimated"))
    assert site.alarms == set()


@pytest.mark.parametrize("counters", [False, True])
@pytest.mark.parametrize(
    ("meters", "expected"),
    [
        ((), (1, 6, 10)),
        ((HEAT_METER,), (-0.2, 0, 10)),
        ((FUEL_METER,), (-1, 6, 0)),
        ((HEAT_METER, FUEL_METER), (-2.2, 0, 0)),
    ],
)
async def test_a_unit_gives_less_heat_and_burns_more_fuel_than_declared(rig, meters, expected, counters):
    site = await metered(rig, *meters, counters=counters, price=0.05, **MINUTES)
    site.inject(*WORN)
    hold(site, chp=100)
    await site.run(15)
    assert await booked_in(site, 60) == near(*expected, -2.2)
    assert site.alarms == set()


async def test_estimated_heat_that_is_dumped_is_worth_nothing(rig):
    site = await metered(rig, HEAT_METER)
    site.heat = 180  # the unit's metered heat leaves 30 kW of the heat pump's 120
    hold(site, chp=100, heater=40)
    await site.run(5)
    assert (await booked_in(site, 30))[1] == pytest.approx(30 * 0.04 / 2, abs=0.01)


@pytest.mark.parametrize("step_kwh", [1, 10])
async def test_coarse_counters_count_whole_over_short_runs_and_a_restart(rig, step_kwh):
    site = await metered(rig, HEAT_METER, FUEL_METER, counters=True)
    site.inject(*WORN, f"heat_kwh_of.chp:coarse={step_kwh}", f"fuel_kwh_of.chp:coarse={step_kwh}")
    await site.run(2)
    for _ in range(3):
        hold(site, chp=100)
        await site.run(10)
        hold(site)
        await site.run(1)
        await site.restart()  # the last count is not yet booked whole
        await site.run(9)
    slots = await site.rows(schema.slots)
    for column in ("fuel_kw", "unit_heat_kw"):
        true_kwh = sum(getattr(step.flows, column) * step.seconds for step in site.steps) / 3600
        booked_kwh = sum(slot[column] * slot["measured_seconds"] for slot in slots) / 3600
        assert true_kwh > 50 and booked_kwh == pytest.approx(true_kwh, abs=step_kwh)
    assert sum(slot["dumped_kw"] for slot in slots) == 0 and await site.alarms_raised() == []


async def test_a_lost_meter_gives_way_to_the_estimate_and_control_goes_on(rig):
    site = await metered(rig, HEAT_METER, FUEL_METER, price=0.05)
    site.inject(*WORN, "heat_of.chp:lost@300-3000")
    hold(site, chp=100)
    await site.run(10)
    assert await booked_in(site, 30) == near(-0.5, 3, 0, -1.1)
    unit, alarms = await site.unit_status("chp"), await site.shown_alarms()
    assert [unit[key] for key in ("heat_kw", "heat_quality", "fuel_quality")] == [150, "estimated", "measured"]
    assert list(alarms) == [("stale_input", HEAT_METER)] and "as an estimate" in alarms["stale_input", HEAT_METER]
    assert (site.control.mode, site.output_kw) == ("normal", 100)
    await site.run(12)
    assert await booked_in(site, 30) == near(-1.1, 0, 0, -1.1) and site.alarms == set()


@pytest.mark.parametrize(
    ("fault", "powers_kw", "words", "expected"),
    [
        ("heat_of.heater:scale=10", {"heater": 40}, "more heat", (2.4, 0)),
        ("heat_of.heater:reads=0", {"heater": 40}, "less heat", (2.4, 0)),
        ("heat_of.chp:reads=150", {}, "more heat", (0, 0)),
        ("fuel_of.chp:scale=0.1", {"chp": 100}, "less fuel", (0, 5)),
        ("fuel_of.chp:scale=10", {"chp": 100}, "more fuel", (0, 5)),
    ],
)
async def test_a_meter_that_the_physics_rules_out_does_not_count(rig, fault, powers_kw, words, expected):
    site, meter = await metered(rig, HEAT_METER, FUEL_METER, PUMP_METER), fault.partition(":")[0]
    site.inject(fault)
    hold(site, **powers_kw)
    await site.run(12)
    await site.restart()  # the doubt outlasts it
    saving, *estimates, truth = await booked_in(site, 30)
    assert (saving, *estimates) == pytest.approx((truth, *expected), abs=0.2)
    alarms = await site.shown_alarms()
    assert list(alarms) == [("stale_input", meter)] and words in alarms["stale_input", meter]
    shown = next(each for each in (await site.status())["inputs"] if each["name"] == meter)
    assert shown["quality"] == "missing" and words in shown["problem"]


async def test_a_mended_meter_counts_again(rig):
    site = await metered(rig, FUEL_METER)
    site.inject("fuel_of.chp:reads=0@0-600")
    hold(site, chp=100)
    await site.run(9)
    assert site.alarms == {("stale_input", FUEL_METER)}
    await site.run(5)
    assert site.alarms == set() and (await booked_in(site, 10))[2] == 0


async def test_two_meters_that_show_more_than_the_fuel_holds_both_give_way(rig):
    site = await metered(rig, HEAT_METER, FUEL_METER, **MINUTES)
    site.inject("heat_of.chp:scale=1.4", "fuel_of.chp:scale=0.7")  # each could be true by itself
    hold(site, chp=100)
    await site.run(25)
    assert site.alarms == {("stale_input", HEAT_METER), ("stale_input", FUEL_METER)}
    assert await booked_in(site, 30) == near(15.5, 3, 5, 15.5)


async def test_late_meters_are_believed_through_starts_and_stops(rig):
    site = await metered(rig, HEAT_METER, FUEL_METER, keys={"lag_seconds": 120}, heat={"can_dump": False})
    site.inject("heat_of.chp:late=240", "fuel_of.chp:late=120")
    for _ in range(3):
        hold(site, chp=100)
        await site.run(10)
        hold(site)
        await site.run(6)
    assert len(site.starts()) == 3 and await site.alarms_raised() == []


@pytest.mark.parametrize(("meters", "stored_kw"), [((), 150 - 50), ((HEAT_METER,), 120 - 50)])
async def test_the_tank_s_estimate_follows_the_heat_meter(rig, meters, stored_kw):
    site = await metered(rig, *meters, heat={"tank_kwh": 500}, inputs={"tank": None})
    site.heat = 50
    site.inject(*WORN)
    hold(site, chp=100)
    await site.run(31)
    assert site.plant.tank_kwh == pytest.approx(35, abs=2)
    assert (await site.status())["tank_kwh"] == pytest.approx(stored_kw / 2, abs=2)


@pytest.mark.parametrize(
    ("meters", "inputs", "estimated"), [((HEAT_METER,), {}, 0), ((HEAT_METER,), {"tank": None}, 1), ((), {}, 1)]
)
async def test_heat_from_the_tank_is_measured_if_a_meter_saw_it_go_in_and_a_sensor_shows_it(
    rig, meters, inputs, estimated
):
    site = await metered(rig, *meters, heat={"tank_kwh": 500}, inputs=dict(inputs))
    site.heat = 50
    hold(site, chp=100)
    await site.run(30)
    hold(site)
    await site.run(4)
    await site.restart()
    await site.run(1)
    assert await booked_in(site, 30) == near(1, estimated, 0, 1)


async def test_pushed_readings_count_as_a_rate_or_as_a_counter(rig):
    tables = {"heat_of": {"chp": PUSH}, "fuel_of": {"chp": PUSH | {"counter": True, "max": 1000, "scale": 10}}}
    site = await metered(rig, price=0.05, inputs=tables, **MINUTES)
    hold(site, chp=100)
    for minute in range(20):  # a gas meter counts half a cubic metre a minute, of 10 kWh each
        await site.call("POST", "readings", json={"heat_of": {"chp": 120}, "fuel_of": {"chp": 7000 + minute / 2}})
        added = await booked_in(site, 1)
    assert [60 * amount for amount in added[:3]] == near(-2.2, 0, 0)
    async with site.client() as client:
        answer = await client.post("/api/v1/readings", json={"heat_of": {"chp": 1, "heater": 1}})
    assert answer.is_client_error and "heat_of.heater" in answer.json()["detail"]
    assert site.control.metering.signals[HEAT_METER].value(site.control.now) == 120


async def test_shadow_mode_does_not_take_the_real_unit_s_meters_for_its_own(rig):
    site = await metered(rig, HEAT_METER, FUEL_METER, shadow=True)
    hold(site, chp=100)
    await site.run(5)
    assert (await booked_in(site, 30))[:3] == near(15.5, 3, 5)
    assert site.output_kw == 0 and site.alarms == set()


@pytest.mark.parametrize("keys", [PUSH, PUSH | {"counter": True, "max": 500}])
async def test_the_simulator_stands_in_for_a_meter_of_any_source(tmp_path, keys):
    site = make_site({"count": 1}, inputs={"heat_of": {"chp": keys}}, **MINUTES)
    point = rewired(site, 5020).inputs.heat_of["chp"].point
    assert point == ("heat_kwh" if "counter" in keys else "heat_kw")
    booked = Booked(site, tmp_path, lambda time: Inputs(time, 150, 0, 300, 0.35), MONDAY)
    booked.inject("chp:heat_share=0.8")
    await booked.run(1)
    slot = booked.slots()[-1]
    booked.close()
    assert (slot["unit_heat_kw"], slot["estimated_heat_worth"]) == near(120, 0)


MODBUS = {"bus": "meters", "profile": "generic-device-meter", "point": "heat_kw"}


@pytest.mark.parametrize(
    ("inputs", "tables", "message"),
    [
        ({"heat_of": {"chp": PUSH}}, {}, "no device that makes heat has this name; there are chp-1, chp-2"),
        ({"fuel_of": {"heater": PUSH}}, {"fuel": FUEL}, "fuel_of.heater: no unit that buys its fuel has this name"),
        ({"fuel_of": {"chp-1": PUSH}}, {}, "needs fuel.reference_price_per_kwh"),
        ({"heat_of": {"chp-1": PUSH | {"counter": True}}}, {}, "needs max"),
        ({"heat_of": {"chp-1": PUSH | {"position": "load"}}}, {}, "takes no position"),
        ({"heat_of": {"chp-1": {"bus": "meters", "profile": "generic-device-meter"}}}, {}, "needs point"),
        ({"heat_of": {"chp-1": MODBUS, "chp-2": MODBUS}}, {}, "count twice"),
    ],
)
def test_a_meter_that_cannot_be_booked_is_refused(inputs, tables, message):
    with pytest.raises(InputError, match=message):
        make_site(inputs=inputs, heaters=[HEATER], buses={"meters": {"host": "127.0.0.1"}}, **tables)
