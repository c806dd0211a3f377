"""A new site learns from a trace of its past."""

from datetime import datetime

import pytest

from chasectl import service
from chasectl.storage import opened_store, records_name
from controller.errors import InputError
from controller.runtime.clock import FastClock
from controller.runtime.decisions.head_start import lesson_from, stored_since, taught_planner
from controller.runtime.decisions.planning import planner_for
from controller.scheduling.cost import advance, bill
from controller.scheduling.forecast.history import HISTORY_DAYS
from controller.scheduling.model import Frame, Stores, UnitState
from controller.scheduling.step import decide, initial_state
from controller.store import schema
from controller.store.history import History
from tests.support.sites import MONDAY, generated_trace, make_plant, make_site, make_trace, write_trace

DAY, WEEK = 86400, 7 * 86400


class Stored:
    """Stands in for a database that has these slots."""

    def __init__(self, slots=()):
        self.rows = [inputs._asdict() for inputs in slots]

    def scan(self, table, since, until):
        return (row for row in self.rows if since <= row["time"] < until)


def flat(plant, days, start, kw=100):
    return make_trace(plant, [(kw, 0, 0.1)] * (24 * days), start)


@pytest.mark.parametrize(
    ("days", "began_days_ago", "weeks"),
    [(60, 60, 0), (60, 61, 0), (60, 70, 2), (365, 900, 104), (730, 900, 52), (3, 705, 100)],
)
def test_a_trace_is_moved_to_end_just_before_now_in_the_nearest_season(days, began_days_ago, weeks):
    plant = make_plant()
    lesson = lesson_from(plant, flat(plant, days, MONDAY - began_days_ago * DAY), MONDAY)
    slots = list(lesson.slots(plant))
    assert lesson.weeks == weeks and MONDAY - 3 * DAY < slots[-1].time < MONDAY
    assert 0.75 * 24 * min(days, 28) <= len(slots) <= 24 * HISTORY_DAYS and lesson.rows.time.base is None


def test_rows_keep_their_local_hour_across_summer_time():
    plant = make_plant(timezone="Europe/Berlin")
    lesson = lesson_from(plant, flat(plant, 14, MONDAY - 26 * WEEK), MONDAY)
    times = lesson.rows.time[0], next(lesson.slots(plant)).time
    assert len({f"{datetime.fromtimestamp(t, plant.zone):%a %H}" for t in times}) == 1 and lesson.weeks > 20


async def test_stored_slots_outrank_the_trace_unless_a_long_pause_follows_them():
    site = make_site(site={"slot_minutes": 60}, policy={"name": "guided"})
    plant = site.plant
    history = Stored(flat(plant, 2, MONDAY - 80 * DAY).rows() + flat(plant, 2, MONDAY - 2 * DAY, kw=7).rows())
    assert stored_since(plant, history, MONDAY) == MONDAY - 2 * DAY
    planner, _ = taught_planner(site, history, MONDAY, flat(plant, 30, MONDAY - 30 * DAY))
    assert [inputs.demand_kw for inputs in planner._past(MONDAY)] == [100] * 28 * 24 + [7] * 2 * 24
    after_a_leap_back = [inputs.time for inputs in planner._past(MONDAY - 30 * WEEK)]
    assert MONDAY - 31 * WEEK < max(after_a_leap_back) < MONDAY - 30 * WEEK


async def test_the_first_day_costs_less_after_learning_from_an_old_trace():
    site = make_site({"startup_cost": 12}, site={"slot_minutes": 60}, policy={"name": "guided"})
    plant, policy = site.plant, site.chosen_policy
    # The dear hour in the morning does not pay for a start, but the long evening does.
    day = [(250, 0, 0.2 if hour == 7 or 15 <= hour < 22 else 0.03) for hour in range(24)]

    async def cost(planner):
        units, stores, state, total = [UnitState()] * len(plant.units), Stores(), None, 0.0
        for inputs in make_trace(plant, day).rows():
            frame, _ = await planner.advise(Frame(inputs, units, stores), {})
            state, decision = decide(plant, policy, state or initial_state(plant, frame), frame)
            slot = bill(plant, inputs, units, stores, decision.commands)
            units, stores, total = advance(plant, inputs.time, units, decision.commands), slot.stores, total + slot.cost
        return total

    taught, _ = taught_planner(site, Stored(), MONDAY, make_trace(plant, day * 28, MONDAY - 80 * WEEK))
    assert await cost(taught) < await cost(planner_for(site, Stored(), MONDAY)) - 5


def test_the_service_refuses_a_bad_trace_before_any_write_and_tells_what_it_learns(tmp_path, monkeypatch, capsys):
    site, data, loops = make_site(policy={"name": "guided"}, path=tmp_path / "site.toml"), tmp_path / "data", []
    monkeypatch.delenv("CHASECTL_DATABASE_URL", raising=False)
    monkeypatch.setattr(service, "_run", lambda loop, *_: loops.append(loop))

    def serve(first_day):
        trace = write_trace(tmp_path / "past.csv", generated_trace(site.plant, 14, MONDAY + first_day * DAY))
        service.serve(site, FastClock(MONDAY, 1), service.Settings(data, port=0, shadow=True, learn_from=trace))

    with pytest.raises(InputError, match="needs the past"):
        serve(first_day=1)
    assert not data.exists()
    serve(first_day=-7)
    said = capsys.readouterr().err
    assert "672 slots" in said and "learns 7.0 days" in said and "at their own times" in said
    assert len(list(loops[0]._planner._past(MONDAY))) == 672
    with opened_store(site, data) as engine:
        assert list(History(engine, records_name(site, True)).scan(schema.slots)) == []
