"""Speed, memory and long runs. Run one with `python -m benchmarks.NAME`; it exits 1 if it misses a target."""
