"""Holds the plan that is in force, and finds advice when the planner gives none. No error of a plan gets past it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from controller.scheduling.foresight import stand_in
from controller.scheduling.model import Frame, Wish
from controller.scheduling.planner.plan import Plan

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 60  # for a late plan that no earlier one can stand in for
_AS_IT_IS = "as it is, until the plan arrives"


class Advisor:
    def __init__(self, policy_plans: bool) -> None:
        self._policy_plans = policy_plans
        self.plan: Plan | None = None  # behind the present decision
        self.trouble: str | None = None
        self._last: Plan | None = None
        self._late: Plan | None = None  # it has arrived, and no decision has used it
        self._waiting_since: float | None = None  # nothing has advised since then
        self._is_waiting = False  # the present decision leaves the plant as it is

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """Skip the rest of a block that raises. The plan is dropped, so that it cannot raise in every tick."""
        try:
            yield
        except Exception as error:
            log.exception("the plan failed")
            self.plan = self._last = None
            self.trouble = f"control goes on without the plan: it failed: {type(error).__name__}: {error}"

    def take(self, plan: Plan | None) -> None:
        """The planner has answered in time."""
        self.plan = self._last = plan
        self.trouble = self._late = self._waiting_since = None
        self._is_waiting = False

    def take_late(self, plan: Plan) -> None:
        self._late = plan

    def lose_sight(self) -> None:
        """No plan applies while an input is missing."""
        self.plan, self._is_waiting = None, False

    def has_news(self, now: float) -> bool:
        """Whether a late plan has arrived, or is no longer worth waiting for."""
        return self._late is not None or (self._is_waiting and not self._may_wait(now))

    def _may_wait(self, now: float) -> bool:
        return self._waiting_since is None or now - self._waiting_since < _PATIENCE_SECONDS

    def without_new_plan(
        self, frame: Frame, flexible_kw: Sequence[float], why: str, is_coming: bool, now: float
    ) -> Frame:
        """The frame with the last plan's advice. Failing that, all stays as it is for a while, and then CHASE decides.

        `flexible_kw` are the setpoints in force, and `is_coming` says that the planner is still at work.
        """
        has_arrived, self._last, self._late = self._late is not None, self._late or self._last, None
        self.plan, self._is_waiting, self.trouble = None, False, f"CHASE decides alone: {why}"
        with self.guarding():
            if self._last and (advised := stand_in(self._last, frame)):
                frame, self.plan = advised
                self._waiting_since = None
                self.trouble = None if has_arrived else f"the last plan stands in: {why}"
                return frame
        if not (self._policy_plans and is_coming and self._may_wait(now)):
            return frame
        self._is_waiting, self.trouble = True, f"the plant stays as it is for up to a minute: {why}"
        self._waiting_since = now if self._waiting_since is None else self._waiting_since
        advice = [Wish(unit.on, unit.kw, f"{'on' if unit.on else 'off'}: {_AS_IT_IS}") for unit in frame.units]
        return frame._replace(advice=advice, flexible_advice=flexible_kw)
