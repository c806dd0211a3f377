"""Reads series from all the files and sheets that hold them: each goes to its format's reader, and they are joined."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from pathlib import Path

from controller.errors import InputError
from drivers.files.advice import advise, advise_one_of
from drivers.files.aligning.joining import Part, join
from drivers.files.aligning.seams import Piece, bridges, check_alike
from drivers.files.opening.openers import LimitError
from drivers.files.opening.rows import sheets_of
from drivers.files.request import Files, Request, Series, Source
from drivers.files.tables.contents import Contents, contents_of, in_sheet, name_of
from drivers.files.values.all_extras import AllExtras
from drivers.files.values.series import read_series
from drivers.files.values.units import same_currency

_MOST_NAMED = 12


def read_files(files: Files, requests: Sequence[Request], extras: AllExtras | None = None) -> list[Series]:
    try:
        return series_in(contents_of(files, requests), files, requests, extras)
    except MemoryError:
        raise InputError(f"{files.paths[0]}: there is not enough memory to read it") from None
    finally:
        sheets_of.cache_clear()


def _only(sources: Sequence[Source], files: Files, requests: Sequence[Request]) -> str:
    """The arguments that read just these files or sheets."""
    options = [f"--{request.role}" for request in requests]
    if len(files.paths) == 1 and all(source.path == files.paths[0] and source.sheet for source in sources):
        return " ".join(advise(options, "sheet", str(source.sheet)) for source in sources)
    names = dict.fromkeys(shlex.quote(str(source.path)) for source in sources)
    return " ".join(names if requests[0].optional else (f"{option} {name}" for option in options for name in names))


def series_in(contents: Contents, files: Files, requests: Sequence[Request], extras: AllExtras | None) -> list[Series]:
    tables = contents.tables
    pieces: list[Piece] = []
    failed: list[tuple[Source, InputError]] = []
    for source in tables:
        try:
            found = read_series(source, requests, extras.for_next_file() if extras else None)
        except InputError as error:
            if len(tables) == 1 or isinstance(error, LimitError):
                raise
            failed.append((source, error))
        else:
            pieces += [Piece(name_of(source), source, series) for series in found]
    if failed:
        source, fault = failed[0]
        good = list(dict.fromkeys(piece.source for piece in pieces if piece.source))
        read = [each for each in requests if not good or any(piece.series.role == each.role for piece in pieces)]
        rest = _only(good or [source], files, read) if len(good) <= _MOST_NAMED else "a pattern that leaves it out"
        raise InputError(f"{in_sheet(source, fault)}\n  ({len(tables)} tables are joined; for fewer, give only {rest})")
    if contents.metered:
        from drivers.files.metered.series import read_metered

        found = read_metered(contents.metered, files, requests, contents.place)
        pieces += [Piece(str(series.path), None, series) for series in found]
    present = [request for request in requests if any(piece.series.role == request.role for piece in pieces)]
    whole = [
        _joined(
            [piece for piece in pieces if piece.series.role == request.role], request, files, contents.place, present
        )
        for request in present
    ]
    if contents.metered and not whole and requests[0].role == "demand":
        raise InputError(f"{contents.place}: no channel is certain to be demand or heat; give the file with --demand")
    for series in whole[:1]:
        series.notes += contents.notes
    return whole


def _joined(pieces: list[Piece], request: Request, files: Files, place: Path, together: Sequence[Request]) -> Series:
    """`together` are all the series from these files, for which any advice must hold."""
    if len(pieces) == 1:
        return pieces[0].series
    role = request.role
    check_alike(pieces, request)
    if not (files.sheets or files.overlap):
        _check_sheets_follow(pieces, [f"--{each.role}" for each in together])
    priced = [piece for piece in pieces if piece.series.currency]
    priced.sort(key=lambda piece: piece.series.currency == "$")
    currency = priced[0].series.currency if priced else None
    if odd := [piece for piece in priced if not same_currency(piece.series.currency, str(currency))]:
        raise InputError(
            f"{role} is in {currency} in {priced[0].name}, but in {odd[0].series.currency} in {odd[0].name}"
        )

    def advice(*places: int) -> str:
        ways = [_only([source], files, together) for n in places if (source := pieces[n].source)]
        return f"if they are different series, give only {' or '.join(dict.fromkeys(ways)) or 'one of them'}"

    timeline, overlaps = join(
        [Part(piece.name, piece.series.timeline) for piece in pieces], role, files.overlap, advice
    )
    timeline, bridged = bridges(pieces, request, timeline)
    names = ", ".join(piece.name for piece in pieces[:_MOST_NAMED]) + ", ..." * (len(pieces) > _MOST_NAMED)
    notes = [f"{role}: joined {len(pieces)} parts: {names}", *_notes_of(pieces), *overlaps, *bridged]
    return Series(role, place, timeline, currency, notes, [doubt for piece in pieces for doubt in piece.series.doubts])


def _check_sheets_follow(pieces: list[Piece], options: Sequence[str]) -> None:
    """Sheets that nobody named are joined as parts in time. Two over the very same time are a choice to be made."""
    seen: dict[tuple[Path, float, float], Source] = {}
    for source, timeline in ((piece.source, piece.series.timeline) for piece in pieces):
        if source and source.sheet:
            other = seen.setdefault((source.path, timeline.starts[0], timeline.ends[-1]), source)
            if other is not source:
                ways = advise_one_of(options, "sheet", [str(other.sheet), source.sheet])
                raise InputError(f"{source.path}: two sheets cover the same time; give only {ways}")


def _notes_of(pieces: list[Piece]) -> list[str]:
    """Each note once. One that does not hold for all says where it does."""
    where: dict[str, list[str]] = {}
    for piece in pieces:
        for note in dict.fromkeys(piece.series.notes):
            if not (piece.source and note == f"sheet {piece.source.sheet!r}"):
                where.setdefault(note, []).append(piece.name)
    return [
        note
        if len(names) == len(pieces)
        else f"{note} (in {names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)})"
        for note, names in where.items()
    ]
