"""One BACnet device, read with requests as large as it can answer."""

from __future__ import annotations

import random
from collections.abc import Sequence

from controller.site.bacnet import ANY_INSTANCE, BacnetKeys
from drivers.bacnet.messages import (
    BacnetError,
    NoAnswerError,
    Property,
    RefusedError,
    Unreadable,
    Value,
    request,
    values_in,
)
from drivers.bacnet.network import Network

_MOST_IN_A_REQUEST = 32  # the answer for so many numbers fits the 480 bytes of an MS/TP frame
_MOST_OBJECTS = 100_000
_INVOKE_IDS = 256


class Device:
    """It has one request under way at a time, which is all that a small device can take."""

    def __init__(self, keys: BacnetKeys, network: Network) -> None:
        self._keys, self._network = keys, network
        self._name = f"device:{keys.instance}"
        self._identity = Property(self._name, "object-identifier")
        self._invoke_id = random.randrange(_INVOKE_IDS)
        self._batch_size = _MOST_IN_A_REQUEST
        self._in_touch = False
        self._answers_batches = False

    async def read(self, properties: Sequence[Property]) -> dict[Property, Value]:
        """Every read checks the instance number, since another device may have been given the address.

        Where the site file turns that off, the number is asked for only if nothing else would show that it answers.
        """
        checks = self._keys.check_instance
        identity = [self._identity] if checks or not properties else []
        try:
            if not self._in_touch:
                if checks:
                    await self._check(await self._read_one(self._identity))
                self._in_touch, self._answers_batches, self._batch_size = True, False, _MOST_IN_A_REQUEST
            values = await self._read_all(list(dict.fromkeys([*properties, *identity])))
            if checks:
                await self._check(values[self._identity])
        except BacnetError:
            self._in_touch = False  # it may come back with other abilities
            raise
        return values

    async def objects(self) -> list[str]:
        """A list that is too long for one answer is read entry by entry."""
        count = Property(self._name, "object-list", 0)
        length = (await self.read([count]))[count]
        try:
            entries = [await self._read_one(Property(self._name, "object-list"))]
        except NoAnswerError:  # a router drops an answer that is too long for it
            entries = [Unreadable("nothing")]
        if isinstance(entries[0], Unreadable):
            if not isinstance(length, float) or not 0 <= length <= _MOST_OBJECTS:
                raise BacnetError("the device gives neither its list of objects nor a likely length for it")
            places = [count._replace(array_index=index) for index in range(1, int(length) + 1)]
            values = await self.read(places)
            entries = [values[place] for place in places]
        names = []
        for entry in entries:
            if not isinstance(entry, list):
                raise BacnetError("an entry in the device's list of objects cannot be read")
            names += [name for name in entry if isinstance(name, str)]
        return names

    async def _check(self, identity: Value) -> None:
        if identity == [self._name]:
            return
        place, instance = self._keys.place, self._keys.instance
        if isinstance(identity, Unreadable) and identity.cause != "unknown-object":
            raise BacnetError(f"asked for its instance number, the device at {place} answers {identity.cause}")
        try:
            answer = await self._ask([Property(f"device:{ANY_INSTANCE}", "object-identifier")])
        except BacnetError:
            answer = {}
        found = [str(value[0]) for value in answer.values() if isinstance(value, list) and value]
        really = f" but {found[0].partition(':')[2]}" if found else ""
        raise BacnetError(f"the device at {place} is not instance {instance}{really}")

    async def _read_all(self, properties: list[Property]) -> dict[Property, Value]:
        values: dict[Property, Value] = {}
        while batch := properties[len(values) : len(values) + self._batch_size]:
            if len(batch) == 1:
                values[batch[0]] = await self._read_one(batch[0])
                continue
            try:
                answer = await self._ask(batch)
            except RefusedError as error:
                self._batch_size = len(batch) // 2 if error.is_too_long else 1
            except NoAnswerError:
                if self._answers_batches:
                    raise
                self._batch_size = 1  # some devices ignore a service that they lack
            else:
                if answer.keys() == set(batch):
                    values |= answer
                    self._answers_batches = True
                else:
                    self._batch_size = 1
        return values

    async def _read_one(self, wanted: Property) -> Value:
        try:
            return (await self._ask([wanted])).get(wanted, Unreadable("with another property than was asked for"))
        except RefusedError as error:
            return Unreadable(error.cause)

    async def _ask(self, properties: Sequence[Property]) -> dict[Property, Value]:
        self._invoke_id = (self._invoke_id + 1) % _INVOKE_IDS
        datagram = request(properties, self._invoke_id, self._keys.station)
        return values_in(await self._network.exchange(self._keys, self._invoke_id, datagram))
