"""The write check. Each rule has an order that it alone refuses, and a like one that passes."""

import math
from dataclasses import replace

import pytest

from controller.runtime.devices import interlock
from controller.runtime.devices.device import Target
from controller.runtime.devices.unit import Command, UnitDevice
from controller.runtime.devices.unit_sequencer import UnitSequencer
from controller.runtime.ports import Order, UnitReport
from tests.support.sites import MONDAY, make_site

SLOW = {"min_on_minutes": 30, "min_off_minutes": 30, "ramp_up_kw_per_hour": 200, "ramp_down_kw_per_hour": 200}

# In a quarter of an hour it can start to 30 kW and stop from 60. In a minute it can rise by 2 kW and fall by 4.
LIMITS = {
    "min_output_kw": 20,
    "ramp_up_kw_per_hour": 120,
    "ramp_down_kw_per_hour": 240,
    "min_on_minutes": 30,
    "min_off_minutes": 20,
    "max_starts_per_day": 2,
}
SITE = make_site(LIMITS)
SLOT_HOURS, NOW = 0.25, 100_000.0
ROUNDING = 1e-6
NO_RAMPS = {"ramp_up_kw_per_hour": math.inf, "ramp_down_kw_per_hour": math.inf}
CRAWLING = {"ramp_up_kw_per_hour": 4, "ramp_down_kw_per_hour": 4}
DOWN = {"downtime": ((MONDAY - 7200, MONDAY - 3600), (MONDAY, MONDAY + 3600))}


def unit(phase, told_kw, *, wanted=None, minutes=60, told_seconds=60, limits=None, **facts):
    """A healthy unit, `minutes` in its phase, that took a command `told_seconds` ago. No `told_kw` is a stop."""
    made = UnitDevice(0, SITE, NOW)
    made.asset = replace(made.asset, **(limits or {}))
    made.acknowledged, made.acknowledged_at = Command(told_kw is not None, told_kw or 0.0), NOW - told_seconds
    made.wanted = made.acknowledged if wanted is None else Command(wanted, 30.0 * wanted)
    for _ in range(facts.pop("refusals", 0)):
        made.sent(Order(0, None, told_kw, ""), "refused", NOW)
    made.fault, made.starts = facts.pop("fault", None), [NOW - 7200] * facts.pop("starts", 0)
    seen = made.observation
    seen.answered, seen.silent = facts.pop("answered", True), facts.pop("silent", False)
    seen.report, seen.phase_since = UnitReport(phase, told_kw or 0.0, **facts), NOW - minutes * 60
    return made


def resting(**keys):
    return unit("stopped", None, **keys)


def running(kw=50, **keys):
    return unit("running", kw, **keys)


def objection(to, run, kw, time=MONDAY, on=True, **skips):
    return interlock.objection(Order(0, run, kw, ""), Target(on, kw, "", **skips), to, SLOT_HOURS, time, NOW)


def start(to, kw=25, **keys):
    return objection(to, True, kw, **keys)


def stop(to, **skips):
    return objection(to, False, 0.0, on=False, **skips)


def move(to, kw, **keys):
    return objection(to, None, kw, **keys)


def test_a_unit_that_did_not_answer_may_only_be_stopped():
    assert start(resting(answered=False)) == move(running(answered=False), 50) == "the unit's state is not known"
    assert stop(running(answered=False)) is None


def test_a_unit_in_local_mode_may_only_be_stopped():
    assert start(resting(local=True)) == move(running(local=True), 50) == "the unit is in local mode"
    assert stop(running(local=True)) is None


@pytest.mark.parametrize("kw", [19.99, 100.01, None, math.nan, math.inf])
def test_a_setpoint_outside_the_range_is_refused(kw):
    assert move(running(limits=NO_RAMPS), kw) == start(resting(limits=NO_RAMPS), kw) == f"{kw} kW is outside its range"


@pytest.mark.parametrize("kw", [20 - ROUNDING, 100 + ROUNDING])
def test_both_ends_of_the_range_pass(kw):
    assert move(running(limits=NO_RAMPS), kw) is None


def test_a_unit_that_is_not_wanted_gets_no_setpoint():
    assert move(resting(), 25) == move(running(wanted=False), 50) == "a setpoint for a stopped unit"


@pytest.mark.parametrize(("sign", "most_kw"), [(1, 2), (-1, 4)], ids=["up", "down"])
@pytest.mark.parametrize("minutes", [1, 5])
@pytest.mark.parametrize("run", [None, True], ids=["alone", "with a run command"])
def test_a_setpoint_keeps_to_the_ramp_since_the_last_one_taken(sign, most_kw, minutes, run):
    engine, furthest_kw = running(50, told_seconds=minutes * 60), 50 + sign * most_kw * minutes
    assert objection(engine, run, furthest_kw + sign * ROUNDING) is None
    assert "beyond its ramp" in objection(engine, run, furthest_kw + sign * 0.01)


@pytest.mark.parametrize(("told_kw", "passes", "too_far"), [(150, 96, 95), (5, 22, 23)])
def test_the_ramp_from_a_setpoint_outside_the_range_begins_at_its_edge(told_kw, passes, too_far):
    assert move(running(told_kw), passes) is None
    assert move(running(told_kw), too_far) == f"{told_kw} to {too_far} kW is beyond its ramp"


def test_even_a_unit_without_ramps_cannot_move_in_no_time():
    engine = running(50, told_seconds=0, limits=NO_RAMPS)
    assert move(engine, 50) is None
    assert "beyond its ramp" in move(engine, 51)


def test_a_start_must_have_been_decided():
    assert start(resting()) is None
    assert start(resting(), on=False) == "a start that was not decided"


def test_a_unit_with_a_fault_is_not_started():
    assert start(resting(fault="locked_out")) == "a start while it is locked_out"


@pytest.mark.parametrize(("seconds", "refused"), [(-1, False), (0, True), (3599, True), (3600, False)])
def test_no_start_passes_during_planned_downtime(seconds, refused):
    expected = "a start during planned downtime" if refused else None
    assert start(resting(limits=DOWN), time=MONDAY + seconds) == expected


@pytest.mark.parametrize(("limits", "most_kw"), [({}, 30), (CRAWLING, 20)], ids=["one slot's ramp", "minimum output"])
def test_a_start_goes_no_higher_than_its_first_slot_allows(limits, most_kw):
    assert start(resting(limits=limits), most_kw + ROUNDING) is None
    assert start(resting(limits=limits), most_kw + 0.01) == f"a start to {most_kw}.01 kW"


@pytest.mark.parametrize("phase", ["starting", "running", "stopping"])
def test_only_a_unit_at_rest_is_started(phase):
    assert start(unit(phase, None)) == f"a start while it is {phase}"


def test_a_start_waits_for_the_minimum_rest():
    assert start(resting(minutes=19.99)) == "a start within its minimum rest"
    assert start(resting(minutes=20 - ROUNDING)) is None


def test_starts_in_a_day_are_counted_where_they_are_limited():
    assert start(resting(starts=1)) is None
    assert start(resting(starts=2)) == start(resting(starts=3)) == "one start too many in 24 hours"
    assert start(resting(starts=50, limits={"max_starts_per_day": None})) is None


def test_a_repeated_start_is_not_a_new_one():
    assert start(unit("starting", 25, minutes=1, starts=2)) is None


def test_a_repeated_start_still_needs_a_decision_a_sound_unit_and_a_low_setpoint():
    assert start(resting(wanted=True), on=False) == "a start that was not decided"
    assert start(resting(wanted=True, fault="tripped")) == "a start while it is tripped"
    assert start(resting(wanted=True, limits=DOWN)) == "a start during planned downtime"
    assert start(resting(wanted=True), 31) == "a start to 31 kW"


def test_a_run_command_to_a_unit_that_runs_as_wanted_is_not_a_start():
    assert start(running(80, limits=DOWN), 80, on=False) is None


def test_a_setpoint_to_a_unit_that_is_starting_is_not_a_start():
    assert move(unit("starting", 25), 23, on=False) is None


def test_a_stop_waits_for_the_minimum_run():
    assert stop(running(minutes=29.99)) == stop(running(minutes=1), skip_ramp=True) == "a stop within its minimum run"
    assert stop(running(minutes=30 - ROUNDING)) is None
    assert stop(running(minutes=1), skip_min_run=True) is None


@pytest.mark.parametrize(("limits", "most_kw"), [({}, 60), (CRAWLING, 20)], ids=["one slot's ramp", "minimum output"])
def test_a_stop_comes_from_no_higher_than_its_last_slot_allows(limits, most_kw):
    assert stop(running(most_kw + ROUNDING, limits=limits)) is None
    assert stop(running(most_kw + 0.01, limits=limits)) == f"a stop from {most_kw}.01 kW"


def test_only_a_stop_that_may_skip_the_ramp_comes_from_full_load():
    assert stop(running(100), skip_ramp=True) is None
    assert stop(running(100), skip_min_run=True) == "a stop from 100 kW"


@pytest.mark.parametrize("trouble", [{"silent": True}, {"local": True}, {"refusals": 3}], ids=str)
def test_a_unit_that_cannot_be_ramped_stops_from_full_load_after_its_minimum_run(trouble):
    assert stop(running(100, **trouble)) is None
    assert stop(running(100, minutes=1, **trouble)) == "a stop within its minimum run"


def test_a_trip_is_the_only_fault_that_lifts_the_rules_for_a_stop():
    assert stop(running(100, minutes=1, fault="tripped")) is None
    assert stop(running(100, minutes=1, fault="not_following")) == "a stop within its minimum run"


def test_a_stop_always_passes_if_the_unit_is_not_wanted_or_not_running():
    assert stop(running(100, minutes=1, wanted=False)) is None
    assert stop(unit("starting", 100, minutes=1)) is None


async def test_the_limit_check_stops_a_faulty_sequencer(rig, monkeypatch):
    site = await rig(SLOW)
    await site.run(5)
    written, beat = len(site.log), site.engines[0].heartbeat
    monkeypatch.setattr(
        UnitSequencer, "order", lambda self, *_: Order(0, False, 0.0, "bug") if self.device.index == 0 else None
    )
    await site.run(1)
    assert len(site.log) == written and site.engines[0].heartbeat == beat
    assert ("limit_check", "chp-1") in site.alarms


@pytest.mark.parametrize(
    ("index", "run", "kw", "on", "words"),
    [
        (0, None, 101, True, "range"),
        (0, None, float("nan"), True, "range"),
        (0, None, 0, True, "ramp"),
        (2, True, 10, False, "not decided"),
        (2, True, 90, True, "a start to"),
        (2, None, 10, True, "stopped unit"),
    ],
)
async def test_the_limit_check_knows_each_limit(rig, index, run, kw, on, words):
    site = await rig(SLOW)
    await site.run(3)
    order, control = Order(index, run, kw, ""), site.control
    assert words in interlock.objection(order, Target(on, kw, ""), site.units[index], 0.25, control.time, control.now)
