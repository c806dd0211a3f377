"""Reads every device once, for commissioning. It writes nothing."""

from __future__ import annotations

import asyncio
from typing import NamedTuple

from controller.site.file import Site
from drivers.modbus.bus import LinkError, RefusedError
from drivers.modbus.device import Device
from drivers.modbus.genset import PLAUSIBLE_OUTPUT
from drivers.modbus.profile import Point, Value
from drivers.modbus.wiring import Wiring

_SMALLEST_PLAUSIBLE = 1e-6
_MOST_TIMES_CAPACITY = 30
_OVERLOAD = 1.1  # times a unit's capacity


class ProbedPoint(NamedTuple):
    name: str
    address: int | None
    words: list[int]
    value: Value
    hint: str | None


class ProbedDevice(NamedTuple):
    label: str
    error: str | None
    summary: str | None
    points: list[ProbedPoint]


def hint_for(name: str, point: Point, words: list[int], value: Value, most_kw: float, sign: float | None) -> str | None:
    """What looks wrong with a value. `sign` is the input's scale if the value cannot be negative."""

    def plausible(figure: Value) -> bool:
        top = most_kw if name.endswith("_kw") else 1e10
        return isinstance(figure, int | float) and (figure == 0 or _SMALLEST_PLAUSIBLE < abs(figure) < top)

    if point.bit is not None or point.words:
        return None
    if not plausible(value):
        if len(words) > 1 and not point.scale_factor and plausible(swapped := point.value(words[::-1])):
            return f"implausible; with the other word_order it would be {swapped:g}"
        if point.type[0] == "u" and words[0 if point.word_order == "high-first" else -1] >= 0x8000:
            return "implausible; it may be a signed type, or mean 'not available'"
        return "not available" if value is None else "implausible; check the address, type and scale"
    if sign is not None and isinstance(value, int | float) and value * sign < -most_kw / 3000:
        return "negative, which this cannot be; if the sign is reversed, negate its scale"
    return None


def _is_overload(output_kw: Value, capacity_kw: float) -> bool:
    return isinstance(output_kw, int | float) and output_kw > _OVERLOAD * capacity_kw


async def probe(site: Site) -> list[ProbedDevice]:
    wiring = Wiring(site, read_only=True)
    try:
        return await asyncio.gather(
            *(_probe_device(site, wiring, key, device) for key, device in wiring.devices.items())
        )
    finally:
        wiring.close()


async def _probe_device(site: Site, wiring: Wiring, key: tuple[str, int, str], device: Device) -> ProbedDevice:
    genset = next((genset for genset in wiring.gensets.values() if genset.device is device), None)
    inputs = {meter.point: name for name, meter in wiring.meters.items() if meter.device is device}
    uses = [genset.unit.name] if genset else []
    label = f"{', '.join([*uses, *inputs.values()])}: bus {key[0]}, device {key[1]}, profile {key[2]}"
    error = summary = None
    try:
        await device.poll()
        if genset:
            report = genset.report()
            summary = report.phase + ", tripped" * report.tripped + ", in local mode" * report.local
    except LinkError as fault:
        error = str(fault)
        if not (device.values or isinstance(fault, RefusedError)):
            return ProbedDevice(label, error, None, [])
    most_kw = PLAUSIBLE_OUTPUT[1] * genset.unit.capacity_kw if genset else _MOST_TIMES_CAPACITY * site.plant.capacity_kw
    points = []
    for name, point in device.profile.points.items():
        alone = device if name in device.raw else Device(device.bus, device.device_id, device.profile)
        try:
            if alone is not device:
                alone.want([name])
                await alone.poll()
        except LinkError as fault:
            points.append(ProbedPoint(name, None if point.model else point.address, [], None, str(fault)))
            continue
        keys, value = site.signals.get(inputs.get(name, "")), alone.values[name]
        sign = 1.0 if name == "output_kw" else keys.scale if keys and name.endswith("_kw") else None
        hint = hint_for(name, point, alone.raw[name], value, most_kw, sign)
        if hint and hint.startswith("negative") and keys and keys.position == "grid":
            hint = "negative means export; if the site is importing now, negate this input's scale"
        if genset and name == "output_kw" and not hint and _is_overload(value, genset.unit.capacity_kw):
            hint = "above capacity_kw; check that key, and this point's scale"
        points.append(ProbedPoint(name, alone.address_of(point), alone.raw[name], value, hint))
    return ProbedDevice(label, error, summary, points)
