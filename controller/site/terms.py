"""The tables of a site file that say what energy costs."""

from __future__ import annotations

from pathlib import Path

from pydantic import Field, PrivateAttr

from controller.site.bill import BonusKeys, CarbonKeys
from controller.site.plant import Fuel, Grid, Identity
from controller.site.tables import Table
from controller.site.tariff import MarketKeys, TariffKeys


class Terms(Table):
    site: Identity
    grid: Grid = Field(default_factory=Grid)
    fuel: Fuel | None = None
    tariff: TariffKeys | None = None
    market: MarketKeys = Field(default_factory=MarketKeys)
    bonus: BonusKeys | None = None
    carbon: CarbonKeys | None = None

    _path: Path = PrivateAttr(default=Path("site.toml"))

    @property
    def exports_at_market(self) -> bool:
        """Whether export earns the price that import is based on. Octopus's is a retail rate, which it never earns."""
        return self.grid.export_price_per_kwh == "market" and self.market.feed != "octopus"

    @property
    def path(self) -> Path:
        return self._path

    def resolve(self, path: str) -> Path:
        """Paths in a site file are relative to its folder."""
        return self._path.parent / Path(path).expanduser()
