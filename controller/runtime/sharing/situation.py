"""What a tick knows when it shares the load, beside the devices' own states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from controller.runtime.operator.overrides import Override
from controller.scheduling.hard_limits import Limits
from controller.scheduling.model import INF, Frame, Inputs
from controller.scheduling.step import Decision

NOTICEABLE_KW = 0.5


class Ceilings(NamedTuple):
    """The most that some devices may give together."""

    power_kw: float
    heat_kw: float
    gas_kw: float = INF  # that they may burn


UNLIMITED = Ceilings(INF, INF)


class Situation(NamedTuple):
    frame: Frame  # with the power of the site's own cooling in its demand, as `live` has it
    decision: Decision
    live: Inputs | None  # None unless the net load is known. Any other input that is missing is zero
    heat_kw: float | None  # the heat load, if the heat limit has one to go by
    tank_kwh: float
    limits: Limits
    allowed_import_kw: float
    test_ceilings: Ceilings  # on all that we give together, while a meter is being tested
    overrides: Mapping[str, Override]
    now: float
    sun_is_hidden: bool  # an inverter seems to hold back its output by itself
