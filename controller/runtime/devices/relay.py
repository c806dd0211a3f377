"""The relay of a load that can be shed. Its coil shows the command, and only a feedback contact shows the load."""

from __future__ import annotations

import math

from controller.runtime.checkpoint import SavedLoad
from controller.runtime.devices.device import RETRY_SECONDS
from controller.runtime.ports import LoadOrder, LoadReport, Outcome, Snapshot
from controller.runtime.tick import LoadState
from controller.scheduling.model import Load

_ANSWER_SECONDS = 15  # a contactor that has not followed by then is at fault


class Relay:
    def __init__(self, index: int, load: Load, silence_seconds: float, now: float) -> None:
        self.index, self.load, self.name, self._silence_seconds = index, load, load.name, silence_seconds
        self.wanted_on, self.reason = True, "on"
        self.switched_at = -math.inf  # when what is wanted last changed
        self.sheds = 0  # in this island. Each makes it wait longer before it returns
        self.report: LoadReport | None = None  # in this tick
        self._shown_on, self._link_error = True, ""
        self._answered_at = self._agreed_at = now
        self._sent_at, self._is_acknowledged = -math.inf, False

    def observe(self, snapshot: Snapshot, now: float) -> None:
        self.report, self._link_error = snapshot.loads.get(self.index), snapshot.errors.get(f"unit {self.name}", "")
        if report := self.report:
            self._answered_at, self._shown_on = now, report.is_told_on if report.is_on is None else report.is_on
            self._agreed_at = now if self._shown_on == self.wanted_on else self._agreed_at

    @property
    def is_off(self) -> bool:
        """Whether it was last seen to be."""
        return not self._shown_on

    def is_going_off(self, now: float) -> bool:
        """Whether it has just been shed, so that the sources may not show that yet."""
        return not self.wanted_on and self._is_acknowledged and now - self.switched_at <= RETRY_SECONDS

    def switch(self, on: bool, reason: str, now: float) -> None:
        self.reason = reason
        if on != self.wanted_on:
            self.wanted_on, self.switched_at, self._agreed_at = on, now, now
            self._sent_at, self._is_acknowledged = -math.inf, False

    def order(self, now: float) -> LoadOrder | None:
        """A shedding is tried even while the relay is silent. A load is switched on only by a relay that answers."""
        is_due = self.report.is_told_on != self.wanted_on if self.report else not (self.wanted_on or self.is_off)
        is_due &= now - self._sent_at >= RETRY_SECONDS
        return LoadOrder(self.index, self.wanted_on, self.reason) if is_due else None

    def sent(self, outcome: Outcome, now: float) -> None:
        self._sent_at, self._is_acknowledged = now, outcome == "done"

    def trouble(self, now: float) -> str | None:
        if now - self._answered_at > self._silence_seconds:
            return f"the relay of {self.name} does not answer" + f": {self._link_error}" * bool(self._link_error)
        if self.report and now - self._agreed_at > _ANSWER_SECONDS:
            return f"{self.name} stays {'on' if self._shown_on else 'off'}, though its relay is told otherwise"
        return None

    def state(self, now: float) -> LoadState:
        is_on = None if now - self._answered_at > self._silence_seconds else self._shown_on
        load = self.load
        return LoadState(load.name, load.priority, load.size_kw, self.wanted_on, is_on, self.reason, self.trouble(now))

    def saved(self) -> SavedLoad:
        return SavedLoad(self.wanted_on, self.reason, self.sheds)

    def restore(self, saved: SavedLoad, now: float) -> None:
        self.wanted_on, self.reason, self.sheds = saved
        self._shown_on, self.switched_at = saved.wanted_on, now
