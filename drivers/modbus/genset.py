"""A generating unit behind a device profile."""

from __future__ import annotations

from functools import partial

from controller.errors import InputError
from controller.runtime.ports import IMPOSSIBLE_POWER, Order, Outcome, Phase, UnitReport
from controller.scheduling.model import Unit
from drivers.modbus.bus import LinkError
from drivers.modbus.device import Device, times_ten_to
from drivers.modbus.profile import Test, Write
from drivers.modbus.words import encode, width
from drivers.modbus.writes import Frame, send_despite_refusals, send_until_failure

# These are times its capacity, which an operator may have lowered while the engine still gives its old load.
PLAUSIBLE_OUTPUT = (-0.5, 5.0)
_CLEAR_OUTPUT = 0.05  # more than a sensor at rest would show

_PHASES: tuple[Phase, ...] = ("running", "starting", "stopping", "stopped")


class Genset:
    def __init__(self, unit: Unit, device: Device) -> None:
        profile = device.profile
        if profile.state is None or profile.commands is None:
            raise InputError(f"{unit.name}: the profile {profile.title!r} is for a {profile.kind}, not a unit")
        self.unit, self.device = unit, device
        self._state, self._commands = profile.state, profile.commands
        self._state_points = profile.state_points()
        self._phase: Phase | None = None
        device.want(profile.unit_points())
        device.want(profile.limit_points(), optional=True)
        if not self._commands.setpoint and unit.min_output_kw != unit.capacity_kw:
            raise InputError(
                f"{unit.name}: the profile {profile.title!r} has no setpoint, so set min_output_kw and "
                "capacity_kw both to the load that the unit runs at"
            )
        if self._commands.setpoint and not self._commands.setpoint_format.scale_factor:
            try:
                self._setpoint_words(unit.capacity_kw)
            except ValueError as error:
                raise InputError(f"{unit.name}: capacity_kw is too large for its profile: {error}") from None

    def report(self) -> UnitReport:
        """The unit's state from the last poll. Raises LinkError if that does not tell it."""
        values = self.device.values
        for name in self._state_points:
            if values[name] is None:
                raise LinkError(f"{name} is not available")
        output = self.device.number("output_kw") or 0.0
        is_plausible = PLAUSIBLE_OUTPUT[0] <= output / self.unit.capacity_kw <= PLAUSIBLE_OUTPUT[1]
        if not (is_plausible or self.device.believes_any_power):
            raise LinkError(f"an output of {output:g} {IMPOSSIBLE_POWER}")
        tripped, local = self._holds(self._state.tripped), self._holds(self._state.local)
        named = next((name for name in _PHASES if self._holds(getattr(self._state, name))), None)
        self._phase = phase = named or self._unnamed_phase(output, tripped)
        run = self.device.number("run_command")
        setpoint_kw, highest_kw = self.device.number("setpoint_kw"), self.device.limit_kw("available_kw")
        return UnitReport(phase, output, tripped, local, None if run is None else run != 0, setpoint_kw, highest_kw)

    def _unnamed_phase(self, output_kw: float, tripped: bool) -> Phase:
        """A state that the profile does not know is not a stop: taken for one, it would trip a healthy engine."""
        if output_kw > _CLEAR_OUTPUT * self.unit.capacity_kw:
            return "running"
        if tripped or not self._state.stopped:
            return "stopped"
        if self._phase is None:
            codes = {test.point: self.device.values[test.point] for test in self._state.stopped}
            shown = ", ".join(f"{name} = {code}" for name, code in codes.items())
            raise LinkError(f"its profile has no phase for {shown}")
        return self._phase

    def _holds(self, tests: list[Test]) -> bool:
        return any(test.holds(self.device.values) for test in tests)

    async def carry_out(self, order: Order, deadline: float) -> Outcome:
        """Write an order. The setpoint goes before the start, so a unit never starts to an old one."""
        bus, commands, frame_of = self.device.bus, self._commands, partial(self._frame, kw=order.setpoint_kw or 0.0)
        start, stop = commands.start, commands.stop
        if order.setpoint_kw is None:
            start, stop = self._without_setpoint(start), self._without_setpoint(stop)
        if order.run is False:
            return await send_despite_refusals(bus, stop, frame_of, deadline, self._also_starts)
        writes = start if order.run else []
        if order.setpoint_kw is not None and not any("setpoint" in write.values for write in writes):
            writes = commands.setpoint + writes
        return await send_until_failure(bus, writes, frame_of, deadline)

    def _without_setpoint(self, writes: list[Write]) -> list[Write]:
        """Each write as far as the word before the setpoint's register, for a unit that shares an island's load."""
        places = {(str(each.model), each.address) for each in self._commands.setpoint if each.values == ["setpoint"]}
        kept = []
        for write in writes:
            words = enumerate(write.values)
            hits = (n for n, word in words if word == "setpoint" or (str(write.model), write.address + n) in places)
            if values := write.values if write.function == 5 else write.values[: next(hits, None)]:
                kept.append(write.model_copy(update={"values": values}))
        return kept

    def _also_starts(self, write: Write) -> bool:
        """Such a write may mean "execute", and after a refused argument it would repeat the last start."""
        return any(
            (write.model, write.address, write.values) == (other.model, other.address, other.values)
            for other in self._commands.start
        )

    async def beat(self, seconds: float, deadline: float) -> None:
        if heartbeat := self.device.profile.heartbeat:
            count = (
                self.device.number(heartbeat.echo) if heartbeat.echo else int(seconds) % 65536 ** width(heartbeat.type)
            )
            if count is not None:
                address, words = self.device.address_of(heartbeat), encode(count, heartbeat.type)
                await self.device.bus.write(self.device.device_id, 16, address, words, deadline)

    def _frame(self, write: Write, kw: float) -> Frame:
        words: list[int] = []
        for value in write.values:
            words += self._setpoint_words(kw) if value == "setpoint" else [value]
        return Frame(self.device.device_id, write.function, self.device.address_of(write), words)

    def _setpoint_words(self, kw: float) -> list[int]:
        form = self._commands.setpoint_format
        step = times_ten_to(form.scale, self.device.values.get(form.scale_factor) if form.scale_factor else 0)
        if step is None:
            raise ValueError("the setpoint's scale factor is not available")
        return encode((100 * kw / self.unit.capacity_kw if form.percent else kw) / step, form.type, form.word_order)
