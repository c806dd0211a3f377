"""The general planner: the assets' own rows, as in the optimum, solved again in each slot over the forecast.

Counts of running units are whole only in the first stages, since later ones are planned again before they come.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from controller.scheduling.assets.balances import Balances, Flow, Start, total
from controller.scheduling.assets.tank import TANK
from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.model import INF, Frame, Plant
from controller.scheduling.planner import charges
from controller.scheduling.planner.availability import held_by_stage
from controller.scheduling.planner.cases import by_stage, lay_out, surprise_kwh
from controller.scheduling.planner.holds import early_stop_cost
from controller.scheduling.planner.problem import (
    RESERVE_WORTH,
    Commitment,
    Group,
    Other,
    Outputs,
    cap_left_kw,
    held_on_networks_kw,
)
from controller.scheduling.planner.search import Found, Search
from controller.scheduling.policy import Policy
from controller.scheduling.quantities import Floats, Ints
from controller.scheduling.step import held_commands
from controller.scheduling.trace import Trace

_WHOLE_STAGES = 4
_GAP_SHARE = 0.05  # of the cheapest start: a smaller gain is not searched for
_BREACH_FACTOR = 100  # times the dearest kWh
_KEPT_HEAT_SHARE = 0.3  # of the boiler's price: the worth of heat that is left in the tank at the horizon
_KEPT_POWER_SHARE = 0.6  # likewise of the mean price, for a battery
_KEPT_OFF_GRID_SHARE = 0.85  # likewise off the grid, where it spares the units' fuel and no cheap hour will come
_MARGIN_SHARE = 0.5  # the most of a store that is kept for a surprise
_LEAST_KW = 1e-3  # a smaller power is rounding


class Model:
    """One slot's programme. `held_kw` is the power and the heat of the devices that are not the plan's."""

    def __init__(
        self,
        plant: Plant,
        policy: Policy,
        frame: Frame,
        groups: Sequence[Group],
        held_kw: tuple[float, float],
        outlook: Outlook,
        lessons: charges.Lessons,
    ) -> None:
        self._plant, self._frame, self._groups = plant, frame, groups
        self._bonus_per_kwh = 0.0
        (self._cases, _, self._side), trace = lay_out(outlook, plant)
        for column, value in zip(trace, frame.inputs):
            column[0] = value
        given_kw = {"power": held_kw[0], "heat": held_kw[1], **held_on_networks_kw(plant, frame)}
        loads_kw = {carrier: kw - given_kw[carrier] for carrier, kw in trace.loads_kw(plant).items()}
        self._dearest_kwh = plant.dearest_kwh(trace.price_per_kwh)
        self.balances = balances = Balances(trace, self._cases, plant.slot_hours, loads_kw, self._breach_prices(policy))
        held = held_by_stage(plant, frame, self._cases.first_slots)
        self._units = [self._add_units(group, held) for group in groups]
        self._setpoints = [self._add_flexible(index, held) for index in range(len(plant.flexible))]
        for network in plant.networks:
            network.add_rows(balances, getattr(frame.stores, network.level), is_plan=policy.name == "guided")
        plant.boiler.add_rows(balances)
        plant.tank.add_rows(balances, min(frame.stores.tank_kwh, plant.tank_kwh))
        self._add_grid(outlook.expected, lessons)
        self._add_cap(cap_left_kw(frame, held_kw))
        self._add_peaks(lessons, outlook, held_kw[0])
        if frame.full_during:
            self._fill_stores(*frame.full_during)
        if policy.name == "guided":  # plain receding horizon control gives no worth to what lies past its horizon
            self._value_stores()

    def _breach_prices(self, policy: Policy) -> Floats:
        """By case. A limit that only an unusually low load would meet costs what stopping a unit for it does."""
        plant = self._plant
        peaks = sum(charge.rate_per_kw for charge in plant.peak_charges) / plant.slot_hours
        hours = plant.slot_hours * self._cases.slots[self._cases.stage]
        per_kw = [
            early_stop_cost(unit, policy.early_stop_cost) / unit.min_output_kw
            for unit, *_ in self._groups
            if unit.min_output_kw
        ]
        stopping = max(per_kw, default=0.0) / np.maximum(hours, 1.0) + self._dearest_kwh
        return np.where(self._side < 0, stopping, _BREACH_FACTOR * self._dearest_kwh + 10 * peaks)

    def _add_units(self, group: Group, held: tuple[np.ndarray, np.ndarray] | None) -> tuple[Ints, Ints]:
        states = [self._frame.units[index] for index in group.members]
        if held is None:
            return group.steps.add_rows(self.balances, states)
        on, off = (flags[:, group.members] for flags in held)
        return group.steps.add_rows(self.balances, states, (on & ~off).sum(axis=1), (~off).sum(axis=1))

    def _add_flexible(self, index: int, held: tuple[np.ndarray, np.ndarray] | None) -> list[Flow]:
        plant, frame, stage = self._plant, self._frame, self._cases.stage
        if index in frame.flexible_holds:
            return []
        asset, is_free = plant.flexible[index], np.ones(len(stage))
        if held is not None:
            is_free -= (held[0] | held[1])[stage, len(plant.units) + index]
        low_kw, high_kw = (is_free * kw for kw in asset.rated_range_kw)
        low_kw[0], high_kw[0] = frame.range_kw(plant, index, plant.slot_hours)
        # The sooner a reserve is refilled, the more that is worth.
        reserve_worth = RESERVE_WORTH * self._dearest_kwh * (1 + 1 / (1 + stage))
        sun_share = plant.sun_share(self.balances.trace.renewable_kw)
        return asset.add_rows(
            self.balances,
            Start(
                (low_kw, high_kw),
                frame.level_kwh(index),
                False,
                reserve_worth,
                sun_share,
                frame.stores.minutes_run(index),
            ),
        )

    def _add_grid(self, expected: Trace, lessons: charges.Lessons) -> None:
        """A bonus is a price on what the units make, with a premium on what is sold."""
        plant, balances = self._plant, self.balances
        if plant.is_off_grid and plant.island:
            held = [(plant.units[n], each.kw) for n, each in held_commands(plant, self._frame).items() if each.on]
            return plant.island.add_rows(balances, plant.batteries, held)
        if not plant.bonus or (cap_price := charges.cap_price_now(plant, self._frame, lessons)) is None:
            return plant.grid.add_rows(balances, 0.0)
        rates = np.array(plant.bonus.rates(expected.time, expected.price_per_kwh, cap_price))
        own, export = by_stage(self._cases, rates)[:, self._cases.stage]
        self._bonus_per_kwh = own.item(0)
        plant.grid.add_rows(balances, np.maximum(export - own, 0.0))
        balances.programme.charge(balances.sold, balances.likely_hours * (own - export))
        for _, columns in balances.generation:
            balances.programme.charge(columns, -balances.likely_hours * own)

    def _add_cap(self, cap_kw: float) -> None:
        """Nobody knows when the grid operator's cap will end, so it is taken to last."""
        balances = self.balances
        if cap_kw < INF:
            excess = balances.powers(balances.breach_price)
            balances.programme.require([(-1, excess), *balances.generation, *balances.discharge], high=cap_kw)

    def _add_peaks(self, lessons: charges.Lessons, outlook: Outlook, held_kw: float) -> None:
        balances, (first_slots, _, stage, chance, _) = self.balances, self._cases
        later = charges.peak_prices(self._plant, self._frame, lessons, first_slots, balances.hours)
        for charge, (ceiling_kw, cost_per_kw) in zip(self._plant.peak_charges, later):
            ceiling_kw[0], cost_per_kw[0] = charges.present_peak_price(charge, self._frame, lessons) or (INF, 0.0)
            excess = balances.programme.variables(len(stage), chance * cost_per_kw[stage])
            # A rise of the peak is paid for once, so what cannot be held is spread over the whole spell. A high case
            # is no ground for that, since the plan can wait and see whether it comes. Nor is a forecast that has
            # learned no pattern yet, and only repeats the present load.
            rate_per_kw, is_open = charges.open_period(self._plant, charge, self._frame, lessons, first_slots)
            is_open = is_open & (np.ptp(outlook.expected.demand_kw) > _LEAST_KW)
            rise = np.where(is_open[stage] & (self._side <= 0), balances.programme.variables(1, rate_per_kw), -1)
            balances.programme.require([(1, balances.bought), (-1, excess), (-1, rise)], high=ceiling_kw[stage])
            margin_kwh = surprise_kwh(self._cases, outlook, ceiling_kw + held_kw, balances.hours)
            self._add_margins(margin_kwh[stage], charges.margin_price(rate_per_kw))

    def _add_margins(self, margin_kwh: Floats, price: float) -> None:
        """Keep energy in the batteries, and room for the units' heat in the tank, for a surprise that sets a peak.

        The cases alone keep too little, since each begins from a mean level and none is rare.
        """
        plant, balances = self._plant, self.balances
        require, levels = balances.programme.require, balances.levels
        if batteries := [battery for battery in plant.batteries if battery.name in levels]:
            reserve_kwh = sum(battery.reserve_kwh for battery in batteries)
            usable_kwh = sum(battery.capacity_kwh for battery in batteries) - reserve_kwh
            least_kwh = reserve_kwh + np.minimum(margin_kwh, _MARGIN_SHARE * usable_kwh)
            require([*((1, levels[each.name].columns) for each in batteries), (1, balances.powers(price))], least_kwh)
        if TANK in levels and not plant.can_dump:
            heat_kwh = margin_kwh * max(unit.heat_ratio for unit in plant.units)
            most_kwh = plant.tank_kwh - np.minimum(heat_kwh, _MARGIN_SHARE * plant.tank_kwh)
            require([(1, levels[TANK].columns), (-1, balances.powers(price))], high=most_kwh)

    def _fill_stores(self, begin: float, end: float) -> None:
        """A tank whose heat cannot be dumped is left out, since the units need its room in an island."""
        plant, balances = self._plant, self.balances
        sizes_kwh = {battery.name: battery.capacity_kwh for battery in plant.batteries}
        sizes_kwh |= {network.store_name: network.store_kwh for network in plant.networks}
        sizes_kwh[TANK] = plant.tank_kwh * plant.can_dump
        starts = balances.trace.time
        is_feared = (starts + 3600 * balances.hours[self._cases.stage] >= begin) & (starts < end)
        for name, level in balances.levels.items():
            price = RESERVE_WORTH * self._dearest_kwh * is_feared * self._cases.chance
            lacking = balances.programme.variables(len(starts), price)
            balances.programme.require([(1, level.columns), (1, lacking)], low=sizes_kwh.get(name, 0.0))

    def _value_stores(self) -> None:
        plant, balances = self._plant, self.balances
        mean_price = max(0.0, float(np.average(balances.trace.price_per_kwh, weights=balances.likely_hours)))
        mean_price = plant.own_kwh_cost if plant.is_off_grid else mean_price
        power_share = _KEPT_OFF_GRID_SHARE if plant.is_off_grid else _KEPT_POWER_SHARE
        worths = {network.store_name: network.kept_worth(mean_price) for network in plant.networks}
        worths[TANK] = _KEPT_HEAT_SHARE * plant.boiler.price(self._frame.inputs.fuel_factor)
        for name, level in balances.levels.items():
            worth = worths.get(name, power_share * mean_price)
            at_the_end = self._cases.chance * (self._cases.stage == balances.stages - 1)
            balances.programme.charge(level.columns, -worth * at_the_end)

    @cached_property
    def _whole(self) -> Ints:
        """The columns that must be whole, the earliest first."""
        counts = np.array([on[:_WHOLE_STAGES] for on, _ in self._units], dtype=np.intp)
        return np.concatenate([np.array(self.balances.decided_now, dtype=np.intp), counts.T.ravel()])

    @property
    def _gap(self) -> float:
        return _GAP_SHARE * min((group.unit.startup_cost for group in self._groups), default=0.0) + 1e-6

    def _others(self, search: Search, found: Found) -> list[Other]:
        """The best plans with more or fewer of each kind of unit in the present slot."""
        others, columns = [], [on.item(0) for on, _ in self._units]
        for column in columns:
            count = round(found.values[column])
            for low, high in ((count + 1, INF), (0, count - 1)):
                if other := search.best_within(self._whole, INF, column, low, high):
                    others.append(Other(other.cost - found.cost, other.values[columns].round().astype(int).tolist()))
        return others

    def commitment(self, search: Search) -> Commitment:
        """Solve it. In later stages, half of a unit or more counts as a running one."""
        search.load(self.balances.programme.arrays())
        found = search.best(self._whole, self._gap, {on.item(0) for on, _ in self._units})
        balances, values = self.balances, found.values
        counts = np.array([values[on] for on, _ in self._units]).reshape(-1, balances.stages).T

        def outputs_kw(stage: int) -> Outputs:
            cases = np.flatnonzero(self._cases.stage == stage)
            chance = self._cases.chance[cases]
            flexible_kw = [float(total(values, flows)[cases] @ chance) if flows else 0.0 for flows in self._setpoints]
            units_kw = [float(values[kw[cases]] @ chance) for _, kw in self._units]
            return Outputs(units_kw, flexible_kw=[kw * (abs(kw) > _LEAST_KW) for kw in flexible_kw])

        return Commitment(
            np.floor(counts + 0.5).astype(np.intp),
            self._cases.first_slots,
            outputs_kw,
            store_worths={name: -found.duals.item(level.rows[0]) for name, level in balances.levels.items()},
            power_worth=found.duals.item(balances.rows["power"][0]) / self._plant.slot_hours,
            bonus_per_kwh=self._bonus_per_kwh,
            others=lambda: self._others(search, found),
        )
