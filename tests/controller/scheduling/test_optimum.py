import json
import re

import pytest
from hypothesis import given, settings

from controller.scheduling.optimum import milp
from controller.scheduling.optimum.dynamic import by_dynamic_programming
from controller.scheduling.optimum.milp import by_milp
from controller.scheduling.optimum.segments import by_segments, segments_apply
from controller.scheduling.policy import Policy
from controller.study.evaluate import evaluate
from controller.study.optimal import carry_out
from tests.support.oracles import broken_limits, brute_force
from tests.support.processes import chasectl
from tests.support.sites import ROOT, generated_trace, make_plant, write_trace
from tests.support.strategies import cases, plants


@settings(max_examples=80)
@given(cases(plants(most=3, alike=True, ramps=False, times=False, min_output=False), most=12))
def test_the_three_methods_agree(case):
    plant, trace = case
    assert segments_apply(plant, trace)
    schedules = by_segments(plant, trace), by_dynamic_programming(plant, trace), by_milp(plant, trace)[0]
    assert [carry_out(plant, trace, s).total_cost for s in schedules] == pytest.approx(
        [brute_force(plant, trace)] * 3, abs=1e-4
    )


@settings(max_examples=60)
@given(cases(plants(most=3, ramps=False, slots=(60,)), most=9))
def test_dynamic_programming_and_milp_agree_on_unlike_units_with_minimum_times(case):
    plant, trace = case
    schedule, bound = by_milp(plant, trace)
    costs = [carry_out(plant, trace, each).total_cost for each in (schedule, by_dynamic_programming(plant, trace))]
    assert [*costs, bound] == pytest.approx([brute_force(plant, trace)] * 3, abs=1e-4)


@settings(max_examples=60)
@given(cases(plants(most=3), most=14))
def test_with_ramps_the_milp_is_exact_and_its_windows_are_valid_and_bounded(case):
    plant, trace = case
    schedule, bound = by_milp(plant, trace)
    exact = carry_out(plant, trace, schedule)
    assert exact.total_cost == pytest.approx(bound, abs=1e-3)
    assert exact.total_cost <= evaluate(plant, Policy(), trace).run.total_cost + 1e-3
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(milp, "_MOST_UNIT_SLOTS_WHOLE", 0)
        patch.setattr(milp, "_WINDOW_SLOTS", 5)
        schedule, relaxed = by_milp(plant, trace)
    windowed = carry_out(plant, trace, schedule)
    assert relaxed - 1e-3 <= exact.total_cost <= windowed.total_cost + 1e-3
    assert broken_limits(plant, exact.commands) == broken_limits(plant, windowed.commands) == []


def test_a_study_writes_json_and_a_self_contained_report(tmp_path):
    (tmp_path / "site.toml").write_text(
        (ROOT / "tests/data/plain-site.toml").read_text().replace("slot_minutes = 15", "slot_minutes = 60")
    )
    trace = write_trace(
        tmp_path / "<b>.csv",
        generated_trace(make_plant(3, {"capacity_kw": 400, "running_cost_per_hour": 16}), 3),
    )
    done = chasectl("study", "site.toml", trace, "--report", "out.html", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    figures, page = (
        json.loads((tmp_path / "out.json").read_text())["studies"][0],
        (tmp_path / "out.html").read_text(),
    )
    savings = {run["policy"]: run["saving"] for run in figures["policies"]}
    assert 0 < savings["guided"] <= savings["optimal"] > figures["without_heat_recovery"][-1]["saving"]
    assert sum(season["saving"] for season in figures["policies"][0]["seasons"].values()) == pytest.approx(
        savings["chase"]
    )
    assert {"units", "lookahead", "forecast-error", "ramps", "minimum-times", "heat-ratio"} <= set(figures["sweeps"])
    assert f"{savings['guided']:,.0f} EUR" in page and "How many units" in page and "&lt;b&gt;.csv" in page
    assert not re.search(r"src=(?!.data:)|href=|url\(|<script", page)
