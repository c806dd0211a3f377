"""What the forecaster makes of the weather, on a made-up site whose response to it is known."""

from functools import cache

import numpy as np
import pytest

from controller.runtime.decisions.head_start import lesson_from
from controller.scheduling.forecast.learned import LOADS, Forecaster
from controller.scheduling.forecast.weather_record import WeatherRecord
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Recording, Trace
from controller.scheduling.weather import SUN, TEMPERATURE, WIND, Issue, TraceWeather
from controller.study.evaluate import evaluate
from tests.support.sites import MONDAY, make_site
from tests.support.weather import windy_site

HOUR, DAYS = 3600, 26
PLANT = make_site(site={"slot_minutes": 60}).plant
TRACE = windy_site(MONDAY, DAYS)
SCORED = range(20 * 24, (DAYS - 1) * 24, 5)


def outlooks(trace, slots=SCORED, plant=PLANT, horizon=24):
    forecaster, weather, found = Forecaster(plant, horizon), TraceWeather(trace, HOUR), []
    for slot, inputs in enumerate(trace.rows()[: max(slots) + 1]):
        forecaster.observe(inputs)
        if slot in slots:
            for issue in weather.news(inputs.time):
                forecaster.hear(issue)
            found.append(forecaster.outlook(inputs, {}))
    return found, forecaster


def with_weather(**columns):
    return Recording.beside(TRACE, columns, {})


def errors_kw(found):
    """The root-mean-square error of each load."""
    misses = [np.array(o.expected[1:4]) - np.array(TRACE.cut(n, n + 25)[1:4]) for n, o in zip(SCORED, found)]
    return np.sqrt(np.mean(np.square(misses), axis=(0, 2)))


@cache
def plain():
    return outlooks(Trace(*TRACE))[0]


@cache
def informed():
    return outlooks(TRACE)


def same(these, those):
    pairs = zip(these, those, strict=True)
    return all(np.array_equal(a.expected, b.expected) and np.array_equal(a[1], b[1]) for a, b in pairs)


def test_it_learns_the_turbine_and_the_heating_and_leaves_the_demand_alone():
    found, forecaster = informed()
    demand, renewable, heat = errors_kw(found) / errors_kw(plain())
    assert demand == 1 and renewable < 0.4 and heat < 0.5
    assert [forecaster.weather_use[load].used for load in LOADS] == [False, True, True]


def test_the_spread_is_narrow_in_a_calm_and_wide_on_the_steep_part_of_the_curve():
    found, _ = informed()
    output = np.concatenate([o.expected.renewable_kw[6:] for o in found])
    width = np.concatenate([np.ptp(o.net_paths_kw, axis=0)[6:] for o in found])
    without = np.concatenate([np.ptp(o.net_paths_kw, axis=0)[6:] for o in plain()])
    calm, steep = width[output < 15].mean(), width[(output > 80) & (output < 200)].mean()
    assert 1.3 * calm < steep < 0.7 * without.mean()


@pytest.mark.parametrize("kind", ["noise", "constant", "shuffled", "another week's", "lost"])
def test_useless_weather_changes_nothing(kind):
    random, wind = np.random.default_rng(1), TRACE.weather[WIND]
    column = {
        "noise": random.uniform(0, 20, len(wind)),
        "constant": 0 * wind + 5,
        "shuffled": random.permutation(wind),
        "another week's": np.roll(wind, 9 * 24),
        "lost": np.where(np.arange(len(wind)) < 19 * 24, wind, np.nan),
    }[kind]
    assert same(outlooks(with_weather(**{WIND: column}))[0], plain())


def test_a_feed_that_turns_bad_is_dropped_within_two_days():
    wind = TRACE.weather[WIND]
    trace = with_weather(**{WIND: np.where(np.arange(len(wind)) < 20 * 24, wind, 16 - np.minimum(wind, 16))})
    assert [outlooks(trace, [24 * day])[1].weather_use["renewable_kw"].used for day in (20, 22)] == [True, False]


def test_gaps_and_a_column_that_has_stopped_do_not_spoil_the_rest():
    hours = np.arange(TRACE.slots)
    columns = {WIND: np.where(hours % 3, TRACE.weather[WIND], np.nan), SUN: np.where(hours < 48, hours, np.nan)}
    assert errors_kw(outlooks(with_weather(**columns))[0])[1] < 0.45 * errors_kw(plain())[1]


def test_nothing_beyond_a_day_is_read_even_if_it_is_known_and_the_clock_goes_back():
    plant = make_site(site={"slot_minutes": 60, "timezone": "Europe/Berlin"}).plant
    trace, now = windy_site(1792890000 - 20 * 24 * HOUR, 23), 19 * 24 - 1  # the hour 25 hours on is a repeated one

    def outlook(changed_from):
        columns = {name: each + 5 * (np.arange(trace.slots) >= changed_from) for name, each in trace.weather.items()}
        forecaster = Forecaster(plant, 48)
        forecaster.hear(Issue(trace.time[0] - 24 * HOUR, trace.time, trace.time + HOUR, columns))
        for inputs in trace.rows()[:now]:
            forecaster.observe(inputs)
        return [forecaster.outlook(trace.rows()[now], {})]

    unchanged = outlook(trace.slots)
    assert same(outlook(now + 25), unchanged) and not same(outlook(now + 24), unchanged)


def test_a_backtest_saves_more_and_decides_without_the_weather_beyond_a_day():
    trace, now = TRACE.cut(0, 12 * 24), 9 * 24
    later = {name: np.where(np.arange(trace.slots) > now + 24, 0, each) for name, each in trace.weather.items()}
    plant = make_site({"startup_cost": 60}, site={"slot_minutes": 60}).plant
    told, changed, blind = (
        evaluate(plant, Policy("guided"), each).run
        for each in (trace, Recording.beside(trace, later, {}), Trace(*trace))
    )
    assert told.commands[: now + 1] == changed.commands[: now + 1] and told.commands != changed.commands
    assert told.total_cost < blind.total_cost


def test_a_restart_arrives_at_the_same_forecast():
    last = SCORED[-1]
    restarted = Forecaster(PLANT, 24)
    for inputs in TRACE.rows()[:last]:
        restarted.observe(inputs)
    restarted.hear(Issue(MONDAY - 24 * HOUR, TRACE.time, TRACE.time + HOUR, TRACE.weather))
    restarted.warm_up()
    assert restarted.weather_use["renewable_kw"].used
    assert same([restarted.outlook(TRACE.rows()[last], {})], informed()[0][-1:])


def test_a_slot_is_learned_from_as_it_was_forecast_a_day_before():
    record, slots = WeatherRecord(24), np.array([100, 101])
    for wind, ahead in ((1, [False, True]), (2, [False, True]), (3, [False, False]), (np.nan, [False, True])):
        record.put(slots, np.full((2, 3), wind), np.array(ahead))
    assert record.day_before(100, 102)[:, 0].tolist() == [1, 2] and record.latest(100, 102)[:, 0].tolist() == [3, 3]
    assert np.isnan(record.latest(99, 100)).all()


def test_a_trace_to_learn_from_takes_its_weather_along():
    lesson = lesson_from(PLANT, TRACE, MONDAY + (52 * 7 + DAYS) * 24 * HOUR)
    issues = list(lesson.issues(PLANT))
    assert lesson.weeks == 52 and issues[0].starts[0] == next(lesson.slots(PLANT)).time
    assert np.array_equal(np.concatenate([each.columns[TEMPERATURE] for each in issues]), TRACE.weather[TEMPERATURE])
