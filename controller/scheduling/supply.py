"""Keeps a slot of an off-grid site supplied, whichever policy made the commands: in balance, and with its reserve.

Supply outranks every other limit of the site. Units are added until the load and the reserve fit, and the outputs are
then moved as little as will do. The same steps, begun from as few units as possible, are today's control.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from controller.scheduling.assets.inverter import NOT_LIMITED
from controller.scheduling.calendar import with_calendar
from controller.scheduling.cost import supply_of
from controller.scheduling.flexible import held_setpoints, with_backups
from controller.scheduling.hard_limits import limits_of
from controller.scheduling.model import Command, Frame, Plant, Setpoint, Wish
from controller.scheduling.site_limits import SLACK_KW

STOP_MARGIN_SHARE = 0.25  # of the reserve: a unit stops only with so much more to spare, so that it does not cycle
_NOTICEABLE_KW = 0.5
_ROUNDING_KW = 0.01  # a plan's advice is rounded, which must not start a unit
_BISECTIONS = 40
Ranges = Mapping[int, tuple[float, float]]  # by running unit: its lowest and highest output


class _Split(NamedTuple):
    """One way to meet a slot's load."""

    units_kw: float
    batteries_kw: Sequence[float]
    curtailed_kw: float
    unserved_kw: float  # negative for a surplus that nothing takes
    lacking_kw: float  # of the reserve


class _Supply:
    def __init__(self, plant: Plant, frame: Frame, setpoints: Sequence[Setpoint]) -> None:
        assert plant.island
        self.plant, self.frame, self.island, hours = plant, frame, plant.island, plant.slot_hours
        self._levels = list(zip(plant.batteries, frame.stores.levels_kwh(plant)))
        held = held_setpoints(plant, frame)
        ranges = [
            (held[index].kw,) * 2 if index in held else frame.range_kw(plant, index, hours)
            for index in range(len(plant.flexible))
        ]
        self._battery_ranges = ranges[: len(plant.batteries)]
        self.sun_ranges = {index: ranges[index] for index in plant.places["inverters"]}
        self._wished_kw = [setpoints[index].kw for index in plant.places["batteries"]]
        self._is_able = [not (n in held and frame.flexible_holds[n].fixed) for n in plant.places["batteries"]]
        converted_kw = [kw * (index in plant.converters) for index, (kw, _) in enumerate(setpoints)]
        self._load_kw = with_backups(plant, frame, converted_kw).inputs.net_kw - supply_of(plant, converted_kw).power_kw
        self._is_formed = any(battery.forms_grid and able for battery, able in zip(plant.batteries, self._is_able))

    def _split(self, ranges: Ranges, battery_kw: float) -> _Split:
        """With the batteries as near to a total as the balance allows. Solar power is given up last."""
        plant, island, inputs = self.plant, self.island, self.frame.inputs
        low_kw, high_kw = (sum(each[end] for each in ranges.values()) for end in (0, 1))
        least_kw, most_kw = (sum(each[end] for each in self._battery_ranges) for end in (0, 1))
        held_back_kw, sun_kw = (sum(each[end] for each in self.sun_ranges.values()) for end in (0, 1))
        load_kw = self._load_kw + held_back_kw
        battery_kw = min(most_kw, max(least_kw, min(max(battery_kw, load_kw - high_kw), load_kw - low_kw)))
        units_kw = min(high_kw, max(low_kw, load_kw - battery_kw))
        curtailed_kw = min(sun_kw, held_back_kw + max(0.0, units_kw + battery_kw - load_kw))
        batteries_kw = self._shared(battery_kw)
        spare_kw = sum(island.rating_kw(plant.units[index]) for index in ranges) - units_kw
        for (battery, kwh), kw, is_able in zip(self._levels, batteries_kw, self._is_able):
            spare_kw += is_able * max(
                0.0, island.battery_spare_kw(battery, kw, kwh + plant.slot_hours * battery.stored_kw(kw))
            )
        running = [plant.units[index] for index in ranges]
        needed_kw = island.needed_kw(inputs.demand_kw, inputs.renewable_kw - curtailed_kw, running)
        unserved_kw = self._load_kw + curtailed_kw - units_kw - battery_kw
        return _Split(units_kw, batteries_kw, curtailed_kw, unserved_kw, needed_kw - spare_kw)

    def _shared(self, total_kw: float) -> list[float]:
        """The change from what is wished of them is shared out."""
        wished_kw = [min(high, max(low, kw)) for kw, (low, high) in zip(self._wished_kw, self._battery_ranges)]
        if len(wished_kw) < 2:
            return [total_kw] * len(wished_kw)
        more_kw = total_kw - sum(wished_kw)
        room_kw = [span[more_kw > 0] - kw for kw, span in zip(wished_kw, self._battery_ranges)]
        return [kw + room * more_kw / (sum(room_kw) or 1.0) for kw, room in zip(wished_kw, room_kw)]

    def best(self, ranges: Ranges, battery_kw: float | None = None) -> _Split:
        """The split nearest to the wishes that keeps the reserve, or else the one that lacks least of it."""
        wished = self._split(ranges, sum(self._wished_kw) if battery_kw is None else battery_kw)
        if wished.lacking_kw <= 0 or not self._levels:
            return wished
        near_kw = sum(wished.batteries_kw)
        ends = [self._split(ranges, sum(each[end] for each in self._battery_ranges)) for end in (0, 1)]
        far = min(wished, *ends, key=lambda split: round(split.lacking_kw, 6))
        for _ in range(_BISECTIONS * (far.lacking_kw <= 0)):
            if abs(near_kw - sum(far.batteries_kw)) < SLACK_KW:
                break
            middle = self._split(ranges, (near_kw + sum(far.batteries_kw)) / 2)
            near_kw, far = (near_kw, middle) if middle.lacking_kw <= 0 else (sum(middle.batteries_kw), far)
        return far

    def fits(self, ranges: Ranges, margin_kw: float = -_ROUNDING_KW) -> bool:
        split = self.best(ranges, None if margin_kw <= 0 else -self.plant.most_generation_kw)
        if margin_kw > 0:
            split = min(split, self.best(ranges), key=lambda each: each.lacking_kw)
        return bool(ranges or self._is_formed) and split.unserved_kw <= _ROUNDING_KW and split.lacking_kw <= -margin_kw

    def reach(self, index: int) -> tuple[float, float]:
        low_kw, high_kw = self.plant.steps[index].reach(self.frame.units[index])
        return low_kw, max(low_kw, min(high_kw, self.island.rating_kw(self.plant.units[index])))

    def within_gas(self, ranges: Ranges) -> dict[int, tuple[float, float]] | None:
        """The ranges as far as the gas that is left allows them, or None if it does not feed even their lowest."""
        plant, ranges = self.plant, dict(ranges)
        if not plant.gas_can_run_out:
            return ranges
        least_kw, most_kw = (sum(plant.units[n].gas_kw(kws[end]) for n, kws in ranges.items()) for end in (0, 1))
        if (left_kw := limits_of(plant, self.frame).gas.bound_kw - least_kw) < -SLACK_KW:
            return None
        share = min(1.0, max(0.0, left_kw) / max(most_kw - least_kw, SLACK_KW))
        return {
            index: (low, low + (high - low) * (share if plant.units[index].gas_ratio else 1.0))
            for index, (low, high) in ranges.items()
        }

    def with_more_units(self, ranges: Ranges, barred: Collection[int]) -> dict[int, tuple[float, float]]:
        """Add the cheapest unit that is enough. While none is, add the largest."""
        plant, states, ranges = self.plant, self.frame.units, dict(ranges)

        def cost(index: int) -> tuple[float, float]:
            unit = plant.on_backup.units[index]
            running = plant.slot_hours * unit.hourly_cost(unit.min_output_kw, self.frame.inputs.fuel_factor)
            return running + unit.startup_cost * (not states[index].on), states[index].run_hours

        idle = [
            index
            for index, state in enumerate(states)
            if index not in ranges and index not in barred
            if state.on or not plant.units[index].wait_minutes(False, state.minutes)
        ]
        while idle and not self.fits(self.within_gas(ranges) or ranges):
            trials = {index: self.within_gas(ranges | {index: self.reach(index)}) for index in sorted(idle, key=cost)}
            if not (idle := [index for index, trial in trials.items() if trial]):
                break
            enough = (index for index in idle if self.fits(trials[index] or {}))
            index = next(enough, max(idle, key=lambda each: self.reach(each)[1]))
            ranges[index] = self.reach(index)
            idle.remove(index)
        return self.within_gas(ranges) or ranges


def keep_supplied(
    plant: Plant, frame: Frame, commands: Sequence[Command], setpoints: Sequence[Setpoint]
) -> tuple[list[Command], list[Setpoint]]:
    holds, commands, setpoints = with_calendar(plant, frame), list(commands), list(setpoints)
    supply = _Supply(plant, frame, setpoints)
    given = {n: (c.kw, c.kw) for n, c in enumerate(commands) if c.on and n in holds and holds[n].kw is not None}
    wished = {index: given.get(index) or supply.reach(index) for index, command in enumerate(commands) if command.on}
    barred = [index for index, hold in holds.items() if hold.fixed or not hold.on]
    ranges = supply.with_more_units(wished, barred)
    if not supply.fits(ranges) and (drawing := _drawing(plant, frame, setpoints)):
        for index in drawing:
            setpoints[index] = Setpoint(0.0, "off: the island needs the power")
        supply = _Supply(plant, frame, setpoints)
        ranges = supply.with_more_units(wished, barred)
    split = supply.best(ranges)
    for index, kw in _outputs_kw(plant, commands, ranges, split.units_kw).items():
        reason = commands[index].reason if index in wished else "on: the load and the reserve need it"
        commands[index] = Command(True, kw, reason, *ranges[index])
    for index, kw in enumerate(split.batteries_kw):
        doing = "discharging" if kw > SLACK_KW else "charging" if kw < -SLACK_KW else "idle"
        is_moved = abs(kw - setpoints[index].kw) > _NOTICEABLE_KW
        setpoints[index] = Setpoint(kw, f"{doing}: it keeps the island in balance" if is_moved else setpoints[index][1])
    low_kw, high_kw = (sum(each[end] for each in supply.sun_ranges.values()) for end in (0, 1))
    share = (split.curtailed_kw - low_kw) / (high_kw - low_kw) if high_kw > low_kw else 0.0
    for index, (low, high) in supply.sun_ranges.items():
        if index not in frame.flexible_holds:
            why = "limited: nothing in the island can take more" if share > 0 else NOT_LIMITED
            setpoints[index] = Setpoint(low + share * (high - low), why)
    return commands, setpoints


def _drawing(plant: Plant, frame: Frame, setpoints: Sequence[Setpoint]) -> list[int]:
    """The converters whose power is ours to take away. One that spares the site's own cooling more stays on."""
    return [
        index
        for index, converter in plant.converters.items()
        if setpoints[index].kw and index not in frame.flexible_holds and converter.makes == "heat"
        if converter.drawn_per_kw
    ]


def _outputs_kw(plant: Plant, commands: Sequence[Command], ranges: Ranges, total_kw: float) -> dict[int, float]:
    """Move the wished outputs to a total: the cheapest units rise first, and the dearest fall first."""
    outputs = {index: min(high, max(low, commands[index].kw)) for index, (low, high) in ranges.items()}
    end = int(total_kw > sum(outputs.values()))
    for group in plant.groups if end else reversed(plant.groups):
        room = {index: ranges[index][end] - outputs[index] for index in group if index in ranges}
        if sum(room.values()):
            share = max(0.0, min(1.0, (total_kw - sum(outputs.values())) / sum(room.values())))
            outputs |= {index: outputs[index] + share * kw for index, kw in room.items()}
    return outputs


def load_led(plant: Plant, frame: Frame, held: Mapping[int, Command]) -> tuple[list[Wish], list[float]]:
    """Load-dependent start and stop. The batteries cover what they can, and a unit stops once it can clearly be spared.

    It wishes no start: `keep_supplied` makes those that are needed.
    """
    assert plant.island
    flexible_kw = [asset.max_discharge_kw for asset in plant.batteries]
    flexible_kw += [0.0] * (len(plant.flexible) - len(flexible_kw))
    supply = _Supply(plant, frame, [Setpoint(kw, "") for kw in flexible_kw])
    is_on = [held[index].on if index in held else state.on for index, state in enumerate(frame.units)]
    ranges = {index: supply.reach(index) for index, on in enumerate(is_on) if on}
    margin_kw = max(_ROUNDING_KW, STOP_MARGIN_SHARE * plant.island.reserve_kw)
    for index in sorted(ranges.keys() - held.keys(), key=lambda each: (-ranges[each][1], -frame.units[each].run_hours)):
        others = {other: span for other, span in ranges.items() if other != index}
        if not plant.steps[index].slots_locked(frame.units[index]) and supply.fits(others, margin_kw):
            ranges = others
    flexible_kw[: len(plant.batteries)] = supply.best(ranges).batteries_kw
    on, off = (
        Wish(True, 0.0, "on: the load and the reserve need it"),
        Wish(False, 0.0, "off: the reserve is kept without it"),
    )
    return [on if index in ranges else off for index in range(len(plant.units))], flexible_kw
