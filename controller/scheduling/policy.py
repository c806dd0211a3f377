"""Which policy runs, and its settings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from controller.scheduling.model import Plant
from controller.scheduling.site_limits import slots_bound
from controller.scheduling.windows import Timetable

PolicyName = Literal[
    "chase", "chase-plus", "guided", "rhc", "optimal", "heat-led", "power-led", "level-led", "load-led"
]
LED: tuple[PolicyName, ...] = ("heat-led", "power-led", "level-led", "load-led")
PlannerName = Literal["layers", "dynamic", "general"]
DEFAULT_PLAN_HOURS = 24.0
DEFAULT_ALLOWANCE_SHARE = 0.02
DEFAULT_LOSS_SHARE = 0.01
_MOST_DYNAMIC_STORE_HOURS = 4
_HORIZON_FILLINGS = 5  # the general planner looks beyond a day for so many times what its largest store takes to fill
_MOST_PLAN_HOURS = 7 * 24


def usual_rules(plant: Plant) -> tuple[PolicyName, ...]:
    """The rules by which such a plant is run today."""
    if plant.is_off_grid:
        return ("load-led",)
    return ("level-led",) if plant.own_gas else ("heat-led", "power-led")


def alpha_of(plant: Plant) -> float | None:
    """α: the best unit's full-load cost per kWh over the most that a kWh can save, at most 1."""
    cap = plant.price_cap_per_kwh
    if cap is None:
        return None
    ratios = (
        unit.hourly_cost(unit.capacity_kw, 1.0)
        / (cap * unit.capacity_kw + plant.heat_cost_per_kwh * unit.heat_kw(unit.capacity_kw))
        for unit in (plant.units[group[0]] for group in plant.groups)
    )
    return min(1.0, *ratios)


@dataclass(frozen=True)
class Policy:
    name: PolicyName = "chase"
    lookahead_hours: float | None = None  # None: no look-ahead for CHASE, a day or more for a planner
    allowance: float | None = None  # None: worked out from the plant
    allowance_share: float = DEFAULT_ALLOWANCE_SHARE
    early_stop_cost: float | None = None  # None: worked out for each unit
    loss_allowance: float | None = None  # None: worked out from the plant
    loss_share: float = DEFAULT_LOSS_SHARE
    timetable: Timetable | None = None  # 1 where heat-led and power-led may run units; None is always
    planner: PlannerName | None = None  # None: whichever suits the plant

    def planner_for(self, plant: Plant) -> PlannerName:
        """The dynamic programme is quicker, but knows a store only at a few levels, and the batteries only as one."""
        is_simple = len(plant.batteries) < 2 and not plant.inverters and plant.store_hours <= _MOST_DYNAMIC_STORE_HOURS
        is_simple &= not (plant.networks or plant.island) and all(
            c.drawn_per_kw == 1 for c in plant.converters.values()
        )
        return self.planner or ("layers" if plant.has_layers else "dynamic" if is_simple else "general")

    @property
    def plans(self) -> bool:
        return self.name in ("guided", "rhc")

    def horizon_slots(self, plant: Plant) -> int:
        """How many slots after the present one the policy looks at."""
        default = DEFAULT_PLAN_HOURS if self.plans else 0.0
        if self.plans and self.planner_for(plant) == "general":
            default = min(_MOST_PLAN_HOURS, default + round(_HORIZON_FILLINGS * plant.store_hours))
        hours = default if self.lookahead_hours is None else self.lookahead_hours
        return int(hours / plant.slot_hours + 1e-9)

    def forecast_slots(self, plant: Plant) -> int:
        """Heat and export limits need a forecast too, to tell whether a start is safe."""
        return max(self.horizon_slots(plant), slots_bound(plant))

    def needs_forecast(self, plant: Plant) -> bool:
        return self.plans or (self.forecast_slots(plant) > 0 and self.name not in LED)

    def window_slots(self, plant: Plant) -> int:
        """ω. Beside a planner CHASE has no look-ahead, so that no forecast can mislead it."""
        return self.horizon_slots(plant) if self.name in ("chase", "chase-plus") else 0

    def never_starts(self, plant: Plant) -> bool:
        """CHASE+ buys everything when 1/α ≤ 3 - 2α, which is when α ≥ 0.5."""
        return self.name == "chase-plus" and (alpha_of(plant) or 0.0) >= 0.5
