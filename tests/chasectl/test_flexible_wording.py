"""What `check` says of batteries and heaters."""

import pytest

from chasectl.wording import describe_flexible, describe_site
from controller.scheduling.policy import Policy
from controller.site.warnings import likely_slips
from tests.support.sites import make_site

BATTERY = {
    "name": "store",
    "capacity_kwh": 200,
    "max_charge_kw": 50,
    "max_discharge_kw": 80,
    "round_trip_efficiency": 0.8,
    "wear_cost_per_kwh": 0.02,
    "reserve_kwh": 20,
}
HEATER = {"name": "pump", "capacity_kw": 40, "cop": 3}
BUSES = {"b": {"host": "127.0.0.1"}}


def test_their_break_even_prices_and_missing_buses_are_shown():
    site = make_site({"bus": "b"}, buses=BUSES, batteries=[BATTERY], heaters=[HEATER])
    text = "\n".join([*describe_site(site), *describe_flexible(site)])
    assert "store, pump have no bus" in text and "store: 200 kWh, of which 20 are kept in reserve" in text
    assert "1.25 times the price that it charged at, plus 0.0200" in text
    assert "pump at 40 kW: 120 kW of heat" in text and "below a grid price of 0.1200" in text
    assert list(likely_slips(site, Policy("guided"))) == []


@pytest.mark.parametrize(
    ("battery", "heater", "warning"),
    [
        ({"wear_cost_per_kwh": 2}, {}, "store: wear_cost_per_kwh is not below the price cap; is it in cents"),
        ({"max_charge_kw": 50_000}, {}, "store: capacity_kwh lasts 0.004 hours at max_charge_kw"),
        ({"max_discharge_kw": 0.08}, {}, "at max_discharge_kw; are they in kWh and kW?"),
        ({"round_trip_efficiency": 0.12}, {}, "so 88% is lost"),
        ({"reserve_kwh": 0.2}, {}, "it is an amount, not a share"),
        ({}, {"cop": 0.33}, "pump: cop is the heat for each kW drawn"),
        ({}, {"bus": "b", "device_id": 7}, "pump and inputs.renewable are both device 7"),
    ],
)
def test_likely_slips(battery, heater, warning):
    meter = {"renewable": {"bus": "b", "device_id": 7, "profile": "janitza-umg"}}
    site = make_site(buses=BUSES, inputs=meter, batteries=[BATTERY | battery], heaters=[HEATER | heater])
    (slip,) = likely_slips(site, Policy("guided"))
    assert warning in slip
