"""Tables that have a day in each row, and its intervals in columns."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.model import DAY_SECONDS
from drivers.files.tables.headers import any_of, name_words
from drivers.files.tables.layout import DayColumns, Layout, Run
from drivers.files.values.numbers import MISSING, is_number, loose_number
from drivers.files.values.units import measure_of, pretty

_FEWEST_COLUMNS = 23
_PERIODS_IN_AN_HOUR = (1, 2, 3, 4, 6, 12)
_SPREADSHEET_DAY = re.compile(r"^(?:1899|1900)-\d\d-\d\d |^0?1[/.]0?1[/.]1900 ")  # how a spreadsheet shows 24:00
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?)(?:[:.h](\d\d)(?::\d\d)?|(?=\s*[ap]\.?m\b))(?!\d)(?:\s*([ap])\.?m\b\.?)?", re.IGNORECASE
)
_NUMBER = re.compile(r"(\d{1,4})(?:\s?[ab*](?![a-z]))?", re.IGNORECASE)  # "3A" and "3B" are the hour that comes twice
_FLAG_WORDS = any_of("flag flags status quality indicator type estimated qualität")
_LATEST_ORIGIN = 10 * 3600
_PERIOD_WORDS = any_of("hh period hour he interval sp")
_THING_WORDS = any_of(
    "meter zähler inverter string sensor channel unit flat apartment house home household building zone circuit site "
    "turbine customer client node bus room feeder line station mt scenario member column"
)


def periods_in_an_hour(last_period: int) -> int | None:
    """From the number of a day's last period, which may be an hour early or late."""
    return next((n for n in _PERIODS_IN_AN_HOUR if abs(last_period - 24 * n) <= n), None)


def find_day_columns(layout: Layout, asked: Sequence[str], path: object) -> None:
    """Sets `layout.days` if the table is of this kind, unless a column such as the day's total is asked for."""
    if len(layout.header) <= _FEWEST_COLUMNS or layout.timed(layout.date):
        return
    families = _families(layout)
    # A column such as "Hour 1" may have passed for the rows' clock. Any other clock shows that rows are not days.
    members = {label.column for _, labels in families for label in labels}
    if layout.clock is not None and layout.clock not in members and len(set(layout.cells(layout.clock))) > 1:
        return
    runs = [run for name, labels in families if (run := _run(name, labels))]
    runs = [run for run in runs if run.periods == runs[0].periods]
    names = [_name(layout, run) for run in runs]
    names = [f"{name} ({names[:n].count(name) + 1})" if name in names[:n] else name for n, name in enumerate(names)]
    if not all(any(name.casefold() in own.casefold() for own in names) and not name.isdecimal() for name in asked):
        return
    if not runs:
        for name, labels in families:
            if labels[0].is_clock or name_words(name) & _PERIOD_WORDS or (measure_of(name) and len(name.split()) == 1):
                first, last = (layout.header[labels[n].column] for n in (0, -1))
                raise InputError(f"{path}: the columns {first!r} to {last!r} do not cover a whole day in even steps")
        return
    width = len(layout.header)
    full = sum(len(row) == width for row in layout.sample) > len(layout.sample) / 2
    layout.days = DayColumns({width + n: run for n, run in enumerate(runs)}, width, full)
    layout.header = [*layout.header, *names]
    layout.clock_kind = "periods"
    layout.clock = layout.quarter = layout.minute = layout.end = layout.end_clock = None


class _Label(NamedTuple):
    column: int
    numbers: tuple[int, ...]  # seconds since midnight, if it is a clock
    is_clock: bool


def _label(column: int, name: str) -> tuple[str, _Label]:
    """A column's name without its times or numbers, and those."""
    name = _SPREADSHEET_DAY.sub("", name)
    clocks = tuple(
        3600 * (int(hour) % 12 + 12 * (half in "pP") if half else int(hour)) + 60 * int(minute or 0)
        for hour, minute, half in _CLOCK.findall(name)
    )
    rest = (_CLOCK if clocks else _NUMBER).sub(" ", name)
    rest = " ".join(re.sub(r"[-–_]|\(\s*\)|\[\s*\]", " ", rest).split())
    return rest, _Label(column, clocks or tuple(map(int, _NUMBER.findall(name))), bool(clocks))


def _families(layout: Layout) -> list[tuple[str, list[_Label]]]:
    """Columns of numbers whose names differ only in a time or a number."""
    if not layout.header_rows:
        after = [n for n in range(layout.date + 1, len(layout.header)) if layout.mostly(n, is_number)]
        return [("", [_Label(n, (place,), False) for place, n in enumerate(after, 1)])] * (len(after) in (24, 48, 96))
    found: dict[tuple[str, int], list[tuple[str, list[_Label]]]] = defaultdict(list)
    for column, name in enumerate(layout.header):
        rest, label = _label(column, name)
        cells = [cell for cell in layout.cells(column)[:5] if cell.lower() not in MISSING]
        if not label.numbers or (cells and not any(map(is_number, cells))):
            continue
        if name_words(rest) & (_FLAG_WORDS if label.is_clock else _FLAG_WORDS | _THING_WORDS):
            continue
        alike = found[rest.casefold(), len(label.numbers)]
        if not alike or _begins_again(alike[-1][1], label):
            alike.append((rest, []))
        alike[-1][1].append(label)
    families = [family for alike in found.values() for family in alike if len(family[1]) >= _FEWEST_COLUMNS]
    return [family for family in families if any(any(map(is_number, layout.cells(x.column))) for x in family[1])]


def _begins_again(labels: list[_Label], label: _Label) -> bool:
    return len(labels) >= _FEWEST_COLUMNS and label.numbers == labels[0].numbers


def _run(name: str, labels: list[_Label]) -> Run | None:
    # Numbered columns may come in any order, such as HH1, HH10, HH11. A last 0 is midnight, and stays the last.
    if not labels[0].is_clock and len({x.numbers for x in labels}) == len(labels) and labels[-1].numbers != (0,):
        labels = sorted(labels, key=lambda label: label.numbers)
    columns = [label.column for label in labels]
    places = [list(place) for place in zip(*(label.numbers for label in labels)) if len(set(place)) > 1]
    if not places:
        return None
    numbers, is_range = places[0], len(places) == 2
    if all(label.is_clock for label in labels):
        return _run_of_times(name, columns, numbers, is_range)
    if is_range and set(places[1]) == {1, 2, 3, 4}:  # an hour, and its quarter
        numbers = [4 * (hour - min(numbers)) + quarter for hour, quarter in zip(*places)]
    elif max(numbers) >= 2300:  # 0030, 0100 and so on
        return _run_of_times(name, columns, [n // 100 * 3600 + n % 100 * 60 for n in numbers], is_range)
    elif is_range or (numbers[0] == 1 and numbers[-1] == 0):
        return _run_of_times(name, columns, [3600 * n for n in numbers], is_range)
    periods = [number + (numbers[0] == 0) for number in numbers]
    return Run(name, columns, periods) if _covers_a_day(periods) else None


def _run_of_times(name: str, columns: list[int], seconds: list[int], is_range: bool) -> Run | None:
    step = seconds[1] - seconds[0]
    if step <= 0:
        return None
    if max(step, 3600) < seconds[0] <= _LATEST_ORIGIN:
        run = _run_of_times(name, columns, [(second - seconds[0]) % DAY_SECONDS for second in seconds], is_range)
        return run and run._replace(origin=seconds[0])
    at_ends = seconds[0] > 0 and not is_range
    # The day's last end is written as 24:00, 00:00 or 23:59.
    if at_ends and seconds[-1] in (0, DAY_SECONDS - 60):
        seconds = [*seconds[:-1], DAY_SECONDS]
    elif at_ends and seconds[0] == step - 60:
        seconds = [second + 60 for second in seconds]
    elif is_range and seconds[0] == 60:  # "00:01 - 00:30"
        seconds = [second - 60 for second in seconds]
    periods = [second // step + (not at_ends) for second in seconds]
    if any(second % step for second in seconds) or not _covers_a_day(periods) or max(periods) * step < DAY_SECONDS:
        return None
    return Run(name, columns, periods, None if is_range else "end" if at_ends else "start")


def _covers_a_day(periods: list[int]) -> bool:
    per_hour = periods_in_an_hour(max(periods))
    in_order = list(dict.fromkeys(periods)) == list(range(1, max(periods) + 1))
    return per_hour is not None and in_order and 24 * per_hour <= len(periods) <= 26 * per_hour


def _name(layout: Layout, run: Run) -> str:
    """A run that states no unit has that of a total beside it, if its values add up to that total."""
    name = run.name if re.search(r"\w", run.name) else "intervals"
    if measure_of(name):
        return name
    rows = [row for row in layout.sample[:20] if len(row) == len(layout.header)]
    sums = np.array([sum(loose_number(row[n]) or 0 for n in run.columns) for row in rows])
    for column, title in enumerate(layout.header):
        if (measure := measure_of(title)) and measure.kind == "energy" and sums.any():
            totals = np.array([loose_number(row[column]) or 0 for row in rows])
            if np.allclose(totals, sums, rtol=0.02):
                return f"{name} ({pretty(measure)})"
    return name
