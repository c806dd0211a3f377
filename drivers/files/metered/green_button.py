"""Green Button (NAESB ESPI), the North American utilities' XML.

It is an Atom feed. Links between its entries tie each IntervalBlock to a MeterReading, and that to a UsagePoint and to
the ReadingType that gives the unit and the direction.
"""

from __future__ import annotations

import io
import itertools
import math
import re
from array import array
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from pathlib import Path

from controller.errors import InputError
from drivers.files.metered.channels import Channel, Flow, Metered, check_counts, number_in
from drivers.files.opening.markup import BLOCK, MAX_XML_BYTES, walk
from drivers.files.opening.openers import LimitError, Opener, check_size
from drivers.files.opening.rows import encoding_of

_UNITS = {"72": "Wh", "38": "W", "169": "therm", "31": "J", "132": "Btu", "133": "Btu/h", "42": "m3", "119": "ft3"}
_UNITS |= {"73": "VArh", "71": "VAh", "63": "VAr", "61": "VA", "128": "gallons", "134": "litres"}
_DIRECTIONS: dict[str, Flow] = {"": "import", "0": "import", "1": "import", "4": "net", "19": "export"}
_SERVICES = {"0": "electricity", "1": "gas", "2": "water", "4": "heat"}
_COMMODITIES = {"1": "electricity", "2": "electricity", "7": "gas", "8": "gas", "9": "water", "10": "heat"}
_COMMODITIES |= {"12": "heat", "13": "cooling"}
_REGISTERS = ("1", "2", "3", "9")  # kinds of accumulation that count up
_EXTREMES = ("8", "9")  # the qualifiers of a maximum and a minimum
_ESTIMATES = ("8", "9", "12")
_RESOURCES = ("usagepoint", "meterreading", "readingtype", "intervalblock")
_TYPE_FIELDS = ("uom", "poweroftenmultiplier", "flowdirection", "commodity", "accumulationbehaviour")
_FIELDS = {*_TYPE_FIELDS, "dataqualifier", "intervallength", "kind", "start"}
_MOST_RESOURCES = 200_000

Links = dict[str, list[str]]


@dataclass(eq=False, slots=True)
class _Resource:
    kind: str
    links: Links
    fields: dict[str, str] = field(default_factory=dict)
    readings: array[float] = field(default_factory=lambda: array("d"))  # start, duration and value, in turn
    estimates: int = 0

    def link(self, relation: str) -> str:
        return next(iter(self.links.get(relation, ())), "")


class _Feed:
    """Collects the resources while the XML streams by."""

    def __init__(self, path: Path) -> None:
        self.root = ""
        self.resources: list[_Resource] = []
        self._path, self._values, self._link_count = path, 0, 0
        self._links: Links = {}
        self._open: list[_Resource] = []
        self._reading: dict[str, str] | None = None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.root = self.root or name
        if name == "intervalreading":
            self._reading = {}
        elif name == "entry":
            self._links = {}
        elif name == "link":
            attributes, self._link_count = {key.lower(): text for key, text in attributes.items()}, self._link_count + 1
            self._links.setdefault(attributes.get("rel", "").lower(), []).append(_address(attributes.get("href", "")))
        elif name in _RESOURCES:
            self._open.append(_Resource(name, self._links))
            self.resources.append(self._open[-1])
        if len(self.resources) > _MOST_RESOURCES or self._link_count > 3 * _MOST_RESOURCES:
            raise LimitError(f"{self._path}: it has more than the limit of {_MOST_RESOURCES:,} entries")

    def end(self, name: str, text: str) -> None:
        if name in _RESOURCES:
            self._open.pop()
        elif name == "intervalreading" and self._open and self._reading is not None:
            self._take(self._open[-1], self._reading)
            self._reading = None
        elif self._reading is not None:
            self._reading[name] = text.strip()
        elif self._open and name in _FIELDS:
            self._open[-1].fields[name] = text.strip()[:40]

    def _take(self, block: _Resource, reading: dict[str, str]) -> None:
        place, self._values = f"{self._path}: IntervalReading {self._values + 1}", self._values + 1
        check_counts(self._path, self._values, 0)
        block.readings.append(_instant(reading["start"], place) if reading.get("start") else math.nan)
        block.readings.append(number_in(reading["duration"], place) if reading.get("duration") else math.nan)
        block.readings.append(number_in(reading["value"], place) if reading.get("value") else math.nan)
        block.estimates += reading.get("quality") in _ESTIMATES


def _address(href: str) -> str:
    """Links to one resource differ in their host, prefix and case."""
    return re.sub(r"^.*?/resource/|^\w+://[^/]*", "", href[:500].lower().partition("?")[0]).strip("/ ")


def _instant(text: str, place: str) -> float:
    """Unix seconds by the standard. Some utilities write milliseconds, or ISO with an offset."""
    if re.fullmatch(r"[0-9]{1,14}(\.[0-9]*)?", text):
        return float(text) / (1000 if float(text) > 1e11 else 1)
    try:
        if (time := datetime.fromisoformat(text.upper())).tzinfo:
            return time.timestamp()
    except ValueError:
        pass
    raise InputError(f"{place}: {text[:40]!r} is neither a Unix time nor an ISO time with an offset")


def read_green_button(path: Path, opened: Opener) -> Metered | str:
    """For XML of another kind, the name of its root."""
    check_size(path, opened, MAX_XML_BYTES, "XML")
    feed = _Feed(path)
    # The text is decoded here, since an editor that saves it in another encoding leaves the declaration as it was.
    with io.TextIOWrapper(opened(), encoding_of(opened)) as text:
        first = text.read(BLOCK).lstrip("\ufeff \t\r\n")
        rest = iter(partial(text.read, BLOCK), "")
        walk(path, itertools.chain([re.sub(r"(?i)\A<\?xml\s[^>]*>", "", first)], rest), feed.start, feed.end)
    if not feed.resources:
        return feed.root
    ties = _Ties(path, feed.resources)
    channels: dict[tuple[_Resource | None, ...], Channel] = {}
    for block in feed.resources:
        if block.readings:
            point, reading, kind = tied = ties.of(block)
            if tied not in channels:
                channels[tied] = _channel(path, ties.name(point), ties.name(reading or kind), point, kind)
                check_counts(path, 0, len(channels))
            _fill(channels[tied], block, kind)
    return Metered("Green Button XML, in UTC", list(channels.values()))


class _Ties:
    """Finds what a block belongs to: by its links, or else by the entries' order if that leaves no doubt."""

    def __init__(self, path: Path, resources: list[_Resource]) -> None:
        self._path = path
        self._all: dict[str, list[_Resource]] = {kind: [] for kind in _RESOURCES}
        self._addressed: dict[tuple[str, str], list[_Resource]] = {}
        self._before: dict[_Resource, dict[str, _Resource]] = {}
        self._numbers: dict[_Resource, int] = {}
        latest: dict[str, _Resource] = {}
        for each in resources:
            self._all[each.kind].append(each)
            self._numbers[each] = len(self._all[each.kind])
            if each.kind == "intervalblock":
                self._before[each] = latest
                continue
            latest = latest | {each.kind: each}
            below = [link for link in each.links.get("related", ()) if link.endswith(("intervalblock", "meterreading"))]
            for address in {each.link("self"), *below} - {""}:
                self._addressed.setdefault((each.kind, address), []).append(each)
        heads = {each for before in self._before.values() for each in before.values()}
        self._in_order = {kind for kind, found in self._all.items() if heads.issuperset(found)}
        self._alike = len({tuple(map(kind.fields.get, _TYPE_FIELDS)) for kind in self._all["readingtype"]}) == 1

    def name(self, resource: _Resource | None) -> str:
        if resource is None:
            return "1"
        return resource.link("self").rpartition("/")[2] or str(self._numbers[resource])

    def of(self, block: _Resource) -> tuple[_Resource | None, _Resource | None, _Resource | None]:
        reading = self._owner("meterreading", block) or self._by_order("meterreading", block)
        point = self._owner("usagepoint", block) or (reading and self._owner("usagepoint", reading))
        point = point or self._by_order("usagepoint", block)
        related = reading.links.get("related", []) if reading else []
        linked = [kind for link in related for kind in self._addressed.get(("readingtype", link), ())]
        kind = linked[0] if len({str(each.fields) for each in linked}) == 1 else self._by_order("readingtype", block)
        kind = kind or (self._all["readingtype"][0] if self._alike else None)
        for found, name in ((kind, "ReadingType"), (point, "UsagePoint")):
            if found is None and self._all[name.lower()]:
                raise InputError(
                    f"{self._path}: no link says which {name} an IntervalBlock belongs to; "
                    "download one meter at a time, or as CSV"
                )
        return point, reading, kind

    def _owner(self, kind: str, resource: _Resource) -> _Resource | None:
        for address in (resource.link("up"), resource.link("self")):
            while address:
                if found := self._addressed.get((kind, address)):
                    return found[0] if len(found) == 1 or kind == "usagepoint" else None
                address = address.rpartition("/")[0]
        return None

    def _by_order(self, kind: str, block: _Resource) -> _Resource | None:
        """The only one, or the last before the block if every one of them heads some block."""
        if len(self._all[kind]) == 1:
            return self._all[kind][0]
        return self._before[block].get(kind) if kind in self._in_order else None


def _channel(path: Path, point_name: str, name: str, point: _Resource | None, kind: _Resource | None) -> Channel:
    fields = kind.fields if kind else {}
    code, direction = fields.get("uom", ""), fields.get("flowdirection", "")
    unit = _UNITS.get(code, code and f"unit {code}")
    service = "gas" if unit == "therm" else _COMMODITIES.get(fields.get("commodity", ""))
    service = service or _SERVICES.get(point.fields.get("kind", "0") if point else "0", "other")
    flows: dict[str, Flow] = {"electricity": _DIRECTIONS.get(direction, "other"), "gas": "gas", "heat": "heat"}
    flow = flows.get(service, "other")
    label = service if service != "electricity" else f"direction-{direction}" if flow == "other" else flow
    if fields.get("dataqualifier") in _EXTREMES and unit in ("W", "Btu/h"):
        flow, label = "other", f"{label}-extreme"
    elif service == "electricity" and unit not in ("Wh", "W", ""):
        flow, label = "other", f"{label}-{unit.replace(' ', '-')}"
    counts_up = fields.get("accumulationbehaviour") in _REGISTERS  # some utilities mark plain intervals so too
    labels = {"point": point_name, "flow": label}
    return Channel(path, labels, flow, unit, {"reading": name}, "perhaps" if counts_up else "no")


def _fill(channel: Channel, block: _Resource, kind: _Resource | None) -> None:
    """A reading without a time of its own follows the one before it, from the block's start."""
    fields, place = kind.fields if kind else {}, f"{channel.path}: ReadingType"
    power = number_in(fields.get("poweroftenmultiplier") or "0", place)
    if abs(power) > 12:
        raise InputError(f"{place}: {power:g} is not a powerOfTenMultiplier")
    usual, end = number_in(fields.get("intervallength") or "0", place), math.nan
    channel.remarks["are estimates"] += block.estimates
    for start, duration, value in zip(*[iter(block.readings)] * 3):
        if math.isnan(start):
            start = (
                _instant(block.fields.get("start", ""), f"{channel.path}: IntervalBlock") if math.isnan(end) else end
            )
        is_instant = duration == 0 and channel.counter != "no"
        end = start + (duration if duration > 0 or is_instant else usual)
        if not math.isnan(value):
            channel.add(start, end, value * 10**power)
