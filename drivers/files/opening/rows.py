"""A CSV file's or a workbook's rows as text, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.text import marked_encoding
from drivers.files.opening.kinds import Kind, kind_of
from drivers.files.opening.openers import MAX_FILE_BYTES as MAX_FILE_BYTES
from drivers.files.opening.openers import Opener
from drivers.files.opening.openers import opener as opener

MAX_LINE_CHARACTERS = 100_000
MAX_COLUMNS = 2000
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

Row = list[str]


class Reading(NamedTuple):
    """One way to read a file: a separator, or a sheet. `rows` starts from the top each time."""

    description: str
    rows: Callable[[], Iterator[Row]]
    sheet: str | None = None
    separator: str | None = None
    time_column: int | None = None  # if it is not to be searched for


def readings(path: Path, opened: Opener, encoding: str | None = None) -> list[Reading]:
    if (kind := kind_of(path, opened)) in ("xlsx", "xls"):
        return sheets_of(path, opened, kind)
    encoding = _known(encoding) if encoding else encoding_of(opened)

    def rows(separator: str) -> Iterator[Row]:
        with io.TextIOWrapper(opened(), encoding, newline="") as text:
            lines = iter(lambda: text.readline(MAX_LINE_CHARACTERS), "")
            reader = csv.reader(
                itertools.filterfalse(_endless(path), lines), delimiter=separator, skipinitialspace=True
            )
            try:
                yield from reader
            except (csv.Error, UnicodeError) as error:
                advice = "check --encoding" if isinstance(error, UnicodeError) else "is a quote left open?"
                raise InputError(f"{path}: line {max(1, reader.line_num)}: {error}; {advice}") from None

    name = encoding.upper().removesuffix("-SIG")
    return [
        Reading(f"{name}, separated by {word}", partial(rows, sign), separator=sign)
        for sign, word in _SEPARATORS.items()
    ]


def _known(encoding: str) -> str:
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)
    except (LookupError, ValueError):
        raise InputError(f"--encoding: {encoding!r} is not known; use a name such as cp1250 or cp932") from None
    return encoding


def _endless(path: Path) -> Callable[[str], bool]:
    def check(line: str) -> bool:
        if len(line) >= MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: a line is longer than {MAX_LINE_CHARACTERS:,} characters")
        return False

    return check


def encoding_of(opened: Opener) -> str:
    """As marked, else UTF-8 if it is, else Windows' Western code page. Code pages never differ in digits."""
    with opened() as file:
        if marked := marked_encoding(file.read(4096)):
            return marked
    for encoding in ("utf-8", "cp1252"):
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            with opened() as file:
                while block := file.read(2**20):
                    decoder.decode(block)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime):  # a spreadsheet's times are fractions of a day, and a little off
        return (cell + timedelta(milliseconds=500)).replace(microsecond=0).isoformat(" ")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.combine(date.min, time())
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, float) and "e" not in repr(cell) and len(repr(cell).partition(".")[2]) == 3:
        return f"{cell!r}0"  # a true number must not pass for one with a thousands mark
    return "" if cell is None else str(cell)


@lru_cache(maxsize=1)  # a workbook is asked for once for each of its sheets
def sheets_of(path: Path, opened: Opener, kind: Kind) -> list[Reading]:
    """The visible sheets. Each library is loaded only for a workbook of its own kind."""
    if kind == "xls":
        from drivers.files.opening.xls import sheets
    else:
        from drivers.files.opening.xlsx import sheets

    def rows(cells: Callable[[], Iterator[Sequence[object]]]) -> Iterator[Row]:
        return ([_as_text(cell) for cell in row[:MAX_COLUMNS]] for row in cells())

    return [Reading(f"sheet {name!r}", partial(rows, cells), name) for name, cells in sheets(path, opened).items()]
