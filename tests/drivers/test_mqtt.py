import asyncio
import json
import re
from contextlib import asynccontextmanager, suppress

import aiomqtt
import pytest

from controller.errors import InputError
from controller.runtime.operator.view import Publisher
from controller.site.inputs import InputKeys
from controller.text import iso
from drivers.mqtt import MAX_PAYLOAD_BYTES, MqttLink, read_payload
from tests.support.processes import eventually, free_port, listening, program, started
from tests.support.sites import MONDAY

INPUTS = {
    "demand": {"source": "mqtt", "topic": "meter/load", "position": "load", "scale": 0.001},
    "heat": {
        "source": "mqtt",
        "topic": "meter/heat",
        "position": "load",
        "value_key": "now.kw",
        "time_key": "at",
    },
}


async def until(condition):
    """The broker is another process, so this waits in real time."""
    await asyncio.to_thread(eventually, condition)


async def test_readings_and_state_through_a_broker_that_restarts(rig, tmp_path):
    port = free_port()
    site, broker = await rig(), [program("mosquitto"), "-p", port]
    inputs = site.site.inputs.model_dump(exclude_unset=True) | INPUTS
    site.site = site.site.changed(
        inputs=inputs, mqtt={"host": "127.0.0.1", "port": port, "publish_to": "chp", "publish_seconds": 0.1}
    )
    await site.restart()
    signals, link = (
        site.control.metering.signals,
        MqttLink(site.site.mqtt, site.control.publisher, site.commands, lambda: '{"site": "test"}'),
    )

    async def publish(watts, heat_time, retain=False):
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.publish("meter/load", watts, qos=1, retain=retain)
            await client.publish(
                "meter/heat", json.dumps({"now": {"kw": 150}, "at": iso(heat_time)}), qos=1, retain=retain
            )

    async def state():
        async with asyncio.timeout(30), aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("chp/state")
            return json.loads((await anext(client.messages)).payload)

    with started(broker, tmp_path / "broker.log"):
        await until(lambda: listening(port))
        await publish(500_000, MONDAY - 86400, retain=True)
        running = asyncio.create_task(link.run())
        await until(lambda: signals["demand"].complaint and signals["heat"].complaint)
        await site.tick()
        assert "retained" in site.control.metering.missing["demand"] and "old" in site.control.metering.missing["heat"]
        await publish(90_000, site.clock.now())
        await until(lambda: signals["heat"].read_at)
        await site.run(3)
        assert site.output_kw == 90 and await state() == {"site": "test"}
    await until(lambda: ("mqtt", None) in site.control._conditions)
    await site.run(6)
    assert site.control.mode == "failsafe" and ("mqtt", None) in site.alarms
    with started(broker, tmp_path / "broker.log"):
        await until(lambda: listening(port))
        await state()
        await publish(60_000, site.clock.now())
        await until(lambda: signals["heat"].value(site.clock.monotonic()))
        await site.run(4)
        assert site.output_kw == 60 and not site.alarms
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


@pytest.fixture
def mosquitto(tmp_path):
    """The broker's port, and its log."""
    port, log = free_port(), tmp_path / "broker.log"
    with started([program("mosquitto"), "-p", port], log):
        eventually(lambda: listening(port))
        yield port, log


@asynccontextmanager
async def linked(site, port, shadow=False):
    inputs = site.site.inputs.model_dump(exclude_unset=True) | INPUTS
    keys = {"host": "127.0.0.1", "port": port, "publish_to": "chp", "publish_seconds": 0.1}
    changed = site.site.changed(inputs=inputs, mqtt=keys)
    publisher = Publisher(changed, site.clock, shadow, site.control.publisher.view)
    running = asyncio.create_task(MqttLink(changed.mqtt, publisher, site.commands, lambda: "{}").run())
    try:
        yield
    finally:
        running.cancel()
        await asyncio.gather(running, return_exceptions=True)


async def next_message(port, topic):
    async with asyncio.timeout(30), aiomqtt.Client("127.0.0.1", port, identifier="observer") as client:
        await client.subscribe(topic)
        return (await anext(client.messages)).payload


async def with_grid_signal(rig, port, name, **keys):
    site = await rig({"count": 1, "capacity_kw": 200})
    inputs = site.site.inputs.model_dump(exclude_unset=True) | {name: {"source": "mqtt", "topic": "grid"} | keys}
    site.site = site.site.changed(inputs=inputs, mqtt={"host": "127.0.0.1", "port": port})
    await site.restart()
    return site


class Listener:
    """A link to a controller, which tells when a message has been dealt with."""

    def __init__(self, site):
        self._commands, self._dealt_with = site.commands, asyncio.Event()
        self._link = MqttLink(site.site.mqtt, site.control.publisher, self, lambda: "{}")
        self._port, self.report = site.site.mqtt.port, site.commands.report

    def push_readings(self, *reading):
        self._commands.push_readings(*reading)
        self._dealt_with.set()

    def reject_reading(self, *reason):
        self._commands.reject_reading(*reason)
        self._dealt_with.set()

    async def connect_and_find(self, retained):
        async with asyncio.timeout(30):
            async with aiomqtt.Client("127.0.0.1", self._port) as client:
                await client.publish("grid", retained, qos=1, retain=True)
            self._dealt_with.clear()
            running = asyncio.create_task(self._link.run())
            await self._dealt_with.wait()
            running.cancel()
            await asyncio.gather(running, return_exceptions=True)


TIMED = {"value_key": "value", "time_key": "at"}


@pytest.mark.parametrize(
    ("name", "keys", "retained", "expected"),
    [
        ("islanded", {}, "true", (True, None, 1)),
        ("islanded", {}, "false", (False, None, None)),
        ("islanded", TIMED, json.dumps({"value": True, "at": MONDAY - 86400}), (True, None, 1)),
        ("islanded", TIMED, json.dumps({"value": False, "at": MONDAY - 86400}), (False, None, None)),
        ("islanded", TIMED, json.dumps({"value": False, "at": MONDAY}), (False, None, 0)),
        ("generation_cap", {}, "0", (False, 0, 0)),
        ("generation_cap", {"scale": 2}, "60", (False, 120, 120)),
        ("generation_cap", {"scale": 2}, "100", (False, None, None)),
        ("generation_cap", {}, "-5", (False, None, None)),
    ],
)
async def test_an_old_retained_value_counts_only_if_it_restricts(rig, mosquitto, name, keys, retained, expected):
    site = await with_grid_signal(rig, mosquitto[0], name, **keys)
    await Listener(site).connect_and_find(retained)
    await site.tick()
    view = site.control.publisher.view
    value = next(each.value for each in view.inputs if each.name == name)
    assert (view.mode == "islanded", view.cap_kw, value) == expected


async def test_a_retained_cap_lowers_the_one_in_force_and_never_raises_it(rig, mosquitto):
    site, caps_kw = await with_grid_signal(rig, mosquitto[0], "generation_cap"), []
    for messages in (["100"], ["150"], ["50", "80"], ["200"]):
        listener = Listener(site)
        for retained in messages:  # no tick comes between these, nor between the restart and the first
            await listener.connect_and_find(retained)
        await site.run(1)
        caps_kw.append((await site.status())["generation_cap_kw"])
        assert await site.flush()
        await site.restart(down_minutes=10)
    assert caps_kw == [100, 100, 50, 50]


async def test_a_retained_end_of_an_island_does_not_count_after_a_restart(rig, mosquitto):
    site = await with_grid_signal(rig, mosquitto[0], "islanded")
    for retained in ("true", "false"):
        await Listener(site).connect_and_find(retained)
        await site.run(1)
        assert (await site.status())["mode"] == "islanded" and await site.flush()
        await site.restart(down_minutes=10)


async def test_the_client_identifier_is_stable_and_differs_in_shadow_mode(rig, mosquitto):
    site, (port, log) = await rig(), mosquitto
    for shadow in (False, True, False):
        async with linked(site, port, shadow):
            await next_message(port, "chp/state")
    seen = [
        name for name in re.findall(r"New client connected from \S+ as (\S+)", log.read_text()) if name != "observer"
    ]
    assert seen == ["chasectlL8a1e79eb6ca100", "chasectlS8a1e79eb6ca100", "chasectlL8a1e79eb6ca100"]


async def test_the_will_of_a_dead_connection_does_not_undo_a_reconnect(rig, mosquitto):
    site, (port, _), connections = await rig(), mosquitto, asyncio.Queue()

    async def copy(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(4096):
                writer.write(data)

    async def relay(from_client, to_client):
        """It does not pass on the end of a connection, as a failed router would not."""
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", port)
        copying = asyncio.gather(copy(from_client, to_broker), copy(from_broker, to_client))
        connections.put_nowait((to_client, to_broker, copying))

    async with asyncio.timeout(30), await asyncio.start_server(relay, "127.0.0.1", 0) as router:
        async with linked(site, router.sockets[0].getsockname()[1]):
            to_client, old, copying = await connections.get()
            await next_message(port, "chp/state")
            to_client.close()
            *new, _ = await connections.get()
            await next_message(port, "chp/state")
            with suppress(OSError):  # the broker may have ended it already
                old.write_eof()
            await copying
            assert await next_message(port, "chp/online") == b"true"
        assert await next_message(port, "chp/online") == b"false"
        for writer in (old, *new):
            writer.close()


async def test_a_refused_subscription_raises_an_alarm_that_names_the_topic(rig):
    site, subscribed = await rig(), asyncio.Event()

    async def broker(reader, writer):
        """Mosquitto's access lists grant every subscription, and then send nothing. All packets here are short."""
        with suppress(asyncio.IncompleteReadError):
            while True:
                kind, length = await reader.readexactly(2)
                body = await reader.readexactly(length)
                if kind == 0x10:  # CONNECT
                    writer.write(b"\x20\x02\x00\x00")
                elif kind == 0x82:  # SUBSCRIBE
                    writer.write(b"\x90\x03" + body[:2] + (b"\x80" if b"meter/heat" in body else b"\x00"))
                elif b"chp/state" in body:
                    subscribed.set()
        writer.close()

    server = await asyncio.start_server(broker, "127.0.0.1", 0)
    async with asyncio.timeout(30), server, linked(site, server.sockets[0].getsockname()[1]):
        await subscribed.wait()
        await site.tick()
        assert (await site.shown_alarms())["mqtt", None] == "the MQTT broker refused the subscription to meter/heat"


async def test_the_link_ends_even_if_the_client_swallows_its_cancellation(rig, mosquitto, monkeypatch):
    site, publishing, publish = await rig(), asyncio.Event(), aiomqtt.Client.publish

    async def swallowing(client, topic, *args, **keys):
        if topic == "chp/state" and not publishing.is_set():
            publishing.set()
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
        else:
            await publish(client, topic, *args, **keys)

    monkeypatch.setattr(aiomqtt.Client, "publish", swallowing)
    async with linked(site, mosquitto[0]):
        await publishing.wait()
    assert await next_message(mosquitto[0], "chp/online") == b"false"


@pytest.mark.parametrize(
    "payload", [b"", b"true", b"on", b"\xff", b"[" * 9999, b"1" * (MAX_PAYLOAD_BYTES + 1)], ids=len
)
def test_a_bad_payload_is_no_reading(payload):
    with pytest.raises(InputError):
        read_payload(payload, InputKeys(source="mqtt", topic="a"))


def test_a_flag_may_be_a_word():
    plain, nested = InputKeys(source="mqtt", topic="a"), InputKeys(source="mqtt", topic="a", value_key="island")
    words = (b"true", b"ON\n", b'"on"', b"1", b"False", b"off", b"0.0")
    assert [read_payload(word, plain, is_flag=True)[0] for word in words] == [1, 1, 1, 1, 0, 0, 0]
    assert [read_payload(b'{"island": %s}' % word, nested, True)[0] for word in (b"true", b'"OFF"')] == [1, 0]
    with pytest.raises(InputError, match="true, false, on, off or a number"):
        read_payload(b"maybe", plain, is_flag=True)
