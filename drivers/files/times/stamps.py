"""Dates and times as people write them.

Cells that differ only in their digits share a shape. Each shape is understood once, and its digits are then
taken from all its cells at a time.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.files.values.numbers import BadCellError

MAX_STAMP_CHARACTERS = 100
NONE = -(2**31)  # a field that the cell does not give
# A stamp's fields. The date's three numbers are as written, or year, month and day where that is certain.
FIRST, SECOND, THIRD, ORDER, SECONDS, OFFSET = range(6)
YMD, DOTTED, OPEN = range(3)  # the values of ORDER
Fields = NDArray[np.int32]

Counting = Literal["unix", "unix-ms", "serial", "digits"]
_COUNTS: dict[Counting, tuple[float, float]] = {
    "serial": (25_569, 80_000),
    "unix": (3e8, 1.97e9),
    "unix-ms": (1e12, 4e12),
}

_MONTHS = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio januari",
    "feb february februar févr février febrero febbraio februari",
    "mar march märz mär mrz mars marzo mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
_MONTH = {name: number for number, names in enumerate(_MONTHS, 1) for name in names.split()}
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_NAME = "(?P<month>" + "|".join(sorted(_MONTH, key=len, reverse=True)) + r")\.?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+)?"
_DAY = r"(?P<c>00?)(?:st|nd|rd|th|\.)?"
_DATES = [
    r"(?P<a>0000)[-/.年]\s?(?P<b>00?)[-/.月]\s?(?P<c>00?)[.日]?",
    r"(?P<a>0000)(?P<b>00)(?P<c>00)",
    r"(?P<x>00?)(?P<mark>[-/.])\s?(?P<y>00?)(?P=mark)\s?(?P<z>0000|00)(?![0:])",
    r"(?P<x>00?)(?P<mark>/)(?P<y>00?)",
    r"(?P<x>00?)(?P<mark>\.)(?P<y>00?)\.",
    rf"{_DAY}[-/ ]?{_NAME}(?:[-/, ]+(?P<a>0000|00)(?![0:]))?",
    rf"{_NAME}[-/ ]{_DAY}(?:[-/, ]+(?P<a>0000|00)(?![0:]))?",
    rf"(?P<a>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
]
_MONTHS_ALONE = [rf"{_NAME}[-/, ]+(?P<a>0000)", r"(?P<a>0000)[-/m](?P<b>00)", r"(?P<b>00?)[-/](?P<a>0000)"]
_ZONE = rf"(?:\s*\(?(?P<zone>{'|'.join(_ZONE_HOURS)})?\s?(?:(?P<sign>[+-])(?P<oh>00?)(?::?(?P<om>00))?)?\)?)?"
_HALF = r"(?:\s*(?P<half>[ap])\.?m\.?|\s*uhr)?"
_CLOCKS = [
    rf"(?P<h>00?)[:.h](?P<m>00)(?:[:.](?P<s>00)(?:[.,](?P<f>0)0*)?)?{_HALF}{_ZONE}",
    rf"(?P<h>00)(?P<m>00)(?P<s>00)?{_ZONE}",
    rf"(?P<h>00?){_HALF}",
]
_ZEROS = str.maketrans("123456789\xa0\u202f", "000000000  ")
_RANGE = re.compile(r"\s+(?:-|–|to|bis)\s+|\s*–\s*|(?<=:00)-(?=00?:00$)|(?<=[0z])/(?=0000-)|(?<= 00)-(?=00$)")
_HOUR_ALONE = re.compile(rf"{_CLOCKS[2]}\s*")
HOUR_RANGE = re.compile(r"^[hH]?(\d\d?)\s*[hH]?\s*[-–]\s*[hH]?(\d\d?)\s*(?:[hH]|[uU]hr)?$")


@lru_cache(maxsize=1)
def _patterns() -> list[re.Pattern[str]]:
    timed = [rf"{date}(?:t|_|\s*(?:,|at|um)?\s+){clock}" for date in _DATES for clock in _CLOCKS]
    compact = rf"{_DATES[1]}(?P<h>00)(?P<m>00)(?P<s>00)?"
    return [
        *map(re.compile, (rf"'?\s*{_WEEKDAY}{form}\s*" for form in (*_DATES, *_MONTHS_ALONE, *timed, compact))),
        re.compile(rf"\s*{_CLOCKS[0]}\s*"),
    ]


class Shape(NamedTuple):
    start: re.Match[str]
    end: re.Match[str] | None


def _single(shape: str, begin: int, end: int) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(shape, begin, end) for pattern in _patterns())), None)


@lru_cache(maxsize=4096)
def _understand(shape: str) -> Shape | None:
    if len(shape) > MAX_STAMP_CHARACTERS or "0" not in shape:
        return None
    whole = _single(shape, 0, len(shape))
    # "10:00-11:00" is a range. With seconds or a T, as machines write it, "-11:00" is an offset.
    if whole and not (
        whole.groupdict().get("sign") == "-"
        and not whole["s"]
        and "0t0" not in shape
        and re.search(r":00-00?:00$", shape)
    ):
        return Shape(whole, None)
    for gap in _RANGE.finditer(shape):
        start, end = _single(shape, 0, gap.start()), _single(shape, gap.end(), len(shape))
        if start and not end and "h" in start.groupdict():
            end = _HOUR_ALONE.fullmatch(shape, gap.end())
        if start and end:
            return Shape(start, end)
    return None


def _shape_of(text: str) -> str:
    return text.translate(_ZEROS).lower()


def _groups(cell: str) -> dict[str, str | None]:
    """The parts of the stamp that a cell holds. Digits and dots alone are taken for a number."""
    shape = _shape_of(cell.strip())
    found = None if re.fullmatch(r"0*\.?0*", shape) else _understand(shape)
    return found.start.groupdict() if found else {}


def gives(cell: str) -> tuple[bool, bool]:
    """Whether a cell holds a date, and a time of day."""
    groups = _groups(cell)
    return "a" in groups or "x" in groups, "h" in groups


def is_month(cell: str) -> bool:
    groups = _groups(cell)
    return "a" in groups and "c" not in groups


def has_offset(cell: str) -> bool:
    groups = _groups(cell)
    return bool(groups.get("sign") or groups.get("zone"))


def counting_of(cell: str) -> Counting | None:
    """How a plain number could be a time."""
    cell = cell.strip()
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}(\d\d)?)?", cell):
        return "digits"
    value = float(cell.replace(",", ".")) if re.fullmatch(r"\d{5,13}([.,]\d+)?", cell) else 0
    return next((name for name, (low, high) in _COUNTS.items() if low <= value < high), None)


def _fields(match: re.Match[str], digits: NDArray[np.int32]) -> Fields:
    groups = match.groupdict()

    def number(name: str) -> NDArray[np.int32] | int:
        if not groups.get(name):
            return 0
        first, last = match.span(name)
        return digits[:, first:last] @ 10 ** np.arange(last - first - 1, -1, -1, dtype=np.int32)

    fields = np.full((6, len(digits)), NONE, dtype=np.int32)
    if "a" in groups:
        fields[FIRST] = number("a") + (2000 if len(groups["a"]) == 2 else 0) if groups["a"] else NONE
        fields[SECOND], fields[THIRD], fields[ORDER] = (
            _MONTH[groups["month"]] if "month" in groups else number("b"),
            number("c") if "c" in groups else 1,
            YMD,
        )
    elif "x" in groups:
        fields[FIRST], fields[SECOND], fields[THIRD] = (
            number("x"),
            number("y"),
            number("z") if "z" in groups else NONE,
        )
        fields[ORDER] = DOTTED if groups["mark"] == "." else OPEN
    if "h" in groups:
        hour, minute, second = number("h"), number("m"), number("s")
        wrong = (minute > 59) | (second > 60) | (hour > (12 if groups.get("half") else 24))
        if groups.get("half"):
            hour = hour % 12 + 12 * (groups["half"] == "p")
        fields[SECONDS] = np.where(wrong, -1, hour * 3600 + minute * 60 + second + (number("f") >= 5))
    if groups.get("sign"):
        fields[OFFSET] = (number("oh") * 3600 + number("om") * 60) * (-1 if groups["sign"] == "-" else 1)
    elif groups.get("zone"):
        fields[OFFSET] = _ZONE_HOURS[groups["zone"]] * 3600
    return fields


def read_stamps(cells: Sequence[str]) -> tuple[Fields, Fields | None]:
    """The fields of each cell, and of each range's end if any cell is a range. Unreadable cells are all NONE."""
    if (longest := max(map(len, cells))) > MAX_STAMP_CHARACTERS:
        cells, longest = (
            [cell if len(cell) <= MAX_STAMP_CHARACTERS else "" for cell in cells],
            MAX_STAMP_CHARACTERS,
        )
    shapes = _shape_of("\0".join(cells)).split("\0")
    if len(shapes) != len(cells):
        raise BadCellError(next(n for n, cell in enumerate(cells) if "\0" in cell), "it holds a NUL character")
    numbers = {shape: n for n, shape in enumerate(set(shapes))}
    which = np.fromiter(map(numbers.__getitem__, shapes), np.int32, len(cells))
    digits = np.array(cells, dtype=f"U{max(1, longest)}").view(np.int32).reshape(len(cells), -1) - ord("0")
    starts, ends = np.full((2, 6, len(cells)), NONE, dtype=np.int32)
    for shape, number in numbers.items():
        if len(shape) <= longest and (understood := _understand(shape)):
            rows = np.flatnonzero(which == number)
            own = digits if len(numbers) == 1 else digits[rows]
            starts[:, rows] = _fields(understood.start, own)
            if understood.end:
                ends[:, rows] = _fields(understood.end, own)
    return starts.copy(), ends.copy() if (ends != NONE).any() else None
