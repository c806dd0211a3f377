"""Shares a tick's load among all devices, in one pass: the units, the converters, the batteries and the inverters.

Each kind gets what those before it leave, within the site's limits, and no later step changes an earlier one's share.
"""

from __future__ import annotations

from collections.abc import Sequence

from controller.runtime.devices.battery import BatteryDevice
from controller.runtime.devices.device import Target
from controller.runtime.devices.equipment import Equipment
from controller.runtime.sharing import batteries
from controller.runtime.sharing.converters import converter_targets
from controller.runtime.sharing.inverters import inverter_targets
from controller.runtime.sharing.limiter import Limiter
from controller.runtime.sharing.regulator import Regulator, Resources
from controller.runtime.sharing.situation import Ceilings, Situation
from controller.runtime.sharing.units import followed_kw, unit_target
from controller.scheduling.flexible import with_backups
from controller.scheduling.model import INF, Asset, Frame, Plant
from controller.scheduling.step import Decision, with_gas_priced


class Steering:
    def __init__(self, plant: Plant, equipment: Equipment) -> None:
        self._plant, self._equipment = plant, equipment
        self.limiter, self.regulator = Limiter(plant, equipment), Regulator(plant)
        self._priced = plant  # with a price on its own gas, by which the units follow the load

    def take_decision(self, frame: Frame, decision: Decision, allowed_import_kw: float) -> None:
        self._priced = with_gas_priced(
            self._plant, frame if decision.decided_by == "plan" else frame._replace(explanation=None)
        )
        loaded = with_backups(self._plant, frame, [kw for kw, _ in decision.setpoints])
        self.regulator.take_decision(loaded, decision, allowed_import_kw)

    @property
    def _free_batteries(self) -> list[BatteryDevice]:
        return [device for device in self._equipment.batteries if not device.hold]

    @property
    def _unit_powers(self) -> list[tuple[Asset, float]]:
        return [(unit.asset, unit.seen_range_kw[1]) for unit in self._equipment.units]

    def targets(self, situation: Situation, seconds: float) -> dict[str, Target]:
        """By name. `seconds` is the time that the units' ramps may use."""
        resources = self._resources(situation)
        slow_kw, prompt_kw = self._unit_aims_kw(situation, resources)
        targets = self._unit_targets(situation, resources, slow_kw, seconds)
        if self._equipment.flexible:
            aims_kw = self._total_kw(slow_kw), self._total_kw(prompt_kw)
            targets |= self._converter_targets(situation, resources, slow_kw)
            targets |= self._battery_targets(situation, resources, aims_kw, targets)
        if self._equipment.inverters:
            targets |= inverter_targets(self._plant, self._equipment.inverters, situation, self._supplied_kw(targets))
        return targets

    def _supplied_kw(self, targets: dict[str, Target]) -> tuple[float, float]:
        """What all but the inverters give: as they are told, and with the units as they are."""
        equipment, told_kw, present_kw = self._equipment, 0.0, 0.0
        for unit in equipment.units:
            kw, target = unit.seen_range_kw[1], targets[unit.name]
            told_kw += min(kw, target.kw + unit.tracking.excess_kw) if unit.steerable and target.on else kw
            present_kw += kw
        for device in (*equipment.batteries, *equipment.converters):
            kw, told = device.asset.supplied_kw(device.power_kw), targets.get(device.name)
            if told and told.on and abs(device.power_kw - device.acknowledged_kw) <= device.tolerance_kw:
                kw = device.asset.supplied_kw(told.kw)
            told_kw, present_kw = told_kw + kw, present_kw + kw
        return told_kw, present_kw

    def _resources(self, situation: Situation) -> Resources:
        equipment, limits, now = self._equipment, situation.limits, situation.now
        units, free = self._unit_powers, self._free_batteries
        held = [(device.asset, device.power_kw) for device in equipment.flexible if device.hold]
        rising = [(unit.asset, unit.rising_kw) for unit in equipment.units]
        cap_room_kw = max(0.0, limits.cap.room_kw([*units, *held]))

        def together(ranges_kw: Sequence[tuple[float, float]]) -> tuple[float, float]:
            return sum(low for low, _ in ranges_kw), min(cap_room_kw, sum(high for _, high in ranges_kw))

        planned = [(d, situation.decision.setpoints[d.index].kw) for d in equipment.converters if not d.hold]
        lacking = [(device.asset, max(0.0, kw - device.dependable_kw(now)[1])) for device, kw in planned]
        others = [device for device in equipment.batteries if device.hold and abs(device.power_kw) > device.deadband_kw]
        # What a free battery seems to give beyond its setpoint stays, whether it disobeys or reports falsely.
        excess_kw = sum(device.excess_kw(now) for device in free if device.tracking.astray_seconds(now))
        return Resources(
            units_kw=sum(kw for _, kw in units),
            rising_kw=sum(kw for _, kw in rising),
            others_kw=sum(asset.supplied_kw(kw) for asset, kw in held) + excess_kw,
            other_batteries_kw=[device.power_kw for device in others],
            foreign_charging_kw=-sum(min(0.0, device.power_kw) for device in others if device.is_released),
            foreign_discharge_kw=sum(max(0.0, device.power_kw) for device in others if device.is_released),
            range_kw=together([device.range_kw(now) for device in free]),
            dependable_kw=together([device.dependable_kw(now) for device in free]),
            converters_lack=Ceilings(
                sum(asset.drawn_per_kw * kw for asset, kw in lacking), sum(asset.heat_kw(kw) for asset, kw in lacking)
            ),
            export_room_kw=limits.export.room_kw([*units, *rising, *held]) - excess_kw,
            allowed_import_kw=situation.allowed_import_kw,
        )

    def _unit_aims_kw(self, situation: Situation, resources: Resources) -> tuple[list[float], list[float]]:
        """Where the units are to go, and where they would go if no battery answered first."""
        plant, units, regulator = self._priced, self._equipment.units, self.regulator
        frame, live, has_battery = situation.frame, situation.live, bool(self._free_batteries)
        regulator.take_tick(live, resources, has_battery, situation.now)
        if live is None or not self._equipment.flexible:
            aims_kw = [command.kw for command in situation.decision.commands]
            aims_kw = (
                followed_kw(plant, units, situation, frame, live, resources.allowed_import_kw) if live else aims_kw
            )
            return aims_kw, aims_kw
        frame = regulator.frozen_for_units(frame)
        prompt_kw = followed_kw(plant, units, situation, frame, *regulator.live_for_units(live, resources, slow=False))
        if not has_battery:
            return prompt_kw, prompt_kw
        return followed_kw(
            plant, units, situation, frame, *regulator.live_for_units(live, resources, slow=True)
        ), prompt_kw

    def _total_kw(self, aims_kw: Sequence[float]) -> float:
        """What the units give together, once those that we steer have reached their aims."""
        rows = zip(self._equipment.units, aims_kw)
        return sum(kw if unit.steerable and unit.on_load else unit.seen_range_kw[1] for unit, kw in rows)

    def _unit_targets(
        self, situation: Situation, resources: Resources, aims_kw: Sequence[float], seconds: float
    ) -> dict[str, Target]:
        equipment = self._equipment
        targets = [unit_target(unit, kw, situation) for unit, kw in zip(equipment.units, aims_kw)]
        if note := self._crowding(situation):
            targets = [target._replace(reason=f"{target.reason}; {note}") for target in targets]
        if not equipment.standing_back:
            # In a test of a meter, the units step down only as far as the batteries cannot.
            drawn_kw = sum(d.asset.drawn_per_kw * d.power_kw for d in equipment.converters if not d.hold)
            power_kw, heat_kw, _ = situation.test_ceilings
            ceilings = Ceilings(power_kw - resources.dependable_kw[0] - resources.others_kw + drawn_kw, heat_kw)
            targets = self.limiter.limit(targets, seconds, ceilings, situation.now)
        for unit in equipment.units:
            unit.gives_way = unit.index in self.limiter.culprits
            if unit.gives_way:
                unit.fail("not_following", situation.now)
        return {unit.name: target for unit, target in zip(equipment.units, targets)}

    def _crowding(self, situation: Situation) -> str | None:
        """For the units' reasons: what is not ours to turn down, and leaves them less room."""
        if situation.sun_is_hidden:
            return "it makes way for solar power that an inverter seems to hold back"
        names = [
            device.name
            for device in self._equipment.batteries
            if device.hold and device.hold.fixed and (device.observation.silent or device.power_kw > device.deadband_kw)
        ]
        limits = [limit.name for limit in (situation.limits.cap, situation.limits.export) if limit.bound_kw < INF]
        if situation.frame.blind or not (names and limits):
            return None
        return f"what {' and '.join(names)} may give under its own control counts against {limits[0]}"

    def _converter_targets(
        self, situation: Situation, resources: Resources, aims_kw: Sequence[float]
    ) -> dict[str, Target]:
        plant, equipment, live = self._plant, self._equipment, situation.live
        if not equipment.converters:
            return {}
        power_kw = 0.0
        if live:
            heat_price = plant.boiler.price(live.fuel_factor)
            pays = any(
                each.makes != "heat" or each.drawn_per_kw * live.price_per_kwh < each.made_per_kw * heat_price
                for each in plant.converters.values()
                if each.drawn_per_kw
            )
            power_kw = self.regulator.converter_total_kw(live, resources, self._total_kw(aims_kw), pays)
        heat_kw = sum(asset.heat_kw(kw) for asset, kw in self._unit_powers) + equipment.unseen_heat_kw(situation.now)
        aimed_kw = sum(
            unit.asset.heat_kw(kw) for unit, kw in zip(equipment.units, aims_kw) if unit.on_load or not unit.fault
        )
        return converter_targets(plant, equipment.converters, situation, power_kw, heat_kw, aimed_kw)

    def _battery_targets(
        self, situation: Situation, resources: Resources, units_aims_kw: tuple[float, float], told: dict[str, Target]
    ) -> dict[str, Target]:
        equipment, free, targets = self._equipment, self._free_batteries, {}
        if free and situation.live:
            # A converter that is being turned down is taken to be down already, so that no power is exported meanwhile.
            drawn_kw = sum(
                d.asset.drawn_per_kw * min(d.power_kw, told[d.name].kw) for d in equipment.converters if not d.hold
            )
            ceiling_kw, now = situation.test_ceilings.power_kw, situation.now
            total = self.regulator.battery_total(situation.live, drawn_kw, resources, units_aims_kw, ceiling_kw, now)
            targets = batteries.free_targets(free, total, situation)
        others = [*self._unit_powers, *((device.asset, device.power_kw) for device in equipment.converters)]
        return targets | batteries.held_targets(equipment.batteries, targets, others, situation)
