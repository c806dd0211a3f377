"""Least-cost sharing of one period's load between running units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from controller.scheduling.model import INF, Frame, Inputs, Plant
from controller.scheduling.site_limits import heat_of

_FORBIDDEN = 1e4  # per kWh: outweighs any real price


class Offer(NamedTuple):
    """The range in which a running unit, or a block of like units, can be set."""

    low_kw: float
    high_kw: float
    energy_cost_per_kwh: float
    heat_ratio: float
    heat_offset_kw: float = 0.0


Tiers = Sequence[tuple[float, float]]  # (up to this total in kW, worth this much per kWh), worth falling


def offer(plant: Plant, index: int, low_kw: float, high_kw: float) -> Offer:
    unit = plant.units[index]
    return Offer(low_kw, high_kw, unit.energy_cost_per_kwh, unit.heat_ratio, unit.heat_offset_kw * (high_kw > 0))


def share(plant: Plant, inputs: Inputs, offers: Sequence[Offer]) -> list[float]:
    """The outputs that cost least in this period, without regard to the tank or the month's peak."""
    if inputs.fuel_factor != 1:
        offers = [o._replace(energy_cost_per_kwh=o.energy_cost_per_kwh * inputs.fuel_factor) for o in offers]
    net, price, sale = inputs.net_kw, inputs.price_per_kwh, inputs.export_price_per_kwh
    top = plant.grid.room_kw(net)
    used = min(net, top)  # a minimum import leaves less than the whole load to the units
    heat = (
        inputs.heat_kw - sum(o.heat_offset_kw for o in offers),
        plant.boiler.price(inputs.fuel_factor),
        0.0 if plant.can_dump else -_FORBIDDEN,
    )
    if sale <= price:
        return _solve(offers, ((used, price), (top, sale)), *heat)

    # A kWh sold is worth more than a kWh not bought, so the cost is not convex: try each side of the load.
    def cost(outputs: list[float]) -> float:
        power = sum(outputs)
        surplus_heat = sum(o.heat_ratio * kw for o, kw in zip(offers, outputs)) - heat[0]
        fuel = sum(o.energy_cost_per_kwh * kw for o, kw in zip(offers, outputs))
        grid = (net - power) * (price if power < net else sale)
        return fuel + grid - surplus_heat * (heat[1] if surplus_heat < 0 else heat[2])

    return min(_solve(offers, ((used, price),), *heat), _solve(offers, ((top, sale),), *heat), key=cost)


def _solve(offers: Sequence[Offer], tiers: Tiers, heat_kw: float, below: float, above: float) -> list[float]:
    """Solve the linear programme by searching for the worth of heat, which lies between `above` and `below`."""
    rich, rich_heat, rich_cost = _at_heat_worth(offers, tiers, below)
    if rich_heat <= heat_kw:
        return rich
    poor, poor_heat, poor_cost = _at_heat_worth(offers, tiers, above)
    if poor_heat >= heat_kw:
        return poor
    while True:
        worth = (rich_cost - poor_cost) / (rich_heat - poor_heat)
        outputs, heat, cost = _at_heat_worth(offers, tiers, worth)
        if cost - worth * heat >= rich_cost - worth * rich_heat - 1e-9 * (1 + abs(cost)):
            break
        if heat > heat_kw:
            rich, rich_heat, rich_cost = outputs, heat, cost
        else:
            poor, poor_heat, poor_cost = outputs, heat, cost
    mix = (heat_kw - poor_heat) / (rich_heat - poor_heat)
    return [low + mix * (high - low) for low, high in zip(poor, rich)]


def _at_heat_worth(offers: Sequence[Offer], tiers: Tiers, worth: float) -> tuple[list[float], float, float]:
    """Fill the power tiers in merit order. Returns outputs, heat, and the cost of fuel less power's worth."""
    outputs = [o.low_kw for o in offers]
    total = sum(outputs)
    heat = cost = 0.0
    margins = [o.energy_cost_per_kwh - worth * o.heat_ratio for o in offers]
    for index in sorted(range(len(offers)), key=margins.__getitem__):
        _, high, energy_cost, ratio, _ = offers[index]
        for top, value in tiers:
            if value > margins[index] and top > total:
                rise = min(high - outputs[index], top - total)
                outputs[index] += rise
                total += rise
                cost -= value * rise
        heat += ratio * outputs[index]
        cost += energy_cost * outputs[index]
    return outputs, heat, cost


def level(total_kw: float, ranges: Sequence[tuple[float, float]]) -> list[float]:
    """Split a total over like units as evenly as their ranges allow, which leaves most room to ramp."""
    if len(ranges) < 2:
        return [min(high, max(low, total_kw)) for low, high in ranges]
    water, filled, rising = -INF, sum(low for low, _ in ranges), 0
    for edge, change in sorted([(low, 1) for low, _ in ranges] + [(high, -1) for _, high in ranges]):
        if rising > 0:
            if filled + rising * (edge - water) >= total_kw:
                water += (total_kw - filled) / rising
                break
            filled += rising * (edge - water)
        water, rising = edge, rising + change
    return [min(high, max(low, water)) for low, high in ranges]


def follow_load(
    plant: Plant,
    frame: Frame,
    live: Inputs,
    setpoints: Sequence[float],
    ranges: Sequence[tuple[float, float]],
    allowed_import_kw: float = INF,
    most_kw: Sequence[float] = (),
) -> list[float]:
    """Move a slot's setpoints by as much as the best outputs have moved since its inputs were frozen.

    Then raise them, cheapest first, until no more than the allowed import is left. `most_kw` is what each unit has
    since turned out to be able to give. The others make up for it, as far as that pays.
    """
    offers, frozen = [offer(plant, index, *span) for index, span in enumerate(ranges)], frame.inputs
    if plant.tank_kwh:
        # The slot meant to fill or drain the tank at some rate, and that intent stands.
        intent = heat_of(plant, enumerate(setpoints)) - frozen.heat_kw
        frozen, live = (i._replace(heat_kw=i.heat_kw + intent) for i in (frozen, live))
    then, targets = share(plant, frozen, offers), list(setpoints)
    if any(kw < high for kw, (_, high) in zip(most_kw, ranges)):
        ranges = [(min(low, kw), min(high, kw)) for kw, (low, high) in zip(most_kw, ranges)]
        offers = [offer(plant, index, *span) for index, span in enumerate(ranges)]
        targets = list(map(min, setpoints, most_kw))
    now = share(plant, live, offers)
    for group in plant.groups:
        change = sum(now[index] - then[index] + (setpoints[index] - targets[index]) for index in group)
        room = [ranges[i][1] - targets[i] if change > 0 else targets[i] - ranges[i][0] for i in group]
        if sum(room) > 0:
            part = max(-1.0, min(1.0, change / sum(room)))
            for index, kw in zip(group, room):
                targets[index] += part * kw
    # Output that was meant to hold a peak is not exported at a loss once the load has gone.
    meant_export_kw = max(0.0, sum(setpoints) - frozen.net_kw)
    if (surplus := sum(targets) - max(sum(now), live.net_kw + meant_export_kw)) > 0:
        for index in (index for group in reversed(plant.groups) for index in group):
            fall = max(0.0, min(surplus, targets[index] - now[index]))
            targets[index], surplus = targets[index] - fall, surplus - fall
    if (short := live.net_kw - sum(targets) - allowed_import_kw) > 0:
        for index in (index for group in plant.groups for index in group):
            rise = max(0.0, min(short, ranges[index][1] - targets[index]))
            targets[index], short = targets[index] + rise, short - rise
    return targets
