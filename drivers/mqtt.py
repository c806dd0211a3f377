"""Readings from MQTT topics, and the controller's state published to one."""

from __future__ import annotations

import asyncio
import json
import logging
import math
import os
import ssl
from collections.abc import Callable
from datetime import datetime
from typing import Any

import aiomqtt

from controller.errors import InputError
from controller.runtime.control import Control
from controller.runtime.operator.commands import Commands
from controller.site.service import InputKeys, MqttKeys

PASSWORD_VARIABLE = "CHASECTL_MQTT_PASSWORD"
MAX_PAYLOAD_BYTES = 64 * 1024
_RECONNECT_SECONDS = 1
_MOST_QUEUED = 1000

_quiet = logging.getLogger(f"{__name__}.client")
_quiet.setLevel(logging.CRITICAL)  # a lost link is reported once, as an alarm


def _pick(data: Any, path: str | None) -> Any:
    for part in path.split(".") if path else ():
        data = data[int(part)] if isinstance(data, list) else data[part]
    return data


def read_payload(payload: bytes, keys: InputKeys) -> tuple[float, float | None]:
    """The value, and its time if the message has one."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"a message is larger than {MAX_PAYLOAD_BYTES // 1024} KiB")
    try:
        data = json.loads(payload)
        value, stamp = _pick(data, keys.value_key), _pick(data, keys.time_key) if keys.time_key else None
        if isinstance(stamp, str):
            moment = datetime.fromisoformat(stamp)
            if moment.tzinfo is None:
                raise InputError("a message's time has no zone")
            stamp = moment.timestamp()
        if isinstance(value, bool) or (keys.time_key and not math.isfinite(stamp)):  # type: ignore[arg-type]
            raise TypeError
        return float(value), stamp and stamp / (1000 if stamp > 1e11 else 1)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        wanted = " and ".join(filter(None, (keys.value_key, keys.time_key))) or "a plain number"
        raise InputError(f"a message does not hold {wanted}") from None


class MqttLink:
    def __init__(self, control: Control, keys: MqttKeys, state: Callable[[], str]) -> None:
        self._control, self._commands, self._keys, self._state = control, Commands(control), keys, state
        self._inputs = {name: each for name, each in control.site.signals.items() if each.source == "mqtt"}
        try:
            authority = keys.ca_file and control.site.resolve(keys.ca_file)
            self._tls = ssl.create_default_context(cafile=authority) if keys.tls else None
        except OSError as error:
            raise InputError(f"{control.site.path}: mqtt.ca_file cannot be loaded: {error}") from None

    async def run(self) -> None:
        """Stay connected. Each session is clean, so the broker queues no old readings for us."""
        keys = self._keys
        while True:
            client = aiomqtt.Client(
                keys.host,
                keys.port or (8883 if keys.tls else 1883),
                username=keys.username,
                password=os.environ.get(PASSWORD_VARIABLE),
                will=aiomqtt.Will(f"{keys.publish_to}/online", "false", retain=True) if keys.publish_to else None,
                tls_context=self._tls,
                keepalive=15,
                max_queued_incoming_messages=_MOST_QUEUED,
                logger=_quiet,
            )
            try:
                async with client, asyncio.TaskGroup() as tasks:
                    for topic in {each.topic for each in self._inputs.values() if each.topic}:
                        await client.subscribe(topic)
                    self._report(None)
                    tasks.create_task(self._publish(client))
                    async for message in client.messages:
                        self._take(message)
            except* aiomqtt.MqttError as errors:
                self._report(f"no link to the MQTT broker: {errors.exceptions[0]}")
            await asyncio.sleep(_RECONNECT_SECONDS)

    def _report(self, trouble: str | None) -> None:
        with self._control.lock:
            self._control.set_condition("mqtt", trouble)

    def _take(self, message: aiomqtt.Message) -> None:
        for name, keys in self._inputs.items():
            if keys.topic == message.topic.value:
                try:
                    value, time = read_payload(message.payload, keys)
                    if message.retain and time is None:
                        raise InputError("only a retained message of unknown age has come")
                    self._commands.push_readings({name: value}, time, "mqtt")
                except InputError as error:
                    self._control.metering.signals[name].complaint = str(error).removeprefix(f"{name}: ")

    async def _publish(self, client: aiomqtt.Client) -> None:
        if prefix := self._keys.publish_to:
            await client.publish(f"{prefix}/online", "true", retain=True)
            try:
                while True:
                    await client.publish(f"{prefix}/state", self._state())
                    await asyncio.sleep(self._keys.publish_seconds)
            except asyncio.CancelledError:  # a clean goodbye does not trigger the will
                await client.publish(f"{prefix}/online", "false", retain=True, timeout=1)
                raise
