"""Reads the chosen columns of a whole table, a chunk at a time."""

from __future__ import annotations

import itertools
from array import array
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Floats, Ints
from controller.text import one_line
from drivers.files.advice import advise
from drivers.files.opening.rows import Row
from drivers.files.request import Source
from drivers.files.tables.blocks import ABSENT, Undated
from drivers.files.tables.columns import number_columns
from drivers.files.tables.headers import filled
from drivers.files.tables.labels import Labels
from drivers.files.tables.layout import Layout
from drivers.files.times.stamp_column import StampColumn
from drivers.files.times.stamps import HOUR_RANGE, NONE, OFFSET, ORDER, SECONDS, Fields, gives, read_stamps
from drivers.files.values.numbers import BadCellError, NumberColumn, is_number, loose_number, marks_shown

_CHUNK_ROWS = 20_000
_CHUNK_CELLS = 200_000
_MOST_HELD = 200
_SERIAL_EPOCH_DAYS = 25_569


class Table:
    """It has an entry for each interval, and `lines` are their row numbers in the file, for messages.

    Where the layout counts periods of the day, `starts.seconds` holds the periods' numbers.
    """

    def __init__(self, source: Source, layout: Layout, columns: set[int], options: Sequence[str]) -> None:
        self.source, self.layout, self.options = source, layout, options
        self.numbers = {column: NumberColumn(source.decimal) for column in columns}
        self.labels = Labels(source, layout, columns, options)
        self.starts, self._ends, self._lines = StampColumn(), StampColumn(), array("i")
        self._undated = Undated(layout, source.path, self._refuse)
        self._held: list[tuple[int, InputError]] = []
        self._timed = layout.timed(layout.date)
        self._of_other_blocks = 0
        for lines, rows in self._chunks():
            self._read_chunk(lines, rows)
        self.notes = self._undated.notes() + self.labels.check()
        if not self._lines:
            raise InputError(f"{source.path}: no row has {' and '.join(source.where) or 'a date'}")
        if self._of_other_blocks:
            self.notes.append(f"warning: left out {self._of_other_blocks:,} row(s) of blocks with other columns")
        self.lines = np.frombuffer(self._lines, dtype=np.int32)
        self.ends = self._ends if len(self._ends) == len(self.starts) else None

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.source.path}: line {self.lines[row]}: {problem}")

    def _refuse(self, line: int, problem: str, place: str = "") -> None:
        """Where only a span is asked for, a row's fault is held back until the row's time is known."""
        error = InputError(f"{self.source.path}: line {line}{place}: {problem}")
        if np.isinf([self.source.since, self.source.until]).all() or len(self._held) == _MOST_HELD:
            raise error
        self._held.append((line, error))

    def raise_held_faults(self, rows: Ints, starts: Floats, ends: Floats) -> None:
        """Raises the first that lies in the span asked for. A row without a time is judged by its neighbours."""
        rows = rows[self.source.asks_for(starts, ends)] if self._held else rows
        for line, error in self._held:
            after = int(np.searchsorted(self.lines, line))
            is_own = after < len(self.lines) and self.lines[after] == line
            if np.isin([after] if is_own else [after - 1, after], rows).any():
                raise error

    def values(self, column: int) -> Floats:
        values = self.numbers[column].values(self.decimal_mark(column))
        for mark in (number for text in self.source.missing if (number := loose_number(text)) is not None):
            values[values == mark] = np.nan
        return values

    def decimal_mark(self, column: int) -> str:
        """The file's other numbers may have to settle it."""
        numbers, layout = self.numbers[column], self.layout
        marks = numbers.marks
        if len(marks) > 1 and numbers.doubtful:
            shown = marks_shown([cell for n in number_columns(layout) for cell in layout.cells(n)])
            shown |= {other.marks[0] for other in self.numbers.values() if len(other.marks) == 1}
            if not shown and layout.reading.separator == "," and "," not in numbers.doubtful:
                shown = {"point"}
            if len(marks := list(shown)) != 1:
                raise InputError(
                    f"{self.source.path}: in column {layout.header[column]!r}, "
                    f"{numbers.doubtful} could have a decimal "
                    "mark or a thousands mark; give --decimal point or --decimal comma"
                )
            numbers.settle(marks[0])
        return marks[0]

    def _chunks(self) -> Iterator[tuple[Ints, list[Row]]]:
        layout = self.layout
        width, done = layout.width, layout.first_row
        rows = itertools.islice(layout.reading.rows(), done, None)
        while chunk := list(itertools.islice(rows, min(_CHUNK_ROWS, _CHUNK_CELLS // width))):
            lines = np.arange(done + 1, done + 1 + len(chunk))
            done += len(chunk)
            if set(map(len, chunk)) != {width}:
                for line, row in zip(lines, chunk):
                    if len(row) != width:
                        self._fit(int(line), row)
            yield lines, chunk

    def _fit(self, line: int, row: Row) -> None:
        layout, width = self.layout, self.layout.width
        is_dated = gives("".join(row[layout.date : layout.date + 1]))[0]
        if is_dated and not (layout.days and layout.days.fit(row)) and any(map(is_number, row[width:])):
            problem = f"it has {len(row)} cells but the header has {width}; is a decimal comma unquoted?"
            self._refuse(line, problem)
            row.clear()
        row += [""] * (width - len(row))

    def _read_chunk(self, lines: Ints, rows: list[Row]) -> None:
        layout, column = self.layout, self.layout.date
        try:
            starts, ends = self._stamps(rows, layout.date, layout.clock)
            if layout.end is not None or layout.end_clock is not None:
                ends = self._stamps(rows, layout.end, layout.end_clock)[0]
            keep: Sequence[int] | Ints = self._rows_of_data(lines, rows, starts)
            if not len(keep):
                return
            rows = rows if len(keep) == len(rows) else [rows[n] for n in keep]
            self.labels.gather(rows)
            self.labels.blank_flagged(rows)
            if layout.days:
                places, periods, cells = layout.days.unfold(rows, list(self.numbers))
                keep = np.asarray(keep)[places]
                lines, starts, ends = lines[keep], starts[:, keep], None
                starts[SECONDS] = periods
            else:
                cells = {column: list(map(itemgetter(column), rows)) for column in self.numbers}
                if len(keep) < len(lines):
                    lines, starts, ends = lines[keep], starts[:, keep], None if ends is None else ends[:, keep]
        except BadCellError as error:
            place, problem = error.args
            raise InputError(
                f"{self.source.path}: line {lines[place]}, column {layout.header[column]!r}: {problem}"
            ) from None
        for column in self.numbers:
            self._add_numbers(column, cells[column], lines)
        self._lines.frombytes(lines.astype(np.int32).tobytes())
        self.starts.add(starts)
        if ends is not None:
            self._ends.add(ends)

    def _add_numbers(self, column: int, cells: list[str], lines: Ints) -> None:
        if missing := self.source.missing:
            cells = ["" if cell.strip() in missing else cell for cell in cells]
        while True:
            try:
                return self.numbers[column].add(cells)
            except BadCellError as error:
                place, problem = error.args
                advice = advise(self.options, "missing", one_line(cells[place].strip()[:40]))
                problem += f"; if it stands for a missing value, give {advice}"
                self._refuse(int(lines[place]), problem, f", column {self.layout.header[column]!r}")
                cells[place] = ""

    def _rows_of_data(self, lines: Ints, rows: list[Row], starts: Fields) -> list[int]:
        dated = starts[ORDER] != NONE
        if self._timed:  # A date that stands alone in its row is then the title of a block.
            for place in np.flatnonzero(dated & (starts[SECONDS] == NONE)).tolist():
                if filled(rows[place]) == 1:
                    dated[place], rows[place] = False, []
        self._undated.see(lines, rows, dated)
        keep: list[int] = np.flatnonzero(dated).tolist()
        if self.layout.has_blocks:
            own = [n for n in keep if any(rows[n][column] != ABSENT for column in self.numbers)]
            self._of_other_blocks, keep = self._of_other_blocks + len(keep) - len(own), own
        return self.labels.keep(rows, keep)

    def _stamps(self, rows: list[Row], date: int | None, clock: int | None) -> tuple[Fields, Fields | None]:
        layout = self.layout
        starts, ends = np.full((6, len(rows)), NONE, dtype=np.int32), None
        if date is not None:
            cells = list(map(itemgetter(date), rows))
            starts, ends = read_stamps(cells if layout.counting in (None, "digits") else self._counted(cells))
        if clock is None:
            return starts, ends
        cells = list(map(itemgetter(clock), rows))
        kind = layout.clock_kind if clock == layout.clock else "times"
        if kind in ("hours", "periods"):
            counts = _whole_numbers(cells)
            starts[SECONDS] = np.where(counts < 0, NONE, counts * (3600 if kind == "hours" else 1))
            if layout.quarter is not None:  # The hour is named by its end, and so is each quarter.
                quarters = _whole_numbers(list(map(itemgetter(layout.quarter), rows)))
                starts[SECONDS] = np.where((counts < 0) | (quarters < 0), NONE, 3600 * counts + 900 * (quarters - 4))
            elif layout.minute is not None:
                minutes = _whole_numbers(list(map(itemgetter(layout.minute), rows)))
                starts[SECONDS] = np.where((counts < 0) | (minutes < 0), NONE, 3600 * counts + 60 * minutes)
        else:
            if kind == "hour ranges":
                cells = [HOUR_RANGE.sub(r"\1:00 - \2:00", cell.strip()) for cell in cells]
            clocks, ends = read_stamps(cells)
            starts[[SECONDS, OFFSET]] = clocks[[SECONDS, OFFSET]]
        starts[ORDER, starts[SECONDS] == NONE] = NONE
        return starts, ends

    def _counted(self, cells: list[str]) -> list[str]:
        """Unix times and spreadsheet day numbers, written out."""

        def seconds(cell: str) -> float:
            try:
                value = float(cell.replace(",", "."))
            except ValueError:
                return np.nan
            return (
                (value - _SERIAL_EPOCH_DAYS) * DAY_SECONDS
                if serial
                else value / (1000 if self.layout.counting == "unix-ms" else 1)
            )

        serial = self.layout.counting == "serial"
        times = np.array([seconds(cell) for cell in cells])
        valid = (times > 0) & (times < 1e10)
        written = np.datetime_as_string(
            np.where(valid, times, 0).round().astype("datetime64[s]"), timezone="naive" if serial else "UTC"
        )
        return np.where(valid, written, "").tolist()  # type: ignore[no-any-return]


def _whole_numbers(cells: list[str]) -> Ints:
    """A cell that holds no small whole number gives -1."""
    return np.array([int(text) if (text := cell.strip()).isdecimal() and len(text) < 4 else -1 for cell in cells])
