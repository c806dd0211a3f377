"""Backtests and sweeps, through the same step as the live loop."""
