"""A run of slots' inputs, as columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import NamedTuple, Self

import numpy as np

from controller.scheduling.model import Carrier, Inputs, Plant
from controller.scheduling.opening import Opening
from controller.scheduling.quantities import Flags, Floats, Ints

__all__ = ["Flags", "Floats", "Ints", "Recording", "Trace", "opening_of"]
_NONE = np.zeros(0)


class _Columns(NamedTuple):
    time: Floats
    demand_kw: Floats
    renewable_kw: Floats
    heat_kw: Floats
    price_per_kwh: Floats
    export_price_per_kwh: Floats
    fuel_factor: Floats
    cold_kw: Floats = _NONE
    own_gas_kw: Floats = _NONE


_ROWS_AT_ONCE = 4096


class Trace(_Columns):
    """The fields of Inputs, each with one value for each slot. A column that is left out is zero."""

    def __new__(cls, *columns: Floats, **named: Floats) -> Self:
        given = _Columns(*columns, **named)
        return cls._make(np.zeros(len(given.time)) if column is _NONE else column for column in given)

    @staticmethod
    def of(rows: list[Inputs]) -> Trace:
        return Trace(*np.array(rows, dtype=float).reshape(-1, len(Inputs._fields)).T.copy())

    @property
    def slots(self) -> int:
        return len(self.time)

    @property
    def net_kw(self) -> Floats:
        return self.demand_kw - self.renewable_kw

    def loads_kw(self, plant: Plant) -> dict[Carrier, Floats]:
        """What each carrier's flows must sum to."""
        others = {network.carrier: network.sign * getattr(self, network.input) for network in plant.networks}
        return {"power": self.net_kw, "heat": self.heat_kw, **others}

    def rows(self) -> list[Inputs]:
        return list(map(Inputs._make, zip(*(column.tolist() for column in self))))

    def each_row(self) -> Iterator[Inputs]:
        """Only a few rows are in memory at a time."""
        for first in range(0, self.slots, _ROWS_AT_ONCE):
            yield from Trace.cut(self, first, first + _ROWS_AT_ONCE).rows()

    def cut(self, begin: int, end: int | None = None) -> Trace:
        return Trace._make([column[begin:end] for column in self])


class Recording(Trace):
    """A trace with what else its file holds. Those columns have a value for each slot, and NaN where there is none."""

    weather: Mapping[str, Floats] = MappingProxyType({})  # as forecast a day before, by the name of its column
    outputs_kw: Mapping[str, Floats] = MappingProxyType({})  # what the real equipment did, by its name
    opening: Opening | None = None  # only for the service's own slots. A cut has none, and begins cold

    @staticmethod
    def beside(trace: Trace, weather: Mapping[str, Floats], outputs_kw: Mapping[str, Floats]) -> Recording:
        recording = Recording(*trace)
        recording.weather, recording.outputs_kw = dict(weather), dict(outputs_kw)
        return recording

    def cut(self, begin: int, end: int | None = None) -> Recording:
        weather, outputs_kw = (
            {name: column[begin:end] for name, column in columns.items()} for columns in (self.weather, self.outputs_kw)
        )
        return Recording.beside(super().cut(begin, end), weather, outputs_kw)


def opening_of(trace: Trace) -> Opening:
    return trace.opening if isinstance(trace, Recording) and trace.opening else Opening()
