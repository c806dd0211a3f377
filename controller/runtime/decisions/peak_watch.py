"""Tracks the mean import of each open measuring interval, and says what the rest of it may import."""

from __future__ import annotations

from controller.scheduling.cost import account_of, supply_of
from controller.scheduling.flexible import with_backups
from controller.scheduling.model import INF, Frame, Plant, Stores
from controller.scheduling.planner.charges import ceiling_kw
from controller.scheduling.planner.plan import Plan
from controller.scheduling.step import Decision

_MARGIN_SHARE = 0.01  # of the units' capacity: a load that rises in an interval's last seconds cannot be made up for


class PeakWatch:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._ceilings_kw: dict[str, float] = {}  # by charge

    def take_decision(self, frame: Frame, decision: Decision, plan: Plan | None) -> None:
        """Hold the peak so far; or more, where that is not worth holding or the decision means to pass it."""
        time = frame.inputs.time + (frame.elapsed_seconds or 0.0)
        supplied_kw = supply_of(self._plant, [setpoint.kw for setpoint in decision.setpoints]).power_kw
        net_kw = with_backups(self._plant, frame, [setpoint.kw for setpoint in decision.setpoints]).inputs.net_kw
        planned_kw = net_kw - sum(command.kw for command in decision.commands) - supplied_kw
        for charge in self._plant.peak_charges:
            account = charge.opened(account_of(frame.stores, charge), time)
            kw = ceiling_kw(charge, frame, plan.lessons, time) if plan and plan.lessons else charge.free_kw(account)
            allowed_kw, share_left = charge.allowance(account, time, kw)
            self._ceilings_kw[charge.key] = kw + max(0.0, planned_kw - allowed_kw) * share_left * (not frame.blind)

    def allowed_import_kw(self, stores: Stores, time: float) -> float:
        """The mean import that keeps every interval that counts under its ceiling."""
        allowed_kw = INF
        for charge in self._plant.peak_charges:
            if charge.key in self._ceilings_kw and charge.applies(charge.interval_start(time)):
                account = account_of(stores, charge)
                kw = max(self._ceilings_kw[charge.key], charge.free_kw(charge.opened(account, time)))
                allowed_kw = min(
                    allowed_kw, charge.allowance(account, time, kw - _MARGIN_SHARE * self._plant.capacity_kw)[0]
                )
        return max(0.0, allowed_kw)
