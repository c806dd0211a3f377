"""The optimiser's model has one balance for each carrier. Each asset adds its variables, and what they give or take.

Time runs in *stages* of one or more slots. A stage has one *case* for each size of the forecast's error that is
weighed in it, and only one in hindsight. Whether a unit runs belongs to the stage. Powers and levels belong to the
case, so they can answer the error. A case begins from the mean level of the cases that may have led to it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.columns import Columns
from controller.scheduling.programme import Programme, Term
from controller.scheduling.quantities import INF, LONG_AGO_MINUTES, Carrier, Floats, Ints, Numbers

Flow = tuple[Numbers, Ints]  # a term that has one column for each case


def total(values: Floats, flows: Sequence[Flow]) -> Floats:
    """The sum of some flows in a solution, by case."""
    return np.sum([values[columns] * factor for factor, columns in flows], axis=0)  # type: ignore[no-any-return]


class Cases(NamedTuple):
    first_slots: Ints  # by stage
    slots: Ints  # each stage's length
    stage: Ints  # by case, in rising order
    chance: Floats  # by case, within its stage
    links: tuple[Floats, Ints, Ints]  # for each way from one stage to the next: its weight, the case before and after

    @staticmethod
    def certain(slots: int) -> Cases:
        each = np.arange(slots)
        return Cases(
            each, np.ones(slots, dtype=np.intp), each, np.ones(slots), (np.ones(slots - 1), each[:-1], each[1:])
        )


class Start(NamedTuple):
    """How an asset that takes a setpoint enters the model."""

    range_kw: tuple[Floats | float, Floats | float]  # one pair of numbers, or a pair for each case
    level_kwh: float = 0.0  # of its store
    is_exact: bool = False  # whole numbers may be used to rule out what it cannot do
    reserve_worth: Floats | float = 0.0  # of a kWh that refills its reserve
    sun_share: Floats | float = 0.0  # by case, as in `Plant.sun_share`
    run_minutes: float = -LONG_AGO_MINUTES  # as in `Converter.wait_minutes`


class Level(NamedTuple):
    """A store in the model."""

    columns: Ints  # its level at the end of each case
    rows: Ints  # the rows that carry it on. Their duals are the worth of a kWh in it
    lowest_kwh: float


class Balances:
    """In each case, the flows of each carrier must sum to its load."""

    def __init__(
        self, trace: Columns, cases: Cases, slot_hours: float, loads_kw: Mapping[Carrier, Floats], breach_price: Numbers
    ) -> None:
        """`trace` has a row for each case. `breach_price` is for a kWh past a limit, which bends only at that cost."""
        self.trace, self.cases, self.slot_hours, self.loads_kw = trace, cases, slot_hours, loads_kw
        self.breach_price = breach_price
        self.stages = len(cases.slots)
        self.hours: Floats = slot_hours * cases.slots.astype(float)
        self.likely_hours = self.hours[cases.stage] * cases.chance  # by case
        self.firsts = np.searchsorted(cases.stage, np.arange(self.stages))  # each stage's first case
        self.programme = Programme()
        self.flows: defaultdict[Carrier, list[Flow]] = defaultdict(list)
        self.rows: dict[Carrier, Ints] = {}  # of the balances that are closed
        self.levels: dict[str, Level] = {}  # by the store's name
        self.most_supplied_kw: Floats | float = 0.0  # by all the assets but the grid
        self.most_drawn_kw: Floats | float = 0.0
        self.curtailable_kw: Floats | float = 0.0  # the part of that which is renewable output given up
        self.decided_now: list[int] = []  # whole numbers of the first stage, beside the counts of units
        # What an island's reserve is made of.
        self.blocks: list[tuple[Any, int, Ints, Ints]] = []  # a unit, how many are like it, their count and output
        self.setpoints: dict[str, list[Flow]] = {}  # of the batteries, by name
        self.curtailed: list[Ints] = []
        # What the charges and the cap are levied on.
        self.generation: list[Flow] = []
        self.discharge: list[Flow] = []
        self.bought = self.sold = np.zeros(0, dtype=np.intp)

    def powers(self, price: Numbers = 0.0, low: Numbers = 0.0, high: Numbers = INF) -> Ints:
        """A variable in kW for each case, at a price for each kWh."""
        return self.programme.variables(len(self.likely_hours), self.likely_hours * price, low, high)

    def mean(self, factor: Numbers, columns: Ints) -> Term:
        """For a row in each stage: the mean over its cases. The factor is one number, or one for each case."""
        return self.cases.chance * factor, columns, self.cases.stage

    def in_first_stage(self, value: float) -> Floats:
        values = np.zeros(self.stages)
        values[0] = value
        return values

    def within(self, factor: int, columns: Ints, slots: int) -> list[Term]:
        """For each stage, the sum over itself and the stages that began less than some slots before it."""
        firsts, stages = self.cases.first_slots, np.arange(self.stages)
        counts = stages + 1 - np.searchsorted(firsts, firsts - slots, side="right")
        rows = stages.repeat(counts)
        return [(factor, columns[rows - np.arange(len(rows)) + (counts.cumsum() - counts)[rows]], rows)]

    def add_store(
        self,
        name: str,
        inflows: list[Flow],
        span_kwh: tuple[float, float],
        level_kwh: float,
        kept: Floats | None = None,
        outflow_kw: Floats | float = 0.0,
    ) -> Level:
        """`kept` is the share of its level that outlasts each stage, and `outflow_kw` is a fixed flow in each case."""
        (_, _, stage, _, (weight, before, after)), hours = self.cases, self.hours[self.cases.stage]
        kept = np.ones(len(stage)) if kept is None else kept[stage]
        columns, fixed_kwh = self.programme.variables(len(stage), 0.0, *span_kwh), -hours * outflow_kw
        fixed_kwh[0] += level_kwh * kept[0]
        terms: list[Term] = [(1, columns), (-weight * kept[after], columns[before], after)]
        rows = self.programme.require(
            [*terms, *((-hours * factor, kw) for factor, kw in inflows)], fixed_kwh, fixed_kwh
        )
        self.levels[name] = Level(columns, rows, span_kwh[0])
        return self.levels[name]

    def close(self, carrier: Carrier) -> None:
        """Add a carrier's balance, once every asset has added its flows."""
        self.rows[carrier] = self.programme.require(self.flows[carrier], self.loads_kw[carrier], self.loads_kw[carrier])
