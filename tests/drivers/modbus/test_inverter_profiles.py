"""Each inverter's profile under the real loop, against raw registers that are written out from the makers' lists."""

import pytest

from controller.runtime.clock import SteppedClock
from controller.runtime.control import Control
from controller.runtime.loop import Loop
from controller.runtime.ports import UnitReport
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.profile import SHIPPED, load_profile, shipped_names
from drivers.modbus.wiring import Wiring
from tests.support.batteries import RawFlexible, words_of
from tests.support.bench import NEVER_PAYS, MemoryStore
from tests.support.sites import MONDAY, make_site
from tests.support.wire import model, sunspec

RATED_KW = 200


class SunSpec123(RawFlexible):
    """Models 103 and 123 begin at 40070 and 40122. Power is in tens of watts, and the limit in tenths of a percent."""

    profile, timeout_at = "sunspec-123", ("H", 40129)

    def __init__(self):
        super().__init__({1: sunspec(40000, model(103, 50, {15: [1]}), model(123, 24, {23: [0xFFFF]}))})

    @property
    def percent(self):
        return self.get("H", 40127) / 10 if self.get("H", 40131) else 100

    def limit(self, percent):
        self.put("H", 40127, 10 * percent)
        self.put("H", 40131, 1)

    def show(self, kw):
        self.put("h", 40084, 100 * kw)


class SunSpec704(RawFlexible):
    """Models 701 and 704 begin at 40070 and 40225."""

    profile, timeout_at = "sunspec-704-solar", ("I", 40243)

    def __init__(self):
        super().__init__({1: sunspec(40000, model(701, 153, {116: [1]}), model(704, 65, {54: [0xFFFF]}))})

    @property
    def percent(self):
        return self.get("H", 40240) / 10 if self.get("H", 40239) else 100

    def limit(self, percent):
        self.put("H", 40240, 10 * percent)
        self.put("H", 40239, 1)

    def show(self, kw):
        self.put("h", 40080, 100 * kw)


class SolarEdge(RawFlexible):
    """Its own registers have their low word first."""

    profile, timeout_at = "solaredge", ("H", 0xF310)

    def __init__(self):
        super().__init__({1: sunspec(40000, model(103, 50, {15: [1]})) | {0xF300: [0] * 0x28}})

    @property
    def percent(self):
        self.registers[1] |= {0: self.registers[1][0xF323], 1: self.registers[1][0xF322]}
        return self.get("f", 0) if self.get("H", 0xF300) else 100

    def limit(self, percent):
        self.registers[1].update(enumerate(reversed(words_of("f", percent)), 0xF322))
        self.put("H", 0xF300, 1)

    show = SunSpec123.show


class Huawei(RawFlexible):
    profile, timeout_at = "huawei-sun2000", None

    def __init__(self):
        super().__init__({1: {32080: [0, 0], 40125: [1000]}})

    @property
    def percent(self):
        return self.get("h", 40125) / 10

    def limit(self, percent):
        self.put("h", 40125, 10 * percent)

    def show(self, kw):
        self.put("i", 32080, 1000 * kw)


RAW = [SunSpec123, SunSpec704, SolarEdge, Huawei]


class Plant:
    """The inverter is read over a socket. The grid meter and a stopped unit are added to what it says."""

    def __init__(self, raw, bus):
        keys = {"name": "pv", "capacity_kw": RATED_KW} | raw.keys("b")
        inputs = {"demand": {"source": "push", "position": "grid"}, "price": {"source": "push"}}
        tables = {"buses": {"b": bus}, "grid": {"export_limit_kw": 0}, "heat": {"cost_per_kwh": 0}}
        self.site = make_site(NEVER_PAYS, inverters=[keys], inputs=inputs, control={"tick_seconds": 10}, **tables)
        self.raw, self.clock, self.store, self.demand_kw = raw, SteppedClock(MONDAY), MemoryStore(), 500
        self.modbus = ModbusDevices(Wiring(self.site), self.clock, least_patience_seconds=30)
        self.loop = Loop(Control(self.site, self.clock, self.store, self.store), self, None)

    async def restart(self):
        await self.modbus.close()
        self.modbus = ModbusDevices(Wiring(self.site), self.clock, least_patience_seconds=30)
        self.loop = Loop(Control(self.site, self.clock, self.store, self.store), self, None)

    async def read(self):
        self.raw.show(kw := min(180, RATED_KW * self.raw.percent / 100))
        meters = {"demand": self.demand_kw - kw, "price": 0.2}
        return (await self.modbus.read())._replace(units={0: UnitReport("stopped", 0.0)}, meters=meters)

    async def write(self, orders):
        return await self.modbus.write(orders)

    def rest(self, _healthy):
        pass

    async def run(self, seconds):
        for _ in range(seconds // 10):
            self.clock.elapsed += 10
            await self.loop.tick()


def test_every_shipped_inverter_is_tested():
    shipped = {name for name in shipped_names() if load_profile(name, SHIPPED).kind == "inverter"}
    assert shipped == {"generic-inverter", *(raw.profile for raw in RAW)}  # the simulator serves the generic one


@pytest.mark.parametrize("kind", RAW, ids=lambda kind: kind.profile)
@pytest.mark.parametrize(("found", "restarts"), [(100, False), (70, False), (70, True)])
async def test_it_is_limited_under_its_timeout_and_gets_back_the_limit_that_was_found(kind, found, restarts):
    raw = kind()
    if found < 100:
        raw.limit(found)
    plant = Plant(raw, await raw.listen() | {"timeout_seconds": 5})
    try:
        await plant.run(60)
        assert raw.sent == []
        plant.demand_kw = 60
        await plant.run(180)
        assert raw.percent == pytest.approx(29.5, abs=0.6) and plant.loop.control.publisher.view.alarms == ()
        assert not raw.timeout_at or raw.get(*raw.timeout_at) == 60
        if restarts:
            await plant.restart()
        await plant.run(30)
        assert raw.percent < 31
        plant.demand_kw = 500
        await plant.run(500)
        assert raw.percent == found and not plant.loop.control.publisher.view.flexible[0].on
        count = len(raw.sent)
        await plant.run(300)
        assert len(raw.sent) == count < (12 if kind is Huawei else 80)
    finally:
        await plant.modbus.close()
        raw.server.close()


@pytest.mark.parametrize("kind", RAW, ids=lambda kind: kind.profile)
@pytest.mark.parametrize("percent", [15, 45])
async def test_a_lower_limit_that_another_sets_meanwhile_is_never_raised(kind, percent):
    raw = kind()
    plant = Plant(raw, await raw.listen() | {"timeout_seconds": 5})
    try:
        plant.demand_kw = 60
        await plant.run(180)
        raw.limit(percent)
        plant.demand_kw = 500
        for _ in range(50):
            await plant.run(10)
            assert raw.percent <= percent
        assert raw.percent == percent and not plant.loop.control.publisher.view.flexible[0].on
    finally:
        await plant.modbus.close()
        raw.server.close()
