"""Tells what faults and overrides cost of the saving that was possible. The rest is down to decisions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.scheduling.model import FLEXIBLE_KINDS, TOLERANCE_KW, Plant
from controller.scheduling.trace import Floats, Ints, Trace
from controller.store.details import Details, devices_of
from controller.study.backtest import Run
from controller.study.recorded import Recorded, Row, overlaps

DECISION, OVERRIDE, FAULT = range(3)  # where two causes meet in a slot, the later one here counts
_OUTAGE_SHARE = 0.75  # a slot that is measured for less has had a meter, a unit or the service down


class Saving(NamedTuple):
    """Three parts by slot, which add up to the saving."""

    energy: Floats  # with starts and the bonus
    baseline_demand: Floats  # what demand charges add to the baseline's bill
    own_demand: Floats  # and to the plant's, as a negative saving


def causes_of(plant: Plant, past: Recorded, rows: Sequence[Row], best: Run) -> Ints:
    """What each slot's loss is put down to."""
    outage = past.measured < _OUTAGE_SHARE
    # The slot after an outage pays for the restarts.
    causes = np.where(outage | np.append(False, outage[:-1]), FAULT, DECISION)
    for row in rows:
        details = row["details"]
        for slot, _ in overlaps(plant, float(past.trace.time[0]), row):
            if _was_in_the_way(plant, details, ("fault_seconds",), best, slot):
                causes[slot] = FAULT
            elif details["capped_seconds"] or _was_in_the_way(
                plant, details, ("fault_seconds", "override_seconds"), best, slot
            ):
                causes[slot] = max(causes[slot], OVERRIDE)
    return causes


def _was_in_the_way(plant: Plant, details: Details, holds: Sequence[str], best: Run, slot: int) -> bool:
    """Whether a device that was held in one of these ways ran, or was needed by the optimum. A spare costs nothing."""
    units = list(details["units"].values())  # by place, since names may have changed
    for group in plant.groups:
        held = [units[index] for index in group if any(hold in units[index] for hold in holds)]
        needed = sum(best.commands[slot][index].on for index in group)
        if needed > len(group) - len(held) or any("run_seconds" in sums for sums in held):
            return True
    flexible = [sums for kind in FLEXIBLE_KINDS for sums in devices_of(details, kind.plural).values()]
    return any(
        any(hold in sums for hold in holds) and ("run_seconds" in sums or abs(setpoint.kw) > TOLERANCE_KW)
        for sums, setpoint in zip(flexible, best.setpoints[slot])
    )


def losses_by_cause(
    plant: Plant, trace: Trace, achieved: Saving, possible: Saving, causes: Ints, whole_loss: float
) -> tuple[float, float]:
    """The losses to faults and to overrides. Neither is negative, and together they are at most the whole loss."""
    lost = possible.energy - achieved.energy
    months = np.array([plant.month_of(time) for time in trace.time.tolist()])
    for month in np.unique(months):
        # The two sides' peaks rise at different times. What the plant paid too much is the top of its peak, so that
        # goes to the slots in which its peak rose last.
        slots = np.flatnonzero(months == month)
        excess = float(np.sum(possible.baseline_demand[slots] + possible.own_demand[slots]))
        excess -= float(np.sum(achieved.baseline_demand[slots] + achieved.own_demand[slots]))
        for slot in slots[achieved.own_demand[slots] < 0][::-1]:
            part = min(max(0.0, excess), -achieved.own_demand[slot])
            lost[slot] += part
            excess -= part
    faults, overrides = (max(0.0, float(lost[causes == cause].sum())) for cause in (FAULT, OVERRIDE))
    scale = min(1.0, max(0.0, whole_loss) / (faults + overrides)) if faults + overrides else 0.0
    return scale * faults, scale * overrides
