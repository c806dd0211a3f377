import json
from datetime import date, datetime

import numpy as np
import pytest

from controller.errors import InputError
from drivers.files.traces import read_trace
from tests.support.sites import make_site, shared

TIME_OF_USE = {
    "price_per_kwh": 0.05,
    "holiday_calendar": "US",
    "holidays": [date(2025, 7, 7)],
    "periods": [
        {
            "price_per_kwh": 0.3,
            "season": ["05-01", "10-31"],
            "days": ["weekdays"],
            "start": "12:00",
            "end": "18:30",
        },
        {"price_per_kwh": 0.1, "season": ["11-01", "04-30"], "start": "22:00", "end": "02:00"},
        {"price_per_kwh": 0.2, "days": ["weekdays"], "start": "08:00", "end": "22:00"},
    ],
}


def site_with(**tables):
    return make_site(site={"timezone": "America/Los_Angeles", "currency": "USD", "slot_minutes": 60}, **tables)


def price(site, local, market=np.nan):
    start = datetime.fromisoformat(local).replace(tzinfo=site.plant.zone).timestamp()
    return site.pricing.retail(np.array([start]), np.array([market]))[0]


@pytest.mark.parametrize(
    ("local", "expected"),
    [
        ("2025-07-03T12:00", 0.3), ("2025-07-03T11:00", 0.2), ("2025-07-03T18:00", 0.25), ("2025-07-04T12:00", 0.05),
        ("2025-07-07T12:00", 0.05), ("2025-07-05T12:00", 0.05), ("2025-11-03T12:00", 0.2), ("2025-01-01T01:00", 0.1),
        ("2025-03-10T08:00", 0.2), ("2025-03-10T07:00", 0.05),
    ],
)  # fmt: skip
def test_time_of_use(local, expected):
    assert price(site_with(tariff=TIME_OF_USE), local) == pytest.approx(expected)


def test_fee_and_tax_go_on_the_market_price_only():
    site = site_with(tariff={"price_per_kwh": 0.3}, market={"fee_per_kwh": 0.05, "tax_percent": 20})
    assert [price(site, "2025-01-01", market) for market in (-0.1, np.nan)] == pytest.approx([-0.06, 0.3])


def test_with_a_tariff_a_trace_needs_no_price(tmp_path):
    (tmp_path / "a.csv").write_text("time,demand_kw\n2025-07-03 11:00,5\n2025-07-03 12:00,5\n")
    trace, known_hours, _ = read_trace(site_with(tariff=TIME_OF_USE), tmp_path / "a.csv")
    assert trace.price_per_kwh.tolist() == [0.2, 0.3] and known_hours > 48


def test_a_urdb_tariff_with_tiers(tmp_path):
    rates = [[{"rate": 0.1, "adj": 0.01}], [{"rate": 0.2, "max": 500}, {"rate": 0.4}]]
    weekday = [[0] * 16 + [1] * 8] * 12
    tariff = {
        "energyratestructure": rates,
        "energyweekdayschedule": weekday,
        "energyweekendschedule": [[0] * 24] * 12,
    }
    (tmp_path / "u.json").write_text(json.dumps({"items": [tariff]}))
    with pytest.raises(InputError, match=r"tariff\.urdb_tier"):
        site_with(tariff={"urdb_file": str(tmp_path / "u.json")})
    site = site_with(tariff={"urdb_file": str(tmp_path / "u.json"), "urdb_tier": 2})
    assert [
        price(site, local) for local in ("2025-07-03T15:00", "2025-07-03T16:00", "2025-07-05T16:00")
    ] == pytest.approx([0.11, 0.4, 0.11])


def test_a_real_urdb_tariff():
    site = site_with(tariff={"urdb_file": str(shared("files/urdb_sce_tou8.json"))})
    found = [
        price(site, local) for local in ("2025-01-06T09:00", "2025-01-06T17:00", "2025-07-03T17:00", "2025-07-05T17:00")
    ]
    assert found == pytest.approx([0.08973, 0.12428, 0.15186, 0.14199])
    assert "25.36" in site.pricing.urdb.left_out[0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"tariff": {"price_per_kwh": 1, "periods": [{"price_per_kwh": 1, "start": "25:00"}]}},
            r"periods\[1\].start",
        ),
        ({"tariff": {"price_per_kwh": 1, "holiday_calendar": "XX"}}, "holiday_calendar"),
        ({"market": {"feed": "awattar", "area": "DE"}}, "needs a .tariff"),
        (
            {"market": {"feed": "awattar", "area": "DE"}, "tariff": {"price_per_kwh": 1}},
            "prices in EUR, but site.currency is USD",
        ),
    ],
)
def test_faults_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        site_with(**tables)
