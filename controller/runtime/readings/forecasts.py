"""Forecasts that a building system has pushed. Each replaces the learned one while it is fresh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from controller.runtime.ports import Journal
from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats

DOCUMENT = "forecasts"
Rows = Sequence[tuple[float, float, float]]  # start, end, value


class PushedForecasts:
    def __init__(self, journal: Journal, saved: dict[str, Any] | None) -> None:
        self._journal = journal
        self._latest: dict[str, tuple[float, Rows]] = saved or {}  # by quantity: when it goes stale, and its rows

    def replace(self, forecasts: Mapping[str, Rows], stale_at: float) -> None:
        self._latest |= {name: (stale_at, rows) for name, rows in forecasts.items()}
        self._journal.put(DOCUMENT, self._latest)

    def fresh(self, time: float, edges: Floats) -> dict[str, Floats]:
        """Each fresh forecast's means between the edges, NaN where it does not reach."""
        return {
            name: Timeline.of(rows).means(edges) for name, (stale_at, rows) in self._latest.items() if time < stale_at
        }
