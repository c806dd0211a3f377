"""Finds where a SunSpec device keeps its models, and the modules of its DC inputs."""

from __future__ import annotations

import struct

from drivers.modbus.bus import Bus, RefusedError

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
_END = 0xFFFF
_MAX_MODELS = 200
_FIRST_MODULE = 10  # words after the ID of model 160
_MODULE_WORDS = 20
_NAME_WORDS = 8  # they follow a module's number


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


async def discover_modules(bus: Bus, device_id: int, model_address: int) -> dict[int, str]:
    """The name of each module of model 160, by its address."""
    (length,) = await bus.read(device_id, 3, model_address + 1, 1)
    end, modules = model_address + 2 + length, {}
    for address in range(model_address + _FIRST_MODULE, end - _MODULE_WORDS + 1, _MODULE_WORDS):
        name = struct.pack(f">{_NAME_WORDS}H", *await bus.read(device_id, 3, address + 1, _NAME_WORDS))
        modules[address] = name.partition(b"\0")[0].decode("ascii", "replace").strip()
    return modules


def module_address(modules: dict[int, str], name: str) -> int:
    """Makers vary the case and the spaces, and add a number, as in "StCha 3"."""

    def plain(text: str) -> str:
        return text.replace(" ", "").lower()

    matches = [at for at, own in modules.items() if plain(name) in (plain(own), plain(own).rstrip("0123456789"))]
    if len(matches) != 1:
        names = ", ".join(map(repr, modules.values())) or "none"
        raise RefusedError(f"the device has {len(matches) or 'no'} modules named {name}; its modules are {names}")
    return matches[0]


async def _after_marker(bus: Bus, device_id: int) -> int:
    for base in _BASES:
        try:
            if await bus.read(device_id, 3, base, 2) == _MARKER:
                return base + 2
        except RefusedError:
            continue
    raise RefusedError("no SunSpec marker at 40000, 0 or 50000")
