"""Which loads are on. The least important is shed first, and they return one at a time, the most important first."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from controller.runtime.devices.relay import Relay
from controller.runtime.island.balance import Balance
from controller.runtime.island.starts import can_start
from controller.runtime.operator.overrides import Override
from controller.scheduling.model import INF
from controller.site.island import IslandKeys

_THIN_SHARE = 0.25  # of the reserve: with less to spare and no unit on its way, loads are shed
_FIRST_PAUSE_SECONDS = 60  # a load stays off so long, and twice as long after each further shedding
_LONGEST_PAUSE_SECONDS = 3600
_RETURN_FACTOR = 1.25  # a rationed load returns only if the stores would then last so much longer than they must
_RATION_SECONDS = 60  # between two loads that are shed to save energy

Endurance = Callable[[float], float]  # the hours for which the stores would carry the present load and so much more


class Shedding:
    def __init__(self, relays: Sequence[Relay], keys: IslandKeys) -> None:
        self._relays, self._keys = relays, keys
        self._rationed_at = -INF

    def _by_importance(self, overrides: Mapping[str, Override], now: float) -> list[Relay]:
        """The loads that are ours to switch. One that an operator wants on goes before all others."""
        free = []
        for relay in self._relays:
            if (override := overrides.get(relay.name)) and override.mode != "on":
                relay.switch(False, override.hold().reason, now)
            else:
                free.append(relay)
        return sorted(free, key=lambda relay: (relay.name not in overrides, relay.load.priority))

    def _may_return(self, now: float) -> bool:
        return all(now - relay.switched_at >= self._keys.restore_seconds for relay in self._relays)

    def on_the_grid(self, overrides: Mapping[str, Override], room_kw: float, now: float) -> None:
        """`room_kw` is what may be added to the import without a new peak."""
        for relay in self._by_importance(overrides, now):
            relay.sheds = 0
            if not relay.wanted_on and relay.report:
                relay.reason = "off: it waits its turn, so that the return to the grid sets no peak"
                if relay.load.cold_kw <= room_kw and self._may_return(now):
                    relay.switch(True, "on", now)

    def in_the_island(self, balance: Balance, overrides: Mapping[str, Override], lasts: Endurance) -> float:
        """Returns the spare power that is wanted for the load that is next to return."""
        relays, now = self._by_importance(overrides, balance.now), balance.now
        for relay in relays:  # a fast relay or a power cut has dropped it, and it must not come back out of turn
            if relay.wanted_on and relay.report and not relay.report.is_told_on and now - relay.switched_at > 30:
                relay.switch(False, "off: it was found switched off", now)
        if self._shed_for_power(balance, relays):
            return 0.0
        self._ration([relay for relay in relays if relay.name not in overrides], lasts, now)
        for relay in (each for each in relays if not each.wanted_on and each.report and not balance.is_dark):
            is_rationed = relay.load.priority > 1 and relay.name not in overrides
            if is_rationed and lasts(relay.load.size_kw) < _RETURN_FACTOR * self._keys.ration_hours:
                relay.reason = "off: the fuel or the charge is kept for more important loads"
                return 0.0
            if (wanted_kw := self._restore(balance, relay)) is not None:
                return wanted_kw
        return 0.0

    def _shed_for_power(self, balance: Balance, relays: Sequence[Relay]) -> bool:
        now, spare_kw = balance.now, balance.spare_kw(balance.carrying) + balance.unheard_kw
        idle = (unit for unit in balance.equipment.units if not unit.is_overridden)
        may_come = balance.coming or any(can_start(unit, now) for unit in idle)
        lacking_kw = INF if balance.is_dark else _THIN_SHARE * balance.needed_kw() * (not may_come) - spare_kw
        if not balance.is_dark and not balance.is_formed_by(balance.carrying):
            return False  # what carries the island does not answer, so nothing is known of its load
        is_short = lacking_kw > 0
        lacking_kw -= sum(relay.load.size_kw for relay in relays if relay.is_going_off(now))
        for relay in (each for each in reversed(relays) if each.wanted_on):
            if lacking_kw <= 0:
                break
            relay.switch(False, "shed: the island is dark" if balance.is_dark else "shed: the sources are short", now)
            relay.sheds += 1
            lacking_kw -= relay.load.size_kw * bool(relay.report and not relay.is_off)
        return is_short

    def _ration(self, relays: Sequence[Relay], lasts: Endurance, now: float) -> None:
        least = next((relay for relay in reversed(relays) if relay.wanted_on and relay.load.priority > 1), None)
        is_settled = (
            now - max(self._rationed_at, *(relay.switched_at for relay in self._relays), -INF) >= _RATION_SECONDS
        )
        if least and is_settled and lasts(0.0) < self._keys.ration_hours:
            least.switch(False, "shed: the fuel or the charge is kept for more important loads", now)
            least.sheds, self._rationed_at = least.sheds + 1, now

    def _restore(self, balance: Balance, relay: Relay) -> float | None:
        """Switch it on if it fits. Returns the spare power that it wants, or None if no start would give that."""
        now, cold_kw, carrying = balance.now, relay.load.cold_kw, balance.carrying
        possible = [*carrying, *balance.coming, *(u for u in balance.equipment.units if can_start(u, now))]
        forming_kw = sum(balance.battery_most_kw(b) - b.power_kw for b in balance.batteries if b.asset.forms_grid)
        step_rating_kw = (cold_kw - forming_kw) / self._keys.max_step_share  # what must run to take it in one step

        def lacking_kw(rating_kw: float) -> float:
            spare_kw = balance.spare_kw(()) + rating_kw
            return max(balance.needed_kw() + cold_kw - spare_kw, step_rating_kw - rating_kw)

        if lacking_kw(balance.rating_kw(possible)) > 0:
            relay.reason = f"off: the {cold_kw:,.0f} kW that it draws at first do not fit the reserve or the step"
            return None
        pause_seconds = min(_LONGEST_PAUSE_SECONDS, _FIRST_PAUSE_SECONDS * 2.0 ** min(relay.sheds - 1, 10))
        lacks_kw, relay.reason = lacking_kw(balance.rating_kw(carrying)), "off: it waits to be switched on again"
        if lacks_kw <= 0 and now - relay.switched_at >= pause_seconds and self._may_return(now):
            relay.switch(True, "on", now)
        return max(0.0, lacks_kw - balance.lacking_kw(carrying))
