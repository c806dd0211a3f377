"""The guard of the `guided` policy: an account of what the plan has cost over CHASE."""

from __future__ import annotations

from typing import NamedTuple

from controller.scheduling.chase import Stack
from controller.scheduling.model import Plant, Stores, UnitState
from controller.scheduling.policy import Policy

_RUNNING_HOURS_IN_ALLOWANCE = 3


class Reference(NamedTuple):
    """The plant as it would be had CHASE alone run it."""

    stack: Stack
    units: tuple[UnitState, ...]
    stores: Stores


class Guard(NamedTuple):
    reference: Reference
    excess: float = 0.0  # real cost over the reference's, less the share forgiven
    trusted: bool = True


def allowance(plant: Plant, policy: Policy) -> float:
    """The excess at which control passes to CHASE."""
    return spent_ahead(plant) if policy.allowance is None else policy.allowance


def spent_ahead(plant: Plant) -> float:
    """What a sound plan may spend before it pays: starts, some hours of running, a peak, and the stores' energy."""
    starts, hourly = plant.starts_cost, plant.full_load_cost
    peak = sum(charge.rate_per_kw for charge in plant.peak_charges) * plant.capacity_kw
    stored_kwh = sum(battery.capacity_kwh for battery in plant.batteries)
    stored_kwh += plant.cold.backup_power_kw(plant.cold.store_kwh) if plant.cold else 0.0
    if gas_ratio := max(unit.gas_ratio for unit in plant.units):
        stored_kwh += plant.own_gas.store_kwh / gas_ratio if plant.own_gas else 0.0
    stored = stored_kwh * hourly / plant.capacity_kw
    if plant.gas_can_run_out:  # its units cost next to nothing, so what they save is the measure
        stored += stored_kwh * (plant.price_cap_per_kwh or plant.heat_cost_per_kwh) / 4
    return 2 * starts + _RUNNING_HOURS_IN_ALLOWANCE * hourly + peak + stored


def excess_after(guard: Guard, policy: Policy, limit: float, cost: float, reference_cost: float) -> float:
    """The account after a slot. Credit is capped, so a long good run cannot pay for a long bad one."""
    forgiven = policy.allowance_share * max(0.0, reference_cost)
    return max(-limit, guard.excess + cost - reference_cost - forgiven)
