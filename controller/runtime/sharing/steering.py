"""One tick's targets at a site with batteries or heaters: first the units', then the heaters', then the batteries'."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.runtime.devices.device import Target
from controller.runtime.devices.equipment import Equipment
from controller.runtime.operator.overrides import Override
from controller.runtime.sharing.limiter import Beside, Limiter, Room
from controller.runtime.sharing.regulator import Means, Regulator
from controller.scheduling.assets.heater import UNDER_MINIMUM
from controller.scheduling.dispatch import follow_load
from controller.scheduling.flexible import turned_down
from controller.scheduling.hard_limits import Readings, limits_at
from controller.scheduling.model import INF, Battery, Command, Frame, Heater, Hold, Inputs, Plant
from controller.scheduling.planner.pool import share_out
from controller.scheduling.site_limits import heat_of
from controller.scheduling.step import Decision

_FILL_HOURS = 10 / 60  # the heaters leave the tank's last room to the units, which spread it over less time
_SPARE_TANK_SHARE = 0.03
_NOTICEABLE_KW = 0.5


class Situation(NamedTuple):
    """What a tick knows, beside the devices' own states."""

    frame: Frame
    decision: Decision
    live: Inputs | None
    tank_kwh: float
    cap_kw: float
    allowed_import_kw: float
    test_ceilings: Room  # on all that we give together, while a meter is being tested
    now: float


def power_limit_name(plant: Plant, is_capped: bool) -> str:
    limits = limits_at(plant, Readings(None, None, None), 1.0)
    return (limits.cap if is_capped else limits.export).name


class Steering:
    def __init__(self, plant: Plant, equipment: Equipment) -> None:
        self._plant, self._equipment, self._units = plant, equipment, equipment.units
        self._flexible, self.limiter = equipment.flexible, Limiter(plant, equipment.units)
        self.regulator = Regulator(plant)
        self._cut_in: dict[int, float] = {}  # by heater: the slot in which it last fell under its minimum power

    @property
    def _holds(self) -> dict[int, Hold]:
        return {device.index: device.hold for device in self._flexible if device.hold}

    @property
    def _released(self) -> set[int]:
        return {device.index for device in self._flexible if device.is_released}

    @property
    def _outputs_kw(self) -> list[float]:
        return [unit.seen_range_kw[1] for unit in self._units]

    def targets(self, situation: Situation, overrides: Mapping[str, Override], seconds: float) -> dict[str, Target]:
        """By name. `seconds` is the time that the units' ramps may use."""
        frame, decision, live, *_ = situation
        if self._flexible:
            slow_kw, prompt_kw = self.unit_setpoints(situation)
        else:
            slow_kw = prompt_kw = self._followed(frame, decision.commands, live, situation.allowed_import_kw)
        targets = self._unit_targets(decision.commands, slow_kw, overrides)
        if not frame.blind and (note := self.crowding(situation.cap_kw)):
            targets = [target._replace(reason=f"{target.reason}; {note}") for target in targets]
        if not self._equipment.standing_back:
            targets = self.limiter.limit(targets, seconds, self.ceilings_for_units(situation))
        for unit in self._units:
            unit.gives_way = unit.index in self.limiter.culprits
            if unit.gives_way:
                unit.fail("not_following", situation.now)
        every = (*targets, *self._flexible_targets(situation, slow_kw, prompt_kw))
        return {device.name: target for device, target in zip(self._equipment.devices, every) if target}

    def _followed(
        self, frame: Frame, commands: Sequence[Command], live: Inputs | None, allowed_import_kw: float
    ) -> list[float]:
        """The slot's setpoints, moved to follow the load as it is now."""
        setpoints = [command.kw for command in commands]
        if live and not frame.blind and any(command.low_kw < command.high_kw for command in commands):
            ranges = [(command.low_kw, command.high_kw) for command in commands]
            for index, (unit, command) in enumerate(zip(self._units, commands)):
                if command.on and not unit.on_load and not unit.fault and allowed_import_kw < INF:
                    # Until it gives power, the others must hold the peak without it.
                    ranges[index], allowed_import_kw = (command.kw, command.kw), allowed_import_kw - command.kw
            setpoints = follow_load(self._plant, frame, live, setpoints, ranges, allowed_import_kw)
        return setpoints

    def _unit_targets(
        self, commands: Sequence[Command], setpoints: Sequence[float], overrides: Mapping[str, Override]
    ) -> list[Target]:
        targets = []
        for unit, command, kw in zip(self._units, commands, setpoints):
            override = overrides.get(unit.name)
            held_off, forced = bool(override and override.mode != "on"), bool(override and override.force)
            held_off &= forced or not unit.standing_back
            # An override given since the decision already forbids a start, and the repeat of one.
            barred = unit.fault is not None or forced or (held_off and unit.observed.phase == "stopped")
            targets.append(
                Target(
                    on=command.on and not barred,
                    kw=kw,
                    reason=override.hold().reason if override and forced else command.reason,
                    exact=command.low_kw == command.high_kw,
                    skip_min_run=forced or command.gave_way,
                    skip_ramp=forced,
                    by_operator=held_off,
                    insist=forced and unit.insisted,
                )
            )
        return targets

    def beside(self, cap_kw: float, now: float) -> Beside:
        """What they leave to the units, when they give way as far as they can."""
        lowest_kw, drawn_kw, heat_kw = [], 0.0, self._equipment.unseen_heat_kw(now)
        for index, device in enumerate(self._flexible):
            hold = self._holds.get(index)
            # What it gives beyond every recent setpoint does not go away when it is told to.
            excess_kw = max(0.0, device.power_kw - device.tracking.recent_kw(now)[1] - device.deadband_kw)
            if isinstance(device.asset, Heater):
                drawn_kw += device.power_kw if index in self._released else min(device.power_kw, device.acknowledged_kw)
                heat_kw += device.asset.heat_kw(device.power_kw if index in self._released else excess_kw)
            elif index in self._released:
                lowest_kw.append(device.given_kw(now))
            elif excess_kw and device.tracking.astray_seconds(now):
                lowest_kw.append(device.power_kw)
            else:
                low_kw = device.dependable_kw(now)[0]
                lowest_kw.append(low_kw if hold is None else max(low_kw, min(0.0, hold.kw or 0.0)))
        released = [device for index, device in enumerate(self._equipment.batteries) if index in self._released]
        holds_meter = any(d.observation.silent or abs(d.power_kw) > d.deadband_kw for d in released)
        return Beside(cap_kw, lowest_kw, drawn_kw, heat_kw, holds_meter)

    def crowding(self, cap_kw: float) -> str | None:
        """For the units' reasons: the batteries that are not ours to turn down, and leave them less room."""
        grid = self._plant.grid
        names = [
            device.asset.name
            for index, device in enumerate(self._equipment.batteries)
            if index in self._released and (device.observation.silent or device.power_kw > device.deadband_kw)
        ]
        if not names or (cap_kw == INF and grid.floor_kw == -INF):
            return None
        limit = power_limit_name(self._plant, cap_kw < INF)
        return f"what {' and '.join(names)} may give under its own control counts against {limit}"

    def _free(self, kind: type[Battery | Heater]) -> list[int]:
        return [n for n, device in enumerate(self._flexible) if n not in self._holds and isinstance(device.asset, kind)]

    def _means(self, situation: Situation, dependable: bool) -> Means:
        now = situation.now
        batteries = [self._flexible[index] for index in self._free(Battery)]
        ranges_kw = [device.dependable_kw(now) if dependable else device.range_kw() for device in batteries]
        others_kw = sum(
            device.power_kw * (1 if isinstance(device.asset, Battery) else -1)
            for index, device in enumerate(self._flexible)
            if index in self._holds
        )
        units_kw = sum(self._outputs_kw)
        low_kw, high_kw = sum(low for low, _ in ranges_kw), sum(high for _, high in ranges_kw)
        high_kw = min(high_kw, max(0.0, situation.cap_kw - units_kw - self._held_discharge_kw()))
        return Means(
            units_kw,
            sum(unit.rising_kw for unit in self._units),
            others_kw,
            low_kw,
            high_kw,
            situation.allowed_import_kw,
        )

    def _held_discharge_kw(self) -> float:
        return sum(max(0.0, device.power_kw) for n, device in enumerate(self._equipment.batteries) if n in self._holds)

    def unit_setpoints(self, situation: Situation) -> tuple[list[float], list[float]]:
        """Where the units are to go, and where they would go if no battery answered first."""
        frame, decision, live, *_ = situation
        has_battery = bool(self._free(Battery))
        self.regulator.smooth(live, has_battery, situation.now)
        if live is None or frame.blind:
            return [command.kw for command in decision.commands], [command.kw for command in decision.commands]
        frame, means = self.regulator.frozen_for_units(frame), self._means(situation, dependable=True)

        def following(slow: bool) -> list[float]:
            return self._followed(frame, decision.commands, *self.regulator.live_for_units(live, means, slow))

        prompt_kw = following(False)
        return following(True) if has_battery else prompt_kw, prompt_kw

    def ceilings_for_units(self, situation: Situation) -> Room:
        """In a test of a meter, the units step down only as far as the batteries cannot."""
        power_kw, heat_kw = situation.test_ceilings
        if power_kw < INF:
            means, drawn_kw = self._means(situation, True), sum(self._powers_kw(Heater))
            power_kw -= means.low_kw + means.others_kw - drawn_kw
        return Room(power_kw, heat_kw)

    def _powers_kw(self, kind: type[Battery | Heater]) -> list[float]:
        return [self._flexible[index].power_kw for index in self._free(kind)]

    def _flexible_targets(
        self, situation: Situation, slow_kw: Sequence[float], prompt_kw: Sequence[float]
    ) -> list[Target | None]:
        live = situation.live
        targets: list[Target | None] = [None] * len(self._flexible)
        for index, hold in self._holds.items():
            device = self._flexible[index]
            if index in self._released:
                targets[index] = Target(False, 0.0, hold.reason)
            elif hold.kw or device.wanted_kw is not None or live or not hold.on:
                low_kw, high_kw = device.range_kw()
                kw = min(high_kw, max(low_kw, hold.kw or 0.0))
                targets[index] = Target(True, kw, hold.reason, exact=True, urgent=self._is_outside(index))
        if live and not situation.frame.blind:
            steered = [unit.steerable and unit.on_load for unit in self._units]
            means, own_kw = self._means(situation, dependable=False), self._outputs_kw
            slow_total_kw, prompt_total_kw = (
                sum(kw if is_steered else now_kw for kw, now_kw, is_steered in zip(aims_kw, own_kw, steered))
                for aims_kw in (slow_kw, prompt_kw)
            )
            self._steer_heaters(situation, live, slow_total_kw, targets)
            self._steer_batteries(situation, live, means, (slow_total_kw, prompt_total_kw), targets)
        self._cut_held_discharge(situation, targets)
        return targets

    def _is_outside(self, index: int) -> bool:
        """Whether the setpoint in force would take a battery past its bounds."""
        device = self._flexible[index]
        low_kw, high_kw = device.range_kw()
        return (device.acknowledged_kw < 0 and not low_kw) or (device.acknowledged_kw > 0 and not high_kw)

    def _steer_heaters(
        self, situation: Situation, live: Inputs, units_aim_kw: float, targets: list[Target | None]
    ) -> None:
        plant, regulator = self._plant, self.regulator
        heaters = list(enumerate(plant.heaters, len(plant.batteries)))
        if not heaters:
            return
        best_worth = max(heater.cop for heater in plant.heaters) * plant.boiler.price(live.fuel_factor)
        left_kw = regulator.heater_total_kw(
            live, self._means(situation, True), units_aim_kw, live.price_per_kwh < best_worth
        )
        room_kwh = (1 - _SPARE_TANK_SHARE) * plant.tank_kwh - situation.tank_kwh
        heat_kw = min(situation.test_ceilings.heat_kw, live.heat_kw + room_kwh / _FILL_HOURS)
        heat_kw -= heat_of(plant, enumerate(self._outputs_kw)) + self._equipment.unseen_heat_kw(situation.now)
        for index, heater in sorted(
            heaters, key=lambda row: (row[0] not in self._released, row[0] not in self._holds, -row[1].cop)
        ):
            device, target = self._flexible[index], targets[index]
            if index not in self._holds:
                planned_kw, reason = situation.decision.setpoints[index]
                kw = min(planned_kw, left_kw)
                left_kw -= kw
                target = Target(
                    True,
                    kw,
                    reason + "; turned down for the peak or the price" * (kw < planned_kw - _NOTICEABLE_KW),
                    kw == planned_kw,
                )
            if target is None or not target.on:
                heat_kw -= heater.heat_kw(device.power_kw)
                continue
            # An operator may have its heat dumped, where that is possible.
            most_kw = INF if index in self._holds and plant.can_dump else max(0.0, heat_kw / heater.cop)
            if target.kw > most_kw:
                note = "; turned down for the heat limit" * (target.kw > most_kw + _NOTICEABLE_KW)
                target = Target(True, most_kw, target.reason + note)
            # It then stays off for the slot, so that a load near that minimum does not cycle its compressor.
            if heater.is_too_low(target.kw or 0.0) and device.acknowledged_kw:
                self._cut_in[index] = situation.frame.inputs.time
            rests = self._cut_in.get(index) == situation.frame.inputs.time and index not in self._holds
            if heater.is_too_low(target.kw or 0.0) or (rests and target.kw):
                target = Target(True, 0.0, UNDER_MINIMUM, urgent=True)
            targets[index], heat_kw = target, heat_kw - heater.heat_kw(target.kw or 0.0)

    def _steer_batteries(
        self,
        situation: Situation,
        live: Inputs,
        means: Means,
        units_aims_kw: tuple[float, float],
        targets: list[Target | None],
    ) -> None:
        plant, regulator, free = self._plant, self.regulator, self._free(Battery)
        if not free:
            return
        # A heater that is being turned down is taken to be down already, so that its power is not exported meanwhile.
        heaters = [(self._flexible[index], targets[index]) for index in self._free(Heater)]
        drawn_kw = sum(min(device.power_kw, (target and target.kw) or 0.0) for device, target in heaters)
        net_kw = live.net_kw + drawn_kw
        for_test_kw = situation.test_ceilings.power_kw - means.units_kw - means.others_kw + drawn_kw
        total_kw, why = regulator.battery_total_kw(net_kw, means, units_aims_kw, for_test_kw, situation.now)
        if for_test_kw < INF:
            why = "it steps down to test the meter"
        in_force_kw = sum(self._flexible[index].acknowledged_kw for index in free)
        bound_kw = min(regulator.export_bound_kw(net_kw, means), means.high_kw)
        urgent = in_force_kw > max(bound_kw, total_kw) + _NOTICEABLE_KW
        if urgent and total_kw:  # a little further, so that a meter's noise does not cause a write in every tick
            margin_kw = min(self._flexible[index].deadband_kw for index in free) / 2
            total_kw = max(min(total_kw, bound_kw - margin_kw), 0.0 if total_kw > 0 else means.low_kw)
        levels = [(plant.batteries[index], self._flexible[index].observation.level_kwh) for index in free]
        for index, kw in zip(free, share_out(levels, total_kw, self._flexible[0].tick_hours)):
            doing = "discharging" if kw > 0 else "charging" if kw < 0 else "idle"
            planned_kw, reason = situation.decision.setpoints[index]
            if why or (planned_kw and kw * planned_kw <= 0):
                reason = f"{doing}: {why or 'it follows the load'}"
            targets[index] = Target(True, kw + 0.0, reason, urgent=urgent or self._is_outside(index))

    def _cut_held_discharge(self, situation: Situation, targets: list[Target | None]) -> None:
        """The export limit and the cap outrank an operator's discharge. A free battery may take it up instead."""
        plant, live = self._plant, situation.live
        units_kw = sum(self._outputs_kw)
        kws = [d.power_kw if t is None or not t.on else t.kw for d, t in zip(self._equipment.batteries, targets)]
        excess_kw = over_cap_kw = units_kw + sum(max(0.0, kw) for kw in kws) - situation.cap_kw
        if live:
            drawn_kw = sum(device.power_kw for device in self._flexible[len(kws) :])
            excess_kw = max(excess_kw, units_kw + sum(kws) - drawn_kw - live.net_kw + plant.grid.floor_kw)
        limit = power_limit_name(plant, over_cap_kw >= excess_kw)
        for index, kw in enumerate(kws):
            target = targets[index]
            if target and target.kw and index in self._holds and (fall_kw := min(kw, excess_kw)) > 0:
                reason = turned_down(target.reason, kw - fall_kw, limit)
                is_passed = self._flexible[index].acknowledged_kw > kw - fall_kw + _NOTICEABLE_KW
                targets[index], excess_kw = Target(True, kw - fall_kw, reason, urgent=is_passed), excess_kw - fall_kw
