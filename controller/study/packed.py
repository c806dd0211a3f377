"""A long list that is kept compressed, so that ten years of slots fit in a gateway's memory."""

from __future__ import annotations

import pickle
import zlib
from collections.abc import Iterator, Sequence
from typing import TypeVar, overload

T = TypeVar("T")
_CHUNK = 2048


class Packed(Sequence[T]):
    """It can only be appended to. Reading it in order is quick, since the last chunk that was read stays unpacked."""

    def __init__(self) -> None:
        self._chunks: list[bytes] = []
        self._tail: list[T] = []
        self._open: tuple[int, list[T]] = -1, []

    def append(self, item: T) -> None:
        self._tail.append(item)
        if len(self._tail) == _CHUNK:
            self._chunks.append(zlib.compress(pickle.dumps(self._tail), 1))
            self._tail = []

    def _chunk(self, number: int) -> list[T]:
        if number == len(self._chunks):
            return self._tail
        if number != self._open[0]:
            self._open = number, pickle.loads(zlib.decompress(self._chunks[number]))
        return self._open[1]

    def __len__(self) -> int:
        return _CHUNK * len(self._chunks) + len(self._tail)

    def __iter__(self) -> Iterator[T]:
        for number in range(len(self._chunks) + 1):
            yield from self._chunk(number)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and len(self) == len(other) and all(a == b for a, b in zip(self, other))

    @overload
    def __getitem__(self, place: int) -> T: ...
    @overload
    def __getitem__(self, place: slice) -> list[T]: ...
    def __getitem__(self, place: int | slice) -> T | list[T]:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        number, within = divmod(range(len(self))[place], _CHUNK)
        return self._chunk(number)[within]
