"""Each feed against a local HTTP server."""

import gzip
import json
import logging
import tracemalloc

import pytest

from controller.site.warnings import likely_slips
from controller.store import schema
from controller.text import iso
from drivers.feeds import web
from drivers.feeds.poller import POLL_SECONDS, RECHECK_SECONDS, Poller
from drivers.feeds.replies import MAX_REPLY_BYTES, FeedError, read_entsoe
from tests.support.receivers import gzipped, redirect, web_service
from tests.support.sites import MONDAY

SECRET = "secret-token-123"
FALLBACK, HOUR = 0.011, 3600
MARKETS = {
    "entsoe": {"area": "10Y1001A1001A82H"},
    "awattar": {"area": "DE"},
    "octopus": {"area": "C", "product": "AGILE-24-10-01"},
}


def series(start, hours, points, minutes=60, currency="EUR", auction=None):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    listed = "".join(
        f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>" for n, price in points.items()
    )
    return (
        f"<TimeSeries><currency_Unit.name>{currency}</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"{f'<{tag}>{auction}</{tag}>' if auction else ''}<curveType>A03</curveType><Period><timeInterval><start>{iso(start)}</start>"
        f"<end>{iso(start + hours * HOUR)}</end></timeInterval><resolution>PT{minutes}M</resolution>{listed}</Period></TimeSeries>"
    )


def document(*parts):
    return f'<Publication_MarketDocument xmlns="urn:example">{"".join(parts)}</Publication_MarketDocument>'


def refusal(text):
    return f'<Acknowledgement_MarketDocument xmlns="urn:example"><Reason><text>{text}</text></Reason></Acknowledgement_MarketDocument>'


def reply(feed, prices, first=0, currency="EUR", following=None):
    """Hourly prices per MWh, from an hour of the test's first day."""
    spans = [(MONDAY + (first + n) * HOUR, MONDAY + (first + n + 1) * HOUR, price) for n, price in enumerate(prices)]
    if feed == "entsoe":
        return (
            document(series(spans[0][0], len(prices), dict(enumerate(prices, 1)), currency=currency))
            if prices
            else refusal("No matching data found")
        )
    if feed == "awattar":
        return json.dumps(
            {
                "data": [
                    {
                        "start_timestamp": a * 1000,
                        "end_timestamp": b * 1000,
                        "marketprice": p,
                        "unit": f"{currency}/MWh",
                    }
                    for a, b, p in spans
                ]
            }
        )
    return json.dumps(
        {
            "next": following,
            "results": [{"valid_from": iso(a), "valid_to": iso(b), "value_inc_vat": p / 10} for a, b, p in spans[::-1]],
        }
    )


@pytest.fixture
async def market(rig, monkeypatch):
    """Gives a rig on a feed. The server answers with `site.answers` in turn, and logs to `site.asked`."""
    monkeypatch.setenv("CHASECTL_ENTSOE_TOKEN", SECRET)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")

    async def start(feed, **tables):
        site = await rig(
            inputs={"price": None},
            site={"currency": "GBP" if feed == "octopus" else "EUR"},
            tariff={"price_per_kwh": FALLBACK},
            **tables,
        )
        site.url, site.answers, site.asked = server.url, server.answers, server.asked
        site.site = site.site.changed(market=MARKETS[feed] | {"feed": feed, "url": site.url})
        await site.restart()
        site.poller = Poller(site.control.publisher, site.commands)
        return site

    with web_service() as server:
        yield start


def price(site):
    return site.control.publisher.view.loads.price_per_kwh


def export_price(site):
    return site.control.publisher.view.loads.export_price_per_kwh


def hours_of_prices(site):
    return (site.control.publisher.view.prices_until - MONDAY) / HOUR


async def restart(site):
    await site.restart()
    site.poller = Poller(site.control.publisher, site.commands)


async def poll(site, *answers):
    """The seconds that the poller would then wait. It must have asked for all of the answers."""
    site.answers += answers
    wait = await site.poller.poll()
    assert not site.answers
    await site.tick()
    return wait


async def go_to(site, hour):
    site.pass_time(MONDAY + hour * HOUR - site.clock.now())
    await site.tick()


def doubt(feed, time):
    return f"the {feed} feed fails: it gives a whole day of zeros, so it is not believed from {iso(time)}"


@pytest.mark.parametrize("feed", MARKETS)
async def test_prices_drive_the_plan_outlast_a_restart_and_then_the_tariff_applies(market, feed):
    site = await market(feed, policy={"name": "guided"})
    site.answers += [reply(feed, [-20, 350] + [90] * 22), reply(feed, []), reply(feed, [70] * 24, 24)]
    assert await site.poller.poll() == RECHECK_SECONDS
    await site.restart()
    await site.tick()
    assert price(site) == -0.02 and not site.alarms
    assert site.control.decider.plan.outlook.expected.price_per_kwh[4] == 0.35
    site.pass_time(24 * HOUR)
    poller = Poller(site.control.publisher, site.commands)
    assert await poller.poll() == POLL_SECONDS  # tomorrow is late
    await site.tick()
    assert price(site) == FALLBACK and site.alarms == {("price", None)}
    await poller.poll()
    await site.tick()
    assert price(site) == 0.07 and not site.alarms


@pytest.mark.parametrize("feed", MARKETS)
async def test_a_day_of_zeros_is_doubted_and_asked_for_until_it_is_corrected(market, feed):
    site, zeros = await market(feed), reply(feed, [10] * 24 + [0] * 24)
    for _ in range(3):  # before tomorrow's prices are due, zeros in their place are no fault
        assert await poll(site, zeros) == RECHECK_SECONDS and not site.alarms
    await go_to(site, 18)
    assert [await poll(site, zeros) for _ in range(3)] == [POLL_SECONDS] * 3
    assert await site.shown_alarms() == {("price", "feed"): doubt(feed, MONDAY + 24 * HOUR)}
    assert (price(site), hours_of_prices(site)) == (0.01, 24)
    await go_to(site, 24)
    assert price(site) == FALLBACK and site.alarms == {("price", None), ("price", "feed")} and not any(site.running)
    assert await poll(site, reply(feed, [10] * 24 + [350] * 24)) == RECHECK_SECONDS
    assert price(site) == 0.35 and not site.alarms
    await site.run(20)
    assert any(site.running)


@pytest.mark.parametrize("feed", MARKETS)
async def test_a_day_of_zeros_that_an_older_release_stored_is_doubted_too(market, feed):
    site = await market(feed)
    origin = [feed, MARKETS[feed]["area"], MARKETS[feed].get("product"), site.site.site.currency]
    zeros = [[MONDAY + n * HOUR, MONDAY + (n + 1) * HOUR, 0.0] for n in range(24)]
    site.recorder.put("prices", {"origin": origin, "quotes": zeros})
    await restart(site)
    await site.tick()
    assert price(site) == FALLBACK and site.alarms == {("price", None)}
    assert await poll(site, reply(feed, [0] * 24)) == POLL_SECONDS
    assert "a whole day of zeros" in (await site.shown_alarms())["price", "feed"]
    await poll(site, reply(feed, [350] * 24))
    assert price(site) == 0.35 and not site.alarms


@pytest.mark.parametrize("feed", MARKETS)
async def test_the_last_hours_of_a_short_day_of_zeros_are_doubted(market, feed):
    site = await market(feed)
    await go_to(site, 22)
    await poll(site, reply(feed, [0] * 23))
    assert price(site) == FALLBACK and "a whole day of zeros" in (await site.shown_alarms())["price", "feed"]


@pytest.mark.parametrize("feed", MARKETS)
async def test_true_hours_at_zero_or_below_count_and_a_day_of_zeros_does_not_replace_them(market, feed):
    site = await market(feed)
    await poll(site, reply(feed, [0] * 16 + [-5] + [0] * 7 + [-1] * 24))
    assert (price(site), hours_of_prices(site), site.alarms) == (0, 48, set())
    await poll(site, reply(feed, [0] * 48))
    assert (price(site), hours_of_prices(site), site.alarms) == (0, 48, set())
    await go_to(site, 16)
    assert price(site) == -0.005


@pytest.mark.parametrize("feed", MARKETS)
async def test_stored_prices_are_checked_after_a_start_and_hourly_and_a_correction_counts_at_once(market, feed):
    site = await market(feed)
    assert await poll(site, reply(feed, [100] * 24)) == RECHECK_SECONDS == HOUR
    await poll(site, reply(feed, [200] * 24))
    assert price(site) == 0.2
    await restart(site)
    if feed == "awattar":  # restarts must not use up its 100 calls a day
        assert await poll(site) == POLL_SECONDS and len(site.asked) == 2
    await poll(site, reply(feed, [300] * 24))
    assert price(site) == 0.3 and site.clock.now() < MONDAY + 900  # all of this in one slot
    assert await poll(site, (429, "", {"Retry-After": "50000"})) == 50000 and price(site) == 0.3


async def test_a_day_of_zeros_for_export_is_doubted_while_the_import_prices_count(market):
    site = await market("octopus", grid={"export_price_per_kwh": "market"})
    site.site = site.site.changed(market=site.site.market.model_dump() | {"export_product": "OUT-1"})
    await restart(site)
    imports = reply("octopus", [300] * 24)
    assert await poll(site, imports, reply("octopus", [])) == POLL_SECONDS and not site.alarms  # it is only late
    assert await poll(site, imports, reply("octopus", [0] * 24)) == POLL_SECONDS and price(site) == 0.3
    assert await site.shown_alarms() == {("price", "feed"): doubt("octopus", MONDAY + 30)}
    assert await poll(site, imports, reply("octopus", [80] * 24)) == RECHECK_SECONDS
    assert export_price(site) == 0.08 and not site.alarms


@pytest.mark.parametrize("feed", MARKETS)
async def test_errors_raise_an_alarm_keep_the_prices_and_leak_no_token(market, feed, caplog):
    caplog.set_level(logging.DEBUG)
    site = await market(feed)
    site.answers.append(reply(feed, [100, 100]))
    await site.poller.poll()
    errors = [
        ((503, "down", {}), 60, None),
        ((429, "", {"Retry-After": "5000"}), 5000, None),
        ((None, "", {}), 600, "dropped the connection"),
        ((401, SECRET, {}), POLL_SECONDS, "HTTP 401"),
        ((302, "", {}), 960, "HTTP 302"),
        ((200, "", {"Content-Length": str(MAX_REPLY_BYTES + 1)}), POLL_SECONDS, "larger than 4 MiB"),
        (" " * (MAX_REPLY_BYTES + 1), POLL_SECONDS, "larger than 4 MiB"),
        ("[" * 99_999, POLL_SECONDS, "cannot be read"),
        (refusal(f"bad {SECRET}"), POLL_SECONDS, "the feed|says|cannot be read"),
        (reply(feed, [float("nan")]), POLL_SECONDS, "cannot be read"),
    ]
    if feed != "octopus":
        errors.append((reply(feed, [999], currency="PLN"), POLL_SECONDS, "in PLN, but site.currency is EUR"))
    for answer, wait, message in errors:
        site.answers.append(answer)
        assert await site.poller.poll() == wait
        await site.tick()
        alarm = site.control.alarms.active.get(("price", "feed"))
        assert any(part in alarm.message for part in message.split("|")) if message else alarm is None
        assert price(site) == 0.1 and SECRET not in str(alarm)
    assert SECRET not in caplog.text + str(await site.rows(schema.events))


@pytest.mark.parametrize("feed", MARKETS)
async def test_prices_may_be_compressed_and_redirected_but_a_token_stays_on_its_server(market, feed):
    site = await market(feed)
    site.answers += [redirect("/moved"), gzipped(reply(feed, [100, 100]))]
    await site.poller.poll()
    with web_service() as other:
        site.answers.append(redirect(f"{other.url}/?securityToken={SECRET}"))
        other.answers.append(reply(feed, [200, 200]))
        await site.poller.poll()
    await site.tick()
    refused = {
        ("price", "feed"): "the entsoe feed fails: it redirects to another server, which is not trusted with the key"
    }
    assert (price(site), len(other.asked), await site.shown_alarms()) == (
        (0.1, 0, refused) if feed == "entsoe" else (0.2, 1, {})
    )


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with web_service() as server:
        yield server


async def fetched(server, *answers):
    server.answers[:] = answers
    async with await web.new_client() as client:
        return (await web.get(client, server.url))[1]


async def test_five_redirects_are_followed_and_no_more(server):
    five = [redirect("/on", status) for status in (301, 302, 303, 307, 308)]
    assert await fetched(server, *five, "there") == b"there"
    with pytest.raises(FeedError, match="redirects more than 5 times"):
        await fetched(server, *five, redirect("/on"), "there")
    assert server.answers == ["there"]


async def test_a_redirect_may_lead_to_https_but_not_away_from_it(server, tmp_path, monkeypatch):
    with web_service(tmp_path) as secure:
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))
        secure.answers.append("there")
        assert await fetched(server, redirect(secure.url)) == b"there"
        with pytest.raises(FeedError, match="not https"):
            await fetched(secure, redirect(server.url))
    assert len(server.asked) == 1


async def test_the_limit_on_size_holds_for_what_a_reply_unpacks_to(server):
    _, whole, headers = gzipped(" " * MAX_REPLY_BYTES)
    assert len(await fetched(server, (200, whole, headers))) == MAX_REPLY_BYTES
    for damaged in (whole[:-9], whole[:20] + b"\xff" * 99, b"plain"):
        with pytest.raises(FeedError, match="damaged"):
            await fetched(server, (200, damaged, headers))
    for large in (whole + gzip.compress(b" "), gzip.compress(bytes(16 * MAX_REPLY_BYTES)) * 16):  # the second is 1 GiB
        tracemalloc.start()
        try:
            with pytest.raises(FeedError, match="larger than 4 MiB"):
                await fetched(server, (200, large, headers))
            assert tracemalloc.get_traced_memory()[1] < 5 * MAX_REPLY_BYTES  # the rest was never unpacked
        finally:
            tracemalloc.stop()


async def test_entsoe_pages_by_offset(market):
    site = await market("entsoe")
    site.answers += [
        document(*[series(MONDAY, 1, {1: 999}, auction=2)] * 99, series(MONDAY, 1, {1: 10})),
        reply("entsoe", [20], 1),
    ]
    await site.poller.poll()
    first, second = (query for _, query, _ in site.asked)
    assert (first["securityToken"], first["periodStart"], second["offset"]) == (SECRET, "202601040000", "100")
    assert hours_of_prices(site) == 2


async def test_octopus_follows_pages_only_on_its_own_server(market):
    site = await market("octopus")
    site.answers += [reply("octopus", [10], 1, following=f"{site.url}/page2"), reply("octopus", [10])]
    await site.poller.poll()
    assert "E-1R-AGILE-24-10-01-C" in site.asked[0][0] and hours_of_prices(site) == 2
    site.answers += [reply("octopus", [10], following=f"{site.url}0/page2")]
    with pytest.raises(FeedError, match="another server"):
        await site.poller._service.fetch(MONDAY, MONDAY + HOUR)


@pytest.mark.parametrize("hours", [23, 25])
def test_entsoe_fills_a03_to_the_days_end_and_mixes_resolutions(hours):
    second_day = MONDAY + hours * HOUR
    parts = (
        series(MONDAY, hours, {1: 50, 3: -5}),
        series(second_day, 24, {1: 1}),
        series(second_day, 24, {1: 70, 2: 80}, 15),
    )
    quotes = sorted(read_entsoe(document(*parts)).quotes)
    assert [quote[2] for quote in quotes] == [0.05] * 2 + [-0.005] * (hours - 2) + [0.07] + [0.08] * 95


def test_xml_entities_are_refused():
    with pytest.raises(FeedError, match="cannot be read"):
        read_entsoe('<!DOCTYPE a [<!ENTITY b "c">]>' + document("&b;"))


async def test_an_octopus_price_with_no_end_lasts_through_the_window(market):
    site, row = (
        await market("octopus"),
        {"value_inc_vat": 24.5, "valid_from": iso(MONDAY - 900 * HOUR), "valid_to": None},
    )
    site.answers.append(json.dumps({"results": [row]}))
    await site.poller.poll()
    await site.tick()
    assert price(site) == 0.245 and hours_of_prices(site) == 48


async def test_octopus_export_earns_its_own_product_and_never_the_import_rate(market):
    site = await market("octopus", grid={"export_price_per_kwh": "market"}, policy={"name": "guided"})
    site.answers.append(reply("octopus", [300] * 24))
    await site.poller.poll()
    await site.tick()
    assert export_price(site) == 0 and not site.site.plant.export_is_paid
    assert any("market.export_product" in slip for slip in likely_slips(site.site, site.site.chosen_policy))
    site.site = site.site.changed(market=site.site.market.model_dump() | {"export_product": "OUT-1"})
    await site.restart()
    poller = Poller(site.control.publisher, site.commands)
    site.answers += [reply("octopus", [300] * 24), (404, "", {})]
    await poller.poll()
    await site.tick()
    assert "check market.export_product" in site.control.alarms.active["price", "feed"].message and price(site) == 0.3
    site.answers += [reply("octopus", [300] * 24), reply("octopus", [80, 150] + [50] * 22)]
    await poller.poll()
    await site.restart()
    await site.run(3)
    assert "/products/OUT-1/" in site.asked[-1][0] and export_price(site) == 0.08
    assert site.control.decider.plan.outlook.expected.export_price_per_kwh[[1, 4, 8]].tolist() == [0.08, 0.15, 0.05]
