"""A period's flows, and the legend that says what each of them is.

The records, the API, the metrics, the page, the statement and the reports all go by the legend, and name no flow.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from controller.scheduling.model import Plant
from controller.scheduling.quantities import Carrier


class Flows(NamedTuple):
    """A period's mean flows, the levels at its end, and the cost of everything but the units and the charges."""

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
    chiller_kw: float = 0.0  # the power that the commanded chillers draw
    chiller_heat_kw: float = 0.0  # likewise the heat
    chiller_cold_kw: float = 0.0
    boiler_heat_kw: float = 0.0  # of the commanded boilers. `boiler_kw` is that of the one that covers the rest
    own_cold_kw: float = 0.0  # from the site's own chillers
    own_cooling_kw: float = 0.0  # the power that those draw
    wasted_cold_kw: float = 0.0
    cold_kwh: float = 0.0
    burnt_gas_kw: float = 0.0  # by the units that burn own gas, with the backup that is blended in
    backup_gas_kw: float = 0.0
    flared_kw: float = 0.0
    gas_kwh: float = 0.0
    unserved_kw: float = 0.0  # load that an off-grid site leaves without power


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
    Entry("unserved_kw", "power", "supply", "Not served", "unserved", "#c62828", "is_off_grid"),
    Entry("export_kw", "power", "outlet", "Grid export", "sold", "#b4337a"),
    Entry("heater_kw", "power", "use", "Heaters", "heaters", "#d9534f", "heaters"),
    Entry("chiller_kw", "power", "use", "Chillers", "chillers", "#2f8fd0", "chillers"),
    Entry("own_cooling_kw", "power", "use", "Own chillers", "own_chillers", "#9cc9e8", "cold"),
    Entry("curtailed_kw", "power", "use", "Sun given up", "curtailed", "#c9b27a", "inverters"),
    Entry("battery_kwh", "power", "level", "Battery", "batteries", "#b9aeee", "batteries"),
    Entry("heat_kw", "heat", "load", "Heat load", "demand", "#16212c"),
    Entry("unit_heat_kw", "heat", "supply", "Units' heat", "units", "#14a394"),
    Entry("heater_heat_kw", "heat", "supply", "Heaters' heat", "heaters", "#d9534f", "heaters"),
    Entry("boiler_heat_kw", "heat", "supply", "Other boilers", "boilers", "#8d6e4a", "boilers"),
    Entry("boiler_kw", "heat", "supply", "Boiler", "boiler", "#ee9b6b"),
    Entry("chiller_heat_kw", "heat", "use", "Chillers' heat", "chillers", "#2f8fd0", "chillers"),
    Entry("dumped_kw", "heat", "outlet", "Heat dumped", "dumped", "#b4337a"),
    Entry("tank_kwh", "heat", "level", "Tank", "tank", "#f0b79a", "tank_kwh"),
    Entry("cold_kw", "cold", "load", "Cooling load", "demand", "#16212c", "cold"),
    Entry("chiller_cold_kw", "cold", "supply", "Chillers' cold", "chillers", "#2f8fd0", "chillers"),
    Entry("own_cold_kw", "cold", "supply", "Own cold", "own_chillers", "#9cc9e8", "cold"),
    Entry("wasted_cold_kw", "cold", "outlet", "Cold wasted", "wasted", "#b4337a", "chillers"),
    Entry("cold_kwh", "cold", "level", "Cold store", "cold", "#b5dcf2", "cold"),
    Entry("burnt_gas_kw", "gas", "load", "Gas burnt", "burnt", "#16212c", "own_gas"),
    Entry("own_gas_kw", "gas", "supply", "Gas made", "made", "#8fb84a", "own_gas"),
    Entry("backup_gas_kw", "gas", "supply", "Backup gas", "backup", "#a9b8c6", "own_gas"),
    Entry("flared_kw", "gas", "outlet", "Gas flared", "flared", "#e2582b", "own_gas"),
    Entry("gas_kwh", "gas", "level", "Gas store", "gas", "#c5dd9a", "own_gas"),
)
# Every site has a figure for the tank. These are missing in the records of a site that lacks what they need.
OPTIONAL = tuple(entry for entry in LEGEND if entry.needs and entry.field != "tank_kwh")


def legend_of(plant: Plant) -> list[Entry]:
    return [entry for entry in LEGEND if entry.needs is None or getattr(plant, entry.needs)]


def optional_of(plant: Plant) -> list[Entry]:
    return [entry for entry in legend_of(plant) if entry in OPTIONAL]
