import asyncio
import os
import time
from itertools import pairwise

import pytest

from controller.runtime.clock import SteppedClock
from controller.site.service import BusKeys
from drivers.modbus.bus import Bus, NoAnswerError, NotSentError, RefusedError
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.wiring import Wiring
from tests.support.sites import MONDAY, make_site
from tests.support.wire import RawDevice

TIMEOUT = {"timeout_seconds": 0.25}
TRANSPORTS = ["tcp", "rtu-over-tcp", "rtu"]
STOPPED = {0: [0] * 14}


def soon():
    return time.monotonic() + 60


@pytest.fixture
async def connect():
    buses = []

    async def linked(transport, **keys):
        raw = RawDevice({0: [10, 11, 12, 13]}, rtu=transport != "tcp")
        place = raw.attach_to_pty() if transport == "rtu" else await raw.listen()
        buses.append(Bus(BusKeys(**TIMEOUT | place | keys)))
        return raw, buses[-1]

    yield linked
    for bus in buses:
        bus.close()


@pytest.fixture(params=TRANSPORTS)
async def link(request, connect):
    return await connect(request.param)


@pytest.mark.parametrize(
    ("mischief", "error"),
    [
        (lambda reply: bytes([3, 2]) + reply[2:4], NoAnswerError),
        (lambda reply: bytes([4]) + reply[1:], NoAnswerError),
        (lambda reply: reply[:3], NoAnswerError),
        (lambda _: bytes([0x83, 4]), RefusedError),
        (lambda _: bytes([0x83, 11]), NoAnswerError),
        (lambda _: None, NoAnswerError),
    ],
    ids=["short", "other function", "cut off", "exception", "gateway", "silence"],
)
async def test_a_bad_reply_is_never_data(link, mischief, error):
    raw, bus = link
    raw.mischief = [mischief]
    with pytest.raises(error):
        await bus.read(1, 3, 0, 2)
    assert await bus.read(1, 3, 2, 2) == [12, 13]


async def test_a_late_reply_does_not_answer_the_next_request(link):
    raw, bus = link
    raw.mischief = [lambda _: "late"]
    with pytest.raises(NoAnswerError):
        await bus.read(1, 3, 0, 2)
    following = asyncio.ensure_future(bus.read(1, 3, 2, 2))
    if bus.keys.transport == "rtu":  # it arrives while the next request is waiting to go
        asyncio.get_running_loop().call_later(0.02, lambda late: os.write(raw.line, late), raw.withheld)
        raw.withheld = b""
    assert await following == [12, 13]


@pytest.mark.parametrize(
    "mischief", [lambda _: None, lambda reply: reply[:2] + b"\x09" + reply[3:]], ids=["silence", "wrong echo"]
)
async def test_an_unconfirmed_write_is_unknown_and_is_sent_once(link, mischief):
    raw, bus = link
    raw.mischief = [mischief]
    with pytest.raises(NoAnswerError):
        await bus.write(1, 16, 0, [1], soon())
    await bus.read(1, 3, 0, 1)
    assert raw.writes == [(0, [1])]


async def test_a_command_that_is_outdated_in_the_queue_is_never_sent(link):
    raw, bus = link
    raw.silent = {2}
    results = await asyncio.gather(
        bus.read(2, 3, 0, 1), bus.write(1, 16, 0, [1], time.monotonic() + 0.1), return_exceptions=True
    )
    assert [type(result) for result in results] == [NoAnswerError, NotSentError] and not raw.writes


async def test_single_register_and_coil_writes(link):
    raw, bus = link
    await bus.write(1, 6, 3, [7], soon())
    await bus.write(1, 5, 4700, [1], soon())
    assert raw.writes == [(3, [7]), (4700, [0xFF00])]


@pytest.mark.parametrize(
    ("transport", "keys", "gap"),
    [
        ("rtu", {"baudrate": 1200}, 0.0320833),
        ("rtu", {"baudrate": 1200, "request_pause_seconds": 0.001}, 0.0320833),
        ("rtu", {"baudrate": 115200}, 0.00175),
        *((transport, {"request_pause_seconds": 0.05}, 0.05) for transport in TRANSPORTS),
    ],
)
async def test_a_gap_follows_every_reply_even_a_refusal(connect, transport, keys, gap):
    raw, bus = await connect(transport, timeout_seconds=5, **keys)
    first, refusal, _, last = await asyncio.gather(
        bus.read(1, 3, 0, 1), bus.read(2, 3, 9, 1), bus.write(1, 6, 3, [7], soon()), bus.read(3, 3, 1, 1),
        return_exceptions=True,
    )  # fmt: skip
    assert (first, type(refusal), raw.writes, last) == ([10], RefusedError, [(3, [7])], [11])
    assert min(later - earlier for earlier, later in pairwise(raw.times)) >= gap
    assert bus.gap_seconds == pytest.approx(gap, rel=1e-5)


def test_the_gap_counts_every_bit_of_a_character_and_only_on_a_serial_line():
    serial = BusKeys(transport="rtu", serial_port="unopened", baudrate=9600, parity="E", stopbits=2)
    assert Bus(serial).gap_seconds == pytest.approx(0.004375)
    assert Bus(BusKeys(transport="rtu-over-tcp", host="127.0.0.1")).gap_seconds == 0


@pytest.mark.parametrize("transport", TRANSPORTS)
async def test_a_pause_longer_than_the_timeout_is_kept_after_silence(connect, transport):
    raw, bus = await connect(transport, request_pause_seconds=0.5)
    raw.silent, began = {2}, time.monotonic()
    with pytest.raises(NoAnswerError):
        await bus.read(2, 3, 0, 1)
    assert await bus.read(1, 3, 0, 1) == [10]
    assert raw.times[1] - began >= 0.25 + 0.5


@pytest.mark.parametrize("transport", TRANSPORTS)
async def test_a_write_that_the_pause_would_outlast_is_never_sent(connect, transport):
    raw, bus = await connect(transport, request_pause_seconds=10)
    await bus.read(1, 3, 0, 1)
    with pytest.raises(NotSentError):
        await asyncio.wait_for(bus.write(1, 16, 0, [1], time.monotonic() + 1), 8)
    assert not raw.writes


async def test_a_dead_device_is_left_out_of_ticks_and_comes_back():
    raw = RawDevice(STOPPED)
    raw.silent = {2}
    devices = ModbusDevices(
        Wiring(make_site({"bus": "b"}, buses={"b": await raw.listen() | TIMEOUT})), SteppedClock(MONDAY), 30
    )
    assert set((await devices.read()).units) == {0, 2}
    raw.frames.clear()
    snapshot = await devices.read()
    assert [frame[6] for frame in raw.frames] == [1, 3] and "no answer" in snapshot.errors["unit chp-2"]
    raw.silent = set()
    devices.rest(())
    await devices.settle()
    assert set((await devices.read()).units) == {0, 1, 2}
    await devices.close()
