"""How much faster `guided` is than in an older version. Arguments: OLD_CHECKOUT SITE TRACE.

Each version is timed in CPU seconds, in a process of its own, through calls that both have.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.measure import finish, report

ROOT = Path(__file__).parents[1]
TARGET = 4

TIMED = """
import gc, json, sys, time
from dataclasses import replace
from pathlib import Path

import controller.study.forecasts  # It is loaded before the clock starts.
from controller.scheduling.policy import Policy
from controller.site.file import load_site
from controller.study.evaluate import evaluate
from drivers.files.traces import read_trace

if not Path(controller.study.forecasts.__file__).resolve().is_relative_to(Path.cwd()):
    sys.exit("an installed version was imported in place of the checkout")
site = load_site(Path(sys.argv[1]))
trace, price_known_hours, _ = read_trace(site, Path(sys.argv[2]))
plant, days, unlike = site.plant, float(sys.argv[3]), sys.argv[4] == "unlike"
if days:
    trace = trace.cut(0, max(1, round(days * 24 / plant.slot_hours)))
if unlike:
    # The site's units are taken in turn, at eight sizes that add up to about the same capacity.
    units = []
    for n in range(8):
        unit, scale = plant.units[n % len(plant.units)], len(plant.units) / 8 * (1.21 - 0.06 * n)
        names = (
            "capacity_kw", "min_output_kw", "startup_cost", "running_cost_per_hour", "ramp_up_kw_per_hour",
            "ramp_down_kw_per_hour", "heat_offset_kw", "idle_fuel_cost_per_hour",
        )
        sizes = {name: scale * getattr(unit, name) for name in names if hasattr(unit, name)}
        cost = unit.energy_cost_per_kwh * (1 + n / 100)
        units.append(replace(unit, name=f"unit-{n + 1}", energy_cost_per_kwh=cost, **sizes))
    plant = replace(plant, units=tuple(units))
gc.disable()
began = time.process_time()
result = evaluate(plant, Policy("guided"), trace, "learned", price_known_hours)
seconds = time.process_time() - began
print(json.dumps({"seconds": seconds, "slots": trace.slots, "saving": result.summary(plant)["saving"]}))
"""


def timed(checkout: Path, site: Path, trace: Path, days: float, units: str) -> dict[str, float]:
    done = subprocess.run(
        [sys.executable, "-c", TIMED, str(site.resolve()), str(trace.resolve()), str(days), units],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"The run in {checkout} failed:\n{done.stderr}")
    figures: dict[str, float] = json.loads(done.stdout)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("old_checkout", "site", "trace"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--days", type=float, default=0, help="Use only the trace's first days.")
    parser.add_argument("--unlike-days", type=float, default=21, help="The days for eight unlike units.")
    args = parser.parse_args()
    if not (args.old_checkout / "controller/study/evaluate.py").is_file():
        parser.error(f"{args.old_checkout} is not a checkout of chasectl")
    if not (args.days >= 0 and args.unlike_days > 0):
        parser.error("the days must be positive")
    for title, days, units in (
        ("guided, the site's own units", args.days, "own"),
        ("mean decision, eight unlike units", min(args.unlike_days, args.days or args.unlike_days), "unlike"),
    ):
        old, new = (timed(checkout, args.site, args.trace, days, units) for checkout in (args.old_checkout, ROOT))
        report(f"{title}, {new['slots']:,} slots", old["seconds"] / new["seconds"], "times", at_least=TARGET)
        for version, run in (("older", old), ("this", new)):
            value, unit = (run["seconds"], "s") if units == "own" else (1000 * run["seconds"] / run["slots"], "ms")
            report(f"  {version} version, which saves {run['saving']:,.0f}", value, unit)
    finish()


if __name__ == "__main__":
    main()
