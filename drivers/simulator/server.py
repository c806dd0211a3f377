"""Serves the simulated plant over Modbus TCP, in the generic profiles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from controller.errors import InputError
from controller.runtime.clock import Clock, FastClock
from drivers.modbus.words import WordType, decode, encode
from drivers.simulator.clock import CLOCK_ADDRESS, CLOCK_MARK
from drivers.simulator.engine import Engine
from drivers.simulator.faults import METER_POINTS, counter_of
from drivers.simulator.flexible import SimulatedFlexible
from drivers.simulator.plant import METER_ID, RELAYS_ID, SimulatedPlant, meter_ids
from drivers.simulator.rewire import HOST

_PHASES = ("stopped", "starting", "running", "stopping")
_RELAY_WORDS = 4  # sixteen coils to a word
_NOT_A_NUMBER = 0x7FFF


def _words(value: float, kind: WordType) -> list[int]:
    return encode(value, kind) if math.isfinite(value) else [_NOT_A_NUMBER, *encode(0, kind)[1:]]


class PlantServer:
    """Devices have the simulated plant's numbers. The meter also shows the simulator's clock."""

    def __init__(self, plant: SimulatedPlant, clock: Clock) -> None:
        if len(plant.engines) + len(plant.flexible) >= METER_ID:
            raise InputError(f"the simulator serves at most {METER_ID - 1} commanded devices")
        self._plant, self._clock = plant, clock
        self.port = 0
        self._server: ModbusTcpServer | None = None

    async def start(self, port: int, host: str = HOST) -> None:
        def block(address: int, size: int, readonly: bool) -> SimData:
            return SimData(address, values=[0] * size, datatype=DataType.REGISTERS, readonly=readonly)

        devices = [
            SimDevice(id=n, simdata=[block(0, 5, False), block(5, 9, True)], action=partial(self._unit, n, engine))
            for n, engine in enumerate(self._plant.engines, 1)
        ]
        for index, flexible in enumerate(self._plant.flexible):
            number = self._plant.flexible_id(index)
            action = partial(self._flexible, number, flexible)
            devices.append(SimDevice(id=number, simdata=[block(0, 4, False), block(4, 12, True)], action=action))
        devices.append(SimDevice(id=METER_ID, simdata=[block(0, 114, True)], action=self._meter))
        for name, number in meter_ids(self._plant.plant).items():
            devices.append(SimDevice(id=number, simdata=[block(0, 12, True)], action=partial(self._own_meter, name)))
        if self._plant.relays:
            relays = [block(0, _RELAY_WORDS, False)]
            devices.append(SimDevice(id=RELAYS_ID, simdata=relays, use_bit_addressing=True, action=self._relays))
        self._server = ModbusTcpServer(devices, address=(host, port), trace_packet=self._filter)
        if not await self._server.listen():
            raise InputError(f"the simulated plant cannot listen on {host}:{port}; choose another --modbus-port")
        listener: Any = self._server.transport
        self.port = listener.sockets[0].getsockname()[1]

    async def stop(self) -> None:
        if self._server:
            await self._server.shutdown()  # type: ignore[no-untyped-call]

    def _filter(self, sending: bool, packet: bytes) -> bytes:
        plant = self._plant
        dropped = sending and (packet[6] in plant.silent or (packet[6] in plant.mute_writes and packet[7] in (6, 16)))
        return b"" if dropped else packet

    def _catch_up(self) -> None:
        # Requests in one burst see one instant, as they would at real speed.
        if self._clock.now() - self._plant.time >= 0.005 * self._clock.speed:
            self._plant.advance_to(self._clock.now())

    async def _unit(
        self, device_id: int, engine: Engine, function: int, _first: int, address: int, _count: int,
        registers: list[int], values: Sequence[int] | None,
    ) -> ExcCodes | None:  # fmt: skip
        self._catch_up()
        if device_id in self._plant.silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if not values:
            if function != 6:  # a single write is followed by a call for its echo, which must be the value written
                self._show(engine, registers)
            return None
        registers[0:4] = [int(engine.run_command), 0, *_words(engine.setpoint_kw, "f32")]
        after = [*registers[:address], *values, *registers[address + len(values) :]]
        setpoint, touched = decode(after[2:4], "f32"), range(address, address + len(values))
        if after[0] > 1 or not math.isfinite(setpoint):
            return ExcCodes.ILLEGAL_VALUE
        run, kw = bool(after[0]) if 0 in touched else None, setpoint if 2 in touched or 3 in touched else None
        if (run, kw) != (None, None) and not engine.command(self._plant.time, run, kw):
            return ExcCodes.DEVICE_FAILURE
        if 4 in touched:
            engine.beat(self._plant.time, after[4])
        return None

    @staticmethod
    def _show(engine: Engine, registers: list[int]) -> None:
        report = engine.poll()
        registers[0:5] = [int(bool(report.run_command)), 0, *_words(report.setpoint_kw or 0.0, "f32"), engine.heartbeat]
        flags = report.tripped | report.local << 1
        registers[10:14] = [_PHASES.index(report.phase), flags, *_words(report.output_kw, "f32")]

    async def _flexible(
        self, device_id: int, device: SimulatedFlexible, function: int, _first: int, address: int, _count: int,
        registers: list[int], values: Sequence[int] | None,
    ) -> ExcCodes | None:  # fmt: skip
        self._catch_up()
        if device_id in self._plant.silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if not values:
            if function != 6:
                self._show_flexible(device, registers)
            return None
        touched = range(address, address + len(values))
        if touched[-1] > 3:
            return ExcCodes.ILLEGAL_ADDRESS
        after = [int(device.in_control), int(device.timeout_seconds), *_words(device.setpoint_kw, "f32")]
        after[touched.start : touched.stop] = values
        setpoint = decode(after[2:4], "f32")
        if after[0] > 1 or not math.isfinite(setpoint):
            return ExcCodes.ILLEGAL_VALUE
        control, kw = bool(after[0]) if 0 in touched else None, setpoint if touched[-1] >= 2 else None
        return None if device.command(self._plant.time, control, after[1], kw) else ExcCodes.DEVICE_FAILURE

    @staticmethod
    def _show_flexible(device: SimulatedFlexible, registers: list[int]) -> None:
        report = device.poll()
        timeout = int(device.timeout_seconds) if report.in_control else 0
        registers[0:4] = [int(bool(report.in_control)), timeout, *_words(report.setpoint_kw or 0.0, "f32")]
        flags = report.tripped | report.local << 1
        registers[11:16] = [flags, *_words(report.power_kw, "f32"), *_words(report.charge_percent or 0.0, "f32")]

    async def _relays(
        self, function: int, _first: int, address: int, _count: int, registers: list[int], values: Sequence[int] | None
    ) -> ExcCodes | None:
        """The nth load has coil n, and its feedback contact is discrete input n."""
        self._catch_up()
        plant = self._plant
        if RELAYS_ID in plant.silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if function not in (1, 2, 5) or address >= len(plant.relays):
            return ExcCodes.ILLEGAL_ADDRESS
        if values and not plant.relays[address].command(plant.time, bool(values[0])):
            return ExcCodes.DEVICE_FAILURE
        bits = sum((each.is_on if function == 2 else each.is_told_on) << n for n, each in enumerate(plant.relays))
        registers[:_RELAY_WORDS] = [bits >> 16 * n & 0xFFFF for n in range(_RELAY_WORDS)]
        return None

    async def _own_meter(
        self, name: str, _function: int, _first: int, _address: int, _count: int, registers: list[int], _values: object
    ) -> ExcCodes | None:
        def words(point: str, kind: WordType) -> list[int]:
            return _words(self._plant.reading(point) if point in self._plant.meters else 0.0, kind)

        self._catch_up()
        if METER_ID in self._plant.silent:
            return ExcCodes.GATEWAY_NO_RESPONSE
        heat, fuel = f"heat_of.{name}", f"fuel_of.{name}"
        registers[0:4] = [*words(heat, "f32"), *words(fuel, "f32")]
        registers[4:12] = [*words(counter_of(heat), "f64"), *words(counter_of(fuel), "f64")]
        return None

    async def _meter(
        self, _function: int, _first: int, _address: int, _count: int, registers: list[int], _values: object
    ) -> None:
        self._catch_up()
        readings = [
            word
            for point in METER_POINTS
            for word in _words(self._plant.reading(point), "f64" if point == "demand_kwh" else "f32")
        ]
        registers[: len(readings)] = readings
        if isinstance(clock := self._clock, FastClock):
            figures = [word for figure in (clock.start, clock.speed, clock.anchor) for word in encode(figure, "f64")]
            registers[CLOCK_ADDRESS : CLOCK_ADDRESS + 14] = [*CLOCK_MARK, *figures]
