"""NEM12, the Australian market's file of interval data.

A 200 record opens a channel, each 300 record holds a day of it, and 400 records give the quality of parts of that day.
"""

from __future__ import annotations

import itertools
import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.windows import standard_offset
from drivers.files.metered.channels import Channel, Flow, Metered, check_counts, number_in
from drivers.files.opening.rows import Reading, Row
from drivers.files.request import Source
from drivers.files.times.zones import zone_named

_MARKET_TIME = "UTC+10:00"
_FLOWS: dict[str, Flow] = {"E": "import", "B": "export", "N": "net"}  # by the suffix's first letter
_QUALITY = re.compile(r"[AEFNSV](\d\d)?", re.IGNORECASE)
_REMARKS = {"E": "are estimates", "F": "are substitutes", "S": "are substitutes", "N": "are null, and left out"}


@dataclass
class _Day:
    midnight: float
    values: array[float]
    flags: bytearray  # each interval's quality, as a letter
    updated: str


def read_nem12(source: Source, ways: Sequence[Reading]) -> Metered:
    path, zone = source.path, zone_named(source.timezone or _MARKET_TIME)
    channels: dict[tuple[str, ...], tuple[Channel, list[_Day]]] = {}
    days: list[_Day] | None = None
    day, count, total, last = None, 0, 0, ""
    for line, row in enumerate(_separated(path, ways).rows(), 1):
        row, place = [cell.strip() for cell in row], f"{path}: line {line}"
        if not any(row):
            continue
        record = row[0].lstrip("\ufeff").removesuffix(".0")
        if record == "200":
            channel, count = _channel(path, row, place)
            days, day = (
                channels.setdefault((*channel.labels.values(), channel.unit, str(count)), (channel, []))[1],
                None,
            )
        elif record == "300" and days is not None:
            day, total = _day(row, count, place), total + count
            day.midnight -= standard_offset(zone, day.midnight)
            days.append(day)
        elif record == "400" and day is not None:
            _flag(day, row, place)
        elif record in ("300", "400"):
            raise InputError(f"{place}: this {record} record has no {int(record) - 100} record before it")
        elif record not in ("100", "500", "900") and days is not None and last != "900":
            raise InputError(f"{place}: {record[:40]!r} is not a NEM12 record")
        last = record if record.isdecimal() else last
        check_counts(path, total, len(channels))
    for channel, its_days in channels.values():
        _fill(channel, its_days)
    clock = f"the standard time of {source.timezone}" if source.timezone else f"market time, {_MARKET_TIME} all year"
    warnings = ["it has no 900 record at its end, so it may be cut off"] * (last != "900")
    return Metered(f"NEM12, in {clock}", [channel for channel, _ in channels.values()], warnings)


def _separated(path: Path, ways: Sequence[Reading]) -> Reading:
    for way in ways:
        if any(len(row) > 8 and row[0].strip() == "200" for row in itertools.islice(way.rows(), 50)):
            return way
    raise InputError(f"{path}: this NEM12 file has no whole 200 record, so it holds no channel")


def _channel(path: Path, row: Row, place: str) -> tuple[Channel, int]:
    """The channel, and how many values it has in a day."""
    nmi, _, register, suffix, _, _, unit, minutes = [*row, *[""] * 8][1:9]
    if not re.fullmatch(r"[1-9][0-9]{0,3}", minutes) or 1440 % int(minutes):
        raise InputError(f"{place}: {minutes[:40]!r} is not an interval length in minutes")
    name = (suffix or register).upper()
    labels = {"nmi": nmi.upper(), "channel": name}
    return Channel(path, labels, _FLOWS.get(name[:1], "other"), unit, {"minutes": minutes}), 1440 // int(minutes)


def _day(row: Row, count: int, place: str) -> _Day:
    written = "".join(row[1:2]).removesuffix(".0")
    try:
        date = re.fullmatch(r"(\d{4})[-/.]?(\d\d)[-/.]?(\d\d)([ T]?00:?00(:?00)?)?", written)
        midnight = datetime(int(date[1]), int(date[2]), int(date[3]), tzinfo=UTC).timestamp() if date else None
    except ValueError:
        midnight = None
    if midnight is None or not 0 < midnight < 1e10:
        raise InputError(f"{place}: {written[:40]!r} is not a date as NEM12 writes it, such as 20260131")
    end = next((n for n in range(2, len(row)) if row[n][:1].isalpha() and _QUALITY.fullmatch(row[n])), None)
    cells = row[2:end] if end else row[2 : max(n for n, cell in enumerate(row) if cell) + 1]
    if len(cells) != count:
        raise InputError(f"{place}: it has {len(cells)} values, but its 200 record's interval length needs {count}")
    values = array("d", (number_in(cell, place) if cell else float("nan") for cell in cells))
    quality, updated = (row[end][0].upper(), "".join(row[end + 3 : end + 4])) if end else ("A", "")
    return _Day(midnight, values, bytearray(quality.encode() * count), updated if len(updated) == 14 else "")


def _flag(day: _Day, row: Row, place: str) -> None:
    first, last, quality = [*row, "", "", ""][1:4]
    numbered = all(re.fullmatch(r"[0-9]{1,4}", each) for each in (first, last))
    if not (numbered and 1 <= int(first) <= int(last) <= len(day.flags) and _QUALITY.fullmatch(quality)):
        raise InputError(f"{place}: a 400 record needs two intervals from 1 to {len(day.flags)}, and a quality flag")
    day.flags[int(first) - 1 : int(last)] = quality[0].upper().encode() * (int(last) - int(first) + 1)


def _fill(channel: Channel, days: list[_Day]) -> None:
    """Of a day that was sent again with a later update time, only that version counts."""
    latest = {day.midnight: day.updated for day in sorted(days, key=lambda day: day.updated)}
    for day in days:
        if day.updated and day.updated < latest[day.midnight]:
            channel.remarks["were replaced by a later update"] += len(day.values)
            continue
        step, flags = DAY_SECONDS / len(day.values), day.flags.decode()
        channel.remarks += Counter(_REMARKS[flag] for flag in flags if flag in _REMARKS)
        for n, (value, flag) in enumerate(zip(day.values, flags)):
            if flag != "N" and value == value:
                channel.add(day.midnight + n * step, day.midnight + (n + 1) * step, value)
