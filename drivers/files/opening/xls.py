"""The sheets of a legacy .xls workbook, read with xlrd."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import xlrd
from xlrd.compdoc import SIGNATURE, CompDoc, CompDocError

from controller.errors import InputError
from drivers.files.opening.kinds import UnreadFormatError
from drivers.files.opening.openers import Opener, check_size

MAX_XLS_BYTES = 64 * 2**20
_LOCKED = "a password-protected workbook", "open it, and save a copy without the password"


class _Container(CompDoc):
    """xlrd follows a chain of sectors that runs in a circle until memory is full. This refuses one."""

    def _get_stream(
        self, mem: Any, base: int, sat: Sequence[int], size: int, first: int, *rest: Any, **keys: Any
    ) -> Any:
        sector, seen = first, set()
        while 0 <= sector < len(sat):
            if sector in seen:
                raise CompDocError("its sectors run in a circle")
            seen.add(sector)
            sector = sat[sector]
        return super()._get_stream(mem, base, sat, size, first, *rest, **keys)  # type: ignore[misc]


def sheets(path: Path, opened: Opener) -> dict[str, Callable[[], Iterator[Sequence[object]]]]:
    def damaged(error: Exception) -> InputError:
        if "encrypted" in str(error):
            return UnreadFormatError(path, *_LOCKED)
        return InputError(f"{path}: not a readable .xls workbook ({type(error).__name__}); save it as .xlsx or CSV")

    check_size(path, opened, MAX_XLS_BYTES, "an .xls workbook")
    with opened() as file:
        data = file.read()
    try:
        # xlrd logs to standard output, where the trace goes, unless it is given another place.
        book = xlrd.open_workbook(
            file_contents=_workbook_in(path, data), logfile=io.StringIO(), on_demand=True, ragged_rows=True
        )
    except InputError:
        raise
    except Exception as error:  # xlrd lets through whatever a damaged record raises
        raise damaged(error) from None

    def rows(name: str) -> Iterator[Sequence[object]]:
        try:
            for other in book.sheet_names():
                if other != name and book.on_demand:
                    book.unload_sheet(other)
            for row in book.sheet_by_name(name).get_rows():
                yield [_value(cell, book.datemode) for cell in row]
        except Exception as error:
            raise damaged(error) from None

    hidden = getattr(book, "_sheet_visibility", [])  # a sheet's own flag is known only once it is loaded
    return {name: partial(rows, name) for n, name in enumerate(book.sheet_names()) if not any(hidden[n : n + 1])}


def _workbook_in(path: Path, data: bytes) -> bytes:
    """The container also serves Word, Outlook and protected .xlsx files. The oldest workbooks have none."""
    if not data.startswith(SIGNATURE):
        return data
    container = _Container(data, logfile=io.StringIO(), ignore_workbook_corruption=True)
    names = {entry.name for entry in container.dirlist}
    if "EncryptedPackage" in names:
        raise UnreadFormatError(path, *_LOCKED)
    for name in ("Workbook", "Book"):
        if stream := container.get_named_stream(name):
            return bytes(stream)
    raise UnreadFormatError(path, "a Word, Outlook or other Office file", "save its table or its attachment as CSV")


def _value(cell: xlrd.sheet.Cell, date_mode: Any) -> object:
    """As openpyxl would give it. The format keeps every number, date and time as a float."""
    if cell.ctype == xlrd.XL_CELL_DATE:
        days = float(cell.value)
        return timedelta(days=days) if 0 <= days < 2 else xlrd.xldate_as_datetime(days, date_mode)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        return int(cell.value) if float(cell.value).is_integer() else cell.value
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(int(cell.value))
    return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
