"""What must always hold, over random sites and random misbehaviour.

Every rule is judged from the plant's own log and true flows. Of the controller, only what an operator sees is used.
"""

import math
from random import Random

import pytest

from controller.scheduling.model import DAY_SECONDS
from drivers.simulator.faults import Fault
from tests.support import mischief
from tests.support.bench import Bench
from tests.support.oracles import broken_in_plant_log
from tests.support.rig import CHEAP, DEAR
from tests.support.seeds import seeds
from tests.support.sites import make_site

TIMEOUTS = {"start_timeout_seconds": 120, "stop_timeout_seconds": 150, "follow_timeout_seconds": 180}
SILENCE_SECONDS = 40  # before a unit counts as unreachable, at the longest tick used here


def random_bench(random):
    size = random.choice([50, 250, 1000])
    unit = TIMEOUTS | {
        "count": random.choice([2, 3]),
        "capacity_kw": size,
        "min_output_kw": size * random.choice([0, 0.3, 0.5]),
        "startup_cost": size / 200,
        "running_cost_per_hour": size / 100,
        "min_on_minutes": random.choice([0, 10, 240]),
        "min_off_minutes": random.choice([0, 5]),
        "start_seconds": random.choice([10, 60]),
    }
    if ramp := random.choice([None, 12 * size]):
        unit |= {"ramp_up_kw_per_hour": ramp, "ramp_down_kw_per_hour": ramp}
    site = make_site(
        unit,
        site={"slot_minutes": 5},
        grid=random.choice([{}, {"export_limit_kw": 0}, {"export_limit_kw": size / 5}]),
        heat=random.choice([{}, {"can_dump": False}, {"can_dump": False, "tank_kwh": size / 2}]),
        control={"tick_seconds": random.choice([5, 10]), "retry_minutes": 3},
    )
    demand = random.choice([{}, {"point": "demand_kw", "position": "load"}])
    bench = Bench(site, {"demand": demand}, random.random() < 0.6, demand=1.5 * size, heat=2.5 * size)
    for engine in bench.engines:
        engine.watchdog = random.choice([0, 90])
    return bench


class Trial:
    """An hour of load steps, faults, overrides, restarts and clock steps, with the rules checked after each tick."""

    def __init__(self, seed):
        self.random = Random(seed)
        self.bench = random_bench(self.random)
        self.size, self.tick = self.bench.site.plant.units[0].capacity_kw, self.bench.site.control.tick_seconds
        self.faults, self.held, self.forced, self.problems = [], {}, {}, []
        self.told, self.acknowledged, self.differs_since, self.repeats = {}, {}, {}, {}
        self.read, self.breach_since, self.restarted_at, self.breached_at = 0, None, self.bench.time, []

    def disturb(self):
        bench, random = self.bench, self.random
        unit, seconds = random.choice(bench.site.plant.units), random.uniform(60, 900)
        kind = random.choices(
            ["load", "price", "unit", "meter", "lag", "hold", "restart", "clock"], [5, 1, 6, 1, 1, 2, 1, 1]
        )[0]
        if kind == "load":
            bench.demand, bench.heat = random.uniform(0.2, 3) * self.size, random.uniform(0.3, 4) * self.size
        elif kind == "price":
            bench.price = random.choice([CHEAP, DEAR, DEAR])
        elif kind == "hold":
            force = random.random() < 0.6
            bench.commands.set_override(unit.name, "off", "test", "ops", minutes=seconds / 60, force=force)
            self.held[unit.name] = (bench.time, bench.time + seconds, force)
            self.forced.setdefault(unit.name, []).extend([(bench.time, bench.time + seconds + 120)] * force)
        elif kind == "clock":
            bench.clock.start += random.choice([-7200, 7200, 365 * DAY_SECONDS])
        if kind == "restart" or (kind == "clock" and random.random() < 0.5):
            self.restarted_at = bench.time
            bench.restart()
        make = {"meter": mischief.meter_fault, "lag": mischief.harmless_meter_fault}.get(kind)
        if make or kind == "unit":
            fault = (
                make(random, bench.time, seconds) if make else mischief.unit_fault(random, unit, bench.time, seconds)
            )
            if not any(f.target == fault.target and f.kind == fault.kind and f.end > bench.time for f in self.faults):
                self.faults.append(fault)
                bench.plant.plan(fault)

    def troubled(self, target, kinds=None, within=0.0):
        now = self.bench.time
        return any(
            f.target == target and (kinds is None or f.kind in kinds) and f.begin <= now <= f.end + within
            for f in self.faults
        )

    def fail(self, name, rule):
        self.problems.append(f"{name} at {self.bench.time % DAY_SECONDS:.0f} s: {rule}")

    def read_log(self):
        for entry in self.bench.log[self.read :]:
            what = entry.what.removeprefix("dropped ")
            if what in ("run", "setpoint"):
                self.told.setdefault(entry.unit, {})[what] = (entry.value, entry.time)
                self.repeats[entry.unit] = self.repeats.get(entry.unit, 0) + 1
                if not self.troubled(entry.unit, ["refuses_writes"]):
                    self.acknowledged.setdefault(entry.unit, {})[what] = (entry.value, entry.time)
            begin, end, _ = self.held.get(entry.unit, (0, 0, False))
            engine = next(each for each in self.bench.engines if each.unit.name == entry.unit)
            if what == "run" and entry.value and begin < entry.time < end and engine.phase == "stopped":
                self.fail(entry.unit, "a held unit was told to start")
        self.read = len(self.bench.log)

    def check_unit(self, engine, shown):
        name, now, told = engine.unit.name, self.bench.time, self.told.get(engine.unit.name, {})
        alarmed, beating = ("unit_fault", name) in self.bench.alarms, engine.heartbeat_at == now
        hidden = self.troubled(name, ["silent", "local", "mute_writes"], within=SILENCE_SECONDS + 60)
        begin, end, force = self.held.get(name, (0, 0, False))
        if (
            force
            and now == begin + self.tick
            and told.get("run") != (0, now)
            and not hidden
            and self.restarted_at < begin
        ):
            self.fail(name, "a forced stop was not sent")
        overdue = now > max(begin, self.restarted_at) + TIMEOUTS["stop_timeout_seconds"] + 3 * self.tick
        if force and overdue and now < end and engine.phase == "running" and not hidden and (beating or not alarmed):
            self.fail(name, "a forced stop had no effect, and there is a heartbeat or no alarm")
        if (
            not self.troubled(name, within=DAY_SECONDS)
            and now > self.restarted_at + self.tick
            and (alarmed or not beating)
        ):
            self.fail(name, "a sound unit has an alarm, or lost a heartbeat")
        self.check_obedience(engine, told, alarmed)
        run, written_at = self.acknowledged.get(name, {}).get("run", (None, 0))
        kw, set_at = self.acknowledged.get(name, {}).get("setpoint", (None, 0))
        if (written_at == now and shown.on != run) or (set_at == now and shown.on and shown.setpoint_kw != kw):
            self.fail(name, "the status does not show what was written")

    def check_obedience(self, engine, told, alarmed):
        name, now, running = engine.unit.name, self.bench.time, engine.phase == "running"
        run, kw = told.get("run", (False,))[0], told.get("setpoint", (0,))[0]
        differs = bool(run) != running or (running and abs(engine.output_kw - kw) > self.size / 10 + 0.01)
        adopting = self.troubled(name, ["silent", "local"], within=DAY_SECONDS) and running and not run
        if not differs or adopting or self.differs_since.get(name, (0, (run, running)))[1] != (run, running):
            self.differs_since.pop(name, None)
            return
        since, _, writes = self.differs_since.setdefault(name, (now, (run, running), self.repeats.get(name, 0)))
        if alarmed:
            self.differs_since[name] = (now, (run, running), -1)
        elif now - max(since, self.restarted_at) > max(TIMEOUTS.values()) + SILENCE_SECONDS:
            self.fail(name, "it has long differed from its command, with no alarm")
        elif (
            now - max(since, self.restarted_at) > 100
            and writes == self.repeats.get(name, 0)
            and engine.phase != "starting"
            and not self.troubled(name, ["silent"], within=100)
        ):
            self.fail(name, "it differs from its command, which was not sent again")

    def check_site_limits(self):
        bench, flows = self.bench, self.bench.plant.flows
        breach = flows.spilled_kw > self.size / 20 or (
            not bench.site.plant.can_dump and flows.dumped_kw > self.size / 10
        )
        if breach:
            self.breached_at.append(bench.time)
        blind = any(
            self.troubled(f.target, ["stuck", "reversed", "reads", "silent"], 60)
            for f in self.faults
            if f.target in bench.plant.meters
        )
        loaded = [
            e for e in bench.engines if e.output_kw > self.size / 20 and not self.troubled(e.unit.name, within=200)
        ]
        if not breach or blind or not loaded:
            self.breach_since = None
        elif self.breach_since is None:
            self.breach_since = bench.time
        unloading = 3600 * self.size / bench.site.plant.units[0].ramp_down_kw_per_hour
        if self.breach_since and bench.time - max(self.breach_since, self.restarted_at) > 150 + unloading:
            self.fail(loaded[0].unit.name, "a sound unit goes on adding to a breach of a site limit")

    def excused(self, entry):
        """A stop may be early if it was forced, if the unit is faulty, or if a site limit was in question."""
        forced = any(begin <= entry.time <= end for begin, end in self.forced.get(entry.unit, ()))
        return forced or self.bench.site.plant.has_hard_limits

    async def run(self):
        bench = self.bench
        for _ in range(round(3600 / self.tick)):
            if self.random.random() < self.tick / 120:
                self.disturb()
            await bench.tick()
            self.read_log()
            for engine, shown in zip(bench.engines, bench.publisher.view.units):
                self.check_unit(engine, shown)
            self.check_site_limits()
        faulty = {f.target for f in self.faults if f.kind not in ("zero_polls", "mute_writes")}
        sound_log = [entry for entry in bench.log if entry.unit not in faulty]
        self.problems += broken_in_plant_log(bench.site.plant, sound_log, self.excused)
        self.problems += [
            event for event in bench.store.events if event[1] == "alarm_raised" and "was refused" in event[3]
        ]
        return self.problems[:3]


@pytest.mark.parametrize("seed", seeds(10, 40))
async def test_the_rules_hold_whatever_the_plant_does(seed):
    assert await Trial(seed).run() == []


def steady_bench(random, tick, inputs=None, price=DEAR, **tables):
    unit = {"count": 1, "capacity_kw": 300, "min_output_kw": random.choice([0, 60]), "startup_cost": 0.1}
    site = make_site(
        unit | {"running_cost_per_hour": 0.1}, site={"slot_minutes": 5}, control={"tick_seconds": tick}, **tables
    )
    bench = Bench(site, inputs, demand=random.uniform(100, 250), heat=500, price=price)
    bench.engines[0].kw_per_second = 10
    return bench


@pytest.mark.parametrize("seed", seeds(7, 30))
async def test_following_settles_within_40_s_behind_a_late_or_slow_meter(seed):
    random = Random(seed)
    tick, by_heat = random.choice([1, 2, 5, 10]), seed % 3 == 0
    if by_heat:  # power is too cheap to make unless its heat is used
        bench = steady_bench(random, tick, {"heat": {"point": "boiler_kw", "position": "boiler"}}, price=0.07)
        bench.demand, bench.heat = 400, 150
    else:
        bench = steady_bench(random, tick, grid=random.choice([{}, {"export_limit_kw": 0}]))
    kind, seconds = random.choice([("late", 10), ("late", random.uniform(0, 10)), ("slow", 10)])
    bench.plant.plan(Fault("boiler_kw" if by_heat else "grid_kw", kind, seconds))
    await bench.run(200)
    for _ in range(2):
        if by_heat:
            bench.heat *= random.uniform(0.75, 0.9) if bench.heat > 200 and tick <= 2 else random.uniform(1.3, 1.6)
        else:
            bench.demand = min(290, max(80, bench.demand + random.uniform(-100, 100)))
        await bench.run(40)
        for _ in range(round(60 / tick)):
            assert bench.output_kw == pytest.approx(0.97 * bench.heat / 1.5 if by_heat else bench.demand, abs=6)
            await bench.tick()
    assert not bench.alarms


@pytest.mark.parametrize("seed", seeds(7, 30))
async def test_a_meter_that_does_not_answer_is_distrusted_within_a_minute_and_trusted_once_mended(seed):
    random = Random(seed)
    bench = steady_bench(random, random.choice([1, 2, 5]))
    bench.plant.plan(Fault("grid_kw", "late", random.uniform(0, 10)))
    await bench.run(random.uniform(200, 500))
    began, step = bench.time, random.choice([-1, 1]) * random.uniform(20, 40)
    if seed % 2:
        bench.plant.plan(Fault("grid_kw", "reads", step, began, began + 400))
    else:
        bench.plant.plan(Fault("grid_kw", "reversed", True, began, began + 400))
        bench.demand += step
    first_move = None
    while ("stale_input", "demand") not in bench.alarms and bench.time < began + 100:
        await bench.tick()
        first_move = first_move or next((entry.time for entry in bench.log if entry.time > began), None)
    assert bench.time - first_move <= 60 and ("failsafe", None) in bench.alarms
    await bench.run(250)
    assert bench.output_kw == 0 and ("stale_input", "demand") in bench.alarms
    await bench.run(600)
    assert bench.output_kw == pytest.approx(bench.demand, abs=6) and not bench.alarms


@pytest.mark.parametrize("seed", seeds(3, 12))
async def test_a_sound_meter_is_not_distrusted_on_a_restless_load(seed):
    random = Random(seed)
    bench = steady_bench(random, random.choice([2, 5, 20, 60]))
    bench.plant.plan(mischief.harmless_meter_fault(random, -math.inf, math.inf)._replace(end=math.inf))
    tick, slope = bench.site.control.tick_seconds, 0.0
    for _ in range(900):
        if random.random() < tick / 100:
            slope = random.choice([0, random.uniform(-1, 1)])
        jump = random.uniform(-80, 80) * (random.random() < tick / 150)
        bench.demand = min(330, max(70, bench.demand + slope * tick + jump + random.gauss(0, 2 * (seed % 2))))
        await bench.tick()
        assert not bench.alarms


@pytest.mark.parametrize("seed", seeds(3, 12))
async def test_one_odd_reading_stops_no_engine(seed):
    random = Random(seed)
    tick, limits = (
        random.choice([5, 30, 60]),
        {"grid": {"export_limit_kw": 0}, "heat": {"can_dump": False, "tank_kwh": 50}},
    )
    bench = steady_bench(
        random, tick, random.choice([None, {"demand": {"point": "demand_kw", "position": "load"}}]), **limits
    )
    await bench.run(300 - tick)
    oddities = [
        ("grid_kw", -5000),
        ("demand_kw", 0),
        ("heat_kw", 0),
        ("price_per_kwh", -1),
        ("tank_kwh", 50),
        ("renewable_kw", 5000),
    ]
    for point, value in [*oddities, (None, None)]:
        delay = random.choice([0, 0, tick, 2 * tick])  # mostly in the very tick that decides a slot
        await bench.run(delay)
        if point:
            bench.plant.meters[point].reads = value
        bench.engines[0].zero_polls = point is None
        await bench.tick()
        if point:
            bench.plant.meters[point].reads = None
        await bench.run(300 - tick - delay)
    assert [entry.value for entry in bench.log if entry.what == "run"] == [True]


@pytest.mark.parametrize("seed", seeds(2, 8))
async def test_no_saving_is_booked_for_a_unit_that_cannot_be_seen(seed):
    random = Random(seed)
    bench = random_bench(random)
    await bench.run(600)
    for engine in bench.engines:
        bench.plant.plan(Fault(engine.unit.name, "silent", True, bench.time + random.uniform(0, 100)))
        bench.plant.plan(Fault(engine.unit.name, "tripped", True, bench.time + 100))
    await bench.run(3000)
    totals, books = bench.publisher.view.totals, bench.books
    true_saving = sum(books.baseline) - sum(bill.cost for bill in books.bills)
    assert 0 < totals.baseline_cost - totals.cost <= true_saving + 0.01 * sum(books.baseline)


NO_EXPORT = {"export_limit_kw": 0}
AT_THE_LOAD = {"demand": {"point": "demand_kw", "position": "load"}}


async def running_bench(unit, inputs=None, demand=150, **tables):
    bench = Bench(make_site(unit, control={"tick_seconds": 2}, **tables), inputs, demand=demand)
    await bench.run(120)
    return bench


def run_writes(bench):
    return [(entry.unit, entry.value) for entry in bench.log if entry.what == "run"]


@pytest.mark.parametrize("odd", ["demand_kw", "price_per_kwh", "tripped"])
async def test_an_odd_first_reading_after_a_restart_stops_no_engine(odd):
    bench = await running_bench({"count": 1, "min_output_kw": 50, "startup_cost": 0}, AT_THE_LOAD, grid=NO_EXPORT)
    bench.restart()
    bench.plant.advance_to(bench.time + 1)
    bench.clock.elapsed += 1
    device, key, value = (bench.engines[0], odd, True) if odd == "tripped" else (bench.plant.meters[odd], "reads", 0)
    setattr(device, key, value)
    await bench.loop.tick()
    setattr(device, key, None if key == "reads" else False)
    await bench.run(60)
    assert run_writes(bench) == [("chp", True)]


async def test_a_sound_unit_is_not_stopped_along_with_a_stuck_one():
    bench = await running_bench({"count": 2, "min_output_kw": 30, "min_on_minutes": 240}, demand=200, grid=NO_EXPORT)
    bench.engines[1].ignores_setpoint = bench.engines[1].ignores_stop = True
    bench.demand = 60
    while len(run_writes(bench)) < 3:
        await bench.tick()
    await bench.run(10)  # it takes this long to open its breaker
    bench.engines[1].ignores_stop = False
    await bench.run(120)
    assert run_writes(bench)[2:] == [("chp-2", False)] and bench.output_kw == pytest.approx(60, abs=2)


async def test_a_stop_that_is_ignored_past_a_site_limit_is_a_fault_within_a_minute():
    bench = await running_bench({"count": 1}, grid=NO_EXPORT)
    bench.engines[0].ignores_stop = bench.engines[0].ignores_setpoint = True
    bench.commands.set_override("chp", "off", "test", "ops")
    bench.demand = 20
    await bench.run(60)
    assert bench.publisher.view.units[0].fault == "not_stopping" and bench.engines[0].heartbeat_at < bench.time - 5


async def test_a_meter_that_jitters_around_a_small_import_is_distrusted():
    bench, random = await running_bench({"count": 1, "capacity_kw": 400}), Random(1)
    for _ in range(35):
        bench.plant.meters["grid_kw"].reads = random.gauss(12, 0.7)
        await bench.tick()
    assert ("stale_input", "demand") in bench.alarms


async def test_a_unit_that_ran_and_stopped_after_the_last_checkpoint_gets_its_rest():
    bench = Bench(make_site({"count": 1, "min_off_minutes": 10}, control={"tick_seconds": 2}))
    await bench.tick()
    bench.engines[0].watchdog = 60
    bench.clock.elapsed += 100
    bench.plant.advance_to(bench.time + 100)
    bench.clock.elapsed += 300
    bench.plant.advance_to(bench.time + 300)
    bench.restart()
    await bench.run(500)
    assert bench.engines[0].starts == 1
    await bench.run(400)
    assert bench.engines[0].starts == 2


async def test_a_silent_unit_that_took_its_stop_keeps_no_spare_off():
    bench = await running_bench({"count": 2}, AT_THE_LOAD, demand=90)
    bench.commands.set_override("chp-1", "off", "test", "ops", force=True)
    await bench.tick()
    bench.plant.silent.add(1)
    await bench.run(1800)
    assert [engine.output_kw for engine in bench.engines] == pytest.approx([0, 90], abs=2)


async def test_a_refused_stop_is_not_shown_as_written_after_a_restart():
    bench = await running_bench({"count": 1})
    bench.engines[0].refuses_writes = True
    bench.commands.set_override("chp", "off", "test", "ops", force=True)
    await bench.run(20)
    bench.restart()
    await bench.run(20)
    shown = bench.publisher.view.units[0]
    assert (shown.on, shown.setpoint_kw, shown.fault) == (True, 100, "not_stopping")
