"""Zips, which workbooks are too. Each is held against the limits before anything is unpacked."""

from __future__ import annotations

import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from controller.errors import InputError
from controller.text import one_line
from drivers.files.opening.openers import MAX_FILE_BYTES, LimitError, Opener, OpenFile, check_size

MAX_ZIP_BYTES = 128 * 2**20
MAX_MEMBERS = 5000
MAX_ZIP_DEPTH = 3
_DIRECTORY_ENTRY = b"PK\x01\x02"
_ENCRYPTED = 1
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, NotImplementedError)


@dataclass
class Allowance:
    """What a zip, together with all the zips in it, may still unpack."""

    members: int = MAX_MEMBERS
    size: int = MAX_FILE_BYTES

    def spend(self, path: Path, members: int, size: int) -> None:
        self.members, self.size = self.members - members, self.size - size
        if self.members < 0:
            raise LimitError(f"{path}: holds more than the limit of {MAX_MEMBERS:,} files")
        if self.size < 0:
            raise LimitError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")


def open_zip(path: Path, opened: Opener, allowance: Allowance | None = None) -> zipfile.ZipFile:
    check_size(path, opened, MAX_ZIP_BYTES, "a zip or a workbook")
    entries = Allowance()
    with opened() as file:  # zipfile would build the whole directory in memory, whatever count the zip states
        while block := file.read(2**20):
            entries.spend(path, block.count(_DIRECTORY_ENTRY), 0)
    try:
        archive = zipfile.ZipFile(opened())
    except DAMAGE:
        raise InputError(f"{path}: a zip or workbook that is damaged or cut off; download it again") from None
    members = archive.infolist()
    (allowance or Allowance()).spend(path, len(members), sum(member.file_size for member in members))
    if any(member.flag_bits & _ENCRYPTED for member in members):
        raise InputError(f"{path}: a password-protected zip is not read; unpack it, and give the files in it")
    # Only these two methods stop at a member's stated size.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise InputError(f"{path}: a zip that is not packed with Deflate; unpack it, and give the files in it")
    return archive


def unpacked_size(path: Path, opened: Opener) -> int:
    with open_zip(path, opened) as archive:
        return sum(member.file_size for member in archive.infolist())


def members_of(path: Path, opened: Opener, allowance: Allowance, depth: int) -> Iterator[OpenFile]:
    """A zip's files, without those that an operating system adds. None is written to disk."""
    if depth > MAX_ZIP_DEPTH:
        raise LimitError(f"{path}: zips are nested deeper than the limit of {MAX_ZIP_DEPTH}")
    archive = open_zip(path, opened, allowance)
    for member in archive.infolist():
        parts = [part for part in one_line(member.filename).replace("\\", "/").split("/") if part.strip(".")]
        if not (parts and member.file_size) or parts[0] == "__MACOSX" or parts[-1].startswith((".", "~$")):
            continue
        yield OpenFile.of("/".join([str(path), *parts]), _Member(path, archive, member))


class _Member:
    """Opens a member. It is checked once as a whole, so that no reader meets damage half way."""

    def __init__(self, path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
        self._path, self._name, self._open = path, member.filename, partial(archive.open, member)
        self._checked = False

    def __call__(self) -> BinaryIO:
        if not self._checked:
            try:
                with self._open() as file:
                    while file.read(2**20):
                        pass
            except DAMAGE:
                raise InputError(f"{self._path}: its file {self._name!r} is damaged; download it again") from None
            self._checked = True
        return cast(BinaryIO, io.BufferedReader(cast(io.RawIOBase, self._open())))
