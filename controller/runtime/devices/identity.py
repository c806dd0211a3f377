"""Matches saved devices to those of the site file. A device is known by where it is wired, and not by its name."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.runtime import checkpoint
from controller.runtime.checkpoint import Address, Checkpoint, SavedFlexible, SavedUnit
from controller.runtime.operator import overrides
from controller.runtime.ports import Archive
from controller.site.file import Site
from controller.store.schema import SHADOW_SUFFIX

Saved = SavedUnit | SavedFlexible


class Match(NamedTuple):
    new_names: dict[str, str]  # for each saved device that is still installed, its name now
    concerns: list[str]  # changes that only a person can vouch for
    other_kind: frozenset[str] = frozenset()  # names to which a saved "on" would now mean something else

    @property
    def renamed(self) -> list[str]:
        return [f"{old} is now called {new}" for old, new in self.new_names.items() if old != new]


def addresses(site: Site) -> dict[str, Address | None]:
    wiring: list[tuple[str, str | None, int]] = [(unit.name, keys.bus, number) for unit, keys, number in site.installed]
    wiring += [(keys.name, keys.bus, keys.device_id or 0) for _, keys in site.flexible]
    return {name: Address(bus, site.buses[bus].endpoint, number) if bus else None for name, bus, number in wiring}


def _place(address: Address | None) -> tuple[str, int] | None:
    return address and (address.endpoint.lower(), address.device_id)


def _doing(device: Saved) -> str | None:
    """What it would go on doing at our word, if it were forgotten."""
    if isinstance(device, SavedFlexible):
        return "under our control" if device.is_ours and device.address else None
    return "running" if device.run or device.phase in ("starting", "running") else None


def match(site: Site, saved: Checkpoint, held: Collection[str]) -> Match:
    """`held` names the saved devices that have an override. A unit is never the heir of a flexible device."""
    wired = addresses(site)
    units = _match(site, {unit.name: wired[unit.name] for unit in site.plant.units}, saved.units, held)
    flexible = _match(site, {asset.name: wired[asset.name] for asset in site.plant.flexible}, saved.flexible, held)
    names = {asset.name for asset in site.plant.flexible}
    other_kind = (saved.flexible.keys() - flexible.new_names.keys()) | (
        names & saved.units.keys() - units.new_names.keys()
    )
    return Match(units.new_names | flexible.new_names, units.concerns + flexible.concerns, frozenset(other_kind))


def _match(site: Site, wired: Mapping[str, Address | None], saved: Mapping[str, Saved], held: Collection[str]) -> Match:
    at_place = {place: name for name, address in wired.items() if (place := _place(address))}
    new_names = {
        old: at_place[place] for old, each in saved.items() if (place := _place(each.address)) in at_place and place
    }
    known, concerns = set(new_names.values()), []
    for old, new in new_names.items():
        if old != new and (old in wired or new in saved):
            concerns.append(f"{saved[old].address} was {old}, and is now {new}")
    for position, (name, device) in enumerate(saved.items()):
        if name in new_names:
            continue
        state, was = _doing(device) or ("held" if name in held else None), device.address
        if name in wired and name not in known:
            new_names[name], now = name, wired[name]
            if was is None:
                concerns += _renumbered(site, name, position)
            elif state and not (now and (now.bus, now.device_id) == (was.bus, was.device_id)):  # not its whole bus
                concerns.append(f"{name} was {state} at {was}, and is now at {now}")
        elif _doing(device) or (state and was is None):
            concerns.append(f"{name} was {state}{f' at {was}' if was else ''}, and is no longer there")
    return Match(new_names, concerns)


def _renumbered(site: Site, name: str, position: int) -> list[str]:
    """Older releases saved no address, but the order of their units tells the default device numbers."""
    return [
        f"{name} was device {position + 1}, and is now device {device_id}"
        for index, (unit, keys, device_id) in enumerate(site.installed)
        if unit.name == name and keys.bus and keys.device_id is None and index != position
    ]


class FormerName(NamedTuple):
    saved: Checkpoint
    overrides: list[dict[str, Any]]
    concerns: list[str]


def under_another_name(site: Site, archive: Archive) -> FormerName | None:
    """A new site name begins a new history. That must not drop an override or a running unit's timer."""
    wired, others = addresses(site), archive.other_sites(checkpoint.DOCUMENT)
    places, standing = {_place(address) for address in wired.values()}, archive.other_sites(overrides.DOCUMENT)
    candidates = []
    for other, document in others.items():
        saved, rows = checkpoint.load(document), standing.get(other, [])
        if saved is None or other.endswith(SHADOW_SUFFIX):
            continue
        held = {row["unit"] for row in rows}
        devices: dict[str, Saved] = {**saved.units, **saved.flexible}
        concerns = [
            f"{name} was {'held' if name in held else _doing(device)} under the site name {other!r}"
            for name, device in devices.items()
            if (_place(device.address) in places if device.address else name in wired and name in held)
            and (name in held or _doing(device))
        ]
        candidates += [FormerName(saved, rows, concerns)] * bool(concerns)
    return max(candidates, key=lambda former: former.saved.time, default=None)


def require_confirmation(site: Site, concerns: list[str], confirmation: str | None) -> None:
    """The code fits this one change, so that an option left in a service file confirms no later one."""
    code = hashlib.sha256("\n".join(concerns).encode()).hexdigest()[:8]
    if concerns and confirmation != code:
        raise InputError(
            f"{site.path}: the units are not wired as they were when the service last ran:\n"
            + "".join(f"  {concern}\n" for concern in concerns)
            + "Nothing was commanded. If this is a slip, undo it, or give each unit its own device_id. If it is meant, "
            f"run once with --confirm-wiring {code}. Timers, hours and overrides then stay with the address, "
            "and a device that is no longer in the file is left as it is."
        )
