"""Turns the chosen channels of NEM12, Green Button and MSCONS files into a series in kW."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats
from controller.text import iso, one_line
from drivers.files.advice import duration
from drivers.files.aligning.joining import Part, join
from drivers.files.metered.channels import Channel, Metered
from drivers.files.metered.choosing import Group, choose, name_of, where_option
from drivers.files.request import Files, Request, Series
from drivers.files.values.units import Measure, measure_of, pretty

_ENOUGH_TO_TELL = 24
_MOST_VERSIONS = 100
_KWH_IN = {"m3": 11.0, "ft3": 0.305}  # usual for natural gas, and only ever offered as an example


def read_metered(contents: Sequence[Metered], files: Files, requests: Sequence[Request], place: Path) -> list[Series]:
    """The files' channels are pooled, since a sender may put each meter or each day into a file of its own."""
    channels = [channel for content in contents for channel in content.channels if channel.values]
    if not channels:
        raise InputError(
            f"{place}: this {contents[0].description.partition(',')[0]} file holds no usable interval values"
        )
    found = []
    for request in requests:
        if request.column or files.how.stamps:
            option = f"--{request.role}-{'column' if request.column else 'stamps'}"
            raise InputError(
                f"{place}: this format has channels with times of their own, and no columns; drop {option}"
            )
        if groups := choose(channels, request, files.how.where, str(place)):
            notes: list[str] = []
            timeline = _sum([_timeline(group, request, files, notes) for group in groups], request, place, notes)
            notes += _cautions(channels, groups, request, timeline)
            found.append(Series(request.role, place, timeline, notes=[one_line(note) for note in notes]))
    if found:
        warnings = (f"warning: {warning}" for content in contents for warning in content.warnings)
        found[0].notes[:0] = dict.fromkeys([*(content.description for content in contents), *warnings])
    return found


def _cautions(channels: Sequence[Channel], groups: list[Group], request: Request, timeline: Timeline) -> list[str]:
    role, used = request.role, {name_of(group[0]) for group in groups}
    flows, meters = {group[0].flow for group in groups}, {next(iter(group[0].labels.values())) for group in groups}
    unused = list(dict.fromkeys(name for channel in channels if (name := name_of(channel)) not in used))
    notes = [f"{role}: channels not used: {', '.join(unused[:20])}{', ...' * (len(unused) > 20)}"] * bool(unused)
    exports = (each for each in channels if each.flow == "export" and next(iter(each.labels.values())) in meters)
    if role == "demand" and "import" in flows and any(max(each.values) > 0 for each in exports):
        notes.append(
            "warning: this meter also exports, so its import leaves out the demand that the site covers itself"
        )
    if role == "heat" and "gas" in flows and request.scale == 1:
        notes.append("heat: this is the gas burnt; for the heat, give the boiler's efficiency, as in --heat-scale 0.85")
    if (usual := np.median(timeline.ends - timeline.starts)) >= DAY_SECONDS - 3600:
        notes.append(f"warning: {role} is flat within each period of about {duration(usual)}, so it lacks its peaks")
    return notes


def _sum(timelines: list[Timeline], request: Request, place: Path, notes: list[str]) -> Timeline:
    """Over the time that all of them cover. If they follow each other, as when a meter is replaced, they are joined."""
    role, total = request.role, timelines[0]
    if len(timelines) > 1:
        edges = np.unique(np.concatenate([bounds for each in timelines for bounds in each[:2]]))
        means = np.array([each.means(edges) for each in timelines])
        present = np.sum(~np.isnan(means), axis=0)
        known = present == (1 if present.max() == 1 else len(timelines))
        if not known.any():
            raise InputError(f"{place}: the channels to sum for {role} have no time that is common to them all")
        if lost := np.diff(edges)[~known & (present > 0)].sum():
            notes.append(f"warning: {role} leaves out {duration(lost)} for which only some of its channels have values")
        notes += [f"{role}: the channels follow each other, and are joined"] * bool(present.max() == 1)
        total = Timeline(edges[:-1][known], edges[1:][known], np.nansum(means, axis=0)[known])
    values = total.values * request.scale
    if (wrong := np.flatnonzero(~((values >= 0) & (values < 1e12)))).size:
        time, value = iso(total.starts[wrong[0]]), values[wrong[0]]
        advice = f"; its sign is reversed, so give --{role}-scale {-request.scale:g}" * bool(values.max() <= 0)
        raise InputError(f"{place}: at {time}, {role} is {value:g} kW, which it cannot be{advice}")
    notes += [f"{role}: times {request.scale:g}"] * (request.scale != 1)
    return total._replace(values=values)


def _timeline(group: Group, request: Request, files: Files, notes: list[str]) -> Timeline:
    role, parts, owners, ways = request.role, list[Part](), list[Channel](), list[str]()
    counters: dict[str, Group] = {}
    for channel in group:
        if _is_counter(channel, request):
            counters.setdefault(f"{channel.details} {channel.unit}", []).append(channel)
            continue
        measure = _measure(channel, request)
        ways.append(pretty(measure) + " per interval" * (measure.kind == "energy"))
        versions = _versions(channel, measure)
        for n, version in enumerate(versions):
            about = [f"{key}={value}" for key, value in channel.details.items() if key != "minutes"]
            about += [f"version {n + 1}"] * (len(versions) > 1)
            parts.append(Part(one_line(f"{channel.path} ({', '.join([name_of(channel), *about])})"), version))
            owners.append(channel)
    for same in counters.values():
        measure = _measure(same[0], request)
        ways.append(f"{pretty(measure)}, as a rising counter")
        parts.append(Part(f"{same[0].path} ({name_of(same[0])})", _from_counter(same, measure, files, notes)))
        owners.append(same[0])

    def advice(one: int, other: int) -> str:
        details = owners[one].details, owners[other].details
        key = next((key for key in details[0] if details[1].get(key, details[0][key]) != details[0][key]), None)
        if key is None:
            return "if they are different series, give only one"
        return "or choose " + " or ".join(where_option(role, key, each[key]) for each in details)

    timeline, overlaps = join(parts, role, files.overlap, advice)
    step = duration(float(np.median(timeline.ends - timeline.starts)))
    remarks = sum((channel.remarks for channel in group), Counter[str]())
    notes.append(f"{role}: {name_of(group[0])}, in {' and '.join(dict.fromkeys(ways))}, step {step}")
    notes += [*overlaps, *(f"{role}: {count:,} value(s) {remark}" for remark, count in remarks.items())]
    return timeline


def _measure(channel: Channel, request: Request) -> Measure:
    role, unit, place = request.role, request.unit or channel.unit, f"{channel.path}: {name_of(channel)}"
    if (measure := measure_of(unit)) and measure.kind != "price":
        return measure
    if request.unit:
        raise InputError(f"{place}: {unit!r} is no unit for {role}; give --{role}-unit kWh, or another such unit")
    if unit in _KWH_IN:
        raise InputError(
            f"{place} is a volume, in {unit}; give the kWh in each {unit} as your bill states them, "
            f"times any efficiency, such as --{role}-unit kWh --{role}-scale {_KWH_IN[unit] * request.scale:.4g}"
        )
    if unit:
        raise InputError(f"{place} is in {unit[:20]!r}, which is neither active power nor energy")
    raise InputError(f"{place} states no unit; give it, such as --{role}-unit kWh")


def _is_counter(channel: Channel, request: Request) -> bool:
    if request.kind or channel.counter != "perhaps":
        return (request.kind or channel.counter) in ("counter", "yes")
    moves = np.diff(np.array(channel.values)[np.argsort(channel.ends)])
    rises, falls = int((moves > 0).sum()), int((moves < 0).sum())
    if channel.starts == channel.ends or (rises >= _ENOUGH_TO_TELL and falls <= rises / 100):
        return True
    if falls > rises / 6:
        return False
    option = f"--{request.role}-kind"
    raise InputError(
        f"{channel.path}: {name_of(channel)} is marked as a counter, as some utilities mark energy per interval too; "
        f"give {option} counter or {option} interval"
    )


def _versions(channel: Channel, measure: Measure) -> list[Timeline]:
    """The channel in kW. Values for a time that it gave before make up a further version of it."""
    order = np.lexsort((np.array(channel.ends), np.array(channel.starts)))
    starts, ends, values = (np.array(each)[order] for each in (channel.starts, channel.ends, channel.values))
    if (empty := np.flatnonzero(ends <= starts)).size:
        raise InputError(f"{channel.path}: {name_of(channel)}: the interval at {iso(starts[empty[0]])} has no length")
    versions: list[Timeline] = []
    left = np.arange(len(starts))
    while left.size:
        if len(versions) == _MOST_VERSIONS:
            raise InputError(f"{channel.path}: it gives {iso(starts[left[0]])} more than {_MOST_VERSIONS} times")
        # Senders state a day as 24 hours even when clocks change, or end an interval at its last second.
        slack = np.where(ends[left] - starts[left] >= DAY_SECONDS - 3600, 3600, 1)
        taken, reach = [], -np.inf
        for n, (start, end) in enumerate(zip(starts[left].tolist(), (ends[left] - slack).tolist())):
            if start >= reach:
                taken.append(n)
                reach = max(end, start + 1e-3)
        rows, left = left[taken], np.delete(left, taken)
        following = np.append(starts[rows][1:], np.inf)
        stops = np.where(following - ends[rows] <= slack[taken], following, ends[rows])
        hours = (stops - starts[rows]) / 3600 if measure.kind == "energy" else 1.0
        versions.append(Timeline(starts[rows], stops, values[rows] * measure.factor / hours))
    return versions


def _from_counter(group: Group, measure: Measure, files: Files, notes: list[str]) -> Timeline:
    """Mean power between readings. Nothing is known across a fall, or just after it if the counter only faltered."""
    place = f"{group[0].path}: {name_of(group[0])}"
    if measure.kind != "energy":
        raise InputError(f"{place}: a counter needs a unit of energy, and not {pretty(measure)}")
    times: Floats = np.concatenate([each.ends for each in group])
    counts: Floats = np.concatenate([each.values for each in group]) * measure.factor
    owners = np.repeat(np.arange(len(group)), [len(each.values) for each in group])
    order = np.argsort(times, kind="stable")
    times, counts, owners = times[order], counts[order], owners[order]
    again = np.flatnonzero(np.diff(times) == 0)
    if not files.overlap and (clash := again[counts[again] != counts[again + 1]]).size:
        readings = " but ".join(f"{counts[n]:.10g} kWh in {group[owners[n]].path}" for n in (clash[0], clash[0] + 1))
        raise InputError(
            f"at {iso(times[clash[0]])}, the counter {name_of(group[0])} reads {readings}; "
            "give --overlap last or --overlap first to say which counts"
        )
    false = np.flatnonzero((counts == 0) & (np.maximum.accumulate(counts) > 0))
    dropped = np.union1d(again + (files.overlap != "last"), false)
    times, counts = np.delete(times, dropped), np.delete(counts, dropped)
    energy = np.diff(counts)
    falls = energy < 0
    keep = ~(falls | np.append(False, falls)[:-1] | np.append(falls, False)[1:])
    if not keep.any():
        raise InputError(f"{place}: a counter needs two readings that rise")
    notes += [f"the counter falls {falls.sum()} time(s), and the readings on both sides are left out"] * bool(
        falls.any()
    )
    return Timeline(times[:-1][keep], times[1:][keep], (energy * 3600 / np.diff(times))[keep])
