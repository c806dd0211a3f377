"""A seeded soak: the controller in a process that is killed at random, against a plant with random faults.

The parent holds the plant and the clock. It tells the child when to tick, so a month passes in minutes.
"""

import asyncio
import json
import random
import sys
from dataclasses import dataclass, field
from pathlib import Path

from controller.runtime.clock import SteppedClock
from controller.runtime.control import Control
from controller.runtime.decisions.planning import planner_for
from controller.runtime.decisions.replay import replay
from controller.runtime.loop import Loop
from controller.runtime.operator.commands import Commands
from controller.store import schema
from controller.store.database import connect, migrate
from controller.store.history import History
from controller.store.recorder import Recorder
from controller.text import iso
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.wiring import Wiring
from drivers.simulator.billing import TrueBooks
from drivers.simulator.faults import Fault
from drivers.simulator.loads import generated
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.server import PlantServer
from tests.support import mischief
from tests.support.oracles import broken_in_plant_log
from tests.support.rig import wired
from tests.support.sites import BATTERY, HEATER, MONDAY, ROOT, make_site
from tests.support.soak_limits import LimitWatch, WorkedOut

TICK = 60
RESERVE_KWH = 40
LIMITS = {
    "min_on_minutes": 60,
    "min_off_minutes": 40,
    "ramp_up_kw_per_hour": 150,
    "ramp_down_kw_per_hour": 150,
}
UNIT = LIMITS | {"count": 4, "min_output_kw": 30, "max_starts_per_day": 3, "start_seconds": 100}
CONTROL = {"tick_seconds": TICK, "plan_timeout_seconds": 10}


def soak_site(is_limited):
    """A limited site has every hard limit and a tank, and engines that can unload within a tick or two."""
    unit, tables = UNIT, {"batteries": [BATTERY | {"reserve_kwh": RESERVE_KWH}], "heaters": [HEATER]}
    if is_limited:
        unit = UNIT | {"ramp_up_kw_per_hour": 3000, "ramp_down_kw_per_hour": 3000}
        tables |= {"grid": {"export_limit_kw": 20}, "heat": {"tank_kwh": 600, "can_dump": False}}
        tables |= {"inputs": {"generation_cap": {"source": "push"}}}
    return make_site(unit, control=CONTROL, policy={"name": "guided"}, **tables)


def opened(folder):
    engine = connect(f"sqlite:///{folder}/soak.sqlite3")
    migrate(engine, folder)
    return engine, History(engine, "test")


async def child(folder, port, time, is_limited):
    site, clock = wired(soak_site(is_limited), port, timeout_seconds=0.1), SteppedClock(time)
    engine, history = opened(folder)
    control = Control(site, clock, Recorder(engine, "test", 3600), history)
    devices = ModbusDevices(Wiring(site), clock, least_patience_seconds=30)
    loop, commands = Loop(control, devices, planner_for(site, history, time)), Commands(control)
    loop.store_wait_seconds = 30
    print(
        json.dumps({unit: override.reason for unit, override in control.overrides.standing.items()}),
        flush=True,
    )
    for line in sys.stdin:
        time, override = json.loads(line)
        clock.elapsed = time - clock.start
        stored = commands.set_override(**override, author="soak")[1].result() if override else None
        if time % 43200 == 0:  # twice a day an operator clears the lockouts
            for unit in control.equipment.units:
                if unit.fault == "locked_out":
                    commands.clear_lockout(unit.name, "soak")
            for device in control.equipment.flexible:
                if device.fault == "locked_out":
                    commands.clear_lockout(device.asset.name, "soak")
        await loop.tick()
        await devices.settle()
        print(
            json.dumps(
                [stored, control.slots.count, bool(any(device.refusal for device in control.equipment.devices))]
            ),
            flush=True,
        )


@dataclass
class Outcome:
    problems: list = field(default_factory=list)
    memory_mb: list = field(default_factory=list)  # once a day
    kills: int = 0
    faults: int = 0
    starts: int = 0
    decisions: int = 0
    overrides: int = 0
    discharged_kwh: float = 0.0
    false_saving_share: float = 0.0  # the saving that is booked as measured less the true one, over the true bill
    breaches: int = 0  # however brief


class Soak:
    def __init__(self, folder, seed, is_limited=False):
        """The limited plant also differs from its site file, and has false powers, levels and single points."""
        self.folder, self.random, self.site = folder, random.Random(seed), soak_site(is_limited)
        self.is_limited = is_limited
        self.clock, self.log, self.outcome = SteppedClock(MONDAY), [], Outcome()
        self.plant = SimulatedPlant(self.site.plant, generated(self.site.plant), MONDAY, self.log.append)
        self.server = PlantServer(self.plant, self.clock)
        self.books = TrueBooks(self.site.plant, MONDAY)
        self.plant.on_step.append(self.books.take)
        self.plant.on_step.append(self.watch_battery)
        self.faults, self.acknowledged, self.standing, self.count = [], [], {}, 0
        self.released_until, self.worked_out = {}, WorkedOut(self.site.plant)
        self.limits = LimitWatch(self.site.plant, self.faults, self.is_released, self.outcome.problems)
        self.plant.on_step.append(self.worked_out.take)
        if is_limited:
            self.plant.on_step.append(self.limits.take)
            for fault in mischief.false_data_sheet(self.random, self.site.plant):
                if fault[:2] != ("tank", "capacity_share"):  # a small tank shows room that it lacks, so it is a quirk
                    self.plant.plan(fault)

    def is_released(self, name):
        return self.clock.now() < self.released_until.get(name, 0)

    async def spawn(self):
        command = (
            sys.executable,
            "-m",
            "tests.support.soak",
            self.folder,
            self.server.port,
            self.clock.now(),
            self.is_limited,
        )
        self.process = await asyncio.create_subprocess_exec(*map(str, command), stdin=-1, stdout=-1, cwd=ROOT)
        found, self.count = json.loads(await self.process.stdout.readline()), 0
        for unit, (reason, ends) in self.standing.items():
            if ends > self.clock.now() + TICK and found.get(unit) != reason:
                self.outcome.problems.append(f"override {reason} was lost")

    def make_trouble(self):
        """One random fault, which ends some time later."""
        random, now, seconds = self.random, self.clock.now(), self.random.uniform(180, 5400)
        if self.is_limited and random.random() < 0.5:
            fault = self.quirk(now, seconds)
        elif random.random() < 0.25:
            fault = mischief.flexible_fault(random, random.choice(self.site.plant.flexible), now, seconds)
        elif random.random() < 0.65:
            fault = mischief.unit_fault(random, random.choice(self.site.plant.units), now, seconds)
        else:
            fault = random.choice([mischief.meter_fault, mischief.meter_fault, mischief.harmless_meter_fault])(
                random, now, seconds
            )
        if fault.kind in ("silent", "mute_writes"):  # each tick of these costs a real timeout
            fault = fault._replace(end=now + max(180, seconds / 8))
        if not any(old[:2] == fault[:2] and old.end >= now for old in self.faults):
            self.faults.append(fault)
            self.plant.plan(fault)
            self.outcome.faults += 1

    def quirk(self, now, seconds):
        random, plant = self.random, self.site.plant
        if random.random() < 0.2:
            return Fault("generation_cap_kw", "reads", random.choice([0, 60, 150]), now, now + seconds)
        if random.random() < 0.05:
            return Fault("tank", "capacity_share", 0.7, now, now + seconds)
        if random.random() < 0.3:
            return mischief.point_fault(random, now, seconds, ("grid_kw", "renewable_kw", "heat_kw", "tank_kwh"))
        return mischief.device_quirk(random, random.choice([random.choice(plant.units), *plant.flexible]), now, seconds)

    def watch_battery(self, step):
        """While it obeys, it is not discharged under its reserve by more than a tick's worth."""
        kw, battery = step.flexible_kw[0], self.plant.flexible[0]
        level_kwh = battery.level_kwh / battery.capacity_share  # as it shows it, if it is smaller than declared
        self.outcome.discharged_kwh += max(0, kw) * step.seconds / 3600
        unruly = any(f.target == "battery" and f.begin <= step.time <= f.end + 10 * TICK for f in self.faults)
        if kw > 2 and level_kwh < RESERVE_KWH - 2 and not unruly:
            self.outcome.problems.append(f"{kw:.0f} kW from {level_kwh:.0f} kWh at {iso(step.time)}")

    def is_disobedient(self, entry):
        """Whether a fault of the unit's own can explain a write that looks wrong in its log."""
        kinds = (
            "refuses_writes",
            "ignores_writes",
            "reboot",
            "ignores_setpoint",
            "ignores_stop",
            "clamps",
            "silent",
            "local",
        )
        return any(
            f.target == entry.unit and f.kind in kinds and f.begin <= entry.time <= f.end + 3 * TICK
            for f in self.faults
        )

    async def tick(self, kill):
        if self.random.random() < 16 / 1440:
            self.make_trouble()
        self.clock.elapsed += TICK
        self.plant.advance_to(self.clock.now())
        override = None
        if self.random.random() < (0.3 if kill else 3 / 1440):
            unit, mode = self.random.choice(self.site.plant.units).name, self.random.choice(["on", "off"])
            override = {
                "unit": unit,
                "mode": mode,
                "minutes": self.random.choice([30, 600]),
                "reason": f"at {self.clock.now()}",
            }
            if self.random.random() < 0.2:
                unit, mode = "battery", self.random.choice(["on", "off", "release"])
                override |= {
                    "unit": unit,
                    "mode": mode,
                    "setpoint_kw": self.random.choice([-80, 80]) if mode == "on" else None,
                }
            if mode == "release":
                self.released_until[unit] = self.clock.now() + 60 * override["minutes"]
            self.standing.pop(unit, None)  # until it is acknowledged, either one may stand
        self.process.stdin.write(json.dumps([self.clock.now(), override]).encode() + b"\n")
        if kill:
            await asyncio.sleep(self.random.uniform(0, 0.012))
            self.process.kill()
        if line := await self.process.stdout.readline():
            stored, count, refused = json.loads(line)
            self.outcome.decisions += count - self.count
            self.count = count
            self.outcome.problems += ["the limit check had to refuse a command"] * refused
            if stored:
                self.acknowledged.append(override["reason"])
                self.standing[override["unit"]] = (
                    override["reason"],
                    self.clock.now() + 60 * override["minutes"],
                )
        if kill:
            await self.process.wait()
            self.outcome.kills += 1
            await self.spawn()

    async def run(self, days, kills):
        await self.server.start(0)
        await self.spawn()
        ticks = int(days * 86400 / TICK)
        # Half of the kills fall on a slot's first tick, when there is most to lose.
        firsts = self.random.sample(range(14, ticks, 15), kills // 2)
        doomed = {*firsts, *self.random.sample(sorted(set(range(ticks)) - set(firsts)), kills - kills // 2)}
        for number in range(ticks):
            await self.tick(number in doomed)
            if number % 1440 == 1439:
                self.outcome.memory_mb.append(
                    int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * 4096 / 1e6
                )
        self.process.kill()
        await self.process.wait()
        await self.server.stop()
        return self.audit()

    def audit(self):
        _, history = opened(self.folder)
        rows, problems = list(history.scan(schema.decisions)), self.outcome.problems
        stops = (row for row in history.scan(schema.events) if row["kind"] in ("stop", "gave_way"))
        gave_way = {(row["subject"], row["time"]) for row in stops if row["message"].startswith("stopped early")}
        problems += broken_in_plant_log(
            self.site.plant, self.log, lambda stop: (stop.unit, stop.time) in gave_way, unruly=self.is_disobedient
        )
        summaries = [json.loads(row["summary"]) for row in rows]
        for start in (entry for entry in self.log if entry.what == "starting"):
            in_force = [s for s in summaries if iso(start.time - 900) <= s["decided_at"] <= iso(start.time)][-1:]
            decided = any(unit["on"] for s in in_force for unit in s["units"] if unit["name"] == start.unit)
            if not decided and not self.is_disobedient(start):
                problems.append(f"a start that was not decided: {start}")
            self.outcome.starts += 1
        if len(rows) < self.outcome.decisions:
            problems.append(f"{self.outcome.decisions - len(rows)} decisions were lost")
        trail = " ".join(row["message"] for row in history.scan(schema.events) if row["kind"] == "override_set")
        problems += [
            f"override {reason} is not in the audit trail" for reason in self.acknowledged if reason not in trail
        ]
        problems += [
            f"{slot} replays differently" for slot in replay(self.site.plant, self.site.chosen_policy, rows).different
        ]
        booked, true_bill = history.totals(None, None), sum(bill.cost for bill in self.books.bills)
        false_saving = booked["baseline_cost"] - booked["cost"] - (sum(self.books.baseline) - true_bill)
        false_saving -= booked["estimated_heat_worth"] - self.worked_out.heat_worth
        false_saving += booked["estimated_fuel_cost"] - self.worked_out.fuel_cost
        self.outcome.breaches = self.limits.breaches.total()
        self.outcome.false_saving_share = false_saving / true_bill
        problems += [f"the books show {false_saving:.2f} more saving as measured than there was"] * (false_saving > 0)
        self.outcome.overrides = len(self.acknowledged)
        return self.outcome


if __name__ == "__main__":
    asyncio.run(child(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), sys.argv[4] == "True"))
