"""Weather in the running service: both feeds against a local server, the push route, storage and restarts."""

import json
import logging
from datetime import UTC, datetime
from email.utils import format_datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose

from chasectl.closed_loop import run_closed_loop
from chasectl.service import _jobs
from chasectl.status import describe_status
from controller.errors import InputError
from controller.runtime.decisions.planning import Planner
from controller.runtime.readings.weather import stored_issues
from controller.scheduling.policy import Policy
from controller.scheduling.weather import SUN, TEMPERATURE, WIND, Issue
from controller.site.weather import WeatherKeys
from controller.store import schema
from controller.text import iso
from drivers.feeds.weather.open_meteo import OpenMeteo
from drivers.feeds.weather.poller import WeatherPoller
from drivers.feeds.weather.sun import irradiance_w_per_m2
from drivers.simulator.rewire import rewired
from tests.support.receivers import gzipped, redirect, web_service
from tests.support.sites import MONDAY, make_site
from tests.support.weather import windy_site

KEY, HOUR, DAY, NAN = "secret+key/123", 3600, 86400, float("nan")
PLACE = {"latitude": 59.912345, "longitude": 10.756789}
FEEDS = {"open-meteo": {}, "met-norway": {"contact": "plant@example.org"}}
ALARM = ("weather", "feed")


def open_meteo(wind=(4,), sun=(0,), temperature=(1,), wind_unit="m/s", hours=72):
    """Each list's last value goes on to the end."""
    columns = {"wind_speed_80m": wind, "shortwave_radiation": sun, "temperature_2m": temperature}
    hourly = {name: [*each, *each[-1:] * (hours - len(each))] for name, each in columns.items()}
    times = [int(MONDAY) + n * HOUR for n in range(hours)]
    return json.dumps(
        {"hourly_units": dict(zip(columns, (wind_unit, "W/m²", "°C"))), "hourly": {"time": times} | hourly}
    )


def met_norway(steps=None):
    steps = steps or {hour: {"wind_speed": 4} for hour in range(60)}
    series = [
        {"time": iso(MONDAY + hour * HOUR), "data": {"instant": {"details": each}}} for hour, each in steps.items()
    ]
    units = {"wind_speed": "m/s", "air_temperature": "celsius", "cloud_area_fraction": "%"}
    return json.dumps({"properties": {"meta": {"updated_at": iso(MONDAY), "units": units}, "timeseries": series}})


def http_date(time):
    return format_datetime(datetime.fromtimestamp(time, UTC), usegmt=True)


@pytest.fixture
async def feed(rig, monkeypatch):
    """Gives a rig on a feed. The server answers with `site.answers` in turn, and notes requests in `site.asked`."""
    monkeypatch.setenv("CHASECTL_OPEN_METEO_KEY", KEY)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")

    async def start(name):
        site = await rig()
        keys = WeatherKeys(feed=name, url=server.url, **PLACE, **FEEDS[name])
        site.new_poller = lambda: WeatherPoller(keys, site.control.publisher, site.commands)
        site.poller, site.answers, site.asked = site.new_poller(), server.answers, server.asked
        return site

    with web_service() as server:
        yield start


async def poll(site, answer):
    """The seconds that the poller then waits, and its alarm. The wait has passed when this returns."""
    site.answers.append(answer)
    wait = await site.poller.poll()
    site.pass_time(wait)
    await site.tick()
    return wait, (await site.shown_alarms()).get(ALARM)


async def issues(site):
    assert await site.flush()
    return list(stored_issues(site.history, site.clock.now()))


async def test_open_meteo_has_instants_and_the_sun_of_the_hour_before_and_nulls(feed):
    site = await feed("open-meteo")
    site.pass_time(HOUR + 600)
    reply = open_meteo(wind=[9, 2, 4, None, 6, 8], sun=[7, 8, 100, 200, 300, None, 0], temperature=[0, -3, -1, -999, 5])
    assert await poll(site, reply) == (HOUR, None)
    path, query, _ = site.asked[0]
    assert (path, query["apikey"], query["wind_speed_unit"], query["timeformat"]) == (
        "/v1/forecast",
        KEY,
        "ms",
        "unixtime",
    )
    (issue,) = await issues(site)
    assert (issue.time, issue.starts[0], issue.ends[0]) == (MONDAY + HOUR + 600, MONDAY + HOUR, MONDAY + 2 * HOUR)
    assert_allclose(issue.columns[WIND][:4], [3, NAN, NAN, 7])
    assert_allclose(issue.columns[SUN][:4], [100, 200, 300, NAN])
    assert_allclose(issue.columns[TEMPERATURE][:4], [-2, NAN, NAN, 5])
    said = describe_status(await site.status())
    assert "Weather from open-meteo, until Wed 23:00 UTC. Weather data by Open-Meteo.com, CC BY 4.0." in said


async def test_open_meteo_errors_and_limits_never_show_the_key(feed, caplog):
    caplog.set_level(logging.DEBUG)
    site = await feed("open-meteo")

    def refused(code, reason):
        return code, json.dumps({"error": True, "reason": f"{reason} {KEY}"}), {}

    script = [
        (refused(503, "Overloaded"), 120, None),
        (refused(429, "Minutely API request limit exceeded"), 240, None),
        (refused(429, "Hourly API request limit exceeded"), HOUR, "HTTP 429"),
        (open_meteo(), HOUR, None),
        (refused(400, "The supplied API key is invalid"), HOUR, "HTTP 400; check CHASECTL_OPEN_METEO_KEY"),
        (refused(401, "No key"), HOUR, "HTTP 401"),
        (refused(403, "Not in the plan"), HOUR, "plan does not include"),
        (refused(429, "Daily API request limit exceeded"), 6 * HOUR, "HTTP 429"),
        ((429, "", {"Retry-After": "7200"}), 2 * HOUR, "HTTP 429"),
        (open_meteo(wind_unit="km/h"), HOUR, "wind_speed_80m is not in m/s"),
        (open_meteo([None], [None], [None]), HOUR, "no value for the next three days"),
        (open_meteo(wind=[KEY]), HOUR, "cannot be read"),
        (f"<html>{KEY}", HOUR, "cannot be read"),
        ((302, KEY, {}), HOUR, "HTTP 302"),
        ((0, "", {}), HOUR, "dropped the connection"),
        (open_meteo(hours=26), HOUR, "no forecast for the coming day"),
        (open_meteo(wind=[None], wind_unit="undefined"), HOUR, None),
    ]
    for answer, wait, words in script:
        waited, alarm = await poll(site, answer)
        assert waited == wait and (alarm is None if words is None else words in alarm), (answer[:2], waited, alarm)
    stored = [await site.rows(table) for table in (schema.events, schema.weather)]
    assert len(site.asked) == len(script) and "secret" not in f"{caplog.text}{stored}{await site.status()}"


def test_the_free_host_is_only_for_a_site_that_says_it_is_not_commercial():
    def address(key="", **keys):
        return OpenMeteo(WeatherKeys(feed="open-meteo", **PLACE, **keys), key).address

    assert address(KEY) == address(KEY, non_commercial=True) == "https://customer-api.open-meteo.com/v1/forecast"
    assert address(non_commercial=True) == "https://api.open-meteo.com/v1/forecast"
    with pytest.raises(InputError, match="not for commercial use"):
        address()


async def test_met_norway_has_instants_and_longer_steps_and_cloud_for_sun(feed):
    site = await feed("met-norway")
    steps = {hour: {"wind_speed": hour, "air_temperature": -2, "cloud_area_fraction": 100} for hour in (0, 1, 2, 3, 9)}
    steps |= {hour: {"wind_speed": 1, "cloud_area_fraction": 0} for hour in (10, 11, 12, 24, 30)}
    steps[2]["air_temperature"] = None
    assert await poll(site, met_norway(steps)) == (HOUR, None)
    path, query, headers = site.asked[0]
    assert (path, query) == ("/weatherapi/locationforecast/2.0/compact", {"lat": "59.9123", "lon": "10.7568"})
    assert headers["User-Agent"] == "chasectl plant@example.org" and "If-Modified-Since" not in headers
    (issue,) = await issues(site)
    assert ((issue.starts - MONDAY) / HOUR).tolist() == [*range(12), *range(24, 30)]  # twelve hours are too long a step
    assert_allclose(issue.columns[WIND][:9], np.arange(9) + 0.5)
    assert_allclose(issue.columns[TEMPERATURE][:4], [-2, NAN, NAN, -2])
    assert not issue.columns[SUN][:8].any() and issue.columns[SUN][11] == pytest.approx(92, abs=6)  # the sun is 7° high


def test_the_sun_follows_the_place_and_the_cloud():
    hours = 1782000000 + HOUR * np.arange(24.0)  # 21 June 2026
    clear, overcast = (irradiance_w_per_m2(hours, np.full(24, cloud), 23.4, -97.5) for cloud in (0, 1))
    assert (clear.argmax(), clear.max()) == (18, pytest.approx(1034, abs=3))  # overhead at 18:30 UTC
    assert_allclose(overcast, clear / 4)


async def test_met_norway_is_asked_by_its_rules(feed):
    site, modified = await feed("met-norway"), http_date(MONDAY - HOUR)
    # The server's clock is a day out, which must not matter.
    cached = {"Date": http_date(MONDAY + DAY), "Expires": http_date(MONDAY + DAY + 2 * HOUR), "Last-Modified": modified}
    assert await poll(site, (200, met_norway(), cached)) == (2 * HOUR, None)
    assert await poll(site, (304, "", cached)) == (2 * HOUR, None)
    assert site.asked[1][2]["If-Modified-Since"] == modified and len(await issues(site)) == 1
    assert "retiring" in (await poll(site, (203, met_norway(), {})))[1] and len(await issues(site)) == 2
    assert await poll(site, (403, "", {})) == (
        HOUR,
        "the met-norway feed fails: it answered HTTP 403; check weather.contact",
    )
    assert (await poll(site, (429, "", {})))[0] == 600
    assert "cannot be read" in (await poll(site, met_norway().replace("Z", "")))[1]
    site.answers.append((200, met_norway(), cached))
    await site.poller.poll()
    await site.restart(down_minutes=30)
    assert await site.new_poller().poll() == 1.5 * HOUR and len(site.asked) == 7
    assert (await site.status())["weather"]["sources"][0]["credit"] == "Weather data from MET Norway, CC BY 4.0"


@pytest.mark.parametrize("name", FEEDS)
@pytest.mark.parametrize("quantity", ["wind", "temperature"])
async def test_a_day_of_zeros_leaves_the_last_forecast_standing_and_some_hours_of_them_count(feed, name, quantity):
    def reply(zero_hours):
        values = [4] * 24 + [0] * zero_hours + [4] * (48 - zero_hours)
        if name == "open-meteo":
            return open_meteo(**{quantity: values})
        variable = {"wind": "wind_speed", "temperature": "air_temperature"}[quantity]
        return met_norway({hour: {variable: value} for hour, value in enumerate(values)})

    site = await feed(name)
    assert await poll(site, reply(9)) == (HOUR, None)
    doubt = f"the {name} feed fails: it gives a whole day of zeros for the {quantity}, so it is not believed"
    assert [await poll(site, reply(24)) for _ in range(3)] == [(120, None), (240, None), (480, doubt)]
    (issue,) = await issues(site)
    assert (issue.columns[WIND if quantity == "wind" else TEMPERATURE] == 0).sum() == 8
    assert await poll(site, reply(0)) == (HOUR, None) and len(await issues(site)) == 2


async def test_met_norway_may_compress_its_reply_and_redirect_to_another_server(feed):
    site, modified = await feed("met-norway"), http_date(MONDAY)
    with web_service() as other:
        code, body, headers = gzipped(met_norway())
        other.answers += [(code, body, headers | {"Last-Modified": modified}), (304, "", headers)]
        for _ in range(2):
            assert await poll(site, redirect(f"{other.url}/moved?lat=1", 301)) == (HOUR, None)
    (issue,) = await issues(site)
    assert issue.columns[WIND].tolist() == [4] * 59
    path, query, headers = other.asked[1]
    assert (path, query, headers["Accept-Encoding"]) == ("/moved", {"lat": "1"}, "gzip")
    assert (headers["User-Agent"], headers["If-Modified-Since"]) == ("chasectl plant@example.org", modified)


async def test_open_meteos_key_follows_a_redirect_only_on_its_own_server(feed, caplog):
    caplog.set_level(logging.DEBUG)
    site = await feed("open-meteo")
    site.answers.append(redirect(f"/v2/forecast?apikey={KEY}"))
    assert await poll(site, open_meteo()) == (HOUR, None) and site.asked[1][0] == "/v2/forecast"
    with web_service() as other:
        _, alarm = await poll(site, redirect(f"{other.url}/v1/forecast?apikey={KEY}"))
    assert alarm == "the open-meteo feed fails: it redirects to another server, which is not trusted with the key"
    assert not other.asked and "secret" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"feed": "met-norway"}, "asks for a contact"),
        ({"feed": "met-norway", "contact": "a@b.org\r\nX: y"}, "asks for a contact"),
        ({"feed": "met-norway", "contact": "a@b.org", "wind_height_m": 80}, "wind_height_m is only for"),
        ({"feed": "open-meteo", "url": "http://127.0.0.1/?apikey=1"}, "no query"),
        ({"feed": "open-meteo", "latitude": 91}, "weather.latitude"),
    ],
)
def test_a_wrong_table_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        make_site(weather=PLACE | keys)


async def test_no_feed_runs_unless_it_is_configured_nor_for_a_simulated_plant(rig):
    site, table = await rig(), PLACE | {"feed": "open-meteo", "url": "http://127.0.0.1"}
    publisher = site.control.publisher
    assert (await site.status())["weather"] is None
    for changed, polls in ((site.site, False), (site.site.changed(weather=table), True)):
        publisher.site = changed
        assert polls == any("Weather" in job.__qualname__ for job in _jobs(publisher, site.commands, site.folder))
    assert rewired(publisher.site, 1502).weather is None


async def test_a_push_is_checked_and_stored_without_its_past_and_pruned(rig):
    site = await rig(time=MONDAY + 2 * HOUR)

    async def push(*points):
        body = {"points": [{"time": iso(MONDAY + hour * HOUR)} | values for hour, values in points]}
        async with site.client() as client:
            return (await client.post("/api/v1/weather", json=body)).status_code

    bad = [(3, {WIND: -1})], [(3, {TEMPERATURE: 280})], [(3, {})], [(0, {WIND: 1})], [(3, {WIND: 1}), (3, {SUN: 1})]
    assert [await push(*points) for points in bad] == [422] * 5
    for wind in (5, 6):  # the second is a quick revision
        assert await push((3, {WIND: wind}), (1, {WIND: 9}), (2, {TEMPERATURE: -4}), (999, {WIND: 1})) == 200
    (issue,) = await issues(site)
    assert issue.starts.tolist() == [MONDAY + 2 * HOUR, MONDAY + 3 * HOUR] and list(issue.columns) == [
        WIND,
        TEMPERATURE,
    ]
    assert_allclose(issue.columns[WIND], [NAN, 5])
    for days in (120, 122):
        site.recorder.add(schema.weather, time=MONDAY - days * DAY, source="push", body="{}")
    await site.run(1)
    assert [row["time"] for row in await site.rows(schema.weather)] == [issue.time, MONDAY - 120 * DAY]


@pytest.mark.parametrize("skilled_a_day_ahead", [True, False])
async def test_a_restart_learns_from_the_forecasts_as_they_stood_a_day_before(rig, skilled_a_day_ahead):
    """Every forecast is good for its first six hours."""
    trace, now = windy_site(MONDAY - 10 * DAY, 13), 10 * 24
    site = await rig(site={"slot_minutes": 60}, policy={"name": "guided"}, demand=300)
    wind, random = trace.weather[WIND], np.random.default_rng(3)
    for hour in range(0, now + 1, 6):
        told, starts = wind[hour : hour + 36].copy(), trace.time[hour : hour + 36]
        if not skilled_a_day_ahead:
            told[6:] = random.choice(wind, 30)
        site.control.weather.receive(Issue(starts[0], starts, starts + HOUR, {WIND: told}), "push")
    for inputs in trace.rows()[:now]:
        row = dict.fromkeys((*schema.SLOT_MEANS, "tank_kwh", "cost", "baseline_cost", "starts"), 0)
        loads = {name: getattr(inputs, name) for name in ("time", *schema.SLOT_MEANS[:4])}
        site.recorder.add(schema.slots, **row | loads, measured_seconds=HOUR)
    await site.restart()
    await site.run(1)
    effects = {each["load"]: each for each in (await site.status())["weather"]["effects"]}
    assert effects["renewable_kw"]["used"] == skilled_a_day_ahead
    if skilled_a_day_ahead:
        planned = [slot["renewable_kw"] for slot in (await site.call("GET", "schedule"))["plan"]]
        assert np.corrcoef(planned, trace.renewable_kw[now + 1 : now + 25])[0, 1] > 0.75


def test_the_tick_loop_of_a_backtest_hears_each_row_a_day_ahead(monkeypatch):
    trace, heard, hear = windy_site(MONDAY, 2).cut(0, 27), [], Planner.hear
    monkeypatch.setattr(Planner, "hear", lambda planner, issues: (heard.extend(issues), hear(planner, issues)))
    site = make_site(site={"slot_minutes": 60}, control={"tick_seconds": 900})
    run_closed_loop(site, Policy("guided"), trace, trace, 24)
    assert [len(issue.starts) for issue in heard] == [25, 1, 1]
    assert np.array_equal(np.concatenate([issue.columns[WIND] for issue in heard]), trace.weather[WIND])
