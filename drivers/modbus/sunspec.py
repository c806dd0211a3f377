"""Finds where a SunSpec device keeps its models."""

from __future__ import annotations

from drivers.modbus.bus import Bus, RefusedError

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
_END = 0xFFFF
_MAX_MODELS = 200


async def discover(bus: Bus, device_id: int) -> dict[int, int]:
    """The address of each model's ID word."""
    address = await _after_marker(bus, device_id)
    models: dict[int, int] = {}
    for _ in range(_MAX_MODELS):
        try:
            model, length = await bus.read(device_id, 3, address, 2)
        except RefusedError:  # some devices end the chain without an end model
            break
        if model == _END or address + length + 4 > 65536:
            break
        models.setdefault(model, address)
        address += 2 + length
    return models


async def _after_marker(bus: Bus, device_id: int) -> int:
    for base in _BASES:
        try:
            if await bus.read(device_id, 3, base, 2) == _MARKER:
                return base + 2
        except RefusedError:
            continue
    raise RefusedError("no SunSpec marker at 40000, 0 or 50000")
