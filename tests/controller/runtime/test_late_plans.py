"""A planner that is late or fails costs nothing lasting."""

import pytest

from controller.runtime.decisions import advisor
from controller.runtime.decisions.inside_slot import StartsInsideSlot
from controller.runtime.decisions.peak_watch import PeakWatch
from tests.support.bench import GUIDED, bench


async def site_that_holds_a_peak():
    """Power is cheap, so only the plan keeps the engine on: CHASE alone would stop it."""
    unit = {"count": 1, "startup_cost": 0.1}
    site = bench(
        unit, demand=300, heat_kw=0, price=0.08, batteries=[], policy=GUIDED, grid={"demand_charge_per_kw_month": 40}
    )
    site.remember()
    await site.run(3500)
    assert site.output_kw > 80 and decisions(site).decision.decided_by == "plan"
    return site


def decisions(site):
    return site.loop.control.slots


async def test_the_last_plan_stands_in_for_a_late_one_and_the_peak_stays_where_it_was():
    site = await site_that_holds_a_peak()
    peak_kw, site.planner.is_late = site.books.bills[-1].stores.peak_kw, True
    assert min(await site.watch(2000, lambda: site.output_kw)) > 80
    assert "the last plan stands in" in site.alarm("planner")
    count, site.planner.is_late = decisions(site).count, False
    await site.run(10)
    assert decisions(site).count == count + 1 and site.alarms == set()
    await site.run(1800)
    assert site.books.bills[-1].stores.peak_kw == peak_kw < 220


async def test_a_first_plan_that_is_late_after_a_restart_stops_nothing():
    site = await site_that_holds_a_peak()
    site.restart()
    site.remember()
    await site.run(95)
    site.restart()
    site.remember()
    site.planner.is_late = True
    outputs_kw = await site.watch(45, lambda: site.output_kw)
    assert "the plant stays as it is" in site.alarm("planner")
    site.planner.is_late = False
    assert min(outputs_kw + await site.watch(900, lambda: site.output_kw)) > 80
    assert site.alarms == set()


async def test_a_first_plan_that_never_comes_is_waited_for_a_minute():
    site = bench({"count": 1}, batteries=[], policy=GUIDED)
    site.planner.is_late = True
    await site.run(55)
    assert not site.engines[0].starts
    await site.run(120)
    assert site.output_kw == pytest.approx(90, abs=1) and "CHASE decides alone" in site.alarm("planner")


@pytest.mark.parametrize("where", ["standing in", "inside the slot", "the peak's ceiling"])
async def test_plan_code_that_raises_inside_a_tick_does_not_end_control(where, monkeypatch, caplog):
    site = bench({"count": 2}, batteries=[], policy=GUIDED, grid={"demand_charge_per_kw_month": 10})
    site.remember()
    await site.run(600)
    take_decision = PeakWatch.take_decision

    def broken(*_):
        raise ZeroDivisionError("a slip")

    if where == "standing in":
        site.planner.is_late = True
        monkeypatch.setattr(advisor, "stand_in", broken)
    elif where == "inside the slot":
        monkeypatch.setattr(StartsInsideSlot, "advice", broken)
    else:
        monkeypatch.setattr(PeakWatch, "take_decision", lambda *args: (broken if args[-1] else take_decision)(*args))
    assert any(await site.watch(600, lambda: site.alarm("planner"))) and "a slip" in caplog.text
    site.demand = 70
    await site.run(600)
    assert site.output_kw == pytest.approx(70, abs=2)
