"""Time zones, for whole arrays of times at once."""

from __future__ import annotations

from datetime import datetime, tzinfo

import numpy as np

from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Floats


def utc_offsets(zone: tzinfo, times: Floats) -> Floats:
    """The zone's offset in seconds at each UTC time."""

    def offset(time: float) -> float:
        found = datetime.fromtimestamp(time, zone).utcoffset()
        return found.total_seconds() if found else 0.0

    if not len(times):
        return times
    week = 7 * DAY_SECONDS  # no zone changes twice within one
    changes, offsets = [], [offset(float(times.min()))]
    for begin in range(int(times.min()), int(times.max()) + 1, week):
        low, high = begin, begin + week
        if offset(high) != offsets[-1]:
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            changes.append(high)
            offsets.append(offset(high))
    return np.array(offsets)[np.searchsorted(changes, times, side="right")]
