"""The stop-loss of the `guided` policy: an account of what the plant has cost over having no equipment.

The manual's page on algorithms has the bound that follows from it, and the argument.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from controller.scheduling.cost import Bill, account_of, bill_without_units
from controller.scheduling.guard import spent_ahead
from controller.scheduling.model import Frame, Plant, Stores
from controller.scheduling.policy import Policy


class StopLoss(NamedTuple):
    """This is a stored format: add fields only at the end."""

    baseline: Stores  # of the same site with no equipment
    settled: float = 0.0  # the loss, less the share forgiven. Demand charges join it when their periods end
    open_peaks: float = 0.0  # what the open periods' peaks have cost over the baseline's. A saving counts as none
    stopped: bool = False
    has_stopped: bool = False  # at any time

    @property
    def loss(self) -> float:
        return self.settled + self.open_peaks


def loss_allowance(plant: Plant, policy: Policy) -> float:
    """The loss at which everything is stopped."""
    return spent_ahead(plant) if policy.loss_allowance is None else policy.loss_allowance


def account_after(
    plant: Plant, policy: Policy, account: StopLoss, frame: Frame, billed: Bill, excused: float = 0.0
) -> StopLoss:
    """The account after a slot. `excused` is what holds would have cost even with all else stopped."""
    baseline = bill_without_units(plant, frame.inputs, account.baseline)
    baseline_energy = baseline.cost - baseline.peak_cost
    loss = billed.cost - billed.peak_cost - baseline_energy - excused - policy.loss_share * max(0.0, baseline_energy)
    open_peaks = 0.0
    for charge in plant.peak_charges:
        own, other = account_of(billed.stores, charge), account_of(baseline.stores, charge)
        open_peaks += charge.rate_in(own.period) * max(0.0, own.billed - other.billed)
        if (ended := account_of(account.baseline, charge).period) != other.period:
            own_kw, other_kw = (_billed_kw(each.earlier) for each in (own, other))
            if ended in own_kw and ended in other_kw:
                loss += charge.rate_in(ended) * (own_kw[ended] - other_kw[ended])
    # Credit is capped, so a long good run cannot pay for a long bad one.
    settled = max(-loss_allowance(plant, policy), account.settled + loss)
    return StopLoss(baseline.stores, settled, open_peaks, account.stopped, account.has_stopped)


def _billed_kw(earlier: tuple[tuple[int, float, float], ...]) -> Mapping[int, float]:
    return {period: billed_kw for period, _, billed_kw in earlier}


def gas_margin(plant: Plant) -> float:
    """How far the loss may pass its allowance so that own gas is not flared: a stop, and a start of each unit."""
    return stopping_cost(plant, 0.0, 1.0) + plant.starts_cost if plant.own_gas else 0.0


def stopping_cost(plant: Plant, price_floor_per_kwh: float, fuel_factor: float) -> float:
    """The most that the plant can still lose, from any state, once it is told to stop."""
    cost = 0.0
    for unit, steps in zip(plant.on_backup.units, plant.steps):
        hours = plant.slot_hours * max(steps.on_slots, steps.slots_to_unload(unit.capacity_kw))
        displaced = unit.capacity_kw * max(0.0, -price_floor_per_kwh)
        cost += hours * (unit.hourly_cost(unit.capacity_kw, fuel_factor) + displaced)
    # Only flexible assets can take import above the baseline's, and a ratchet carries that into later periods.
    drawn_kw = -sum(min(map(asset.supplied_kw, asset.rated_range_kw)) for asset in plant.flexible)
    return cost + drawn_kw * sum(c.rate_per_kw * (1 + c.ratchet_share * c.ratchet_periods) for c in plant.peak_charges)
