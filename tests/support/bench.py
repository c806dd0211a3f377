"""The real tick loop on the simulated plant with no socket, quick enough to try hundreds of random sites."""

import json

from chasectl.closed_loop import NoStore
from controller.runtime.clock import SteppedClock
from controller.runtime.control import Control, Setup
from controller.runtime.decisions.planning import Planner
from controller.runtime.loop import Loop
from controller.runtime.operator.commands import Commands
from controller.scheduling.model import Inputs
from drivers.simulator.billing import TrueBooks
from drivers.simulator.devices import SimulatedDevices
from drivers.simulator.faults import parse_fault
from drivers.simulator.plant import SimulatedPlant
from tests.support.rig import DEAR, wired
from tests.support.sites import BATTERY, MONDAY, make_site

NEVER_PAYS = {"count": 1, "energy_cost_per_kwh": 9}
ONE = {"count": 1, "min_output_kw": 50, "min_on_minutes": 120}
GUIDED = {"name": "guided"}
NO_EXPORT = {"export_limit_kw": 0}
SIGNALS = {"generation_cap": {"source": "push"}, "islanded": {"source": "push"}}
AT_THE_LOAD = {"demand": {"point": "demand_kw", "position": "load"}}


class MemoryStore(NoStore):
    def __init__(self):
        super().__init__()
        self._documents, self.events = {}, []

    def event(self, time, kind, message, subject=None, author=""):
        self.events.append((time, kind, subject, message))

    def put_later(self, documents):
        self._documents |= documents

    def document(self, name):
        return json.loads(json.dumps(self._documents[name]())) if name in self._documents else None


class LatePlanner(Planner):
    """Plans on the spot. While `is_late` it keeps the plan back, as a thread does that has not finished."""

    is_late, _kept = False, None

    @property
    def is_busy(self):
        return self._kept is not None

    def late_plan(self):
        if self.is_late:
            return None
        plan, self._kept = self._kept, None
        return plan

    async def advise(self, frame, known):
        advised, plan = await super().advise(frame, known)
        self.trouble, self._kept = ("the planner is late", plan) if self.is_late else (None, None)
        return (frame, None) if self.is_late else (advised, plan)


class Bench:
    def __init__(self, site, inputs=None, reads_back=True, demand=150, heat=150, price=DEAR):
        self.site, self._reads_back = wired(site, 502, inputs), reads_back
        self.demand, self.heat, self.price, self.renewable = demand, heat, price, 0
        self.cold = self.gas = 0
        self.clock, self.log, self.store = SteppedClock(MONDAY), [], MemoryStore()
        self.plant = SimulatedPlant(site.plant, self._loads, MONDAY, self.log.append)
        self.engines, self.books = self.plant.engines, TrueBooks(site.plant, MONDAY)
        self.steps = []  # what truly happened
        self.plant.on_step += [self.books.take, self.steps.append]
        self.restart()

    def _loads(self, time):
        return Inputs(time, self.demand, self.renewable, self.heat, self.price, 0.0, 1.0, self.cold, self.gas)

    def restart(self, confirmed_wiring=None):
        plant, policy = self.site.plant, self.site.chosen_policy
        control = Control(self.site, self.clock, self.store, self.store, Setup(confirmed_wiring=confirmed_wiring))
        self.planner = LatePlanner(plant, policy) if policy.needs_forecast(plant) else None
        self.loop = Loop(control, SimulatedDevices(self.site, self.plant, self._reads_back), self.planner)
        self.commands, self.publisher = Commands(control), control.publisher

    def remember(self, days=8):
        """Let the planner learn past days, on which the loads were what they are now."""
        slot_seconds = self.site.plant.slot_seconds
        self.planner.learn(self._loads(time) for time in range(int(MONDAY) - days * 86400, int(MONDAY), slot_seconds))

    @property
    def time(self):
        """The true time, whatever the controller's clock shows."""
        return self.plant.time

    @property
    def output_kw(self):
        return sum(engine.output_kw for engine in self.engines)

    @property
    def alarms(self):
        return {(alarm.kind, alarm.subject) for alarm in self.publisher.view.alarms}

    def alarm(self, kind, subject=None):
        """Its message, or an empty text."""
        return "".join(a.message for a in self.publisher.view.alarms if (a.kind, a.subject) == (kind, subject))

    def inject(self, *faults):
        """Faults as `simulate --fault` takes them, with times counted from now."""
        for text in faults:
            self.plant.plan(parse_fault(text, self.site.plant, self.time))

    def kwh(self, flow, since=0):
        return sum(getattr(step.flows, flow) * step.seconds for step in self.steps if step.time >= since) / 3600

    async def watch(self, seconds, look):
        """Run, and give what `look` sees after each tick."""
        seen = []
        for _ in range(round(seconds / self.site.control.tick_seconds)):
            await self.tick()
            seen.append(look())
        return seen

    async def tick(self):
        self.clock.elapsed += self.site.control.tick_seconds
        self.plant.advance_to(MONDAY + self.clock.elapsed)
        await self.loop.tick()

    async def run(self, seconds):
        for _ in range(round(seconds / self.site.control.tick_seconds)):
            await self.tick()


def bench(unit=None, level_kwh=100, demand=90, heat_kw=150, price=0.35, reads_back=True, wiring=None, **tables):
    """A small site, with one battery unless the tables say otherwise. `wiring` changes the keys of its inputs."""
    tables = {"batteries": [BATTERY], "control": {"tick_seconds": 5, "average_seconds": 0}} | tables
    site = Bench(make_site(unit, **tables), wiring, reads_back, demand, heat_kw, price)
    site.battery = site.plant.flexible[0] if site.plant.flexible else None
    for battery in site.plant.batteries:
        battery.level_kwh = level_kwh
    return site
