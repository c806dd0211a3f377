"""Matches saved units to those of the site file. A unit is known by where it is wired, and not by its name."""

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


class Match(NamedTuple):
    heirs: dict[str, str]  # for each saved unit that is still installed, its name now
    concerns: list[str]  # changes that only a person can vouch for

    @property
    def renamed(self) -> list[str]:
        return [f"{old} is now called {new}" for old, new in self.heirs.items() if old != new]


def addresses(site: Site) -> dict[str, Address | None]:
    return {
        unit.name: Address(keys.bus, site.buses[keys.bus].endpoint, device_id) if keys.bus else None
        for unit, keys, device_id in site.installed
    }


def _place(address: Address | None) -> tuple[str, int] | None:
    return address and (address.endpoint.lower(), address.device_id)


def _is_turning(unit: SavedUnit) -> bool:
    return unit.run or unit.phase in ("starting", "running")


def match(site: Site, saved: Mapping[str, SavedUnit], held: Collection[str]) -> Match:
    """`held` names the saved units that have an override."""
    wired = addresses(site)
    at_place = {place: name for name, address in wired.items() if (place := _place(address))}
    heirs = {
        old: at_place[place] for old, unit in saved.items() if (place := _place(unit.address)) in at_place and place
    }
    known, concerns = set(heirs.values()), []
    for old, new in heirs.items():
        if old != new and (old in wired or new in saved):
            concerns.append(f"{saved[old].address} was {old}, and is now {new}")
    for position, (name, unit) in enumerate(saved.items()):
        if name in heirs:
            continue
        state = "running" if _is_turning(unit) else "held" if name in held else None
        if name in wired and name not in known:
            heirs[name] = name
            concerns += _moved(site, name, unit, position, state)
        elif _is_turning(unit) or (state and unit.address is None):
            concerns.append(
                f"{name} was {state}{f' at {unit.address}' if unit.address else ''}, and is no longer there"
            )
    return Match(heirs, concerns)


def _moved(site: Site, name: str, unit: SavedUnit, position: int, state: str | None) -> list[str]:
    """What is in question about a unit that keeps its name, and is not known to keep its address."""
    index, (_, keys, device_id) = next(row for row in enumerate(site.installed) if row[1].unit.name == name)
    if unit.address is None:  # older releases saved no address, but their order tells the default device numbers
        shifted = keys.bus and keys.device_id is None and index != position
        return [f"{name} was device {position + 1}, and is now device {device_id}"] if shifted else []
    if (keys.bus, device_id) == (unit.address.bus, unit.address.device_id):
        return []  # the whole bus has a new host or port
    return [f"{name} was {state} at {unit.address}, and is now at {addresses(site)[name]}"] if state else []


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
        concerns = [
            f"{name} was {'held' if name in held else 'running'} under the site name {other!r}"
            for name, unit in saved.units.items()
            if (_place(unit.address) in places if unit.address else name in wired and name in held)
            and (name in held or _is_turning(unit))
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
            "and a unit, battery or heater that is no longer in the file is left as it is."
        )


def match_flexible(site: Site, saved: Mapping[str, SavedFlexible]) -> Match:
    """A battery or heater is known by where it is wired, and else by its name."""
    names = {keys.name for _, keys in site.flexible}
    at_place = {(site.buses[k.bus].endpoint, k.device_id or 0): k.name for _, k in site.flexible if k.bus}
    heirs = {old: at_place[s.address[1:]] for old, s in saved.items() if s.address and s.address[1:] in at_place}
    heirs |= {old: old for old in saved if old in names and old not in heirs and old not in heirs.values()}
    concerns = [
        f"{name} was under our control at {device.address}, and is no longer there"
        for name, device in saved.items()
        if device.is_ours and device.address and name not in heirs
    ]
    return Match(heirs, concerns)
