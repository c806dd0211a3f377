"""MSCONS, the EDIFACT message in which European grid operators send load profiles.

LOC names a location, LIN and PIA open a channel with its OBIS code, and each QTY is a value. Its time follows it in DTM
segments, or is counted on from a start and a period that the location or the channel gave.
"""

from __future__ import annotations

import math
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple

from controller.errors import InputError
from drivers.files.metered.channels import Channel, Flow, Metered, check_counts, number_in
from drivers.files.metered.edifact import Segment, segments
from drivers.files.opening.kinds import UnreadFormatError
from drivers.files.opening.openers import Opener
from drivers.files.request import Source
from drivers.files.times.zones import zone_named

_START, _END, _SPAN, _OFFSET = "163", "164", "324", "735"
_PERIODS = ("672", "354")
_READ_AT = ("7", "9", "597", "60", _END, _START)
_SECONDS = {"804": 86400, "805": 3600, "806": 60, "807": 1}
_UNITS = {"KWH": "kWh", "MWH": "MWh", "GWH": "GWh", "WHR": "Wh", "KWT": "kW", "MAW": "MW", "WTT": "W", "GV": "GJ"}
_UNITS |= {"3B": "MJ", "K3": "kVArh", "KVR": "kVAr", "MTQ": "m3", "NM3": "m3"}
_REMARKS = {"67": "are substitutes", "99": "are estimates", "201": "are proposals", "Z18": "are provisional"}
_LEFT_OUT = {"20": "are marked unusable, and left out", "187": "are forecasts, and left out"}
_CANCELLATION = "1"
_OBIS = re.compile(r"(\d{1,3})-\w+:(\d{1,3})\.(\d{1,3})\b")
_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?\s*(Z|UTC|GMT|[+-]\d\d?(?::?\d\d)?)?")

_zone_named = lru_cache(zone_named)

Dates = dict[str, Segment]  # DTM segments by their qualifier


class _Meaning(NamedTuple):
    flow: Flow
    unit: str = ""
    counter: bool = False


@lru_cache
def _meaning(code: str) -> _Meaning:
    """What an OBIS code measures, and in which unit if the message states none."""
    if not (obis := _OBIS.match(code)):
        return _Meaning("unstated")
    medium, quantity, processing = map(int, obis.groups())
    if medium == 1 and quantity in (1, 2) and processing in (4, 5, 8, 9, 29):
        return _Meaning("import" if quantity == 1 else "export", "kW" if processing < 8 else "kWh", processing == 8)
    if medium == 7 and (quantity == 33 or (quantity == 99 and processing in (33, 36, 41, 43))):
        return _Meaning("gas", "kWh", quantity == 33 and processing < 4)
    if medium == 7 and (quantity in (3, 13) or (quantity == 99 and processing in (21, 23))):
        return _Meaning("gas", "m3", quantity != 99 and processing < 4)
    if medium == 6 and quantity == 1:
        return _Meaning("heat", "", processing in (0, 8))
    return _Meaning("other", "", processing == 8 or (medium != 1 and processing == 0))


def read_mscons(source: Source, opened: Opener) -> Metered:
    reader = _Reader(source)
    for segment in segments(source.path, opened):
        reader.take(segment)
    if reader.header:
        raise InputError(f"{source.path}: its last message has no UNT segment, so it is cut off; download it again")
    if not reader.messages:
        raise UnreadFormatError(source.path, f"EDIFACT {reader.other or 'without a whole message'}", "ask for MSCONS")
    return Metered("MSCONS", list(reader.channels.values()), sorted(reader.warnings))


class _Reader:
    def __init__(self, source: Source) -> None:
        self.channels: dict[tuple[str, ...], Channel] = {}
        self.warnings: set[str] = set()
        self.header: Segment | None = None  # of the message that is being read
        self.messages, self.other = 0, ""
        self._source, self._path, self._values = source, source.path, 0
        self._begin_message()

    def _begin_message(self) -> None:
        self._location = self._meter = self._code = self._unit = ""
        self._of_message: Dates = {}
        self._of_location: Dates = {}
        self._of_line: Dates = {}
        self._dates = self._of_message  # where the next DTM belongs
        self._quantity: Segment | None = None
        self._last_end: float | None = None
        self._cancelled = False

    def take(self, segment: Segment) -> None:
        tag = segment.tag
        if tag == "UNH":
            if self.header:
                raise InputError(
                    f"{self._path}: the message before segment {segment.number} has no UNT, so it is cut off"
                )
            self._begin_message()
            if segment.part(2) == "MSCONS":
                self.header, self.messages = segment, self.messages + 1
            else:
                self.other = f"of the type {segment.part(2)[:20]!r}"
                self.warnings.add(f"a message {self.other} is left out")
        elif self.header:
            if tag in ("QTY", "LIN", "LOC", "NAD", "CNT", "UNT") and self._quantity:
                self._book(self._quantity, self._dates)
                self._quantity = None
            self._read(segment, self.header)

    def _read(self, segment: Segment, header: Segment) -> None:
        tag = segment.tag
        if tag == "DTM":
            self._dates[segment.part(1)[:3]] = segment
        elif tag == "QTY":
            self._quantity, self._dates = segment, {}
        elif tag == "LOC":
            # The identifier stands first, or behind its agency in older messages.
            self._location = segment.part(2) or segment.part(2, 3) or segment.part(3, 3)
            self._meter, self._last_end, self._of_line = "", None, {}
            self._dates = self._of_location = {}
        elif tag == "LIN":
            self._code, self._unit, self._last_end = segment.part(3), "", None
            self._dates = self._of_line = {}
        elif tag == "PIA" and segment.part(1) == "5":
            parts = segment.part(2), segment.part(2, 1)  # some senders do not release the code's colon
            self._code = ":".join(parts) if re.fullmatch(r"\d+-\d+", parts[0]) else parts[0]
        elif tag == "MEA" and segment.part(1) == "AAZ":
            self._unit = segment.part(3)
        elif tag == "RFF" and segment.part(1) == "MG":
            self._meter = segment.part(1, 1)
        elif tag == "BGM" and segment.part(3) == _CANCELLATION:
            self._cancelled = True
            self.warnings.add("a cancellation is left out; the message that it cancels still counts, if you gave it")
        elif tag == "UNT":
            if segment.part(1).lstrip("0") != str(segment.number - header.number + 1):
                self.warnings.add("a message has not as many segments as its UNT says, so it may be damaged")
            self.header = None

    def _book(self, quantity: Segment, own: Dates) -> None:
        if self._cancelled:
            return
        place, meaning, status = f"{self._path}: segment {quantity.number}", _meaning(self._code), quantity.part(1)
        written = quantity.part(1, 2) or self._unit
        unit = _UNITS.get(written, written) or meaning.unit
        if (key := (self._location, self._code, self._meter, unit)) not in self.channels:
            labels = {"location": self._location or "none", "obis": self._code or "none"}
            details = {"meter": self._meter} if self._meter else {}
            counter: Literal["yes", "no"] = "yes" if meaning.counter else "no"
            self.channels[key] = Channel(self._path, labels, meaning.flow, unit, details, counter)
        channel, self._values = self.channels[key], self._values + 1
        check_counts(self._path, self._values, len(self.channels))
        if not (span := self._span(own, meaning.counter)):
            if meaning.flow == "other":  # such as a month's peak, or a calorific value
                return
            raise InputError(f"{place}: no DTM segment gives this value's start and end")
        self._last_end = span[1]
        if span[1] < span[0] and (span[0] <= self._source.since or span[1] >= self._source.until):
            return
        if remark := _LEFT_OUT.get(status) or _REMARKS.get(status):
            channel.remarks[remark] += 1
        if status not in _LEFT_OUT and quantity.part(1, 1):
            channel.add(*span, number_in(quantity.part(1, 1), place))

    def _span(self, own: Dates, counter: bool) -> tuple[float, float] | None:
        shared = self._of_location | self._of_line
        if counter and (read := next((own[q] for q in _READ_AT if q in own), None)):
            return (self._instant(read),) * 2
        if _SPAN in own:
            text = own[_SPAN].part(1, 1).replace("-", "")
            start = self._instant(own[_SPAN], text[: len(text) // 2])
            return start, self._instant(own[_SPAN], text[len(text) // 2 :], after=start)
        if _START in own and _END in own:
            start = self._instant(own[_START])
            return start, self._instant(own[_END], after=start)
        period = next((self._length(each[q]) for each in (own, shared) for q in _PERIODS if q in each), None)
        if period and _END in own:
            return self._instant(own[_END]) - period, self._instant(own[_END])
        if period and _START in own:
            return self._instant(own[_START]), self._instant(own[_START]) + period
        if period and _START in shared:
            start = self._last_end or self._instant(shared[_START])
            return start, start + period
        if counter and (read := next((shared[q] for q in _READ_AT if q in shared), None)):
            return (self._instant(read),) * 2
        if _START in shared and _END in shared and self._last_end is None:  # one amount for the whole period
            start = self._instant(shared[_START])
            return start, self._instant(shared[_END], after=start)
        return None

    def _length(self, date: Segment) -> float | None:
        return number_in(date.part(1, 1), f"{self._path}: segment {date.number}") * _SECONDS.get(date.part(1, 2), 0)

    def _instant(self, date: Segment, text: str = "", after: float | None = None) -> float:
        """With `after`, it is an interval's end. An end that is only a date includes that day."""
        text, place = text or date.part(1, 1), f"{self._path}: segment {date.number}"
        if re.fullmatch(r"\d\d", date.part(2)):  # some senders do not release the offset's plus sign
            text += "+" + date.part(2)
        try:
            if not (stamp := _STAMP.fullmatch(text)):
                raise ValueError(text)
            year, month, day, hour, minute, second = (int(part or 0) for part in stamp.groups()[:6])
            zone = self._zone(stamp[7], place, whole_day=stamp[4] is None)
            time = datetime(year, month, day, 0, minute, second, tzinfo=zone)
            time += timedelta(hours=hour, days=after is not None and stamp[4] is None)
            if hour > 24:
                raise ValueError(text)
            first, again = time.timestamp(), time.replace(fold=1).timestamp()
        except (ValueError, OverflowError):
            raise InputError(
                f"{place}: {text[:40]!r} is not a time as EDIFACT writes it, such as 202601310015"
            ) from None
        # In the hour that comes twice, a time that lies behind what was read already is the second one.
        behind = first <= after if after is not None else first < (self._last_end or 0)
        return max(first, again) if behind else first

    def _zone(self, written: str | None, place: str, whole_day: bool) -> tzinfo:
        if written:
            return _zone_named("UTC" if written.isalpha() else written)
        if self._source.timezone:
            return _zone_named(self._source.timezone)
        if offset := self._of_message.get(_OFFSET):
            amount = number_in(offset.part(1, 1), place)
            hours, minutes = (
                (amount, 0.0) if offset.part(1, 2) == "805" else (int(amount / 100), math.fmod(amount, 100))
            )
            return timezone(timedelta(hours=hours, minutes=minutes))
        if self._source.default_timezone:
            return _zone_named(self._source.default_timezone)
        if whole_day:  # a bare date beside a load profile is no reason to refuse the file
            self.warnings.add("dates with no time are taken as UTC, unless --timezone is given")
            return UTC
        raise InputError(f"{place}: its times have no offset; give their zone, such as --timezone Europe/Berlin")
