"""A controller and the simulated plant, over a real socket, on a clock that moves only when told."""

import asyncio

import httpx

from api.access import Access
from api.app import create_app
from api.context import Context
from controller.runtime.clock import SteppedClock
from controller.runtime.control import Control, Setup
from controller.runtime.decisions.planning import planner_for
from controller.runtime.devices.shadow import ShadowDevices
from controller.runtime.loop import Loop
from controller.runtime.operator.commands import Commands
from controller.scheduling.model import Inputs
from controller.store import schema
from controller.store.database import connect, migrate
from controller.store.history import History
from controller.store.recorder import Recorder
from controller.store.tokens import Tokens
from drivers.modbus.devices import ModbusDevices
from drivers.modbus.wiring import Wiring
from drivers.simulator.faults import parse_fault
from drivers.simulator.plant import SimulatedPlant
from drivers.simulator.rewire import rewired
from drivers.simulator.server import PlantServer
from tests.support.oracles import broken_in_plant_log
from tests.support.sites import MONDAY, make_site

TOKEN = "operator-token"
DEAR, CHEAP = 0.35, 0.01


def wired(site, port, inputs=None, timeout_seconds=0.25):
    """The site on the simulator. `inputs` changes keys of an input's table, or replaces or removes it."""
    site = rewired(site, port)
    tables = site.inputs.model_dump(exclude_unset=True)
    for name, keys in (inputs or {}).items():
        tables[name] = keys if keys is None or "source" in keys else tables[name] | keys
    bus = {"host": "127.0.0.1", "port": port, "timeout_seconds": timeout_seconds}
    return site.changed(inputs=tables, buses={"simulator": bus})


class Rig:
    def __init__(
        self, folder, unit=None, inputs=None, shadow=False, url=None, demand=150, price=DEAR, time=MONDAY, **tables
    ):
        self._timeout_seconds = tables.pop("timeout_seconds", 0.25)
        tables["control"] = {
            "tick_seconds": 30,
            "average_seconds": 0,
            "plan_timeout_seconds": 10,
        } | tables.get("control", {})
        self.site = make_site(unit, folder / "site.toml", **tables)
        self.folder, self._inputs, self._shadow = folder, inputs, shadow
        self.demand, self.heat, self.price, self.renewable = demand, 150, price, 0
        self.clock, self.true_clock, self.log = SteppedClock(time), SteppedClock(time), []
        self.plant = SimulatedPlant(self.site.plant, self._loads, time, self.log.append)
        self.steps = []  # what truly happened
        self.plant.on_step.append(self.steps.append)
        self.engines, self.after_tick = self.plant.engines, []
        self.server = PlantServer(self.plant, self.true_clock)
        self.engine = connect(url or f"sqlite:///{folder}/test.sqlite3")
        migrate(self.engine, folder)

    def _loads(self, time):
        return Inputs(time, self.demand, self.renewable, self.heat, self.price)

    async def start(self):
        await self.server.start(0)
        self.site = wired(self.site, self.server.port, self._inputs, self._timeout_seconds)
        self._boot()

    def _boot(self, confirmed_wiring=None):
        self.devices = ModbusDevices(Wiring(self.site, self._shadow), self.clock, least_patience_seconds=30)
        name = self.site.site.name
        self.history, self.tokens = History(self.engine, name), Tokens(self.engine, name)
        self.recorder = Recorder(self.engine, name, flush_seconds=3600)
        self.control = Control(
            self.site, self.clock, self.recorder, self.history, Setup(self._shadow, confirmed_wiring)
        )
        devices = self.devices
        if self._shadow:
            devices = ShadowDevices(devices, len(self.engines), self.site.plant.flexible, self.clock)
        self.loop = Loop(self.control, devices, planner_for(self.site, self.history, self.control.time))
        self.commands, self.units = Commands(self.control), self.control.equipment.units
        self._operator = None

    def client(self, token=TOKEN, open_reads=True):
        self.app = create_app(
            Context(
                self.control.publisher,
                self.commands,
                self.history,
                Access(self.tokens, {"CHASECTL_TOKEN": TOKEN}, open_reads, self.clock.monotonic),
            )
        )
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        return httpx.AsyncClient(transport=httpx.ASGITransport(self.app), base_url="http://localhost", headers=headers)

    async def call(self, method, path, **keys):
        """An operator's request under /api/v1, which must succeed."""
        self._operator = self._operator or self.client()
        answer = await self._operator.request(method, f"/api/v1/{path}", **keys)
        assert answer.is_success, answer.text
        return answer.json() if answer.content else None

    async def status(self):
        return await self.call("GET", "status")

    async def unit_status(self, name):
        return next(unit for unit in (await self.status())["units"] if unit["name"] == name)

    async def shown_alarms(self):
        return {(alarm["kind"], alarm["subject"]): alarm["message"] for alarm in (await self.status())["alarms"]}

    async def listed(self, what):
        """All events, decisions, commands or slots, oldest first."""
        assert await self.flush()
        page = await self.call("GET", what, params={"limit": 100})
        assert page["next"] is None
        return page["items"][::-1]

    async def alarms_raised(self):
        return [(e["subject"], e["message"]) for e in await self.listed("events") if e["kind"] == "alarm_raised"]

    async def override(self, unit, mode, **keys):
        return await self.call("PUT", f"overrides/{unit}", json={"mode": mode, "reason": "test"} | keys)

    def inject(self, *faults):
        """Faults as `simulate --fault` takes them, with times counted from now."""
        for text in faults:
            self.plant.plan(parse_fault(text, self.plant.plant, self.plant.time))

    def edit_units(self, *changes):
        """Replace the file's units by variants of its first table. It takes effect with a restart."""
        first = self.site.generators[0].model_dump(exclude_unset=True)
        self.site = self.site.changed(generators=[first | keys for keys in changes])

    async def restart(self, down_minutes=0, confirmed_wiring=None):
        await self.devices.close()
        self.recorder.close()
        self.pass_time(down_minutes * 60)
        self._boot(confirmed_wiring)

    async def close(self):
        await self.devices.close()
        await self.server.stop()
        self.recorder.close()
        self.engine.dispose()

    def pass_time(self, seconds):
        self.clock.elapsed += seconds
        self.true_clock.elapsed += seconds
        self.plant.advance_to(self.true_clock.now())

    async def tick(self):
        self.pass_time(self.site.control.tick_seconds)
        await self.loop.tick()
        await self.devices.settle()
        for listener in self.after_tick:
            listener()

    async def run(self, minutes):
        for _ in range(round(minutes * 60 / self.site.control.tick_seconds)):
            await self.tick()

    async def watch(self, seconds):
        """Run, and give the plant's true output after each tick."""
        outputs = []
        for _ in range(round(seconds / self.site.control.tick_seconds)):
            await self.tick()
            outputs.append(self.output_kw)
        return outputs

    async def flush(self):
        return await asyncio.wrap_future(self.recorder.flush())

    async def rows(self, table):
        assert await self.flush()
        return list(self.history.scan(table))

    async def event_kinds(self):
        return [row["kind"] for row in await self.rows(schema.events)]

    @property
    def running(self):
        return [engine.phase == "running" for engine in self.engines]

    @property
    def output_kw(self):
        return sum(engine.output_kw for engine in self.engines)

    @property
    def alarms(self):
        return set(self.control.alarms.active)

    def starts(self, unit=None):
        return [entry for entry in self.log if entry.what == "starting" and unit in (None, entry.unit)]

    def writes(self, unit=None, since=0):
        """The commands that reached the plant, whether or not they took effect."""
        written = (entry for entry in self.log if entry.what.removeprefix("dropped ") in ("run", "setpoint"))
        return [entry for entry in written if unit in (None, entry.unit) and entry.time > since]

    def exported_kwh(self, above_kw=0):
        surplus = ((sum(step.mean_outputs_kw) - step.inputs.net_kw - above_kw, step.seconds) for step in self.steps)
        return sum(max(0, kw) * seconds for kw, seconds in surplus) / 3600

    def dumped_kwh(self):
        return sum(step.flows.dumped_kw * step.seconds for step in self.steps) / 3600

    def broken_limits(self):
        return broken_in_plant_log(self.site.plant, self.log) + [a for a in self.alarms if a[0] == "limit_check"]
