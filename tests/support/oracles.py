"""Checks and optima worked out from the definitions, with none of the product's code."""

import collections
import itertools
import math
import time
import types


def broken_limits(plant, commands):
    """What is wrong with a schedule, given as each slot's commands."""
    faults, hours = [], plant.slot_minutes / 60
    for index, unit in enumerate(plant.units):
        own = [slot[index] for slot in commands]
        up, down = unit.ramp_up_kw_per_hour * hours, unit.ramp_down_kw_per_hour * hours
        runs = [(on, list(run)) for on, run in itertools.groupby(own, key=lambda command: command.on)]
        for number, (on, run) in enumerate(runs):
            outputs, minutes = [command.kw for command in run], len(run) * plant.slot_minutes
            ended = number + 1 < len(runs) and not runs[number + 1][1][0].gave_way
            if on:
                tests = {
                    "range": all(unit.min_output_kw - 1e-4 <= kw <= unit.capacity_kw + 1e-4 for kw in outputs),
                    "start level": outputs[0] <= max(up, unit.min_output_kw) + 1e-4,
                    "ramp": all(-down - 1e-4 <= b - a <= up + 1e-4 for a, b in itertools.pairwise(outputs)),
                    "stop level": not ended or outputs[-1] <= max(down, unit.min_output_kw) + 1e-4,
                    "minimum run": not ended or minutes >= unit.min_on_minutes,
                }
            else:
                rested = number == 0 or not ended or minutes >= unit.min_off_minutes
                tests = {"output while off": not any(outputs), "minimum rest": rested}
            faults += [f"{unit.name}: {name}" for name, passed in tests.items() if not passed]
    return faults


def slot_cost(plant, row, running, outputs):
    power = sum(outputs)
    heat = sum(unit.heat_ratio * kw for unit, kw in zip(running, outputs))
    own = sum(unit.energy_cost_per_kwh * kw + unit.running_cost_per_hour for unit, kw in zip(running, outputs))
    bought = row.price_per_kwh * max(0, row.demand_kw - row.renewable_kw - power)
    return (own + bought + plant.heat_cost_per_kwh * max(0, row.heat_kw - heat)) * plant.slot_minutes / 60


def corner_outputs(row, running):
    """Every vertex of the dispatch problem: all units at a bound but up to two, which meet the loads."""
    demand = max(0, row.demand_kw - row.renewable_kw)
    for choice in itertools.product(*[(unit.min_output_kw, unit.capacity_kw, None) for unit in running]):
        free = [n for n, kw in enumerate(choice) if kw is None]
        power = demand - sum(kw or 0 for kw in choice)
        heat = row.heat_kw - sum(unit.heat_ratio * (kw or 0) for unit, kw in zip(running, choice))
        ratios = [running[n].heat_ratio for n in free]
        fills = [()] if not free else []
        if len(free) == 1:
            fills = [(power,)] + ([(heat / ratios[0],)] if ratios[0] else [])
        elif len(free) == 2 and ratios[0] != ratios[1]:
            first = (heat - ratios[1] * power) / (ratios[0] - ratios[1])
            fills = [(first, power - first)]
        for fill in fills:
            outputs = [fill[free.index(n)] if kw is None else kw for n, kw in enumerate(choice)]
            if all(u.min_output_kw - 1e-9 <= kw <= u.capacity_kw + 1e-9 for u, kw in zip(running, outputs)):
                yield outputs


def brute_force(plant, trace):
    """The least cost with minimum times but no ramps, over every on/off choice of every unit in every slot."""
    units = plant.units
    choices = list(itertools.product((False, True), repeat=len(units)))
    longest = max(max(unit.min_on_minutes, unit.min_off_minutes) for unit in units)
    best = {tuple((False, longest) for _ in units): 0.0}
    for row in trace.rows():
        following = {}
        for choice in choices:
            running = [unit for unit, on in zip(units, choice) if on]
            stage = min(slot_cost(plant, row, running, outputs) for outputs in corner_outputs(row, running))
            for state, cost in best.items():
                changed = [(u, was, held) for u, (was, held), on in zip(units, state, choice) if was != on]
                if all(held >= (u.min_on_minutes if was else u.min_off_minutes) for u, was, held in changed):
                    after = tuple(
                        (on, min(longest, held + plant.slot_minutes) if on == was else plant.slot_minutes)
                        for (was, held), on in zip(state, choice)
                    )
                    total = cost + stage + sum(u.startup_cost for u, was, _ in changed if not was)
                    following[after] = min(total, following.get(after, math.inf))
        best = following
    return min(best.values())


def broken_in_plant_log(plant, log, excused=lambda entry: False, slack_seconds=0.0, unruly=lambda entry: False):
    """What the simulated plant's own log shows against the limits.

    `excused` may pass a stop command. While a unit is `unruly`, its stops and ramps are not ours to keep.
    """
    faults = []
    for unit in plant.units:
        hours = plant.slot_minutes / 60
        phase, phase_at, run, kw, kw_at, starts, starting = "stopped", -math.inf, False, 0.0, 0.0, [], False
        for entry in (entry for entry in log if entry.unit == unit.name):
            held, tests = (entry.time - phase_at + slack_seconds) / 60, {}
            if entry.what == "run" and entry.value and not run:
                starts, starting = [time for time in starts if entry.time - time < 86400] + [entry.time], True
                tests["minimum rest"] = phase == "stopped" and held >= unit.min_off_minutes - 1e-6
                tests["starts per day"] = len(starts) <= (unit.max_starts_per_day or math.inf)
            elif entry.what == "run" and run and not entry.value and phase == "running" and not excused(entry):
                tests["minimum run"] = held >= unit.min_on_minutes - 1e-6
                tests["stop level"] = kw <= max(unit.min_output_kw, unit.ramp_down_kw_per_hour * hours) + 0.01
            elif entry.what == "setpoint" and run:
                rate = unit.ramp_up_kw_per_hour if entry.value > kw else unit.ramp_down_kw_per_hour
                allowed = rate * (entry.time - kw_at + slack_seconds + 1e-9) / 3600
                if starting:
                    allowed, starting = max(unit.min_output_kw, unit.ramp_up_kw_per_hour * hours), False
                tests["range"] = unit.min_output_kw - 0.01 <= entry.value <= unit.capacity_kw + 0.01
                tests["ramp"] = abs(entry.value - kw) <= allowed + 0.01
            if unruly(entry):
                tests = {name: passed for name, passed in tests.items() if name not in ("stop level", "ramp")}
            if entry.what == "run":
                run = bool(entry.value)
            elif entry.what == "watchdog" or (entry.what == "reboot" and phase != "running"):
                run = False
            elif entry.what == "setpoint":
                kw, kw_at = entry.value, entry.time
            elif entry.what in ("stopped", "starting", "running", "stopping"):
                phase, phase_at = entry.what, entry.time
            faults += [f"{name}: {entry}" for name, passed in tests.items() if not passed]
    return faults


def site_bill(plant, trace, on, kw):
    """Cost, heat dumped and the most export, with a tank, export, a demand charge and a changing fuel price."""
    hours, level, peaks, cost, dumped, exported = plant.slot_minutes / 60, 0.0, {}, 0.0, 0.0, 0.0
    before = [False] * len(plant.units)
    for row, flags, outputs in zip(trace.rows(), on, kw):
        grid = row.demand_kw - row.renewable_kw - sum(outputs)
        level *= (1 - plant.tank_loss_per_hour) ** hours
        level += hours * (sum(u.heat_ratio * x for u, x in zip(plant.units, outputs)) - row.heat_kw)
        cost += max(0, -level) * plant.heat_cost_per_kwh * row.fuel_factor
        dumped, level = dumped + max(0, level - plant.tank_kwh), min(plant.tank_kwh, max(0, level))
        cost += hours * (
            max(0, grid) * row.price_per_kwh - min(max(0, -grid), plant.export_limit_kw) * row.export_price_per_kwh
        )
        for unit, was, now, x in zip(plant.units, before, flags, outputs):
            cost += hours * (now * unit.running_cost_per_hour + x * unit.energy_cost_per_kwh * row.fuel_factor)
            cost += unit.startup_cost * (now and not was)
        month = time.gmtime(row.time)[:2]
        peaks[month], exported, before = max(peaks.get(month, 0), grid), max(exported, -grid), flags
    return cost + plant.demand_charge_per_kw_month * sum(peaks.values()), dumped, exported


def bill_of_run(plant, trace, run):
    return site_bill(
        plant, trace, *([[getattr(c, key) for c in slot] for slot in run.commands] for key in ("on", "kw"))
    )


def brute_force_site(plant, trace, outputs_of):
    """The least cost over every schedule that takes each unit's output from `outputs_of(unit)`, or has it off."""
    best, command = math.inf, collections.namedtuple("command", "on kw gave_way")
    choices = [[command(False, 0, False), *(command(True, kw, False) for kw in outputs_of(u))] for u in plant.units]
    for commands in itertools.product(itertools.product(*choices), repeat=trace.slots):
        cost, dumped, exported = bill_of_run(plant, trace, types.SimpleNamespace(commands=commands))
        allowed = (plant.can_dump or dumped < 1e-9) and exported <= plant.export_limit_kw + 1e-9
        if allowed and cost < best and not broken_limits(plant, commands):
            best = cost
    return best
