"""Sorts the files of a series by format: into tables, and into metered channels, which are read here."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from drivers.files.metered.channels import Metered
from drivers.files.opening.gathering import Found, gather
from drivers.files.opening.kinds import UnreadFormatError, looks_like_nem12
from drivers.files.opening.openers import LimitError, opener
from drivers.files.opening.rows import Reading, readings
from drivers.files.request import Files, Request, Source
from drivers.files.tables.finding import find_layout
from drivers.files.times.stamps import gives

_DATES_OF_A_TABLE = 10  # notes about an export have a few dates too


class Contents(NamedTuple):
    tables: list[Source]  # one for each file or sheet; a saved reply of a price feed counts as a table
    metered: list[Metered]
    place: Path  # stands for all the files in messages
    notes: list[str]


def contents_of(files: Files, requests: Sequence[Request]) -> Contents:
    option, notes = f"--{requests[0].role}", list[str]()
    found = gather(files.paths, notes)
    more = f" and {len(files.paths) - 1} more" * (len(files.paths) > 1)
    contents = Contents([], [], Path(f"{files.paths[0]}{more}"), notes)
    refusals: list[InputError] = []
    sheet_names: list[str] = []
    for each in found:
        try:
            sheet_names += _sort_in(each, files, requests, contents, refusals)
        except UnreadFormatError as error:
            if not each.packed:
                raise
            refusals.append(error)
    if absent := [name for name in files.sheets if name.casefold() not in map(str.casefold, sheet_names)]:
        there = f", only {', '.join(map(repr, dict.fromkeys(sheet_names)))}" * bool(sheet_names)
        raise InputError(f"{contents.place}: {option}-sheet: there is no sheet {absent[0]!r}{there}")
    if not (contents.tables or contents.metered):
        raise refusals[0] if refusals else InputError(f"{contents.place}: it has no sheet that is not hidden")
    notes += [f"left out {error}" for error in refusals]
    return contents


def _sort_in(
    found: Found, files: Files, requests: Sequence[Request], contents: Contents, refusals: list[InputError]
) -> list[str]:
    """Adds a file to the contents, and gives the names of its sheets. A reader is loaded only when it is needed."""
    path, kind, source = found.path, found.kind, replace(files.how, path=found.path)
    if kind == "edifact":
        from drivers.files.metered.mscons import read_mscons

        contents.metered.append(read_mscons(source, path.opened))
    elif kind == "nem12":
        contents.metered.append(_nem12(source, readings(path, path.opened, source.encoding)))
    elif kind in ("xml", "json"):
        _sort_in_document(found, source, requests, contents)
    else:
        ways = readings(path, path.opened, source.encoding) if kind != "table" else []
        wanted = [name.casefold() for name in files.sheets]
        chosen = [way for way in ways if not wanted or str(way.sheet).casefold() in wanted]
        chosen.sort(key=lambda way: wanted.index(str(way.sheet).casefold()) if wanted else 0)
        unasked = found.packed or (len(ways) > 1 and not wanted)
        for way in chosen if kind != "table" else [None]:
            table = replace(source, sheet=way.sheet if way else None)
            if way and looks_like_nem12("\n".join(",".join(row) for row in itertools.islice(way.rows(), 5))):
                contents.metered.append(_nem12(source, [way]))
            elif unasked and (refusal := _why_no_table(table, f"--{requests[0].role}")):
                refusals.append(refusal)
            else:
                contents.tables.append(table)
        return [str(way.sheet) for way in ways]
    return []


def _nem12(source: Source, ways: Sequence[Reading]) -> Metered:
    from drivers.files.metered.nem12 import read_nem12

    return read_nem12(source, ways)


def _sort_in_document(found: Found, source: Source, requests: Sequence[Request], contents: Contents) -> None:
    from drivers.files.metered.green_button import read_green_button

    content = read_green_button(found.path, found.path.opened) if found.kind == "xml" else None
    if isinstance(content, Metered):
        contents.metered.append(content)
    elif requests[0].role == "price" and (content is None or content.endswith("marketdocument")):
        contents.tables.append(source)
    else:
        name = "JSON" if content is None else f"XML of the kind {content[:60]!r}"
        raise UnreadFormatError(
            found.path, name, "export it as CSV, or give it with --price if it is a price feed's saved reply"
        )


def _why_no_table(source: Source, option: str) -> InputError | None:
    """For a sheet or a file that came along with others. One with many dates is a table, even if it cannot be read."""
    opened = opener(source.path)
    try:
        find_layout(source, opened, option)
    except LimitError:
        raise
    except InputError as error:
        for way in (way for way in readings(source.path, opened, source.encoding) if way.sheet == source.sheet):
            try:
                dated = sum(any(gives(cell)[0] for cell in row[:50]) for row in itertools.islice(way.rows(), 1000))
            except InputError:
                return None
            if dated >= _DATES_OF_A_TABLE:
                return None
        return in_sheet(source, error)
    return None


def name_of(source: Source) -> str:
    return f"{source.path} (sheet {source.sheet!r})" if source.sheet else str(source.path)


def in_sheet(source: Source, error: InputError) -> InputError:
    return InputError(str(error).replace(str(source.path), name_of(source), 1))
