"""Forecasts and plans on a thread of its own, so that a slow or failing planner costs only its advice."""

from __future__ import annotations

import asyncio
import itertools
import logging
import queue
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial

from controller.runtime.books.ledger import inputs_of
from controller.scheduling.forecast.history import HISTORY_DAYS
from controller.scheduling.forecast.learned import Forecaster
from controller.scheduling.foresight import foresee
from controller.scheduling.model import DAY_SECONDS, Frame, Inputs
from controller.scheduling.planner.plan import Plan
from controller.scheduling.trace import Floats
from controller.site.file import Site
from controller.store import schema
from controller.store.history import History

log = logging.getLogger(__name__)

Advice = tuple[Frame, Plan | None]


class Planner:
    def __init__(self, site: Site, past: Iterable[Inputs]) -> None:
        """`past` is iterated on the planner's thread."""
        self._site = site
        self.horizon = site.chosen_policy.forecast_slots(site.plant)
        self._forecaster = Forecaster(site.plant, self.horizon)
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._last: Future[Advice] | None = None
        self.trouble: str | None = None
        self._jobs.put(partial(self._learn, past))
        threading.Thread(target=self._work, name="planner", daemon=True).start()

    def learn(self, slots: Sequence[Inputs]) -> None:
        self._jobs.put(partial(self._learn, slots))

    async def advise(self, frame: Frame, known: Mapping[str, Floats]) -> Advice:
        """The frame with foresight added; or as it was, if that fails or is late."""
        if self._last and not self._last.done():
            self.trouble = "the planner is still busy with an earlier slot"
            return frame, None
        answer: Future[Advice] = Future()
        self._last = answer
        answer.set_running_or_notify_cancel()
        self._jobs.put(partial(self._answer, answer, frame, known))
        seconds = self._site.control.plan_timeout_seconds
        try:
            advice = await asyncio.wait_for(asyncio.wrap_future(answer), seconds)
        except TimeoutError:
            self.trouble = f"the planner took over {seconds:g} s"
        except Exception as error:
            self.trouble = f"the planner failed: {type(error).__name__}: {error}"
        else:
            self.trouble = None
            return advice
        return frame, None

    def _work(self) -> None:
        while True:
            try:
                self._jobs.get()()
            except Exception:
                log.exception("the forecaster could not learn")

    def _learn(self, slots: Iterable[Inputs]) -> None:
        for inputs in slots:
            self._forecaster.observe(inputs)

    def _answer(self, answer: Future[Advice], frame: Frame, known: Mapping[str, Floats]) -> None:
        try:
            outlook = self._forecaster.outlook(frame.inputs, known)
            answer.set_result(foresee(self._site.plant, self._site.chosen_policy, frame, outlook))
        except Exception as error:
            answer.set_exception(error)


def planner_for(site: Site, history: History, time: float, earlier: Iterable[Inputs] = ()) -> Planner | None:
    """A planner that has learned the stored slots, after any `earlier` ones; or None if the policy needs none."""
    if not site.chosen_policy.needs_forecast(site.plant):
        return None
    stored = history.scan(schema.slots, since=time - (HISTORY_DAYS + 7) * DAY_SECONDS, until=time)
    return Planner(site, itertools.chain(earlier, map(inputs_of, stored)))
