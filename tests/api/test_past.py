"""The routes that sum up the past."""

from datetime import datetime
from itertools import pairwise

import pytest

from controller.store import schema
from controller.text import iso
from tests.support.past import at, slot_row


def store(site, rows):
    with site.engine.begin() as connection:
        connection.execute(schema.slots.insert(), [{"site": site.site.site.name} | row for row in rows])


async def series(site, since, until):
    return await site.call("GET", "series", params={"since": iso(since), "until": iso(until)})


@pytest.mark.parametrize("database", ["sqlite", "postgres"])
async def test_a_month_is_hourly_means_that_keep_gaps_and_both_ways_of_a_battery(rig, request, database):
    site = await rig(url=request.getfixturevalue("postgres").new_url() if database == "postgres" else None)
    first = at("2025-03-01T00:00Z")
    rows = [
        slot_row(first, demand_kw=100, battery_kw=40),
        slot_row(first + 2700, demand_kw=400, battery_kw=-80, measured_seconds=300),
        slot_row(first + 7200, demand_kw=50),
        slot_row(first + 7200, demand_kw=9999, site="another"),
        slot_row(first - 900),
        slot_row(first + 31 * 86400),
    ]
    store(site, rows)
    answer = await series(site, first, first + 31 * 86400)
    shown = [
        [p[key] for key in ("since", "until", "slots", "demand_kw", "discharge_kw", "charge_kw")]
        for p in answer["points"]
    ]
    assert answer["step_minutes"] == 60
    assert shown == [
        ["2025-03-01T00:00:00Z", "2025-03-01T01:00:00Z", 2, 175, 30, 20],
        ["2025-03-01T02:00:00Z", "2025-03-01T02:15:00Z", 1, 50, None, None],
    ]


@pytest.mark.parametrize(
    ("minutes", "days", "step", "count"),
    [(1, 0.5, 1, 720), (1, 32, 60, 768), (15, 7, 15, 672), (45, 32, 90, 512), (60, 1, 2, 24)],
)
async def test_a_series_is_bounded_and_leaves_no_slot_out(rig, minutes, days, step, count):
    site, first = await rig(site={"slot_minutes": minutes}), at("2025-03-01T00:00Z")
    times = range(first, first + int(days * 86400), 60 * minutes)
    store(site, [slot_row(time, minutes) for time in times])
    answer = await series(site, first, first + days * 86400)
    assert (answer["step_minutes"], len(answer["points"])) == (step, count)
    assert {point["slots"] for point in answer["points"]} == {len(times) / count}
    assert all(one["until"] == following["since"] for one, following in pairwise(answer["points"]))


async def test_the_length_of_an_earlier_releases_slot_is_inferred(rig):
    site, first = await rig(site={"slot_minutes": 15}), at("2025-03-01T00:00Z")
    starts_and_minutes = [(0, 60), (60, 5), (65, 5)]
    store(site, [slot_row(first + 60 * start, minutes, slot_minutes=None) for start, minutes in starts_and_minutes])
    points = (await series(site, first, first + 86400))["points"]
    assert [(at(point["until"]) - first) / 60 for point in points] == [60, 65, 80]


@pytest.mark.parametrize(
    ("zone", "month", "odd_days"),
    [
        ("Europe/Berlin", "2025-03", {"2025-03-30": 23}),
        ("Europe/Berlin", "2025-10", {"2025-10-26": 25}),
        ("America/Santiago", "2025-09", {"2025-09-07": 23}),  # that day has no midnight
        ("Asia/Kathmandu", "2024-02", {}),
    ],
)
async def test_days_and_months_are_local_and_sum_to_the_savings(rig, zone, month, odd_days):
    site, first = await rig(site={"timezone": zone}), at(f"{month}-01T00:00Z") - 86400
    store(site, [slot_row(first + 900 * n, cost=n % 7, baseline_cost=n % 11) for n in range(34 * 96)])
    days = (await site.call("GET", "savings/breakdown", params={"period": month}))["items"]
    months = (await site.call("GET", "savings/breakdown", params={"period": month[:4]}))["items"]
    assert {day["period"]: day["measured_hours"] for day in days if day["measured_hours"] != 24} == odd_days
    assert (
        datetime.fromisoformat(days[0]["since"]).astimezone(site.site.plant.zone).isoformat()[:16]
        == f"{month}-01T00:00"
    )
    assert len(months) == 12
    assert sum(day["saving"] for day in days) == next(each["saving"] for each in months if each["period"] == month)
    for items in (days, months):
        whole = await site.call("GET", "savings", params={"since": items[0]["since"], "until": items[-1]["until"]})
        assert sum(item["saving"] for item in items) == whole["saving"] > 0


async def test_in_shadow_mode_a_day_has_what_would_have_been_added(rig):
    site = await rig(shadow=True)
    store(site, [slot_row(at("2025-03-02T12:00Z"), cost=3, real_cost=5, real_seconds=900)])
    days = (await site.call("GET", "savings/breakdown?period=2025-03"))["items"]
    assert [day["added_saving"] for day in days[:3]] == [None, 2, None]


async def test_a_period_that_is_too_long_backwards_or_no_month_is_refused(rig):
    client = (await rig()).client()
    for query, cause in (
        ("series?since=2025-01-01T00:00:00Z&until=2025-02-03T00:00:00Z", "at most 32 days"),
        ("series?since=2025-01-02T00:00:00Z&until=2025-01-01T00:00:00Z", "after since"),
        ("savings/breakdown?period=2025-13", "query.period"),
        ("savings/breakdown?period=0000", "query.period"),
    ):
        answer = await client.get(f"/api/v1/{query}")
        assert answer.status_code == 422 and cause in answer.json()["detail"]
