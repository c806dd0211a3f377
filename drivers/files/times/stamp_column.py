"""The stamps of a whole table, kept in little memory."""

from __future__ import annotations

from array import array

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.trace import Ints
from drivers.files.times.stamps import NONE, OFFSET, SECONDS, Fields


class StampColumn:
    """Rows that follow each other with the same date and offset form a run, whose fields are stored once."""

    def __init__(self) -> None:
        self._runs: list[Fields] = []
        self._firsts: list[Ints] = []
        self._seconds = array("i")

    def __len__(self) -> int:
        return len(self._seconds)

    def add(self, fields: Fields) -> None:
        changes = fields[:, 1:] != fields[:, :-1]
        changes[SECONDS] = False
        firsts = np.flatnonzero(np.append(True, changes.any(axis=0)))
        self._runs.append(fields[:, firsts])
        self._firsts.append(firsts + len(self))
        self._seconds.frombytes(fields[SECONDS].tobytes())

    @property
    def runs(self) -> Fields:
        """The fields of each run's first row."""
        self._runs = [np.concatenate(self._runs, axis=1)] if len(self._runs) > 1 else self._runs
        return self._runs[0]

    @property
    def firsts(self) -> Ints:
        """The row at which each run begins."""
        self._firsts = [np.concatenate(self._firsts)] if len(self._firsts) > 1 else self._firsts
        return self._firsts[0]

    @property
    def counts(self) -> Ints:
        return np.diff(self.firsts, append=len(self))

    @property
    def seconds(self) -> NDArray[np.int32]:
        """Each row's time of day, or NONE."""
        return np.frombuffer(self._seconds, dtype=np.int32)

    @property
    def all_have_offsets(self) -> bool:
        return bool((self.runs[OFFSET] != NONE).all())

    def offsets(self, rows: Ints) -> NDArray[np.int32]:
        return self.runs[OFFSET][np.searchsorted(self.firsts, rows, side="right") - 1]  # type: ignore[no-any-return]
