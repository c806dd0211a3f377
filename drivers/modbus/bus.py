"""One Modbus link, with one request in flight. It owns reconnection, and checks every reply."""

from __future__ import annotations

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from controller.site.service import BusKeys

Client = AsyncModbusTcpClient | AsyncModbusSerialClient

_GATEWAY_CODES = (10, 11)  # a gateway's word that the device behind it is silent
_SILENT_CHARACTERS = 3.5  # Modbus over Serial Line, 2.5.1.1
_LEAST_SILENCE_SECONDS = 0.00175

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # faults are reported once, as alarms


class LinkError(Exception):
    """A request gave no usable answer."""


class NotSentError(LinkError):
    """The request never left."""


class NoAnswerError(LinkError):
    """The request left, and may have been carried out."""


class RefusedError(LinkError):
    """The device answered with an exception."""


def _silence_seconds(keys: BusKeys) -> float:
    """The silence by which devices on a serial line tell one frame from the next. pymodbus does not keep it."""
    if keys.transport != "rtu":
        return 0.0
    bits = max(11, 9 + (keys.parity != "N") + keys.stopbits)  # a device may count the standard's 11 whatever is set
    return max(_LEAST_SILENCE_SECONDS, _SILENT_CHARACTERS * bits / keys.baudrate)


class Bus:
    """Requests queue in order of arrival. Nothing is ever retried here: a repeated write could be outdated."""

    def __init__(self, keys: BusKeys, read_only: bool = False) -> None:
        self.keys = keys
        self.gap_seconds = max(keys.request_pause_seconds, _silence_seconds(keys))  # from a reply to the next request
        self._read_only = read_only
        self._queue = asyncio.Lock()
        self._client: Client | None = None
        self._quiet_until = 0.0
        self._connect_failed_at = -1.0

    async def read(self, device_id: int, function: int, address: int, count: int) -> list[int]:
        """Functions 1 and 2 read coils and discrete inputs, and give a word of 0 or 1 for each."""

        def send_for_bits(client: Client) -> Awaitable[ModbusPDU]:
            method = client.read_coils if function == 1 else client.read_discrete_inputs
            return method(address, count=count, device_id=device_id)

        def send(client: Client) -> Awaitable[ModbusPDU]:
            method = client.read_holding_registers if function == 3 else client.read_input_registers
            return method(address, count=count, device_id=device_id)

        if function in (1, 2):
            reply = await self._request(send_for_bits, lambda reply: len(reply.bits) >= count, None)
            return [int(bit) for bit in reply.bits[:count]]
        reply = await self._request(send, lambda reply: len(reply.registers) == count, None)
        return list(reply.registers)

    async def write(self, device_id: int, function: int, address: int, words: Sequence[int], deadline: float) -> None:
        """`deadline` is the monotonic time after which the write is no longer sent."""
        if self._read_only:
            raise NotSentError("this bus is read-only")

        def send(client: Client) -> Awaitable[ModbusPDU]:
            if function == 5:
                return client.write_coil(address, bool(words[0]), device_id=device_id)
            if function == 6:
                return client.write_register(address, words[0], device_id=device_id)
            return client.write_registers(address, list(words), device_id=device_id)

        def echoed(reply: ModbusPDU) -> bool:
            if function == 5:
                return reply.address == address and reply.bits[:1] == [bool(words[0])]
            return reply.address == address and (
                reply.registers == list(words) if function == 6 else reply.count == len(words)
            )

        await self._request(send, echoed, deadline)

    def keep_quiet(self) -> None:
        """RTU replies carry no transaction number. One that arrives late is dropped only if the line is idle."""
        if self.keys.transport != "tcp":
            self._stay_quiet_for(self.keys.timeout_seconds)

    def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _request(
        self,
        send: Callable[[Client], Awaitable[ModbusPDU]],
        fits: Callable[[ModbusPDU], bool],
        deadline: float | None,
    ) -> ModbusPDU:
        queued_at = time.monotonic()
        async with self._queue:
            while (quiet := self._quiet_until - time.monotonic()) > 0:
                self._require_time(deadline)
                await asyncio.sleep(quiet)
            client = await self._connected(queued_at)
            self._require_time(deadline)
            try:
                reply = await send(client)
            except (ModbusException, OSError):
                self._resynchronise()
                raise NoAnswerError(f"no answer within {self.keys.timeout_seconds:g} s") from None
            finally:
                self._stay_quiet_for(self.gap_seconds)
            if reply.isError():
                if reply.exception_code in _GATEWAY_CODES:
                    raise NoAnswerError("the gateway cannot reach the device")
                raise RefusedError(f"the device answered with Modbus exception {reply.exception_code}")
            if not fits(reply):
                self._resynchronise()
                raise NoAnswerError("the answer does not match the request")
            return reply

    def _stay_quiet_for(self, seconds: float) -> None:
        self._quiet_until = max(self._quiet_until, time.monotonic() + seconds)

    def _require_time(self, deadline: float | None) -> None:
        """A write that the pause would outlast fails at once, so that its tick does not wait for nothing."""
        if deadline is not None and max(time.monotonic(), self._quiet_until) > deadline:
            raise NotSentError("the command was outdated before the bus was free")

    def _resynchronise(self) -> None:
        """A late answer dies with its connection, and a link that broke silently is made anew."""
        if self.keys.transport != "rtu":
            self.close()
        self.keep_quiet()

    async def _connected(self, queued_at: float) -> Client:
        if self._client and self._client.connected:
            return self._client
        self.close()
        if queued_at > self._connect_failed_at:  # requests that queued behind a failed attempt share its result
            client = self._new_client()
            if await client.connect():
                self._client = client
                await asyncio.sleep(self.keys.connect_pause_seconds)
                if client.connected:
                    return client
            client.close()
            self._connect_failed_at = time.monotonic()
        raise NotSentError(f"cannot connect to {self.keys.endpoint}")

    def _new_client(self) -> Client:
        keys = self.keys
        if keys.serial_port:
            return AsyncModbusSerialClient(
                keys.serial_port,
                baudrate=keys.baudrate,
                parity=keys.parity,
                stopbits=keys.stopbits,
                timeout=keys.timeout_seconds,
                retries=0,
                reconnect_delay=0,
            )
        framer = FramerType.SOCKET if keys.transport == "tcp" else FramerType.RTU
        return AsyncModbusTcpClient(
            keys.host or "",
            port=keys.port,
            framer=framer,
            timeout=keys.timeout_seconds,
            retries=0,
            reconnect_delay=0,
        )
