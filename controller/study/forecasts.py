"""What a backtest lets a policy know of a trace's future."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from controller.scheduling.forecast.learned import Forecaster
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.foresight import foresee, foresee_again, stand_in
from controller.scheduling.model import Frame, Inputs, Plant
from controller.scheduling.planner.plan import Plan
from controller.scheduling.planner.search import NoPlanError
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.scheduling.weather import TraceWeather
from controller.study.backtest import Forecast, Prepare

Oracle = Callable[[int, Inputs], Outlook]  # asked for slots in their order


def learned(forecaster: Forecaster, trace: Trace, published: int) -> Oracle:
    """Knows only the past, and the prices of so many slots ahead."""

    def outlook(slot: int, inputs: Inputs) -> Outlook:
        return forecaster.outlook(inputs, {"price_per_kwh": trace.price_per_kwh[slot + 1 : slot + 1 + published]})

    return outlook


def perfect(trace: Trace, horizon: int) -> Oracle:
    return lambda slot, _: Outlook.certain(trace.cut(slot, slot + horizon + 1), trace.cut(slot + horizon + 1))


def noisy(trace: Trace, horizon: int, error_share: float, seed: int = 0) -> Oracle:
    """The truth with Gaussian errors, as in the paper: on renewables and heat, as a share of each one's peak.

    A site without renewables gets the error on its demand instead.
    """
    random = np.random.default_rng(seed)
    names = ("renewable_kw" if trace.renewable_kw.any() else "demand_kw", "heat_kw")
    sizes = {name: error_share * getattr(trace, name).max() for name in names}

    def outlook(slot: int, _: Inputs) -> Outlook:
        window = trace.cut(slot, slot + horizon + 1)
        for name, size in sizes.items():
            errors = np.append(0.0, random.normal(0.0, size, window.slots - 1))
            window = window._replace(**{name: np.maximum(getattr(window, name) + errors, 0.0)})
        return Outlook.certain(window)

    return outlook


def foresight(plant: Plant, policy: Policy, trace: Trace, forecast: Forecast, price_known_hours: float = 0) -> Prepare:
    horizon, forecaster = policy.forecast_slots(plant), None
    if forecast == "learned":
        forecaster = Forecaster(plant, horizon)
        oracle = learned(forecaster, trace, int(min(horizon, price_known_hours / plant.slot_hours + 1e-9)))
    elif forecast == "perfect":
        oracle = perfect(trace, horizon)
    else:
        oracle = noisy(trace, horizon, forecast)
    plan: Plan | None = None
    weather = TraceWeather(trace, plant.slot_seconds)

    def prepare(slot: int, frame: Frame) -> Frame:
        nonlocal plan
        if forecaster:
            for issue in weather.news(frame.inputs.time):
                forecaster.hear(issue)
        if plan and (again := foresee_again(plan, frame)):
            if forecaster:
                forecaster.observe(frame.inputs)
            frame, plan = again
        else:
            try:
                frame, plan = foresee(plant, policy, frame, oracle(slot, frame.inputs), plan)
            except NoPlanError:  # as in live control, the last plan stands in, or else CHASE decides
                with suppress(NoPlanError):
                    frame, plan = (plan and stand_in(plan, frame)) or (frame, None)
        return frame

    return prepare
