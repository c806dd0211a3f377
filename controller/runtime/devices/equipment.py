"""All the devices together: their holds for a slot, their orders for a tick, and the record of what became of those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from controller.runtime.checkpoint import Checkpoint, SavedFlexible, SavedUnit
from controller.runtime.devices import interlock
from controller.runtime.devices.battery import BatteryDevice
from controller.runtime.devices.converter import ConverterDevice
from controller.runtime.devices.device import Target
from controller.runtime.devices.flexible import FlexibleDevice
from controller.runtime.devices.flexible_sequencer import FlexibleSequencer
from controller.runtime.devices.inverter import InverterDevice
from controller.runtime.devices.output import own_output
from controller.runtime.devices.power_check import PowerCheck
from controller.runtime.devices.relay import Relay
from controller.runtime.devices.unit import UnitDevice
from controller.runtime.devices.unit_sequencer import UnitSequencer
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import AnyOrder, FlexibleOrder, Journal, LoadOrder, Order, Outcome, Snapshot
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.readings.feedback import OwnOutput
from controller.scheduling.hard_limits import Limits
from controller.scheduling.model import Hold
from controller.site.file import Site
from controller.store import schema

AnyDevice = UnitDevice | FlexibleDevice


class Equipment:
    def __init__(self, site: Site, journal: Journal, shadow: bool, now: float) -> None:
        self._plant, self._journal, self._shadow = site.plant, journal, shadow
        self.units = [UnitDevice(index, site, now) for index in range(len(site.installed))]
        self.batteries = [BatteryDevice(index, site, now) for index in site.plant.places["batteries"]]
        self.converters = [ConverterDevice(index, site, now) for index in site.plant.converters]
        self.inverters = [InverterDevice(index, site, now) for index in site.plant.places["inverters"]]
        self.flexible: list[FlexibleDevice] = [*self.batteries, *self.converters, *self.inverters]
        self.devices: list[AnyDevice] = [*self.units, *self.flexible]
        self.relays = [Relay(n, keys.load(), site.silence_seconds, now) for n, keys in enumerate(site.loads)]
        self.by_name = {device.name: device for device in self.devices}
        # The units are written last, since they answer slowest.
        self._sequencers: list[FlexibleSequencer | UnitSequencer] = [
            *(FlexibleSequencer(device, site.control.tick_seconds) for device in self.flexible),
            *(UnitSequencer(unit) for unit in self.units),
        ]
        self._absent: Mapping[str, SavedUnit] = {}
        self.standing_back = False
        self.output = OwnOutput()
        self._power_check = PowerCheck(site.signals["demand"].lag_seconds)

    def restore(self, saved: Checkpoint, new_names: Mapping[str, str], then: float) -> None:
        """`new_names` gives each saved device's present name, and `then` is when it was saved."""
        for old, new in new_names.items():
            device = self.by_name[new]
            if isinstance(device, UnitDevice):
                device.restore(saved.units[old], then)
            else:
                device.restore(saved.flexible[old], then)
        # A unit that was taken out of the file keeps its hours and its hold, in case it is put back.
        present = {unit.name for unit in self.units}
        self._absent = {
            name: unit._replace(phase="stopped", run=False, stop_age=None)
            for name, unit in saved.units.items()
            if name not in new_names and name not in present and unit.address
        }

    def saved(self, now: float) -> tuple[dict[str, SavedUnit], dict[str, SavedFlexible]]:
        units = {unit.name: unit.saved(now) for unit in self.units}
        return {**units, **self._absent}, {device.name: device.saved(now) for device in self.flexible}

    def observe(self, snapshot: Snapshot, standing_back: bool, now: float, is_islanded: bool = False) -> None:
        self.standing_back = standing_back
        for relay in self.relays:
            relay.observe(snapshot, now)
        for unit in self.units:
            unit.standing_back = standing_back
        for device in self.devices:
            device.is_islanded = is_islanded
            device.observe(snapshot, now)
        self.output = own_output(self.units, self.flexible, {})._replace(
            bound_kw=sum(u.asset.min_output_kw for u in self.units if u.running and u.wait_minutes(now)),
            solar_kw=sum(device.output_kw for device in self.inverters),
            curtailed_kw=sum(device.power_kw for device in self.inverters),
        )

    def check_powers(self, grid_kw: float | None, now: float) -> None:
        """Hold each device's report against the grid meter's reading, if there is one."""
        heard = [device for device in self.devices if device.observation.answered]
        is_whole = not self._shadow and self.is_accounted_for() and not any(unit.is_unseen for unit in self.units)
        set_aside_kw = sum(d.asset.supplied_kw(d.claim.reported_kw - d.claim.likely_kw) for d in heard)
        reported_kw = self.likely_supplied_kw(True, now) + set_aside_kw
        load_kw = grid_kw + reported_kw if grid_kw is not None and is_whole else None
        refuted = self._power_check.refuted([device.claim for device in heard], load_kw, now)
        for device in heard:
            if device.claim in refuted:
                device.refute_power(now)

    def likely_supplied_kw(self, sees_silent: bool, now: float) -> float:
        """What all devices are likely to give, less what they draw. With `sees_silent`, silent ones are left out."""
        kw = sum(unit.likely_kw for unit in self.units if not (sees_silent and unit.observation.silent))
        for device in self.flexible:
            is_guessed = device.observation.silent and not sees_silent
            kw += device.asset.supplied_kw(device.may_be_doing_kw(now) if is_guessed else device.power_kw)
        return kw

    @property
    def likely_powers_kw(self) -> list[float]:
        """By place in the plant."""
        return [*(unit.likely_kw for unit in self.units), *(device.power_kw for device in self.flexible)]

    @property
    def unconfirmed(self) -> bool:
        return any(device.observation.unconfirmed for device in self.devices)

    def is_accounted_for(self) -> bool:
        """Whether the load can be told from the meters.

        Until a device that misses a poll counts as silent, its last power is a part of the rebuilt load.
        """
        if any(unit.has_missed_a_poll for unit in self.units) and not any(unit.is_unseen for unit in self.units):
            return False
        return not any(device.has_missed_a_poll for device in self.flexible)

    def unseen_heat_kw(self, now: float) -> float:
        """The heat that silent converters may be giving."""
        return sum(max(0.0, d.asset.heat_kw(d.may_be_doing_kw(now))) for d in self.converters if d.observation.silent)

    def most_heat_kw(self, now: float) -> float:
        """The heat that all devices may be giving, the silent ones included."""
        units_kw = sum(unit.asset.heat_kw(unit.given_kw) for unit in self.units)
        return units_kw + sum(d.asset.heat_kw(d.power_kw) for d in self.converters) + self.unseen_heat_kw(now)

    def find_holds(
        self,
        overrides: Mapping[str, Override],
        fallback: Fallback | None,
        limits: Limits,
        now: float,
        usual: Mapping[str, Hold] = {},
    ) -> tuple[dict[int, Hold], dict[int, Hold]]:
        """Give each device its hold. Returns those of the units, and those of the rest.

        The `usual` holds are for devices that would otherwise have none.
        """
        for flexible in self.flexible:
            flexible.limits = [limit for limit in limits if limit.bears_on(flexible.asset)]
        for device in self.devices:
            device.hold = device.find_hold(overrides.get(device.name), fallback, now) or usual.get(device.name)
        return {u.index: u.hold for u in self.units if u.hold}, {d.index: d.hold for d in self.flexible if d.hold}

    def orders(self, targets: Mapping[str, Target], time: float, now: float, seconds: float) -> list[AnyOrder]:
        """This tick's writes, each passed by the interlock. A device without a target is left as it is.

        `seconds` is the time that ramps may use.
        """
        orders: list[AnyOrder] = [switching for relay in self.relays if (switching := relay.order(now))]
        for sequencer in self._sequencers:
            device = sequencer.device
            device.refusal, target = None, targets.get(device.name)
            if target and (order := sequencer.order(target, time, now, seconds)):
                device.refusal = interlock.objection(order, target, device, self._plant.slot_hours, time, now)
                orders += [order] * (device.refusal is None)
        return orders

    def hand_backs(self) -> list[FlexibleOrder]:
        """What is still to be written before the service ends."""
        return [order for device in self.flexible if (order := device.last_order())]

    def note(
        self, orders: Sequence[AnyOrder], outcomes: Sequence[Outcome], time: float, now: float
    ) -> tuple[bool, OwnOutput | None]:
        """Record what became of some orders.

        Returns whether anything was started, stopped, taken over or handed back, and what the meters may see next.
        """
        acting_kw, switched = {}, False
        for order, outcome in zip(orders, outcomes):
            device: AnyDevice
            result = "shadow" if self._shadow else outcome
            if isinstance(order, LoadOrder):
                switched |= self._note_switching(order, outcome, time, now)
                written: dict[str, object] = {"run": order.on, "setpoint_kw": None, "reason": order.reason}
                self._journal.add(
                    schema.commands, time=time, unit=self.relays[order.load].name, outcome=result, **written
                )
                continue
            if isinstance(order, Order):
                device = self.units[order.unit]
                events, acts, kw = device.sent(order, outcome, now), device.on_load, order.setpoint_kw or 0.0
            else:
                device = self.flexible[order.asset]
                events, acts, kw = device.sent(order, outcome, now), True, device.effect_kw(device.wanted_kw)
            for kind, message in events:
                self._journal.event(time, kind, message, device.name)
            switched |= bool(events)
            if acts and outcome in ("done", "unknown") and not self._shadow:
                acting_kw[device.name] = kw
            written = {"run": order.run, "setpoint_kw": order.setpoint_kw, "reason": order.reason}
            self._journal.add(schema.commands, time=time, unit=device.name, outcome=result, **written)
        return switched, own_output(self.units, self.flexible, acting_kw) if acting_kw else None

    def _note_switching(self, order: LoadOrder, outcome: Outcome, time: float, now: float) -> bool:
        relay = self.relays[order.load]
        relay.sent(outcome, now)
        if outcome == "done":
            self._journal.event(time, "load_restored" if order.on else "load_shed", order.reason, relay.name)
        return outcome == "done"

    def record_adoptions(self, time: float) -> None:
        for unit in self.units:
            if unit.adoption:
                self._journal.event(time, "adopted", unit.adoption, unit.name)
                unit.adoption = None

    def heartbeats(self) -> list[int]:
        """The units whose watchdogs are to be fed."""
        return [unit.index for unit in self.units if unit.deserves_heartbeat]
