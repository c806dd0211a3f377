"""What `probe` prints. Each function returns whether all could be read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from controller.errors import InputError
from controller.runtime.readings.flow_heat import FlowHeat
from controller.runtime.readings.signals import Signal
from controller.site.file import Site
from controller.site.inputs import GAS_UNITS, HEAT_PARTS, HeatInputKeys, quantity_of
from controller.site.measures import OWN_UNITS
from drivers.modbus.probe import probe as probe_modbus

if TYPE_CHECKING:
    from drivers.bacnet.probe import NamedPoint

_LONGEST_TEXT = 200


async def show_devices(site: Site) -> bool:
    devices = await probe_modbus(site)
    if not devices and not site.bacnet:
        raise InputError(f"{site.path}: nothing has a bus and there is no BACnet device, so there is nothing to probe")
    readings: dict[str, float] = {}
    for device in devices:
        readings |= device.readings
        print(f"{device.label}\n  {f'FAILED: {device.error}' if device.error else device.summary or 'answers'}")
        for name, address, words, value, hint in device.points:
            raw = " ".join(f"{word:04X}" for word in words)
            shown = (
                f"{value:.10g}" if isinstance(value, int | float) else f"fields {sorted(set(value))}" if value else "-"
            )
            print(
                f"  {name:<17} at {'?' if address is None else address:<6}raw {raw:<20} "
                f"= {shown}{f'   <- {hint}' if hint else ''}"
            )
    sound = not any(device.error for device in devices)
    if site.bacnet:
        sound &= await _show_bacnet(site, readings)
    if site.inputs.heat and site.inputs.heat.source == "flow":
        sound &= _show_flow_heat(site, site.inputs.heat, readings)
    return sound


async def _show_bacnet(site: Site, readings: dict[str, float]) -> bool:
    """Adds its own readings to `readings`."""
    from drivers.bacnet.probe import probe

    sound = True
    for device in await probe(site):
        keys = site.bacnet[device.name]
        print(f"{device.name}: BACnet device {keys.instance} at {keys.place}")
        print(f"  FAILED: {device.error}" if device.error else "  answers")
        sound &= device.error is None
        for name, source, result in device.inputs:
            print(f"  {name}: {_object_line(source)}")
            if isinstance(result, str):
                print(f"    FAILED: {result}")
                sound = False
                continue
            readings[name], wired = result, site.signals[name]
            hint = Signal(name, wired, site).objection(result)
            if not hint and result < 0 and wired.position == "grid":
                hint = "negative means export; if the site is importing now, negate this input's scale"
            units = wired.units if wired.units in GAS_UNITS.get(name, ()) else OWN_UNITS[quantity_of(name, wired)]
            shown = f"{result:.7g} {units}".rstrip()
            print(f"    = {shown}{f'   <- {hint}' if hint else ''}")
    return sound


def _show_flow_heat(site: Site, keys: HeatInputKeys, readings: dict[str, float]) -> bool:
    print("heat: from a flow and two temperatures")
    parts = {name: Signal(name, site.signals[name], site) for name in HEAT_PARTS}
    if sent := [name for name, part in parts.items() if not part.polled]:
        print(f"  not worked out, since probe does not listen to MQTT for {' and '.join(sent)}")
        return True
    for name, part in parts.items():
        if name in readings:
            part.offer(readings[name], 0.0)
        if part.complaint:
            print(f"  {name}: {part.complaint}")
    heat = FlowHeat(keys, parts, site)
    heat.work_out(0.0)
    kw = heat.value(0.0)
    print(f"  FAILED: {heat.why_missing(None)}" if kw is None else f"  = {kw:.1f} kW")
    return kw is not None


async def show_objects(site: Site, name: str) -> bool:
    if name not in site.bacnet:
        others = f", only {', '.join(site.bacnet)}" if site.bacnet else ""
        raise InputError(f"--objects: {site.path} has no table [bacnet.{name}]{others}")
    from drivers.bacnet.messages import BacnetError
    from drivers.bacnet.probe import objects_of

    keys = site.bacnet[name]
    print(f"{name}: BACnet device {keys.instance} at {keys.place}")
    try:
        async for each in objects_of(keys):
            print(f"  {_object_line(each)}", flush=True)
    except BacnetError as error:
        print(f"  FAILED: {error}")
        return False
    return True


def _object_line(named: NamedPoint) -> str:
    point = named.point
    value = f"{point.value:.7g}" if isinstance(point.value, float) else "-"
    if isinstance(point.value, str):
        value = _quoted(point.value)
    units = point.units if isinstance(point.units, str) else ""
    flags = f"   <- {', '.join(point.flags)}" if point.flags else ""
    return _printable(f"{point.object:<22} {_quoted(named.name):<32} {value} {units[:_LONGEST_TEXT]}".rstrip() + flags)


def _quoted(text: str) -> str:
    return f'"{text[:_LONGEST_TEXT]}"'


def _printable(text: str) -> str:
    """A device's text must not steer the terminal, begin a line, or turn the direction of writing."""
    return "".join(sign if sign.isprintable() else sign.encode("unicode_escape").decode() for sign in text)
