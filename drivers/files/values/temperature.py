"""Reads outdoor temperatures, in °C, from the same kinds of tables as any other series."""

from __future__ import annotations

import re
import shlex

import numpy as np

from controller.errors import InputError
from controller.scheduling.timeline import Timeline
from drivers.files.opening.openers import opener
from drivers.files.request import Files, Request, Source, TemperatureUnit
from drivers.files.sources import series_in
from drivers.files.tables.columns import named, number_columns, spelled
from drivers.files.tables.contents import contents_of
from drivers.files.tables.finding import find_layout
from drivers.files.tables.layout import Layout

_TEMPERATURE = re.compile(r"temp|dry.?bulb|°|\bdeg ?[cf]\b|\b(t(avg|mean|max|min|mk|mp[cf]?|2m)|tt tu|oat)\b")
_OTHER = re.compile(r"dew|wet|feel|apparent|soil|ground|water|indoor|inside|supply|return|flag|quality|attrib|days")
_MEAN, _HIGH, _LOW = re.compile(r"mean|avg|average|mittel|tmk"), re.compile("max|high"), re.compile("min|low")
_UNITS: dict[TemperatureUnit, str] = {
    "C": r"celsius|\b(deg|degrees?|tmp|temp)? ?c\b|℃",
    "F": r"fahrenheit|\b(deg|degrees?|tmp|temp)? ?f\b|℉",
    "K": r"kelvin|\bk\b",
}
_COLDEST, _HOTTEST = -70.0, 60.0  # beyond these lie the marks for a missing value, such as -999


def read_temperature(files: Files, column: str | None, unit: TemperatureUnit | None) -> tuple[Timeline, list[str]]:
    """The temperatures, and what was understood."""
    try:
        return _read(files, column, unit)
    except InputError as error:
        raise InputError(_reworded(str(error))) from None


def _reworded(text: str) -> str:
    return re.sub(r"(?<=\s)(--)?(?:price|fuel)(?=-[a-z]|[\s:])", r"\1temperature", text)


def _read(files: Files, column: str | None, unit: TemperatureUnit | None) -> tuple[Timeline, list[str]]:
    contents = contents_of(files, [Request("fuel")])  # as a price, it could be taken for a price feed's reply
    if not contents.tables:
        raise InputError(f"{contents.place}: it holds metered energy, and no temperatures")
    if not column:  # A download may hold a list of its stations too.
        contents.tables[:] = list(filter(_names_a_temperature, contents.tables)) or contents.tables
    first = contents.tables[0]
    layout = find_layout(first, opener(first.path), "--temperature")
    place = f"{first.path}: --temperature-column"
    chosen = [named(layout, column, place, range(layout.width))] if column else _choose(layout, first.path)
    names = [layout.header[n] for n in chosen]
    # A price is the one series that may be negative and is never converted, so a temperature is read as one.
    request = Request("price", tuple(spelled(layout, n) for n in chosen), "kWh", scale=1 / len(names))
    series = series_in(contents, files, [request], None)[0]
    starts, ends, values = series.timeline
    unit = unit or _unit_of(names[0], float(np.median(values)), first.path)
    values = {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[unit]
    real = (values > _COLDEST) & (values < _HOTTEST)
    degrees = "K" if unit == "K" else f"°{unit}"
    if real.mean() < 0.5 or (values[real].size and np.mean((values >= _HOTTEST) & (values < 99)) > 0.02):
        raise InputError(
            f"{series.path}: in {degrees}, {names[0]!r} is no outdoor temperature; check --temperature-unit"
        )
    notes = [_reworded(f" {note}")[1:] for note in series.notes if not note.startswith("price: column")]
    notes.append(
        f"temperature: {'the mean of ' * (len(names) > 1)}{' and '.join(map(repr, names))}, in {degrees}; "
        f"lowest {values[real].min():.1f}, highest {values[real].max():.1f} °C"
    )
    notes += [f"temperature: left out {np.sum(~real):,} impossible value(s)"] * (not real.all())
    return Timeline(starts[real], ends[real], values[real]), [
        f"temperatures from {series.path}:",
        *(f"  {note}" for note in notes),
    ]


def _names_a_temperature(source: Source) -> bool:
    return any(
        _TEMPERATURE.search(_plain(name)) for name in find_layout(source, opener(source.path), "--temperature").header
    )


def _plain(name: str) -> str:
    return name.casefold().replace("_", " ")


def _choose(layout: Layout, path: object) -> list[int]:
    """The air's mean temperature, or else a day's highest and lowest."""
    names = {n: _plain(layout.header[n]) for n in number_columns(layout)}
    found = [n for n, name in names.items() if _TEMPERATURE.search(name) and not _OTHER.search(name)]
    means, highs, lows = ([n for n in found if words.search(names[n])] for words in (_MEAN, _HIGH, _LOW))
    plain = [n for n in found if n not in (*highs, *lows)]
    for choice in (means, plain, found or list(names)):
        if len(choice) == 1:
            return choice
    if not plain and len(highs) == len(lows) == 1:
        return [*highs, *lows]
    ways = " or ".join(f"--temperature-column {shlex.quote(spelled(layout, n))}" for n in (found or list(names))[:20])
    raise InputError(f"{path}: it is unclear which column is the outdoor temperature; give {ways}")


def _unit_of(name: str, median: float, path: object) -> TemperatureUnit:
    if len(stated := [unit for unit, words in _UNITS.items() if re.search(words, _plain(name))]) == 1:
        return stated[0]
    likely = "K" if median > 200 else "F" if median > 30 else "C"
    raise InputError(
        f"{path}: column {name!r} states no unit, and its median is {median:g}; "
        f"give --temperature-unit {likely}, or another of C, F and K"
    )
