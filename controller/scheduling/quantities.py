"""Constants, and arithmetic that serves one number and an array alike, so that a formula is written once."""

from __future__ import annotations

import math
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

INF = math.inf
TOLERANCE_KW = 1e-6
LONG_AGO_MINUTES = 1e9
DAY_SECONDS = 86400

Carrier = Literal["power", "heat", "cold", "gas"]

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]
Numbers = float | Floats | Ints | Flags  # one for all places, or one for each
Real = TypeVar("Real", float, Floats)


def at_least(value: Real, bound: float) -> Real:
    if isinstance(value, np.ndarray):
        return np.maximum(value, bound)
    return value if value > bound else bound


def at_most(value: Real, bound: float) -> Real:
    if isinstance(value, np.ndarray):
        return np.minimum(value, bound)
    return value if value < bound else bound


def whole_slots(minutes: float, slot_minutes: float) -> int:
    """The number of slots that cover a duration."""
    return max(0, math.ceil(minutes / slot_minutes - 1e-9))
