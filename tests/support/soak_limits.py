"""The soak's judges of the hard limits and of the books, which go by what truly happened in the plant."""

from collections import Counter

from controller.text import iso

GRACE_SECONDS = 300  # five ticks: to see a breach, confirm it, unload, and stop what does not fit
SLACK_KW = 3
# With one of these a device does not act on a lower setpoint or a stop, or cannot be reached.
_OUT_OF_HAND = {
    "local", "ignores_setpoint", "ignores_stop", "refuses_writes", "ignores_writes", "silent", "other_master", "reboot",
}  # fmt: skip
_OWN_READINGS = {"export": {"grid_kw"}, "heat": {"heat_kw", "tank_kwh", "tank"}, "cap": set()}
_HARMLESS = {"late", "slow", "coarse"}


class LimitWatch:
    """Finds a limit that stays passed while its readings are sound and an obedient device adds to the breach."""

    def __init__(self, plant, faults, is_released, problems):
        self._plant, self._faults, self._is_released, self._problems = plant, faults, is_released, problems
        self._passed_seconds = Counter()
        self.breaches = Counter()  # how often each limit came to be passed, however briefly

    def take(self, step):
        plant, active = self._plant, [f for f in self._faults if f.begin <= step.time <= f.end + GRACE_SECONDS]
        lost = {fault.target for fault in active if fault.kind in _OUT_OF_HAND}
        false = {fault.target for fault in active if fault.kind not in _HARMLESS}
        is_meter_silent = any(fault.kind == "silent" and fault.target == "grid_kw" for fault in active)
        caps_kw = [f.value for f in active if f.target == "generation_cap_kw" and step.time <= f.end]
        given_kw = dict(
            zip((a.name for a in (*plant.units, *plant.batteries)), (*step.mean_outputs_kw, *step.flexible_kw))
        )
        given_kw = {name: max(0, kw) for name, kw in given_kw.items()}
        excess_kw = {
            "export": (plant.grid.floor_kw - step.grid_kw, given_kw),
            "heat": (step.flows.dumped_kw, step.heat_kw),
            "cap": (sum(given_kw.values()) - min(caps_kw, default=1e9), given_kw),
        }
        for limit, (kw, shares_kw) in excess_kw.items():
            ours_kw = sum(kw for name, kw in shares_kw.items() if name not in lost and not self._is_released(name))
            is_seen = not (is_meter_silent or false & _OWN_READINGS[limit])
            before = self._passed_seconds[limit]
            self._passed_seconds[limit] = before + step.seconds if is_seen and min(kw, ours_kw) > SLACK_KW else 0
            self.breaches[limit] += not before and self._passed_seconds[limit] > 0
            if before <= GRACE_SECONDS < self._passed_seconds[limit]:
                during = [f"{fault.target}:{fault.kind}" for fault in active]
                self._problems.append(f"the {limit} limit stays passed by {kw:.0f} kW at {iso(step.time)}: {during}")


class WorkedOut:
    """Sums what the heat truly saved and the fuel truly cost. Without meters the books call both estimates."""

    def __init__(self, plant):
        self._plant, self.heat_worth, self.fuel_cost = plant, 0.0, 0.0

    def take(self, step):
        spared_kwh = (step.inputs.heat_kw - step.flows.boiler_kw) * step.seconds / 3600
        self.heat_worth += spared_kwh * self._plant.heat_cost_per_kwh
        self.fuel_cost += step.fuel_cost
