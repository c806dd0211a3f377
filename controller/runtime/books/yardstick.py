"""What the booked slots would have cost under today's rule, at a site where having no equipment is no fair comparison.

The rule runs a make-believe plant on each slot's mean loads. That plant never fails, so the comparison is cautious.
"""

from __future__ import annotations

from controller.runtime.saved_books import SavedYardstick
from controller.scheduling.cost import advance, bill
from controller.scheduling.model import Frame, Inputs, Plant
from controller.scheduling.opening import Opening
from controller.scheduling.policy import Policy, usual_rules
from controller.scheduling.step import decide, initial_state


def rule_cost(
    plant: Plant, before: SavedYardstick | None, opening: Opening, inputs: Inputs, measured_share: float
) -> tuple[float, SavedYardstick]:
    """A slot's cost, and the rule's plant after it. That plant begins as the real one stood at an `opening`."""
    if before is None or len(before.units) != len(plant.units):
        before = SavedYardstick(tuple(opening.units(plant)), opening.stores(plant))
    units = [
        state._replace(
            kw=min(unit.capacity_kw, max(unit.min_output_kw, state.kw)) * state.on
        )  # it may have been edited
        for unit, state in zip(plant.units, before.units)
    ]
    frame = Frame(inputs, units, before.stores)
    _, decision = decide(plant, Policy(usual_rules(plant)[0]), initial_state(plant, frame), frame)
    billed = bill(plant, inputs, units, before.stores, decision.commands, decision.setpoints)
    after = SavedYardstick(tuple(advance(plant, inputs.time, units, decision.commands)), billed.stores)
    return billed.peak_cost + (billed.cost - billed.peak_cost) * measured_share, after
