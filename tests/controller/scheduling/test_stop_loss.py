"""The bound against having no equipment, under prices and advice that are chosen to break it."""

from dataclasses import replace
from random import Random

import pytest

from controller.scheduling.charges.demand import DemandCharge
from controller.scheduling.cost import advance, bill, bill_without_units
from controller.scheduling.guarantee import guarantee
from controller.scheduling.model import INF, Battery, Frame, Heater, Inputs, Plant, Stores, Unit, UnitState, Wish
from controller.scheduling.policy import Policy
from controller.scheduling.step import decide, initial_state
from controller.study.evaluate import evaluate
from tests.support.bench import Bench
from tests.support.sites import generated_trace, make_plant, make_site, make_trace
from tests.support.strategies import FEBRUARY

CAP, SLOTS, SEEDS = 0.4, 400, range(40)


def random_plant(random):
    pick = random.choice

    def unit(name):
        kw, ramp = pick([50.0, 200.0]), pick([INF, INF, 60.0])
        costs = pick([0.0, 3.0, 20.0]), pick([0.0, 4.0]), pick([0.08, 0.14])
        return Unit(
            name, kw, *costs, pick([0.0, 1.5]), kw * pick([0, 0.5, 1]), pick([0, 180]), pick([0, 120]), ramp, ramp
        )

    export_limit_kw = pick([INF, 0.0])
    ratchet = DemandCharge(0.05, pick([60, 120]), ratchet_share=0.8, ratchet_periods=2)
    return Plant(
        units=tuple(unit(f"u{n}") for n in range(pick([1, 2]))),
        heat_cost_per_kwh=pick([0.0, 0.04]),
        price_cap_per_kwh=CAP,
        tank_kwh=pick([0.0, 300.0]),
        can_dump=pick([True, False]),
        export_limit_kw=export_limit_kw,
        min_import_kw=pick([0.0, 15.0]) * (export_limit_kw == 0),
        demand_charge_per_kw_month=pick([0.0, 0.1, 2.0]),
        demand_charges=pick([(), (ratchet,)]),
        batteries=pick([(), (Battery("b", 200, 100, 100, 0.7, 0.03),)]),
        heaters=pick([(), (Heater("h", 80, 1.0),)]),
    )


def worst_excess(seed, guarded):
    """How far the cost ever gets above the stated bound. Prices and loads answer to what the plant is doing."""
    random = Random(seed)
    plant, stated = random_plant(random), Policy("guided", allowance=random.choice([None, 1e9]))
    bound, policy = guarantee(plant, stated).loss_bound, stated if guarded else replace(stated, loss_allowance=1e9)
    units, stores, bare, state = [UnitState()] * len(plant.units), Stores(), Stores(), None
    excess, worst, lure = 0.0, -INF, random.choice([0.0, 0.3])
    for slot in range(SLOTS):
        running = any(unit.on for unit in units)
        price = random.choice([-CAP, 0.0]) if running else CAP if random.random() < lure else 0.02
        load_kw = plant.capacity_kw * random.choice([0, 0.1, 1] if running else [0.6, 1, 1.5])
        inputs = Inputs(FEBRUARY + 3600 * (slot - SLOTS // 2), load_kw, 0.0, random.choice([0, 400]), price)
        advice = [Wish(random.random() < 0.7, unit.capacity_kw, "") for unit in plant.units]
        setpoints = [random.choice(asset.rated_range_kw) for asset in plant.flexible]
        frame = Frame(inputs, units, stores, advice=advice, flexible_advice=setpoints, risk_weighed=True)
        state, decision = decide(plant, policy, state or initial_state(plant, frame), frame)
        own = bill(plant, inputs, units, stores, decision.commands, decision.setpoints)
        other = bill_without_units(plant, inputs, bare)
        units, stores, bare = advance(plant, inputs.time, units, decision.commands), own.stores, other.stores
        excess += own.cost - other.cost - bound.share * max(0, other.flows.energy_cost)
        worst = max(worst, excess - bound.sum)
    return worst


def test_no_site_price_or_advice_breaks_the_bound():
    assert max(worst_excess(seed, guarded=True) for seed in SEEDS) <= 1e-6


def test_the_same_search_breaks_it_without_the_stop_loss():
    assert sum(worst_excess(seed, guarded=False) > 0 for seed in SEEDS[:10]) >= 5


def test_a_saving_on_a_peak_is_not_spent_before_its_period_ends():
    """A unit shaves one early peak and then runs at a loss. The month's last slot takes the saving back."""
    plant = make_plant(1, {"heat_ratio": 0, "min_output_kw": 100}, demand_charge_per_kw_month=10)
    policy = Policy("guided", allowance=1e9, loss_allowance=50, loss_share=0)
    trace, state, units, stores, costs = make_trace(plant, [(100, 0, 0.0)] * 40), None, [UnitState()], Stores(), []
    for inputs in trace.rows():
        frame = Frame(inputs, units, stores, advice=[Wish(True, 100, "")])
        state, decision = decide(plant, policy, state or initial_state(plant, frame), frame)
        slot = bill(plant, inputs, units, stores, decision.commands)
        units, stores = advance(plant, inputs.time, units, decision.commands), slot.stores
        costs.append(slot.cost)
    assert costs[:6] == [14, 12, 12, 12, 1000, 0] and decision.decided_by == "stop-loss"


def test_it_costs_nothing_on_a_site_that_pays():
    plant = make_plant(3, {"min_output_kw": 50, "min_on_minutes": 120}, tank_kwh=300, demand_charge_per_kw_month=8)
    trace = generated_trace(plant, 4)
    guarded, free = (evaluate(plant, Policy("guided", loss_allowance=most), trace).run for most in (None, 1e9))
    assert guarded.total_cost == free.total_cost and guarded.stop_loss_slots == 0


def test_the_sum_and_the_ratio_are_as_worked_out_by_hand():
    plant = make_plant(2, {"min_output_kw": 50, "min_on_minutes": 180})
    bound = guarantee(plant, Policy("guided")).loss_bound
    assert bound.sum == pytest.approx((2 * 4 + 3 * 24) + 2 * 3 * (12 + 100 * 0.4))
    assert bound.ratio == pytest.approx(1.01 * (0.4 + 1.5 * 0.04) / 0.12)
    for other in (replace(plant, demand_charge_per_kw_month=1), replace(plant, heaters=(Heater("h", 1, 1),))):
        assert guarantee(other, Policy("guided")).loss_bound.ratio is None
    assert guarantee(plant, Policy("guided"), prices=(-0.01, 0.2)).loss_bound.ratio is None


def test_the_smaller_ratio_of_chase_counts_only_where_the_stop_loss_never_acted():
    plant = make_plant(2)
    ratios = [guarantee(plant, Policy("guided"), may_stop=may_stop).loss_bound.ratio for may_stop in (True, False)]
    assert ratios == pytest.approx([1.01 * 0.46 / 0.12, 1.02 * (3 - 2 * 0.12 / 0.46)])


async def test_live_it_stops_the_plant_says_so_survives_a_restart_and_ends():
    policy = {"name": "guided", "loss_allowance": 4, "loss_share": 0.2}
    site = Bench(
        make_site({"count": 1, "min_output_kw": 100, "min_on_minutes": 60}, policy=policy, control={"tick_seconds": 30})
    )
    await site.run(600)
    site.price = -0.3
    await site.run(3300)
    site.price = 0.35
    site.restart()
    await site.run(600)
    assert site.output_kw == 0 and site.alarms == {("stop_loss", None)}
    assert "the stop-loss" in site.publisher.view.units[0].reason
    await site.run(3 * 3600)
    assert site.output_kw == 100 and site.alarms == set()


async def test_an_operators_run_at_a_loss_does_not_count():
    site = Bench(
        make_site({"count": 1}, policy={"name": "guided", "loss_allowance": 1}, control={"tick_seconds": 30}),
        price=0.0,
        heat=0,
    )
    site.commands.set_override("chp", "on", "test run", "me", setpoint_kw=100, minutes=60)
    await site.run(4000)
    assert site.engines[0].starts == 1 and not site.publisher.view.policy_state.stop_loss.has_stopped
