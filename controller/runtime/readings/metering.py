"""The site's loads and prices in a tick, from all of its inputs."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from controller.runtime.checkpoint import SavedReading
from controller.runtime.ports import PriceSource, Quality, Snapshot
from controller.runtime.readings.cooling import Cooling
from controller.runtime.readings.feedback import Answers, OwnOutput
from controller.runtime.readings.flow_heat import FlowHeat
from controller.runtime.readings.gas import GasGauge
from controller.runtime.readings.grid_signals import GridSignals
from controller.runtime.readings.hidden_sun import HiddenSun
from controller.runtime.readings.meters import BoilerMeter, FeedbackMeter, Load
from controller.runtime.readings.night import InverterAtNight
from controller.runtime.readings.signals import NOISE_SHARE, Signal
from controller.runtime.readings.spikes import SpikeFilter
from controller.runtime.readings.tank import TankGauge
from controller.runtime.tick import InputState
from controller.scheduling.model import Inputs, Reading
from controller.scheduling.site_limits import heat_of
from controller.site.file import Site
from controller.site.inputs import DEVICE_METERS, GRID_SIGNALS

_JUMP_SHARE = 0.1  # of the largest unit, or of the tank
_PRICE_JUMP_SHARE = 0.25  # of the cheapest unit's cost for a kWh
_FRESH_SECONDS = 15  # an older reading of the grid meter may be from before a device's last move
_HAND_MOVE_SHARE = 0.02  # of the largest unit

_CLEAR_FLOW_SHARE = 0.05  # likewise
_STANDS_IN = {
    "cold": "no cooling is commanded, and the site's own covers the load",
    "cold_store": "the cold store's level is estimated",
    "gas_level": "the gas store's level is estimated",
    "own_gas": "the gas that arrives is worked out from the level",
}


class Loads(NamedTuple):
    """A tick's inputs, for three uses."""

    confirmed: Inputs  # free of spikes: for decisions and the books
    followed: Inputs  # prompt, but damped behind a late meter: for setpoints
    most: Inputs  # the highest loads that the latest readings allow: for telling that a limit is surely passed
    heat_is_guessed: bool


_NO_INPUTS = Inputs(0.0, 0.0, 0.0, 0.0, 0.0)
_NO_LOADS = Loads(_NO_INPUTS, _NO_INPUTS, _NO_INPUTS, False)


class Metering:
    def __init__(self, site: Site, prices: PriceSource, steers_units: bool = True) -> None:
        """Units that we do not steer may follow the load by themselves, so their moves prove nothing of a meter."""
        self._site, self._prices, plant = site, prices, site.plant
        self.signals = {name: Signal(name, keys, site) for name, keys in site.signals.items()}
        self._flow_heat: FlowHeat | None = None
        if site.inputs.heat and site.inputs.heat.source == "flow":
            self.signals["heat"] = self._flow_heat = FlowHeat(site.inputs.heat, self.signals, site)
        self._largest_kw = max(unit.capacity_kw for unit in plant.units)
        largest_heat_kw = max(heat_of(plant, [(index, u.capacity_kw)]) for index, u in enumerate(plant.units))
        largest_heat_kw = max([largest_heat_kw, *(each.heat_kw(each.rated_range_kw[1]) for each in plant.flexible)])
        self._meters: dict[str, FeedbackMeter] = {}
        self._answers, self._ticks = Answers(), 0
        if (demand := self.signals["demand"]).keys.position == "grid":
            self._meters["demand"] = FeedbackMeter(demand, self._largest_kw, steers_units, plant.grid.floor_kw)
        if (heat := self.signals.get("heat")) and heat.keys.position == "boiler":
            self._meters["heat"] = BoilerMeter(heat, largest_heat_kw, steers_units and largest_heat_kw > 0)
        self.tank, self._steers_units = TankGauge(site, self.signals), steers_units
        self._filters = self._spike_filters(largest_heat_kw)
        self._recent: deque[tuple[float, float, float, float]] = deque()  # the time, demand, renewables and heat
        self._own = OwnOutput()
        self.hidden_sun = HiddenSun(self._largest_kw, demand.keys.lag_seconds + site.control.tick_seconds)
        self._by_hand_kw, self._was_tentative = 0.0, False
        self._inverter = InverterAtNight(self.signals["renewable"], site) if "renewable" in self.signals else None
        self.loads: Loads | None = None  # None while an input is missing
        self.estimates = _NO_LOADS  # the loads with a zero for each input that is missing
        self.known: tuple[Reading, ...] = ()  # which of the readings that the limits need are there
        self.metered_net_kw: float | None = None  # known even while the heat load or the price is not
        self.missing: dict[str, str] = {}  # the inputs that control cannot do without, and why each is missing
        self._spared: dict[str, tuple[str, str | None]] = {}  # likewise the others, with what stands in for the alarm
        self.grid_kw: float | None = None  # the grid meter's reading, while it is believed and still fresh
        self.device_meters_kw: dict[str, float] = {}  # the devices' own heat and fuel meters, by input
        self.device_counts_kwh: dict[str, float] = {}  # what those of them that are counters have counted
        self.cooling = Cooling(plant.cold) if plant.cold else None
        self.gas = GasGauge(plant.own_gas, sum(u.gas_kw(u.capacity_kw) for u in plant.units)) if plant.own_gas else None
        self.grid = GridSignals(self.signals)

    def _spike_filters(self, largest_heat_kw: float) -> dict[str, SpikeFilter]:
        plant = self._site.plant
        cheapest = min(unit.energy_cost_per_kwh for unit in plant.units)
        rules = {  # the size of a jump, and the direction in which it could stop an engine
            "demand": (_JUMP_SHARE * self._largest_kw, -1),
            "renewable": (_JUMP_SHARE * self._largest_kw, 1),
            "heat": (_JUMP_SHARE * largest_heat_kw or math.inf, -1),
            "tank": (_JUMP_SHARE * plant.tank_kwh, 1),
            "price": (_PRICE_JUMP_SHARE * cheapest, 0),  # a price that is sent is a statement, and not a measurement
            "generation_cap": (_JUMP_SHARE * self._largest_kw / 10, 0),
            "islanded": (0.5, 0),
        }
        if cold := plant.cold:
            rules |= {"cold": (_JUMP_SHARE * self._largest_kw, 0), "cold_store": (_JUMP_SHARE * cold.store_kwh, 0)}
        if gas := plant.own_gas:
            rules |= {"gas_level": (_JUMP_SHARE * gas.store_kwh, -1), "own_gas": (self._largest_kw, 0)}
        polled = {name for name, signal in self.signals.items() if signal.polled}
        polled |= {"renewable"} - self.signals.keys()
        polled |= {"tank"} if polled.issuperset(self.tank.sensors) else set()
        return {name: SpikeFilter(jump, None if name in polled else sign) for name, (jump, sign) in rules.items()}

    @property
    def unconfirmed(self) -> bool:
        """Whether a reading has jumped, and the next will tell if it was true."""
        return any(each.unconfirmed for each in self._filters.values())

    @property
    def tentative(self) -> bool:
        """Whether an input has only just begun, so that its one reading may be the odd one."""
        return any(each.tentative for each in self._filters.values())

    @property
    def distrusted_at(self) -> float | None:
        return min((at for m in self._meters.values() if (at := m.check.distrusted_at) is not None), default=None)

    @property
    def test_ceilings_kw(self) -> tuple[float, float]:
        """The most power and heat that the units may give while a meter is being tested."""
        power, heat = (self._meters[n].check.ceiling_kw if n in self._meters else math.inf for n in ("demand", "heat"))
        return power, heat

    @property
    def may_be_islanded(self) -> bool:
        """Whether the breaker's signal is lost, and no flow at the grid meter shows that the grid is there."""
        return "islanded" in self._spared and abs(self.grid_kw or 0.0) < _CLEAR_FLOW_SHARE * self._largest_kw

    def is_islanded(self, snapshot: Snapshot, now: float) -> bool:
        """By this snapshot, or by what was known before it."""
        signal = self.signals.get("islanded")
        return bool(signal and (self.grid.islanded or snapshot.meters.get("islanded", signal.value(now))))

    def stands_back(self, snapshot: Snapshot, now: float) -> bool:
        """Whether the site is islanded, or may be, by this snapshot or by what was known before it."""
        if (signal := self.signals.get("islanded")) is None:
            return False
        latest = snapshot.meters.get("islanded", signal.value(now))
        return bool(self.grid.islanded or latest) or (self.grid.islanded is None and latest is None)

    def only_counting(self, now: float) -> bool:
        """Whether all that is missing will come by itself, once counters have counted."""
        return all(self.signals[name].is_counting(now) for name in self.missing)

    def update(self, snapshot: Snapshot, own: OwnOutput, slot_start: float, now: float) -> None:
        """Take in a tick. `now` is monotonic."""
        self._ticks += 1
        self._note_own_output(own, now)
        for name, raw in snapshot.meters.items():
            self.signals[name].offer(raw, now)
        if self._flow_heat:
            self._flow_heat.work_out(now)
        found, self.missing = {}, {}
        island = self.signals["islanded"].value(now) if "islanded" in self.signals else None
        is_islanded = bool(island or self.grid.islanded)
        for name, signal in self.signals.items():
            meter, value = self._meters.get(name), signal.value(now)
            if value is None:
                self.missing[name] = signal.why_missing(snapshot.errors.get(name))
            if meter and (value is None or is_islanded):  # in an island, a grid meter answers to nothing
                meter.forget_load()
                continue
            if value is None:
                continue
            found[name] = meter.load(value, now) if meter else Load.exactly(value)
            if meter and meter.check.complaint:
                self.missing[name] = meter.check.complaint
                del found[name]
        own_meters = [name for name in self.signals if name.startswith(DEVICE_METERS)]
        self.device_meters_kw = {name: found[name].best_kw for name in own_meters if name in found}
        self.device_counts_kwh = {n: kwh for n in own_meters if (kwh := self.signals[n].counted_kwh(now)) is not None}
        if self._site.inverters:  # from here on, the renewables are what the sun offers
            given_kw = found["renewable"].best_kw if "renewable" in found else own.solar_kw
            found["renewable"] = Load.exactly(given_kw + own.curtailed_kw)
        if own.cooling_kw and "demand" in found and "demand" not in self._meters:  # a load's meter sees all cooling
            found["demand"] = Load.exactly(found["demand"].best_kw - own.cooling_kw)
        confirmed = self._without_spikes(found, now)
        if self.cooling:
            self.cooling.take(confirmed.get("cold"), confirmed.get("cold_store"), own.cold_kw, now)
        if self.gas:
            self.gas.take(confirmed.get("gas_level"), confirmed.get("own_gas"), own.gas_kw, now)
        self._watch_grid_meter("demand" in found, confirmed.get("renewable"), now)
        self._look_for_hidden_sun(found, now)
        self.grid.update(confirmed, island)
        self._spare_missing(slot_start, now)
        self.loads, self.estimates, self.known, self.metered_net_kw = None, _NO_LOADS, (), None
        if is_islanded:
            self._recent.clear()
        else:
            prices = self._prices.now(slot_start, confirmed.get("price"))
            if prices:
                self.missing.pop("price", None)  # the tariff stands in
            self._assemble(found, confirmed, prices, slot_start, now)
        if self.tank.sensors:
            load_kw = self.heat_load_kw if "heat" in self.signals and "heat" not in self._meters else None
            self.tank.take(confirmed.get("tank"), own.seen_by("heat") if self._steers_units else None, load_kw, now)

    def _watch_grid_meter(self, is_believed: bool, renewable_kw: float | None, now: float) -> None:
        plant, signal = self._site.plant, self.signals["demand"]
        self.grid_kw = None
        if is_believed and (meter := self._meters.get("demand")):
            self.grid_kw = signal.value(now) if now - (signal.read_at or 0.0) <= _FRESH_SECONDS else None
            may_curtail = plant.grid.floor_kw == 0 and (renewable_kw or 0.0) > NOISE_SHARE * plant.capacity_kw
            is_held_at_zero = signal.value(now) == 0 and (may_curtail or self._own.may_follow_meter)
            meter.watch_stillness(is_held_at_zero or self.hidden_sun.is_near_zero, now)

    def _look_for_hidden_sun(self, found: dict[str, Load], now: float) -> None:
        """An inverter is set to export nothing only where export is forbidden or unpaid."""
        plant, own, meter = self._site.plant, self._own, self._meters.get("demand")
        is_likely = plant.grid.floor_kw == 0 or (plant.grid.floor_kw < 0 and not plant.export_is_paid)
        is_seen = "demand" in found and "renewable" in found and not (own.curtailed_kw or own.may_follow_meter)
        if not (meter and is_likely and is_seen and self._steers_units):
            return self.hidden_sun.take(None, 0.0, 0.0, 0.0, now)
        supplied_kw = own.units.power_kw.low + max(0.0, own.flexible.power_kw.low)
        spare_kw = found["demand"].followed_kw - own.bound_kw
        grid_kw, was_suspected = self.signals["demand"].value(now) or 0.0, self.hidden_sun.is_suspected
        self.hidden_sun.take(grid_kw, found["renewable"].best_kw, supplied_kw, spare_kw, now)
        if was_suspected and not self.hidden_sun.is_suspected:  # the load that was followed so far was too high
            meter.forget_load()
            found["demand"] = meter.load(grid_kw, now)
        if self.hidden_sun.has_answered:  # so the meter is not stuck
            meter.check.start_afresh()

    def _spare_missing(self, time: float, now: float) -> None:
        """Take the inputs that control can do without out of those that are missing."""
        self._spared = {}
        for name in list(self.missing):
            if name in self.tank.sensors:
                instead = "the tank's level is estimated"
            elif name in _STANDS_IN:
                instead = _STANDS_IN[name]
            elif name.startswith(DEVICE_METERS):
                instead = "the site file's figures stand in, as an estimate"
            elif name in GRID_SIGNALS and self.grid.is_known(name):
                instead = "its last value stays in force"
            elif name == "renewable" and self._inverter and self._inverter.is_asleep(time, now):
                instead = None
            elif name == "renewable" and "demand" in self._meters:
                instead = "control goes on, since the grid meter shows the load net of it"
            else:
                continue
            self._spared[name] = self.missing.pop(name), instead

    def _readings_of(self, name: str) -> int:
        """The inverters stand in for a renewables' meter that the site lacks, and are read in every tick."""
        return self.signals[name].readings if name in self.signals else self._ticks

    def _without_spikes(self, found: Mapping[str, Load], now: float) -> dict[str, float]:
        values = {name: (load.best_kw, self._readings_of(name)) for name, load in found.items()}
        if self.tank.sensors and all(name in found for name in self.tank.sensors):
            level_kwh = self.tank.level_of({name: kw for name, (kw, _) in values.items()})
            values["tank"] = level_kwh, min(self.signals[name].readings for name in self.tank.sensors)
        confirmed = {}
        for name, spikes in self._filters.items():
            if name in values:
                confirmed[name] = spikes.confirmed(*values[name], now)
            else:
                spikes.forget()
        return confirmed

    def _assemble(
        self,
        found: Mapping[str, Load],
        confirmed: Mapping[str, float],
        prices: Mapping[str, float] | None,
        slot_start: float,
        now: float,
    ) -> None:
        at_grid = "demand" in self._meters
        is_there: dict[Reading, bool] = {
            "net_kw": "demand" in found and "renewable" not in self.missing,
            "heat_kw": "heat" not in self.missing,
            "cap_kw": self.grid.cap_kw is not None,
        }
        if self.grid.islanded is not None:
            self.known = tuple(reading for reading, is_known in is_there.items() if is_known)
        if is_there["net_kw"]:
            own_or_renewable = self._own.guessed_kw if at_grid else max(0.0, confirmed.get("renewable", 0.0))
            self.metered_net_kw = confirmed["demand"] - own_or_renewable
        others = dict(prices or {"price_per_kwh": 0.0})
        if self.cooling:
            others["cold_kw"] = round(self.cooling.load_kw or 0.0, 3)
        if self.gas:
            others["own_gas_kw"] = round(self.gas.production_kw, 3)

        def inputs(demand_kw: float, renewable_kw: float, heat_kw: float) -> Inputs:
            renewable_kw = max(0.0, renewable_kw)
            demand_kw += renewable_kw * at_grid
            # A demand below zero is generation that has no meter of its own. The net load keeps its sign.
            unmetered_kw = max(0.0, -demand_kw)
            return Inputs(
                slot_start, demand_kw + unmetered_kw, renewable_kw + unmetered_kw, max(0.0, heat_kw), **others
            )

        demand, heat = (found.get(name) or Load.exactly(0.0) for name in ("demand", "heat"))
        renewable_kw = found["renewable"].best_kw if "renewable" in found else 0.0
        left_kw, hidden_kw, yielding_kw = self.hidden_sun.left_kw, 0.0, 0.0
        if self.hidden_sun.is_suspected:  # the inverter gives way to a minimum run, so the meter's noise ends none
            hidden_kw, yielding_kw = min(left_kw, confirmed["demand"] - self._own.bound_kw - 0.01), renewable_kw
        decided_kw = (
            confirmed.get("demand", 0.0) - hidden_kw - self.own_cooling_kw,
            confirmed.get("renewable", 0.0) + hidden_kw,
        )
        followed_kw = min(demand.followed_kw, demand.most_kw) - left_kw, renewable_kw + left_kw
        self.estimates = Loads(
            inputs(*decided_kw, confirmed.get("heat", 0.0)),
            inputs(*followed_kw, min(heat.followed_kw, heat.most_kw)),
            inputs(demand.most_kw + yielding_kw, renewable_kw - yielding_kw, heat.most_kw),
            heat.guessed,
        )
        if self.missing or not prices:
            self._recent.clear()
            return
        self.loads, latest = self.estimates, self.estimates.confirmed
        if self._was_tentative:
            self._recent.clear()
        self._was_tentative = self.tentative
        self._recent.append((now, latest.demand_kw, latest.renewable_kw, latest.heat_kw))
        while now - self._recent[0][0] > self._site.control.average_seconds:
            self._recent.popleft()

    @property
    def own_cooling_kw(self) -> float:
        """The power of the site's own cooling. The confirmed demand is without it, and the other two hold it."""
        return self.cooling.own_power_kw if self.cooling else 0.0

    @property
    def revisions(self) -> int:
        """How often a store's level that a decision may have gone by has come to be doubted, or believed again."""
        return sum(gauge.revisions for gauge in (self.tank, self.cooling, self.gas) if gauge)

    def measured(self) -> Inputs | None:
        """The loads with every guess taken out."""
        if self.loads is None:
            return None
        inputs, guessed_kw = self.loads.confirmed, self._own.guessed_kw * ("demand" in self._meters)
        if guessed_kw:
            demand_kw = max(0.0, inputs.demand_kw - guessed_kw)
            inputs = inputs._replace(demand_kw=demand_kw, renewable_kw=demand_kw - inputs.net_kw + guessed_kw)
        if self.hidden_sun.is_suspected:  # all that the devices give may only displace the sun
            inputs = inputs._replace(renewable_kw=max(inputs.renewable_kw, inputs.demand_kw))
        return inputs._replace(heat_kw=0.0) if self.loads.heat_is_guessed else inputs

    @property
    def heat_load_kw(self) -> float | None:
        """The heat load, which may be known while other inputs are missing. A guess counts as no load."""
        loads = self.estimates
        return loads.confirmed.heat_kw * (not loads.heat_is_guessed) if "heat_kw" in self.known else None

    @property
    def known_in_ticks(self) -> tuple[Reading, ...]:
        """A tank whose level is measured shows its own room, so it holds the heat limit as if there were no load."""
        by_tank = self.tank.measured_kwh is not None and "heat_kw" not in self.known and self.grid.islanded is False
        return (*self.known, "heat_kw") if by_tank else self.known

    def frozen(self) -> Inputs | None:
        """A slot's inputs: a short average of the loads, and the latest prices."""
        if self.loads is None:
            return None
        _, demand, renewable, heat = (round(sum(column) / len(self._recent), 3) for column in zip(*self._recent))
        return self.loads.confirmed._replace(demand_kw=demand, renewable_kw=renewable, heat_kw=heat)

    def _note_own_output(self, own: OwnOutput, now: float) -> None:
        # The site's own cooling gives way to our cold, which moves the meter against the power that our cold takes.
        before, self._own, by_hand_kw = self._own, own, own.by_hand_kw + own.by_others_kw - self.own_cooling_kw
        recounted = (own.silent, own.guessed_kw) != (before.silent, before.guessed_kw)
        moved_by_hand = abs(by_hand_kw - self._by_hand_kw) > _HAND_MOVE_SHARE * self._largest_kw
        others_kw = self._answers.unprompted_kw(before, own, now)
        if others_kw and own.others == before.others and "demand" in self._meters:
            self._meters["demand"].take_as_load(others_kw)
        for name, meter in self._meters.items():
            if recounted:
                meter.start_afresh()
                self._filters[name].forget()
                self._recent.clear()
            elif moved_by_hand:
                meter.check.start_afresh()
            meter.own.add(*own.seen_by(name), now)
            meter.flexible.add(*own.flexible.seen_by(name), now)
        if moved_by_hand:
            self._by_hand_kw = by_hand_kw

    def expect(self, own: OwnOutput) -> None:
        """Note what the devices may give once the setpoints that were just written take effect."""
        for name, meter in self._meters.items():
            meter.own.widen(*own.seen_by(name))
            meter.flexible.widen(*own.flexible.seen_by(name))

    def states(self, now: float) -> tuple[InputState, ...]:
        """A frozen copy of each input."""
        return tuple([self._state_of(name, signal, now) for name, signal in self.signals.items()])

    def _state_of(self, name: str, signal: Signal, now: float) -> InputState:
        value, problem = signal.value(now), self.missing.get(name)
        trouble = problem and f"{name}: {problem}"
        if name in self._spared:
            problem, instead = self._spared[name]
            trouble = instead and f"{name}: {problem}; {instead}"
        trouble = None if signal.is_counting(now) else trouble
        quality: Quality = "missing" if problem or value is None else "measured"
        if name == "heat" and self.loads and self.loads.heat_is_guessed:
            quality = "estimated"
        age_seconds = None if signal.read_at is None else max(0.0, now - signal.read_at)
        return InputState(name, value, age_seconds, problem, quality, trouble)

    def saved(self, now: float) -> dict[str, SavedReading]:
        """The readings that cannot be asked for again after a restart: those that were sent, and the day's last."""
        kept = {name: signal for name, signal in self.signals.items() if not signal.polled}
        if self._inverter and self._inverter.was_dark(now):
            kept["renewable"] = self.signals["renewable"]
        return {name: saved for name, signal in kept.items() if (saved := signal.saved(now))}

    def restore(self, saved: Mapping[str, SavedReading], then: float) -> None:
        for name in saved.keys() & self.signals.keys():
            self.signals[name].restore(saved[name], then)
