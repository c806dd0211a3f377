"""Keeps a site's limits on surplus heat, on export, on generation and on gas, whichever policy made the commands.

Three measures, in order: units that do not fit are stopped, a start that would lead to a clash is held back, and
outputs are trimmed. Minimum run times give way to every limit. Ramps give way only to heat and to gas.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from controller.scheduling.hard_limits import Limit, Limits, limits_at, limits_of, readings_of
from controller.scheduling.model import INF, Command, Frame, Inputs, Plant, UnitState

SLACK_KW = 1e-5
_LEAN_GAS_SHARE = 0.8  # of the gas that arrives now: so much is counted on during a minimum run


class Room(NamedTuple):
    """What the units may give together in a slot."""

    limits: Limits
    power_kw: float  # beside what the batteries are meant to do
    most_power_kw: float  # with the batteries taking all that they can
    heat_kw: float
    cap_kw: float  # what batteries that are not ours to turn down leave of the cap
    later_draw_kw: float = 0.0  # what the batteries can go on taking for as long as a minimum run
    heat_draw_kw: float = 0.0  # the heat that converters draw, which is taken to go on


def slots_bound(plant: Plant) -> int:
    """For how many slots after this one a decision can commit a unit to running."""
    if not plant.has_hard_limits:
        return 0
    return max(max(s.on_slots - 1, s.slots_to_unload(u.capacity_kw)) for u, s in zip(plant.units, plant.steps))


def steady(plant: Plant, inputs: Inputs) -> list[tuple[float, float]]:
    """The lean loads to assume without a forecast: the present ones."""
    return [(inputs.net_kw, inputs.heat_kw)] * slots_bound(plant)


def trim(
    plant: Plant, outputs: list[float], floors: dict[int, float], power_kw: float, heat_kw: float, gas_kw: float = INF
) -> list[float]:
    """Lower the units in `floors`, dearest first and like units together, until the totals fit or none can fall."""
    outputs = list(outputs)
    for group in reversed(plant.groups):
        spare = {index: outputs[index] - floors[index] for index in group if outputs[index] > floors.get(index, INF)}
        if not spare:
            continue
        ratio, made = plant.units[group[0]].heat_ratio, heat_of(plant, enumerate(outputs))
        excess = max(sum(outputs) - power_kw, (made - heat_kw) / ratio if ratio else 0.0)
        if gas_kw < INF and (gas_ratio := plant.units[group[0]].gas_ratio):
            excess = max(excess, (gas_of(plant, enumerate(outputs)) - gas_kw) / gas_ratio)
        if excess > 0:
            kept = max(0.0, 1 - excess / sum(spare.values()))
            for index, kw in spare.items():
                outputs[index] = floors[index] + kept * kw
    return outputs


def heat_of(plant: Plant, outputs: Iterable[tuple[int, float]]) -> float:
    return sum(plant.units[index].heat_kw(kw) for index, kw in outputs)


def gas_of(plant: Plant, outputs: Iterable[tuple[int, float]]) -> float:
    return sum(plant.units[index].gas_kw(kw) for index, kw in outputs)


def keep_site_limits(
    plant: Plant, frame: Frame, commands: list[Command], risk_weighed: bool = False, room: Room | None = None
) -> list[Command]:
    """Without a `room`, the units have all of it to themselves."""
    if not plant.has_hard_limits:
        return commands
    if room is None:
        limits = limits_of(plant, frame)
        power_kw = limits.power_room_kw()
        room = Room(limits, power_kw, power_kw, limits.heat.bound_kw, limits.cap.bound_kw)
    if _plainly_fit(plant, frame, commands, room):
        return commands
    slot = _Slot(plant, frame, commands, room)
    slot.stop_what_does_not_fit()
    if not risk_weighed:
        slot.leave_room_for_bound_units()
    slot.admit_starts(risk_weighed)
    slot.trim_outputs()
    return slot.commands


def _plainly_fit(plant: Plant, frame: Frame, commands: Sequence[Command], room: Room) -> bool:
    """The usual case: all fits now, and no unit is bound to run on."""
    power_kw = heat_kw = 0.0
    for steps, state, command in zip(plant.steps, frame.units, commands):
        if command.on:
            if not state.on or steps.ramps_bind or steps.unit.wait_minutes(True, state.minutes):
                return False
            power_kw, heat_kw = power_kw + command.kw, heat_kw + steps.unit.heat_kw(command.kw)
    if plant.gas_can_run_out and gas_of(plant, enumerate(c.kw for c in commands)) > room.limits.gas.bound_kw:
        return False
    return power_kw <= room.power_kw and heat_kw <= room.heat_kw


class _Slot:
    def __init__(self, plant: Plant, frame: Frame, commands: Sequence[Command], room: Room) -> None:
        self.plant, self.frame, self.commands, self.room = plant, frame, list(commands), room
        self.heat_kw, self.limits = room.heat_kw, room.limits
        fixed = {index for index, hold in frame.holds.items() if hold.fixed}
        self.given = {index: commands[index].kw for index in fixed}  # outputs that are not ours to set
        # Operators' units come first, and then the cheapest.
        ranked = sorted((i for group in plant.groups for i in group), key=lambda i: i not in frame.holds)
        wanted = [index for index in ranked if commands[index].on and index not in fixed]
        self.starting = [index for index in wanted if not frame.units[index].on]
        self.floors = {index: self._floor(index) for index in wanted if frame.units[index].on}

    def _floor(self, index: int) -> float:
        return self.plant.steps[index].reach(self.frame.units[index])[0]

    def _clash(self, outputs: dict[int, float], heat_kw: float, gas_kw: float | None = None) -> Limit | None:
        outputs, gas_kw = self.given | outputs, self.limits.gas.bound_kw if gas_kw is None else gas_kw
        if gas_kw < INF and gas_of(self.plant, outputs.items()) > gas_kw + SLACK_KW:
            return self.limits.gas
        if heat_of(self.plant, outputs.items()) > heat_kw + SLACK_KW:
            return self.limits.heat
        if (power_kw := sum(outputs.values())) <= self.room.most_power_kw + SLACK_KW:
            return None
        return self.limits.cap if power_kw > self.room.cap_kw else self.limits.export

    def stop_what_does_not_fit(self) -> None:
        """Units that are free to stop go first. One that was stopped in vain is then put back."""
        plant, states, floors = self.plant, self.frame.units, self.floors

        def loaded(index: int) -> bool:
            return plant.steps[index].slots_to_unload(states[index].kw) > 0

        stopped: dict[int, tuple[float, Limit]] = {}
        dearest_first = reversed(floors)
        for index in sorted(dearest_first, key=lambda i: (loaded(i), plant.steps[i].slots_locked(states[i]) > 0)):
            if not (why := self._clash(floors, self.heat_kw)):
                break
            if why is self.limits.gas and not plant.units[index].gas_ratio:
                why = self._clash(floors, self.heat_kw, INF)
            if why is self.limits.heat and not plant.units[index].makes_heat:
                why = self._clash(floors, INF, INF)
            if why and floors[index] > 0 and (why in (self.limits.heat, self.limits.gas) or not loaded(index)):
                stopped[index] = floors.pop(index), why
        for index, (floor, why) in reversed(stopped.items()):
            if not self._clash(floors | {index: floor}, self.heat_kw):
                floors[index] = floor
            else:
                early = plant.steps[index].slots_locked(states[index]) > 0
                reason = f"stopped early: {why.breach}" if early else f"off: {why.breach}"
                self.commands[index] = Command(False, 0.0, reason, gave_way=early)

    def leave_room_for_bound_units(self) -> None:
        """Stop free units whose heat would take the room in the tank that a unit in its minimum run will need."""
        plant, states, floors = self.plant, self.frame.units, self.floors
        free = [
            index
            for index in reversed(floors)
            if plant.units[index].makes_heat
            and index not in self.frame.holds
            and not plant.steps[index].slots_locked(states[index])
            and not plant.steps[index].slots_to_unload(states[index].kw)
        ]

        def crowded(outputs: dict[int, float]) -> bool:
            return self._clash(outputs, self._heat_to_spare(outputs)) is self.limits.heat

        if free and crowded(floors) and not crowded({i: kw for i, kw in floors.items() if i not in free}):
            while crowded(floors):
                index = free.pop(0)
                del floors[index]
                self.commands[index] = Command(False, 0.0, "off: a unit in its minimum run needs the tank's room")

    def admit_starts(self, risk_weighed: bool) -> None:
        for index in self.starting:
            floors = self.floors | {index: self._floor(index)}
            clash = self._clash(floors, self.heat_kw)
            why = clash and clash.breach
            is_judged = risk_weighed and index not in self.frame.holds
            if not why and self.plant.units[index].gas_ratio and self._clash(floors, INF, self._gas_to_spare(floors)):
                why = f"before it could stop again, {self.limits.gas.breach}"
            if not why and not is_judged and (later := self._later_clash(floors)):
                why = f"before it could stop again, {later.breach}"
            if why:
                self.commands[index] = Command(False, 0.0, f"held off: {why} ({self.commands[index].reason})")
            else:
                self.floors = floors

    def _bound_outputs(self, outputs: dict[int, float]) -> list[dict[int, float]]:
        """For each slot ahead, the least that the units must still give if they give these outputs now."""
        ahead: list[dict[int, float]] = [{} for _ in self.frame.lean]
        for index, kw in outputs.items():
            state, unit, steps = self.frame.units[index], self.plant.units[index], self.plant.steps[index]
            after = UnitState(True, kw, self.plant.slot_minutes + state.minutes * state.on)
            for later, least in enumerate(ahead[: self.plant.steps[index].slots_locked(after)], 1):
                least[index] = max(unit.min_output_kw, kw - later * steps.down_kw)
        return [self.given | least for least in ahead if least]

    def _heat_to_spare(self, outputs: dict[int, float]) -> float:
        """The most heat now that leaves the tank room for what must follow. Negative if no room would do."""
        plant, reserve = self.plant, 0.0
        if self.heat_kw == INF:
            return INF
        for least, (_, load) in reversed(list(zip(self._bound_outputs(outputs), self.frame.lean))):
            reserve = max(
                0.0, reserve + (heat_of(plant, least.items()) - load - self.room.heat_draw_kw) * plant.slot_hours
            )
            if reserve > plant.tank_kwh + SLACK_KW:
                return -1.0
        return self.heat_kw - reserve / plant.slot_hours

    def _gas_to_spare(self, outputs: dict[int, float]) -> float:
        """The most gas now that leaves enough for what must follow, though less of it may arrive."""
        if self.limits.gas.bound_kw == INF:
            return INF
        arriving_kw, reserve_kw = _LEAN_GAS_SHARE * self.frame.inputs.own_gas_kw, 0.0
        for least in reversed(self._bound_outputs(outputs)):
            reserve_kw = max(0.0, reserve_kw + gas_of(self.plant, least.items()) - arriving_kw)
        return self.limits.gas.bound_kw - reserve_kw

    @cached_property
    def _later_export_limits(self) -> list[Limit]:
        """For each slot ahead, at its lean load."""
        plant, readings = self.plant, readings_of(self.frame)
        if self.limits.export.bound_kw == INF:
            return []
        return [limits_at(plant, readings._replace(net_kw=kw), plant.slot_hours).export for kw, _ in self.frame.lean]

    def _later_clash(self, outputs: dict[int, float]) -> Limit | None:
        for least, export in zip(self._bound_outputs(outputs), self._later_export_limits):
            if sum(least.values()) > max(0.0, export.bound_kw + self.room.later_draw_kw) + SLACK_KW:
                return export
        return self._clash(outputs, self._heat_to_spare(outputs))

    def trim_outputs(self) -> None:
        """To what fits now, and then to what the units can come down from in time."""
        plant, floors = self.plant, self.floors
        wanted = [command.kw for command in self.commands]
        heat_kw = self._heat_to_spare(floors) if plant.tank_kwh else self.heat_kw
        outputs = trim(plant, wanted, floors, self.room.power_kw, heat_kw, self._gas_to_spare(floors))
        if any(plant.steps[index].ramps_bind for index in floors):
            outputs = self._within_reach(outputs)
        note = "; turned down for " + (self.limits.cap.name if sum(wanted) > self.room.cap_kw else self.limits.names)
        for index in floors:
            command, kw = self.commands[index], outputs[index]
            if kw < command.kw:
                reason = command.reason + note * (kw < command.kw - 0.5)
                self.commands[index] = command._replace(kw=kw, reason=reason, low_kw=min(command.low_kw, kw))

    def _within_reach(self, outputs: list[float]) -> list[float]:
        """The largest share of the outputs above their floors that leads to no clash, by bisection."""

        def at(share: float) -> dict[int, float]:
            return {index: floor + share * (outputs[index] - floor) for index, floor in self.floors.items()}

        if not self._later_clash(at(1.0)):
            return outputs
        low, high = 0.0, 1.0
        for _ in range(8):
            middle = (low + high) / 2
            low, high = (low, middle) if self._later_clash(at(middle)) else (middle, high)
        chosen = at(low)
        return [chosen.get(index, kw) for index, kw in enumerate(outputs)]
