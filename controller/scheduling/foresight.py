"""Adds to a frame what its policy takes from a forecast: lean loads, a look-ahead window, or a plan's advice."""

from __future__ import annotations

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Frame, Plant
from controller.scheduling.planner.plan import Plan, make_plan
from controller.scheduling.policy import Policy
from controller.scheduling.site_limits import slots_bound


def foresee(plant: Plant, policy: Policy, frame: Frame, outlook: Outlook) -> tuple[Frame, Plan | None]:
    if bound := slots_bound(plant):
        lean = zip(outlook.lean_net_kw[1 : bound + 1].tolist(), outlook.lean_heat_kw[1 : bound + 1].tolist())
        frame = frame._replace(lean=list(lean))
    if window := policy.window_slots(plant):
        frame = frame._replace(ahead=outlook.expected.cut(1, window + 1).rows())
    if not policy.plans:
        return frame, None
    if policy.name == "rhc":
        outlook = outlook._replace(net_paths_kw=outlook.expected.net_kw[None])
    plan = make_plan(plant, frame, outlook.cut(policy.horizon_slots(plant) + 1), beyond=policy.name == "guided")
    return frame._replace(advice=plan.advice), plan
