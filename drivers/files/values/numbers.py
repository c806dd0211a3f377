"""A column of numbers, with either decimal mark. Both readings are kept until a cell rules one out."""

from __future__ import annotations

import re
from array import array
from collections.abc import Sequence

import numpy as np

from controller.scheduling.trace import Floats
from drivers.files.values.units import measure_of

_BLANKS = " - -- – — ? na n/a n/e n.a. nan null none unavailable unknown"
_SPREADSHEET_ERRORS = "#n/a #div/0! #value! #ref! #name? #num! #null! #spill! #calc! #error! #nv #wert! #bezug! #zahl!"
MISSING = frozenset([*_BLANKS.split(" "), *_SPREADSHEET_ERRORS.split()])
_PLAIN = str.maketrans("", "", "0123456789-+eE.,\n")
_SPACES = str.maketrans(
    {"\u2212": "-", "–": "-", "'": None, "’": None, " ": None, "\xa0": None, "\u202f": None, "\u2009": None}
)
_DRESSED = re.compile(
    r"(\()?([-+])?([$€£¥]|[A-Z]{3})?([-+])?([\d.,]*\d[.,]?(?:[eE][-+]?\d+)?)(-)?([$€£¥]|[A-Za-z€$£¢][A-Za-z€$£¢/]{0,10})?(\))?"
)
_BADLY_SPACED = re.compile(r"\d[\s'’]+(?!\d{3}(?!\d))\d")
_GROUPED = {
    "point": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    "comma": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_MARKS = {"point": (".", ","), "comma": (",", ".")}


def undress(cell: str) -> tuple[str, str] | None:
    """A cell's bare number and the unit or currency written with it. None if it is no number; "nan" if missing."""
    if cell.strip().lower() in MISSING:
        return "nan", ""
    found = None if _BADLY_SPACED.search(cell) else _DRESSED.fullmatch(cell.strip().translate(_SPACES))
    if found is None or bool(found[1]) != bool(found[8]):
        return None
    return ("-" if found[1] or "-" in (found[2], found[4], found[6]) else "") + found[5], (found[3] or "") + (
        found[7] or ""
    )


def is_number(cell: str) -> bool:
    bare = undress(cell)
    return bare is not None and bare[0] != "nan" and any(_read([bare[0]], mark) is not None for mark in _MARKS)


def loose_number(cell: str) -> float | None:
    """A cell's number by whichever decimal mark fits. It is good for recognising a layout, and not for data."""
    bare = undress(cell)
    if bare is None or bare[0] == "nan":
        return None
    return next((float(read[0]) for mark in _MARKS if (read := _read([bare[0]], mark)) is not None), None)


def _read(cells: Sequence[str], mark: str, text: str | None = None) -> Floats | None:
    decimal, grouping = _MARKS[mark]
    text = "\n".join(cells) if text is None else text
    if grouping in text and not all(_GROUPED[mark].fullmatch(cell) for cell in cells if grouping in cell):
        return None
    if grouping in text or (decimal == "," and decimal in text):
        cells = text.replace(grouping, "").replace(decimal, ".").split("\n")
    try:
        values = np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


class BadCellError(Exception):
    """Carries the cell's place in its chunk, and what is wrong."""


class NumberColumn:
    def __init__(self, mark: str | None) -> None:
        # The marks share one store until a cell is read differently by them.
        self._stores = dict.fromkeys([name for name in _MARKS if mark in (None, name)], array("d"))
        self.units: set[str] = set()
        self.doubtful: str | None = None  # a cell that the two marks read differently

    @property
    def marks(self) -> list[str]:
        return list(self._stores)

    def add(self, cells: Sequence[str]) -> None:
        text = "\n".join(cells)
        bare, factors = cells, [1.0]
        if text.translate(_PLAIN) or "" in cells or "-" in cells or "-\n" in text:
            known = {cell: undress(cell) for cell in set(cells)}
            if wrong := [cell for cell, found in known.items() if found is None]:
                place = min(map(cells.index, wrong[:100]))
                raise BadCellError(place, f"{cells[place][:40]!r} is not a number")
            if units := sorted({found[1] for found in known.values() if found and found[1]}):
                factor_of = {unit: self._to_own_unit(unit) for unit in units}
                factors = [factor_of.get((known[cell] or ("", ""))[1], 1.0) for cell in cells]
            bare = [(known[cell] or ("", ""))[0] for cell in cells]
            text = "\n".join(bare)
        read = {mark: values for mark in self._stores if (values := _read(bare, mark, text)) is not None}
        if not read:
            firsts = [next(n for n, cell in enumerate(bare) if _read([cell], mark) is None) for mark in self._stores]
            cell = cells[max(firsts)]
            raise BadCellError(
                max(firsts),
                f"{cell[:40]!r} "
                + ("does not use this column's decimal mark" if is_number(cell) else "is not a number"),
            )
        self._stores = {mark: self._stores[mark] for mark in read}
        if len(read) > 1 and self.doubtful is None and ("." in text or "," in text):
            self.doubtful = next(cell for cell in bare if "." in cell or "," in cell)
            self._stores["comma"] = self._stores["comma"][:]
        for mark in self.marks if self.doubtful else self.marks[:1]:
            self._stores[mark].frombytes((read[mark] * factors).tobytes())

    def _to_own_unit(self, unit: str) -> float:
        """Dashboards write 800 kW, and then 1.2 MW. The column keeps the first unit of each kind."""
        if (new := measure_of(unit)) and new.kind != "price":
            for own in filter(None, map(measure_of, self.units)):
                if own.kind == new.kind:
                    return new.factor / own.factor
        self.units.add(unit)
        return 1.0

    def settle(self, mark: str) -> None:
        self._stores = {mark: self._stores[mark]}

    def values(self, mark: str) -> Floats:
        """The column's own store, and not a copy."""
        return np.frombuffer(self._stores[mark])

    def release(self) -> None:
        """Frees the numbers, once they have been used."""
        self._stores = dict.fromkeys(self._stores, array("d"))


def marks_shown(cells: Sequence[str]) -> set[str]:
    """The decimal marks that some of these cells can only be read with."""
    shown = set()
    for bare in filter(None, map(undress, set(cells))):
        if len(fits := [mark for mark in _MARKS if _read([bare[0]], mark) is not None]) == 1:
            shown.add(fits[0])
    return shown
