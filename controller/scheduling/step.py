"""One slot's decision. The live loop, backtests and replays all go through `decide`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple

from controller.scheduling import rotation
from controller.scheduling.calendar import with_calendar
from controller.scheduling.chase import IDLE, Stack, chase, serve_layer
from controller.scheduling.check import check
from controller.scheduling.cost import Bill, advance, bill, unequipped
from controller.scheduling.flexible import with_backups, within_site_limits
from controller.scheduling.following import led_wishes, level_wish
from controller.scheduling.guard import Guard, Reference, allowance, excess_after
from controller.scheduling.limits import follow
from controller.scheduling.model import Command, Frame, Hold, Inputs, Plant, Setpoint, Wish
from controller.scheduling.policy import LED, Policy
from controller.scheduling.site_limits import steady
from controller.scheduling.stop_loss import StopLoss, account_after, gas_margin, loss_allowance
from controller.scheduling.supply import keep_supplied, load_led

_IDLING = Command(False, 0.0, IDLE.reason)
_STOPPED = "the stop-loss: the plant has cost more than having none, by all that is allowed"
_NEVER = Wish(False, 0.0, "off: chase-plus never starts a unit when α is 0.5 or more")


class State(NamedTuple):
    """All that a policy remembers from one slot to the next."""

    stack: Stack
    guard: Guard | None = None
    stop_loss: StopLoss | None = None


class Decision(NamedTuple):
    commands: list[Command]
    decided_by: Literal["chase", "plan", "holds", "stop-loss", "rule"]
    foreseen: Mapping[int, bool] = MappingProxyType({})  # what CHASE's look-ahead decided, by layer
    setpoints: Sequence[Setpoint] = ()  # of the flexible assets


def initial_state(plant: Plant, frame: Frame) -> State:
    """The state before the first slot. Units that are already running are taken as they are."""
    return State(rotation.adopt(plant, frame.units))


def decide(plant: Plant, policy: Policy, state: State, frame: Frame) -> tuple[State, Decision]:
    """Decide a slot, apply holds and limits, and check the result."""
    if frame.blind:
        commands = [command for _, command in sorted(held_commands(plant, frame).items())]
        commands, setpoints = within_site_limits(plant, frame, commands, frame.flexible_advice)
        return state, _checked(plant, frame, Decision(commands, "holds", setpoints=setpoints))
    if plant.is_off_grid:
        frame = frame._replace(inputs=frame.inputs._replace(price_per_kwh=plant.own_kwh_cost))
    if frame.advice is not None and policy.name != "guided":
        return state, _checked(plant, frame, by_advice(plant, frame, frame.advice, frame.flexible_advice))
    if plant.is_off_grid:
        return _off_grid(plant, policy, state, frame)
    held = held_commands(plant, frame)
    if policy.name in LED:
        loaded = with_backups(plant, frame)
        decision = by_advice(
            plant, frame._replace(lean=steady(plant, loaded.inputs)), led_wishes(plant, policy, loaded, held)
        )
        return state, _checked(plant, frame, decision._replace(decided_by="rule"))
    stack, wishes, verdicts = _chase_wishes(plant, policy, state.stack, frame, held)

    def by_chase() -> Decision:
        commands, setpoints = _chase_commands(plant, frame, stack.order, wishes, held)
        return Decision(commands, "chase", verdicts, setpoints)

    if policy.name == "guided":
        guard = state.guard or Guard(Reference(state.stack, tuple(frame.units), frame.stores))
        guard, decision, billed = _guarded(plant, policy, guard, frame, by_chase, _by_chase_alone)
        account = state.stop_loss or StopLoss(frame.stores._replace(tank_kwh=0.0, battery_kwh=()))
        account, decision = _within_loss(plant, policy, account, frame, decision, billed)
        if decision.decided_by != "chase" and len(plant.groups) < len(plant.units):
            stack = rotation.running_first(
                plant, stack, advance(plant, frame.inputs.time, frame.units, decision.commands)
            )
        state = State(stack, guard, account)
    else:
        state, decision = State(stack), by_chase()
    return state, _checked(plant, frame, decision)


def _off_grid(plant: Plant, policy: Policy, state: State, frame: Frame) -> tuple[State, Decision]:
    """There is nothing to buy, so the start and stop rule takes CHASE's place, and there is no stop-loss."""
    if policy.name != "guided":
        return state, _checked(plant, frame, _by_load(plant, frame))
    guard = state.guard or Guard(Reference(state.stack, tuple(frame.units), frame.stores))
    guard, decision, _ = _guarded(
        plant,
        policy,
        guard,
        frame,
        lambda: _by_load(plant, frame),
        lambda _plant, _policy, stack, reference: (stack, _by_load(plant, reference)),
    )
    return State(state.stack, guard), _checked(plant, frame, decision)


def _by_load(plant: Plant, frame: Frame) -> Decision:
    frame = frame._replace(lean=steady(plant, frame.inputs), flexible_reasons=(), risk_weighed=False)
    wishes, flexible_kw = load_led(plant, frame, held_commands(plant, frame))
    reasons = [
        f"{'discharging' if kw > 0 else 'charging' if kw else 'idle'}: it follows the load" for kw in flexible_kw
    ]
    decision = by_advice(
        plant, frame._replace(flexible_advice=flexible_kw, flexible_reasons=reasons), wishes, flexible_kw
    )
    return decision._replace(decided_by="rule")


def _by_chase_alone(plant: Plant, policy: Policy, stack: Stack, frame: Frame) -> tuple[Stack, Decision]:
    held = held_commands(plant, frame)
    stack, wishes, _ = _chase_wishes(plant, policy, stack, frame, held)
    commands, setpoints = _chase_commands(plant, frame, stack.order, wishes, held)
    return stack, Decision(commands, "chase", setpoints=setpoints)


def _checked(plant: Plant, frame: Frame, decision: Decision) -> Decision:
    check(plant, frame, decision.commands, decision.setpoints)
    return decision


def held_commands(plant: Plant, frame: Frame) -> dict[int, Command]:
    """The commands of the units that are out of the stack."""
    inputs = frame.inputs
    holds = with_calendar(plant, frame)
    commands: dict[int, Command] = {}
    if not holds:
        return commands
    power, heat = inputs.net_kw, inputs.heat_kw
    for index in sorted(holds, key=lambda i: (holds[i].on and holds[i].kw is None, i)):
        hold, unit = holds[index], plant.units[index]
        if hold.fixed:
            kw = (hold.kw or 0.0) if hold.on else 0.0
            command = Command(hold.on, kw, hold.reason, kw, kw)
        elif hold.kw is None:
            kw = serve_layer(plant, unit, inputs, power, heat)[0]
            command = follow(unit, plant.steps[index], frame.units[index], Wish(hold.on, kw, hold.reason))
        else:
            command = follow(unit, plant.steps[index], frame.units[index], Wish(hold.on, hold.kw, hold.reason))
            command = command._replace(low_kw=command.kw, high_kw=command.kw)
        commands[index] = command
        power -= command.kw
        heat -= unit.heat_kw(command.kw)
    return commands


def _chase_wishes(
    plant: Plant, policy: Policy, stack: Stack, frame: Frame, held: Mapping[int, Command]
) -> tuple[Stack, list[Wish | None], dict[int, bool]]:
    """Advance CHASE. Returns its stack, its wish for each layer, and what its look-ahead decided."""
    states, verdicts = frame.units, dict(frame.foreseen) if frame.foreseen else {}
    if held:
        stack = rotation.step_aside(plant, stack, states, with_calendar(plant, frame))
    seen, inputs, ahead = _as_chase_sees(plant, frame) if plant.networks else (plant, frame.inputs, frame.ahead)
    stack, wishes = chase(seen, stack, inputs, ahead, {i: c.kw for i, c in held.items()}, verdicts)
    stack = rotation.take_turns(plant, stack, wishes, states)
    return stack, [wish and _NEVER for wish in wishes] if policy.never_starts(plant) else wishes, verdicts


def with_gas_priced(plant: Plant, frame: Frame) -> Plant:
    """The plant as if its own gas were bought: at its worth to the plan, or else at a price that its level gives."""
    if not (gas := plant.own_gas):
        return plant
    # Where there is no backup, the price of a store that is nearly empty must outweigh what any running earns.
    dearest = gas.backup_price or 2 * max(frame.inputs.price_per_kwh, plant.heat_cost_per_kwh, 0.01)
    worth = (
        frame.explanation.worth_per_kwh["gas"] if frame.explanation else dearest * gas.scarcity(frame.stores.gas_kwh)
    )
    return plant.with_gas_at(float(f"{worth:.2g}"))  # each price makes a plant that is kept


def _as_chase_sees(plant: Plant, frame: Frame) -> tuple[Plant, Inputs, Sequence[Inputs]]:
    """CHASE knows only power and heat. To it, cooling is a part of the demand, and own gas is bought at its worth."""
    inputs, *ahead = (
        each._replace(demand_kw=each.demand_kw + sum(n.backup_power_kw(getattr(each, n.input)) for n in plant.networks))
        for each in (frame.inputs, *frame.ahead)
    )
    return with_gas_priced(plant, frame._replace(explanation=None)), inputs, ahead


def _chase_commands(
    plant: Plant, frame: Frame, order: Sequence[int], wishes: Sequence[Wish | None], held: Mapping[int, Command]
) -> tuple[list[Command], Sequence[Setpoint]]:
    units, steps, states = plant.units, plant.steps, frame.units
    commands = [_IDLING] * len(units)
    for index, wish in zip(order, wishes):
        if wish is None:
            commands[index] = held[index]
        elif wish is not IDLE or states[index].on:
            commands[index] = follow(units[index], steps[index], states[index], wish)
    return within_site_limits(plant, frame, commands)


def by_advice(plant: Plant, frame: Frame, advice: Sequence[Wish], flexible_advice: Sequence[float] = ()) -> Decision:
    held = held_commands(plant, frame)
    commands = [
        held[index] if index in held else follow(unit, steps, state, wish)
        for index, (unit, steps, state, wish) in enumerate(zip(plant.units, plant.steps, frame.units, advice))
    ]
    commands, setpoints = within_site_limits(plant, frame, commands, flexible_advice, frame.risk_weighed)
    if plant.is_off_grid:
        commands, setpoints = keep_supplied(plant, frame, commands, setpoints)
    return Decision(commands, "plan", setpoints=setpoints)


def _guarded(
    plant: Plant,
    policy: Policy,
    guard: Guard,
    frame: Frame,
    by_chase: Callable[[], Decision],
    by_reference: Callable[[Plant, Policy, Stack, Frame], tuple[Stack, Decision]],
) -> tuple[Guard, Decision, Bill]:
    """Follow the plan only if the account, this slot included, stays within the allowance."""
    inputs, reference, limit = frame.inputs, guard.reference, allowance(plant, policy)
    reference_frame = frame._replace(units=reference.units, stores=reference.stores)
    stack, (commands, _, _, setpoints) = by_reference(plant, policy, reference.stack, reference_frame)
    reference_bill = bill(plant, inputs, reference.units, reference.stores, commands, setpoints)
    reference = Reference(stack, tuple(advance(plant, inputs.time, reference.units, commands)), reference_bill.stores)

    def account(billed: Bill) -> float:
        return excess_after(guard, policy, limit, billed.cost, reference_bill.cost)

    trusted = guard.trusted or guard.excess <= limit / 2
    if trusted and frame.advice is not None:
        planned = by_advice(plant, frame, frame.advice, frame.flexible_advice)
        if (excess := account(billed := _bill(plant, frame, planned))) <= limit:
            return Guard(reference, excess, True), planned, billed
        trusted = False
    fallback = by_chase()
    billed = _bill(plant, frame, fallback)
    return Guard(reference, account(billed), trusted), fallback, billed


def _bill(plant: Plant, frame: Frame, decision: Decision) -> Bill:
    return bill(plant, frame.inputs, frame.units, frame.stores, decision.commands, decision.setpoints)


def _stopping(plant: Plant, frame: Frame, burns_gas: bool = False) -> Decision:
    """Every unit stops as soon as its limits allow, and all else is idle. Holds apply, and so does the export limit.

    With `burns_gas`, the units that burn own gas follow the level rule instead.
    """
    idle = dict.fromkeys(
        set(range(len(plant.flexible))) - set(plant.places["inverters"]), Hold(False, f"idle: {_STOPPED}", 0.0)
    )
    wishes = [
        level_wish(plant, frame, index) if burns_gas and unit.gas_ratio else Wish(False, 0.0, f"off: {_STOPPED}")
        for index, unit in enumerate(plant.units)
    ]
    decision = by_advice(plant, frame._replace(flexible_holds=idle | dict(frame.flexible_holds)), wishes)
    return decision._replace(decided_by="stop-loss")


def _starts_cost(plant: Plant, frame: Frame, decision: Decision) -> float:
    rows = zip(plant.units, frame.units, decision.commands)
    return sum(unit.startup_cost for unit, state, command in rows if command.on and not state.on)


def _within_loss(
    plant: Plant, policy: Policy, account: StopLoss, frame: Frame, decision: Decision, billed: Bill
) -> tuple[StopLoss, Decision]:
    """Let a decision stand only if the loss against having no equipment, this slot included, stays within bounds."""
    limit, excused = loss_allowance(plant, policy), 0.0
    if any(hold.on or hold.kw for hold in (*frame.holds.values(), *frame.flexible_holds.values())):
        forced = _bill(plant, frame, _stopping(plant, frame))
        baseline = unequipped(plant, frame.inputs, plant.slot_hours)
        excused = max(0.0, forced.cost - forced.peak_cost - baseline.energy_cost)
    if not account.stopped or account.loss <= limit / 2:
        after = account_after(plant, policy, account, frame, billed, excused)
        if after.loss <= limit:
            return after._replace(stopped=False) if after.stopped else after, decision
    decision = _stopping(plant, frame)
    after = account_after(plant, policy, account, frame, _bill(plant, frame, decision), excused)
    if plant.own_gas:  # stopping would flare gas, so it is burnt wherever that earns, within a margin for the starts
        burning = _stopping(plant, frame, burns_gas=True)
        billed = _bill(plant, frame, burning)
        other, starts = (
            account_after(plant, policy, account, frame, billed, excused),
            _starts_cost(plant, frame, burning),
        )
        if other.loss - starts < after.loss and other.loss <= limit + gas_margin(plant):
            after, decision = other, burning
    return after._replace(stopped=True, has_stopped=True), decision
