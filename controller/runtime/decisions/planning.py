"""Forecasts and plans for the loop. In the service, a slow or failing planner costs only its advice."""

from __future__ import annotations

import asyncio
import itertools
import logging
import math
import queue
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from time import monotonic

import numpy as np

from controller.runtime.books.ledger import fit_to_learn
from controller.runtime.readings.weather import stored_issues
from controller.scheduling.forecast.history import HISTORY_DAYS
from controller.scheduling.forecast.learned import Forecaster, WeatherUse
from controller.scheduling.foresight import foresee, foresee_again
from controller.scheduling.model import DAY_SECONDS, Frame, Inputs, Plant
from controller.scheduling.planner.plan import Plan
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Floats
from controller.scheduling.weather import Issue
from controller.site.file import Site
from controller.store import schema
from controller.store.history import History

log = logging.getLogger(__name__)

_NEAR_PRICE_HOURS = 6  # later prices can wait for the next strategy, which comes within hours
_WEATHER_SHARE = 0.2  # of a plan's time may go on reading weather forecasts
_IDLE_STEP_SECONDS = 0.02

Advice = tuple[Frame, Plan | None]
Past = Callable[[float], Iterable[Inputs]]  # the slots to learn from before a time
PastWeather = Callable[[float], Iterable[Issue]]  # the forecasts that had come by then


def _knew(plan: Plan, frame: Frame, known: Mapping[str, Floats]) -> bool:
    """Whether a plan was made on all that has been pushed, and on the prices that are published for the next hours."""
    ahead = plan.outlook.expected.cut(plan.slot_of(frame) + 1)
    for name, values in known.items():
        slots = min(len(values), ahead.slots)
        if name == "price_per_kwh":
            slots = min(slots, round(_NEAR_PRICE_HOURS / plan.plant.slot_hours))
        if (np.abs(getattr(ahead, name)[:slots] - values[:slots]) > 1e-9).any():
            return False
    return True


class Planner:
    """Plans in the caller's own time, however long that takes."""

    def __init__(
        self, plant: Plant, policy: Policy, past: Past = lambda _: (), past_weather: PastWeather = lambda _: ()
    ) -> None:
        self._plant, self._policy, self._past, self._past_weather = plant, policy, past, past_weather
        self.horizon = policy.forecast_slots(plant)
        self._forecaster = Forecaster(plant, self.horizon)
        self._earlier: Plan | None = None
        self.trouble: str | None = None  # why it last gave no advice
        self._unheard: deque[Iterator[Issue]] = deque()
        self.weather_use: Mapping[str, WeatherUse] = {}

    def start_afresh(self, time: float) -> None:
        self._forecaster, self._earlier = Forecaster(self._plant, self.horizon), None
        Planner.learn(self, self._past(time))
        self._unheard = deque([iter(self._past_weather(time))])

    def hear(self, issues: Iterable[Issue]) -> None:
        self._unheard.append(iter(issues))

    def _catch_up(self, seconds: float) -> None:
        """Pass waiting weather forecasts on to the forecaster, for about so long at most."""
        deadline = monotonic() + seconds
        while self._unheard and monotonic() < deadline:
            if (issue := next(self._unheard[0], None)) is None:
                self._unheard.popleft()
            else:
                self._forecaster.hear(issue)

    def learn(self, slots: Iterable[Inputs]) -> None:
        for inputs in slots:
            self._forecaster.observe(inputs)

    @property
    def is_busy(self) -> bool:
        return False

    def late_plan(self) -> Plan | None:
        """A plan that has been finished after its time was up. It is given once."""
        return None

    async def advise(self, frame: Frame, known: Mapping[str, Floats]) -> Advice:
        """The frame with foresight added."""
        self._catch_up(math.inf)
        return self._plan(frame, known)

    def _plan(self, frame: Frame, known: Mapping[str, Floats]) -> Advice:
        earlier = self._earlier
        if earlier and _knew(earlier, frame, known) and (again := foresee_again(earlier, frame)):
            self._forecaster.observe(frame.inputs, frame.sun_is_guessed)
            frame, self._earlier = again
            return again
        outlook = self._forecaster.outlook(frame.inputs, known, not self._unheard, frame.sun_is_guessed)
        self.weather_use = self._forecaster.weather_use
        frame, self._earlier = foresee(self._plant, self._policy, frame, outlook, self._earlier)
        return frame, self._earlier


class BackgroundPlanner(Planner):
    """Does all of its work on a thread of its own, and gives no advice if that fails or is late.

    After a restart, months of weather forecasts take some seconds to read. That is done between plans, and a plan
    that cannot wait for it is made without the weather.
    """

    def __init__(self, site: Site, past: Past, past_weather: PastWeather = lambda _: ()) -> None:
        super().__init__(site.plant, site.chosen_policy, past, past_weather)
        self._timeout_seconds = site.control.plan_timeout_seconds
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._last: Future[Advice] | None = None
        self._overdue: Future[Advice] | None = None
        threading.Thread(target=self._work, name="planner", daemon=True).start()

    def start_afresh(self, time: float) -> None:
        self._jobs.put(partial(super().start_afresh, time))

    def learn(self, slots: Iterable[Inputs]) -> None:
        self._jobs.put(partial(super().learn, slots))

    def hear(self, issues: Iterable[Issue]) -> None:
        self._jobs.put(partial(super().hear, issues))

    @property
    def is_busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def late_plan(self) -> Plan | None:
        if self._overdue is None or not self._overdue.done():
            return None
        answer, self._overdue = self._overdue, None
        return None if answer.exception() else answer.result()[1]

    async def advise(self, frame: Frame, known: Mapping[str, Floats]) -> Advice:
        if self.is_busy:
            self.trouble = "the planner is still busy with an earlier slot"
            return frame, None
        answer: Future[Advice] = Future()
        self._last, self._overdue = answer, None
        answer.set_running_or_notify_cancel()
        self._jobs.put(partial(self._answer, answer, frame, known))
        try:
            advice = await asyncio.wait_for(asyncio.wrap_future(answer), self._timeout_seconds)
        except TimeoutError:
            self.trouble, self._overdue = f"the planner took over {self._timeout_seconds:g} s", answer
        except Exception as error:
            self.trouble = f"the planner failed: {type(error).__name__}: {error}"
        else:
            self.trouble = None
            return advice
        return frame, None

    def _work(self) -> None:
        while True:
            try:
                if self._unheard and self._jobs.empty():
                    self._catch_up(_IDLE_STEP_SECONDS)
                    if not self._unheard and self._jobs.empty():
                        self._forecaster.warm_up()
                else:
                    self._jobs.get()()
            except Exception:
                log.exception("the forecaster could not learn")

    def _answer(self, answer: Future[Advice], frame: Frame, known: Mapping[str, Floats]) -> None:
        try:
            self._catch_up(_WEATHER_SHARE * self._timeout_seconds)
            answer.set_result(self._plan(frame, known))
        except Exception as error:
            answer.set_exception(error)


def planner_for(site: Site, history: History, time: float, earlier: Sequence[Inputs] = ()) -> Planner | None:
    """A planner that learns the stored slots, after any `earlier` ones; or None if the policy needs none."""
    if not site.chosen_policy.needs_forecast(site.plant):
        return None

    def past(until: float) -> Iterable[Inputs]:
        stored = history.scan(schema.slots, since=until - (HISTORY_DAYS + 7) * DAY_SECONDS, until=until)
        return itertools.chain(earlier, fit_to_learn(stored))

    planner = BackgroundPlanner(site, past, partial(stored_issues, history))
    planner.start_afresh(time)
    return planner
