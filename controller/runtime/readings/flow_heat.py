"""Heat that is worked out from a flow and two temperatures. Times here are monotonic."""

from __future__ import annotations

import math
from collections.abc import Mapping

from controller.runtime.readings.signals import NOISE_SHARE, Signal
from controller.runtime.readings.water import carried_kw
from controller.site.file import Site
from controller.site.inputs import HEAT_PARTS, HeatInputKeys, InputKeys

_MISMATCH_KELVIN = 2  # two sound sensors may differ by this much in the same water


class FlowHeat(Signal):
    """It has a value only while each of its three parts has one."""

    def __init__(self, keys: HeatInputKeys, signals: Mapping[str, Signal], site: Site) -> None:
        self._heat_keys, self._parts = keys, {name: signals[name] for name in HEAT_PARTS}
        super().__init__("heat", keys, site)
        self._noise_kw = NOISE_SHARE * site.plant.capacity_kw
        # A pump that starts can push cold water past the supply sensor.
        self._grace_seconds = keys.max_age_seconds or site.silence_seconds
        self._sound_at = -math.inf
        self._counts_used = [0] * len(HEAT_PARTS)

    def _is_polled(self, keys: InputKeys) -> bool:
        return all(part.polled for part in self._parts.values())

    def work_out(self, now: float) -> None:
        """Take the parts' latest readings."""
        parts = self._parts.values()
        values = {name: value for name, part in self._parts.items() if (value := part.value(now)) is not None}
        if missing := [name for name in HEAT_PARTS if name not in values]:
            self.complaint, self._sound_at = f"it cannot be worked out without {' and '.join(missing)}", -math.inf
            return
        flow, supply, back = values.values()
        metered = supply if self._heat_keys.flow_sensor == "supply" else back
        size_kw = abs(carried_kw(flow, metered, supply, back)) * self._heat_keys.glycol_factor
        if size_kw > self._noise_kw and flow < 0:
            self.complaint = f"the flow is {flow:.3g} m3/h; if its sensor is fitted backwards, negate its scale"
        elif size_kw > self._noise_kw and back - supply > _MISMATCH_KELVIN:
            self.complaint = (
                f"the return, at {back:.1f} °C, is warmer than the supply, at {supply:.1f} °C; "
                "supply_temperature and return_temperature may be swapped"
            )
        else:
            self._take(size_kw if flow > 0 and supply > back else 0.0, max(part.read_at or 0.0 for part in parts), now)

    def _take(self, kw: float, read_at: float, now: float) -> None:
        """It is a new reading only when every part is new. Otherwise one part would confirm another's spike."""
        before, counts = self.readings, [part.readings for part in self._parts.values()]
        self.offer(kw, read_at)
        if self.complaint is None:
            is_new = all(count > used for count, used in zip(counts, self._counts_used))
            self.readings, self._sound_at = before + is_new, now
            self._counts_used = counts if is_new else self._counts_used

    def value(self, now: float) -> float | None:
        return self.last_value if now - self._sound_at <= self._grace_seconds else None

    def saved(self, now: float) -> None:
        """The parts are saved, and it is worked out again from them."""
