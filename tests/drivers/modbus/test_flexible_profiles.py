"""Each battery's and heater's profile against raw register values, over real sockets."""

import re

import pytest
from typer.testing import CliRunner

from chasectl.main import app
from controller.errors import InputError
from controller.runtime.clock import SteppedClock
from controller.runtime.ports import FlexibleOrder, FlexibleReport, Order
from controller.scheduling.model import Inputs
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.probe import probe
from drivers.modbus.profile import SHIPPED, load_profile, shipped_names
from drivers.modbus.wiring import Wiring
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.rewire import rewired
from drivers.simulator.server import PlantServer
from tests.support.batteries import (
    RAW_BATTERIES,
    GenericBattery,
    GenericHeater,
    RawFlexible,
    Sma,
    SunnyIsland,
    SunSpec124,
    SunSpec704,
    Tripower,
    Victron,
)
from tests.support.sites import MONDAY, ROOT, make_site

BATTERY = {"name": "store", "capacity_kwh": 50, "max_charge_kw": 20, "max_discharge_kw": 25, "round_trip_efficiency": 0.9}  # fmt: skip
HEATER = {"name": "store", "capacity_kw": 25}
RAW = RAW_BATTERIES | {"generic-heater": GenericHeater}

REPORTS = {
    "generic-battery": FlexibleReport(-12.5, 50, False, False, False, 0, 20),
    "generic-heater": FlexibleReport(12.5, None, False, False, False, 0, 20),
    "sunspec-704": FlexibleReport(-12.5, 50, False, False, False, 0, 20),
    "sunspec-124": FlexibleReport(-12.5, 50, False, False, False, 25, 20),
    "victron": FlexibleReport(-12.5, 50, False, False, False, 0, 20),
    "sma": FlexibleReport(-12.5, 50, False, False, None, None, 100, pause_seconds=10),
    "sma-sunny-island": FlexibleReport(-12.5, 50, False, False, None, None, 100, -26, 27, 10),
    "sma-tripower-se": FlexibleReport(-12.5, 50, False, False, None, None, 100, pause_seconds=10),
}
# The frames to take control at 6 kW, to set -15 kW, 6 kW and 0 kW, and to hand back.
STEPS = [("take", 6), ("set", -15), ("set", 6), ("set", 0), ("release", 0)]
VICTRON_6 = [(227, 96, [0xFFFF, 0xF830]), (227, 98, [0xFFFF, 0xF830]), (227, 100, [0xFFFF, 0xF830])]
VICTRON_0 = [(227, 96, [0, 0]), (227, 98, [0, 0]), (227, 100, [0, 0])]
FRAMES = {
    "generic-battery": [
        [(1, 2, [0x40C0, 0]), (1, 0, [1, 60])],
        [(1, 2, [0xC170, 0])],
        [(1, 2, [0x40C0, 0])],
        [(1, 2, [0, 0])],
        [(1, 0, [0, 0, 0, 0])],
    ],
    "generic-heater": [
        [(1, 2, [0x40C0, 0]), (1, 0, [1, 60])],
        None,
        [(1, 2, [0x40C0, 0])],
        [(1, 2, [0, 0])],
        [(1, 0, [0, 0, 0, 0])],
    ],
    "sunspec-704": [
        [(1, 40248, [1, 0, 600, 0, 0]), (1, 40255, [0, 0, 60]), (1, 40247, [1, 1, 0, 600])],
        [(1, 40247, [1, 1, 0xFFFF, 0xFA24])],
        [(1, 40247, [1, 1, 0, 600])],
        [(1, 40247, [1, 1, 0, 0])],
        [(1, 40247, [0]), (1, 40249, [0, 0]), (1, 40256, [0, 0]), (1, 40248, [0])],
    ],
    "sunspec-124": [
        [(1, 40360, [1]), (1, 40358, [60]), (1, 40355, [2400, 0xF6A0]), (1, 40348, [3])],
        [(1, 40355, [0xE890, 6000])],
        [(1, 40355, [2400, 0xF6A0])],
        [(1, 40355, [0, 0])],
        [(1, 40348, [0]), (1, 40355, [10000, 10000]), (1, 40358, [0]), (1, 40360, [0])],
    ],
    "victron": [
        [*VICTRON_6, (100, 2902, [3]), *VICTRON_6],
        [(227, 96, [0, 5000]), (227, 98, [0, 5000]), (227, 100, [0, 5000])],
        VICTRON_6,
        VICTRON_0,
        [(100, 2902, [2]), *VICTRON_0],
    ],
    "sma": [
        [(3, 40149, [0, 6000]), (3, 40151, [0, 802])],
        [(3, 40149, [0xFFFF, 0xC568]), (3, 40151, [0, 802])],
        [(3, 40149, [0, 6000]), (3, 40151, [0, 802])],
        [(3, 40149, [0, 0]), (3, 40151, [0, 802])],
        [(3, 40151, [0, 803]), (3, 40149, [0, 0])],
    ],
}
FRAMES["sma-sunny-island"] = FRAMES["sma"]
TRIPOWER_6 = {40793: 0, 40795: 0, 40799: 6000, 40797: 6000, 40801: 0, 40236: 2290}
FRAMES["sma-tripower-se"] = [
    [(3, address, [0, value]) for address, value in step.items()]
    for step in (
        {40151: 803} | TRIPOWER_6,
        {40797: 0, 40799: 0, 40795: 15000, 40793: 15000, 40801: 0, 40236: 2289},
        TRIPOWER_6,
        {40793: 0, 40795: 0, 40797: 0, 40799: 0, 40801: 0, 40236: 2424},
        {40236: 2424, 40793: 0, 40797: 0, 40801: 0, 40795: 25000, 40799: 25000},
    )
]


def site_with(keys, bus=None, **tables):
    table = {"heaters": [HEATER | keys]} if keys.get("profile") == "generic-heater" else {"batteries": [BATTERY | keys]}
    return make_site(buses={"b": bus or {"host": "127.0.0.1"}}, **table | tables)


class Link:
    """The driver and one raw device."""

    def __init__(self, raw, site, read_only):
        self.raw, self.site, self._read_only = raw, site, read_only
        self._start()

    def _start(self):
        self.devices = ModbusDevices(Wiring(self.site, self._read_only), SteppedClock(MONDAY), 30)

    async def kill_and_restart(self):
        await self.devices.close()
        self._start()
        await self.read()

    async def read(self):
        """The report, or the reason why there is none."""
        snapshot = await self.devices.read()
        return snapshot.flexible.get(0) or snapshot.errors["unit store"]

    async def order(self, action, kw=0):
        """The outcome, and the frames that arrived."""
        before = len(self.raw.sent)
        (outcome,) = await self.devices.write([FlexibleOrder(0, action, kw, "test")])
        return outcome, self.raw.sent[before:]

    def fail(self, place, how):
        self.raw.failures[len(self.raw.sent) + place] = how


@pytest.fixture
async def connect(tmp_path):
    links = []

    async def link(raw, read_only=False, timeout_seconds=5, own=None, **tables):
        """`own` is the text of a user's profile."""
        if own:
            (tmp_path / "own.toml").write_text(own)
            raw.profile, tables["path"] = "own.toml", tmp_path / "site.toml"
        bus = await raw.listen() | {"timeout_seconds": timeout_seconds}
        links.append(Link(raw, site_with(raw.keys("b"), bus, **tables), read_only))
        await links[-1].read()
        return links[-1]

    yield link
    for each in links:
        await each.devices.close()
        each.raw.server.close()


def test_every_shipped_battery_and_heater_is_tested_here():
    shipped = {name for name in shipped_names() if load_profile(name, SHIPPED).kind in ("battery", "heater")}
    assert set(RAW) == set(REPORTS) == set(FRAMES) == shipped


@pytest.mark.parametrize("name", RAW)
async def test_reading_writes_nothing(connect, name):
    link = await connect(RAW[name]())
    assert await link.read() == pytest.approx(REPORTS[name])
    link.raw.show(7.5, 81)
    link.devices.rest([])
    await link.devices.settle()
    assert (await link.read())[:2] == pytest.approx((7.5, None if "heater" in name else 81)) and link.raw.sent == []


@pytest.mark.parametrize("name", RAW)
async def test_the_frames_of_each_order_and_their_read_back(connect, name):
    link = await connect(RAW[name]())
    for (action, kw), frames in zip(STEPS, FRAMES[name]):
        if frames:
            assert await link.order(action, kw) == ("done", frames)
            report, in_control = await link.read(), action != "release"
            assert link.raw.commanded_kw == (kw if in_control else None)
            assert report.in_control == (None if "sma" in name else in_control)
            assert not in_control or report.setpoint_kw == (None if "sma" in name else pytest.approx(kw))


def each_write(step):
    return [(name, place) for name in RAW for place in range(len(FRAMES[name][step]))]


@pytest.mark.parametrize(("name", "place"), each_write(0))
async def test_taking_control_stops_at_a_refusal_and_never_revives_an_old_setpoint(connect, name, place):
    link = await connect(RAW[name]())
    old_setpoint = {"sunspec-704": ("i", 40249, 2000), "victron": ("i", 98, -9000), "sma": ("i", 40149, 20000)}
    old_setpoint["sunspec-124"] = ("I", 40355, 0x1F40E0C0)
    link.raw.put(*old_setpoint.get("sma" if "sma" in name else name, ("f", 2, 20)))
    link.fail(place, "refused")
    assert await link.order("take", 6) == ("refused", FRAMES[name][0][: place + 1])
    assert link.raw.commanded_kw in (None, 6)


@pytest.mark.parametrize(("name", "place"), each_write(2))
async def test_a_setpoint_stops_at_a_refusal(connect, name, place):
    link = await connect(RAW[name]())
    link.fail(place, "refused")
    assert await link.order("set", 6) == ("refused", FRAMES[name][2][: place + 1])


@pytest.mark.parametrize(("name", "place"), each_write(4))
async def test_handing_back_goes_on_after_a_refusal(connect, name, place):
    link = await connect(RAW[name]())
    await link.order("take", 6)
    link.fail(place, "refused")
    # After a refusal no setting is restored, so the timeout stays armed, and no limit is opened under a forced mode.
    always_sent = {"sunspec-704": 2, "sunspec-124": 2, "sma-tripower-se": 4}.get(name, 99)
    assert await link.order("release") == ("refused", FRAMES[name][4][: max(always_sent, place + 1)])
    left_kw = 6 if name.startswith("generic") or "tripower" in name else None if "124" in name else 0
    assert link.raw.commanded_kw == (None if place else left_kw)


async def test_after_a_lost_answer_only_handing_back_is_still_tried(connect):
    link = await connect(Sma(), timeout_seconds=0.25)
    link.fail(1, "mute")
    assert await link.order("take", 6) == ("unknown", FRAMES["sma"][0]) and link.raw.commanded_kw == 6
    assert await link.read() == "no answer to a write"
    assert [await link.order("set", 7), await link.order("take", 7)] == [("not sent", [])] * 2
    link.fail(0, "lost")
    assert await link.order("release") == ("unknown", FRAMES["sma"][4][:1])
    assert await link.order("release") == ("done", FRAMES["sma"][4]) and link.raw.commanded_kw is None


async def test_a_stored_setting_is_written_only_to_change_it(connect):
    link = await connect(Victron())
    for action in ("release", "take", "set", "take", "release", "release"):
        await link.order(action, 6)
        await link.read()
    assert [words for _, address, words in link.raw.sent if address == 2902] == [[3], [2]]


async def test_a_stored_setting_is_written_when_the_last_poll_failed(connect):
    link = await connect(Victron())
    link.raw.put("H", 2902, 3, 100)
    link.raw.mischief.append(lambda _: bytes([0x83, 4]))
    assert "exception 4" in await link.read()
    assert await link.order("release") == ("done", FRAMES["victron"][4])


@pytest.mark.parametrize("name", RAW)
async def test_read_only_wiring_never_writes(connect, name):
    link = await connect(RAW[name](), read_only=True)
    assert [await link.order(action, 6) for action in ("take", "set", "release")] == [("not sent", [])] * 3


@pytest.mark.parametrize(
    ("name", "code", "address", "value", "expected"),
    [
        ("generic-battery", "f", 14, 106, "a state of charge of 106% is impossible"),
        ("generic-battery", "f", 14, -6, "a state of charge of -6% is impossible"),
        ("generic-battery", "f", 14, 103, {"charge_percent": 103}),
        ("generic-battery", "f", 12, -126, "a power of -126 kW is impossible"),
        ("generic-battery", "f", 12, float("nan"), "power_kw is not available"),
        ("generic-battery", "H", 11, 3, {"tripped": True, "local": True}),
        ("generic-heater", "f", 12, -2000, "a power of -2000 kW is impossible"),
        ("sunspec-704", "H", 40296, 0xFFFF, "charge_percent is not available"),
        ("sunspec-704", "H", 40280, 0x8000, "the setpoint's scale factor is not available"),
        ("sunspec-704", "H", 40298, 2, {"tripped": True}),
        ("sunspec-704", "H", 40298, 0xFFFF, {}),
        ("sunspec-704", "H", 40247, 0xFFFF, {"in_control": None}),
        ("sunspec-704", "I", 40249, 0x80000000, {"setpoint_kw": None}),
        ("sunspec-124", "H", 40345, 0, "rating_kw is 0, so no setpoint can be given"),
        ("sma", "I", 31395, 0xFFFFFFFF, "power_kw is not available"),
    ],
)
async def test_odd_readings(connect, name, code, address, value, expected):
    link = await connect(RAW[name]())
    link.raw.put(code, address, value)
    assert await link.read() == (expected if isinstance(expected, str) else REPORTS[name]._replace(**expected))


async def test_a_share_follows_the_rating_that_the_device_gives_and_ends_at_100_percent(connect):
    link = await connect(SunSpec124())
    link.raw.put("H", 40345, 10000)
    await link.read()
    assert await link.order("set", 6) == ("done", [(1, 40355, [6000, 0xE890])])
    assert await link.order("set", 20) == ("done", [(1, 40355, [10000, 0xD8F0])])


async def test_a_long_tick_arms_a_longer_timeout(connect):
    link = await connect(GenericBattery(), control={"tick_seconds": 30})
    assert (await link.order("take", 6))[1][-1] == (1, 0, [1, 180]) and (await link.read()).rewrite_seconds == 60


async def test_a_tripower_in_the_sun_gives_its_setpoint_from_the_battery(connect):
    raw = Tripower()
    raw.profile = "sma"
    await (await connect(raw)).order("take", 7)
    assert raw.commanded_kw == -1
    raw.server.close()
    del raw.profile
    await (await connect(raw)).order("take", 7)
    assert raw.commanded_kw == 7


@pytest.mark.parametrize("name", ["sma", "sma-sunny-island", "sma-tripower-se"])
def test_check_names_the_profiles_that_replace_sma(tmp_path, name):
    (tmp_path / "site.toml").write_text(f"""
        site = {{ name = "test" }}
        grid = {{ price_cap_per_kwh = 0.4 }}
        heat = {{ cost_per_kwh = 0.04 }}
        tariff = {{ price_per_kwh = 0.3 }}
        buses.b = {{ host = "127.0.0.1" }}
        generators = [{{ name = "chp", capacity_kw = 100, startup_cost = 1, running_cost_per_hour = 2, energy_cost_per_kwh = 0.1, heat_ratio = 1.5 }}]
        batteries = [{{ name = "store", capacity_kwh = 50, max_charge_kw = 9, max_discharge_kw = 9, round_trip_efficiency = 0.9, bus = "b", device_id = 3, profile = "{name}" }}]
    """)
    result = CliRunner().invoke(app, ["check", str(tmp_path / "site.toml")])
    assert result.exit_code == 0
    assert ("warning: store: use the profile sma-sunny-island or sma-tripower-se" in result.stderr) == (name == "sma")


async def test_a_limit_is_read_anew_and_one_that_is_refused_or_absent_costs_no_report(connect):
    link = await connect(SunnyIsland())
    link.raw.put("I", 40189, 0)
    link.raw.put("I", 40191, 0xFFFFFFFF)
    assert await link.read() == REPORTS["sma-sunny-island"]._replace(lowest_kw=0, highest_kw=None)
    del link.raw.registers[3][40189]
    assert await link.read() == REPORTS["sma-sunny-island"]._replace(lowest_kw=None, highest_kw=None)
    own = 'extends = "sunspec-704"\npoints.charge_limit_kw = { model = [802], address = 4 }'
    assert await (await connect(SunSpec704(), own=own)).read() == REPORTS["sunspec-704"]


async def test_the_manuals_profile_for_a_bms_multiplies_its_currents_by_the_voltage(connect):
    raw = Victron()
    raw.registers[225] = {259: 5000, 307: 1000, 308: 3000}
    link = await connect(raw, own=manuals_profile("victron"))
    assert await link.read() == pytest.approx(REPORTS["victron"]._replace(lowest_kw=-5, highest_kw=15))
    del raw.registers[225][259]
    assert await link.read() == pytest.approx(REPORTS["victron"])


@pytest.mark.parametrize(("word", "expected"), [(120, 12), (0, 0), (0xFFFF, None)])
async def test_a_heater_and_a_unit_show_their_available_power(connect, tmp_path, word, expected):
    point = 'points.available_kw = { address = 14, type = "s16", scale = 0.1 }'
    (tmp_path / "heater.toml").write_text(f'extends = "generic-heater"\n{point}')
    (tmp_path / "unit.toml").write_text(f'extends = "generic"\n{point}')
    raw = RawFlexible({device: {0: [0] * 14 + [word]} for device in (1, 2)})
    unit = {"count": 1, "bus": "b", "device_id": 1, "profile": "unit.toml"}
    heater = HEATER | {"bus": "b", "device_id": 2, "profile": "heater.toml"}
    site = make_site(unit, tmp_path / "site.toml", buses={"b": await raw.listen()}, heaters=[heater])
    devices = Link(raw, site, read_only=True).devices
    snapshot = await devices.read()
    await devices.close()
    raw.server.close()
    assert (snapshot.units[0].highest_kw, snapshot.flexible[0].highest_kw) == (expected, expected)


async def test_victron_gives_its_ac_power_whatever_the_sun_adds_at_the_dc_side(connect):
    raw = Victron()
    raw.registers[227].update({12: 0xFF38, 13: 0xFF06, 14: 0xFF06})
    raw.put("h", 842, 1000, 100)
    meter = {"bus": "b", "device_id": 227, "profile": "victron"}
    link = await connect(raw, inputs={"renewable": meter})
    snapshot = await link.devices.read()
    assert (snapshot.flexible[0].power_kw, snapshot.meters["renewable"]) == pytest.approx((7, 7))


async def test_the_timeout_of_model_704_ends_control(connect):
    link = await connect(SunSpec704())
    link.raw.put("H", 40255, 1)
    await link.order("take", 6)
    link.raw.time_out()
    assert link.raw.commanded_kw is None and (await link.read()).in_control is False


async def test_the_manuals_profile_for_a_reversed_setpoint_turns_its_read_back_round_too(connect):
    link = await connect(SunSpec704(), own=manuals_profile("sunspec-704"))
    await link.order("take", 6)
    assert link.raw.get("i", 40249) == -600 and (await link.read()).setpoint_kw == pytest.approx(6)


def manuals_profile(base):
    return re.search(f'```toml\n(extends = "{base}".*?)```', (ROOT / "docs/profiles.md").read_text(), re.DOTALL)[1]


SUN = [("MPPT 1", 3000), ("MPPT 2", 2000), ("MPPT 3", 1000)]


@pytest.mark.parametrize(
    ("modules", "expected"),
    [
        ([*SUN, ("StCha 4", 5000), ("StDisCha 5", 0)], -5),
        ([SUN[0], ("ST DISCHA", 4000), ("STCHA", 0)], 4),
        ([*SUN, ("MPPT 4", 0)], "its modules are 'MPPT 1', 'MPPT 2', 'MPPT 3', 'MPPT 4'"),
        ([("StCha 1", 0), ("StCha 2", 0), ("StDisCha", 0)], "the device has 2 modules named StCha"),
    ],
)
async def test_model_124_finds_the_batterys_modules_by_name(connect, modules, expected):
    report = await (await connect(SunSpec124(*modules))).read()
    assert expected in report if isinstance(expected, str) else report.power_kw == expected


# The registers of each device's settings, as their owner has them and as they are handed back after a kill.
SETTINGS = [
    ("sunspec-124", 1, {40358: 3600, 40360: 0}, {40358: 0, 40360: 1}),
    ("sunspec-704", 1, {40248: 0, 40252: 70, 40255: 1, 40257: 900}, {40248: 1, 40252: 0, 40255: 0, 40257: 0}),
    ("victron", 100, {2902: 2}, {2902: 1}),
]


@pytest.mark.parametrize(("name", "device", "owners", "_"), SETTINGS)
@pytest.mark.parametrize("polls", [True, False])
async def test_a_hand_back_restores_what_was_found(connect, name, device, owners, _, polls):
    raw = RAW[name]()
    raw.registers[device] |= owners
    link = await connect(raw)
    for action in ("take", "set", "take", "release", "take", "release"):
        assert (await link.order(action, 6))[0] == "done"
        if polls:
            await link.read()
        assert (owners.items() <= raw.registers[device].items()) == (action == "release")


@pytest.mark.parametrize(("name", "device", "owners", "usual"), SETTINGS)
@pytest.mark.parametrize("actions", [["release"], ["take", "release"]])
@pytest.mark.parametrize("lapses", [True, False])
async def test_what_a_killed_process_left_is_not_taken_for_the_owners(
    connect, name, device, owners, usual, actions, lapses
):
    raw = RAW[name]()
    raw.registers[device] |= owners
    link = await connect(raw)
    await link.order("take", 6)
    if lapses:
        raw.lapse()
    await link.kill_and_restart()
    for action in actions:
        await link.order(action, 6)
    assert usual.items() <= raw.registers[device].items() and raw.commanded_kw is None


@pytest.mark.parametrize(("name", "device", "owners", "_"), SETTINGS)
async def test_a_hand_back_without_control_writes_no_setting(connect, name, device, owners, _):
    raw = RAW[name]()
    raw.registers[device] |= owners
    outcome, frames = await (await connect(raw)).order("release")
    assert outcome == "done" and not {at + n for _, at, words in frames for n in range(len(words))} & owners.keys()


async def test_what_was_found_outlasts_a_clamp_and_a_late_read_back_and_then_follows_the_owner(connect):
    link, handed_back = await connect(SunSpec124()), []
    for owners, shown_in_control, shown_after in ((3600, 120, 60), (None, 60, 3600), (900, 60, 900)):
        if owners:
            link.raw.put("H", 40358, owners)
        for action, shown in (("take", shown_in_control), ("release", shown_after)):
            await link.read()
            await link.order(action, 6)
            handed_back += [link.raw.get("H", 40358)] * (action == "release")
            link.raw.put("H", 40358, shown)
    assert handed_back == [3600, 3600, 900]


async def test_a_register_that_takes_the_setpoint_is_restored_unless_it_was_found_in_control(connect):
    own = """
        extends = "generic-battery"
        control.release = [{ address = 0, values = [0] }, { address = 2, values = ["rating"], restore = "setpoint_kw" }]
    """
    raw = GenericBattery()
    raw.put("f", 2, 17)
    link = await connect(raw, own=own)
    for action in ("take", "release"):
        await link.order(action, 6)
    assert raw.get("f", 2) == 17
    await link.order("take", 6)
    await link.kill_and_restart()
    await link.order("release")
    assert raw.get("f", 2) == 25


DIRECTIONS = """
title = "A direction and a size"
kind = "battery"

[points]
power_kw = { address = 0, type = "s16", scale = 0.001 }
charge_percent = { address = 1 }

[control]
setpoint_format = { scale = 0.001 }
charge = [{ address = 4, values = ["-setpoint"], function = 6 }, { address = 3, values = [1] }]
discharge = [{ address = 5, values = ["setpoint"], function = 6 }, { address = 3, values = [2] }]
idle = [{ address = 3, values = [0] }]
take = [{ address = 2, values = [9] }]
release = [{ address = 2, values = [0] }]
"""


async def test_a_users_profile_with_writes_for_each_direction(connect):
    link = await connect(RawFlexible({1: {0: [0, 40, 0, 0, 0, 0]}}), own=DIRECTIONS)
    assert await link.read() == FlexibleReport(0, 40)
    assert await link.order("take", -15) == ("done", [(1, 4, [15000]), (1, 3, [1]), (1, 2, [9])])
    assert await link.order("set", 6) == ("done", [(1, 5, [6000]), (1, 3, [2])])
    assert await link.order("set", 0) == ("done", [(1, 3, [0])])


async def test_a_users_own_point_replaces_a_shipped_sum(connect):
    own = 'extends = "sma"\npoints.power_kw = { address = 30775, type = "s32", scale = 0.001 }'
    raw = Sma()
    raw.put("i", 30775, -11900)
    assert (await (await connect(raw, own=own)).read()).power_kw == pytest.approx(-11.9)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("charge_percent", "soc", "there is no point 'charge_percent'"),
        ("idle = ", "# ", "give setpoint, or all of charge, discharge and idle"),
        ('"-setpoint"', "7", 'no write of charge has "setpoint"'),
        ('"-setpoint"', '"setpoint"', "-20000 does not fit the type u16"),
        ("{ scale = 0.001 }", "{ scale = 0.0001 }", "200000 does not fit the type u16"),
        ("{ scale = 0.001 }", '{ type = "u32" }', "function 6 cannot write the 2 words at 4"),
        ("{ scale = 0.001 }", '{ rating = "power_kw" }', "rating needs percent = true"),
        ("[9] }]", '["timeout"] }]\nfixed_timeout_seconds = 60', "cannot also have fixed_timeout_seconds"),
        ("[9] }]", '[9], unless = [{ point = "mode", one_of = [9] }] }]', "there is no point 'mode'"),
        ("[9] }]", "[9], model = [124], device_id = 2 }]", "model and device_id do not go together"),
        ("take =", "takes =", "control.takes: unknown key; did you mean take?"),
        ("[9] }]", "[9] }]\nfixed_timeout_seconds = 60\npause_seconds = 21", "pause_seconds must be at most 20"),
        ("{ address = 1 }", '{ address = 1, times = "volts" }', "there is no point 'volts'"),
        ("{ address = 1 }", '{ address = 1, times = "charge_percent" }', "cannot have times itself"),
        ("[9] }]", '[9], restore = "power_kw" }]', "only a write of release can restore"),
        ("2, values = [0] }]", '2, values = [0], restore = "mode" }]', "there is no point 'mode'"),
        ("2, values = [0] }]", '2, values = [0], restore = "power_kw" }]', "not to the registers of power_kw"),
        ("{ address = 1 }", '{ address = 1, module = "StCha" }', "module needs model = .160."),
        ("scale = 0.001 }\ncharge_percent", "scale = 0.0001 }\ncharge_percent", "power_kw cannot show -20 kW"),
        ('"battery"', '"meter"', "that takes a setpoint, not a meter"),
        ('"battery"', '"heater"', "no charge or discharge"),
    ],
)
def test_a_faulty_profile_is_refused_with_the_reason(tmp_path, old, new, complaint):
    (tmp_path / "own.toml").write_text(DIRECTIONS.replace(old, new))
    with pytest.raises(InputError, match=complaint):
        Wiring(site_with({"bus": "b", "device_id": 1, "profile": "own.toml"}, path=tmp_path / "site.toml"))


@pytest.mark.parametrize(
    ("keys", "tables", "complaint"),
    [
        ({"profile": "generic"}, {}, "store: the profile .* is for a unit, not a battery"),
        ({"profile": "eastron-sdm630"}, {}, "is for a meter, not a battery"),
        ({}, {"heaters": [{"name": "h", "capacity_kw": 9, "bus": "b", "device_id": 8, "profile": "sma"}]}, "battery, not a heater"),
        ({}, {"unit": {"bus": "b", "profile": "sma"}}, "is for a battery, not a unit"),
        ({"profile": "victron"}, {"control": {"tick_seconds": 21}}, "after 60 s .*tick_seconds must be at most 20"),
        ({"profile": "victron", "max_charge_kw": 990}, {}, "the point input_l1_kw cannot show -330 kW"),
    ],
)  # fmt: skip
def test_a_site_that_its_profile_cannot_serve_is_refused(keys, tables, complaint):
    with pytest.raises(InputError, match=complaint):
        Wiring(site_with({"bus": "b", "device_id": 9} | keys, **tables))


def test_a_battery_without_a_bus_is_left_out():
    assert Wiring(site_with({})).flexible == {}


@pytest.mark.parametrize(
    ("name", "kw", "percent", "shown"),
    [
        ("victron", -12.5, 50, "charging at 12.5 kW, 50% charged, in its own mode"),
        ("sma", 0, 7, "idle, 7% charged"),
        ("sma", 40, 7, "discharging at 40 kW, 7% charged   <- above its rating in the site file"),
        ("generic-heater", -5, 0, "drawing -5 kW, in its own mode   <- no heater has a negative power"),
        ("sma", 0, 500, "not a percentage"),
    ],
)
async def test_probe_shows_the_power_and_charge_with_hints(name, kw, percent, shown):
    raw = RAW[name]()
    raw.show(kw, percent)
    (device,) = await probe(site_with(raw.keys("b"), await raw.listen()))
    assert (device.summary or device.points[0].hint).startswith(shown)
    assert device.label.startswith("store: bus b") and raw.sent == []


async def test_the_simulator_serves_the_generic_profiles():
    signals = {"generation_cap": {"source": "push"}, "islanded": {"source": "push"}}
    site = make_site(batteries=[BATTERY], heaters=[HEATER | {"name": "heater"}], inputs=signals)
    log, clock = [], SteppedClock(MONDAY)
    plant = SimulatedPlant(site.plant, lambda time: Inputs(time, 200, 0, 150, 0.3), MONDAY, log.append, 0)
    plant.flexible[0].level_kwh = 25
    server = PlantServer(plant, clock)
    await server.start(0)
    devices = ModbusDevices(Wiring(rewired(site, server.port)), clock, least_patience_seconds=30)
    try:
        orders = [FlexibleOrder(0, "take", 18, ""), Order(0, None, 0, ""), FlexibleOrder(1, "take", 10, "")]
        assert await devices.write(orders) == ["done"] * 3
        clock.elapsed = 50
        snapshot = await devices.read()
        assert snapshot.flexible == {
            0: FlexibleReport(18, pytest.approx(49.47, abs=0.01), False, False, True, 18, 20),
            1: FlexibleReport(10, None, False, False, True, 10, 20),
        }
        assert [snapshot.meters[name] for name in ("demand", "generation_cap", "islanded")] == [192, 3250, 0]
        plant.flexible[1].refuses_writes = True
        assert await devices.write([FlexibleOrder(n, "release", 0, "") for n in (0, 1)]) == ["done", "refused"]
        clock.elapsed = 70
        assert [report.power_kw for report in (await devices.read()).flexible.values()] == [0, 0]
    finally:
        await devices.close()
        await server.stop()
    assert [entry.what for entry in log if entry.unit == "store"] == ["power", "take", "release"]
    heater_log = [entry.what for entry in log if entry.unit == "heater"]
    assert heater_log == ["power", "take", "started", "dropped release", "timeout", "stopped"]
