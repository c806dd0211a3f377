"""The sheets of an .xlsx workbook, read with openpyxl once its parts are known to fit in memory."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from controller.errors import InputError
from drivers.files.opening.archives import DAMAGE, open_zip
from drivers.files.opening.markup import BLOCK, walk
from drivers.files.opening.openers import LimitError, Opener

MAX_HELD_BYTES = 64 * 2**20  # all but the sheets is held in memory, the shared text above all
MAX_ROWS = 2**20  # the most that Excel has
_MOST_HELD_ELEMENTS = 300_000
_MOST_ROW_CHARACTERS = 2**20
_NEVER_LOADED = re.compile(
    r"xl/(media/|pivotCache/|externalLinks/|embeddings/|model/|calcChain)|\.(bin|vml|jpe?g|wmf|emf|png)$"
)


def sheets(path: Path, opened: Opener) -> dict[str, Callable[[], Iterator[Sequence[object]]]]:
    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: not a readable .xlsx workbook ({type(error).__name__})")

    with open_zip(path, opened) as archive:
        parts = [part for part in archive.infolist() if part.file_size and not _NEVER_LOADED.search(part.filename)]
        if sum(part.file_size for part in parts if "/worksheets/" not in part.filename) > MAX_HELD_BYTES:
            raise LimitError(
                f"{path}: its text and styles unpack to more than the limit of {MAX_HELD_BYTES // 2**20} MiB"
            )
        try:
            for part in parts:
                _check(path, archive, part)
        except DAMAGE as error:
            raise damaged(error) from None
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        book = openpyxl.load_workbook(opened(), read_only=True, data_only=True, keep_links=False)
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise damaged(error) from None

    def rows(name: str) -> Iterator[Sequence[object]]:
        book[name].reset_dimensions()  # some writers state them wrongly
        try:
            yield from book[name].iter_rows(values_only=True)
        except Exception as error:
            raise damaged(error) from None

    return {sheet.title: partial(rows, sheet.title) for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _check(path: Path, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    """openpyxl lets go of each row and each shared text when it has read it, and keeps every other element."""
    record = "row" if "/worksheets/" in part.filename else "si" if "sharedstrings" in part.filename.lower() else ""
    records = held = held_before = characters = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal records, held, held_before
        if name == record:
            records, held_before, number = records + 1, held, attributes.get("r", "")
            if records > MAX_ROWS * (1 if record == "row" else 2) or (number and float(number) > MAX_ROWS):
                raise LimitError(f"{path}: it has more than the limit of {MAX_ROWS:,} rows, or twice as many texts")
        held += 1
        if held > _MOST_HELD_ELEMENTS:
            raise LimitError(f"{path}: a row or a part has more than the limit of {_MOST_HELD_ELEMENTS:,} elements")

    def end(name: str, text: str) -> None:
        nonlocal held, characters
        characters += len(text)
        if name == record:
            held, characters = held_before, 0
        elif record and characters > _MOST_ROW_CHARACTERS:
            raise LimitError(f"{path}: a row has more than the limit of {_MOST_ROW_CHARACTERS:,} characters")

    with archive.open(part) as file:
        is_xml = b"<" in file.read(8)
    if is_xml:
        with archive.open(part) as file:
            walk(path, iter(partial(file.read, BLOCK), b""), start, end)
