"""A table as the user's options describe it, and the options to advise when no table was found.

The rows are rewritten so that the time stands in one column, in ISO form. All later stages then work as ever.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta

from controller.errors import InputError
from drivers.files.advice import advise, advise_one_of
from drivers.files.opening.rows import Reading, Row
from drivers.files.request import Source
from drivers.files.tables.headers import filled
from drivers.files.times.stamps import gives
from drivers.files.values.numbers import is_number

_TOP_ROWS = 30
_FIELDS = dict.fromkeys("mdHIMS", r"\d\d?") | {"Y": r"\d{4}", "y": r"\d\d", "j": r"\d{1,3}", "b": r"[^\W\d]+"}
_FIELDS |= {"p": "[ap]m", "z": r"Z|[+-]\d\d:?\d\d"}
_MOST_WILDCARDS = 3
# Columns with these names are joined unasked. The first name that a table has counts.
_DATE_PARTS = (
    ("year", "yr", "yyyy", "jahr", "jaar", "annee", "année", "anno", "año"),
    ("month", "mo", "mm", "monat", "maand", "mois", "mese", "mes"),
    ("day of month", "day", "dy", "dd", "tag", "dag", "jour", "giorno", "dia", "día"),
)


def as_told(reading: Reading, source: Source, options: Sequence[str]) -> Reading:
    """Lines keep their numbers, so the rows above a given header are emptied and not dropped."""
    header_row, plain = source.header_row or 0, reading.rows

    def rows() -> Iterator[Row]:
        for line, row in enumerate(plain(), 1):
            if line < header_row:
                yield []
            elif source.date and filled(row):
                yield [*row, "Date" if line == (header_row or 1) else source.date]
            else:
                yield row

    reading = reading._replace(rows=rows) if header_row or source.date else reading
    if not (source.time_columns or source.time_format):
        return reading
    top = list(itertools.islice(reading.rows(), max(0, header_row - 1), header_row + _TOP_ROWS))
    convert = _converter(source.time_format, source.path) if source.time_format else str
    if source.time_columns:
        places = [_place(name, top, source, options) for name in source.time_columns]
    else:
        places = [n for row in top for n, cell in enumerate(row) if convert(cell)][:1] or [0]
    return _joined(reading, places, convert)


def with_joined_dates(reading: Reading) -> Reading | None:
    """For a table that gives the year, the month and the day each a column of its own."""
    for header in itertools.islice(reading.rows(), _TOP_ROWS):
        names = [cell.strip().casefold() for cell in header]
        places = [next((names.index(name) for name in part if name in names), -1) for part in _DATE_PARTS]
        if min(places) >= 0:
            return _joined(reading, places, _converter("%Y %m %d", ""))
    return None


def _joined(reading: Reading, places: list[int], convert: Callable[[str], str]) -> Reading:
    """The time goes into the first of its columns. The others are left empty, so that no column moves."""

    def rows() -> Iterator[Row]:
        for row in reading.rows():
            if len(row) > max(places):
                row = [cell.removesuffix(".0") for cell in row]  # Some programs write every number with a point.
                text = " ".join(row[n].strip() for n in places)
                stamp = convert(text) or text
                row = [stamp if n == places[0] else "" if n in places else cell for n, cell in enumerate(row)]
            yield row

    joined = f", with the time in {len(places)} columns" * (len(places) > 1)
    return reading._replace(description=reading.description + joined, rows=rows, time_column=places[0])


def _place(name: str, top: list[Row], source: Source, options: Sequence[str]) -> int:
    for row in top:
        if not name.isdecimal() and name.strip().casefold() in (names := [cell.strip().casefold() for cell in row]):
            return names.index(name.strip().casefold())
    if name.isdecimal() and 0 < int(name[:9]) <= max(map(len, top), default=0):
        return int(name) - 1
    raise InputError(
        f"{source.path}: line {source.header_row or 1}: there is no column {name!r}; "
        f"give its whole name or its number, as in {advise(options, 'time-column', '1')}"
    )


def _converter(form: str, path: object) -> Callable[[str], str]:
    """Turns a time in this format into one that is read unasked, and any other text into none."""
    parts = re.findall(r"%.|\s+|.", form.strip())
    codes = [part[1] for part in parts if len(part) == 2 and part[0] == "%"]
    is_dated = set(codes) & set("Yy") and ("j" in codes or ("d" in codes and set(codes) & set("mb")))
    if not is_dated or set(codes) - set(_FIELDS) or len(set(codes)) < len(codes) or form.count("*") > _MOST_WILDCARDS:
        raise InputError(
            f"{path}: --time-format {form!r} must give a whole date, with each of {' '.join(f'%{c}' for c in _FIELDS)} "
            f"at most once, and with * for up to {_MOST_WILDCARDS} parts to skip"
        )
    special = {f"%{code}": f"(?P<{code}>{field})" for code, field in _FIELDS.items()} | {"*": ".*?"}
    pattern = re.compile("".join(special.get(p, r"\s+" if p.isspace() else re.escape(p)) for p in parts), re.IGNORECASE)

    def convert(text: str) -> str:
        if not (found := pattern.fullmatch(text.strip()[:100])):
            return ""
        got = found.groupdict()
        year = int(got.get("Y") or 2000 + int(got["y"]))
        day = f"{year:04}-{got.get('b') or got.get('m', '').zfill(2)}-{got.get('d', '').zfill(2)}"
        if "j" in got:
            day = str(date(min(max(year, 2), 9000), 1, 1) + timedelta(int(got["j"]) - 1))
        if not (hour := got.get("H") or got.get("I")):
            return day
        return f"{day} {hour:0>2}:{got.get('M', '0'):0>2}:{got.get('S', '0'):0>2}{got.get('p', '')}{got.get('z', '')}"

    return convert


def no_table(source: Source, ways: Sequence[Reading], options: Sequence[str]) -> InputError:
    """Looks at the top of the file for what might be its times, and says which options would read them."""
    tops = [list(itertools.islice(way.rows(), (source.header_row or 0) + _TOP_ROWS)) for way in ways]
    top = max(tops, key=lambda rows: sum(is_number(cell) for row in rows for cell in row[:100]), default=[])
    data = [(line, row[:100]) for line, row in enumerate(top, 1) if any(map(is_number, row[:100]))]
    line, row = data[0] if data else (1, [])
    advice = (
        f"give {advise(options, 'time-column', '1')} with {advise(options, 'time-format', '%d.%m.%Y %H:%M')}, or as it "
        f"is written, and if need be {advise(options, 'header-row', str(max(1, line - 1)))} and "
        f"{advise(options, 'encoding', 'utf-8')}"
    )
    titles = [found for upper in top[: line - 1] for cell in upper for found in _dates_in(cell)]
    if formats := [(n, form) for n, cell in enumerate(data[-1][1] if data else []) if (form := _format_like(cell))]:
        column, form = formats[0]
        advice = f"give {advise(options, 'time-column', str(column + 1))} {advise(options, 'time-format', form)}"
    elif titles and not source.date:
        header = line if row[:1] == [""] or sum(cell.strip().isdecimal() for cell in row) > 20 else line - 1
        advice = (
            f"if a title gives the day, give {advise(options, 'header-row', str(header))} with "
            f"{advise_one_of(options, 'date', list(dict.fromkeys(titles[::-1])))}"
        )
    return InputError(f"{source.path}: line {line}: no row near the top has both a date and a number; {advice}")


def _dates_in(cell: str) -> list[str]:
    return [word for word in cell[:200].split() if gives(word)[0]]


def _format_like(cell: str) -> str | None:
    """The likeliest format of a cell with a year at its start or as its third number."""
    cell = cell.strip()
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d(\d\d)?)?", cell):
        return "%Y%m%d%H%M"[: len(cell) - 2]
    texts, numbers = re.split(r"\d+", cell[:100]), re.findall(r"\d+", cell[:100])
    if len(numbers) < 3 or 4 not in (len(numbers[0]), len(numbers[2])) or "%" in cell:
        return None
    codes = [f"%{code}" for code in ("YmdHMS" if len(numbers[0]) == 4 else "dmYHMS")]
    form = texts[0]
    for place, after in enumerate(texts[1:]):
        if place == len(codes) or (place > 3 and texts[place] not in (":", ".", "h")):
            return form + "*"
        form += codes[place] + after
    return form
