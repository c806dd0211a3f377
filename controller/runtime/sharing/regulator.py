"""Shares each tick's change of load between the batteries, the converters and the units.

The units follow a smoothed load, less what the slot meant the batteries to give. The batteries give what the units have
yet to take over, and whatever more a limit demands. So the batteries answer to the units and never the other way round,
and the two cannot fight. Both go by the rebuilt load, which their own moves do not change, so a late meter starts no
swing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from controller.runtime.sharing.situation import Ceilings
from controller.scheduling.cost import supply_of
from controller.scheduling.model import INF, Frame, Inputs, Plant
from controller.scheduling.step import Decision

_FOLLOW_SECONDS = 60  # the time constant with which the units take over from the batteries
_CLOSE_SHARE = 0.02  # of the units' capacity: a smaller difference is none
_REVERSAL_SECONDS = 30  # only a limit turns the batteries round sooner after they last went the other way
_CLEAR_TIMES = 5  # or a need that is this many times what they then gave
_WARY_SECONDS = 300  # a battery that is not ours to set may answer ours again for so long after it last moved
_BACK_OFF_SECONDS = 15
_CLEAR_GAIN_SHARE = 0.8  # of the price: stored energy that costs less covers a load that the slot did not foresee


class Resources(NamedTuple):
    """What the free batteries and converters have to work with in a tick. Powers are totals."""

    units_kw: float  # what the units give
    rising_kw: float  # what they may add before the next tick
    others_kw: float  # what the batteries and converters that are not free give, less what they draw
    other_batteries_kw: Sequence[float]  # the powers of the batteries among those, unless they are idle
    foreign_charging_kw: float  # what batteries take under their own control
    foreign_discharge_kw: float  # and what they give
    range_kw: tuple[float, float]  # what the free batteries can be told
    dependable_kw: tuple[float, float]  # as much of that as they can be counted on for
    converters_lack: (
        Ceilings  # the power and heat that the slot meant for the free converters, and that they cannot manage
    )
    export_room_kw: float  # what the units and the devices that are not free leave of the export limit
    allowed_import_kw: float


class BatteryTotal(NamedTuple):
    """What the free batteries are to give together."""

    kw: float
    why: str | None  # unless it is the slot's own reason
    bound_kw: float  # the most that the site's limits leave them


class _BackOff:
    """A battery under its own control may give only because ours take. If they take a little less, it backs off too."""

    def __init__(self, step_kw: float) -> None:
        self._step_kw, self._tried_at, self._from_kw = step_kw, -INF, 0.0

    def kw(self, foreign_kw: float, now: float) -> float:
        """How much less ours may take. That is exported if the other does not answer, so it is tried only briefly."""
        if now - self._tried_at > _WARY_SECONDS or abs(foreign_kw - self._from_kw) > self._step_kw / 2:
            self._tried_at, self._from_kw = now, foreign_kw
        return min(self._step_kw, foreign_kw) * (now - self._tried_at <= _BACK_OFF_SECONDS)


class Regulator:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._close_kw = plant, _CLOSE_SHARE * plant.capacity_kw
        self._slow_net_kw: float | None = None
        self._smoothed_at, self._back_off = -INF, _BackOff(self._close_kw)
        self._went_at = {-1.0: (-INF, 0.0), 1.0: (-INF, 0.0)}  # by direction: when, and with how much
        self._other_went_at = {-1.0: -INF, 1.0: -INF}  # by direction: when a battery that is not free last went so
        # What the slot means the free batteries and converters to do, and what that leaves to the grid.
        self.battery_kw = self.drawn_kw = self._heat_kw = self._import_kw = self._fixed_kw = 0.0
        self._holds_peak, self._export_pays, self._beats_buying = False, True, False

    def take_decision(self, frame: Frame, decision: Decision, allowed_import_kw: float) -> None:
        plant, all_kw = self._plant, [setpoint.kw for setpoint in decision.setpoints]
        free_kw = [0.0 if index in frame.flexible_holds else kw for index, kw in enumerate(all_kw)]
        self.battery_kw = sum(free_kw[index] for index in plant.places["batteries"])
        self.drawn_kw = sum(asset.drawn_per_kw * free_kw[index] for index, asset in plant.converters.items())
        supplied_kw, self._heat_kw = supply_of(plant, all_kw)
        self._fixed_kw = supplied_kw - supply_of(plant, free_kw).power_kw
        self._import_kw = frame.inputs.net_kw - sum(c.kw for c in decision.commands) - supplied_kw
        self._holds_peak = self._import_kw >= allowed_import_kw - self._close_kw
        self._export_pays = frame.inputs.export_price_per_kwh > 0
        worths = frame.explanation.stored_worth_per_kwh if frame.explanation and decision.decided_by == "plan" else {}
        costs = [worths[b.name] / b.efficiency + b.wear_cost_per_kwh for b in plant.batteries if b.name in worths]
        self._beats_buying = bool(costs) and max(costs) < _CLEAR_GAIN_SHARE * frame.inputs.price_per_kwh

    def take_tick(self, live: Inputs | None, resources: Resources, has_battery: bool, now: float) -> None:
        """Without a battery to answer first, the units follow the load as it is."""
        for kw in resources.other_batteries_kw:
            self._other_went_at[math.copysign(1.0, kw)] = now
        seconds, self._smoothed_at = now - self._smoothed_at, now
        if live is None or self._slow_net_kw is None or not has_battery:
            self._slow_net_kw = live and live.net_kw
        else:
            self._slow_net_kw += (live.net_kw - self._slow_net_kw) * -math.expm1(-seconds / _FOLLOW_SECONDS)

    def frozen_for_units(self, frame: Frame) -> Frame:
        return frame._replace(inputs=self._left(frame.inputs, frame.inputs.net_kw, self._fixed_kw))

    def live_for_units(self, live: Inputs, resources: Resources, slow: bool) -> tuple[Inputs, float]:
        """The loads that the units are to follow, and the import that they may leave of those."""
        net_kw = self._slow_net_kw if slow and self._slow_net_kw is not None else live.net_kw
        battery_lacks_kw = self.battery_kw - min(
            resources.dependable_kw[1], max(resources.dependable_kw[0], self.battery_kw)
        )
        # A battery under its own control charges from any surplus, so its charging is no load for them to follow.
        net_left_kw = net_kw + battery_lacks_kw - resources.converters_lack.power_kw - resources.foreign_charging_kw
        left = self._left(
            live._replace(heat_kw=live.heat_kw + resources.converters_lack.heat_kw), net_left_kw, resources.others_kw
        )
        # They do not run harder so that a battery may go on charging, but do at once what no battery can.
        unaided_kw = live.net_kw - resources.others_kw - resources.dependable_kw[1]
        return left, resources.allowed_import_kw + left.net_kw - max(unaided_kw, self._net_with(net_kw, resources))

    def _net_with(self, net_kw: float, resources: Resources) -> float:
        """The load with no converter and no charging, and with as much of the slot's discharge as can be had."""
        return net_kw - resources.others_kw - min(max(0.0, self.battery_kw), resources.dependable_kw[1])

    def _left(self, inputs: Inputs, net_kw: float, others_kw: float) -> Inputs:
        net_kw += self.drawn_kw - self.battery_kw - others_kw
        return inputs._replace(demand_kw=net_kw + inputs.renewable_kw, heat_kw=inputs.heat_kw - self._heat_kw)

    def converter_total_kw(self, live: Inputs, resources: Resources, units_aim_kw: float, pays_at_price: bool) -> float:
        """The converters keep to the slot, but add to no peak. One that runs on a surplus ends with it."""
        allowed_kw = resources.allowed_import_kw
        slow_net_kw = live.net_kw if self._slow_net_kw is None else self._slow_net_kw
        lasting_kw = allowed_kw if pays_at_price else min(allowed_kw, max(0.0, self._import_kw) + self._close_kw)
        headroom_kw = min(
            lasting_kw + units_aim_kw - self._net_with(slow_net_kw, resources),
            allowed_kw + resources.units_kw + resources.dependable_kw[1] + resources.others_kw - live.net_kw,
        )
        return max(0.0, min(self.drawn_kw, headroom_kw))

    def battery_total(
        self,
        live: Inputs,
        drawn_kw: float,
        resources: Resources,
        units_aims_kw: tuple[float, float],
        ceiling_kw: float,
        now: float,
    ) -> BatteryTotal:
        """`drawn_kw` is what the free converters draw, and `ceiling_kw` bounds all that we give during a meter's test.

        `units_aims_kw` is where the units are told to go, and where they would go if they followed the load at once.
        """
        left_kw, (low_kw, high_kw) = live.net_kw + drawn_kw - resources.others_kw, resources.range_kw
        kw, why = self._following_kw(left_kw, resources, units_aims_kw, now)
        # A surplus that would be given away is as good as one that may not be exported.
        unsold_bound_kw = INF if self._export_pays else left_kw - resources.units_kw - resources.rising_kw
        if kw > unsold_bound_kw:
            kw, why = unsold_bound_kw, _why_bound(unsold_bound_kw)
        sign, own_need_kw = math.copysign(1.0, kw), left_kw + sum(resources.other_batteries_kw) - resources.units_kw
        if now - self._other_went_at[-sign] < _WARY_SECONDS and abs(kw) > (most_kw := max(0.0, sign * own_need_kw)):
            kw, why = sign * most_kw, "no battery is to charge another"
        if kw < (
            for_peak_kw := left_kw - resources.foreign_charging_kw - resources.units_kw - resources.allowed_import_kw
        ):
            kw, why = min(for_peak_kw, unsold_bound_kw), "it holds the peak"
        bound_kw = resources.export_room_kw + drawn_kw
        if resources.units_kw + resources.rising_kw <= 0:  # they do not buy power only to make up a minimum import
            bound_kw = max(bound_kw, min(0.0, left_kw))
        if bound_kw < 0 < resources.foreign_discharge_kw:
            bound_kw = min(0.0, bound_kw + self._back_off.kw(resources.foreign_discharge_kw, now))
        if kw > bound_kw:
            kw, why = bound_kw, _why_bound(bound_kw)
        if kw > 0 >= high_kw:
            why = "it has nothing to give, or no room under the cap"
        kw = min(high_kw, max(low_kw, min(kw, ceiling_kw - resources.units_kw - resources.others_kw + drawn_kw)))
        if abs(kw) > self._close_kw / 2:
            self._went_at[math.copysign(1.0, kw)] = now, abs(kw)
        why = why if abs(kw - self.battery_kw) > self._close_kw else None
        bound_kw = min(bound_kw, max(unsold_bound_kw, kw), high_kw)
        return BatteryTotal(kw, "it steps down to test the meter" if ceiling_kw < INF else why, bound_kw)

    def _following_kw(
        self, left_kw: float, resources: Resources, units_aims_kw: tuple[float, float], now: float
    ) -> tuple[float, str | None]:
        """The slot's setpoint, and the change of the load that the units have yet to take over."""
        (slow_kw, prompt_kw), why = units_aims_kw, None
        kw = self._steady_kw(left_kw - prompt_kw, resources.allowed_import_kw)
        if (gap_kw := abs(prompt_kw - slow_kw) - self._close_kw) > 0:
            kw, why = kw + math.copysign(gap_kw, prompt_kw - slow_kw), "it follows the load until the units do"
        went_at, went_kw = self._went_at[-math.copysign(1.0, kw)]
        if now - went_at < _REVERSAL_SECONDS and 0 < abs(kw) < _CLEAR_TIMES * went_kw:
            if gap_kw > 0:  # the units must not wait for batteries that are barred from answering
                self._slow_net_kw = None
            kw = 0.0
        return kw, why

    def _steady_kw(self, left_kw: float, allowed_import_kw: float) -> float:
        """The slot's setpoint. One that is to cover the load, take a surplus or hold a peak goes on doing so."""
        planned_kw, floor_kw = self.battery_kw, max(0.0, self._plant.grid.floor_kw)
        if self._beats_buying and self._import_kw <= floor_kw + self._close_kw and left_kw > floor_kw + self._close_kw:
            return left_kw - floor_kw  # the slot meant to buy nothing, and what they hold is worth less than the price
        if planned_kw > 0 and self._holds_peak and self._import_kw > self._close_kw:
            return max(0.0, min(planned_kw, left_kw - allowed_import_kw))
        if planned_kw > 0 and abs(self._import_kw - max(0.0, self._plant.grid.floor_kw)) <= self._close_kw:
            return max(0.0, left_kw - self._import_kw)
        if planned_kw > 0:  # it exports no more than was meant
            return max(0.0, min(planned_kw, left_kw - min(0.0, self._import_kw)))
        if planned_kw < 0 and self._import_kw <= max(0.0, self._plant.grid.floor_kw) + self._close_kw:
            return min(0.0, left_kw - self._import_kw)
        return planned_kw


def _why_bound(bound_kw: float) -> str:
    return "it gives no more than is needed" if bound_kw >= 0 else "it takes up a surplus"
