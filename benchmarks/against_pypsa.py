"""`guided` and PyPSA on the same day-long windows. Needs the extra `benchmark`. Arguments: SITE TRACE (hourly).

Both see the true window, and start with every unit off. PyPSA has a binary for each unit and solves with HiGHS
at its default gap. Our time is that of a whole decision on the learned forecast, as a mean over the window.
"""

import logging
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pypsa

from benchmarks.guided import decision_seconds
from benchmarks.measure import finish, report
from controller.scheduling.model import Plant
from controller.scheduling.policy import Policy
from controller.scheduling.trace import Trace
from controller.site.file import load_site
from controller.study.evaluate import evaluate
from drivers.files.traces import read_trace

WINDOWS, SLOTS = 6, 25


def by_pypsa(plant: Plant, window: Trace) -> tuple[float, float]:
    """The objective, and the seconds that `optimize` takes."""
    network, plenty = pypsa.Network(), 1e3
    network.set_snapshots(range(window.slots))
    network.add("Bus", ["power", "heat", "fuel"])
    network.add("Generator", "fuel", bus="fuel", p_nom=plenty)
    sides = (
        ("power", np.maximum(window.net_kw, 0), window.price_per_kwh),
        ("heat", window.heat_kw, plant.heat_cost_per_kwh),
    )
    for bus, load_kw, price in sides:  # PyPSA works in MW
        network.add("Load", bus, bus=bus, p_set=load_kw / 1000)
        network.add("Generator", f"buy {bus}", bus=bus, p_nom=plenty, marginal_cost=1000 * price)
        network.add("Generator", f"dump {bus}", bus=bus, p_nom=plenty, p_min_pu=-1, p_max_pu=0)
    for unit, steps in zip(plant.units, plant.steps):
        size = unit.capacity_kw
        network.add(
            "Link", unit.name, bus0="fuel", bus1="power", bus2="heat", efficiency2=unit.heat_ratio, p_nom=size / 1000,
            committable=True, p_min_pu=unit.min_output_kw / size, marginal_cost=1000 * unit.energy_cost_per_kwh,
            stand_by_cost=unit.running_cost_per_hour, start_up_cost=unit.startup_cost, min_up_time=steps.on_slots,
            min_down_time=steps.off_slots, up_time_before=0, down_time_before=steps.off_slots,
            ramp_limit_up=steps.up_kw / size, ramp_limit_down=steps.down_kw / size,
            ramp_limit_start_up=steps.start_kw / size, ramp_limit_shut_down=steps.stop_kw / size,
        )  # fmt: skip
    began = time.perf_counter()
    network.optimize(solver_name="highs", solver_options={"output_flag": False})
    return network.objective, time.perf_counter() - began


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    site = load_site(Path(sys.argv[1]))
    plant, trace = site.plant, read_trace(site, Path(sys.argv[2])).trace
    spent, rows = decision_seconds(plant, trace), []
    for first in np.linspace(0, trace.slots - SLOTS, WINDOWS + 2).astype(int)[1:-1]:
        window = trace.cut(first, first + SLOTS)
        cost = evaluate(plant, Policy("guided"), window, "perfect").run.total_cost
        rows.append((cost, statistics.mean(spent[first : first + SLOTS]), *by_pypsa(plant, window)))
        print(
            "slot {}: ours {:,.0f} in {:.4f} s; PyPSA {:,.0f} in {:.1f} s".format(first, *rows[-1]),
            flush=True,
        )
    ours, our_seconds, theirs, their_seconds = map(sum, zip(*rows))
    report("PyPSA's time over ours, all windows", their_seconds / our_seconds, "times", at_least=1000)
    report("  the least in any window", min(row[3] / row[1] for row in rows), "times")
    report("our cost above PyPSA's", 100 * (ours / theirs - 1), "%")
    finish()
