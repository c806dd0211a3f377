"""From what the user named to the files themselves: patterns are expanded, and zips are opened."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from drivers.files.opening.archives import Allowance, members_of, unpacked_size
from drivers.files.opening.kinds import Kind, UnreadFormatError, kind_of
from drivers.files.opening.openers import OpenFile, opener


class Found(NamedTuple):
    path: OpenFile
    kind: Kind
    packed: bool = False  # it came with a zip, and was not named by itself


def gather(paths: Sequence[Path], notes: list[str]) -> list[Found]:
    """In the order given, and within a pattern or a zip in the order of names. Notes say what is left out."""
    found: dict[str, Found] = {}
    for path in (match for pattern in paths for match in _matches(pattern)):
        archive = None if os.path.lexists(path) else next(filter(os.path.isfile, path.parents), None)
        file = OpenFile.of(archive or path, opener(archive or path))
        if (kind := kind_of(file, file.opened)) == "zip":
            found |= {str(each.path): each for each in _in_zip(file, path if archive else None, notes)}
        elif archive:
            raise InputError(f"{path}: {archive} is neither a folder nor a zip")
        else:
            found[str(file)] = Found(file, kind)
    return list(found.values())


def _by_name(path: object) -> list[str]:
    """Numbers count by their size, so that month 10 follows month 9."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path).casefold())]


def _matches(path: Path) -> list[Path]:
    if os.path.lexists(path) or not re.search(r"[*?\[]", str(path)) or any(map(os.path.isfile, path.parents)):
        return [path]
    names = glob.glob(str(path.expanduser()), recursive=True)  # noqa: PTH207 (a pattern may be absolute)
    if not (files := [Path(name) for name in sorted(names, key=_by_name) if Path(name).is_file()]):
        raise InputError(f"{path}: no file has this name, or fits it as a pattern")
    return files


def _in_zip(archive: OpenFile, wanted: Path | None, notes: list[str]) -> list[Found]:
    """`wanted` is a name or a pattern inside the zip, such as download.zip/2025-*.csv."""
    members = sorted(_unpack(archive, Allowance(), 1), key=lambda entry: _by_name(entry[0]))
    names = ", ".join(str(path.relative_to(archive)) for path, _ in members[:20]) + ", ..." * (len(members) > 20)
    if len({str(path) for path, _ in members}) < len(members):
        raise InputError(f"{archive}: two of its files have the same name; unpack it, and give the files in it")
    if wanted:
        pattern = str(wanted.relative_to(archive))
        members = [entry for entry in members if entry[0] == wanted or wanted in entry[0].parents] or [
            entry for entry in members if fnmatchcase(str(entry[0].relative_to(archive)), pattern)
        ]
    if not members:
        raise InputError(
            f"{wanted}: there is no such file in the zip, only {names}" if wanted else f"{archive}: the zip is empty"
        )
    unread = [kind for _, kind in members if isinstance(kind, UnreadFormatError)]
    if len(unread) == len(members):
        raise unread[0]
    notes += [f"warning: left out {error}" for error in unread]
    return [Found(path, kind, path != wanted) for path, kind in members if isinstance(kind, str)]


def _unpack(archive: OpenFile, allowance: Allowance, depth: int) -> Iterator[tuple[OpenFile, Kind | UnreadFormatError]]:
    for member in members_of(archive, archive.opened, allowance, depth):
        try:
            kind = kind_of(member, member.opened)
        except UnreadFormatError as error:
            yield member, error
            continue
        if kind == "zip":
            yield from _unpack(member, allowance, depth + 1)
            continue
        if kind == "xlsx":  # what a workbook unpacks to counts against the zip's limit too
            allowance.spend(archive, 0, unpacked_size(member, member.opened))
        yield member, kind
