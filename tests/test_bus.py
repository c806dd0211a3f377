import asyncio
import os
import time

import pytest

from controller.site.service import BusKeys
from drivers.modbus.bus import Bus, NoAnswerError, NotSentError, RefusedError
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.wiring import Wiring
from tests.support.rig import ManualClock
from tests.support.sites import make_site
from tests.support.wire import RawDevice

TIMEOUT = {"timeout_seconds": 0.25}
STOPPED = {0: [0] * 14}


def soon():
    return time.monotonic() + 60


@pytest.fixture(params=["tcp", "rtu-over-tcp", "rtu"])
async def link(request):
    raw = RawDevice({0: [10, 11, 12, 13]}, rtu=request.param != "tcp")
    bus = Bus(BusKeys(**TIMEOUT, **(raw.attach_to_pty() if request.param == "rtu" else await raw.listen())))
    yield raw, bus
    bus.close()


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


async def test_a_dead_device_is_left_out_of_ticks_and_comes_back():
    raw = RawDevice(STOPPED)
    raw.silent = {2}
    devices = ModbusDevices(
        Wiring(make_site({"bus": "b"}, buses={"b": await raw.listen() | TIMEOUT})), ManualClock(), 30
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
