"""Finds what is amiss in a tick, for the alarms."""

from __future__ import annotations

from controller.runtime.operator.alarms import Conditions
from controller.runtime.tick import IslandState, TickState
from controller.scheduling.model import INF
from controller.site.file import Site

_SLACK_SHARE = 0.02  # of all that the plant can give
_PATIENCE_SECONDS = 60


class CapWatch:
    """Tells when the plant stays above the cap, as it does if what gives the power is not ours to turn down."""

    def __init__(self, most_kw: float) -> None:
        self._slack_kw = _SLACK_SHARE * most_kw
        self._lowest_kw, self._lowest_at = INF, 0.0

    def complaint(self, given_kw: float, cap_kw: float, now: float) -> str | None:
        """Units that are still ramping down are no cause for one."""
        if given_kw <= cap_kw + self._slack_kw:
            self._lowest_kw = INF
            return None
        if given_kw < self._lowest_kw - self._slack_kw and (self._lowest_kw == INF or not self._is_due(now)):
            self._lowest_kw, self._lowest_at = given_kw, now
        if not self._is_due(now):
            return None
        return f"the plant gives {given_kw:,.0f} kW, and stays above the grid operator's cap of {cap_kw:,.0f} kW"

    def _is_due(self, now: float) -> bool:
        return now - self._lowest_at >= _PATIENCE_SECONDS


def _of_island(island: IslandState) -> Conditions:
    found: Conditions = {}
    if island.is_dark:
        found["blackout", None] = "the island has no source" + "; a unit is starting" * island.is_being_mended
    elif (island.spare_kw or 0.0) < (island.needed_kw or 0.0) and not island.is_being_mended:
        found["reserve", None] = "the island's reserve is short, and no further unit can start"
    if island.is_too_hot:
        found["mismatch", "tank"] = "the tank is full, but the island needs the units; give their heat a way out"
    if island.mode == "back_on_grid":
        found["grid_return", None] = "the grid is back; units run on for a while, and shed loads return one at a time"
    for load in island.loads:
        if load.trouble:
            found["unit_fault", load.name] = load.trouble
        if not load.wanted_on and not load.reason.startswith(("override", "forced")):
            found["load_shed", load.name] = f"{load.name} is shed"
    return found


def conditions_of(site: Site, tick: TickState, cap_watch: CapWatch) -> Conditions:
    found: Conditions = {}
    for device in tick.devices:
        if device.trouble:
            found["unit_fault", device.name] = device.trouble
        elif device.mismatch:
            found["mismatch", device.name] = f"{device.name} {device.mismatch}"
        if device.refusal:
            found["limit_check", device.name] = f"a command to {device.name} was refused: {device.refusal}"
    for reading in tick.inputs:
        if reading.trouble:
            found["stale_input", reading.name] = reading.trouble
    if tick.tank_trouble:
        found["mismatch", "tank"] = tick.tank_trouble
    found.update({("mismatch", name): level.trouble for name, level in tick.levels.items() if level.trouble})
    if tick.mode == "failsafe":
        action = "keep their output" if site.control.failsafe == "hold" else "ramp down and stop"
        found["failsafe", None] = f"fail-safe: units {action} until the inputs return"
    if tick.island:
        found |= _of_island(tick.island)
    if tick.mode == "islanded":
        run = "is run by the start and stop rule" if tick.island else "is left to its own control"
        found["islanded", None] = f"the site is islanded, so its equipment {run}"
    elif complaint := cap_watch.complaint(tick.generated_kw, INF if tick.cap_kw is None else tick.cap_kw, tick.now):
        found["cap_passed", None] = complaint
    if tick.plan_trouble:
        found["planner", None] = tick.plan_trouble
    if tick.price_is_fallback:
        found["price", None] = "there is no market price for this slot, so the fallback tariff applies"
    if tick.decision and tick.decision.decided_by == "stop-loss":
        found["stop_loss", None] = (
            "the plant has cost more than having none, by all of policy.loss_allowance; it stays stopped until "
            "policy.loss_share of the bill has made up half of that"
        )
    if tick.clock_is_unset:
        found["clock", None] = "the machine's clock is not set, so times and tariffs may be wrong"
    if tick.store.trouble:
        counts = f"{tick.store.waiting} records wait, {tick.store.dropped} dropped"
        found["database", None] = f"the database cannot be written ({tick.store.trouble}); {counts}"
    return found
