"""What both services' replies are turned into: means over intervals, in the forecaster's units."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from controller.scheduling.model import DAY_SECONDS
from controller.scheduling.trace import Floats
from controller.scheduling.weather import RANGES, TEMPERATURE, WIND, Issue
from drivers.feeds.replies import FeedError

_USED_SECONDS = 3 * DAY_SECONDS  # the controller keeps no more of a forecast
_DOUBTED_SECONDS = 23 * 3600  # from a day's first hourly value to its last


class Reply(NamedTuple):
    issue: Issue | None  # None if the last one still stands
    wait_seconds: float = 0.0  # the service wants no request for this long
    warning: str | None = None


@contextmanager
def reading() -> Iterator[None]:
    """Nothing of a reply is quoted, since a server may repeat the request, with its key."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise FeedError(f"its reply cannot be read ({type(error).__name__})") from None


def times_of(values: Sequence[float]) -> Floats:
    times = np.array(values, dtype=float)
    if times.ndim != 1 or len(times) < 2 or not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise ValueError("the times do not rise")
    return times


def plausible(name: str, values: Floats) -> Floats:
    low, high = RANGES[name]
    return np.where((values >= low) & (values <= high), values, np.nan)


def believed(issue: Issue) -> Issue:
    """A day of exact zeros stands for missing data, except in the sun, which a polar night hides."""
    used = issue.only((issue.ends > issue.time - DAY_SECONDS) & (issue.starts < issue.time + _USED_SECONDS))
    for name, word in ((WIND, "wind"), (TEMPERATURE, "temperature")):
        seconds = 0.0
        for length, value in zip(used.ends - used.starts, used.columns[name]):
            seconds = seconds + length if value == 0 else 0.0
            if seconds >= _DOUBTED_SECONDS:
                raise FeedError(f"it gives a whole day of zeros for the {word}, so it is not believed")
    return issue


def between(instants: Floats) -> Floats:
    """The mean over each interval, from the values at its two ends."""
    return (instants[:-1] + instants[1:]) / 2
