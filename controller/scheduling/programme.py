"""A thin way to state a linear programme in vectors and solve it with HiGHS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.quantities import Floats, Ints, Numbers

# Coefficients and columns, one of each for every row. Column -1 is left out. A third part gives each one's row, so
# that several columns can share a row.
Term = tuple[Numbers, Ints] | tuple[Numbers, Ints, Ints]


class Solution(NamedTuple):
    values: Floats | None  # None if no solution was found in time
    bound: float  # nothing costs less


class Arrays(NamedTuple):
    """A programme as the solver takes it."""

    cost: Floats  # these four are by column
    low: Floats
    high: Floats
    whole: Floats
    row_low: Floats
    row_high: Floats
    entries: Floats  # three rows: each entry's row, column and coefficient

    def load_into(self, solver: Any) -> None:
        rows, columns, values = self.entries[:, (self.entries[1] >= 0) & (self.entries[2] != 0)]
        count, none = len(self.cost), np.zeros(0, dtype=np.int32)
        cells, places = np.unique(rows.astype(np.int64) * count + columns.astype(np.int64), return_inverse=True)
        starts = np.searchsorted(cells // count, np.arange(len(self.row_low))).astype(np.int32)
        solver.addCols(count, self.cost, self.low, self.high, 0, none, none, np.zeros(0))
        cell_columns, cell_values = (cells % count).astype(np.int32), np.bincount(places, values)
        solver.addRows(len(starts), self.row_low, self.row_high, len(cells), starts, cell_columns, cell_values)


def new_solver(**options: object) -> Any:
    import highspy

    solver: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
        solver.setOptionValue(name, value)
    return solver


def is_optimal(solver: Any) -> bool:
    return bool(solver.getModelStatus().name == "kOptimal")


def earlier(columns: Ints, steps: int) -> Ints:
    """The same variable some stages before, or after if negative. Outside the period there is none."""
    shifted, kept = np.full(len(columns), -1), max(0, len(columns) - abs(steps))
    if steps >= 0:
        shifted[len(columns) - kept :] = columns[:kept]
    else:
        shifted[:kept] = columns[len(columns) - kept :]
    return shifted


def _laid_out(blocks: Sequence[tuple[int, tuple[Numbers, ...]]], width: int) -> Floats:
    """Blocks, each with its length and its parts, end to end. A part may be one number for the whole block."""
    table, first = np.empty((width, sum(count for count, _ in blocks))), 0
    for count, parts in blocks:
        for row, part in zip(table, parts):
            row[first : first + count] = part
        first += count
    return table


class Programme:
    def __init__(self) -> None:
        self._columns: list[tuple[int, tuple[Numbers, ...]]] = []
        self._rows: list[tuple[int, tuple[Numbers, ...]]] = []
        self._entries: list[tuple[int, tuple[Numbers, ...]]] = []
        self._costs: list[tuple[Ints, Numbers]] = []
        self._column_count = self._row_count = 0
        self.constant = 0.0  # a cost that no variable changes

    def variables(
        self,
        count: int,
        cost: Numbers = 0,
        low: Numbers = 0,
        high: Numbers = np.inf,
        whole: bool = False,
    ) -> Ints:
        self._columns.append((count, (cost, low, high, whole)))
        self._column_count += count
        return np.arange(self._column_count - count, self._column_count)

    def charge(self, columns: Ints, cost: Numbers) -> None:
        """Add to the cost of some variables."""
        self._costs.append((columns, cost))

    def require(self, terms: Sequence[Term], low: Numbers = -np.inf, high: Numbers = np.inf) -> Ints:
        """Keep the sum of the terms within bounds in each row, and return the rows."""
        count = len(terms[0][1]) if len(terms[0]) == 2 else int(terms[0][2][-1]) + 1
        rows = np.arange(self._row_count, self._row_count + count)
        for term in terms:
            self._entries.append((len(term[1]), (rows if len(term) == 2 else rows[term[2]], term[1], term[0])))
        self._rows.append((count, (low, high)))
        self._row_count += count
        return rows

    def require_sum(self, columns: Ints, high: float) -> None:
        """One row over many variables."""
        self.require([(1, columns, np.zeros(len(columns), dtype=np.intp))], high=high)

    def highs(self, columns: Ints) -> Floats:
        return _laid_out(self._columns, 4)[2].take(columns)  # type: ignore[no-any-return]

    def arrays(self) -> Arrays:
        by_column = _laid_out(self._columns, 4)
        for columns, cost in self._costs:
            by_column[0, columns] += cost
        (cost, low, high, whole), (row_low, row_high) = by_column, _laid_out(self._rows, 2)
        return Arrays(cost, low, high, whole, row_low, row_high, _laid_out(self._entries, 3))

    def solve(self, seconds: float, gap: float = 0.0, relaxed: bool = False, nodes: int | None = None) -> Solution:
        """`gap` is absolute. `relaxed` lets whole numbers be fractions, which gives a lower bound quickly.

        `nodes` limits the search in place of `seconds`, so that the result does not depend on the machine's load.
        """
        limit = {"mip_max_nodes": nodes} if nodes else {"time_limit": float(seconds)}
        solver, arrays = new_solver(mip_rel_gap=0.0, mip_abs_gap=max(gap, 1e-7), **limit), self.arrays()
        arrays.load_into(solver)
        integers = np.flatnonzero(arrays.whole * (not relaxed) * (arrays.low < arrays.high)).astype(np.int32)
        if len(integers):
            solver.changeColsIntegrality(len(integers), integers, np.ones(len(integers), dtype=np.uint8))
        solver.run()
        info = solver.getInfo()
        found = np.array(solver.getSolution().col_value) if info.primal_solution_status == 2 else None
        exact = info.objective_function_value if is_optimal(solver) else -np.inf
        return Solution(found, (info.mip_dual_bound if len(integers) else exact) + self.constant)
