"""Opens a user's file again and again, whether it is on disk, in a pipe or in a zip."""

from __future__ import annotations

import io
from collections.abc import Callable
from pathlib import Path, PosixPath
from typing import BinaryIO

from controller.errors import InputError
from controller.text import read_limited

MAX_FILE_BYTES = 512 * 2**20  # for a zip or a workbook, unpacked

Opener = Callable[[], BinaryIO]


class LimitError(InputError):
    """A file is past a stated limit. Unlike other faults, this is never a reason to try it another way."""


class OpenFile(PosixPath):
    """A path that carries its own way to be opened, so that it can stand for a zip's member or a pipe."""

    opened: Opener

    @staticmethod
    def of(name: object, opened: Opener) -> OpenFile:
        path = OpenFile(str(name))
        path.opened = opened
        return path


def opener(path: Path) -> Opener:
    """Checks the size, and gives a way to open the file again and again. A pipe is read into memory."""
    if isinstance(path, OpenFile):
        return path.opened
    try:
        if path.is_file() and 0 < path.stat().st_size <= MAX_FILE_BYTES:
            path.open("rb").close()
            return lambda: path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not (data := read_limited(path, MAX_FILE_BYTES)):
        raise InputError(f"{path}: the file is empty")
    return lambda: io.BytesIO(data)


def check_size(path: Path, opened: Opener, limit_bytes: int, what: str) -> None:
    with opened() as file:
        if file.seek(0, io.SEEK_END) > limit_bytes:
            raise LimitError(f"{path}: larger than the limit of {limit_bytes // 2**20} MiB for {what}")
