"""The slicer, and one CHASE state machine for each layer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from controller.scheduling.model import INF, Inputs, Plant, Unit, Wish, build

IDLE = Wish(False, 0.0, "off: there is no demand left for it")


class Stack(NamedTuple):
    """The layers from the bottom up: the unit at each, and its machine's state."""

    order: tuple[int, ...]
    delta: tuple[float, ...]  # Δ, between -β and 0
    on: tuple[bool, ...]  # the reference decision y, which limits never feed back into

    @staticmethod
    def initial(plant: Plant) -> Stack:
        order = tuple(index for group in plant.groups for index in group)
        return Stack(order, tuple(-plant.units[i].startup_cost for i in order), (False,) * len(order))


def serve_layer(plant: Plant, unit: Unit, inputs: Inputs, power_kw: float, heat_kw: float) -> tuple[float, float]:
    """A running unit's output (Lemma 1), and its gain per hour over being off (δ per hour).

    `power_kw` and `heat_kw` are what the layers below leave; this is where the layer is sliced from them.
    """
    capacity, ratio, price = unit.capacity_kw, unit.heat_ratio, inputs.price_per_kwh
    power = 0.0 if power_kw < 0 else capacity if power_kw > capacity else power_kw
    heat = heat_kw if heat_kw > 0 else 0.0
    energy_cost = unit.energy_cost_per_kwh * inputs.fuel_factor
    heat_cost = plant.boiler.price(inputs.fuel_factor)
    if price + ratio * heat_cost <= energy_cost:
        kw = 0.0
    elif (price < energy_cost or not plant.can_dump) and ratio and heat < unit.heat_kw(power):
        kw = min(power, unit.output_for_heat(heat))
    else:
        kw = power
    if kw < unit.min_output_kw:
        kw = unit.min_output_kw
    made = unit.heat_kw(kw)
    saved = price * (kw if kw < power else power) + heat_cost * (made if made < heat else heat)
    return kw, saved - unit.hourly_cost(kw, inputs.fuel_factor)


def _look_ahead(
    plant: Plant, unit: Unit, level: float, ahead: Sequence[Inputs], power_below: float, heat_below: float
) -> bool | None:
    """Carry a copy of Δ through the window. The first boundary that it touches decides."""
    for later in ahead:
        rest = later.net_kw - power_below, later.heat_kw - heat_below
        level += serve_layer(plant, unit, later, *rest)[1] * plant.slot_hours
        if not -unit.startup_cost < level < 0:
            return level >= 0
    return None


def chase(
    plant: Plant,
    stack: Stack,
    inputs: Inputs,
    ahead: Sequence[Inputs],
    held_kw: dict[int, float],
    verdicts: dict[int, bool],
) -> tuple[Stack, list[Wish | None]]:
    """Advance every machine by one slot, and return each layer's wish.

    Units in `held_kw` are out of the stack: they get no wish, and their output comes off the demand.
    `verdicts` gains what the look-ahead decides for each layer. Without a window, it stands in for one.
    """
    units, hours = plant.units, plant.slot_hours
    power_below = heat_below = 0.0
    for index, kw in held_kw.items():
        power_below += kw
        heat_below += units[index].heat_kw(kw)
    net_kw, heat_kw = inputs.net_kw, inputs.heat_kw
    deltas, states = list(stack.delta), list(stack.on)
    wishes: list[Wish | None] = []
    for layer, index in enumerate(stack.order):
        if index in held_kw:
            wishes.append(None)
            continue
        unit = units[index]
        beta = unit.startup_cost
        if net_kw <= power_below and deltas[layer] == -beta and not unit.min_output_kw:
            wish = IDLE  # a short cut: with no power to give, running cannot gain
        else:
            kw, gain = serve_layer(plant, unit, inputs, net_kw - power_below, heat_kw - heat_below)
            level = deltas[layer] + gain * hours
            if level <= -beta:  # first, so that a tie means off when β = 0
                deltas[layer], on, reason = -beta, False, "off: buying costs less than running"
            elif level >= 0:
                deltas[layer], on, reason = 0.0, True, "on: running costs less than buying"
            else:
                deltas[layer] = level
                foreseen = (
                    _look_ahead(plant, unit, level, ahead, power_below, heat_below) if ahead else verdicts.get(layer)
                )
                if foreseen is not None:
                    verdicts[layer] = foreseen
                on = states[layer] if foreseen is None else foreseen
                reason = _why_between(foreseen, on, -level / beta)
            wish = build(Wish, (on, kw, reason, INF))
        states[layer] = wish.on
        wishes.append(wish)
        power_below += unit.capacity_kw
        heat_below += unit.heat_kw(unit.capacity_kw)
    return Stack(stack.order, tuple(deltas), tuple(states)), wishes


def _why_between(foreseen: bool | None, was_on: bool, depth: float) -> str:
    if foreseen is not None:
        return "on: the hours ahead make running pay" if foreseen else "off: the hours ahead favour buying"
    if was_on:
        return f"on: losses so far are {depth:.0%} of what a restart costs"
    return f"off: missed savings are {1 - depth:.0%} of what a start costs"


def machines_by_unit(plant: Plant, stack: Stack) -> list[tuple[bool, float]]:
    """For each unit, its machine's decision and how far it has moved towards the opposite one, from 0 to 1."""
    machines = []
    for index, delta, on in sorted(zip(*stack)):
        beta = plant.units[index].startup_cost
        machines.append((on, 0.0 if beta == 0 else abs(delta) / beta if on else 1 + delta / beta))
    return machines
