"""Device profiles: data files that say where a device keeps its values and how it is commanded."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.errors import InputError
from controller.scheduling.model import FLEXIBLE_KINDS
from controller.site.tables import Table, read_toml, validate
from drivers.modbus.words import WordOrder, WordType, decode, width

SHIPPED = Path(__file__).parent / "profiles"
KINDS = ("unit", *(kind.kind for kind in FLEXIBLE_KINDS), "meter")
MODULES_MODEL = 160  # SunSpec's list of an inverter's DC inputs
_MOST_WRITTEN_WORDS = 123  # in one Modbus request

Word = Annotated[int, Field(ge=0, le=65535)]
DeviceId = Annotated[int, Field(ge=0, le=255)]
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
    function: Literal[1, 2, 3, 4] = 3
    device_id: DeviceId | None = None  # where it is not on the device that the site file names
    times: str | None = None  # a point to multiply by, as a current is by a voltage
    module: Annotated[str, Field(min_length=1)] | None = None  # of model 160; the address is then an offset into it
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
        if self.model and self.device_id is not None:
            raise ValueError("model and device_id do not go together")
        if self.module and self.model != [MODULES_MODEL]:
            raise ValueError(f"module needs model = [{MODULES_MODEL}]")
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


class ControlWrite(Located):
    """A write to a flexible device. A name among its values stands for that quantity's words."""

    values: Annotated[
        list[Word | Literal["setpoint", "-setpoint", "rating", "found", "timeout"]], Field(min_length=1, max_length=100)
    ]
    function: Literal[5, 6, 16] = 16
    device_id: DeviceId | None = None
    unless: list[Test] = Field(default_factory=list)  # spares a stored setting that already has its value
    restore: str | None = None  # the point at this address; what it held before control is written in place of values
    unless_refused: bool = False  # it is unsafe if an earlier write of the hand-back was refused

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        if self.model and self.device_id is not None:
            raise ValueError("model and device_id do not go together")
        return self


class ControlFormat(SetpointFormat):
    rating: str | None = None  # a point that holds the kW that 100% stands for
    phases: Annotated[int, Field(ge=1, le=3)] = 1  # each write of the setpoint carries one phase's share

    @model_validator(mode="after")
    def _rated(self) -> Self:
        if self.rating and not self.percent:
            raise ValueError("rating needs percent = true")
        return self


class Control(Table):
    """How a flexible device is taken over, commanded and handed back, and how it shows its state."""

    in_control: list[Test] = Field(default_factory=list)
    tripped: list[Test] = Field(default_factory=list)
    local: list[Test] = Field(default_factory=list)
    prepare: list[ControlWrite] = Field(default_factory=list)
    setpoint: list[ControlWrite] = Field(default_factory=list)
    charge: list[ControlWrite] = Field(default_factory=list)
    discharge: list[ControlWrite] = Field(default_factory=list)
    idle: list[ControlWrite] = Field(default_factory=list)
    take: list[ControlWrite] = Field(default_factory=list)
    release: Annotated[list[ControlWrite], Field(min_length=1)]
    lift: list[ControlWrite] = Field(default_factory=list)  # after `release`, for an inverter that had no limit
    setpoint_format: ControlFormat = Field(default_factory=ControlFormat)
    timeout_type: Literal["u16", "u32"] = "u16"
    fixed_timeout_seconds: Annotated[float, Field(ge=1, le=86400)] | None = None
    pause_seconds: Annotated[float, Field(ge=0, le=3600)] = 0  # between two setpoints

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not (self.setpoint or (self.charge and self.discharge and self.idle)):
            raise ValueError("give setpoint, or all of charge, discharge and idle")
        for name in ("setpoint", "charge", "discharge"):
            values = {value for write in getattr(self, name) for value in write.values}
            if values and not values & {"setpoint", "-setpoint"}:
                raise ValueError(f'no write of {name} has "setpoint" or "-setpoint" among its values')
        if self.arms_timeout and self.fixed_timeout_seconds:
            raise ValueError('a "timeout" that is written cannot also have fixed_timeout_seconds')
        if any(write.restore for write in self.commanding_writes()):
            raise ValueError("only a write of release can restore a point")
        for write in self.all_writes():
            size = sum(map(self.width_of, write.values))
            if size > (_MOST_WRITTEN_WORDS if write.function == 16 else 1):
                raise ValueError(f"function {write.function} cannot write the {size} words at {write.address}")
            if write.address + size > 65536:
                raise ValueError(f"the write at {write.address} runs past the last register")
        return self

    def width_of(self, value: int | str) -> int:
        if isinstance(value, int):
            return 1
        return width(self.timeout_type if value == "timeout" else self.setpoint_format.type)

    @property
    def arms_timeout(self) -> bool:
        return any("timeout" in write.values for write in self.all_writes())

    def commanding_writes(self) -> list[ControlWrite]:
        return [*self.prepare, *self.setpoint, *self.charge, *self.discharge, *self.idle, *self.take]

    def all_writes(self) -> list[ControlWrite]:
        return [*self.commanding_writes(), *self.release, *self.lift]

    def writes(self, action: Literal["take", "set", "release"], kw: float) -> list[ControlWrite]:
        """In order. The setpoint goes before control is taken, so that the device never acts on an old one."""
        if action == "release":
            return self.release
        setpoint = (self.discharge if kw > 0 else self.charge if kw < 0 else self.idle) or self.setpoint
        return [*self.prepare, *setpoint, *self.take] if action == "take" else setpoint


class Profile(Table):
    title: str
    kind: str
    source: str = ""
    notes: str = ""
    warning: str = ""  # shown to whoever uses the profile
    max_read_words: Annotated[int, Field(ge=4, le=125)] = 125
    max_gap_words: Annotated[int, Field(ge=0, le=124)] = 0  # unused registers that one read may span
    points: dict[str, Point]
    state: StateTests | None = None
    commands: Commands | None = None
    heartbeat: Heartbeat | None = None
    sums: dict[Literal["power_kw", "setpoint_kw"], Annotated[list[str], Field(min_length=1)]] = Field(
        default_factory=dict
    )
    control: Control | None = None

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"should be one of {', '.join(KINDS)} (found {kind[:60]!r})")
        return kind

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "unit" and not (self.state and self.commands):
            raise ValueError("a unit's profile needs the tables state and commands")
        if self.kind not in ("unit", "meter"):
            if not self.control or self.state or self.commands or self.heartbeat:
                raise ValueError(
                    f"a {self.kind}'s profile needs the table control, and no state, commands or heartbeat"
                )
            if self.kind != "battery" and (self.control.charge or self.control.discharge):
                raise ValueError(f"a {self.kind}'s control takes setpoint and idle, but no charge or discharge")
        elif self.control or self.sums:
            raise ValueError(f"the tables control and sums are for a device that takes a setpoint, not a {self.kind}")
        factors = [name for point in self.points.values() for name in (point.scale_factor, point.times)]
        used = self.unit_points() if self.kind == "unit" else self.flexible_points()
        for name in filter(None, [*used, *factors]):
            if name not in self.points:
                raise ValueError(f"there is no point {name!r}")
        for name, point in self.points.items():
            if point.scale_factor and self.points[point.scale_factor].device_id != point.device_id:
                raise ValueError(f"{name} and its scale_factor are on different devices")
            if point.times and self.points[point.times].times:
                raise ValueError(f"{name} is multiplied by {point.times}, which cannot have times itself")
        if self.control:
            self._require_restored_points_to_match(self.control)
        return self

    def _require_restored_points_to_match(self, control: Control) -> None:
        """A point's words are written back as they were read, so they must go to the same registers."""
        for write in control.release:
            if write.restore:
                point, size = self.points[write.restore], sum(map(control.width_of, write.values))
                written = (write.device_id, write.model, write.address, size)
                is_holding = point.function == 3 and write.function != 5 and not point.module
                if not is_holding or written != (point.device_id, point.model, point.address, point.size):
                    raise ValueError(f"the write at {write.address} is not to the registers of {write.restore}")

    def terms(self, name: str) -> list[tuple[int, str]]:
        """The points that add up to a reading, with their signs. Without a sum, it is the point of that name."""
        terms = next((terms for total, terms in self.sums.items() if total == name), [name])
        return [(-1 if term.startswith("-") else 1, term.removeprefix("-")) for term in terms]

    def flexible_points(self) -> list[str]:
        """The points that control reads from a flexible device."""
        if (control := self.control) is None:
            return []
        readings = ["power_kw", *(["charge_percent"] if self.kind == "battery" else [])]
        readings += [name for name in ("setpoint_kw", "setpoint_percent") if name in self.points or name in self.sums]
        tests = [*control.in_control, *control.tripped, *control.local]
        tests += [test for write in control.all_writes() for test in write.unless]
        helpers = [control.setpoint_format.scale_factor, control.setpoint_format.rating]
        helpers += [write.restore for write in control.release]
        return [
            *(point for name in readings for _, point in self.terms(name)),
            *(test.point for test in tests),
            *filter(None, helpers),
        ]

    def limit_points(self) -> list[str]:
        """The points in which the device shows what it can do now. Control can do without them."""
        names = ("charge_limit_kw", "discharge_limit_kw") if self.kind == "battery" else ("available_kw",)
        return [name for name in names if name in self.points]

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
        if isinstance(points := data.get("points"), dict) and "sums" in base:
            # A shipped sum would hide the user's own point of the same name.
            base["sums"] = {name: terms for name, terms in base["sums"].items() if name not in points}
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
