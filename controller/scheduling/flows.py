"""A period's flows, and the legend that says what each of them is.

The records, the API, the metrics, the page, the statement and the reports all go by the legend, and name no flow.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from controller.scheduling.model import Plant
from controller.scheduling.quantities import Carrier


class Flows(NamedTuple):
    """A period's mean flows, the levels at its end, and the cost of the grid, the boiler and the batteries' wear."""

    generation_kw: float
    unit_heat_kw: float
    import_kw: float
    export_kw: float
    spilled_kw: float  # surplus power beyond the export limit
    boiler_kw: float
    dumped_kw: float
    tank_kwh: float
    energy_cost: float
    fuel_kw: float = 0.0  # the units', where the site gives the price that tells it from their costs
    battery_kw: float = 0.0  # positive when the batteries discharge
    heater_kw: float = 0.0
    heater_heat_kw: float = 0.0
    battery_kwh: float = 0.0
    curtailed_kw: float = 0.0  # solar power that was given up


# A supply covers a carrier's load, a use adds to that load, an outlet takes a surplus away, and a level is a store's.
Role = Literal["load", "supply", "use", "outlet", "level"]


class Entry(NamedTuple):
    """One line of the legend."""

    field: str  # of Flows or of Inputs
    carrier: Carrier
    role: Role
    label: str
    flow: str  # its label in the metrics
    colour: str
    needs: str | None = None  # the attribute of Plant without which the site has no such flow

    @property
    def energy(self) -> str:
        """The name of its sum over time."""
        return f"{self.field}h"


LEGEND = (
    Entry("demand_kw", "power", "load", "Demand", "demand", "#16212c"),
    Entry("renewable_kw", "power", "supply", "Renewables", "renewable", "#f2c14e"),
    Entry("generation_kw", "power", "supply", "Units", "units", "#14a394"),
    Entry("battery_kw", "power", "supply", "Battery", "batteries", "#7c6bd6", "batteries"),
    Entry("import_kw", "power", "supply", "Grid import", "bought", "#a9b8c6"),
    Entry("export_kw", "power", "outlet", "Grid export", "sold", "#b4337a"),
    Entry("heater_kw", "power", "use", "Heaters", "heaters", "#d9534f", "heaters"),
    Entry("curtailed_kw", "power", "use", "Sun given up", "curtailed", "#c9b27a", "inverters"),
    Entry("battery_kwh", "power", "level", "Battery level", "batteries", "#b9aeee", "batteries"),
    Entry("heat_kw", "heat", "load", "Heat load", "demand", "#16212c"),
    Entry("unit_heat_kw", "heat", "supply", "Units' heat", "units", "#14a394"),
    Entry("heater_heat_kw", "heat", "supply", "Heaters' heat", "heaters", "#d9534f", "heaters"),
    Entry("boiler_kw", "heat", "supply", "Boiler", "boiler", "#ee9b6b"),
    Entry("dumped_kw", "heat", "outlet", "Heat dumped", "dumped", "#b4337a"),
    Entry("tank_kwh", "heat", "level", "Tank", "tank", "#f0b79a", "tank_kwh"),
)
# Every site has a figure for the tank. These are missing in the records of a site that lacks what they need.
OPTIONAL = tuple(entry for entry in LEGEND if entry.needs and entry.field != "tank_kwh")


def legend_of(plant: Plant) -> list[Entry]:
    return [entry for entry in LEGEND if entry.needs is None or getattr(plant, entry.needs)]


def optional_of(plant: Plant) -> list[Entry]:
    return [entry for entry in legend_of(plant) if entry in OPTIONAL]
