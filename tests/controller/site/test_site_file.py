import re

import pytest

from controller.errors import InputError
from controller.scheduling.policy import Policy
from controller.site.file import load_site
from controller.site.warnings import likely_slips
from tests.support.processes import chasectl
from tests.support.sites import MONDAY, ROOT, UNIT, generated_trace, make_site, write_trace

EXAMPLE = (ROOT / "chasectl/sites/example.toml").read_text()
BUS = {"buses": {"b": {"host": "127.0.0.1"}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unit": {"capacty_kw": 5}}, "generators[1].capacty_kw: unknown key; did you mean capacity_kw?"),
        ({"generators": UNIT}, "write [[generators]]"),
        ({"buses": {"b": {"host": "plc:502"}}}, "the port has its own key"),
        ({"grd": {}}, "grd: unknown key; did you mean grid?"),
        ({"buses": {"b": {"hots": "x"}}}, "buses.b.hots: unknown key; did you mean host?"),
        ({"unit": {"min_output_kw": 101}}, "min_output_kw (101) is above capacity_kw (100)"),
        ({"unit": {"capacity_kw": "100"}}, "generators[1].capacity_kw: should be a valid number"),
        ({"unit": {"capacity_kw": float("nan")}}, "capacity_kw"),
        ({"unit": {"startup_cost": -1}}, "startup_cost: should be greater than or equal to 0"),
        ({"unit": {"name": "a/b"}}, "generators[1].name: a name has"),
        ({"generators": [UNIT, UNIT]}, "'chp-1' is used 2 times"),
        ({"site": {"timezone": "Mars/Base"}}, "site.timezone: 'Mars/Base' is not a time zone"),
        ({"site": {"slot_minutes": 7}}, "site.slot_minutes: a slot is 1 to 60 minutes"),
        ({"unit": {"bus": "b"}}, "generators[1].bus: there is no table [buses.b]"),
        (
            {"generators": [UNIT | {"bus": "b"}, UNIT | {"name": "x", "bus": "b", "device_id": 3}]} | BUS,
            "share device_id 3",
        ),
        ({"inputs": {"demand": {"source": "push"}}}, "demand.position must say where the meter sits"),
        ({"control": {"tick_seconds": 600}}, "control.tick_seconds"),
    ],
)
def test_a_fault_is_named(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_site(**keys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_opens_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(EXAMPLE)
    (tmp_path / "b.toml").write_bytes(EXAMPLE.replace("\n", "\r\n").encode(encoding))
    assert load_site(tmp_path / "b.toml").model_dump() == load_site(tmp_path / "a.toml").model_dump()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"[site\n", "line 1"),
        (b"\n# K\x81ln", "line 2 is not UTF-8"),
        (b"a=" + b"[" * 9000, "nested"),
        (b"#" * 2**21, "1 MiB"),
    ],
    ids=["syntax", "code page", "nesting", "size"],
)
def test_an_unreadable_file_is_named(tmp_path, data, message):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(InputError, match=f"s.toml: .*{message}"):
        load_site(tmp_path / "s.toml")


def test_slots_follow_the_local_clock():
    plant = make_site(site={"timezone": "Asia/Kolkata", "slot_minutes": 60}).plant
    assert plant.slot_start(MONDAY) == MONDAY - 1800


def test_output_is_utf_8_whatever_the_locale(tmp_path):
    (tmp_path / "s.toml").write_text(EXAMPLE.replace("my-site", "Köln"))
    done = chasectl("check", tmp_path / "s.toml", PYTHONIOENCODING="ascii")
    assert done.stdout.startswith("Köln: valid")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"unit": {"energy_cost_per_kwh": 120}}, "is it per MWh"),
        ({"grid": {"export_price_per_kwh": 6}}, "is it in cents"),
        ({"heat": {"tank_loss_per_hour": 0.5}}, "loses 50%"),
        ({"heat": {"cost_per_kwh": 0}}, "worth nothing"),
        (
            {"unit": {"bus": "b"}, "inputs": {"price": {"bus": "b", "device_id": 3, "profile": "generic-meter"}}} | BUS,
            "chp-3 and inputs.price",
        ),
    ],
)
def test_a_likely_slip_gets_a_warning(keys, message):
    assert list(likely_slips(make_site(), Policy())) == []
    (warning,) = likely_slips(make_site(**keys), Policy("guided"))
    assert message in warning


def test_a_schedule_never_overwrites_an_input(tmp_path):
    (tmp_path / "s.toml").write_text(EXAMPLE)
    before = write_trace(tmp_path / "t.csv", generated_trace(make_site().plant, 1)).read_text()
    done = chasectl("backtest", "s.toml", "t.csv", "--schedule", tmp_path / "t.csv", cwd=tmp_path)
    assert done.returncode == 2 and "it is an input" in done.stderr and (tmp_path / "t.csv").read_text() == before


def test_a_key_in_another_unit_is_not_simply_renamed():
    with pytest.raises(InputError, match=r"did you mean tank_kwh\? Its value must be in kWh"):
        make_site(heat={"tank_m3": 15})
