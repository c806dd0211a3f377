"""How a simulated device measures its own power."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(kw_only=True)
class MetersOwnPower:
    """These faults falsify what a device reports, and never what it does."""

    power_reversed: bool = False
    power_scale: float = 1.0
    power_bias: float = 0.0  # in kW
    power_stuck: bool = False  # at what it showed when the fault began
    _stuck_kw: float | None = None

    def _note_power(self, kw: float) -> None:
        """Call this before the power moves."""
        self._stuck_kw = self._sensed_kw(kw) if self.power_stuck else None

    def _sensed_kw(self, kw: float) -> float:
        return self._stuck_kw if self.power_stuck and self._stuck_kw is not None else kw

    def _shown_kw(self, kw: float) -> float:
        shown_kw = self._sensed_kw(kw) * self.power_scale
        return (-shown_kw if self.power_reversed else shown_kw) + self.power_bias
