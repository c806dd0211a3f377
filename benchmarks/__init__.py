"""Speed, memory and long runs. Run one with `python -m benchmarks.NAME`; it exits 1 if it misses a target."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does
