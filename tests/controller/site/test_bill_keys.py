"""Data sheets and the bill's keys, as a user writes them and reads them back."""

import json
import re
from datetime import date

import pytest

from chasectl.commands.setup import check
from chasectl.status import describe_status
from controller.errors import InputError
from controller.scheduling.policy import Policy
from controller.site.warnings import likely_slips
from tests.support.sites import MONDAY, ROOT, make_site, shared

FUEL = {"reference_price_per_kwh": 0.04}
ENGINE = {"name": "chp", "startup_cost": 2, "running_cost_per_hour": 5}
CARBON = {"fuel_kg_per_kwh": 0.2, "grid_kg_per_kwh": 0.5}


def points(*rows, keys=("power_kw", "heat_kw", "fuel_kw")):
    return [dict(zip(keys, row)) for row in rows]


SHEET = points((200, 250, 550), (100, 150, 300))
PERCENT = points((50, 25, 50), (100, 40, 45), keys=("load_percent", "electrical_percent", "thermal_percent"))


def sheet(load_points=SHEET, fuel=FUEL, **keys):
    return {"generators": [ENGINE | {"load_points": load_points} | keys], "fuel": fuel}


def charges(*tables):
    return {"grid": {"demand_charges": [{"rate_per_kw": 1} | keys for keys in tables]}}


@pytest.mark.parametrize(
    ("tables", "figures"),
    [
        (sheet(), (100, 200, 150, 250, 12, 22)),
        (sheet(PERCENT, capacity_kw=200), (100, 200, 200, 225, 16, 20)),
        (sheet(min_output_kw=120, capacity_kw=180), (120, 180, 170, 230, 14, 20)),
        # The middle point lies 30 kW above the chord, which lifts the line by 10.
        (sheet([*SHEET, *points((150, 200, 455))]), (100, 200, 150, 250, 12.4, 22.4)),
        (sheet(fuel=FUEL | {"heating_value": "higher"}), (100, 200, 150, 250, 12 * 1.11, 22 * 1.11)),
        (sheet(fuel=FUEL | {"heating_value_ratio": 1.25}, heating_value="higher"), (100, 200, 150, 250, 9.6, 17.6)),
        (sheet(fuel=FUEL | {"heating_value": "higher"}, heating_value="higher"), (100, 200, 150, 250, 12, 22)),
    ],
)
def test_a_data_sheet_gives_the_range_the_heat_and_the_cost_of_fuel(tables, figures):
    (unit,) = make_site(**tables).changed().plant.units
    ends = unit.min_output_kw, unit.capacity_kw
    assert (*ends, *map(unit.heat_kw, ends), *map(unit.fuel_cost, ends)) == pytest.approx(figures)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"generators": [ENGINE]}, "give capacity_kw and energy_cost_per_kwh, or else load_points"),
        (sheet(fuel=None), "need fuel.reference_price_per_kwh"),
        (sheet(SHEET[:1]), "at least 2 items"),
        (sheet(heat_ratio=1), "heat_ratio is worked out from load_points"),
        (sheet(capacity_kw=250), "capacity_kw (250) is outside load_points, which run from 100 to 200 kW"),
        (sheet(min_output_kw=0), "min_output_kw (0) is outside"),
        (sheet(PERCENT), "need capacity_kw"),
        (sheet([SHEET[0], PERCENT[0]]), "the same keys"),
        (sheet([SHEET[0], {"power_kw": 5}]), "load_points[2]: give power_kw, heat_kw and fuel_kw"),
        (sheet([SHEET[0]] * 2), "two points are at 200 kW"),
        (sheet(points((100, 150, 600), (200, 250, 550))), "fuel must rise"),
        (sheet(points((100, 150, 300), (200, 100, 550))), "heat must rise"),
        (sheet(points((80, 100, 26.1), (160, 192, 44))), "the electrical efficiency is 306.5%"),
        (sheet(points((100, 240, 300), (200, 250, 550))), "more power and heat (340 kW) than their fuel holds"),
        (sheet(points((100, 210, 300), (200, 250, 550)), heating_value="higher"), "more power and heat"),
        (charges({}, {"interval_minutes": 10}), "demand_charges[2].interval_minutes (10) must divide"),
        (charges({"interval_minutes": 105}), "that divides a day"),
        (charges({"ratchet_percent": 0.8}), "in per cent"),
        (charges({"ratchet_periods": 3}), "need ratchet_percent"),
        (charges({"start": "08:00", "windows": [{}]}), "either windows"),
        (charges({"start": "24:00", "end": "00:00"}), "start and end are the same"),
        (charges({"rate_per_kwh": 1}), "did you mean rate_per_kw?"),
        ({"bonus": {}}, "give own_use_per_kwh"),
        ({"bonus": {"export_per_kwh": 0.1, "unpaid_hours_count": True}}, "needs paid_at_zero_price = false"),
        ({"carbon": CARBON}, "needs fuel.reference_price_per_kwh"),
        ({"carbon": CARBON | {"grid_kg_per_kwh": 380}, "fuel": FUEL}, "carbon.grid_kg_per_kwh"),
        ({"tariff": {"price_per_kwh": 1, "urdb_demand_charges": True}}, "needs urdb_file"),
    ],
)
def test_a_fault_is_named(tables, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_site(**tables)


def test_a_poor_fit_gets_a_warning():
    assert list(likely_slips(make_site(**sheet()), Policy())) == []
    site = make_site(**sheet([*SHEET, *points((150, 200, 455))]))
    assert list(likely_slips(site, Policy())) == ["chp: a line misses the fuel of load_points by 4.4%"]


def test_the_cost_of_an_early_stop_reaches_the_policy():
    assert make_site(policy={"early_stop_cost": 70}).chosen_policy.early_stop_cost == 70


def test_check_shows_efficiencies_and_break_even_prices(capsys):
    check(ROOT / "chasectl/sites/example.toml", as_json=True)
    full = json.loads(capsys.readouterr().out)["generators"][0]["loads"][-1]
    hourly = 1000 * 1.11 * 0.04 + 5
    assert list(full.values()) == pytest.approx([400, 455, 40, 45.5, (hourly - 455 * 0.049) / 400, hourly / 400], 2e-3)
    check(ROOT / "chasectl/sites/example.toml")
    text = capsys.readouterr().out
    assert "40.0% electrical and 45.5% thermal" in text and "0.1234 EUR/kWh, or 0.0677 if all its heat" in text


def test_the_markup_is_the_grid_price_at_a_market_price_of_zero():
    market = {"fee_per_kwh": 0.05, "tax_percent": 20, "fee_periods": [{"fee_per_kwh": 0.1, "start": "17:00"}]}
    markup = make_site(market=market, fuel=FUEL, carbon=CARBON | {"price_per_tonne": 80}).plant.markup
    assert [markup.at(MONDAY + 3600 * hour) for hour in (16, 17)] == pytest.approx([0.06 + 0.04, 0.12 + 0.04])


def urdb_site(path, **keys):
    return make_site(site={"currency": "USD"}, tariff={"urdb_file": str(path), "urdb_demand_charges": True} | keys)


def test_a_real_urdb_tariffs_demand_charges():
    site = urdb_site(shared("files/urdb_sce_tou8.json"), urdb_known_peaks=[{"date": date(2026, 1, 2), "peak_kw": 9}])
    found = [
        (
            charge.rate_per_kw,
            bool(charge.known_peaks),
            *(charge.applies(MONDAY + 3600 * h) for h in (15, 16, 182 * 24 + 16)),
        )
        for charge in site.plant.peak_charges
    ]
    assert found == [
        (25.36, True, True, True, True),
        (8.83, False, False, True, False),
        (29.54, False, False, False, True),
    ]
    assert site.pricing.urdb.left_out == ["a charge on reactive power", "fixed charges"]


def test_a_urdb_tariff_in_bulk_form_with_tiers_and_a_charge_per_kva(tmp_path):
    hours = [[0] * 24] * 12
    tariff = {
        "energyRateStrux": [{"energyRateTiers": [{"rate": 0.1}]}],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 9, "max": 50}, {"rate": 7}]}],
        "demandRateStrux": [{"demandRateTiers": [{"rate": 3}]}],
        "demandRateUnits": "kVA",
    } | {f"{kind}{days}Sched": hours for kind in ("energy", "demand") for days in ("Weekday", "Weekend")}
    (tmp_path / "u.json").write_text(json.dumps(tariff))
    with pytest.raises(InputError, match=r"set tariff\.urdb_demand_tier"):
        urdb_site(tmp_path / "u.json")
    site = urdb_site(tmp_path / "u.json", urdb_demand_tier=2)
    assert [charge.rate_per_kw for charge in site.plant.peak_charges] == [7]
    assert site.pricing.urdb.left_out == ["time-of-use demand charges per kVA"]


async def test_the_service_shows_peaks_bonus_hours_and_emissions_and_keeps_them_over_a_restart(rig):
    peaks = [{"date": date(2025, 12, 1), "peak_kw": 1000}]
    bonus = {"own_use_per_kwh": 0.01, "full_load_hours_per_year": 3000, "hours_used": [{"year": 2026, "hours": 40}]}
    tables = charges({"ratchet_percent": 80, "known_peaks": peaks}, {}, {"period": "year"})
    site = await rig({"count": 1}, demand=160, fuel=FUEL, carbon=CARBON, bonus=bonus, **tables)
    await site.run(32)
    await site.restart()
    await site.run(2)
    slot = (await site.listed("slots"))[1]
    figures = [slot[key] for key in ("fuel_kw", "emissions_kg", "baseline_emissions_kg")]
    assert figures == pytest.approx([250, (0.2 * 250 + 0.5 * 60) / 4, (0.2 * 150 + 0.5 * 160) / 4], 0.01)
    period = await site.call("GET", "savings", params={"since": slot["time"]})
    assert [period["emissions_kg"], period["baseline_emissions_kg"]] == pytest.approx(figures[1:])
    status = await site.status()
    savings = status["savings"]
    assert savings["baseline_emissions_kg"] == pytest.approx(110 * savings["measured_hours"], 0.01)
    assert [charge["name"] for charge in status["demand_charges"]] == ["month", "month 2", "year"]
    assert status["bonus"] == pytest.approx({"year": 2026, "hours_used": 40.5, "cap_hours": 3000}, abs=0.07)
    text = "\n".join(describe_status(status))
    assert all(part in text for part in ("ratchet bills 800 kW", "This year's peak:", "of 3,000 full-load", "CO2"))
    async with site.client() as client:
        metrics = (await client.get("/metrics")).text
    assert 'chasectl_demand_billed_watts{charge="month",site="test"} 800000.0' in metrics
    assert f'chasectl_emissions_grams_total{{site="test"}} {1000 * savings["emissions_kg"]}' in metrics


def test_a_urdb_reply_saved_as_one_string_is_read_and_all_that_is_left_out_is_named(tmp_path):
    tariff = {
        "energyratestructure": [[{"rate": 0.1, "sell": 0.03}]],
        **{f"energy{days}schedule": [[0] * 24] * 12 for days in ("weekday", "weekend")},
        "flatdemandstructure": [[{"rate": 0, "max": 50}, {"rate": 14}]],
        "annualmincharge": 900,
    }
    (tmp_path / "u.json").write_text(json.dumps(json.dumps({"items": [tariff]})))
    urdb = urdb_site(tmp_path / "u.json", urdb_demand_charges=False).pricing.urdb
    assert set(urdb.prices.ravel()) == {0.1}
    assert [text.partition(" (")[0] for text in urdb.left_out] == [
        "a monthly demand charge of 0 or 14",
        "a yearly minimum charge",
        "its rates for export",
    ]
    (tmp_path / "u.json").write_text('"12"')
    with pytest.raises(InputError, match="holds no JSON object"):
        urdb_site(tmp_path / "u.json")
