"""What an offline method returns."""

from __future__ import annotations

from typing import NamedTuple

from controller.scheduling.trace import Flags, Floats


class Schedule(NamedTuple):
    """By slot and unit."""

    on: Flags
    kw: Floats
