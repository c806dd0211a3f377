"""The names of a table's columns, and what their words say."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from controller.scheduling.weather import WEATHER
from controller.text import one_line
from drivers.files.opening.rows import Row
from drivers.files.values.numbers import MISSING
from drivers.files.values.units import measure_of, words_of


def any_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIME_WORDS = any_of("time timestamp date datetime datum zeit zeitstempel ts epoch unix start day")
END_WORDS = any_of("end ending ended to until thru through bis ende fin fine hasta he tot stop slut enddatum endzeit")
START_WORDS = any_of(
    "start starting begin beginning beginn from von ab début debut van desde inicio inizio startdatum startzeit"
)
_JOINTS = re.compile(r"(?<=[a-z])(?=[A-Z][a-zA-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_GLUED = re.compile(r"(start|begin|(?<!week)end|read)(?=time|date)|(?<=interval)(start|end)", re.IGNORECASE)
_UTC_BY_CHANCE = re.compile(r"dutch|outc|mgmt")
_SYMBOL = re.compile(r"\S{1,5}|\S+/\S+|[\[(].*[\])]")  # a unit that no series has, such as °C or m/s
_FORMAT = re.compile(r"[\[(]?(?:ts|units?|einheit|utc.*|gmt.*|local|(?:yyyy|jjjj|dd|tt|mm|hh)[-./:].*)[\])]?")


class Header(NamedTuple):
    names: list[str]
    units: dict[int, str]  # from a row of units, for the columns whose names state a unit too
    rows: list[Row]  # as they stand in the file


def name_words(name: str) -> set[str]:
    """The words of a name, also where it is written as "IntervalEnd" or "STARTTIME"."""
    return {*words_of(name), *words_of(_GLUED.sub(r" \g<0> ", _JOINTS.sub(" ", name)))}


def says_utc(name: str) -> bool:
    return bool(re.search("utc|gmt", _UTC_BY_CHANCE.sub("", name.lower())))


def filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def is_comment(row: Row) -> bool:
    """A spreadsheet's error, such as #N/A, begins with the same sign but is none."""
    return row[0].lstrip().startswith("#") and row[0].strip().lower() not in MISSING


def _is_blank(cell: str) -> bool:
    return cell.strip("[]() ").lower() in MISSING


def is_unit(cell: str) -> bool:
    return (len(words_of(cell)) == 1 or "/" in cell) and measure_of(cell, True) is not None


def _continues(upper: Row, lower: Row, date: int) -> bool:
    """Whether the lower row only adds to the upper one, as a row of units does."""
    above, below = ("".join(row[date : date + 1]).strip() for row in (upper, lower))
    others = [cell.strip() for n, cell in enumerate(lower) if n != date and not _is_blank(cell)]
    if filled(upper) < len(others) + (not _is_blank(below) and not _FORMAT.fullmatch(below.lower())):
        return False
    if filled(upper) > 20 and filled(lower) < filled(upper) / 4:  # The periods of a day are named in the upper row.
        return True
    if _is_blank(below) or _FORMAT.fullmatch(below.lower()) or below.casefold() == above.casefold():
        is_header = len(name_words(above)) == 1 and bool(name_words(above) & TIME_WORDS)
        return is_header or all(is_unit(cell) or _SYMBOL.fullmatch(cell) for cell in others)
    return all(map(is_unit, others)) and (not name_words(below) & TIME_WORDS or bool(name_words(above) & TIME_WORDS))


def header_of(above: list[Row], date: int) -> Header | None:
    """The header among the rows above the data: the last one, with those before it that it only adds to."""
    titles = [row for row in above if filled(row) > 1 or measure_of(" ".join(row[1:]))]
    if not titles:
        return None
    rows = [titles.pop()]
    while titles and len(rows) < 3 and _continues(titles[-1], rows[0], date):
        rows.insert(0, titles.pop())
    names, units = [], {}
    for n, cells in enumerate(itertools.zip_longest(*rows, fillvalue="")):
        name, *more = (" ".join(one_line(cell).strip("#\ufeff ").split())[:200] for cell in cells)
        for part in more:
            if _is_blank(part) or name.casefold() in WEATHER or part.casefold() == name.casefold():
                continue
            if is_unit(part) and measure_of(name):
                units[n] = part
            else:
                name = f"{name} {part}".strip()
        names.append(name or f"column {n + 1}")
    return Header(names, units, rows)
