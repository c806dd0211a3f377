"""Timing, and printing a figure beside its target."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from tests.support.processes import CHASECTL, environment

_missed: list[str] = []


def report(
    name: str, value: float, unit: str = "", at_most: float | None = None, at_least: float | None = None
) -> None:
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = f"at most {at_most:,}" if at_most is not None else f"at least {at_least:,}" if at_least is not None else ""
    print(f"{name:<62}{value:>16,.3f} {unit:<6}{target}{'' if met else '  MISSED'}", flush=True)
    if not met:
        _missed.append(name)


def finish() -> None:
    sys.exit(1 if _missed else 0)


def percentile(values: list[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]


def timed_command(*args: object, runs: int = 1) -> tuple[float, str]:
    """The median seconds that a whole chasectl command takes, and its output."""
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        done = subprocess.run(
            [*CHASECTL, *map(str, args)], capture_output=True, text=True, env=environment(), check=True
        )
        times.append(time.perf_counter() - began)
    return statistics.median(times), done.stdout


def memory_mb(pid: int, field: str = "VmHWM") -> float:
    """A process's highest (VmHWM) or present (VmRSS) resident memory."""
    line = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) * 1024 / 1e6
