"""The simulated battery and heater, and what the meters and the books make of them."""

import pytest

from controller.errors import InputError
from controller.runtime.ports import FlexibleOrder, FlexibleReport
from controller.scheduling.model import Inputs
from drivers.simulator.billing import TrueBooks
from drivers.simulator.devices import SimulatedDevices
from drivers.simulator.faults import parse_fault
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.rewire import for_closed_loop, rewired
from tests.support.sites import MONDAY, make_site

BATTERY = {
    "name": "battery",
    "capacity_kwh": 100,
    "max_charge_kw": 50,
    "max_discharge_kw": 80,
    "round_trip_efficiency": 0.81,
    "wear_cost_per_kwh": 0.02,
}
HEATER = {"name": "heater", "capacity_kw": 40, "cop": 3}
SIGNALS = {"generation_cap": {"source": "push"}, "islanded": {"source": "push"}}


class Simulation:
    """Three idle units, a battery and a heater, under loads of 200 kW and 150 kW of heat."""

    def __init__(self, reads_back=True, **tables):
        self.site = rewired(make_site(batteries=[BATTERY], heaters=[HEATER], **tables), 502)
        self.log, self.books = [], TrueBooks(self.site.plant, MONDAY)
        self.plant = SimulatedPlant(self.site.plant, lambda t: Inputs(t, 200, 0, 150, 0.3), MONDAY, self.log.append, 0)
        self.plant.on_step.append(self.books.take)
        self.battery, self.heater = self.plant.flexible
        self.devices = SimulatedDevices(self.site, self.plant, reads_back)

    async def order(self, action, kw=0.0, asset=0):
        return (await self.devices.write([FlexibleOrder(asset, action, kw, "test")]))[0]

    async def report(self, asset=0):
        return (await self.devices.read()).flexible.get(asset)

    def wait(self, seconds):
        self.plant.advance_to(self.plant.time + seconds)

    def inject(self, text):
        self.plant.plan(parse_fault(text, self.site.plant, self.plant.time))


async def test_the_meters_see_a_battery_and_a_heater_within_a_second():
    sim = Simulation()
    assert [await sim.order("take", -500), await sim.order("take", 30, asset=1)] == ["done", "done"]
    sim.wait(1)
    assert (sim.plant.reading("grid_kw"), sim.plant.reading("boiler_kw")) == (200 + 50 + 30, 150 - 90)
    assert await sim.report(1) == FlexibleReport(30, None, False, False, True, 30, 20)


@pytest.mark.parametrize(("level_kwh", "kw", "end_kwh", "given_kwh"), [(0.5, 80, 0, 0.45), (99.55, -50, 100, -0.5)])
async def test_a_battery_stops_at_empty_and_at_full(level_kwh, kw, end_kwh, given_kwh):
    sim = Simulation()
    sim.battery.level_kwh = level_kwh
    await sim.order("take", kw)
    sim.wait(50)
    assert (sim.battery.level_kwh, sim.battery.power_kw) == (end_kwh, 0)
    assert sim.plant.flows.battery_kw * 50 / 3600 == pytest.approx(given_kwh)


async def test_each_write_restarts_the_timeout_after_which_it_is_idle():
    sim = Simulation()
    await sim.order("take", -36)
    sim.wait(45)
    await sim.order("set", -36)
    sim.wait(300)
    assert [(entry.time - MONDAY, entry.what, entry.value) for entry in sim.log] == [
        (0, "take", 60),
        (0, "power", -36),
        (45, "power", -36),
        (105, "timeout", -36),
    ]
    assert await sim.report() == FlexibleReport(0, pytest.approx(1.05 * 0.9), False, False, False, -36, 20)


async def test_the_books_hold_the_means_the_level_and_the_wear():
    sim = Simulation(control={"tick_seconds": 300}, heat={"tank_kwh": 50})
    sim.battery.level_kwh = 50
    await sim.order("take", 36)
    await sim.order("take", 40, asset=1)
    sim.wait(900)
    (bill,), (setpoints,) = sim.books.bills, sim.books.setpoints
    assert [setpoint.kw for setpoint in setpoints] == pytest.approx([36, 40], abs=0.03)
    assert bill.stores.battery_kwh == (bill.flows.battery_kwh,) == pytest.approx((40,), abs=0.01)
    assert bill.cost == pytest.approx((204 * 0.3 + 30 * 0.04 + 36 * 0.02) / 4, abs=0.005)
    assert sim.books.baseline == pytest.approx([(200 * 0.3 + 150 * 0.04) / 4])


@pytest.mark.parametrize(
    ("fault", "outcome", "seen"),
    [
        ("silent", "unknown", None),
        ("mute_writes", "unknown", (-33, True, -33)),
        ("refuses_writes", "refused", (-10, True, -10)),
        ("ignores_writes", "done", (-10, True, -10)),
        ("ignores_setpoint", "done", (-10, True, -33)),
        ("tripped", "done", (0, True, -33)),
        ("local", "done", (0, True, -33)),
        ("reboot", "done", (0, False, -33)),
        ("rounds=5", "done", (-35, True, -35)),
        ("clamps=20", "done", (-20, True, -20)),
        ("zero_polls=1", "done", (0, False, 0)),
        ("other_master=-7", "done", (-7, True, -7)),
        ("other_master=0", "done", (0, True, 0)),
    ],
)
async def test_faults(fault, outcome, seen):
    sim = Simulation()
    await sim.order("take", -10)
    sim.wait(5)
    sim.inject(f"battery:{fault}")
    assert await sim.order("set", -33) == outcome
    sim.wait(5)
    report = await sim.report()
    assert (report and (report.power_kw, report.in_control, report.setpoint_kw)) == seen


def test_a_battery_has_no_faults_of_an_engine():
    with pytest.raises(InputError, match="battery has no fault 'fails_to_start', only tripped"):
        Simulation().inject("battery:fails_to_start")


async def test_a_device_that_cannot_be_read_back_is_taken_again_by_every_setpoint():
    sim = Simulation(reads_back=False)
    await sim.order("set", -10)
    sim.wait(5)
    assert (await sim.report())._replace(charge_percent=0) == FlexibleReport(-10, 0, rewrite_seconds=20)


async def test_the_grid_operators_signals_are_wired_only_where_the_site_has_them():
    assert not SIGNALS.keys() & Simulation().site.signals.keys()
    sim = Simulation(inputs=SIGNALS)
    sim.inject("generation_cap_kw:reads=150@60-120")
    sim.inject("islanded:reads=1@120")
    seen = []
    for _ in range(3):
        meters = (await sim.devices.read()).meters
        seen.append((meters["generation_cap"], meters["islanded"]))
        sim.wait(60)
    assert seen == [(3800, 0), (150, 0), (3800, 1)]


def test_batteries_and_heaters_take_the_numbers_after_the_units():
    own = BATTERY | {"bus": "plant", "device_id": 100, "profile": "own.toml"}
    site = make_site(batteries=[own], heaters=[HEATER], buses={"plant": {"host": "127.0.0.1"}})
    assert [(keys.bus, keys.device_id, keys.profile) for _, keys in rewired(site, 502).flexible] == [
        ("simulator", 4, "generic-battery"),
        ("simulator", 5, "generic-heater"),
    ]
    assert [keys.bus for _, keys in for_closed_loop(site).flexible] == [None, None]
