"""How the forecast's error moves between its strata from one stage to the next."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from controller.scheduling.forecast.outlook import Outlook
from controller.scheduling.forecast.regression import BAND_SHARES
from controller.scheduling.trace import Floats, Ints

_ERROR_MEMORY_HOURS = 12  # weather errors last about half a day
_MOST_LINK = 0.98
_SAMPLES = 8  # points inside each stratum


@lru_cache(maxsize=64)
def transitions(strata: int, stages: int, hours: float) -> tuple[Floats, ...]:
    """For each stage, a matrix that turns the next stage's values by stratum into expected values by stratum now.

    The error is taken for a first-order autoregression that starts at zero, so the present stage says nothing
    about the next one's stratum, and later stages say more and more.
    """
    kept = math.exp(-hours / _ERROR_MEMORY_HOURS)
    links = (kept * math.sqrt((1 - kept ** (2 * n)) / (1 - kept ** (2 * n + 2))) for n in range(stages))
    return tuple(_matrix((1 / strata,) * strata, round(link, 3)) for link in links)


def band_transitions(outlook: Outlook, first_slots: Ints) -> list[Floats]:
    """For each stage, the chance of each band in the next stage, by its own band.

    The part of a later error that is new is taken to be as large as the error of a fresh forecast over that gap.
    """
    if len(outlook.net_paths_kw) == 1 or outlook.deviation_kw is None:
        return [_band_matrix(len(outlook.net_paths_kw), 0)] * len(first_slots)
    deviation_kw, later = outlook.deviation_kw, np.append(first_slots[1:], first_slots[-1])
    new_share = deviation_kw[later - first_slots] / np.maximum(deviation_kw[later], 1e-9)
    links = np.sqrt(np.clip(1 - new_share**2, 0.0, _MOST_LINK**2)) * (first_slots > 0)
    return [_band_matrix(len(BAND_SHARES), percent) for percent in (2 * np.round(50 * links)).astype(int).tolist()]


@lru_cache(maxsize=128)
def _band_matrix(bands: int, percent: int) -> Floats:
    return (_matrix(BAND_SHARES, percent / 100).T if bands > 1 else np.ones((1, 1))).astype(np.float32)


@lru_cache(maxsize=1024)
def _matrix(shares: tuple[float, ...], correlation: float) -> Floats:
    """By the next stratum and the present one, for normal errors."""
    normal, tops = NormalDist(), list(itertools.accumulate(shares))
    edges = [normal.inv_cdf(top) for top in tops[:-1]]
    points = [top - share * (1 - (n + 0.5) / _SAMPLES) for top, share in zip(tops, shares) for n in range(_SAMPLES)]
    nexts = (NormalDist(correlation * normal.inv_cdf(point), math.sqrt(1 - correlation**2)) for point in points)
    below = np.array([[0.0, *map(law.cdf, edges), 1.0] for law in nexts])
    return np.diff(below).reshape(len(shares), _SAMPLES, -1).mean(axis=1).T.copy()  # type: ignore[no-any-return]
