"""Which column holds a series, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from controller.errors import InputError
from drivers.files.advice import advise, advise_one_of
from drivers.files.request import COLUMNS, PRICES, Request, Role
from drivers.files.tables.headers import any_of, is_unit, name_words
from drivers.files.tables.layout import Layout
from drivers.files.values.numbers import MISSING, is_number
from drivers.files.values.units import Measure, currency_of, measure_of, pretty, words_of

# In this order, so that "heat demand" is heat and "gas price" is fuel.
_CLUES: dict[Role, str] = {
    "cold": r"^cold kw$",
    "own-gas": r"^own gas kw$",
    "fuel": r"(fuel|gas).*(price|preis|cost)",
    "price": r"price|preis|prix|precio|prezzo|prijs|tariff|\blb?mp\b|\brate\b",
    "heat": r"heat|w[äa]e?rme|chaleur|thermal|steam|\bgas\b",
    "renewable": r"renewable|solar|\bpv\b|photovolt|wind|production|generation|erzeugung",
    "demand": r"demand|load|consum|consom|usage|import|verbrauch|bezug|\blast|electricity|delivered",
}
_FED_IN = re.compile(r"received|export|einspeis|injection|feed in|teruglever")
_ID_WORDS = any_of(
    "mpan mpr mprn mpxn nmi id ptid account serial msn ean pod prm pdl cups esiid zählpunkt zählernummer malo"
)
_MAYBE_ID_WORDS = any_of(
    "meter zähler site channel node zone register number no nr point ref reference code identifier customer"
)
_USE_WORDS = any_of("usage use used consumption verbrauch consommation")
_NO_LOAD_WORDS = any_of(
    "cost charge charges amount days per temperature temp factor read reading zählerstand zaehlerstand"
)
_UNIT_WORDS = any_of("unit units einheit eenheid unité unite enhet uom")
_VOLUMES = {  # the unit and factor that natural gas has, roughly
    re.compile(r"\b[ns]?m[3³](?!\w)|cubic met", re.IGNORECASE): ("kWh", 11.0),
    re.compile(r"\b[ch]cf\b", re.IGNORECASE): ("therms", 1.04),
    re.compile(r"\bmcf\b", re.IGNORECASE): ("therms", 10.4),
}


def role_of(name: str) -> Role | None:
    text = " ".join(words_of(name))
    role = next((role for role, clue in _CLUES.items() if re.search(clue, text)), None)
    return None if role == "demand" and _FED_IN.search(text) else role


def _fitting(layout: Layout, name: str, among: Sequence[int]) -> list[int]:
    wanted, names = " ".join(name.split()).casefold(), [each.casefold() for each in layout.header]
    for fits in (
        lambda n: names[n] == wanted,
        lambda n: wanted == str(n + 1),
        lambda n: re.split(r"\s*[\[(]", names[n])[0] == wanted,
        lambda n: wanted in names[n],
    ):
        if found := list(filter(fits, among)):
            return found
    return []


def spelled(layout: Layout, column: int) -> str:
    """How an option can name a column: by its name if no other has that, or else by its number."""
    name = layout.header[column]
    alone = layout.days and column in layout.days.runs
    return (
        name
        if alone or (_fitting(layout, name, range(layout.width)) == [column] and "=" not in name)
        else str(column + 1)
    )


def column_choices(layout: Layout, columns: Sequence[int], role: Role) -> str:
    return advise_one_of([f"--{role}"], "column", [spelled(layout, n) for n in columns])


def named(layout: Layout, name: str, place: str, among: Sequence[int]) -> int:
    """A column by its whole name, its number, or a part of its name that no other has."""
    if len(found := _fitting(layout, name, among)) == 1:
        return found[0]
    shown = found or [n for n in among if n not in layout.day_columns]
    listed = ", ".join(f"{n + 1} {layout.header[n]!r}" for n in shown[:25]) + ", ..." * (len(shown) > 25)
    if found:
        raise InputError(f"{place}: {name!r} fits the columns {listed}; give more of the name, or its number")
    raise InputError(f"{place}: there is no column {name!r}, only {listed}")


def id_columns(layout: Layout) -> list[int]:
    """Columns whose numbers name something, such as a meter."""

    def is_id(column: int) -> bool:
        name, cells = layout.header[column], layout.cells(column)
        words, repeats = name_words(name), layout.days is not None or len(set(cells)) <= len(cells) / 2
        if not cells or measure_of(name) or role_of(name) or words & _NO_LOAD_WORDS:
            return False
        if words & _ID_WORDS:
            return repeats or "id" not in words
        digits = min(len(cell) if cell.isdecimal() else 0 for cell in cells)
        return repeats and (digits >= 10 or (digits > 0 and bool(words) and words <= _MAYBE_ID_WORDS))

    return [n for n in range(layout.width) if n not in layout.time_columns and is_id(n)]


def number_columns(layout: Layout) -> list[int]:
    """Columns that hold numbers, or that are named with a unit and begin empty."""

    def counts(column: int) -> bool:
        cells = [cell for cell in layout.cells(column) if cell.lower() not in MISSING][:20]
        return any(map(is_number, cells)) or (
            role_of(layout.header[column]) is not None and measure_of(layout.header[column]) is not None
        )

    others = {*layout.time_columns, *layout.aside, *id_columns(layout)}
    return [n for n in range(len(layout.header)) if n not in others and counts(n)]


def _candidates(layout: Layout) -> Sequence[int]:
    """In a table with a day in each row, the totals beside the intervals are no series."""
    return list(layout.days.runs) if layout.days else range(layout.width)


def choose(layout: Layout, request: Request, path: object) -> list[int]:
    """The columns to sum. None only if the request is optional."""
    role = request.role
    if request.column:
        return [_asked(layout, name, role, path) for name in request.column]
    numbers = [n for n in _candidates(layout) if layout.days] or number_columns(layout)
    found = [n for n in _candidates(layout) if words_of(layout.header[n]) == words_of(COLUMNS[role])]
    if not found:
        filled = [n for n in numbers if layout.cells(n)] or numbers
        measures = {n: measure_of(layout.header[n], role_of(layout.header[n]) in PRICES) for n in filled}
        fitting = [n for n, measure in measures.items() if measure and (measure.kind == "price") == (role in PRICES)]
        possible = fitting or [n for n in filled if measures[n] is None]
        found = [n for n in possible if role_of(layout.header[n]) == role]
        if request.optional and not found:
            found = [n for n in filled if measures[n] is None and role_of(layout.header[n]) == role]
            if not found and role in ("demand", "price"):
                found = [n for n in fitting if role_of(layout.header[n]) is None]
            if not found:
                return []
        found = found or possible
        # Beside a bill's cost, days and meter reading, its usage is the only load.
        loads = [n for n in found if not name_words(layout.header[n]) & _NO_LOAD_WORDS]
        if role not in PRICES and len(loads) == 1 and name_words(layout.header[loads[0]]) & _USE_WORDS:
            found = loads
    if not found:
        advice = f"; give {column_choices(layout, numbers, role)}" if numbers else ""
        raise InputError(f"{path}: no column looks like {role}{advice}")
    if len(found) > 1:
        raise InputError(f"{path}: several columns could be {role}; give {column_choices(layout, found, role)}")
    return found


def may_hold(layout: Layout, role: Role) -> bool:
    """Whether any column could be this series of a whole trace."""
    try:
        return bool(choose(layout, Request(role, optional=True), ""))
    except InputError:
        return True


def _asked(layout: Layout, name: str, role: Role, path: object) -> int:
    found = _fitting(layout, name, _candidates(layout))
    if len(found) == 1:
        return found[0]
    problem = f"{name!r} fits several columns" if found else f"there is no column {name!r}"
    choices = column_choices(layout, found or number_columns(layout), role)
    raise InputError(f"{path}: {problem}" + f"; give {choices}" * bool(choices))


def next_after(column: int, among: Sequence[int]) -> int:
    """Of several columns that describe values, the one that belongs to a column: the next, or else the last before."""
    return min(among, key=lambda n: (n < column, abs(n - column)))


def _beside(layout: Layout, labels: Mapping[int, set[str]], column: int, words: frozenset[str]) -> str:
    """The one value of a column such as "Unit" or "Currency"."""
    found = [n for n in labels if set(words_of(layout.header[n])[:1]) & words]
    values = labels[next_after(column, found)] if found else set()
    return min(values) if len(set(map(str.casefold, values))) == 1 else ""


def measure_for(
    layout: Layout, column: int, request: Request, in_cells: set[str], labels: Mapping[int, set[str]], path: object
) -> Measure:
    """`in_cells` are the units written with the numbers, and `labels` the values of the columns of text."""
    name, price = layout.header[column], request.role in PRICES
    beside = _beside(layout, labels, column, _UNIT_WORDS)
    alone = [min(values) for values in labels.values() if len(values) == 1]
    if not beside and len(units := [text for text in alone if is_unit(text)]) == 1:
        beside = units[0]  # Its column has a name in some other language.
    written = {measure for text in in_cells if (measure := measure_of(text, price))}
    if strange := [text for text in in_cells if not (measure_of(text, price) or (price and currency_of(text)))]:
        raise InputError(
            f"{path}: column {name!r} has numbers marked {min(strange)!r}, which is no unit for {request.role}"
        )
    in_header = {measure for text in (name, layout.units.get(column, "")) if (measure := measure_of(text, price))}
    stated = sorted(written | in_header, key=lambda measure: (measure.currency is None, measure.name))
    if len({measure[:2] for measure in stated}) > 1 and (written or not request.unit):
        units = [pretty(measure) for measure in stated]
        advice = "" if written else f"; give {advise_one_of([f'--{request.role}'], 'unit', units)}"
        raise InputError(f"{path}: column {name!r} mixes the units {', '.join(units)}{advice}")
    measure = measure_of(request.unit, price) if request.unit else next(iter(stated), None) or measure_of(beside, price)
    if measure is None or (measure.kind == "price") != price:
        raise InputError(f"{path}: {_no_unit(layout, name, beside, request)}")
    money = min(in_cells, default="") or _beside(layout, labels, column, frozenset({"currency"}))
    return measure._replace(currency=(measure.currency or currency_of(money)) if price else None)


def _no_unit(layout: Layout, name: str, beside: str, request: Request) -> str:
    role, options = request.role, [f"--{request.role}"]
    problem = (
        f"{request.unit!r} is no unit for {role}" if request.unit else f"column {name!r} states no unit for {role}"
    )
    titles = [cell for row in layout.above if row not in layout.header_rows for cell in row]
    found = (measure_of(cell, role in PRICES) for cell in titles if not re.search(r"\d", cell))
    if len(units := {pretty(m) for m in found if m and (m.kind == "price") == (role in PRICES)}) == 1:
        return f"{problem}; if the title above it is right, give {advise(options, 'unit', units.pop())}"
    if role in PRICES:
        money = next(filter(None, map(currency_of, sorted(name_words(name)))), "EUR")
        return (
            f"{problem}; give it, such as {advise_one_of(options, 'unit', [f'{money}/MWh', f'{money}/kWh', 'ct/kWh'])}"
        )
    for volume, (unit, factor) in _VOLUMES.items():
        if volume.search(request.unit or f"{name} {beside}".replace("_", " ")):
            return (
                f"column {name!r} is a volume, whose energy the bill states; for usual natural gas, "
                f"give {advise(options, 'unit', unit)} {options[0]}-scale {factor * request.scale:g}"
            )
    energy, power = (advise(options, "unit", unit) for unit in ("kWh", "kW"))
    return f"{problem}; give it, such as {energy} for each interval's energy, or {power} for its mean power"
