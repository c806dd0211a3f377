"""Adds to a frame what its policy takes from a forecast: lean loads, a look-ahead window, or a plan's advice."""

from __future__ import annotations

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import Frame, Plant
from controller.scheduling.planner.plan import Plan, carry_on, make_plan
from controller.scheduling.planner.revision import revised
from controller.scheduling.policy import Policy
from controller.scheduling.site_limits import slots_bound


def foresee(
    plant: Plant, policy: Policy, frame: Frame, outlook: Outlook, earlier: Plan | None = None
) -> tuple[Frame, Plan | None]:
    frame = _with_lean_loads(plant, frame, outlook, 0)
    if window := policy.window_slots(plant):
        frame = frame._replace(ahead=outlook.expected.cut(1, window + 1).rows())
    if not policy.plans:
        return frame, None
    if policy.name == "rhc":
        outlook = outlook._replace(net_paths_kw=outlook.expected.net_kw[None])
    plan = make_plan(plant, policy, frame, outlook.cut(policy.horizon_slots(plant) + 1), earlier)
    # A plan that ends within a minimum run cannot have weighed the whole of its risk.
    weighed = plan.lessons is not None and policy.horizon_slots(plant) >= slots_bound(plant)
    return plan.frame._replace(risk_weighed=weighed), plan


def foresee_again(plan: Plan, frame: Frame) -> tuple[Frame, Plan] | None:
    """The same for a later slot, with no new forecast, if the plan's strategy still serves."""
    plant, strategy = plan.plant, plan.strategy
    if strategy is None:
        return None
    slot = strategy.slot_of(frame.inputs.time)
    if slot + slots_bound(plant) >= plan.outlook.expected.slots or not (later := carry_on(plan, frame)):
        return None
    return _with_lean_loads(plant, later.frame, plan.outlook, slot)._replace(risk_weighed=True), later


def stand_in(plan: Plan, frame: Frame) -> tuple[Frame, Plan] | None:
    """The same from a plan that is out of date, if it can answer at all. It has not weighed the risks as they are."""
    if not (later := revised(plan, frame)):
        return None
    return later.frame, later


def _with_lean_loads(plant: Plant, frame: Frame, outlook: Outlook, slot: int) -> Frame:
    if not (bound := slots_bound(plant)):
        return frame
    ahead = slice(slot + 1, slot + bound + 1)
    return frame._replace(lean=list(zip(outlook.lean_net_kw[ahead].tolist(), outlook.lean_heat_kw[ahead].tolist())))
