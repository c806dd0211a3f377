"""Overrides that begin later, and acknowledged alarms."""

import pytest

from chasectl.commands.operate import _in_utc
from controller.errors import InputError
from controller.runtime.decisions.replay import replay
from controller.scheduling.model import Battery, Frame, Hold, LaterHold, Stores, UnitState
from controller.scheduling.policy import Policy
from controller.store import schema
from controller.study.forecasts import foresight
from tests.support.bench import Bench
from tests.support.sites import MONDAY, make_plant, make_site, make_trace

HOUR = 3600
SLOW = {"count": 1, "min_output_kw": 50, "min_on_minutes": 120, "min_off_minutes": 60}


def bench(unit=SLOW, **keys):
    return Bench(make_site(unit, control={"tick_seconds": 60}, policy={"name": "guided"}), **keys)


def plan_for(site, hours, mode="off", minutes=60, unit="chp", **keys):
    site.commands.set_override(unit, mode, "service", "me", minutes=minutes, starts_at=MONDAY + hours * HOUR, **keys)


def switches(site):
    return [(round((entry.time - MONDAY) / 60), bool(entry.value)) for entry in site.log if entry.what == "run"]


async def test_a_unit_is_off_in_time_for_a_later_downtime_through_a_restart_and_comes_back():
    site = bench()
    await site.run(600)
    plan_for(site, 3, minutes=90)
    await site.run(120)
    planned = {(inputs.time - MONDAY) / HOUR: commands[0].on for inputs, commands, _ in site.publisher.view.plan.stages}
    assert [planned[hour] for hour in (2.75, 3, 4.25, 5)] == [True, False, False, True]
    site.restart()
    await site.run(5 * HOUR)
    (_, _), (stopped_at, _), (started_at, is_on) = switches(site)
    assert stopped_at == 180 and 270 <= started_at <= 285 and is_on
    assert site.publisher.view.later_overrides == site.publisher.view.overrides == ()


async def test_a_unit_is_not_started_if_its_minimum_run_would_not_fit():
    site = bench()
    plan_for(site, 1.5)
    await site.run(2 * HOUR)
    assert switches(site) == [] and "by me: service" in site.publisher.view.units[0].reason


async def test_a_unit_is_kept_on_if_it_could_not_rest_before_a_later_on():
    site = bench()
    await site.run(3 * HOUR)
    plan_for(site, 4, "on", setpoint_kw=70)
    site.price = 0.0
    await site.run(HOUR + 300)
    assert len(switches(site)) == 1 and site.output_kw == pytest.approx(70)


@pytest.mark.parametrize("site_keys", [{}, {"grid": {"export_limit_kw": 0}}], ids=["by layers", "general"])
@pytest.mark.parametrize("minute", [28, 30])
async def test_a_later_on_starts_no_unit_before_its_time(site_keys, minute):
    keys = {"control": {"tick_seconds": 60}, "policy": {"name": "guided"}} | site_keys
    site = Bench(make_site(SLOW | {"start_seconds": 120}, **keys), price=0.0, heat=0)
    plan_for(site, minute / 60, "on")
    await site.run(HOUR)
    assert switches(site) == [(minute, True)]


async def test_a_later_off_ends_a_standing_on_and_says_so_and_one_that_was_missed_is_not_listed():
    site = bench({"count": 1})
    site.commands.set_override("chp", "on", "test", "me", minutes=600)
    plan_for(site, 0.1, minutes=1)
    plan_for(site, 0.5, minutes=1)
    await site.run(900)
    assert site.publisher.view.overrides == () and any("takes its place" in event[3] for event in site.store.events)
    site.clock.elapsed += 1200
    site.restart()
    await site.run(60)
    assert site.publisher.view.later_overrides == site.publisher.view.overrides == ()


def test_a_start_time_in_a_clock_change_needs_an_offset():
    for text in ("2027-03-28T02:30", "2027-10-31T02:30"):
        with pytest.raises(InputError, match="add an offset"):
            _in_utc(text, "Europe/Berlin")
    assert _in_utc("2027-10-31T02:30+01:00", "Europe/Berlin") == "2027-10-31T01:30:00Z"


async def test_a_later_override_never_ends_a_standing_off():
    site = bench()
    site.commands.set_override("chp", "off", "someone is at the engine", "fitter")
    plan_for(site, 0.25, "on", minutes=15)
    plan_for(site, 2.5, "off", minutes=15)
    await site.run(4 * HOUR)
    assert switches(site) == [] and [o.author for o in site.publisher.view.overrides] == ["fitter"]
    assert site.publisher.view.later_overrides == ()
    assert any("not begun, since fitter holds the device off" in event[3] for event in site.store.events)


async def test_a_later_override_follows_a_renamed_unit():
    site = bench()
    await site.run(120)
    plan_for(site, 5)
    site.site = site.site.changed(generators=[site.site.generators[0].model_dump(exclude_unset=True) | {"name": "new"}])
    site.restart()
    assert [each.unit for each in site.publisher.view.later_overrides] == ["new"]


def test_what_cannot_be_planned_is_refused():
    site = bench()
    plan_for(site, 2)
    for hours, keys, cause in [
        (0, {}, "must be after"),
        (24 * 400, {}, "within 366 days"),
        (2.5, {}, "overlaps another later override"),
        (1, {"minutes": None}, "overlaps another later override"),
        (1, {"mode": "on", "minutes": 30}, "minimum run of chp would not fit"),
        (5, {"force": True}, "cannot go with starts_at"),
    ]:
        with pytest.raises(InputError, match=cause):
            plan_for(site, hours, **keys)
    for hours in range(3, 22):
        plan_for(site, hours)
    with pytest.raises(InputError, match="already has 20"):
        plan_for(site, 30)


def advised(plant, rows, later):
    trace = make_trace(plant, rows)
    frame = Frame(trace.rows()[0], [UnitState()] * len(plant.units), Stores(), later_holds=later)
    return foresight(plant, Policy("guided"), trace, "perfect")(0, frame)


@pytest.mark.parametrize("site_keys", [{}, {"export_limit_kw": 0}], ids=["by layers", "general"])
def test_the_plan_does_not_pay_for_a_start_that_a_later_downtime_would_cut_short(site_keys):
    plant = make_plant(1, {"startup_cost": 100}, slot_minutes=60, **site_keys)
    rows, later = [(100, 0, 0.4)] * 24, (LaterHold(0, MONDAY + 2 * HOUR, None, Hold(False, "service")),)
    assert advised(plant, rows, ()).advice[0].on and not advised(plant, rows, later).advice[0].on


def test_the_plan_charges_no_battery_for_dear_hours_in_which_it_is_held():
    plant = make_plant(1, {"energy_cost_per_kwh": 9}, slot_minutes=60, batteries=(Battery("b", 100, 100, 100, 0.9),))
    rows = [(100, 0, 0.1), (100, 0, 0.11)] + [(100, 0, 0.4)] * 2 + [(100, 0, 0.1)] * 8
    later = (LaterHold(1, MONDAY + 2 * HOUR, MONDAY + 4 * HOUR, Hold(False, "inspection", 0.0)),)
    assert advised(plant, rows, ()).flexible_advice[0] < -50 and advised(plant, rows, later).flexible_advice[0] == 0


async def test_an_acknowledgement_outlasts_a_restart_but_not_its_alarm():
    site = bench()
    site.engines[0].local = True
    await site.run(180)
    site.commands.acknowledge("unit_fault", "chp", "first")
    site.commands.acknowledge("unit_fault", "chp", "second")
    (before,) = site.publisher.view.alarms
    site.restart()
    await site.run(180)
    assert site.publisher.view.alarms == (before,) and before.acknowledged_by == "first"
    for site.engines[0].local in (False, True):
        await site.run(180)
    assert site.publisher.view.alarms[0].acknowledged_by is None
    with pytest.raises(InputError, match="no such alarm"):
        site.commands.acknowledge("clock", None, "first")


async def test_decisions_that_allowed_for_a_later_override_replay(rig):
    site = await rig(SLOW, policy={"name": "guided"})
    site.commands.set_override("chp", "off", "service", "me", starts_at=site.control.time + HOUR)
    await site.run(20)
    rows = await site.rows(schema.decisions)
    assert replay(site.site.plant, site.site.chosen_policy, rows).same == len(rows) > 1 and not any(site.running)
