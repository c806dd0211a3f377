"""Adds to a frame what its policy takes from a forecast: a look-ahead window, or a plan's advice."""

from __future__ import annotations

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Frame, Plant
from controller.scheduling.planner.plan import Plan, make_plan
from controller.scheduling.policy import Policy


def slots_to_forecast(plant: Plant, policy: Policy) -> int:
    return policy.horizon_slots(plant)


def foresee(plant: Plant, policy: Policy, frame: Frame, outlook: Outlook) -> tuple[Frame, Plan | None]:
    if window := policy.window_slots(plant):
        frame = frame._replace(ahead=outlook.expected.cut(1, window + 1).rows())
    if not policy.plans:
        return frame, None
    if policy.name == "rhc":
        outlook = Outlook.certain(outlook.expected)
    plan = make_plan(plant, frame, outlook.cut(policy.horizon_slots(plant) + 1), beyond=policy.name == "guided")
    return frame._replace(advice=plan.advice), plan
