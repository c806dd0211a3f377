"""Reads series from a user's file: values in kW or per kWh, over intervals in UTC."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Flags, Floats
from controller.text import marked_encoding
from drivers.files.advice import advise, duration, with_way_out
from drivers.files.opening.openers import LimitError
from drivers.files.opening.rows import opener
from drivers.files.request import COLUMNS, DEFAULT_MAX_GAP_HOURS, PRICES, Request, Role, Series, Source
from drivers.files.tables import columns
from drivers.files.tables.blocks import with_all_headers
from drivers.files.tables.days import find_day_columns
from drivers.files.tables.finding import find_layout
from drivers.files.tables.layout import Layout
from drivers.files.tables.side_by_side import own_table
from drivers.files.tables.table import Table
from drivers.files.times.intervals import at_own_step
from drivers.files.times.reader import TimeReader, Times
from drivers.files.values import bills
from drivers.files.values.counters import from_counter, is_counter
from drivers.files.values.extras import GENERATION, Extras
from drivers.files.values.registers import compare_with_register
from drivers.files.values.units import measure_of, pretty

_STANDBY_SHARE = 0.02
_LARGEST = 1e12
_MOST_DAYS = 100_000  # more than there are between the earliest date and the latest


def read_series(source: Source, requests: Sequence[Request], extras: Extras | None = None) -> list[Series]:
    opened = opener(source.path)
    if saved := _saved_reply(source, requests[0], opened):
        return [saved]
    options = [f"--{request.role}" for request in requests]
    layout = find_layout(source, opened, *options)
    try:
        return _read_layout(source, layout, requests, extras)
    except LimitError:
        raise
    except InputError as error:
        raise InputError(with_way_out(str(error), source.path, max(1, layout.first_row), options)) from None


def _read_layout(source: Source, layout: Layout, requests: Sequence[Request], extras: Extras | None) -> list[Series]:
    find_day_columns(layout, [name for request in requests for name in request.column], source.path)
    try:
        chosen, table = _read_table(source, layout, requests, extras)
    except InputError:
        if (joined := with_all_headers(layout)) is None:
            raise
        chosen, table = _read_table(source, joined, requests, extras)
    if table is None:
        return []
    layout, used = table.layout, {column for picked in chosen.values() for column in picked}
    times = _times_of(table, used)
    if extras:
        extras.take(table, times)
    found = []
    for request, picked in list(chosen.items()):
        del chosen[request]
        spent = [n for n in picked if not any(n in later for later in chosen.values())]
        found.append(_series(request, table, times, picked, spent))
    when = " and ".join(repr(layout.header[n]) for n in layout.time_columns)
    step = f"step {duration(times.step)}" if times.regular else "irregular steps"
    unused = _unused(layout, used) if requests[0].optional else []
    found[0].notes[:0] = [
        layout.reading.description,
        f"time from {when}: {'; '.join([step, *times.notes])}",
        *times.warnings,
        *table.notes,
        *table.labels.notes(),
        *[f"columns not used: {', '.join(layout.header[n] for n in unused[:20])}"] * bool(unused),
    ]
    return found


def _times_of(table: Table, used: set[int]) -> Times:
    """Faults outside the span asked for are overlooked only at need, since they also rule out wrong readings."""
    source = table.source
    table.source = whole = replace(source, since=-np.inf, until=np.inf)
    try:
        times = TimeReader(table, used).read()
    except InputError:
        if source == whole:
            raise
        table.source = source
        times = TimeReader(table, used).read()
    table.source = source
    table.raise_held_faults(times.rows, times.starts, times.ends)
    return times


def _unused(layout: Layout, used: set[int]) -> list[int]:
    return [n for n in (layout.days.runs if layout.days else columns.number_columns(layout)) if n not in used]


def _read_table(
    source: Source, layout: Layout, requests: Sequence[Request], extras: Extras | None
) -> tuple[dict[Request, list[int]], Table | None]:
    """The columns of each series, and the table with them. There is none if the file holds only other series."""
    path = source.path
    asked = [n for request in requests if request.column for n in columns.choose(layout, request, path)]
    if any(request.role == "renewable" and not request.optional for request in requests):
        asked += [n for n, name in enumerate(layout.header) if name.casefold() == GENERATION]  # an inverter's file
    beside = extras.claim(layout, spare=asked) if extras else set()
    chosen = {request: picked for request in requests if (picked := columns.choose(layout, request, path))}
    used = {column for picked in chosen.values() for column in picked}
    # A series with options of its own is read in a pass of its own, so its column is no puzzle here.
    elsewhere = set(COLUMNS) - {request.role for request in requests}
    if not chosen:
        if any(columns.may_hold(layout, role) for role in elsewhere):
            return {}, None
        raise InputError(
            f"{path}: none of its columns is {', '.join(COLUMNS.values())}; "
            f"give {columns.column_choices(layout, _unused(layout, used), requests[0].role)}"
        )
    settled = {request.role for request in chosen} | elsewhere
    for n in _unused(layout, used) if requests[0].optional else ():
        name, measure = layout.header[n], measure_of(layout.header[n])
        fitting: tuple[Role, ...] = (
            ("price",) if measure and measure.kind == "price" else ("heat", "renewable", "demand")
        )
        if measure and (free := [role for role in fitting if role not in settled]):
            if elsewhere & set(fitting) and columns.role_of(name) in {None, *elsewhere}:
                continue
            choices = " or ".join(columns.column_choices(layout, [n], role) for role in free)
            raise InputError(f"{path}: it is unclear what column {name!r} is; rename or delete it, or give {choices}")
    layout = own_table(layout, used, path)
    days = bills.days_column(layout)
    options = [f"--{request.role}" for request in chosen]
    return chosen, Table(source, layout, used | beside | ({days} if days is not None else set()), options)


def _saved_reply(source: Source, request: Request, opened: Callable[[], BinaryIO]) -> Series | None:
    """A price feed's reply that was saved to a file."""
    with opened() as file:
        head = file.read(200)
    if request.role != "price" or head.decode(marked_encoding(head) or "utf-8", "ignore").lstrip()[:1] not in (
        "{",
        "<",
    ):
        return None
    from drivers.feeds import replies

    with opened() as file:
        data = file.read(replies.MAX_REPLY_BYTES + 1)
    if len(data) > replies.MAX_REPLY_BYTES:
        raise InputError(
            f"{source.path}: a saved reply is larger than the limit of {replies.MAX_REPLY_BYTES // 2**20} MiB"
        )
    text = data.decode(marked_encoding(data) or "utf-8", "replace").lstrip()
    name, read = (
        ("ENTSO-E", replies.read_entsoe)
        if text[0] == "<"
        else ("Octopus", replies.read_octopus)
        if '"results"' in text
        else ("aWATTar", replies.read_awattar)
    )
    try:
        reply = read(text)
    except replies.FeedError as error:
        raise InputError(f"{source.path}: as a reply of {name}, {error}") from None
    if not reply.quotes:
        raise InputError(f"{source.path}: this reply of {name} holds no prices")
    timeline = Timeline.of((start, end, price * request.scale) for start, end, price in reply.quotes)
    return Series("price", source.path, timeline, reply.currency, [f"price: a reply of {name}, in {reply.currency}"])


def _series(request: Request, table: Table, times: Times, picked: list[int], spent: list[int]) -> Series:
    """`spent` are the columns that no later series needs."""
    path, role, layout = table.source.path, request.role, table.layout
    measures = [
        columns.measure_for(layout, n, request, table.numbers[n].units, table.labels.seen, path) for n in picked
    ]
    if len({measure.kind for measure in measures}) > 1:
        raise InputError(f"{path}: columns of power and of energy cannot be summed")
    name, comma = " + ".join(repr(layout.header[n]) for n in picked), table.decimal_mark(picked[0]) == "comma"
    values = _sum(table, times, {n: measure.factor * picked.count(n) for n, measure in zip(picked, measures)}, spent)
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{path}: column {name} holds no number")
    how, doubts = pretty(measures[0]), []
    if measures[0].kind == "energy" and is_counter(_only(known, values), name, request, table, times.step):
        starts, ends, values, notes = from_counter(times.stamps[known], values[known], f"{path}: column {name}")
        how += ", as a rising counter"
    elif request.kind == "counter":
        raise InputError(f"{path}: a counter needs a unit of energy; give it, such as --{role}-unit kWh")
    else:
        if role not in PRICES and len(table.numbers) == 1 and times.regular and not bills.are_bills(times):
            hours = 1.0 if measures[0].kind == "energy" else (times.ends - times.starts) / 3600
            kwh = values * hours
            doubts = compare_with_register(role, table, times, kwh, measures[0].factor, request.scale)
            values[~known & (kwh == 0)] = 0.0
            known = ~np.isnan(values)
            del kwh, hours
        starts, ends, known, notes = _intervals(table, times, known, role)
        values = _only(known, values)
        if measures[0].kind == "energy":
            values *= 3600
            values /= ends - starts
            how += " per interval"
        elif not times.regular and not bills.are_bills(times):
            held = np.diff(starts) <= DEFAULT_MAX_GAP_HOURS * 3600
            ends = np.append(np.where(held, starts[1:], ends[:-1]), ends[-1])
            how += ", each value held until the next"
    values *= request.scale
    if role == "renewable" and -_STANDBY_SHARE * values.max() <= values.min() < 0:
        np.maximum(values, 0.0, out=values)
        notes.append(f"{role}: small negative values (standby) taken as 0")
    wrong = ~(values < _LARGEST) | (values < (-_LARGEST if role == "price" else 0))
    if (wrong := wrong & table.source.asks_for(starts, ends)).any():
        problem = "is impossibly large"
        if abs(values[wrong.argmax()]) < _LARGEST:
            problem = "cannot be negative" + (
                f"; if its sign is reversed, give --{role}-scale {-request.scale:g}"
                if values.max() <= (-_STANDBY_SHARE * values.min() if role == "renewable" else 0)
                else "; it has values of both signs, so it may be a net flow and not a load"
            )
        line = int(table.lines[times.rows[known][wrong.argmax()]])
        if not layout.days and len(np.unique(values[wrong])) == 1 and "-scale" not in problem:
            row = next(itertools.islice(layout.reading.rows(), line - 1, None))
            problem += (
                f"; if that marks a missing value, give {advise(table.options, 'missing', row[picked[0]].strip())}"
            )
        raise InputError(f"{path}: line {line}, column {name}: {role} {problem}")
    if role not in PRICES and len(starts) < _MOST_DAYS and (usual := np.median(ends - starts)) >= DAY_SECONDS - 3600:
        notes.append(
            f"warning: {role} is flat within each period of about {duration(usual)}, "
            "so the trace lacks its peaks and lulls, and a saving may be overstated"
        )
    how += ", decimal comma" * comma + f", times {request.scale:g}" * (request.scale != 1)
    currency = measures[0].currency if role in PRICES else None
    return Series(
        role, path, Timeline(starts, ends, values), currency, [f"{role}: column {name}, in {how}", *notes], doubts
    )


def _sum(table: Table, times: Times, factors: dict[int, float], spent: list[int]) -> Floats:
    """The sum of columns, each times its factor, in order of time."""
    total: Floats | None = None
    for column, factor in factors.items():
        values = table.values(column)[times.rows]
        values *= factor
        total = values if total is None else np.add(total, values, out=total)
        if column in spent:
            table.numbers[column].release()
    assert total is not None
    return total


def _only(known: Flags, values: Floats) -> Floats:
    """Makes no copy where all are known, so that the series of a long file share their times."""
    return values if known.all() else values[known]


def _intervals(table: Table, times: Times, known: Flags, role: Role) -> tuple[Floats, Floats, Flags, list[str]]:
    """The intervals of the rows that have a value, those rows, and what there is to say about them."""
    if role not in PRICES and bills.are_bills(times):
        starts, ends, notes = bills.periods_of(table, times)
        dated = known & ~np.isnan(starts)
        if not dated.any():
            raise InputError(f"{table.source.path}: its only bill has no first day; add a column with its days")
        if not known[0]:
            notes = [note for note in notes if note != bills.FIRST_LEFT_OUT]
        return starts[dated], ends[dated], dated, notes
    starts, ends = _only(known, times.starts), _only(known, times.ends)
    if len(starts) < 0.6 * len(known) and (own := at_own_step(starts, ends, times.step, times.at_ends)):
        return *own, known, [f"{role}: has a step of its own, {duration(np.median(own[1] - own[0]))}"]
    rim = int(known.argmax() + known[::-1].argmax())
    note = f"left out {rim:,} of {len(known):,} row(s) with no value at the start or the end"
    return starts, ends, known, [f"warning: {role}: {note}" if rim > len(known) / 2 else f"{role}: {note}"] * bool(rim)
