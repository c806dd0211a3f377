"""A run of slots' inputs, as columns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from controller.scheduling.model import Inputs
from controller.scheduling.quantities import Flags, Floats, Ints

__all__ = ["Flags", "Floats", "Ints", "Trace"]


class Trace(NamedTuple):
    """The fields of Inputs, each with one value for each slot."""

    time: Floats
    demand_kw: Floats
    renewable_kw: Floats
    heat_kw: Floats
    price_per_kwh: Floats
    export_price_per_kwh: Floats
    fuel_factor: Floats

    @staticmethod
    def of(rows: list[Inputs]) -> Trace:
        return Trace(*np.array(rows, dtype=float).reshape(-1, len(Inputs._fields)).T.copy())

    @property
    def slots(self) -> int:
        return len(self.time)

    @property
    def net_kw(self) -> Floats:
        return self.demand_kw - self.renewable_kw

    def rows(self) -> list[Inputs]:
        return list(map(Inputs._make, zip(*(column.tolist() for column in self))))

    def cut(self, begin: int, end: int | None = None) -> Trace:
        return Trace(*(column[begin:end] for column in self))
