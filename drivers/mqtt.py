"""Readings from MQTT topics, and the controller's state published to one."""

from __future__ import annotations

import asyncio
import hashlib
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
from controller.runtime.operator.commands import Commands
from controller.runtime.operator.view import Publisher
from controller.site.file import Site
from controller.site.inputs import InputKeys
from controller.site.service import MqttKeys

PASSWORD_VARIABLE = "CHASECTL_MQTT_PASSWORD"
MAX_PAYLOAD_BYTES = 64 * 1024
_RECONNECT_SECONDS = 1
_MOST_QUEUED = 1000
_FIRST_FAILURE_CODE = 0x80
_FLAGS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}

_quiet = logging.getLogger(f"{__name__}.client")
_quiet.setLevel(logging.CRITICAL)  # a lost link is reported once, as an alarm


def _pick(data: Any, path: str | None) -> Any:
    for part in path.split(".") if path else ():
        data = data[int(part)] if isinstance(data, list) else data[part]
    return data


def read_payload(payload: bytes, keys: InputKeys, is_flag: bool = False) -> tuple[float, float | None]:
    """The value, and its time if the message has one. A flag may also be true, false, on or off, in any case."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise InputError(f"a message is larger than {MAX_PAYLOAD_BYTES // 1024} KiB")
    try:
        word = payload.decode(errors="replace").strip().lower()
        data = word if is_flag and word in _FLAGS else json.loads(payload)
        value, stamp = _pick(data, keys.value_key), _pick(data, keys.time_key) if keys.time_key else None
        if is_flag and isinstance(value, bool | str):
            value = _FLAGS.get(str(value).lower(), value)
        if isinstance(stamp, str):
            moment = datetime.fromisoformat(stamp)
            if moment.tzinfo is None:
                raise InputError("a message's time has no zone")
            stamp = moment.timestamp()
        if isinstance(value, bool) or (keys.time_key and not math.isfinite(stamp)):  # type: ignore[arg-type]
            raise TypeError
        return float(value), stamp and stamp / (1000 if stamp > 1e11 else 1)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        plain = "true, false, on, off or a number" if is_flag else "a plain number"
        wanted = " and ".join(filter(None, (keys.value_key, keys.time_key))) or plain
        raise InputError(f"a message does not hold {wanted}") from None


def client_identifier(site: Site, shadow: bool) -> str:
    """With the same identifier a new session ends the old one at once, so the old will cannot arrive late.

    It has the 23 letters and digits that every broker must accept.
    """
    digest = hashlib.sha256(f"{site.site.name}\n{site.mqtt and site.mqtt.publish_to}".encode()).hexdigest()
    return f"chasectl{'S' if shadow else 'L'}{digest[:14]}"


def _heed_cancellation() -> None:
    """Before Python 3.12, the client's waits swallow a cancellation that comes together with their answer."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


class MqttLink:
    def __init__(self, keys: MqttKeys, publisher: Publisher, commands: Commands, state: Callable[[], str]) -> None:
        self._keys, self._publisher, self._commands, self._state = keys, publisher, commands, state
        site = publisher.site
        self._identifier = client_identifier(site, publisher.shadow)
        self._latest: dict[str, float] = {}  # by input: the last value passed on, which the view shows a tick later
        self._inputs = {name: each for name, each in site.signals.items() if each.source == "mqtt"}
        try:
            authority = keys.ca_file and site.resolve(keys.ca_file)
            self._tls = ssl.create_default_context(cafile=authority) if keys.tls else None
        except OSError as error:
            raise InputError(f"{site.path}: mqtt.ca_file cannot be loaded: {error}") from None

    async def run(self) -> None:
        """Stay connected. Each session is clean, so the broker queues no old readings for us."""
        keys = self._keys
        while True:
            client = aiomqtt.Client(
                keys.host,
                keys.port or (8883 if keys.tls else 1883),
                identifier=self._identifier,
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
                    self._commands.report("mqtt", await self._subscribe(client))
                    _heed_cancellation()
                    tasks.create_task(self._publish(client))
                    async for message in client.messages:
                        self._take(message)
            except* aiomqtt.MqttError as errors:
                self._commands.report("mqtt", f"no link to the MQTT broker: {errors.exceptions[0]}")
            _heed_cancellation()
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _subscribe(self, client: aiomqtt.Client) -> str | None:
        """Returns what the broker refused, if anything."""
        refused = []
        for topic in sorted({each.topic for each in self._inputs.values() if each.topic}):
            if any(getattr(code, "value", code) >= _FIRST_FAILURE_CODE for code in await client.subscribe(topic)):
                refused.append(topic)
        return f"the MQTT broker refused the subscription to {', '.join(refused)}" if refused else None

    def _take(self, message: aiomqtt.Message) -> None:
        for name, keys in self._inputs.items():
            if keys.topic == message.topic.value:
                try:
                    value, time = read_payload(message.payload, keys, is_flag=name == "islanded")
                    if message.retain and self._restricts(name, value * keys.scale):
                        time = None  # an order stands until it is lifted, however old it is
                    elif message.retain and time is None:
                        raise InputError("only a retained message of unknown age has come")
                    self._commands.push_readings({name: value}, time, "mqtt")
                    self._latest[name] = value * keys.scale
                except InputError as error:
                    self._commands.reject_reading(name, str(error).removeprefix(f"{name}: "))

    def _restricts(self, name: str, value: float) -> bool:
        """Whether a value holds the plant back, and by no less than what is in force."""
        if name == "generation_cap":
            caps_kw = (self._publisher.view.cap_kw, self._latest.get(name))
            lifts = any(kw is not None and value > kw for kw in caps_kw)
            return value < self._publisher.site.plant.most_generation_kw and not lifts
        return name == "islanded" and value != 0

    async def _publish(self, client: aiomqtt.Client) -> None:
        if prefix := self._keys.publish_to:
            await client.publish(f"{prefix}/online", "true", retain=True)
            try:
                while True:
                    await client.publish(f"{prefix}/state", self._state())
                    _heed_cancellation()
                    await asyncio.sleep(self._keys.publish_seconds)
            except asyncio.CancelledError:  # a clean goodbye does not trigger the will
                await client.publish(f"{prefix}/online", "false", retain=True, timeout=1)
                raise
