"""Which of several like units sits at which layer."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from controller.scheduling.chase import Stack
from controller.scheduling.model import Hold, Plant, UnitState, Wish


def _spans(plant: Plant) -> Iterator[range]:
    """The layers of each group of like units."""
    first = 0
    for group in plant.groups:
        yield range(first, first + len(group))
        first += len(group)


def step_aside(plant: Plant, stack: Stack, units: Sequence[UnitState], holds: Mapping[int, Hold]) -> Stack:
    """Hand the layers of lost units to spare like units.

    A held unit's own machine mirrors the unit, so that it comes back into the stack without a bump.
    """

    def rank(row: tuple[int, float, bool]) -> tuple[bool, float, bool]:
        return not row[2], -row[1], row[0] in holds

    order, delta, on = list(stack.order), list(stack.delta), list(stack.on)
    for span in _spans(plant):
        spares = [layer for layer in reversed(span) if order[layer] not in holds and not on[layer]]
        for layer in span:
            hold = holds.get(order[layer])
            if hold and not hold.on and on[layer] and spares:
                spare = spares.pop()
                order[layer], order[spare] = order[spare], order[layer]
        for layer in span:
            if hold := holds.get(order[layer]):
                on[layer] = hold.on and units[order[layer]].on
                delta[layer] = 0.0 if on[layer] else -plant.units[order[layer]].startup_cost
        layers = sorted(((order[k], delta[k], on[k]) for k in span), key=rank)
        for layer, row in zip(span, layers):
            order[layer], delta[layer], on[layer] = row
    return Stack(tuple(order), tuple(delta), tuple(on))


def running_first(plant: Plant, stack: Stack, units: Sequence[UnitState]) -> Stack:
    """Put running units at the lowest layers of their group. The machines stay where they are."""
    order: list[int] = []
    for span in _spans(plant):
        order += sorted((stack.order[layer] for layer in span), key=lambda i: (not units[i].on, -units[i].kw))
    return stack._replace(order=tuple(order))


def adopt(plant: Plant, units: Sequence[UnitState]) -> Stack:
    """A first stack for a plant that may already be running."""
    order = running_first(plant, Stack.initial(plant), units).order
    delta = tuple(0.0 if units[i].on else -plant.units[i].startup_cost for i in order)
    return Stack(order, delta, tuple(units[i].on for i in order))


def take_turns(plant: Plant, stack: Stack, wishes: Sequence[Wish | None], units: Sequence[UnitState]) -> Stack:
    """When a layer switches, start the like unit that has run least, or stop the one that has run most.

    Only units in the same condition trade places, so this changes neither the cost nor the number of starts.
    """
    if stack.on == tuple([units[index].on for index in stack.order]):
        return stack
    order = list(stack.order)
    for span in _spans(plant):
        unit, steps = plant.units[order[span[0]]], plant.steps[order[span[0]]]
        alike: dict[tuple[bool, float], list[int]] = {}
        for layer in span:
            state = units[order[layer]]
            settled = not unit.wait_minutes(state.on, state.minutes)
            if wishes[layer] is not None and settled:
                alike.setdefault((state.on, state.kw if steps.ramps_bind else 0.0), []).append(layer)
        for layers in alike.values():
            layers.sort(key=lambda layer: not stack.on[layer])
            if stack.on[layers[0]] != stack.on[layers[-1]]:
                by_hours = sorted((order[layer] for layer in layers), key=lambda i: units[i].run_hours)
                for layer, index in zip(layers, by_hours):
                    order[layer] = index
    return stack._replace(order=tuple(order))
