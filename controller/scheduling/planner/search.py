"""Solves one programme after another on the same HiGHS model, so that each begins from the basis of the last."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from controller.scheduling.programme import Arrays, is_optimal, new_solver
from controller.scheduling.quantities import INF, Floats, Ints

_MOST_NODES = 80
_MOST_ITERATIONS = 20_000  # in one solve. Work is limited in place of time, so that a backtest is repeatable
_WHOLE = 1e-5


class NoPlanError(Exception):
    """The solver found no solution, though every limit has slack."""


class Found(NamedTuple):
    cost: float
    values: Floats  # by column
    duals: Floats  # by row: what one more unit of its bound adds to the cost


class Search:
    """Only one thread may use it."""

    def __init__(self) -> None:
        self._solver: Any = None
        self._arrays: Arrays
        self._nodes = 0
        self._decided_now: Collection[int] = ()

    def load(self, arrays: Arrays) -> None:
        before = self._arrays if self._solver else None
        self._arrays, columns = arrays, np.arange(len(arrays.cost), dtype=np.int32)
        if before and len(before.cost) == len(arrays.cost) and np.array_equal(before.entries, arrays.entries):
            rows = np.flatnonzero((before.row_low != arrays.row_low) | (before.row_high != arrays.row_high))
            self._solver.changeColsCost(len(columns), columns, arrays.cost)
            self._solver.changeColsBounds(len(columns), columns, arrays.low, arrays.high)
            self._solver.changeRowsBounds(len(rows), rows.astype(np.int32), arrays.row_low[rows], arrays.row_high[rows])
            return
        has_its_shape = before and (len(before.cost), len(before.row_low)) == (len(arrays.cost), len(arrays.row_low))
        basis = self._solver.getBasis() if has_its_shape else None
        self._solver = new_solver(presolve="off", simplex_iteration_limit=_MOST_ITERATIONS)
        arrays.load_into(self._solver)
        if basis and basis.valid:
            self._solver.setBasis(basis)

    def best(self, whole: Ints, gap: float, decided_now: Collection[int]) -> Found:
        """The best solution found in which some columns are whole. A gain of under `gap` is not searched for.

        The search is depth first, in the columns' order. It always goes on until it has a solution. Its work is
        limited below each choice of the columns that are `decided_now`, so that none of those choices goes untried.
        """
        self._nodes, self._decided_now = 0, decided_now
        if found := self._below(whole, {}, INF, gap):
            return found
        self._solver.clearSolver()  # a stale basis can make the solver fail
        if found := self._below(whole, {}, INF, gap):
            return found
        raise NoPlanError(f"the solver ended with: {self._solver.modelStatusToString(self._solver.getModelStatus())}")

    def best_within(self, whole: Ints, gap: float, column: int, low: float, high: float) -> Found | None:
        """The same with one column kept within a range, if it can be."""
        low, high, self._nodes = max(low, self._arrays.low[column]), min(high, self._arrays.high[column]), 0
        return self._within(whole, {}, (column, low, high), INF, gap) if low <= high else None

    def _below(self, whole: Ints, bounds: dict[int, tuple[float, float]], ceiling: float, gap: float) -> Found | None:
        """The best solution that costs less than a ceiling, under the bounds that the search has set so far."""
        solver, self._nodes = self._solver, self._nodes + 1
        solver.run()
        if not is_optimal(solver) or (cost := solver.getObjectiveValue()) >= ceiling:
            return None
        solution = solver.getSolution()
        values = solution.col_value
        column = next((c for c in whole.tolist() if abs(values[c] - round(values[c])) > _WHOLE), None)
        if column is None:
            return Found(cost, np.array(values), np.array(solution.row_dual))
        low, high = bounds.get(column) or (self._arrays.low[column], self._arrays.high[column])
        value, best = values[column], None
        branches = [(column, low, math.floor(value)), (column, math.ceil(value), high)]
        for branch in branches if value % 1 < 0.5 else reversed(branches):
            if column in self._decided_now:
                self._nodes = 0
            may_search = cost < ceiling and (ceiling == INF or self._nodes < _MOST_NODES)
            if may_search and (found := self._within(whole, bounds, branch, ceiling, gap)):
                best, ceiling = found, found.cost - gap
        return best

    def _within(
        self,
        whole: Ints,
        bounds: dict[int, tuple[float, float]],
        branch: tuple[int, float, float],
        ceiling: float,
        gap: float,
    ) -> Found | None:
        column, low, high = branch
        self._solver.changeColBounds(column, low, high)
        found = self._below(whole, bounds | {column: (low, high)}, ceiling, gap)
        self._solver.changeColBounds(column, *bounds.get(column, (self._arrays.low[column], self._arrays.high[column])))
        return found
