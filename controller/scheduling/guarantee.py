"""The bounds on cost and their assumptions: the paper's for CHASE, and the stop-loss's for `guided`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from controller.scheduling.model import Plant
from controller.scheduling.policy import LED, Policy, alpha_of
from controller.scheduling.stop_loss import gas_margin, loss_allowance, stopping_cost

_DEAREST_FUEL = 2.0  # times its reference price, where that can change


@dataclass(frozen=True)
class LossBound:
    """`guided` costs at most what having no equipment would, plus `share` of that and `sum`.

    The sum holds while no price, for import or export, is below the floor, and fuel is not dearer than the factor says.
    `ratio` is the smallest that is proven against the optimum, again beside a fixed sum.
    """

    share: float
    sum: float
    price_floor_per_kwh: float
    fuel_factor: float
    ratio: float | None


@dataclass(frozen=True)
class Guarantee:
    """CHASE costs at most `ratio` times the optimum. It is None where an assumption fails."""

    ratio: float | None
    failed_assumptions: tuple[str, ...]
    alpha: float | None = None
    g: float | None = None
    r1: float | None = None
    r2: float | None = None
    loss_bound: LossBound | None = None


def guarantee(
    plant: Plant,
    policy: Policy,
    *,
    exact_lookahead: bool = False,
    prices: tuple[float, float] | None = None,
    extremes: tuple[float, float] = (0.0, 1.0),
    may_stop: bool = True,
) -> Guarantee:
    """The bounds for a site.

    `prices` is the lowest and highest price seen, if any are known, and `extremes` the lowest export price and the
    highest fuel factor. `may_stop` is false for a run in which the stop-loss is known never to have acted.
    """
    chase = _of_chase(plant, policy, exact_lookahead, prices)
    if policy.name != "guided" or plant.is_off_grid:
        return chase
    usual_price = plant.price_cap_per_kwh or plant.full_load_cost / plant.capacity_kw
    floor = min(-usual_price, extremes[0], prices[0] if prices else 0.0)
    fuel_factor = max(extremes[1], _DEAREST_FUEL if plant.fuel_price_varies else 1.0)
    ratios = []
    if (alpha := _least_alpha(plant, prices)) and extremes == (0.0, 1.0):
        ratios.append((1 + policy.loss_share) / alpha)
    if chase.ratio and chase.r1 == chase.r2 == 1 and not may_stop:  # only then is the guard's handover a proven sum
        ratios.append((1 + policy.allowance_share) * chase.ratio)
    most = loss_allowance(plant, policy) + gas_margin(plant) + stopping_cost(plant, floor, fuel_factor)
    return replace(chase, loss_bound=LossBound(policy.loss_share, most, floor, fuel_factor, min(ratios, default=None)))


def _least_alpha(plant: Plant, prices: tuple[float, float] | None) -> float | None:
    """The least that any unit costs for what it can save, where nothing can be saved but imported energy and heat."""
    cap = plant.price_cap_per_kwh
    other_savings = plant.has_charges or plant.export_is_paid or plant.flexible or plant.fuel_price_varies
    if cap is None or other_savings or plant.networks or (prices and not 0 <= prices[0] <= prices[1] <= cap):
        return None
    # Cost and saving are both straight lines in the output, so their ratio is least at one end.
    ends = ((unit, kw) for unit in plant.units for kw in (unit.min_output_kw or 1e-9, unit.capacity_kw))
    return min(1.0, *(u.hourly_cost(kw, 1.0) / (cap * kw + plant.heat_cost_per_kwh * u.heat_kw(kw)) for u, kw in ends))


def _of_chase(plant: Plant, policy: Policy, exact_lookahead: bool, prices: tuple[float, float] | None) -> Guarantee:
    failed = _failed_assumptions(plant, policy, exact_lookahead, prices)
    alpha = alpha_of(plant)
    if alpha is None or len(plant.groups) > 1:
        return Guarantee(None, tuple(failed))
    g = _g(plant, alpha, policy.window_slots(plant) * plant.slot_hours)
    r1, r2 = _r1(plant), _r2(plant)
    if math.isinf(r1):
        failed.append("a binding ramp needs a running cost above 0")
    if math.isinf(r2):
        failed.append("minimum times need a start cost above 0")
    ratio = 1 / alpha if policy.never_starts(plant) else (3 - 2 * g) * max(r1, r2)
    finite_r1, finite_r2 = (None if math.isinf(r) else r for r in (r1, r2))
    return Guarantee(None if failed else ratio, tuple(failed), alpha, g, finite_r1, finite_r2)


def _failed_assumptions(plant: Plant, policy: Policy, exact: bool, prices: tuple[float, float] | None) -> list[str]:
    cap = plant.price_cap_per_kwh
    heat_pays = any(u.energy_cost_per_kwh < u.heat_ratio * plant.heat_cost_per_kwh for u in plant.units)
    assumptions = {
        "the site has no grid to buy from": plant.is_off_grid,
        "the units are not identical": len(plant.groups) > 1,
        "a unit has a minimum output": any(unit.min_output_kw > 0 for unit in plant.units),
        "a unit's heat alone is worth more than its fuel": heat_pays,
        "a unit has downtime or a limit on starts": plant.has_calendar_limits,
        "grid.price_cap_per_kwh is not set": cap is None,
        "a price is below 0": prices is not None and prices[0] < 0,
        "a price is above the cap": prices is not None and cap is not None and prices[1] > cap,
        "the look-ahead is a forecast, not exact": policy.window_slots(plant) > 0 and not exact,
        "the site has a tank": plant.tank_kwh > 0,
        "the site commands more than its units": bool(plant.flexible),
        "the site has cooling or its own gas": bool(plant.networks),
        "generation may be capped": plant.can_be_capped,
        "heat cannot be dumped": not plant.can_dump,
        "export is paid or limited": plant.export_is_paid or math.isfinite(plant.export_limit_kw),
        "there is a demand charge": bool(plant.peak_charges),
        "there is a bonus": plant.bonus is not None,
        "a unit's heat or fuel has an offset": any(u.heat_offset_kw or u.idle_fuel_cost_per_hour for u in plant.units),
        "the fuel price may change": plant.fuel_price_varies,
        f"{policy.name} is a yardstick with no bound of its own": policy.name in ("rhc", "optimal", *LED),
    }
    return [text for text, fails in assumptions.items() if fails]


def _g(plant: Plant, alpha: float, window_hours: float) -> float:
    """g(α, ω) of Theorem 4."""
    unit = plant.units[0]
    fuel, upkeep = unit.capacity_kw * unit.energy_cost_per_kwh, unit.running_cost_per_hour
    if alpha >= 1 or window_hours == 0 or upkeep == 0:
        return alpha
    inertia = unit.startup_cost * (fuel + upkeep / (1 - alpha)) / (window_hours * (fuel + upkeep) * upkeep)
    return alpha + (1 - alpha) / (1 + inertia)


def _top_value(plant: Plant) -> float:
    """P_max + η c_g: the most that one kWh from a unit can save."""
    return (plant.price_cap_per_kwh or 0.0) + plant.units[0].heat_ratio * plant.heat_cost_per_kwh


def _share(part: float, whole: float) -> float:
    return 0.0 if part <= 0 else part / whole if whole > 0 else math.inf


def _r1(plant: Plant) -> float:
    """Theorem 7's factor for ramps."""
    unit, steps = plant.units[0], plant.steps[0]
    full_load = unit.capacity_kw * unit.energy_cost_per_kwh + unit.running_cost_per_hour
    rising = (_top_value(plant) - unit.energy_cost_per_kwh) * (unit.capacity_kw - steps.up_kw)
    falling = unit.energy_cost_per_kwh * (unit.capacity_kw - steps.down_kw)
    return 1 + max(_share(rising, full_load), _share(falling, unit.running_cost_per_hour))


def _r2(plant: Plant) -> float:
    """Theorem 7's factor for minimum times. A minimum of one slot never binds."""
    unit, steps = plant.units[0], plant.steps[0]
    on, off = (slots * plant.slot_hours if slots > 1 else 0.0 for slots in (steps.on_slots, steps.off_slots))
    exposure = unit.running_cost_per_hour * on + unit.capacity_kw * _top_value(plant) * (on + off)
    return 1 + _share(exposure, unit.startup_cost)
