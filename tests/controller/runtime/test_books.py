"""The live books, against figures worked out here. A kWh costs 0.10 from a unit and 0.04 from the boiler."""

import math

import pytest

from controller.store import schema
from tests.support.rig import CHEAP, DEAR

CHARGE = {"demand_charge_per_kw_month": 10}
TANK = {"tank_kwh": 200}


async def booked_in(site, minutes):
    """Run on, and give what that adds to the cost and to the baseline."""
    before = site.control.ledger.totals
    await site.run(minutes)
    after = site.control.ledger.totals
    return after.cost - before.cost, after.baseline_cost - before.baseline_cost


def hold(site, mode, kw=None):
    site.commands.set_override("chp", mode, "test", "ops", setpoint_kw=kw)


async def test_each_start_is_booked_once_at_its_cost(rig):
    site = await rig({"count": 2, "startup_cost": 70, "running_cost_per_hour": 0}, price=0.1, heat={"cost_per_kwh": 0})
    for name in ("chp-1", "chp-2"):  # power costs the same from the grid, so only the starts make a difference
        site.commands.set_override(name, "on", "test", "ops", setpoint_kw=50)
    await site.run(5)
    await site.restart()
    await site.run(26)
    slots = await site.rows(schema.slots)
    assert [slot["starts"] for slot in slots] == [2, 0]
    assert [slot["cost"] - slot["baseline_cost"] for slot in slots] == pytest.approx([140, 0], abs=0.01)


async def test_each_side_pays_the_demand_charge_on_its_own_peak(rig):
    site = await rig({"count": 1, "startup_cost": 0}, demand=100, grid=CHARGE)
    hold(site, "on", 100)
    await site.run(14.5)
    site.demand = 150
    await site.run(31)
    first, second, third = await site.rows(schema.slots)
    assert first["baseline_cost"] - (100 * DEAR + 150 * 0.04) / 4 == pytest.approx(100 * 10, abs=3)
    # A slot that sets no new peak costs only its energy. The rises before it sum to the month's charge.
    energy = {"baseline_cost": (150 * DEAR + 150 * 0.04) / 4, "cost": (50 * DEAR + 100 * 0.1 + 2) / 4}
    for side, peak_kw in (("baseline_cost", 150), ("cost", 50)):
        total = first[side] + second[side] + third[side]
        assert total - 3 * energy[side] == pytest.approx(peak_kw * 10, abs=8)
    slot = await booked_in(site, 15)
    assert slot == pytest.approx((energy["cost"], energy["baseline_cost"]), abs=0.5)


async def test_a_peak_set_while_the_heat_meter_is_down_is_still_charged(rig):
    site = await rig({"count": 1}, demand=100, price=CHEAP, grid=CHARGE)
    hold(site, "off")
    await site.run(10)
    site.plant.meters["heat_kw"].reads = math.nan
    await site.run(4.5)
    site.demand = 300
    await site.run(16)
    site.demand = 100
    await site.run(2)
    assert "heat" in site.control.metering.missing
    site.plant.meters["heat_kw"].reads = None
    await site.run(13)
    slots = await site.rows(schema.slots)
    assert len(slots) == 2  # the slot of the peak has no row of its own
    energy = sum(slot["measured_seconds"] for slot in slots) / 3600 * (100 * CHEAP + 150 * 0.04)
    for side in ("cost", "baseline_cost"):
        assert sum(slot[side] for slot in slots) == pytest.approx(300 * 10 + energy, rel=0.025)


async def test_heat_that_the_books_paid_to_store_saves_boiler_fuel(rig):
    site = await rig({"count": 1}, price=CHEAP, heat=TANK)
    site.heat = 30
    hold(site, "on", 100)
    await site.run(20)
    hold(site, "off")
    await site.run(3)
    assert await booked_in(site, 10) == pytest.approx((150 * CHEAP / 6, (150 * CHEAP + 30 * 0.04) / 6), rel=0.01)


async def test_a_level_sensor_stuck_at_half_books_no_saving(rig):
    site = await rig({"count": 1}, price=CHEAP, heat=TANK)
    site.plant.meters["tank_kwh"].reads = 100
    hold(site, "off")
    await site.run(5)
    await site.restart()
    await site.run(15)
    totals = site.control.ledger.totals
    assert site.control.ledger.stores.tank_kwh == 100 and not site.starts()
    assert (totals.cost, totals.baseline_cost) == pytest.approx([(150 * CHEAP + 150 * 0.04) / 3] * 2, rel=0.03)
    assert totals.cost == pytest.approx(totals.baseline_cost)


async def test_heat_stored_while_a_unit_was_silent_books_no_saving(rig):
    site = await rig({"count": 1}, price=CHEAP, heat=TANK)
    hold(site, "on", 100)  # its heat just meets the load, so none is stored yet
    await site.run(3)
    site.plant.silent.add(1)
    await site.run(3)
    site.heat = 30
    assert await booked_in(site, 15) == (0, 0)
    site.heat = 150
    await site.run(1)
    site.plant.silent.clear()
    hold(site, "off")
    await site.run(4)
    assert site.running == [False]
    assert await booked_in(site, 5) == pytest.approx([(150 * CHEAP + 150 * 0.04) / 12] * 2, rel=0.01)
    assert site.control.ledger.stores.tank_kwh > 0  # the tank, and not the boiler, really met the load
