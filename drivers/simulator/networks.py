"""The simulated cold store and gas holder, and what covers for each when it is empty."""

from __future__ import annotations

from controller.scheduling.model import Inputs, Plant


class SimulatedNetworks:
    def __init__(self, plant: Plant) -> None:
        self._cold, self._gas = plant.cold, plant.own_gas
        self.cold_kwh = self.gas_kwh = 0.0

    def advance(self, inputs: Inputs, made_cold_kw: float, burnt_gas_kw: float, hours: float) -> dict[str, float]:
        """Returns its fields of the step's flows. With no backup, `backup_gas_kw` is what the engines lacked."""
        flows: dict[str, float] = {}
        if cold := self._cold:
            kwh = self.cold_kwh * (1 - cold.loss_per_hour) ** hours + (made_cold_kw - inputs.cold_kw) * hours
            self.cold_kwh = min(cold.store_kwh, max(0.0, kwh))
            own_kw, wasted_kw = max(0.0, -kwh) / hours, max(0.0, kwh - cold.store_kwh) / hours
            flows |= {"own_cold_kw": own_kw, "own_cooling_kw": own_kw / cold.cop, "wasted_cold_kw": wasted_kw}
        if gas := self._gas:
            kwh = self.gas_kwh + (inputs.own_gas_kw - burnt_gas_kw) * hours
            self.gas_kwh = min(gas.store_kwh, max(0.0, kwh))
            flows |= {"backup_gas_kw": max(0.0, -kwh) / hours, "flared_kw": max(0.0, kwh - gas.store_kwh) / hours}
        return flows | {"cold_kwh": self.cold_kwh, "gas_kwh": self.gas_kwh, "burnt_gas_kw": burnt_gas_kw}

    def own_cooling_kw(self, inputs: Inputs, made_cold_kw: float) -> float:
        """The power that the site's own cooling draws at this instant."""
        return max(0.0, inputs.cold_kw - made_cold_kw) / self._cold.cop if self._cold and not self.cold_kwh else 0.0

    @property
    def backup_price(self) -> float:
        return (self._gas.backup_price_per_kwh or 0.0) if self._gas else 0.0
