"""The units' part in a tick: the slot's commands, moved to follow the load that is left to them."""

from __future__ import annotations

from collections.abc import Sequence

from controller.runtime.devices.device import Target
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.sharing.situation import NOTICEABLE_KW, Situation
from controller.scheduling.dispatch import follow_load
from controller.scheduling.model import INF, Frame, Inputs, Plant


def followed_kw(
    plant: Plant,
    units: Sequence[UnitDevice],
    situation: Situation,
    frame: Frame,
    live: Inputs,
    allowed_import_kw: float,
) -> list[float]:
    """What each unit can be counted on to give, if the loads left to them have gone from `frame` to `live`."""
    commands = situation.decision.commands
    setpoints = [command.kw for command in commands]
    if frame.blind or all(command.low_kw == command.high_kw for command in commands):
        return setpoints
    ranges = [(command.low_kw, command.high_kw) for command in commands]
    for index, (unit, command) in enumerate(zip(units, commands)):
        if command.on and not unit.on_load and not unit.fault and allowed_import_kw < INF:
            # Until it gives power, the others must hold the peak without it.
            ranges[index], allowed_import_kw = (command.kw, command.kw), allowed_import_kw - command.kw
    most_kw = [INF if unit.fault else unit.most_kw(situation.now) for unit in units]
    return follow_load(plant, frame, live, setpoints, ranges, allowed_import_kw, most_kw)


def unit_target(unit: UnitDevice, kw: float, situation: Situation) -> Target:
    command, override = situation.decision.commands[unit.index], situation.overrides.get(unit.name)
    held_off, forced = bool(override and override.mode != "on"), bool(override and override.force)
    held_off &= forced or not unit.standing_back
    # An override given since the decision already forbids a start, and the repeat of one.
    barred = unit.fault is not None or forced or (held_off and unit.observed.phase == "stopped")
    reason, most_kw = override.hold().reason if override and forced else command.reason, unit.most_kw(situation.now)
    if kw >= most_kw - NOTICEABLE_KW and most_kw < command.high_kw:
        # It is told a little more than it has managed, so that it shows when it can do more again.
        kw = min(most_kw + unit.tracking.probe_kw, unit.shown_most_kw, command.high_kw)
        reason += f"; it can give only {most_kw:,.0f} kW"
    return Target(
        on=command.on and not barred,
        kw=kw,
        reason=reason,
        exact=command.low_kw == command.high_kw,
        skip_min_run=forced or command.gave_way,
        skip_ramp=forced,
        by_operator=held_off,
        insist=forced and unit.insisted,
    )
