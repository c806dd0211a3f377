import re
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.processes import CHASECTL, TOKEN, demo, eventually, free_port, listening, program, service, started
from tests.support.sites import ROOT

HTML = '<img src=x onerror="document.title=1"><b>bold</b>'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=20_000)


@pytest.fixture
def browser():
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def test_an_operator_on_a_phone_overrides_by_keyboard_and_is_told_when_data_is_stale(tmp_path, browser):
    page, errors, fetched = (
        browser.new_page(viewport={"width": 375, "height": 700}, timezone_id="Asia/Tokyo"),
        [],
        [],
    )
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda message: errors.append(message.text) if "Content Security" in message.text else None)
    page.on("request", lambda request: fetched.append(request.url))
    with demo(tmp_path, 1) as (_, client):
        page.goto(f"{client.base_url}/docs")
        expect(page.get_by_text("PUT /api/v1/overrides/{unit}")).to_be_visible()
        page.goto(str(client.base_url))
        expect(page.locator("#verdict")).to_have_text("All is well")
        local = datetime.fromisoformat(client.get("/api/v1/status").json()["time"]).astimezone(
            ZoneInfo("Europe/Berlin")
        )
        expect(page.locator("#clock")).to_contain_text(f" {local:%H}:")
        assert page.locator("canvas").count() >= 3 and page.evaluate("document.documentElement.scrollWidth") <= 375

        card = page.get_by_role("article", name="chp-3")
        card.get_by_role("button", name="Override…").focus()
        for key in ("Enter", "ArrowRight", "Tab", *"150", "Tab", "Tab"):
            page.keyboard.press(key)
        page.keyboard.type(HTML)
        page.keyboard.press("Enter")
        dialog = page.get_by_role("dialog", name="Hold chp-3 on at 150 kW?")
        expect(dialog).to_contain_text(re.compile("It acts at the next tick.*It ends at .*, in 1 h"))
        assert client.get("/api/v1/overrides").json() == []
        for token in ("wrong", TOKEN):
            dialog.get_by_label("Operator token").fill(token)
            page.keyboard.press("Enter")
            expect(dialog).to_be_hidden() if token == TOKEN else expect(dialog).to_contain_text("unknown or revoked")
        expect(card.locator(".override")).to_contain_text(HTML)
        expect(page.locator("#events")).to_contain_text(HTML)
        assert page.locator("main img").count() == 0
        assert client.get("/api/v1/overrides").json()[0]["setpoint_kw"] == 150

        card.get_by_role("button", name="Lift override").click()
        page.get_by_role("button", name="Confirm").click()
        expect(card.locator(".override")).to_be_hidden()
        assert client.get("/api/v1/overrides").json() == []
        expect(page.locator("#stale")).to_be_hidden()
    expect(page.locator("#stale")).to_contain_text("This data is stale")
    assert errors == [] and all(url.startswith(str(client.base_url)) for url in fetched)


def test_the_page_shows_the_tank_the_export_limit_and_the_months_peak(tmp_path, browser):
    text = (ROOT / "chasectl/sites/demo.toml").read_text().replace("[heat]", "[heat]\ntank_kwh = 1500")
    site, port, page = tmp_path / "site.toml", free_port(), browser.new_page()
    site.write_text(text.replace("[grid]", "[grid]\nexport_limit_kw = 150\ndemand_charge_per_kw_month = 6"))
    with started([*CHASECTL, "simulate", site, "--modbus-port", port], tmp_path / "plant.log"):
        eventually(lambda: listening(port))
        with service(tmp_path, "run", site, "--simulated", port, "--data-dir", tmp_path / "data") as (_, client):
            page.goto(str(client.base_url))
            expect(page.locator("#figures")).to_contain_text(
                re.compile("export limit 150.*Month's peak.*of 1,500 kWh, measured")
            )
            expect(page.get_by_role("img", name="Tank, kWh")).to_be_visible()
