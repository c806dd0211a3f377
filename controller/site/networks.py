"""The site file's keys for cooling and for the site's own gas."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from controller.scheduling.assets.own_gas import DEFAULT_MARGIN_SHARE
from controller.scheduling.model import Cold, OwnGas
from controller.site.tables import Amount, Positive, Table

_METHANE_KWH_PER_M3 = 9.97  # on the lower heating value, for a normal cubic metre


class ColdKeys(Table):
    cop: Annotated[float, Field(ge=0.1, le=20)]
    store_kwh: Amount = 0
    store_loss_per_hour: Annotated[float, Field(ge=0, lt=1)] = 0

    def network(self) -> Cold:
        return Cold(self.cop, self.store_kwh, self.store_loss_per_hour)


class OwnGasKeys(Table):
    store_kwh: Positive
    backup_price_per_kwh: Positive | None = None
    methane_percent: Annotated[float, Field(ge=10, le=100)] | None = None
    margin_percent: Annotated[float, Field(ge=0, le=40)] = 100 * DEFAULT_MARGIN_SHARE

    def network(self) -> OwnGas:
        return OwnGas(self.store_kwh, self.backup_price_per_kwh, self.margin_percent / 100)

    @property
    def kwh_per_m3(self) -> float:
        return _METHANE_KWH_PER_M3 * (self.methane_percent or 0.0) / 100
