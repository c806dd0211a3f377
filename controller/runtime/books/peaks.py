"""The month's peaks and their charges, kept so that a wrong clock loses neither."""

from __future__ import annotations

from controller.runtime.checkpoint import Peaks, SavedBooks
from controller.scheduling.cost import raise_peak
from controller.scheduling.model import Plant, Stores
from controller.store.schema import EARLIEST_TIME

_KEPT_MONTHS = 3


class PeakBook:
    """Each method returns what is to be charged, to the real site and to the same site with no generators."""

    def __init__(self, plant: Plant, saved: SavedBooks | None) -> None:
        self._plant = plant
        self.month = saved.peaks if saved else Peaks()
        self.earlier = saved.earlier_months if saved else ()

    def take(self, import_kw: float, baseline_import_kw: float, time: float) -> tuple[float, float]:
        """Count a finished slot's mean import."""
        charge, real = raise_peak(self._plant, self.month.real, import_kw, time)
        baseline_charge, baseline = raise_peak(self._plant, self.month.baseline, baseline_import_kw, time)
        self.month = Peaks(real, baseline)
        return charge, baseline_charge

    def turn_to(self, time: float) -> tuple[float, float]:
        """Open the month of a time. A return to an earlier month shows that the clock was wrong in between."""
        plant, left, month = self._plant, self.month, self._plant.month_of(time)
        if month == left.real.month:
            return 0.0, 0.0
        resumed = next((peaks for peaks in self.earlier if peaks.real.month == month), None)
        if resumed is None and left.real.month > plant.month_of(EARLIEST_TIME):
            self.month = Peaks(Stores(month=month), Stores(month=month))
            self.earlier = (left, *self.earlier)[:_KEPT_MONTHS]
            return 0.0, 0.0
        # What was metered under the wrong date belongs to this month, and is not to be charged twice.
        pairs = [(a.peak_kw, b.peak_kw) for a, b in zip(left, resumed or Peaks())]
        self.month = Peaks(*(Stores(0.0, max(pair), month) for pair in pairs))
        self.earlier = tuple(peaks for peaks in self.earlier if peaks is not resumed)
        real, baseline = (-plant.demand_charge_per_kw_month * min(pair) for pair in pairs)
        return real, baseline
