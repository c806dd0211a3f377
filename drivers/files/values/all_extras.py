"""The extra columns of a trace that is spread over several files."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from controller.scheduling.trace import Floats
from drivers.files.values.extras import Extras


class AllExtras:
    """The weather and the real outputs of several files. In each slot, the first file that has a value counts."""

    def __init__(self, equipment: Sequence[str] = ()) -> None:
        self._equipment = equipment
        self._each: list[Extras] = []

    def for_next_file(self) -> Extras:
        self._each.append(Extras(self._equipment))
        return self._each[-1]

    def columns(self, starts: Floats, slot_seconds: int) -> dict[str, Floats]:
        whole: dict[str, Floats] = {}
        for extras in self._each:
            for name, values in extras.columns(starts, slot_seconds).items():
                whole[name] = np.where(np.isnan(whole[name]), values, whole[name]) if name in whole else values
        return whole
