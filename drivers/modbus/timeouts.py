"""The timeout after which a flexible device that hears nothing returns to its own mode."""

from __future__ import annotations

import math

_LEAST_SECONDS = 60
_LEAST_TICKS = 6
_REWRITES = 3  # in each timeout, so that one lost write does not end control


def timeout_to_arm(tick_seconds: float) -> int:
    return max(_LEAST_SECONDS, math.ceil(_LEAST_TICKS * tick_seconds))


def rewrite_seconds(timeout_seconds: float) -> float:
    """How often the setpoint must be written to keep a timeout from running out."""
    return timeout_seconds / _REWRITES
