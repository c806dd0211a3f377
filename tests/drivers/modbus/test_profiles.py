"""Each profile against register values written out from its sources' addresses, types and scales."""

import time

import pytest

from controller.errors import InputError
from controller.runtime.ports import Order, UnitReport
from controller.site.service import BusKeys
from drivers.modbus.bus import Bus, LinkError
from drivers.modbus.device import Device
from drivers.modbus.genset import Genset
from drivers.modbus.probe import probe
from drivers.modbus.profile import SHIPPED, load_profile, shipped_names
from tests.support.sites import make_plant, make_site
from tests.support.wire import RawDevice, model, sunspec


def der(state=3, power=0x04D2, factor=2, local=0):
    """1234 times 10^2 W. Its models begin at 40070, 40225 and 40292."""
    return sunspec(
        40000,
        model(701, 153, {4: [state], 10: [power], 116: [factor]}),
        model(704, 65, {55: [1]}),
        model(715, 7, {2: [local], 8: [1]}),
    )


METERS = {
    "siemens-uh50": ({1: [8000, 6000, 2000, 0, 0xC350, 1, 0xBEFE]}, None, [1144.3, 50, 80, 60]),
    "generic-meter": ({0: [0x42C8, 0, 0x41A0, 0, 0x4248, 0, 0x3E80, 0, 0xC120, 0, 0x40A0, 0, 0x447A, 0, 0x408F, 0x4000, 0, 0, 0x4316, 0, 0x3F80, 0, 0x42C8, 0, 0x41A0, 0, 0x4248, 0, 0x40A0, 0]}, None, [100, 20, 50, 0.25, -10, 5, 1000, 1000, 150, 1, 100, 20, 50, 5]),
    "eastron-sdm630": (None, {52: [0xC640, 0xE400], 72: [0x447A, 0x2000, 0x4148, 0x0000]}, [-12.345, 1000.5, 12.5]),
    "janitza-umg": ({19026: [0x47C3, 0x5000], 19068: [0x4974, 0x2400], 19076: [0x447A, 0x0000]}, None, [100, 1000, 1]),
    "schneider-iem3000": ({3059: [0x42F7, 0x0000], 3203: [0, 1, 0x2A05, 0xF200, 0, 0, 0x0001, 0x86A0]}, None, [123.5, 5_000_000, 100]),
    "gavazzi-em24": (None, {40: [0x1DC0, 0xFFFE], 52: [0x86A0, 0x0001], 78: [0x007B, 0x0000]}, [-12.3456, 10000, 12.3]),
    "gavazzi-em24-rs485": (None, {40: [0xE240, 0x0001]}, [12.3456]),
    "sunspec-meter": (sunspec(50000, model(203, 105, {18: [0xFB2E], 22: [1], 38: [0, 500], 46: [1, 0], 54: [0xFFFF]})), None, [-12.34, 1, 0.05, 6.5536, -1]),
}  # fmt: skip
DSE = {1536: [0x0001, 0x8A88], 772: [1], 1408: [3], 39425: [0x1121] + [0xFFFF] * 10}
COMAP = {263: [101], 162: [8], 134: [0x0100], 129: [0]}
WOLF = {263: [101], 314: [1500], 2: [0x0011], 11: [0x0200]}
KWE = {34: [1010], 16: [0x0089], 0: [0x0001], 108: [777]}
RUNNING = UnitReport("running", 101)
UNITS = [
    ("generic", {0: [1, 0, 0x42CA, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0x42C8, 0]}, UnitReport("running", 100, False, False, True, 101)),
    ("generic", {0: [0] * 10 + [3, 3, 0, 0]}, UnitReport("stopping", 0, True, True, False, 0)),
    ("comap-inteligen-nt", COMAP, RUNNING),
    ("comap-inteligen-nt", COMAP | {263: [0xFFFE], 162: [4], 134: [0x0200]}, UnitReport("starting", -2, local=True)),
    ("comap-inteligen-nt", COMAP | {263: [0], 162: [12]}, UnitReport("stopped", 0, tripped=True)),
    ("comap-inteligen-nt", COMAP | {263: [0], 162: [10], 129: [0x0008]}, UnitReport("stopping", 0, tripped=True)),
    ("wolf", WOLF, RUNNING),
    ("wolf", {263: [0], 314: [0], 2: [0], 11: [0x0800]}, UnitReport("stopped", 0, True, True)),
    ("wolf", WOLF | {263: [0], 2: [0x0010]}, UnitReport("starting", 0)),
    ("kw-energie", KWE, RUNNING),
    ("kw-energie", KWE | {34: [0], 16: [0x0024], 0: [0x0002]}, UnitReport("starting", 0, True, True)),
    ("deep-sea", DSE, RUNNING),
    ("deep-sea", DSE | {1536: [0, 0], 772: [2], 1408: [4], 39425: [0x1111] * 10 + [0x1311]}, UnitReport("stopping", 0, True, True)),
    ("deep-sea", DSE | {1536: [0x7FFF, 0xFFFB]}, "output_kw is not available"),
    ("deep-sea", DSE | {1408: [15]}, "state is not available"),
    ("sunspec", der(), UnitReport("running", 123.4, run_command=True)),
    ("sunspec", der(6, 0, 0xFFFF, 1), UnitReport("stopped", 0, True, True, True)),
    ("sunspec", der(factor=0x8000), "output_kw is not available"),
    ("sunspec", sunspec(0, model(203, 105, {})), "no SunSpec model"),
    ("generic", {0: [0] * 14}, UnitReport("stopped", 0, False, False, False, 0)),
    ("generic", {0: [0] * 10 + [9, 0, 0, 0]}, "no phase for state = 9"),
    ("generic", {0: [0] * 10 + [9, 0, 0x42C8, 0]}, UnitReport("running", 100, False, False, False, 0)),
    ("generic", {0: [0] * 10 + [9, 1, 0, 0]}, UnitReport("stopped", 0, True, False, False, 0)),
    ("comap-inteligen-nt", COMAP | {162: [99]}, RUNNING),
    ("comap-inteligen-nt", COMAP | {263: [0], 162: [99]}, "no phase for state = 99"),
    *(("deep-sea", DSE | {1536: [0, 0], 1408: [code]}, UnitReport("stopped", 0)) for code in (0, 5)),
    ("deep-sea", DSE | {1536: [0, 0], 1408: [9]}, "no phase for state = 9"),
    *(("sunspec", der(code, 0), UnitReport("stopped", 0, run_command=True)) for code in (0, 1, 7)),
    ("sunspec", der(9, 0), "no phase for state = 9"),
    ("kw-energie", KWE | {16: [0x0001]}, RUNNING),
    ("wolf", WOLF | {263: [1000]}, UnitReport("running", 1000)),
    ("wolf", WOLF | {263: [1020]}, "impossible"),
    ("wolf", WOLF | {263: [0x8000]}, "impossible"),
    ("wolf", WOLF | {263: [30000]}, "impossible"),
]  # fmt: skip
COMMANDS = {  # the writes of a start at 101 kW of 202, a stop, and a heartbeat at 70,000 s
    "generic": (UNITS[0][1], [(0, [1, 0, 0x42CA, 0]), (0, [0, 0, 0, 0]), (4, [4464])]),
    "comap-inteligen-nt": (COMAP, [(6358, [2, 101, 35]), (6358, [0x01FE, 0, 1]), (6358, [0x02FD, 0, 1])]),
    "wolf": (WOLF, [(6358, [2, 101, 35]), (6358, [2, 1, 38]), (6358, [2, 0, 38])]),
    "kw-energie": (KWE, [(111, [500]), (109, [0x00C5]), (109, [0x0001]), (119, [777])]),
    "deep-sea": (DSE, [(4104, [35732, 65535 - 35732]), (4104, [35733, 65535 - 35733])]),
    "sunspec": (der(), [(40247, [1, 1, 0, 10100]), (40300, [1]), (40300, [0]), (40297, [1, 4464])]),
}


@pytest.fixture
async def connect():
    buses = []

    async def device(raw, name, pty=False, folder=SHIPPED):
        buses.append(Bus(BusKeys(**(raw.attach_to_pty() if pty else await raw.listen()))))
        return Device(buses[-1], 1, load_profile(name, folder))

    yield device
    for bus in buses:
        bus.close()


def genset(device):
    fixed = not device.profile.commands.setpoint
    return Genset(make_plant(unit={"capacity_kw": 202, "min_output_kw": 202 * fixed}).units[0], device)


def test_every_shipped_unit_and_meter_is_tested_here():
    shipped = {name for name in shipped_names() if load_profile(name, SHIPPED).kind in ("unit", "meter")}
    shipped.remove("generic-device-meter")  # test_device_meters.py reads each of its points from the simulator
    assert {*METERS, *COMMANDS} == {*METERS, *(name for name, *_ in UNITS)} == shipped


@pytest.mark.parametrize("name", METERS)
async def test_meters(connect, name):
    holding, inputs, expected = METERS[name]
    device = await connect(RawDevice(holding, inputs), name)
    device.want(device.profile.points)
    await device.poll()
    assert [device.values[point] for point in device.profile.points] == pytest.approx(expected)


@pytest.mark.parametrize(("name", "holding", "expected"), UNITS)
async def test_unit_states(connect, name, holding, expected):
    unit = genset(await connect(RawDevice(holding), name))
    try:
        await unit.device.poll()
        report = unit.report()
    except LinkError as error:
        assert isinstance(expected, str) and expected in str(error)
    else:
        assert report._replace(output_kw=round(report.output_kw, 6)) == expected


@pytest.mark.parametrize("name", COMMANDS)
async def test_unit_commands(connect, name):
    raw, deadline = RawDevice(COMMANDS[name][0]), time.monotonic() + 60
    unit = genset(await connect(raw, name))
    await unit.device.poll()
    assert [await unit.carry_out(Order(0, run, kw, ""), deadline) for run, kw in ((True, 101), (False, 0))] == [
        "done"
    ] * 2
    await unit.beat(70_000, deadline)
    assert raw.writes == COMMANDS[name][1]


@pytest.mark.parametrize(
    ("run", "refusals", "outcome", "addresses"),
    [
        (False, [], "done", [20, 21, 22]),
        (False, [True], "refused", [20, 22]),
        (False, [False, True], "refused", [20, 21, 22]),
        (True, [True], "refused", [2]),
    ],
    ids=["a stop", "no trigger after a refused argument", "a refused trigger", "a start ends at a refusal"],
)
async def test_a_stop_goes_on_after_a_refusal(connect, tmp_path, run, refusals, outcome, addresses):
    (tmp_path / "own.toml").write_text(
        'extends = "generic"\n[commands]\n'
        "start = [{ address = 20, values = [1] }, { address = 21, values = [7] }, { address = 22, values = [1] }]\n"
        "stop = [{ address = 20, values = [2] }, { address = 21, values = [7] }, { address = 22, values = [0] }]"
    )
    raw = RawDevice()
    raw.mischief = [(lambda _: bytes([0x90, 4])) if refuses else (lambda reply: reply) for refuses in refusals]
    unit = genset(await connect(raw, "own.toml", folder=tmp_path))
    assert await unit.carry_out(Order(0, run, 0, ""), time.monotonic() + 60) == outcome
    assert [address for address, _ in raw.writes] == addresses


async def test_the_vendors_wolf_frame_over_a_pty_pair(connect):
    raw = RawDevice(WOLF, rtu=True)
    unit = genset(await connect(raw, "wolf", pty=True))
    await unit.device.poll()
    assert unit.report() == RUNNING
    assert await unit.carry_out(Order(0, None, 101, ""), time.monotonic() + 60) == "done"
    assert raw.frames[-1] == bytes.fromhex("01 10 18D6 0003 06 0002 0065 0023 5490")


async def test_a_scale_factor_is_read_with_its_value_and_may_change(connect):
    raw = RawDevice(der())
    unit = genset(await connect(raw, "sunspec"))
    await unit.device.poll()
    raw.spaces[3][40070 + 116] = 1
    await unit.device.poll()
    assert unit.report().output_kw == pytest.approx(12.34)
    assert any(first <= 40080 and first + count > 40186 for first, count in raw.reads)


async def test_a_users_profile_extends_a_shipped_one(connect, tmp_path):
    (tmp_path / "own.toml").write_text(
        'extends = "wolf"\n[points]\noutput_kw = { address = 9, scale = -0.5, type = "s16" }'
    )
    unit = genset(await connect(RawDevice(WOLF | {9: [0xFF36]}), "own.toml", folder=tmp_path))
    await unit.device.poll()
    assert unit.report() == RUNNING
    (tmp_path / "own.toml").write_text('extends = "wolf"\n[points]\nrpm = { adress = 9 }')
    with pytest.raises(InputError, match=r"points\.rpm\.adress: unknown key; did you mean address"):
        load_profile("own.toml", tmp_path)


async def phases(unit, raw, address, readings):
    """The phase after each pair of a state code and a whole output, on a ComAp's or a Wolf's registers."""
    found = []
    for raw.spaces[3][address], raw.spaces[3][263] in readings:
        await unit.device.poll()
        found.append(unit.report().phase)
    return found


async def test_a_comap_engine_from_ready_through_load_and_back(connect):
    raw = RawDevice(COMAP)
    unit = genset(await connect(raw, "comap-inteligen-nt"))
    codes = [1, 3, 4, 5, 6, 7, 19, 17, 8, 9, 10, 11, 2]
    expected = ["stopped"] + ["starting"] * 5 + ["running"] * 4 + ["stopping"] * 2 + ["stopped"]
    assert await phases(unit, raw, 162, [(code, 0) for code in codes]) == expected
    for code, phase in zip(codes, expected):  # with no earlier phase to fall back on
        assert await phases(genset(unit.device), raw, 162, [(code, 0)]) == [phase]


async def test_an_unknown_code_keeps_the_last_phase_unless_there_is_power(connect):
    raw = RawDevice(COMAP)
    unit = genset(await connect(raw, "comap-inteligen-nt"))
    readings = [(1, 0), (99, 2), (4, 0), (99, 0), (99, 50), (99, 0), (10, 0), (99, 0)]
    expected = ["stopped"] * 2 + ["starting"] * 2 + ["running"] * 2 + ["stopping"] * 2
    assert await phases(unit, raw, 162, readings) == expected


async def test_without_a_stopped_list_only_clear_power_is_not_a_stop(connect):
    raw = RawDevice(WOLF | {314: [0]})
    unit = genset(await connect(raw, "wolf"))
    readings = [(0x11, 101), (0x10, 101), (0x10, 2)]
    assert await phases(unit, raw, 2, readings) == ["running", "running", "stopped"]


@pytest.mark.parametrize(
    ("own", "holding", "expected"),
    [
        ('extends = "deep-sea"\n[state]\nrunning = [{ point = "rpm", above = 0 }]\nstarting = []\nstopping = []', {1536: [0, 0], 772: [1], 1030: [0], 39425: [0] * 11}, "stopped"),
        ('extends = "generic"\n[state]\nrunning = [{ point = "state", one_of = [5] }]', {0: [0] * 10 + [9, 0, 0, 0]}, "stopped"),
        ('extends = "generic"\n[state]\nstopped = [{ point = "state", one_of = [9] }]', {0: [0] * 10 + [9, 0, 0, 0]}, "stopped"),
        ('extends = "generic"\n[state]\nstopping = []\nstopped = [{ point = "state", one_of = [9] }]', {0: [0] * 14}, "state = 0"),
        ('extends = "generic"\n[state]\nlocal = []', {0: [0] * 10 + [9, 0, 0, 0]}, "state = 9"),
    ],
)  # fmt: skip
async def test_a_profile_with_its_own_phases_does_not_inherit_stopped(connect, tmp_path, own, holding, expected):
    (tmp_path / "own.toml").write_text(own)
    unit = genset(await connect(RawDevice(holding), "own.toml", folder=tmp_path))
    await unit.device.poll()
    if expected == "stopped":
        assert unit.report().phase == "stopped"
    else:
        with pytest.raises(LinkError, match=f"no phase for {expected}$"):
            unit.report()


async def test_a_unit_without_a_setpoint_must_have_a_fixed_output(connect):
    with pytest.raises(InputError, match="no setpoint"):
        Genset(make_plant().units[0], await connect(RawDevice(), "deep-sea"))


@pytest.mark.parametrize(
    ("words", "hint"),
    [([0x0000, 0x42F7], "other word_order it would be 123.5"), ([0xC2F7, 0], "sign"), ([0x42F7, 0], None)],
)
async def test_probe_shows_raw_values_with_hints_and_writes_nothing(words, hint):
    raw = RawDevice({3059: words})
    demand = {"bus": "b", "profile": "schneider-iem3000", "position": "load"}
    (device,) = await probe(make_site(buses={"b": await raw.listen()}, inputs={"demand": demand}))
    assert device.points[0].words == words and not raw.writes
    assert hint in device.points[0].hint if hint else device.points[0].hint is None
    assert "exception 2" in device.points[1].hint


@pytest.mark.parametrize(("kw", "hint"), [(150, None), (400, "above capacity_kw"), (4000, "implausible")])
async def test_probe_reads_an_engine_above_a_lowered_capacity_and_says_so(kw, hint):
    unit = {"count": 1, "capacity_kw": 150, "bus": "b", "profile": "wolf"}
    (device,) = await probe(make_site(unit, buses={"b": await RawDevice(WOLF | {263: [kw]}).listen()}))
    assert device.summary == (None if hint == "implausible" else "running")
    assert hint in device.points[0].hint if hint else device.points[0].hint is None
