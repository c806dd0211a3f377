"""Thirty simulated days with random faults and 100 kills, on a site with hard limits and on one with slow engines.

Thirty more with no kill watch the memory. Argument: SEED.
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import finish, report
from tests.support.soak import Soak

if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else 1
    for kills, is_limited in ((100, True), (100, False), (0, True)):
        with tempfile.TemporaryDirectory() as scratch:
            outcome = asyncio.run(Soak(Path(scratch), seed, is_limited).run(30, kills))
        print(*outcome.problems[:20], sep="\n")
        counts = ", ".join(
            f"{getattr(outcome, name)} {name}"
            for name in ("kills", "faults", "starts", "overrides", "decisions", "breaches")
        )
        report(f"problems in {counts}", len(outcome.problems), at_most=0)
        report("measured saving above the true one, as a share of the bill", 100 * outcome.false_saving_share, "%", 0)
    # The forecaster's fits grow with its history, up to twelve weeks.
    report(
        f"memory growth from day 5 ({outcome.memory_mb[4]:.0f} MB) to day 30",
        outcome.memory_mb[-1] - outcome.memory_mb[4],
        "MB",
        5,
    )
    finish()
