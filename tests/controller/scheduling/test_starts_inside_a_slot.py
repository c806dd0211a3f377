"""Starts that `guided` makes between two slots' decisions, against the simulated plant."""

from datetime import date

import pytest

from controller.runtime.decisions.replay import replay
from controller.store import schema

GUIDED = {"name": "guided"}
UNIT = {"count": 1, "min_output_kw": 20}
CHARGE = {
    "demand_charges": [
        {"rate_per_kw": 20, "interval_minutes": 15, "known_peaks": [{"date": date(2026, 1, 2), "peak_kw": 200}]}
    ]
}


async def test_a_unit_starts_inside_a_slot_to_hold_the_peak(rig):
    rig = await rig(UNIT, price=0.01, grid=CHARGE, policy=GUIDED)
    await rig.run(18)
    assert rig.running == [False]
    rig.demand = 280
    await rig.run(3)
    assert rig.running == [True]
    assert "started inside the slot to hold the peak" in (await rig.unit_status("chp"))["reason"]
    await rig.run(10)
    assert rig.control.ledger.stores.peak_kw <= 200
    assert rig.broken_limits() == []
    assert replay(rig.site.plant, rig.site.chosen_policy, await rig.rows(schema.decisions)).different == []


async def test_output_that_held_a_peak_is_not_exported_once_the_load_has_gone(rig):
    rig = await rig(UNIT, price=0.01, grid=CHARGE, policy=GUIDED)
    await rig.run(25)
    rig.demand = 290
    await rig.run(7)
    assert rig.output_kw > 80
    rig.demand = 50
    await rig.run(3)
    assert rig.output_kw < 51  # The meter has some noise.


async def test_a_late_rise_that_leaves_the_intervals_mean_under_the_peak_starts_nothing(rig):
    rig = await rig(UNIT, demand=100, price=0.01, grid=CHARGE, policy=GUIDED)
    await rig.run(26)
    rig.demand = 280
    await rig.run(3)
    assert rig.starts() == []


@pytest.mark.parametrize(("start_seconds", "minute"), [(0, 30), (180, 27)])
async def test_a_start_is_commanded_its_start_seconds_before_the_dear_slot(rig, start_seconds, minute):
    tariff = {"price_per_kwh": 0.01, "periods": [{"start": "00:30", "end": "12:00", "price_per_kwh": 0.35}]}
    unit = UNIT | {"start_seconds": start_seconds}
    rig = await rig(unit, inputs={"price": None}, tariff=tariff, policy=GUIDED)
    await rig.run(minute - 1)
    assert rig.starts() == []
    await rig.run(2)
    assert len(rig.starts()) == 1
