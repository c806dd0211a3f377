"""The page and /docs in Chromium. The tests share one browser, and most of them one service."""

import json
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect, sync_playwright

from controller.store import schema
from controller.store.database import connect, for_writing
from controller.text import iso
from tests.support.past import at, slot_row
from tests.support.processes import TOKEN, full_site, program, service
from tests.support.sites import ROOT

HTML = '<img src=x onerror="document.title=1"><b>bold</b>'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PHONE, DESKTOP = 375, 1280
BERLIN = ZoneInfo("Europe/Berlin")
SECOND_TWO_OCLOCK = at("2024-10-27T02:00+01:00")  # the clocks have just gone back
expect.set_options(timeout=20_000)


def store_october(folder):
    """October 2024, in which each slot saved 1. An earlier release booked the 1st, and the 10th is missing."""
    first, gap = at("2024-10-01T00:00+02:00"), at("2024-10-10T00:00+02:00")
    times = [time for time in range(first, at("2024-11-01T00:00+01:00"), 900) if not gap <= time < gap + 86400]
    slots = [slot_row(time, demand_kw=500, slot_minutes=None if time < first + 86400 else 15) for time in times]
    summary = {
        "slot_start": iso(SECOND_TWO_OCLOCK),
        "decided_at": iso(SECOND_TWO_OCLOCK),
        "trigger": "new slot",
        "policy": "chase",
        "decided_by": "chase",
        "inputs": {"demand_kw": 512, "renewable_kw": 0, "heat_kw": 300, "price_per_kwh": 0.25},
        "units": [{"name": "chp-1", "on": True, "setpoint_kw": 400, "reason": HTML}],
    }
    decision = {"time": SECOND_TWO_OCLOCK, "summary": json.dumps(summary), "replay": "{}"}
    engine = connect(f"sqlite:///{folder}/data/chasectl.sqlite3")
    with for_writing(engine).begin() as connection:
        for table, rows in ((schema.slots, slots), (schema.decisions, [decision])):
            connection.execute(table.insert(), [row | {"site": "full"} for row in rows])
    engine.dispose()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """The shared service. Its heat pump has tripped, and each test overrides a device of its own."""
    folder = tmp_path_factory.mktemp("page")
    with full_site(folder, 20, "heat-pump:tripped") as client:
        store_october(folder)
        yield client


@pytest.fixture(scope="module")
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a page in a browser that is far from the site's time zone, and checks what must hold for every page."""
    opened = []

    def open_page(client, path="/", width=PHONE, prepare=None):
        size, errors, fetched = {"width": width, "height": 800}, [], []
        page = browser.new_page(viewport=size, timezone_id="Asia/Tokyo", has_touch=width == PHONE)
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: errors.append(message.text) if "Content Security" in message.text else None)
        page.on("request", lambda request: fetched.append(request.url))
        opened.append((page, f"{client.base_url}/", errors, fetched))
        if prepare:
            prepare(page)
        page.goto(f"{client.base_url}{path}")
        return page

    yield open_page
    for page, service_url, errors, fetched in opened:
        markup = page.locator("img[src=x]").count()
        overflow = page.evaluate("document.documentElement.scrollWidth") - page.viewport_size["width"]
        page.unroute_all(behavior="ignoreErrors")
        page.close()
        assert errors == [] and markup == 0 and overflow <= 0
        assert [url for url in fetched if not url.startswith(service_url)] == []


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def poll_often(page):
    """Spares a test the two seconds between the page's polls."""
    page.add_init_script("{ const every = setInterval; window.setInterval = (act) => every(act, 200); }")


def confirm(page, title):
    dialog = page.get_by_role("dialog", name=title)
    if dialog.get_by_label("Operator token").is_visible():
        dialog.get_by_label("Operator token").fill(TOKEN)
    dialog.get_by_role("button", name="Confirm").press("Enter")
    expect(dialog).to_be_hidden()


def overrides_of(client, name):
    return [override for override in client.get("/api/v1/overrides").json() if override["unit"] == name]


def chart_point(page, share):
    """The place on the screen that is that share of the way along the first chart."""
    area = page.locator(".u-over").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    return {"x": box["x"] + share * box["width"], "y": box["y"] + box["height"] / 2}


def test_an_operator_on_a_phone_overrides_a_unit_by_keyboard(visit, client):
    page = visit(client)
    card = page.get_by_role("article", name="chp-3")
    card.get_by_role("button", name="Override…").focus()
    press(page, "Enter", "ArrowRight", "Tab", *"150", "Tab", "Tab")
    page.keyboard.type(HTML)
    press(page, "Enter")
    dialog = page.get_by_role("dialog", name="Hold chp-3 on at 150 kW?")
    expect(dialog).to_contain_text(re.compile("It acts at .*It ends at .*, in 1 h"))
    assert overrides_of(client, "chp-3") == []
    for token in ("wrong", TOKEN):
        dialog.get_by_label("Operator token").fill(token)
        press(page, "Enter")
        expect(dialog).to_be_hidden() if token == TOKEN else expect(dialog).to_contain_text("unknown or revoked")
    expect(card.locator(".override")).to_contain_text(HTML)
    expect(page.locator("#events")).to_contain_text(HTML)
    assert overrides_of(client, "chp-3")[0]["setpoint_kw"] == 150

    card.get_by_role("button", name="Lift override").click()
    confirm(page, "Lift the override on chp-3?")
    expect(card.locator(".override")).to_be_hidden()
    assert overrides_of(client, "chp-3") == []


def test_the_page_shows_all_equipment_and_overrides_a_battery(visit, client):
    page = visit(client)
    figures = "Battery.*minimum import 20 kW.*Month's peak.*from heaters.*of 1,500 kWh, measured.*Saved so far.*CO₂.*boiler alone"
    expect(page.locator("#figures")).to_contain_text(re.compile(figures))
    for chart in ("Tank, kWh", "Battery, kWh"):
        expect(page.get_by_role("img", name=chart)).to_be_visible()
    expect(page.locator("#grid-signal")).to_be_hidden()
    expect(page.get_by_role("article", name="heat-pump").locator(".pill")).to_have_text("Tripped")

    card = page.get_by_role("article", name="battery")
    card.get_by_role("button", name="Override…").focus()
    press(page, "Enter", "ArrowDown", "Tab", *"120", "Tab", "Tab")
    page.keyboard.type(HTML)
    press(page, "Enter")
    confirm(page, "Charge battery at 120 kW?")
    expect(card.locator(".override")).to_contain_text(re.compile(f"Held at 120 kW in by .*{re.escape(HTML)}"))
    assert overrides_of(client, "battery")[0]["setpoint_kw"] == -120

    card.get_by_role("button", name="Override…").click()
    page.get_by_label("Go back to its own control").check()
    page.get_by_role("dialog").get_by_label("Reason").fill("firmware")
    page.get_by_role("button", name="Review").click()
    confirm(page, "Leave battery to its own control?")
    expect(card.locator(".pill")).to_have_text("Own control")


def test_the_page_tells_estimated_heat_and_fuel_from_measured(visit, client):
    status = client.get("/api/v1/status").json()
    status["units"][0] |= {"heat_kw": 410, "heat_quality": "measured", "fuel_kw": 990, "fuel_quality": "estimated"}
    status["heaters"][0] |= {"heat_kw": 120, "heat_quality": "estimated"}
    status["savings"] |= {"estimated_heat_worth": 28, "estimated_fuel_cost": 0}
    page = visit(client, prepare=lambda page: page.route("**/status", lambda route: route.fulfill(json=status)))
    expect(page.get_by_role("article", name="chp-1")).to_contain_text(
        "410 kW of heat, measured · 990 kW of fuel, estimated"
    )
    expect(page.get_by_role("article", name="heat-pump")).to_contain_text("120 kW of heat, estimated")
    expect(page.locator("#figures")).to_contain_text(re.compile("Saved so far.*estimated: heat worth .?28"))
    expect(page.locator("#figures")).not_to_contain_text("fuel that cost")


def test_the_bar_for_chase_shows_only_while_chase_decides(visit, client):
    status = client.get("/api/v1/status").json()
    page = visit(client, prepare=poll_often)
    page.route("**/status", lambda route: route.fulfill(json=status))
    for decider in ("chase", "plan", "chase", "rule"):
        status.update(decided_by=decider, alarms=[])
        expect(page.get_by_text("How near CHASE is").first).to_be_visible(visible=decider == "chase")
    expect(page.locator("#verdict")).to_have_text("All is well")


def test_an_alarm_is_acknowledged_and_then_says_by_whom(visit, client):
    page = visit(client)
    alarm = page.locator("#alarms li", has_text="heat-pump")
    alarm.get_by_role("button", name="Acknowledge").press("Enter")
    confirm(page, "Acknowledge this alarm?")
    (stored,) = [each for each in client.get("/api/v1/status").json()["alarms"] if each["subject"] == "heat-pump"]
    local = datetime.fromisoformat(stored["acknowledged_at"]).astimezone(BERLIN)
    expect(alarm).to_contain_text(f"Acknowledged by {stored['acknowledged_by']}, {local:%a %H:%M}")
    expect(alarm.get_by_role("button")).to_have_count(0)


@pytest.mark.parametrize(("device", "width"), [("chp-1", PHONE), ("heat-pump", DESKTOP)])
def test_overrides_begin_later_on_the_sites_clock_and_one_is_cancelled(visit, client, device, width):
    def later():
        return [
            (o["starts_at"], o["expires_at"])
            for o in client.get("/api/v1/status").json()["later_overrides"]
            if o["unit"] == device
        ]

    page, today = visit(client, width=width), datetime.now(BERLIN).toordinal()
    card, form = page.get_by_role("article", name=device), page.get_by_role("dialog", name=f"Override {device}")
    starts = [datetime.fromordinal(today + days).replace(hour=9, minute=30, tzinfo=BERLIN) for days in (3, 5)]
    spring = max(day for day in range(25, 32) if datetime(starts[0].year + 1, 3, day, tzinfo=BERLIN).weekday() == 6)
    refusals = {"2024-01-01T12:00": "has passed", f"{starts[0].year + 1}-03-{spring}T02:30": "clocks skip"}
    for start in starts:
        card.get_by_role("button", name="Override…").press("Enter")
        form.get_by_label("For how many minutes").fill("90")
        form.get_by_label("Reason").fill(HTML)
        form.get_by_label("Begin later").press("Space")
        expect(form.get_by_role("checkbox", name="Force the stop", disabled=False)).to_have_count(0)
        field = form.get_by_label("Start, in the site's time (Europe/Berlin)")
        for clock, cause in refusals.items():
            field.fill(clock)
            assert cause in field.evaluate("field => field.validationMessage")
        field.fill(f"{start:%Y-%m-%dT%H:%M}")
        form.get_by_role("button", name="Review").press("Enter")
        expect(page.locator("#confirm")).to_contain_text(re.compile(f"It begins .*09:30 {start:%Z}.*It ends .*11:00"))
        confirm(page, f"Hold {device}")
    listed, periods = card.get_by_role("listitem"), [(iso(s.timestamp()), iso(s.timestamp() + 5400)) for s in starts]
    expect(listed).to_have_text([re.compile(f"from {s:%a}.*09:30 to .*11:00.*{re.escape(HTML)}") for s in starts])
    expect(card.locator(".override")).to_be_hidden()
    assert later() == periods

    listed.first.get_by_role("button", name="Cancel").click()
    confirm(page, f"Cancel the later override on {device}?")
    expect(listed).to_have_count(1)
    assert later() == periods[1:]


def test_the_page_goes_back_to_any_day_week_or_month_with_its_savings(visit, client):
    page = visit(client, width=DESKTOP)
    title, note = page.locator("#charts-title"), page.locator("#charts-note")
    page.get_by_label("Date", exact=True).fill("2024-10-11")
    expect(title).to_have_text(re.compile("Friday,? 11 October 2024"))
    page.get_by_role("button", name="Earlier").press("Enter")
    expect(note).to_have_text("Nothing is stored for this period.")
    page.get_by_role("button", name="Week", exact=True).press("Enter")
    expect(title).to_have_text("Mon 7 Oct to Sun 13 Oct 2024")
    page.get_by_role("button", name="Month", exact=True).press("Enter")
    expect(note).to_contain_text("Each step is a mean over 1 h.")
    assert page.url.endswith("/?view=month&date=2024-10-10")

    year = {"since": "2024-01-01T00:00:00+01:00", "until": "2025-01-01T00:00:00+01:00"}
    assert client.get("/api/v1/savings", params=year).json()["saving"] == 30 * 96 + 4
    expect(page.locator(".savings .total")).to_have_text(["€2,884", "€2,884"])
    page.get_by_text("Each day's figures").press("Enter")
    longest = page.get_by_role("row", name="Sun 27")
    expect(longest.get_by_role("cell")).to_have_text(["25", "€200.00", "€100.00"])
    longest.get_by_role("link").press("Enter")
    expect(title).to_have_text(re.compile("Sunday,? 27 October 2024"))

    page.mouse.move(**chart_point(page, 1 / 25))
    page.mouse.down()
    page.mouse.move(**chart_point(page, 6 / 25))
    page.mouse.up()
    expect(title).to_contain_text("Sun 27, 01:00 to Sun 27, 05:00")
    page.mouse.click(**chart_point(page, 2.1 / 5))
    expect(page.locator("#slot-title")).to_contain_text("02:00 CET, for 15 min")
    page.reload()
    expect(title).to_contain_text("Sun 27, 01:00 to Sun 27, 05:00")
    expect(page.locator("#slot-body")).to_contain_text(
        re.compile(f"Demand500 kW.*by CHASE.*demand 512 kW.*chp-1 · 400 kW · {re.escape(HTML)}")
    )
    page.get_by_role("button", name="Previous slot").press("Enter")
    expect(page.locator("#slot")).to_contain_text(
        re.compile("02:45 CEST.*reasons for this slot are no longer stored", re.DOTALL)
    )

    page.get_by_role("button", name="Now", exact=True).press("Enter")
    expect(title).to_have_text("The past day and the plan ahead")
    page.get_by_role("button", name="Explain a slot").press("Enter")
    expect(page.locator("#slot-body")).to_contain_text(re.compile("Inputs: demand.*chp-1.*battery.*heat-pump"))
    for _ in range(2):
        page.go_back()
    expect(title).to_contain_text("27 October 2024")


def test_on_a_phone_the_past_is_zoomed_by_finger_and_by_buttons(visit, client):
    page = visit(client, "/?view=day&date=2024-10-01&from=nonsense&slot=99999")
    title, touch = page.locator("#charts-title"), page.context.new_cdp_session(page)
    expect(page.locator("#charts-note")).to_contain_text("Drag across a chart")
    for kind, shares in (("touchStart", [0.25]), ("touchMove", [0.4]), ("touchMove", [0.75]), ("touchEnd", [])):
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [chart_point(page, s) for s in shares]})
    expect(title).to_contain_text("Tue 1, 06:00 to Tue 1, 18:00")
    for button, shown in (("Zoom in", "10:00 to Tue 1, 14:00"), ("Later", "14:00 to Tue 1, 18:00")):
        page.get_by_role("button", name=button, exact=True).tap()
        expect(title).to_contain_text(shown)
    page.touchscreen.tap(**chart_point(page, 0.53))
    expect(page.locator("#slot-title")).to_contain_text("16:00 CEST, for 15 min")
    expect(page.locator("#slot-body")).to_contain_text(re.compile("Demand500 kW.*Saved€1.00"))
    for _ in range(2):
        page.get_by_role("button", name="Zoom out").press("Enter")
    expect(title).to_have_text(re.compile("1 October 2024$"))

    page.get_by_label("Date", exact=True).fill("2024-10-10")
    page.get_by_role("button", name="Explain a slot").tap()
    page.get_by_label("Time of the slot").fill("23:50")
    expect(page.locator("#slot")).to_contain_text(re.compile("23:45.*No measurements.*No decision", re.DOTALL))
    page.get_by_role("button", name="Next slot").tap()
    expect(title).to_contain_text("11 October 2024")


def test_swagger_ui_authorizes_and_tries_a_route_out_behind_a_path_prefix(visit, client):
    def proxy(route):
        """Serves only what is under the prefix, and adds the header that makes a read need a token."""
        base = f"{client.base_url}/plant/"
        if not route.request.url.startswith(base):
            return route.abort()
        url, headers = route.request.url.replace(base, f"{client.base_url}/"), route.request.headers | {"via": "proxy"}
        return route.fulfill(response=route.fetch(url=url, headers=headers))

    page = visit(client, "/plant/docs", DESKTOP, prepare=lambda page: page.route("**/*", proxy))
    operation = page.locator(".opblock-get", has=page.locator('[data-path="/api/v1/hindsight"]'))
    operation.locator(".opblock-summary-control").press("Enter")
    operation.get_by_role("button", name="Try it out").press("Enter")
    operation.get_by_role("button", name="Execute").press("Enter")
    expect(operation.locator(".live-responses-table")).to_contain_text("401")
    page.set_viewport_size({"width": PHONE, "height": 800})
    page.get_by_role("button", name="Authorize", exact=True).press("Enter")
    page.locator(".modal-ux input").fill(TOKEN)
    page.get_by_role("button", name="Apply credentials").press("Enter")
    page.locator(".modal-ux").get_by_text("Close").press("Enter")
    operation.get_by_role("button", name="Execute").press("Enter")
    expect(operation.locator(".live-responses-table")).to_contain_text(re.compile("200.*why_no_share", re.DOTALL))


def test_in_shadow_mode_the_page_says_would_shows_the_grids_signals_and_tells_when_data_is_stale(visit, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text((ROOT / "tests/data/full-site.toml").read_text() + "[control]\ntick_seconds = 0.2\n")
    with service(tmp_path, "run", site, "--shadow") as (_, client):
        page = visit(client, prepare=poll_often)
        expect(page.locator("#figures")).to_contain_text("Would have saved")
        expect(page.locator("#by-day h2")).to_contain_text("Would have saved by day")
        local = datetime.fromisoformat(client.get("/api/v1/status").json()["time"]).astimezone(BERLIN)
        expect(page.locator("#clock")).to_contain_text(f" {local:%H}:")
        for islanded, text in ((False, "capped at 0 kW.*not a fault"), (True, "islanded.*stands back")):
            client.post("/api/v1/readings", json={"generation_cap_kw": 0, "islanded": islanded}).raise_for_status()
            expect(page.locator("#grid-signal")).to_contain_text(re.compile(text))
        expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("#stale")).to_contain_text("This data is stale")
