"""What the plant does while an input is missing: it holds for a while, and then falls safe."""

from __future__ import annotations

from typing import NamedTuple

from controller.runtime.readings.metering import Metering
from controller.runtime.tick import Mode
from controller.site.file import Site
from controller.site.inputs import DEVICE_METERS

_UNLOADED_SECONDS = 20  # beside the meter's lag: a distrusted meter's last chance to answer before units stop


class Fallback(NamedTuple):
    """What the plant does while an input is missing, or the site is islanded."""

    keep_running: bool
    reason: str
    unload: bool = False
    hand_back: bool = False  # flexible devices are left to their own control
    stand_back: bool = False  # and so are the units
    supervised: bool = False  # the island's supervisor commands everything, tick by tick
    knows_net_load: bool = False  # and the cap, which is all that batteries and inverters go by


class FailSafe:
    def __init__(self, site: Site, metering: Metering, now: float, supervises: bool = False) -> None:
        self._supervises, self._is_off_grid = supervises, site.plant.is_off_grid
        self._keys, self._metering = site.control, metering
        self._lag_seconds = max(
            keys.lag_seconds for name, keys in site.signals.items() if not name.startswith(DEVICE_METERS)
        )
        self._blind_since: float | None = now
        self.mode: Mode = "holding"

    def judge(self, now: float) -> Fallback | None:
        """What the units do now, if an input is missing. Sets the mode."""
        keys, metering = self._keys, self._metering
        is_blind = self._is_off_grid and bool(metering.missing or not metering.loads)
        if self._supervises and (metering.grid.islanded or is_blind):
            self.mode, self._blind_since = "holding" if is_blind else "islanded", None
            why = f"no usable {' and '.join(metering.missing)}" if is_blind else "the site is islanded"
            return Fallback(True, f"run by the start and stop rule: {why}", supervised=True)
        if metering.grid.islanded is not False or (self._supervises and metering.may_be_islanded):
            self.mode, self._blind_since = "islanded" if metering.grid.islanded else "holding", None
            why = "the site is islanded" if metering.grid.islanded else "it is not known whether the site is islanded"
            return Fallback(True, f"standing back: {why}", hand_back=True, stand_back=True)
        if not metering.missing and metering.loads:
            self.mode, self._blind_since = "normal", None
            return None
        if not metering.missing:
            self.mode = "holding"
            return Fallback(True, "holding: the site has just come back to the grid")
        if self._blind_since is None or metering.only_counting(now):
            self._blind_since = now
        missing, distrusted_at = " and ".join(metering.missing), metering.distrusted_at
        patient = now - self._blind_since < keys.hold_seconds or metering.only_counting(now)
        knows_net_load = "net_kw" in metering.known and "cap_kw" in metering.known
        if distrusted_at is None and patient:
            self.mode = "holding"
            return Fallback(True, f"holding: waiting for {missing}", knows_net_load=knows_net_load)
        # Outputs that a false meter led to are not worth holding. Unloading first lets a sound one clear itself.
        self.mode = "failsafe"
        unloading = distrusted_at is not None and now - distrusted_at < self._lag_seconds + _UNLOADED_SECONDS
        return Fallback(
            keys.failsafe == "hold" or unloading,
            f"fail-safe: no usable {missing}",
            unloading and keys.failsafe == "stop",
            hand_back=True,
            knows_net_load=knows_net_load,
        )
