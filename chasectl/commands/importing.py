"""The `import` command. Every series takes the same options, so they are made in a loop."""

import gc
import inspect
import shlex
import sys
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from chasectl.commands.options import finite
from chasectl.commands.repeats import FILES
from controller.errors import InputError

if TYPE_CHECKING:
    from drivers.files.request import Files, Series

_SERIES = {
    "demand": "electric demand",
    "renewable": "renewable output",
    "heat": "the heat load",
    "cold": "the cooling load",
    "own_gas": "the gas that the site makes, as fuel power",
    "price": "the grid price",
    "fuel": "the fuel price",
}
_EACH: dict[str, tuple[Any, str]] = {
    "column": (list[str], "Its column, by name or number. Repeat it to sum columns."),
    "unit": (str, "Such as kW, kWh, therms, EUR/MWh or ct/kWh."),
    "where": (list[str], "COLUMN=VALUE: take only such rows, or such channels of a meter."),
    "kind": (Literal["interval", "counter"], "Energy per interval, or a rising counter."),
    "stamps": (Literal["start", "end"], "Which end of its interval a time marks."),
    "scale": (float, "Multiply by this, such as a boiler's efficiency."),
    "timezone": (str, "This file's zone, whatever its header says."),
    "sheet": (list[str], "The workbook's sheet. Repeat it to join sheets. Default: all that hold data."),
}
# These describe a file. Each is also an option of its own, which holds for all files.
_OF_FILE: dict[str, tuple[Any, str]] = {
    "time_column": (list[str], "The column of the times, by name or number. Repeat it to join columns with spaces."),
    "time_format": (str, "Such as '%d.%m.%Y %H:%M'. * skips any text."),
    "slot_column": (str, "The column that numbers the slots of each day."),
    "header_row": (int, "The line that names the columns."),
    "date": (str, "The day, for a file whose rows have none."),
    "encoding": (str, "Such as cp1250 or cp932."),
    "missing": (list[str], "A number or word that stands for a missing value. Repeatable."),
}
_OF_TEMPERATURE = (
    _OF_FILE
    | {key: _EACH[key] for key in ("where", "stamps", "timezone", "sheet")}
    | {
        "column": (str, "Its column, by name or number."),
        "unit": (Literal["C", "F", "K"], "Its unit."),
    }
)


def import_files(
    trace: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="Files with several series.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="The zone of times that state none: Europe/Berlin, UTC+01:00.")
    ] = None,
    slot_minutes: Annotated[int | None, typer.Option(help="Default: the finest step in the data, at most 60.")] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="For dates like 01/02/24.")] = None,
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="For numbers like 1.234.")] = None,
    year: Annotated[int | None, typer.Option(min=1971, max=2199, help="For dates without one.")] = None,
    max_gap_hours: Annotated[float, typer.Option(min=0, callback=finite, help="Fill gaps up to this long.")] = 3,
    since: Annotated[str | None, typer.Option(help="Begin at this ISO date or time.")] = None,
    until: Annotated[str | None, typer.Option(help="End before this one.")] = None,
    overlap: Annotated[
        Literal["first", "last"] | None, typer.Option(help="Which file counts where two differ.")
    ] = None,
    cold_cop: Annotated[
        float | None,
        typer.Option(min=0.1, max=20, callback=finite, help="Take the cooling's power, at this COP, off the demand."),
    ] = None,
    demand_without_cooling: Annotated[
        bool, typer.Option("--demand-without-cooling", help="The demand's meter does not see the cooling.")
    ] = False,
    **given: Any,
) -> None:
    """Turn downloads and meter exports into one trace on standard output.

    The options shown for --demand exist for every series: --price-column, --heat-unit and so on.
    So do those that describe a file, as in --price-time-format.
    Several files for one series are joined: repeat its option, or give a pattern or a zip.
    """
    gc.disable()  # rows make no cycles, and collecting would take a third of the time
    import numpy as np

    from chasectl.wording import moment, note
    from controller.site.plant import check_slot
    from drivers.files.aligning.align import Window, align
    from drivers.files.checking.account import Account
    from drivers.files.request import COLUMNS, Files, Request, Source
    from drivers.files.sources import read_files
    from drivers.files.times.zones import zone_named
    from drivers.files.values.all_extras import AllExtras
    from drivers.files.values.cooling import take_off_cooling
    from drivers.files.values.extras import account_of_extras
    from drivers.files.writing import write_trace

    def files_of(name: str, paths: list[Path]) -> Files:
        where, sheets = (tuple(given[f"{name}_{key}"] or ()) for key in ("where", "sheet"))
        own_zone, stamps = given[f"{name}_timezone"], given[f"{name}_stamps"]
        told = {key: given[f"{name}_{key}"] or given[key] for key in _OF_FILE}
        told |= {"time_columns": tuple(told.pop("time_column") or ()), "missing": tuple(told["missing"] or ())}
        told |= {key: time for key, time in (("since", first), ("until", last)) if time is not None}
        how = Source(paths[0], where, None, own_zone, timezone, stamps, date_order, decimal, year, **told)
        return Files(tuple(paths), how, sheets, overlap)

    _check_files_given(given, trace)
    zone = zone_named(timezone or "UTC")
    first, last = moment("--since", since, zone), moment("--until", until, zone)
    if cold_cop and demand_without_cooling:
        raise InputError("--cold-cop and --demand-without-cooling contradict each other; give one")
    sources: dict[Files, list[Request]] = {}
    for role in COLUMNS:
        if paths := given[name := role.replace("-", "_")] or trace:
            column, unit, kind, scale = (given[f"{name}_{key}"] for key in ("column", "unit", "kind", "scale"))
            request = Request(role, tuple(column or ()), unit, kind, 1.0 if scale is None else scale, not given[name])
            sources.setdefault(files_of(name, paths), []).append(request)
    if not sources:
        raise InputError("give a file: --demand, --renewable, --heat, --cold, --own-gas, --price or --fuel")
    try:
        slot_minutes = None if slot_minutes is None else check_slot(slot_minutes)
    except ValueError as error:
        raise InputError(f"--slot-minutes: {error}") from None
    extras, found = AllExtras(), []
    for files, requests in sources.items():
        try:
            found += read_files(files, requests, extras)
        except InputError as error:
            raise InputError(f"{error}{_if_meant_to_join(given, trace) if requests[0].optional else ''}") from None
    if trace and all(given[series.role.replace("-", "_")] for series in found):
        raise InputError(f"{trace[0]}: it adds no series{_if_meant_to_join(given, trace)}")
    bills = [s for s in found if s.role == "heat" and np.median(s.timeline.ends - s.timeline.starts) > 20 * 3600]
    if bills and not given["heat_scale"]:
        hint = "if this is the boiler's fuel and not its heat, give its efficiency, as in --heat-scale 0.85"
        bills[0].notes.append(f"heat: {hint}")
    weather = files_of("temperature", given["temperature"]) if given["temperature"] else None
    _shape_heat(found, weather, given, zone_named(given["heat_timezone"] or timezone or "UTC"))
    finest = min(float(np.median(series.timeline.ends - series.timeline.starts)) for series in found) / 60
    minutes = slot_minutes or next(n for n in (60, 30, 20, 15, 10, 5, 1) if n <= max(1, round(finest)))
    starts, means = align(found, Window(minutes, zone, max_gap_hours, first, last))
    account = Account(found, starts, means, minutes, zone if timezone else None)
    is_metered = bool(given["cold"] or given["cold_column"]) and not demand_without_cooling  # a trace's own is clean
    cooling = take_off_cooling(means, cold_cop, is_metered)
    beside = extras.columns(starts, 60 * minutes)
    note("\n".join(account + cooling + account_of_extras(beside)))
    write_trace(sys.stdout, starts, {name: means[role] for role, name in COLUMNS.items() if role in means} | beside)


def _check_files_given(given: dict[str, Any], trace: list[Path] | None) -> None:
    for name, value in given.items():
        series = next((series for series in (*_SERIES, "temperature") if name.startswith(series)), None)
        if series and value not in (None, []) and not (given[series] or (trace and series in _SERIES)):
            raise InputError(f"--{name.replace('_', '-')} needs a file, given with --{series.replace('_', '-')}")


def _if_meant_to_join(given: dict[str, Any], trace: list[Path] | None) -> str:
    ways = [
        " ".join(f"--{role.replace('_', '-')} {shlex.quote(str(path))}" for path in trace or ())
        for role in _SERIES
        if given[role]
    ]
    return f"\n  (it was read as a file with several series; to join it to one, give {' or '.join(ways)})" * bool(ways)


def _shape_heat(found: "list[Series]", files: "Files | None", given: dict[str, Any], zone: tzinfo) -> None:
    from drivers.files.values.degree_days import offer_shaping, shape_by_temperature
    from drivers.files.values.temperature import read_temperature

    heat = next((series for series in found if series.role == "heat"), None)
    if heat and files:
        temperature, notes = read_temperature(files, given["temperature_column"], given["temperature_unit"])
        heat.notes += notes
        shape_by_temperature(heat, temperature, zone)
    elif files:
        raise InputError("--temperature shapes heat from bills, so it needs them, given with --heat")
    elif heat:
        offer_shaping(heat)


def _with_series_options() -> inspect.Signature:
    def option(name: str, kind: Any, text: str, hidden: bool = False) -> inspect.Parameter:
        callback, metavar = finite if kind is float else None, FILES if kind == list[Path] else None
        annotation = Annotated[
            kind | None,
            typer.Option(help=text, hidden=hidden, callback=callback, metavar=metavar, min=1 if kind is int else None),
        ]
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)

    files = [option(role, list[Path], f"Files with {what}.") for role, what in _SERIES.items()]
    files.append(option("temperature", list[Path], "Files with outdoor temperatures, to shape heat from bills."))
    each = [option(f"{role}_{key}", *_EACH[key], hidden=role != "demand") for role in _SERIES for key in _EACH]
    each += [option(key, *_OF_FILE[key]) for key in _OF_FILE]
    each += [option(f"{role}_{key}", *_OF_FILE[key], hidden=True) for role in _SERIES for key in _OF_FILE]
    each += [option(f"temperature_{key}", kind, text, hidden=True) for key, (kind, text) in _OF_TEMPERATURE.items()]
    own = [p for p in inspect.signature(import_files).parameters.values() if p.kind is not p.VAR_KEYWORD]
    return inspect.Signature([*own, *files, *each])


import_files.__signature__ = _with_series_options()  # type: ignore[attr-defined]
import_files.__annotations__ = {name: p.annotation for name, p in inspect.signature(import_files).parameters.items()}
