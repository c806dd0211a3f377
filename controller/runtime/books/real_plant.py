"""In shadow mode, a second ledger for what the real plant costs under the control that it has today."""

from __future__ import annotations

from collections.abc import Mapping

from controller.runtime.books.ledger import Ledger
from controller.runtime.books.measurement import Measurement
from controller.runtime.ports import Snapshot
from controller.runtime.saved_books import SavedRealPlant
from controller.site.file import Site


class RealPlant:
    """While a real device is not seen, the real plant is taken to do as chasectl would, so that time adds nothing.

    For the same reason its ledger begins as a copy of ours, when the devices are first seen. A flexible device with
    no bus is one that the real plant does not have.
    """

    def __init__(self, site: Site, ours: Ledger, saved: SavedRealPlant | None) -> None:
        self._plant, self._ours = site.plant, ours
        self._wired_flexible = {index for index, (_, keys) in enumerate(site.flexible) if keys.bus}
        self._ledger = Ledger(site.plant, None, saved.books) if saved else None
        self.seconds, self._slot_seconds = (saved.seconds, saved.slot_seconds) if saved else (0.0, 0.0)
        self._was_running: list[bool] | None = None

    def saved(self) -> SavedRealPlant | None:
        return SavedRealPlant(self._ledger.saved(), self.seconds, self._slot_seconds) if self._ledger else None

    def follow(self, new_names: Mapping[str, str]) -> None:
        if self._ledger:
            self._ledger.follow(new_names)

    @property
    def cost(self) -> float | None:
        """Since the site's first slot. None until the real devices have been seen."""
        return self._ledger.totals.cost if self._ledger else None

    @property
    def slot_columns(self) -> dict[str, float]:
        """What is stored with our own open slot."""
        return {"real_cost": self._ledger.slot_cost, "real_seconds": self._slot_seconds} if self._ledger else {}

    def book(self, ours: Measurement, snapshot: Snapshot, slot_start: float, begin: float, seconds: float) -> None:
        """Call this after our own ledger has turned to the slot, and before it books the tick."""
        real = self._seen(ours, snapshot)
        is_compared = bool(real and ours.inputs and ours.all_units_known and seconds)
        if self._ledger is None:
            if not is_compared:
                return
            self._ledger = Ledger(self._plant, None, self._ours.saved())
        if self._ledger.turn_to(slot_start):
            self._slot_seconds = 0.0
        self._ledger.book(real or ours, begin, seconds)
        self.seconds += seconds * is_compared
        self._slot_seconds += seconds * is_compared

    def _seen(self, ours: Measurement, snapshot: Snapshot) -> Measurement | None:
        """The tick with the real devices' powers, if they are all known."""
        was_running, self._was_running, real = self._was_running, None, snapshot.real_devices
        if real is None or real.silent_units or self._wired_flexible & real.silent_flexible:
            return None
        outputs_kw = [
            max(0.0, kw) if index in real.running else None for index, kw in enumerate(snapshot.real_outputs_kw or ())
        ]
        self._was_running = running = [kw is not None for kw in outputs_kw]
        started = [index for index, (was, now) in enumerate(zip(was_running or running, running)) if now and not was]
        return ours._replace(outputs_kw=outputs_kw, flexible_kw=snapshot.real_flexible_kw, started=started)
