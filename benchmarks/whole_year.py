"""The cost and time of the site's own policy on a whole trace. Arguments: SITE TRACE MOST_COST MOST_SECONDS."""

import sys
import time
from pathlib import Path

from benchmarks.measure import finish, report
from controller.site.file import load_site
from controller.study.evaluate import evaluate
from drivers.files.traces import read_trace

if __name__ == "__main__":
    site, (most_cost, most_seconds) = load_site(Path(sys.argv[1])), map(float, sys.argv[3:5])
    began = time.process_time()
    trace, known_hours, _ = read_trace(site, Path(sys.argv[2]))
    result = evaluate(site.plant, site.chosen_policy, trace, "learned", known_hours)
    report("the cost", result.run.total_cost, at_most=most_cost)
    report("the CPU time", time.process_time() - began, "s", most_seconds)
    for name in ("unserved_kw", "spilled_kw", "wasted_cold_kw"):
        kwh = site.plant.slot_hours * sum(getattr(slot.flows, name) for slot in result.run.bills)
        report(name.removesuffix("_kw").replace("_", " "), kwh, "kWh", 1)
    finish()
