"""Numbers to and from 16-bit registers."""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence
from typing import Literal

WordType = Literal["u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64"]
WordOrder = Literal["high-first", "low-first"]

_CODES = {"u16": "H", "s16": "h", "u32": "I", "s32": "i", "u64": "Q", "s64": "q", "f32": "f", "f64": "d"}


def width(kind: WordType) -> int:
    return int(kind[1:]) // 16


def decode(words: Sequence[int], kind: WordType, order: WordOrder = "high-first") -> float:
    ordered = words if order == "high-first" else words[::-1]
    value: float = struct.unpack(">" + _CODES[kind], struct.pack(f">{len(words)}H", *ordered))[0]
    # A float32 holds about 7 digits; more would turn a price of 0.232 into one above a cap of 0.232.
    return float(f"{value:.7g}") if kind == "f32" else value


def encode(value: float, kind: WordType, order: WordOrder = "high-first") -> list[int]:
    """Raises ValueError for a value that the type cannot hold."""
    try:
        if not math.isfinite(value):
            raise OverflowError
        data = struct.pack(">" + _CODES[kind], value if kind[0] == "f" else round(value))
    except (struct.error, OverflowError):
        raise ValueError(f"{value:g} does not fit the type {kind}") from None
    words = list(struct.unpack(f">{width(kind)}H", data))
    return words if order == "high-first" else words[::-1]
