"""Reads every device once, for commissioning. It writes nothing."""

from __future__ import annotations

import asyncio
from typing import NamedTuple

from controller.runtime.ports import FlexibleReport
from controller.site.file import Site
from drivers.modbus.bus import LinkError, RefusedError
from drivers.modbus.device import Device
from drivers.modbus.flexible import MOST_TIMES_RATING, PLAUSIBLE_CHARGE_PERCENT, Flexible
from drivers.modbus.genset import PLAUSIBLE_OUTPUT
from drivers.modbus.profile import Point, Value
from drivers.modbus.wiring import Wiring

_SMALLEST_PLAUSIBLE = 1e-6
_MOST_TIMES_CAPACITY = 30
_OVERLOAD = 1.1  # times a device's rating
_CLEAR_POWER = 0.05  # times a device's rating; more than a sensor at rest would show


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
    readings: dict[str, float]  # by input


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


def _flexible_summary(flexible: Flexible, report: FlexibleReport) -> str:
    kw, setpoint_kw = report.power_kw, report.setpoint_kw
    if flexible.asset.kind == "inverter":
        is_limited = setpoint_kw is not None and setpoint_kw < flexible.rated_kw
        parts = [f"giving {kw:g} kW", *[f"limited to {setpoint_kw or 0:g} kW"] * is_limited]
    elif report.charge_percent is None:
        parts = [f"{'drawing' if flexible.asset.supplied_kw(1.0) == -1 else 'giving'} {kw:g} kW"]
    else:
        doing = f"{'discharging' if kw > 0 else 'charging'} at {abs(kw):g} kW" if kw else "idle"
        parts = [doing, f"{report.charge_percent:g}% charged"]
    if report.in_control is not None:
        parts.append("under external control" if report.in_control else "in its own mode")
    summary = ", ".join(parts) + ", tripped" * report.tripped + ", in local mode" * report.local
    is_clear = abs(kw) > _CLEAR_POWER * flexible.rated_kw
    if abs(kw) > _OVERLOAD * flexible.rated_kw:
        return f"{summary}   <- above its rating in the site file; check that, and the power's scale"
    if is_clear and kw < 0 and report.charge_percent is None:
        return f"{summary}   <- no {flexible.asset.kind} has a negative power; negate the power's scale"
    if is_clear and report.in_control and setpoint_kw and kw * setpoint_kw < 0:
        return f"{summary}   <- against its setpoint of {setpoint_kw:g} kW; one of the two signs may be reversed"
    if flexible.rated_kw > _OVERLOAD * flexible.rating_kw():
        return f"{summary}   <- it is rated at only {flexible.rating_kw():g} kW, which is less than the site file says"
    return summary


def _charge_hint(percent: Value) -> str | None:
    low, high = PLAUSIBLE_CHARGE_PERCENT
    if isinstance(percent, int | float) and not low <= percent <= high:
        return "not a percentage; check the address and scale"
    return None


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
    flexible = next((flexible for flexible in wiring.flexible.values() if flexible.device is device), None)
    uses = [genset.unit.name] if genset else [flexible.asset.name] if flexible else []
    label = f"{', '.join([*uses, *inputs.values()])}: bus {key[0]}, device {key[1]}, profile {key[2]}"
    error = summary = None
    try:
        await device.poll()
        if genset:
            report = genset.report()
            summary = report.phase + ", tripped" * report.tripped + ", in local mode" * report.local
        elif flexible:
            summary = _flexible_summary(flexible, flexible.report())
    except LinkError as fault:
        error = str(fault)
        if not (device.values or isinstance(fault, RefusedError)):
            return ProbedDevice(label, error, None, [], {})
    most_kw = PLAUSIBLE_OUTPUT[1] * genset.unit.capacity_kw if genset else _MOST_TIMES_CAPACITY * site.plant.capacity_kw
    if flexible:
        most_kw = MOST_TIMES_RATING * flexible.rated_kw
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
        is_size = name == "output_kw" or name in device.profile.limit_points()
        sign = 1.0 if is_size else keys.scale if keys and name.endswith("_kw") else None
        hint = hint_for(name, point, alone.raw[name], value, most_kw, sign)
        if hint and hint.startswith("negative") and keys and keys.position == "grid":
            hint = "negative means export; if the site is importing now, negate this input's scale"
        if genset and name == "output_kw" and not hint and _is_overload(value, genset.unit.capacity_kw):
            hint = "above capacity_kw; check that key, and this point's scale"
        if flexible and name == "charge_percent":
            hint = hint or _charge_hint(value)
        points.append(ProbedPoint(name, alone.address_of(point), alone.raw[name], value, hint))
    values = {name: device.number(meter.point) for name, meter in wiring.meters.items() if meter.device is device}
    readings = {name: value for name, value in values.items() if value is not None}
    return ProbedDevice(label, error, summary, points, readings)
