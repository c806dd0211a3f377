"""How the forecast's error moves between its strata from one stage to the next."""

from __future__ import annotations

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from controller.scheduling.trace import Floats

_ERROR_MEMORY_HOURS = 12  # weather errors last about half a day
_SAMPLES = 8  # points inside each stratum


@lru_cache(maxsize=64)
def transitions(strata: int, stages: int, hours: float) -> tuple[Floats, ...]:
    """For each stage, a matrix that turns the next stage's values by stratum into expected values by stratum now.

    The error is taken for a first-order autoregression that starts at zero, so the present stage says nothing
    about the next one's stratum, and later stages say more and more.
    """
    kept = math.exp(-hours / _ERROR_MEMORY_HOURS)
    links = (kept * math.sqrt((1 - kept ** (2 * n)) / (1 - kept ** (2 * n + 2))) for n in range(stages))
    return tuple(_matrix(strata, round(link, 3)) for link in links)


@lru_cache(maxsize=1024)
def _matrix(strata: int, correlation: float) -> Floats:
    normal, count = NormalDist(), strata * _SAMPLES
    edges = [normal.inv_cdf(n / strata) for n in range(1, strata)]
    nexts = (
        NormalDist(correlation * normal.inv_cdf((n + 0.5) / count), math.sqrt(1 - correlation**2)) for n in range(count)
    )
    below = np.array([[0.0, *map(law.cdf, edges), 1.0] for law in nexts])
    return np.diff(below).reshape(strata, _SAMPLES, strata).mean(axis=1).T.copy()  # type: ignore[no-any-return]
