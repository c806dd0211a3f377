import asyncio
import json

import aiomqtt
import pytest

from controller.errors import InputError
from controller.site.service import InputKeys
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
        MqttLink(site.site, site.site.mqtt, False, site.commands, lambda: '{"site": "test"}'),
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


@pytest.mark.parametrize(
    "payload", [b"", b"true", b"on", b"\xff", b"[" * 9999, b"1" * (MAX_PAYLOAD_BYTES + 1)], ids=len
)
def test_a_bad_payload_is_no_reading(payload):
    with pytest.raises(InputError):
        read_payload(payload, InputKeys(source="mqtt", topic="a"))
