"""Tables that give the year, the month and the day each a column of its own."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from drivers.files.opening.rows import Reading, Row
from drivers.files.tables.headers import any_of

_HEADER_ROWS = 30
_NAMES = (
    any_of("year yr yyyy jahr jaar annee année anno año"),
    any_of("month mo mm monat maand mois mese mes"),
    any_of("day dy dd tag dag jour giorno dia día"),
)


def with_joined_dates(reading: Reading) -> Reading | None:
    """The same table with a date in the year's column. The other two are left empty, so no column moves."""
    for header in itertools.islice(reading.rows(), _HEADER_ROWS):
        names = [cell.strip().casefold() for cell in header]
        places = [next((n for n, name in enumerate(names) if name in words), -1) for words in _NAMES]
        if min(places) >= 0:
            break
    else:
        return None

    def rows() -> Iterator[Row]:
        for row in reading.rows():
            if len(row) > max(places):
                row = [cell.removesuffix(".0") for cell in row]  # some programs write every number with a point
                year, month, day = (row[n].strip() for n in places)
                date = "Date" if row == header else f"{year}-{month:0>2}-{day:0>2}" if year.isdecimal() else year
                row = [date if n == places[0] else "" if n in places else cell for n, cell in enumerate(row)]
            yield row

    return reading._replace(description=f"{reading.description}, with the date in three columns", rows=rows)
