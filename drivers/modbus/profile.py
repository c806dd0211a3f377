"""Device profiles: data files that say where a device keeps its values and how it is commanded."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from controller.errors import InputError
from controller.site.tables import Table, read_toml, validate
from drivers.modbus.words import WordOrder, WordType, decode, width

SHIPPED = Path(__file__).parent / "profiles"

Word = Annotated[int, Field(ge=0, le=65535)]
Value = float | tuple[int, ...] | None  # a tuple is a list of bit fields; None is "not available"


class Located(Table):
    address: Word  # zero-based, as on the wire; with `model`, the offset from that SunSpec model's ID word
    model: list[int] | None = None  # the first of these that the device has


class Format(Table):
    type: WordType = "u16"
    word_order: WordOrder = "high-first"
    scale: float = 1
    scale_factor: str | None = None  # a point that holds a power of ten

    @model_validator(mode="after")
    def _scaled(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        return self


class Point(Located, Format):
    function: Literal[3, 4] = 3
    not_available: list[int] = Field(default_factory=list)
    not_available_from: int | None = None
    bit: Annotated[int, Field(ge=0, le=63)] | None = None
    bits: Annotated[int, Field(ge=1, le=16)] = 1  # the width of the field at `bit`, or of each field in `words`
    words: Annotated[int, Field(ge=1, le=125)] | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.bit is not None and (self.type[0] == "f" or self.bit + self.bits > 16 * width(self.type)):
            raise ValueError(f"bit {self.bit} is not inside the type {self.type}")
        if self.address + self.size > 65536:
            raise ValueError("it runs past the last register")
        return self

    @property
    def size(self) -> int:
        return self.words or width(self.type)

    def value(self, words: Sequence[int]) -> Value:
        """The point's value, before any scale factor."""
        mask = (1 << self.bits) - 1
        if self.words:
            return tuple(word >> shift & mask for word in words for shift in range(0, 16, self.bits))
        raw = decode(words, self.type, self.word_order)
        sentinel = raw in self.not_available or (self.not_available_from is not None and raw >= self.not_available_from)
        if sentinel or not math.isfinite(raw):
            return None
        return raw * self.scale if self.bit is None else int(raw) >> self.bit & mask


class Test(Table):
    point: str
    one_of: list[int] | None = None
    none_of: list[int] | None = None
    above: float | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(rule is not None for rule in (self.one_of, self.none_of, self.above)) != 1:
            raise ValueError("give exactly one of one_of, none_of and above")
        return self

    def holds(self, values: Mapping[str, Value]) -> bool:
        value = values[self.point]
        fields = value if isinstance(value, tuple) else () if value is None else (value,)
        if self.above is not None:
            return any(field > self.above for field in fields)
        if self.none_of is not None:
            return any(field not in self.none_of for field in fields)
        return any(field in (self.one_of or ()) for field in fields)


class StateTests(Table):
    """A state holds when any of its tests does. Without `stopped`, no phase and no power mean a stop."""

    running: Annotated[list[Test], Field(min_length=1)]
    starting: list[Test] = Field(default_factory=list)
    stopping: list[Test] = Field(default_factory=list)
    stopped: list[Test] = Field(default_factory=list)
    tripped: list[Test] = Field(default_factory=list)
    local: list[Test] = Field(default_factory=list)


class Write(Located):
    values: Annotated[list[Word | Literal["setpoint"]], Field(min_length=1, max_length=100)]
    function: Literal[5, 6, 16] = 16

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.function != 16 and len(self.values) > 1:
            raise ValueError(f"function {self.function} writes one value")
        return self


class SetpointFormat(Format):
    percent: bool = False  # of the unit's capacity


class Commands(Table):
    start: Annotated[list[Write], Field(min_length=1)]
    stop: Annotated[list[Write], Field(min_length=1)]
    setpoint: list[Write] = Field(default_factory=list)
    setpoint_format: SetpointFormat = Field(default_factory=SetpointFormat)


class Heartbeat(Located):
    type: Literal["u16", "u32"] = "u16"
    echo: str | None = None  # a point to copy; without it, a count of seconds is written


class Profile(Table):
    title: str
    kind: Literal["unit", "meter"]
    source: str = ""
    notes: str = ""
    max_read_words: Annotated[int, Field(ge=4, le=125)] = 125
    max_gap_words: Annotated[int, Field(ge=0, le=124)] = 0  # unused registers that one read may span
    points: dict[str, Point]
    state: StateTests | None = None
    commands: Commands | None = None
    heartbeat: Heartbeat | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "unit" and not (self.state and self.commands):
            raise ValueError("a unit's profile needs the tables state and commands")
        factors = [point.scale_factor for point in self.points.values()]
        for name in filter(None, [*(self.unit_points() if self.kind == "unit" else ()), *factors]):
            if name not in self.points:
                raise ValueError(f"there is no point {name!r}")
        return self

    def state_points(self) -> list[str]:
        """The points without which a unit's state is unknown."""
        return ["output_kw", *(test.point for _, tests in self.state or () for test in tests)]

    def unit_points(self) -> list[str]:
        """The points that control reads from a unit."""
        read_back = [name for name in ("run_command", "setpoint_kw") if name in self.points]
        helpers = [
            self.heartbeat and self.heartbeat.echo,
            self.commands and self.commands.setpoint_format.scale_factor,
        ]
        return [*self.state_points(), *read_back, *(name for name in helpers if isinstance(name, str))]


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_profile(name: str, folder: Path) -> Profile:
    """A shipped profile by name, or a user's own by a path that ends in .toml."""
    if not name.lower().endswith(".toml"):
        return _shipped(name)
    path = folder / name
    data = read_toml(path)
    if "extends" in data:
        base = _shipped(str(data.pop("extends"))).model_dump(exclude_unset=True)
        if isinstance(state := data.get("state"), dict) and state.keys() & {"running", "starting", "stopping"}:
            # The shipped codes for a stop may not fit these phases, and their register may not even exist.
            base.get("state", {}).pop("stopped", None)
        data = base | {key: _merged(base.get(key), value) for key, value in data.items()}
    return validate(Profile, data, path)


def _merged(base: Any, change: Any) -> Any:
    return base | change if isinstance(base, dict) and isinstance(change, dict) else change


@cache
def _shipped(name: str) -> Profile:
    if name not in shipped_names():
        choices = difflib.get_close_matches(name, shipped_names(), 1) or shipped_names()
        raise InputError(f"there is no profile {name!r}; use {', '.join(choices)}, or a file that ends in .toml")
    return validate(Profile, read_toml(SHIPPED / f"{name}.toml"), name)
