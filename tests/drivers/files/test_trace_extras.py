"""A trace's columns of forecast weather and of real output."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from controller.site.file import load_site
from controller.study.basis import coarsened
from drivers.files.traces import read_fine_trace, read_trace
from tests.support.importing import imported

NAN = float("nan")
SITE = """
[site]
name = "works"
timezone = "UTC"
currency = "EUR"
slot_minutes = 30
[grid]
price_cap_per_kwh = 0.4
[heat]
cost_per_kwh = 0.05
[[generators]]
name = "unit"
count = 2
capacity_kw = 100
startup_cost = 5
running_cost_per_hour = 1
energy_cost_per_kwh = 0.1
heat_ratio = 1
[[batteries]]
name = "solar-store"
capacity_kwh = 100
max_charge_kw = 50
max_discharge_kw = 50
round_trip_efficiency = 0.9
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return load_site(tmp_path / "site.toml")


def trace_file(tmp_path, header, *rows, minutes=30):
    times = [f"2024-01-01T{n * minutes // 60:02}:{n * minutes % 60:02}:00Z" for n in range(len(rows))]
    lines = [f"time,demand_kw,price_per_kwh,{header}", *(f"{time},200,0.2,{row}" for time, row in zip(times, rows))]
    (tmp_path / "trace.csv").write_text("\n".join(lines))
    return tmp_path / "trace.csv"


def test_a_pasted_schedule_gives_outputs_and_no_loads(site, tmp_path):
    header = "unit-1_on,unit-1_kw,unit-2_on,unit-2_kw,solar-store_kw,solar-store_kwh,import_kw,boiler_kw,tank_kwh,cost"
    path = trace_file(tmp_path, header, "0,,0,0,-20,9,220,5,0,3", "1,80,0,0,10,4,110,5,0,3", "1,,1,60,0,4,60,5,0,3")
    trace = read_trace(site, path).trace
    assert (trace.demand_kw.tolist(), trace.renewable_kw.tolist(), trace.heat_kw.sum()) == ([200] * 3, [0] * 3, 0)
    assert list(trace.outputs_kw) == ["unit-1", "unit-2", "solar-store"]
    assert_array_equal(trace.outputs_kw["unit-1"], [NAN, 80, NAN])
    assert_array_equal(trace.outputs_kw["solar-store"], [-20, 10, 0])
    assert read_fine_trace(site, path, trace).renewable_kw.tolist() == [0] * 3


def test_the_total_serves_only_where_no_unit_has_a_column(site, tmp_path):
    trace = read_trace(site, trace_file(tmp_path, "generation_kw,solar-store_kw", "90,1", "70,2")).trace
    assert {name: kw.tolist() for name, kw in trace.outputs_kw.items()} == {
        "solar-store": [1, 2],
        "generation": [90, 70],
    }
    assert trace.renewable_kw.tolist() == [0, 0]
    trace = read_trace(site, trace_file(tmp_path, "generation_kw,unit-2_kw", "90,1", "70,2")).trace
    assert list(trace.outputs_kw) == ["unit-2"]


def test_weather_needs_only_a_part_of_a_slot_and_survives_a_study(site, tmp_path):
    header = "forecast_wind_m_per_s,forecast_irradiance_w_per_m2,forecast_temperature_c,generation_kw"
    rows = ",,,10", ",,,20", "4,100,,30", "6,,,", "-999,300,,1", "8,500,,1", "2,0,,3", "2,0,,3"
    trace = read_trace(site, trace_file(tmp_path, header, *rows, minutes=15)).trace
    assert (trace.slots, trace.renewable_kw.sum(), len(trace.weather)) == (4, 0, 2)
    assert_array_equal(trace.weather["forecast_wind_m_per_s"], [NAN, 5, 8, 2])
    assert_array_equal(trace.weather["forecast_irradiance_w_per_m2"], [NAN, 100, 400, 0])
    assert_array_equal(trace.outputs_kw["generation"], [15, NAN, 1, 3])
    hours = pickle.loads(pickle.dumps(coarsened(site.plant, trace, 60)))
    assert_array_equal(hours.weather["forecast_wind_m_per_s"], [5, 5])
    assert_array_equal(hours.outputs_kw["generation"], [NAN, 2])


def test_import_passes_them_on(tmp_path):
    path = trace_file(tmp_path, "forecast_temperature_c,generation_kw", ",5", "-3.5,6", "2,7")
    columns, said = imported(path)
    assert list(columns) == ["time", "demand_kw", "price_per_kwh", "forecast_temperature_c", "generation_kw"]
    assert_array_equal(columns["forecast_temperature_c"], [np.nan, -3.5, 2])
    assert "forecast_temperature_c: forecast weather, in 2 of 3 slots" in said
    for options in (("--renewable", path), (path, "--renewable-column", "generation_kw")):
        columns, _ = imported(*options)
        assert (columns["renewable_kw"], "generation_kw" in columns) == ([5, 6, 7], False)
