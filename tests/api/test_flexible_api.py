"""Batteries, heaters and the grid operator's signals, as the API, the metrics and the commands show them."""

import csv
import io

import pytest
from prometheus_client.parser import text_string_to_metric_families

from api import answers
from chasectl.exporting import export_csv
from chasectl.status import describe_status
from controller.text import iso

BATTERY = {
    "name": "bank",
    "capacity_kwh": 200,
    "max_charge_kw": 80,
    "max_discharge_kw": 100,
    "round_trip_efficiency": 0.81,
}
EQUIPMENT = {"batteries": [BATTERY], "heaters": [{"name": "pump", "capacity_kw": 20, "cop": 3}]}
SIGNALS = {"generation_cap": {"source": "push"}, "islanded": {"source": "push"}}


async def metrics(site):
    """By name and label values, without the site's."""
    families = text_string_to_metric_families((await site.client().get("/metrics")).text)
    return {
        (sample.name.removeprefix("chasectl_"), *(v for k, v in sample.labels.items() if k != "site")): sample.value
        for family in families
        for sample in family.samples
    }


async def test_a_charging_battery_and_a_running_heater_show_everywhere(rig, capsys):
    site = await rig(policy={"name": "guided"}, **EQUIPMENT)
    await site.tick()
    receipt = await site.override("bank", "on", setpoint_kw=-40)
    assert (receipt["acts_at"], receipt["expires_at"]) == (iso(site.clock.now()), iso(site.clock.now() + 3600))
    await site.override("pump", "on", setpoint_kw=10)
    await site.run(31)

    status, schedule = await site.status(), await site.call("GET", "schedule")
    (bank,), (pump,), level_kwh = status["batteries"], status["heaters"], status["batteries"][0]["level_kwh"]
    assert (bank["power_kw"], bank["in_control"], bank["override"]["setpoint_kw"], pump["heat_kw"]) == (
        -40,
        True,
        -40,
        30,
    )
    totals = ("battery_kw", "heater_kw", "heater_heat_kw")
    slot = (await site.listed("slots"))[-1]
    for flows in (status["flows"], schedule["plan"][0], slot):
        assert [flows[name] for name in totals] == pytest.approx([-40, 10, 30])
    assert status["flows"]["battery_kwh"] == pytest.approx(level_kwh, abs=0.5)
    assert schedule["plan"][0]["battery_kwh"] == pytest.approx(slot["battery_kwh"] + 18, abs=0.5)
    assert [(d["setpoint_kw"], d["slot_setpoint_kw"]) for d in schedule["batteries"] + schedule["heaters"]] == [
        (-40, -40),
        (10, 10),
    ]
    assert answers.Decision(**(await site.listed("decisions"))[-1]).batteries[0].setpoint_kw == -40

    expected = {
        ("battery_power_watts", "bank"): -40_000,
        ("battery_level_joules", "bank"): level_kwh * 3.6e6,
        ("battery_in_control", "bank"): 1,
        ("heater_setpoint_watts", "pump"): 10_000,
        ("heat_watts", "heaters"): 30_000,
        ("unit_override_age_seconds", "pump"): 31 * 60,
    }
    assert expected.items() <= (await metrics(site)).items()
    text = " ".join(" ".join(describe_status(status)).split())
    assert "bank charging -40 kW" in text and "pump heating 10 kW" in text and f"{level_kwh:.0f} of 200 kWh" in text

    export_csv(site.history, "decisions", None, None)
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))[-3:]
    assert [(row["unit"], row["kind"]) for row in rows] == [("chp-3", "unit"), ("bank", "battery"), ("pump", "heater")]
    assert float(rows[1]["level_kwh"]) == pytest.approx(slot["battery_kwh"], abs=0.5)


async def test_only_a_battery_or_heater_is_released_and_a_silent_one_has_no_figures(rig):
    site = await rig(**EQUIPMENT)
    await site.run(1)
    for name, mode in (("chp-1", "release"), ("bank", "on")):
        assert (
            await site.client().put(f"/api/v1/overrides/{name}", json={"mode": mode, "reason": "x"})
        ).status_code == 422
    await site.override("pump", "release")
    site.inject("bank:silent")
    await site.run(2)
    status, shown = await site.status(), await metrics(site)
    assert [(d["in_control"], d["override"]["mode"]) for d in status["heaters"]] == [(False, "release")]
    assert [(d["fault"], d["power_kw"], d["level_kwh"]) for d in status["batteries"]] == [("unreachable", None, None)]
    assert shown["unit_fault", "unreachable", "bank"] == 1 and ("battery_level_joules", "bank") not in shown
    assert "pump own control" in " ".join(" ".join(describe_status(status)).split())


async def test_a_pushed_cap_is_plain_to_see_but_only_islanding_is_an_alarm(rig):
    site = await rig(inputs=SIGNALS, grid={"min_import_kw": 5})
    for wrong in (2, "true", None):
        assert (await site.client().post("/api/v1/readings", json={"islanded": wrong})).status_code == 422
    await site.call("POST", "readings", json={"generation_cap_kw": 0, "islanded": False})
    await site.tick()
    status = await site.status()
    assert (status["generation_cap_kw"], status["islanded"], status["alarms"]) == (0, False, [])
    assert "The grid operator caps generation at 0 kW. This is not a fault." in describe_status(status)
    expected = {("generation_capped",): 1, ("generation_cap_watts",): 0, ("min_import_watts",): 5000, ("islanded",): 0}
    assert expected.items() <= (await metrics(site)).items()

    await site.call("POST", "readings", json={"generation_cap_kw": 300, "islanded": 1})
    await site.tick()
    status, shown = await site.status(), await metrics(site)
    assert (status["generation_cap_kw"], status["islanded"]) == (None, True)
    assert shown["islanded",] == shown["alarms", "islanded"] == 1 and ("generation_cap_watts",) not in shown
    waiting, forced = await site.override("chp-1", "off"), await site.override("chp-2", "off", force=True)
    assert (waiting["acts_at"], forced["acts_at"]) == (None, iso(site.clock.now()))
