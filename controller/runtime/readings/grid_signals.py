"""The two signals from outside that limit control: the grid operator's cap, and that the site is islanded."""

from __future__ import annotations

from collections.abc import Collection, Mapping

from controller.runtime.checkpoint import SavedGridSignals
from controller.scheduling.model import INF


class GridSignals:
    """A signal that is lost stays as it was last known, since its end is as much an order as its beginning.

    One that has never been read is None.
    """

    def __init__(self, declared: Collection[str]) -> None:
        self.cap_kw: float | None = None if "generation_cap" in declared else INF
        self.islanded: bool | None = None if "islanded" in declared else False

    def update(self, confirmed: Mapping[str, float], latest_islanded: float | None) -> None:
        """Standing back does no harm, so it needs no second reading. Taking over again does."""
        if "generation_cap" in confirmed:
            self.cap_kw = confirmed["generation_cap"]
        if latest_islanded is not None:
            self.islanded = bool(latest_islanded or confirmed["islanded"])

    def is_known(self, name: str) -> bool:
        return (self.islanded if name == "islanded" else self.cap_kw) is not None

    def saved(self) -> SavedGridSignals:
        return SavedGridSignals(None if self.cap_kw == INF else self.cap_kw, self.islanded)

    def restore(self, saved: SavedGridSignals) -> None:
        self.cap_kw = saved.cap_kw if self.cap_kw is None else self.cap_kw
        self.islanded = saved.islanded if self.islanded is None else self.islanded
