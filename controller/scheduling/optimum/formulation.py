"""The cost model as a mixed-integer programme, put together from the rows of the assets and the charges.

Units come in blocks, with a count of running units for each block. With one unit in every block the model is
exact. With like units counted together it is far quicker, but under binding ramps it is only a relaxation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from controller.scheduling.assets.balances import Balances, Cases, Flow, total
from controller.scheduling.assets.balances import Start as AssetStart
from controller.scheduling.charges.account import Hints
from controller.scheduling.cost import account_of
from controller.scheduling.model import Plant, Stores, UnitState
from controller.scheduling.optimum.schedule import Schedule
from controller.scheduling.programme import Programme
from controller.scheduling.trace import Flags, Floats, Ints, Trace

Blocks = Sequence[Sequence[int]]
_BREACH_FACTOR = 1000  # times the dearest price


class Start(NamedTuple):
    """Where a period begins, and what its charges cannot know from the period alone."""

    units: Sequence[UnitState]
    stores: Stores
    hints: Hints


class Model(NamedTuple):
    programme: Programme
    counts: Ints  # columns, by slot and block
    outputs: Ints
    setpoints: Sequence[Sequence[Flow]]  # by flexible asset: the flows whose sum is its setpoint

    def schedule(self, values: Floats) -> Schedule:
        """The schedule that a solution stands for, if each block is one unit."""
        flexible_kw = [total(values, flows) for flows in self.setpoints]
        return Schedule(
            values[self.counts] > 0.5, values[self.outputs], np.reshape(flexible_kw, (-1, len(self.counts))).T
        )


def formulate(
    plant: Plant, trace: Trace, start: Start, blocks: Blocks, fixed: Flags | None = None, one_way: bool = False
) -> Model:
    """`fixed` gives each block's count by slot, and leaves only the outputs to find. For `one_way`, see Battery."""
    breach_price = _BREACH_FACTOR * plant.dearest_kwh(trace.price_per_kwh)
    loads_kw = trace.loads_kw(plant)
    balances, columns = Balances(trace, Cases.certain(trace.slots), plant.slot_hours, loads_kw, breach_price), []
    for n, block in enumerate(blocks):
        bounds = (0, _most_running(plant, trace, block)) if fixed is None else (fixed[:, n], fixed[:, n])
        columns.append(plant.steps[block[0]].add_rows(balances, [start.units[i] for i in block], *bounds))
    counts, outputs = (np.column_stack(part) for part in zip(*columns))
    sun_share = plant.sun_share(trace.renewable_kw)
    levels_kwh = (*start.stores.levels_kwh(plant), *[0.0] * len(plant.flexible))
    setpoints = [
        asset.add_rows(
            balances, AssetStart(asset.rated_range_kw, kwh, one_way, 0.0, sun_share, start.stores.minutes_run(index))
        )
        for index, (asset, kwh) in enumerate(zip(plant.flexible, levels_kwh))
    ]
    for network in plant.networks:
        network.add_rows(balances, getattr(start.stores, network.level), is_plan=False)
    boiler = plant.boiler.add_rows(balances)
    plant.tank.add_rows(balances, start.stores.tank_kwh)
    own, export = plant.bonus.rates(trace.time, trace.price_per_kwh) if plant.bonus else np.zeros((2, trace.slots))
    if plant.is_off_grid and plant.island:
        plant.island.add_rows(balances, plant.batteries)
    else:
        plant.grid.add_rows(balances, np.maximum(export - own, 0.0))
    for charge in plant.charges:
        charge.add_rows(balances, account_of(start.stores, charge), start.hints)
    if len(blocks) == 1 and not (plant.flexible or plant.cold):
        unit = plant.units[0]
        _round_up(balances.programme, counts[:, 0], balances.bought, trace.net_kw, unit.capacity_kw)
        if unit.makes_heat and not plant.tank_kwh:
            _round_up(balances.programme, counts[:, 0], boiler, trace.heat_kw, unit.heat_kw(unit.capacity_kw))
    return Model(balances.programme, counts, outputs, setpoints)


def _most_running(plant: Plant, trace: Trace, block: Sequence[int]) -> Floats | int:
    """By slot, or for all of them: how many of a block's units are not in planned downtime."""
    units = [plant.units[index] for index in block]
    if not any(unit.downtime for unit in units):
        return len(units)
    return np.array([sum(not unit.is_down(t, t + plant.slot_seconds) for unit in units) for t in trace.time], float)


def _round_up(programme: Programme, count: Ints, bought: Ints, load_kw: Floats, size_kw: float) -> None:
    """The last part of a load takes a whole unit, or is bought. Saying so tightens the relaxation."""
    whole, part = np.divmod(np.maximum(load_kw, 0), size_kw)
    programme.require([(1, bought), (part, count)], low=part * (whole + 1))
