"""The plant's real figures, fitted from slots that the tick loop has booked."""

import math

import pytest

from chasectl.drift import DriftWatch
from controller.measured.plant import measured_plant, recent_slots
from controller.scheduling.model import Inputs
from drivers.simulator.faults import parse_fault
from tests.support.booked import Booked
from tests.support.sites import BATTERY, MONDAY, make_site

PUSH = {"source": "push"}
METERS = {"inputs": {"heat_of": {"chp": PUSH}, "fuel_of": {"chp": PUSH}}, "fuel": {"reference_price_per_kwh": 0.04}}
TANK = {"heat": {"tank_kwh": 3000, "tank_loss_per_hour": 0.005}, "batteries": [BATTERY]}


def loads(time):
    wave = math.sin(time * math.tau / 86400)
    return Inputs(time, 80 + 20 * wave, 170 * max(0, -wave) ** 3, 55 + 25 * math.sin(time / 9000), 0.3)


async def figures_after(tmp_path, days, tables, *faults):
    site = make_site(
        {"count": 1, "min_output_kw": 30}, site={"slot_minutes": 60}, control={"tick_seconds": 300}, **tables
    )
    booked = Booked(site, tmp_path, loads, MONDAY)
    for text in faults:
        booked.plant.plan(parse_fault(text, site.plant, MONDAY))
    await booked.run(24 * days)
    figures = measured_plant(booked.site, recent_slots(booked.history, 30))
    DriftWatch(booked.control.publisher, booked.commands, booked.history).check()
    await booked.run(0.1)
    booked.recorder.close()
    alarms = [alarm for alarm in booked.control.publisher.view.alarms if alarm.kind == "drift"]
    assert bool(alarms) == any(figure.warnings for figure in figures)
    return {(figure.subject, figure.name.removeprefix("the ").split()[0]): figure for figure in figures}


@pytest.mark.parametrize("tables", [METERS, TANK], ids=["by its own meter", "by the tank"])
async def test_heat_under_the_data_sheet_is_found_in_a_fortnight(tmp_path, tables):
    heat = (await figures_after(tmp_path, 14, tables, "chp:heat_share=0.85"))["chp", "heat"]
    assert heat.measured == pytest.approx(0.85 * 1.5, rel=0.03) and heat.cost_per_year > 1000
    assert len(heat.warnings) == 1 and heat.lines == [f"heat_ratio = {heat.measured:.4g}"]


@pytest.mark.parametrize("tables", [METERS, TANK], ids=["by its own meter", "by the tank"])
async def test_a_true_data_sheet_raises_no_warning(tmp_path, tables):
    figures = await figures_after(tmp_path, 14, tables)
    assert figures["chp", "heat"].measured and not any(figure.warnings for figure in figures.values())


@pytest.mark.long
async def test_a_fouled_heat_exchanger_is_a_drift(tmp_path):
    heat = (await figures_after(tmp_path, 14, METERS, f"chp:heat_share=0.92@{7 * 86400}"))["chp", "heat"]
    assert [warning for warning in heat.warnings if "has drifted from 1.5 to 1.38" in warning]


@pytest.mark.long
async def test_a_poor_battery_and_a_leaky_tank_are_measured(tmp_path):
    figures = await figures_after(
        tmp_path,
        10,
        TANK | {"batteries": [BATTERY | {"capacity_kwh": 40}]},
        "battery:efficiency=0.7",
        "tank:loss_per_hour=0.02",
    )
    assert figures["battery", "round"].lines == ["round_trip_efficiency = 0.70"]
    assert figures["tank", "share"].measured == pytest.approx(0.02, abs=0.002)


async def test_thin_data_gives_no_figure(tmp_path):
    heat = (await figures_after(tmp_path, 0.5, METERS, "chp:heat_share=0.85"))["chp", "heat"]
    assert heat.measured is None and "too thin" in heat.summary and not heat.warnings
