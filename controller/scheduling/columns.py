"""What the optimiser's rows need of a trace. The plant is made of assets, so they cannot import what imports it."""

from __future__ import annotations

from typing import Protocol

from controller.scheduling.quantities import Floats


class Columns(Protocol):
    @property
    def time(self) -> Floats: ...

    @property
    def net_kw(self) -> Floats: ...

    @property
    def demand_kw(self) -> Floats: ...

    @property
    def renewable_kw(self) -> Floats: ...

    @property
    def price_per_kwh(self) -> Floats: ...

    @property
    def export_price_per_kwh(self) -> Floats: ...

    @property
    def fuel_factor(self) -> Floats: ...
