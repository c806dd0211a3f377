"""A CSV file's or a workbook's rows as text, whatever its encoding and separator."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from controller.errors import InputError
from controller.text import marked_encoding, read_limited

MAX_FILE_BYTES = 512 * 2**20  # for a workbook, unpacked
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


def opener(path: Path) -> Callable[[], BinaryIO]:
    """Checks the size, and gives a way to open the file again and again. A pipe is read into memory."""
    if path.is_file() and 0 < path.stat().st_size <= MAX_FILE_BYTES:
        try:
            path.open("rb").close()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        return lambda: path.open("rb")
    if not (data := read_limited(path, MAX_FILE_BYTES)):
        raise InputError(f"{path}: the file is empty")
    return lambda: io.BytesIO(data)


def readings(path: Path, opened: Callable[[], BinaryIO]) -> list[Reading]:
    with opened() as file:
        head = file.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return _sheets(path, opened)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls or a password-protected workbook; save it as .xlsx or CSV")
    encoding = marked_encoding(head) or _plain_encoding(path, opened)

    def rows(separator: str) -> Iterator[Row]:
        with io.TextIOWrapper(opened(), encoding, newline="") as text:
            lines = iter(lambda: text.readline(MAX_LINE_CHARACTERS), "")
            reader = csv.reader(
                itertools.filterfalse(_endless(path), lines), delimiter=separator, skipinitialspace=True
            )
            try:
                yield from reader
            except (csv.Error, UnicodeError) as error:
                raise InputError(
                    f"{path}: line {reader.line_num}: {error}; is a quote left open, or the file damaged?"
                ) from None

    name = encoding.upper().removesuffix("-SIG")
    return [
        Reading(f"{name}, separated by {word}", partial(rows, sign), separator=sign)
        for sign, word in _SEPARATORS.items()
    ]


def _endless(path: Path) -> Callable[[str], bool]:
    def check(line: str) -> bool:
        if len(line) >= MAX_LINE_CHARACTERS:
            raise InputError(f"{path}: a line is longer than {MAX_LINE_CHARACTERS:,} characters")
        return False

    return check


def _plain_encoding(path: Path, opened: Callable[[], BinaryIO]) -> str:
    """UTF-8 if it is, else Windows' Western code page. Code pages differ only in names, never in digits."""
    with opened() as file:
        if b"\0" in file.read(4096):
            raise InputError(f"{path}: not a text file or an .xlsx workbook")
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


def _sheets(path: Path, opened: Callable[[], BinaryIO]) -> list[Reading]:
    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: not a readable .xlsx workbook ({type(error).__name__})")

    try:
        with zipfile.ZipFile(opened()) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile as error:
        raise damaged(error) from None
    if unpacked > MAX_FILE_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        book = openpyxl.load_workbook(opened(), read_only=True, data_only=True)
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise damaged(error) from None

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # some writers state them wrongly
        try:
            for row in book[name].iter_rows(values_only=True):
                yield [_as_text(cell) for cell in row[:MAX_COLUMNS]]
        except Exception as error:
            raise damaged(error) from None

    names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [Reading(f"sheet {name!r}", partial(rows, name), sheet=name) for name in names]
