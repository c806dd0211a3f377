"""The simulated plant's own physics and bill, and the ways in which it can differ from its site file."""

import math
import sys
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from random import Random

import pytest

from controller.errors import InputError
from controller.runtime.clock import SteppedClock
from controller.runtime.ports import FlexibleOrder, Order
from controller.scheduling.charges.standing import bonus_at, peaks_at
from controller.scheduling.cost import advance, bill, bill_without_units
from controller.scheduling.model import Command, Inputs, Setpoint, Stores, UnitState
from controller.site.service import BusKeys
from drivers.modbus.bus import Bus
from drivers.modbus.words import decode
from drivers.simulator import faults, flexible
from drivers.simulator.billing import TrueBooks
from drivers.simulator.devices import SimulatedDevices
from drivers.simulator.faults import parse_fault
from drivers.simulator.loads import generated
from drivers.simulator.plant import METER_ID, SimulatedPlant
from drivers.simulator.server import PlantServer
from tests.support import mischief
from tests.support.rig import wired
from tests.support.sites import BATTERY, HEATER, MONDAY, ROOT, make_site

HOUR = 3600
FUEL = {"reference_price_per_kwh": 0.04}
EVERYTHING = {"batteries": [BATTERY], "heaters": [HEATER], "fuel": FUEL, "heat": {"tank_kwh": 100}}


@pytest.fixture(autouse=True)
def no_ramps(monkeypatch):
    """With devices that move at once, sums can be worked by hand."""
    monkeypatch.setattr(flexible, "FULL_RAMP_SECONDS", 1e-9)


def utc(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


class Simulation:
    """One idle unit of 100 kW under loads of 200 kW and 150 kW of heat, with power at 0.30."""

    def __init__(self, *injected, unit=None, start=MONDAY, inputs=None, **tables):
        self.site = wired(make_site({"count": 1, "start_seconds": 0} | (unit or {}), **tables), 502, inputs)
        self.loads, self.log, self.steps = Inputs(0, 200, 0, 150, 0.3), [], []
        self.plant = SimulatedPlant(self.site.plant, lambda t: self.loads._replace(time=t), start, self.log.append, 0)
        self.books, self.devices = TrueBooks(self.site.plant, start), SimulatedDevices(self.site, self.plant)
        self.plant.on_step += [self.books.take, self.steps.append]
        for engine in self.plant.engines:
            engine.kw_per_second = 1e12
        self.inject(*injected)

    def inject(self, *texts):
        for text in texts:
            self.plant.plan(parse_fault(text, self.site.plant, self.plant.time))

    def device(self, name):
        units = {engine.unit.name: engine for engine in self.plant.engines}
        return (units | {device.asset.name: device for device in self.plant.flexible})[name]

    def tell(self, name, kw):
        """A battery or heater is given no timeout."""
        if self.device(name) in self.plant.engines:
            self.device(name).command(self.plant.time, kw > 0, kw)
        else:
            self.device(name).command(self.plant.time, True, 0, kw)

    def run(self, seconds, **loads):
        """Returns the cost of the slots that end meanwhile."""
        self.loads, slots, end = self.loads._replace(**loads), len(self.books.bills), self.plant.time + seconds
        while self.plant.time < end:
            self.plant.advance_to(min(end, self.plant.time + HOUR))
        return sum(slot.cost for slot in self.books.bills[slots:])

    def charged(self, seconds, demand_kw):
        """What the demand charges add, with energy for free."""
        return self.run(seconds, demand_kw=demand_kw, price_per_kwh=0, heat_kw=0)


def test_an_hour_is_billed_for_its_start_fuel_upkeep_grid_and_boiler():
    sim = Simulation("chp:heat_share=0.8", "chp:fuel_share=1.1", fuel=FUEL)
    sim.tell("chp", 100)
    assert sim.run(HOUR, fuel_factor=2) == pytest.approx(2 + 2 + 100 * 0.1 * 1.1 * 2 + 100 * 0.3 + 30 * 0.04 * 2)
    assert sum(sim.books.baseline) == pytest.approx(200 * 0.3 + 150 * 0.04 * 2)
    assert sim.books.bills[-1].flows.fuel_kw == pytest.approx(275)


def test_power_past_the_export_limit_earns_nothing_and_renewables_are_exported_first():
    sim = Simulation(grid={"export_limit_kw": 50}, bonus={"own_use_per_kwh": 0.04, "export_per_kwh": 0.08})
    sim.tell("chp", 100)
    sim.run(900, demand_kw=80, export_price_per_kwh=0.05)
    assert sim.run(HOUR) == pytest.approx(12 - 20 * 0.05 - 80 * 0.04 - 20 * 0.08)
    assert sim.run(HOUR, renewable_kw=110) == pytest.approx(12 - 50 * 0.05 - 20 * 0.08)
    assert (sim.plant.grid_kw, sim.steps[-1].grid_kw, sim.plant.flows.spilled_kw) == pytest.approx((-130, -130, 80))


@pytest.mark.parametrize(("unpaid_hours_count", "paid_kwh"), [(False, 150), (True, 50)])
def test_the_bonus_ends_at_its_cap_and_begins_again_with_the_year(unpaid_hours_count, paid_kwh):
    bonus = {"own_use_per_kwh": 0.1, "full_load_hours_per_year": 10, "hours_used": [{"year": 2026, "hours": 8.5}]}
    bonus |= {"paid_at_zero_price": False, "unpaid_hours_count": unpaid_hours_count}
    sim = Simulation(start=utc(2026, 12, 31, 21), bonus=bonus, market={"fee_per_kwh": 0.05})
    sim.tell("chp", 100)
    assert sim.run(HOUR, demand_kw=100, price_per_kwh=0.05) == pytest.approx(2 + 12)
    assert sim.run(2 * HOUR, price_per_kwh=0.06) == pytest.approx(24 - 0.1 * paid_kwh)
    assert sim.run(HOUR) == pytest.approx(12 - 10)


def test_a_demand_charge_is_on_the_highest_interval_that_starts_in_its_window():
    charge = {"rate_per_kw": 10, "interval_minutes": 30, "start": "01:00", "end": "02:15"}
    sim = Simulation(grid={"demand_charges": [charge]})
    assert sim.charged(HOUR, 900) == 0
    assert sim.charged(900, 300) + sim.charged(2700, 100) == pytest.approx(2000)
    assert sim.charged(900, 100) + sim.charged(900, 400) == pytest.approx(500)
    assert sim.charged(HOUR, 900) == 0
    assert sum(slot.peak_cost for slot in sim.books.bills) == sum(sim.books.baseline) == pytest.approx(2500)


def test_a_known_peak_is_paid_for_and_feeds_the_next_local_months_ratchet():
    peaks = [{"date": date(2026, 1, 3), "peak_kw": 300}, {"date": date(2025, 11, 3), "peak_kw": 5000}]
    charge = {"rate_per_kw": 10, "ratchet_percent": 50, "ratchet_periods": 1, "known_peaks": peaks}
    sim = Simulation(start=utc(2026, 1, 31, 21), site={"timezone": "Europe/Berlin"}, grid={"demand_charges": [charge]})
    assert [sim.charged(HOUR, kw) for kw in (250, 400, 100, 230)] == pytest.approx([0, 1000, 2000, 300])


def test_a_yearly_peak_outlasts_the_month():
    grid = {"demand_charge_per_kw_month": 1, "demand_charges": [{"rate_per_kw": 100, "period": "year"}]}
    sim = Simulation(start=utc(2026, 1, 31, 23), grid=grid)
    assert [sim.charged(HOUR, kw) for kw in (200, 150)] == pytest.approx([20200, 150])


def test_an_interval_that_is_cut_short_is_spread_over_its_full_length():
    sim = Simulation(start=MONDAY + 900, grid={"demand_charges": [{"rate_per_kw": 1, "interval_minutes": 60}]})
    assert sim.charged(2700, 200) == pytest.approx(150)


def random_site(random, day):
    def maybe(keys):
        return keys if random.random() < 0.5 else {}

    def demand_charge():
        keys = {"rate_per_kw": random.uniform(1, 20), "interval_minutes": random.choice([5, 15, 30, 60])}
        keys |= maybe({"period": "year"}) | maybe({"start": random.choice(["22:30", "00:00"]), "end": "01:10"})
        keys |= maybe({"days": [random.choice(["weekdays", "weekend"])]})
        peaks = [{"date": day - timedelta(days), "peak_kw": random.uniform(50, 500)} for days in (0, 40, 400)]
        ratchet = {"ratchet_percent": 80} | maybe({"ratchet_periods": 2})
        ratchet |= {} if "period" in keys else maybe({"ratchet_months": [6, 11]})
        return keys | maybe({"known_peaks": random.sample(peaks, 2)}) | maybe(ratchet)

    bonus = {"own_use_per_kwh": 0.04, "export_per_kwh": 0.08, "paid_at_zero_price": random.random() < 0.5}
    bonus |= maybe({"full_load_hours_per_year": 3, "hours_used": [{"year": day.year, "hours": 2.5}]})
    bonus |= {} if bonus["paid_at_zero_price"] else maybe({"unpaid_hours_count": True})
    points = [{"power_kw": 30, "heat_kw": 70, "fuel_kw": 110}, {"power_kw": 100, "heat_kw": 150, "fuel_kw": 280}]
    unit = {"name": "chp", "count": 2, "load_points": points, "startup_cost": 2, "running_cost_per_hour": 1}
    grid = {"demand_charges": [demand_charge() for _ in range(random.randrange(4))]}
    return {
        "site": {"timezone": random.choice(["UTC", "Europe/Berlin", "America/New_York", "Asia/Kolkata"])},
        "generators": [unit | {"start_seconds": 0}],
        "grid": grid | maybe({"demand_charge_per_kw_month": 9}) | maybe({"export_limit_kw": random.choice([0, 40])}),
        "heat": maybe({"tank_kwh": 60}),
        "market": {"fee_per_kwh": 0.05},
        "fuel": FUEL,
    } | maybe({"bonus": bonus}) | maybe({"batteries": [BATTERY]}) | maybe({"heaters": [HEATER]})  # fmt: skip


@pytest.mark.parametrize("seed", range(80))
def test_on_a_plant_that_equals_its_site_file_the_controllers_bill_is_the_true_one(seed):
    """Six hours of random loads and commands, across the end of a month or a year, or a change of the clocks."""
    random = Random(seed)
    day = random.choice([date(2026, 12, 31), date(2026, 6, 30), date(2026, 1, 31), date(2026, 3, 28)])
    tables = random_site(random, day)
    start = datetime(day.year, day.month, day.day, 22, tzinfo=make_site(**tables).plant.zone).timestamp()
    sim = Simulation(start=start, **tables)
    plant, units, stores, alone = sim.site.plant, [UnitState()] * 2, Stores(), Stores()
    for time in range(int(start), int(start) + 6 * HOUR, 900):
        loads = random.uniform(0, 400), random.choice([0, 0, 60, 250]), random.uniform(0, 400)
        inputs = Inputs(time, *loads, random.choice([-0.02, 0.05, 0.3]), 0.03, random.choice([1, 1.4]))
        commands = [Command(kw > 0, kw, "") for kw in random.choices([0, 30, 70, 100], k=2)]
        ranges_kw = [each.range_kw(kwh, 0.25) for each, kwh in zip(plant.batteries, stores.levels_kwh(plant))]
        setpoints = [Setpoint(random.uniform(*kws), "") for kws in ranges_kw + [(0, 40)] * len(plant.heaters)]
        for device, order in zip((*plant.units, *plant.flexible), (*commands, *setpoints)):
            sim.tell(device.name, order.kw)
        sim.run(900, **inputs._asdict())
        true, booked = sim.books.bills[-1], bill(plant, inputs, units, stores, commands, setpoints)
        baseline = bill_without_units(plant, inputs, alone)
        units, stores, alone = advance(plant, time, units, commands), booked.stores, baseline.stores
        assert (true.cost, true.peak_cost, true.starts, sim.books.baseline[-1], *true.flows) == pytest.approx(
            (booked.cost, booked.peak_cost, booked.starts, baseline.cost, *booked.flows), abs=1e-5
        )
        assert standing(plant, true.stores, time) == pytest.approx(standing(plant, stores, time), abs=1e-5)


def standing(plant, stores, time):
    """What reports read of the charges."""
    bonus = bonus_at(plant, stores, time)
    peaks_kw = [kw for peak in peaks_at(plant, stores, time) for kw in (peak.peak_kw, peak.billed_kw)]
    return [*peaks_kw, bonus.hours_used if bonus else 0]


def test_the_plant_and_its_books_run_none_of_the_controllers_code_but_lookups():
    """Imports cannot show a call of an asset's method, so every call is watched."""
    charges = [{"rate_per_kw": 5, "start": "00:15", "end": "12:00", "ratchet_percent": 50}]
    bonus = {"own_use_per_kwh": 0.04, "paid_at_zero_price": False}
    sim, called = Simulation(grid={"demand_charges": charges}, bonus=bonus, **EVERYTHING), set()
    for name, kw in (("chp", 80), ("battery", -20), ("heater", 10)):
        sim.tell(name, kw)
    sys.setprofile(lambda frame, event, _: called.add(frame.f_code) if event == "call" else None)
    try:
        sim.plant.loads = generated(sim.site.plant)
        sim.run(1800)
    finally:
        sys.setprofile(None)
    theirs = [code for code in called if Path(code.co_filename).is_relative_to(ROOT / "controller")]
    names = {code.co_qualname for code in theirs if not code.co_filename.endswith("windows.py")}
    assert theirs and len(sim.books.bills) == 2
    assert {name for name in names if not name.startswith(("Plant.capacity_kw", "Plant.slot_seconds"))} <= {
        "DemandCharge.key"
    }


async def test_a_derated_unit_reaches_no_more_and_says_so_only_if_it_shows_limits():
    sim = Simulation("chp:derated=60@10-30", "chp:shows_limits@20")
    await sim.devices.write([Order(0, True, 90, "test")])
    seen = []
    for seconds in (5, 5, 5, 5, 10, 5):
        sim.run(seconds)
        report = (await sim.devices.read()).units[0]
        seen.append((report.output_kw, report.highest_kw))
        assert report.setpoint_kw == 90
    assert seen == [(90, None), (90, None), (60, None), (60, 60), (60, 100), (90, 100)]


@pytest.mark.parametrize(("name", "grid_kw"), [("chp", 170), ("battery", 170), ("heater", 230)])
@pytest.mark.parametrize(
    ("fault", "shown_kw"),
    [("power_reversed", -30), ("power_scale=10", 300), ("power_bias=-2", 28), ("power_stuck", 10)],
)
def test_a_false_report_of_power_changes_nothing_that_the_device_does(name, grid_kw, fault, shown_kw):
    sim = Simulation(**EVERYTHING)
    sim.device("battery").level_kwh = 100
    sim.tell(name, 10)
    sim.run(5)
    sim.inject(f"{name}:{fault}@0-180")
    sim.tell(name, 30)
    place = 1 if name == "chp" else 0
    sim.run(150)
    assert (sim.device(name).poll()[place], sim.plant.reading("grid_kw")) == (shown_kw, grid_kw)
    sim.run(60)
    assert sim.device(name).poll()[place] == 30


@pytest.mark.parametrize(
    ("fault", "told_kw", "power_kw", "grid_kw", "level_kwh", "percent"),
    [
        ("shows_limits", -50, -50, 250, 145, 72.5),
        ("efficiency=0.64", -50, -50, 250, 140, 70),
        ("efficiency=0.64", 40, 40, 160, 50, 25),
        ("capacity_share=0.6", -50, 0, 200, 120, 100),
        ("capacity_share=0.25", 9, 9, 191, 40, 80),
        ("charge_limit=0", -50, 0, 200, 100, 50),
        ("charge_limit=0", 45, 45, 155, 50, 25),
        ("discharge_limit=9", 45, 9, 191, 90, 45),
        ("standby=3", 0, 0, 203, 100, 50),
        ("self_discharge=4", 0, 0, 200, 96, 48),
        ("self_discharge=400", 0, 0, 200, 0, 0),
        ("level_reads=0", 45, 45, 155, 50, 0),
        ("level_stuck", 45, 45, 155, 50, 50),
        ("own_mode=-50", None, -50, 250, 145, 72.5),
        ("own_mode=-50", 0, 0, 200, 100, 50),
        ("holds_meter", 0, 0, 200, 100, 50),
    ],
)
def test_a_half_full_battery_after_an_hour(fault, told_kw, power_kw, grid_kw, level_kwh, percent):
    sim = Simulation(f"battery:{fault}", **EVERYTHING)
    battery = sim.device("battery")
    battery.level_kwh = 100
    if told_kw is not None:
        sim.tell("battery", told_kw)
    sim.run(HOUR)
    assert (*battery.poll()[:2], battery.level_kwh) == pytest.approx((power_kw, percent, level_kwh))
    assert (sim.plant.reading("grid_kw"), sim.steps[-1].grid_kw) == pytest.approx((grid_kw, grid_kw))


def test_a_released_battery_holds_the_meter_against_all_else_within_its_power_and_level():
    sim = Simulation("battery:holds_meter", batteries=[BATTERY, BATTERY | {"name": "ours"}], heaters=[HEATER])
    holder, seen = sim.device("battery"), []
    holder.level_kwh = sim.device("ours").level_kwh = 20
    sim.tell("ours", 100)
    sim.tell("heater", 10)
    for demand_kw, seconds in ((170, 5), (20, 5), (250, 5), (250, 1200)):
        sim.run(seconds, demand_kw=demand_kw)
        seen.append((holder.power_kw, sim.plant.grid_kw, round(sim.steps[-1].grid_kw, 3)))
    assert seen == [(80, 0, 0), (-70, 0, 0), (100, 60, 60), (0, 260, 260)]


async def test_a_battery_turns_to_its_own_mode_when_its_timeout_ends_but_not_when_it_trips():
    sim = Simulation("battery:holds_meter", "battery:tripped@120", **EVERYTHING)
    sim.device("battery").level_kwh = 100
    sim.run(30, demand_kw=80)
    await sim.devices.write([FlexibleOrder(0, "take", 20, "test")])
    sim.run(150)
    assert [step.grid_kw for step in sim.steps] == pytest.approx([0, 60, 30, 80])


@pytest.mark.parametrize(
    ("fault", "told_kw", "power_kw", "grid_kw", "heat_kw", "highest_kw"),
    [
        ("cop=2", 30, 30, 230, 60, 40),
        ("thermostat", 30, 0, 200, 0, 0),
        ("derated=10", 30, 10, 210, 30, 10),
        ("standby=2", 30, 30, 232, 90, 40),
        ("own_mode=25", None, 25, 225, 75, 40),
    ],
)
def test_a_heater_that_differs(fault, told_kw, power_kw, grid_kw, heat_kw, highest_kw):
    sim = Simulation(f"heater:{fault}", "heater:shows_limits", **EVERYTHING)
    if told_kw is not None:
        sim.tell("heater", told_kw)
    sim.run(5)
    report, read = sim.device("heater").poll(), sim.plant.reading
    assert (report.power_kw, report.lowest_kw, report.highest_kw) == (power_kw, 0, highest_kw)
    assert (read("grid_kw"), read("heat_of.heater"), read("boiler_kw")) == (grid_kw, heat_kw, 150 - heat_kw)
    assert sim.steps[-1].heat_kw == pytest.approx({"chp": 0, "heater": heat_kw})


async def test_a_battery_shows_the_limits_of_its_management_system():
    sim = Simulation("battery:charge_limit=0", "battery:discharge_limit=30", "battery:shows_limits", **EVERYTHING)
    report = (await sim.devices.read()).flexible[0]
    assert (report.lowest_kw, report.highest_kw) == (0, 30)


def test_a_heaters_starts_are_counted_and_logged():
    sim = Simulation("heater:thermostat@120-180", **EVERYTHING)
    for kw in (10, 30, 30, 30, 0):
        sim.tell("heater", kw)
        sim.run(60)
    changes = [(entry.time - MONDAY, entry.what) for entry in sim.log if entry.what in ("started", "stopped")]
    assert changes == [(0, "started"), (120, "stopped"), (180, "started"), (240, "stopped")]
    assert sim.device("heater").starts == 2


def test_a_tank_that_is_smaller_dumps_sooner_and_one_that_leaks_empties_sooner():
    sim = Simulation("tank:capacity_share=0.6", f"tank:loss_per_hour=0.5@{HOUR}", **EVERYTHING)
    sim.tell("chp", 100)
    sim.run(HOUR, heat_kw=50)
    assert sum(step.flows.dumped_kw * step.seconds for step in sim.steps) / HOUR == pytest.approx(40)
    sim.run(HOUR, heat_kw=150)
    assert sim.plant.reading("tank_kwh") == pytest.approx(30)
    assert sim.run(HOUR, heat_kw=150, price_per_kwh=0) == pytest.approx(12)


def test_a_tank_loses_what_its_site_file_says():
    sim = Simulation(heat={"tank_kwh": 100, "tank_loss_per_hour": 0.1})
    sim.plant.tank_kwh = 100
    sim.run(2 * HOUR, heat_kw=0)
    assert sim.plant.tank_kwh == pytest.approx(81)


async def test_a_lost_or_sleeping_point_is_left_out_while_the_others_are_read():
    sim, seen = Simulation("heat_kw:lost@0-10", "renewable_kw:sleeps", "grid_kw:scale=2", "grid_kw:bias=-5"), []
    for renewable_kw in (50, 0):
        sim.run(5, renewable_kw=renewable_kw)
        seen.append((await sim.devices.read()).meters)
    assert seen == [{"demand": 295, "renewable": 50, "price": 0.3}, {"demand": 395, "heat": 150, "price": 0.3}]


async def test_a_lost_point_is_not_a_number_on_modbus():
    server = PlantServer(Simulation("renewable_kw:lost").plant, SteppedClock(MONDAY))
    await server.start(0)
    bus = Bus(BusKeys(host="127.0.0.1", port=server.port), read_only=True)
    try:
        words = await bus.read(METER_ID, 3, 0, 4)
    finally:
        bus.close()
        await server.stop()
    assert decode(words[:2], "f32") == 200 and math.isnan(decode(words[2:], "f32"))


@pytest.mark.parametrize(("tables", "fuel_kw"), [({"fuel": FUEL}, 220), ({}, 0)])
async def test_a_units_true_heat_and_fuel_are_points_that_take_faults(tables, fuel_kw):
    inputs = {"heat": {"point": "heat_of.chp"}, "renewable": {"point": "fuel_of.chp"}}
    sim = Simulation("chp:heat_share=0.5", "chp:fuel_share=1.1", "heat_of.chp:bias=1", inputs=inputs, **tables)
    sim.tell("chp", 80)
    sim.run(5)
    meters = (await sim.devices.read()).meters
    assert (meters["heat"], meters["renewable"], sim.steps[-1].heat_kw["chp"]) == pytest.approx((61, fuel_kw, 60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("battery:efficiency=70", "efficiency takes a share above 0 and at most 1"),
        ("battery:charge_limit=-1", "charge_limit takes a number of 0 or more"),
        ("battery:capacity_share=0", "capacity_share takes a number above 0"),
        ("battery:cop=2", "battery has no fault 'cop'"),
        ("heater:holds_meter", "heater has no fault 'holds_meter'"),
        ("heater:thermostat=1", "thermostat takes no number"),
        ("tank:loss_per_hour=1", "loss_per_hour takes a share of 0 or more and under 1"),
        ("tank:silent", "tank has no fault 'silent', only capacity_share, loss_per_hour"),
        ("grid_kw:sleeps", "grid_kw has no fault 'sleeps'"),
        ("fuel_of.heater:lost", "is none of chp, battery, heater, .*, heat_of.NAME, fuel_of.NAME, tank"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Simulation(text, **EVERYTHING)


def test_a_site_without_a_tank_has_no_such_target():
    with pytest.raises(InputError, match="'tank' is none of"):
        Simulation("tank:capacity_share=0.5")


def test_the_manual_names_every_kind_of_fault():
    manual = (ROOT / "docs/simulator.md").read_text()
    kinds = {kind for name, table in vars(faults).items() if name.endswith("_FAULTS") for kind in table}
    assert [kind for kind in kinds if f"`{kind}`" not in manual and f"`{kind}=" not in manual] == []


@pytest.mark.parametrize("seed", range(10))
def test_under_random_mischief_power_and_heat_still_balance(seed):
    random, sim = Random(seed), Simulation(**EVERYTHING)
    plant = sim.site.plant
    drawn, devices = mischief.false_data_sheet(random, plant), (*plant.units, *plant.flexible)
    lasting = {fault[:2] for fault in drawn}
    for begin in range(int(MONDAY), int(MONDAY) + HOUR, 120):
        passing = (
            mischief.device_quirk(random, random.choice(devices), begin, 600),
            mischief.point_fault(random, begin, 600),
        )
        assert not lasting & {fault[:2] for fault in passing}
        drawn += passing
    for fault in drawn:
        assert parse_fault(f"{fault.target}:{fault.kind}" + f"={fault.value:f}" * (fault.value is not True), plant, 0)
        sim.plant.plan(fault)
    for _ in range(30):
        sim.tell(random.choice(devices).name, random.uniform(-100, 100))
        random.choice(sim.plant.flexible).in_control = False
        sim.run(120, demand_kw=random.uniform(0, 200), heat_kw=random.uniform(0, 200))
    for before, step in zip(sim.steps, sim.steps[1:]):
        flows, (battery_kw, heater_kw) = step.flows, step.flexible_kw
        assert step.grid_kw + flows.generation_kw + battery_kw == pytest.approx(
            step.inputs.net_kw + heater_kw + step.standby_kw
        )
        surplus_kw = sum(step.heat_kw.values()) + flows.boiler_kw - flows.dumped_kw - step.inputs.heat_kw
        lost_kwh = before.flows.tank_kwh + surplus_kw * step.seconds / HOUR - flows.tank_kwh
        assert -1e-9 <= lost_kwh <= 0.06 and 0 <= step.battery_kwh[0] <= 200
