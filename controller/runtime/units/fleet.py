"""All the units together: their states and holds for a slot, and their orders for a tick."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.runtime.decisions.slots import GRACE_SHARE
from controller.runtime.operator.alarms import Conditions
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import Order, Snapshot
from controller.runtime.readings.signals import silence_seconds
from controller.runtime.units import interlock
from controller.runtime.units.limiter import Limiter
from controller.runtime.units.sequencer import Sequencer, Target
from controller.runtime.units.supervisor import FAULT_TEXT, Supervisor
from controller.scheduling.dispatch import follow_load
from controller.scheduling.model import TOLERANCE_KW, Command, Frame, Hold, Inputs, UnitState
from controller.site.file import Site


class Fleet:
    def __init__(self, site: Site, now: float) -> None:
        self._plant = site.plant
        self.units = [Supervisor(item, site.control, silence_seconds(site), now) for item in site.installed]
        self.sequencers = [
            Sequencer(i, unit, steps) for i, (unit, steps) in enumerate(zip(self.units, site.plant.steps))
        ]
        self.limiter = Limiter(site.plant, self.units)
        self._errors: Mapping[str, str] = {}
        self.refusals: dict[str, str] = {}
        self._kept: dict[int, tuple[bool, float]] = {}

    def observe(self, snapshot: Snapshot, now: float) -> None:
        self._errors = snapshot.errors
        for index, unit in enumerate(self.units):
            unit.observe(snapshot.units.get(index), now)

    def states(self, time: float, now: float) -> list[UnitState]:
        """The units as the scheduler sees them.

        Engines start a little after their slot does, so their timers run out a little after one too. A limit
        that runs out early in the slot counts as over; the sequencer then waits for the real moment.
        """
        grace_minutes = GRACE_SHARE * self._plant.slot_minutes
        states = []
        for unit, steps in zip(self.units, self._plant.steps):
            minutes, kw = unit.minutes(now), unit.setpoint_kw if unit.run else 0.0
            if unit.wait_minutes(now) <= grace_minutes:
                minutes = max(minutes, unit.unit.min_on_minutes if unit.run else unit.unit.min_off_minutes)
            if unit.run:
                kw = max(kw, unit.unit.min_output_kw)
                if steps.stop_kw < kw <= steps.stop_kw + GRACE_SHARE * steps.down_kw:
                    kw = steps.stop_kw
            starts = tuple(time - (now - start) for start in unit.starts)
            states.append(UnitState(unit.run, kw, minutes, round(unit.run_hours, 3), starts))
        return states

    def holds(self, overrides: Mapping[str, Override], blind: tuple[bool, str] | None) -> dict[int, Hold]:
        """Faults outrank overrides, and overrides outrank the fail-safe.

        `blind` is set when an input is missing: whether units keep running as they are, and why.
        """
        holds = {}
        for index, unit in enumerate(self.units):
            override = overrides.get(unit.unit.name)
            if blind is None or unit.fault or self._kept.get(index, (None,))[0] != unit.run:
                self._kept[index] = (unit.run, max(unit.setpoint_kw, unit.unit.min_output_kw))
            was_on, kept_kw = self._kept[index]
            if unit.fault:
                reason = f"out of service: it {FAULT_TEXT[unit.fault]}"
                holds[index] = Hold(unit.running, reason, unit.output_kw, fixed=True)
            elif override:
                hold = override.hold()
                holds[index] = hold._replace(kw=kept_kw) if blind and hold.on and hold.kw is None else hold
            elif blind:
                keep = blind[0] and was_on
                holds[index] = Hold(keep, blind[1], kept_kw if keep else None)
        return holds

    def free_to_switch(self, holds: Mapping[int, Hold], now: float) -> frozenset[int]:
        """The held units that are not yet as their hold wants, and whose limits now let them be."""
        return frozenset(
            index
            for index, hold in holds.items()
            if not hold.fixed
            and hold.on != (unit := self.units[index]).run
            and unit.wait_minutes(now) == 0
            and (hold.on or unit.setpoint_kw <= self._plant.steps[index].stop_kw + TOLERANCE_KW)
        )

    def targets(
        self,
        frame: Frame,
        commands: Sequence[Command],
        live: Inputs | None,
        overrides: Mapping[str, Override],
    ) -> list[Target]:
        """The slot's commands, with setpoints that follow the load as it is now."""
        setpoints = [command.kw for command in commands]
        if live and not frame.blind:
            ranges = [(command.low_kw, command.high_kw) for command in commands]
            setpoints = follow_load(self._plant, frame, live, setpoints, ranges)
        targets = []
        for unit, command, kw in zip(self.units, commands, setpoints):
            override = overrides.get(unit.unit.name)
            forced = bool(override and override.force)
            # An override given since the decision already forbids a start.
            barred = unit.fault is not None or forced or bool(override and override.mode == "off" and not unit.run)
            exact = command.low_kw == command.high_kw
            on = command.on and not barred
            targets.append(Target(on, kw, command.reason, exact, forced or command.gave_way, forced))
        return targets

    def orders(self, targets: list[Target], time: float, now: float, seconds: float) -> list[Order]:
        """This tick's writes, each passed by the limit check."""
        orders, self.refusals = [], {}
        for unit, sequencer, target in zip(self.units, self.sequencers, self.limiter.limit(targets, seconds)):
            if order := sequencer.order(target, time, now, seconds):
                if objection := interlock.objection(order, target, unit, self._plant.slot_hours, time, now):
                    self.refusals[unit.unit.name] = objection
                else:
                    orders.append(order)
        return orders

    def conditions(self) -> Conditions:
        found: Conditions = {}
        for unit in self.units:
            if unit.fault:
                found["unit_fault", unit.unit.name] = f"{unit.unit.name} {FAULT_TEXT[unit.fault]}"
        for name, objection in self.refusals.items():
            found["limit_check", name] = f"a command to {name} was refused: {objection}"
        return found

    def link_error(self, name: str) -> str | None:
        return self._errors.get(f"unit {name}")
