"""Data that is plainly wrong gets a warning beside every saving, and sound data gets none."""

import csv
import json

import numpy as np
import pytest

from controller.site.file import load_site
from drivers.files.traces import read_trace
from tests.support.importing import imported
from tests.support.processes import chasectl
from tests.support.sites import ROOT, shared

SITES = ["campus", "heatworks", "hospital", "hospital-cold", "library", "ouessant", "sewage", "sunny"]


def columns_of(name, rows=None):
    with shared(f"sites/{name}.csv").open() as file:
        header, *body = csv.reader(file)
    return dict(zip(header, map(list, zip(*body[:rows]))))


def written(path, columns):
    with path.open("w") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values())])
    return path


@pytest.mark.parametrize(
    ("site", "trace"), [*zip(SITES, SITES), ("campus", "windy"), ("library", "works"), ("library", "library-minutes")]
)
def test_sound_traces_stay_quiet(site, trace):
    path = shared(f"sites/{trace}.csv")
    assert read_trace(load_site(shared(f"sites/{site}.toml")), path).account.warnings() == []
    assert "warning" not in imported(path)[1]


def spoilt(values, kind, per_day):
    values, at = values.copy(), slice(40 * per_day + per_day // 2, None)
    if kind in ("large", "small"):
        return values * (1000 if kind == "large" else 0.001)
    if kind == "mark":
        values[at][:: 3 * per_day] = 99999
    elif kind == "spike":
        values[at][0] = 20 * values.max()
    elif kind == "coarse":
        step = 5 * values.mean()
        return np.diff(np.cumsum(values) // step * step, prepend=0)
    else:
        values[at][: 7 * per_day] = 0 if kind == "zeros" else values[at][0]
    return values


@pytest.mark.parametrize("name", ["campus", "hospital-cold", "sewage", "sunny"])
@pytest.mark.parametrize("kind", ["large", "small", "mark", "spike", "coarse", "zeros", "stuck"])
def test_a_trace_that_is_spoilt_in_any_column_gets_a_warning(tmp_path, name, kind):
    site, columns = load_site(shared(f"sites/{name}.toml")), columns_of(name, 24 * 90)
    for column in (column for column in columns if column.endswith("_kw") or "price" in column):
        values = np.array(columns[column], dtype=float)
        if not values.any() or (kind == "coarse" and "price" in column):
            continue
        path = written(tmp_path / "trace.csv", columns | {column: spoilt(values, kind, 24)})
        found = {(f"{each['series']}_", each["kind"]) for each in read_trace(site, path).account.warnings()}
        role = "own-gas_" if column == "own_gas_kw" else column[: column.index("_") + 1]
        assert (role, {"large": "scale", "small": "scale"}.get(kind, kind)) in found


@pytest.mark.parametrize("how", ["shifted", "offset", "some nights"])
def test_sun_at_night_gets_a_warning(tmp_path, how):
    columns = columns_of("sunny")
    sun = np.array(columns["renewable_kw"], dtype=float)
    nights = np.where(np.arange(len(sun)) // 24 % 30 == 0, np.maximum(sun, 300 + np.arange(len(sun)) % 7), sun)
    columns["renewable_kw"] = {"shifted": np.roll(sun, 9), "offset": sun + 150, "some nights": nights}[how]
    account = read_trace(load_site(shared("sites/sunny.toml")), written(tmp_path / "trace.csv", columns)).account
    assert "night" in [warning["kind"] for warning in account.warnings()]


def test_warnings_stand_beside_every_saving(tmp_path):
    hours = range(72)
    columns = {
        "time": [f"2025-{('01-30', '01-31', '02-01')[n // 24]}T{n % 24:02}:00" for n in hours],
        "demand_kw": [500 + n * 7 % 24 for n in hours],
        "heat_kw": [300 + n * 5 % 24 for n in hours],
        "price_per_kwh": [80 + n for n in hours],
    }
    site, trace = ROOT / "chasectl/sites/example.toml", written(tmp_path / "trace.csv", columns)
    assert "probably per MWh" in chasectl("backtest", site, trace, "--policy", "chase").stdout
    figures = json.loads(chasectl("backtest", site, trace, "--policy", "chase", "--json").stdout)
    assert [(each["series"], each["kind"]) for each in figures["data_warnings"]] == [("price", "scale")]
    assert figures["data_months"]["2025-02"]["demand"] == sum(columns["demand_kw"][48:])
    assert "probably per MWh" in chasectl("study", site, trace, "--sweep", "none", cwd=tmp_path).stdout
    page = (tmp_path / "study.html").read_text()
    assert page.count("data:image/png") == 3
    assert page.index("probably per MWh") < page.index("What would the plant save")
