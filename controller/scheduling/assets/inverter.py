"""A solar inverter that can be limited. Its setpoint is the power that it gives up of what the sun offers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.scheduling.assets.balances import Balances, Flow, Start
from controller.scheduling.assets.flexible import Flexible
from controller.scheduling.assets.grid import Grid
from controller.scheduling.quantities import Carrier

NOT_LIMITED = "not limited: all of its power is used or sold"


@dataclass(frozen=True, slots=True)
class Inverter(Flexible):
    kind, plural, activity = "inverter", "inverters", "limited"
    booked = (("kwh", "Given up"),)

    name: str = field(compare=False)
    capacity_kw: float

    @property
    def rated_range_kw(self) -> tuple[float, float]:
        return 0.0, self.capacity_kw

    @property
    def totals(self) -> Mapping[str, float]:
        return {"curtailed_kw": 1.0}

    def supplied_kw(self, kw: float) -> float:
        return -kw

    def range_kw(self, level_kwh: float, hours: float, sun_share: float = 1.0) -> tuple[float, float]:
        return 0.0, self.capacity_kw * sun_share

    def why(self, kw: float, worths: Mapping[Carrier, float], stored_worth: float | None) -> str:
        return f"limited: a kWh is worth {worths['power']:.3f} now" if kw else NOT_LIMITED

    def add_rows(self, balances: Balances, start: Start) -> list[Flow]:
        most_kw = np.minimum(start.range_kw[1], self.capacity_kw * start.sun_share)
        kw = balances.powers(high=most_kw)
        balances.flows["power"].append((-1, kw))
        balances.curtailed.append(kw)
        balances.most_drawn_kw += most_kw
        balances.curtailable_kw += most_kw
        return [(1, kw)]


def least_import_kw(grid: Grid, price: float, export_price: float, peak_kw: float) -> tuple[float, str]:
    """The import below which solar power is given up, and why. `peak_kw` is the import that raises no demand charge."""
    if price < 0 and peak_kw > grid.floor_kw:
        return peak_kw, f"limited: buying pays {-price:.3f} a kWh"
    if export_price < 0 and grid.floor_kw < 0:
        return 0.0, f"limited: export would cost {-export_price:.3f} a kWh"
    limit = "the minimum import" if grid.min_import_kw else "the export limit"
    return grid.floor_kw, f"limited for {limit}: nothing else can use the power at a gain"
