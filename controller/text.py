"""Text from and for people."""

from __future__ import annotations

import codecs
import re
from datetime import UTC, datetime
from pathlib import Path

from controller.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def read_limited(path: Path, limit_bytes: int) -> bytes:
    """A file's bytes. One past the limit is refused without being read."""
    try:
        too_big = path.stat().st_size > limit_bytes
        with path.open("rb") as file:
            data = b"" if too_big else file.read(limit_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if too_big or len(data) > limit_bytes:
        raise InputError(f"{path}: larger than the limit of {limit_bytes / 2**20:g} MiB")
    return data


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > min(len(head), 200) / 4 and min(even, odd) < 3:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def read_text(path: Path, limit_bytes: int) -> str:
    """A small text file in Unicode or in Windows' Western code page, with any byte-order mark and any line ends."""
    data = read_limited(path, limit_bytes)
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", "replace")
        if marked_encoding(data) or "\ufffd" in text:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not UTF-8; save the file with the encoding UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def one_line(text: str) -> str:
    """Text that cannot forge a log line, steer a terminal or upset a database."""
    return _UNPRINTABLE.sub(" ", text)


def as_cell(cell: object) -> object:
    """A spreadsheet takes text that begins like a formula for one, unless an apostrophe comes first."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def iso(time: float) -> str:
    """A time as UTC in ISO 8601, to the second."""
    return datetime.fromtimestamp(int(time), UTC).isoformat().replace("+00:00", "Z")
