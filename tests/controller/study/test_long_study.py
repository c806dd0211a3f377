"""A study that would take too long is shortened, and says where."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from chasectl import progress
from chasectl.commands.analyse import _savings
from chasectl.report.page import render
from controller.scheduling.charges.bonus import Bonus
from controller.scheduling.charges.demand import DemandCharge
from controller.study.backtest import baseline_costs
from controller.study.basis import Basis, coarsened, month_name, plant_on, spread, whole_months
from controller.study.design import BUDGET_SECONDS, Design
from controller.study.evaluate import evaluate
from controller.study.study import carry_out, study
from controller.study.sweeps import SWEEPS
from tests.support.sites import MONDAY, generated_trace, make_plant, make_site, make_trace

NEW_YEAR = MONDAY - 4 * 86400


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """Starting processes would take longer than these runs do."""

    def pool(cores, context, begin, arguments):
        return ThreadPoolExecutor(1, initializer=begin, initargs=arguments)

    monkeypatch.setattr("controller.study.study.ProcessPoolExecutor", pool)


def flat(plant, days):
    return make_trace(plant, [(100, 50, 0.2)] * round(days * 24 / plant.slot_hours), NEW_YEAR)


def test_only_a_long_study_is_shortened():
    site = make_site(heat={"tank_kwh": 500, "can_dump": False}, policy={"name": "guided"})
    year = flat(site.plant, 365)
    for exact in (Design(site, year.cut(0, 96 * 28), list(SWEEPS)), Design(site, year, list(SWEEPS), math.inf)):
        assert (exact.comparison, exact.sweeps, exact.notes()) == (Basis(15), Basis(15), [])
    design = Design(site, year, list(SWEEPS))
    assert sum(design.work().values()) <= BUDGET_SECONDS
    assert design.comparison == Basis(60) and 3 <= len(design.sweeps.months) < 12
    in_full = [job.case for job in design.work() if job.trace_key == Basis(15)]
    assert in_full[0] == design.headline and [case.policy.name for case in in_full[1:]] == ["heat-led", "power-led"]
    assert all(month in " ".join(design.notes()) for month in design.bases()["sweeps"]["months"])


def test_hours_begin_on_the_hour_and_keep_the_energy():
    plant = make_plant(slot_minutes=15)
    hours = coarsened(plant, make_trace(plant, [(n, 0, 0.1) for n in range(12)], MONDAY + 900), 60)
    assert hours.time.tolist() == [MONDAY + 3600, MONDAY + 7200] and hours.demand_kw.tolist() == [4.5, 8.5]


def test_charges_follow_the_basis():
    plant = make_plant(slot_minutes=15, demand_charges=(DemandCharge(120, 15, months=12),))
    plant = replace(plant, bonus=Bonus(0.1, 0.1, 15, cap_kwh=1200))
    month = plant_on(plant, Basis(60, (0,)))
    assert [charge.interval_minutes for charge in month.peak_charges] == [60]
    assert (month.bonus.slot_minutes, month.bonus.cap_kwh) == (60, 100)
    assert sum(baseline_costs(month, make_trace(month, [(50, 0, 0.0)] * 2))) == pytest.approx(50 * 10)


def test_a_sample_has_whole_months_of_every_season():
    plant = make_plant()
    months = whole_months(plant, flat(plant, 3 * 365).cut(1))
    assert [month_name(month) for month in (min(months), max(months))] == ["2026-02", "2028-11"]
    assert months[min(months)].slots == 28 * 24
    assert {(month + 1) % 12 // 3 for month in spread(list(months), 4)} == {0, 1, 2, 3}


def test_a_shortened_study_keeps_its_headline_exact_and_claims_no_bound():
    site = make_site({"count": 1}, site={"slot_minutes": 30}, policy={"name": "chase"})
    trace, shares = generated_trace(site.plant, 3), []
    figures = {"trace": "t.csv"} | study(site, trace, 0, [], shares.append, budget_seconds=0)
    exact = evaluate(site.plant, site.chosen_policy, trace).summary(site.plant)
    assert figures["headline"]["saving"] == pytest.approx(exact["saving"]) and figures["headline"]["capture"] is None
    optimal = figures["policies"][-1]
    assert (optimal["slot_minutes"], optimal["lower_bound"], optimal["gap"]) == (60, None, None)
    assert len({run["baseline_cost"] for run in figures["policies"]}) == 1
    assert shares == sorted(shares) and shares[-1] == 1
    page = render(site, [figures])
    assert "side by side (60-minute slots)" in page and "proven gap" not in page and "at least" not in page
    assert "own 30-minute slots" in _savings(figures, "EUR")[0]


def test_sample_months_are_summed_and_labelled():
    site = make_site({"count": 1}, site={"slot_minutes": 60}, policy={"name": "chase"})
    design = Design(site, flat(site.plant, 151), [])
    design.sweeps = Basis(60, tuple(whole_months(site.plant, design.traces[design.exact]))[:2])
    for month, part in whole_months(site.plant, design.traces[design.exact]).items():
        design.traces[Basis(60, (month,))] = part.cut(0, 24)
    design.traces[design.exact] = design.traces[design.exact].cut(0, 72)
    figures = {"trace": "t.csv"} | carry_out(design, 0, lambda _: None)
    runs = figures["with_heat_recovery"] + figures["without_heat_recovery"]
    assert [run["baseline_cost"] for run in runs] == pytest.approx([48 * (100 * 0.2 + 50 * 0.04)] * 10)
    assert runs[4]["capture"] == pytest.approx(1) and runs[4]["gap"] == pytest.approx(0)
    assert "(2 sample months)" in render(site, [figures])
    design.comparison = design.sweeps
    figures = {"trace": "t.csv"} | carry_out(design, 0, lambda _: None)
    chase = figures["policies"][0]
    assert chase["seasons"]["Dec–Feb"] == pytest.approx({key: chase[key] for key in ("saving", "baseline_cost")})
    assert "for the sample months only" in render(site, [figures])
    assert "in 2 sample months" in _savings(figures, "EUR")[1]


def test_a_log_line_tells_the_time_left(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.progress_bar("year") as report:
        for now[0], share in ((3, 0.0), (60, 0.25), (180, 0.9)):
            report(share)
    lines = ["year: 0%", "year: 25%, about 3 min left", "year: 90%, about 20 s left"]
    assert capsys.readouterr().err.splitlines() == lines
