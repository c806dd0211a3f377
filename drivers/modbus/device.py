"""One device on a bus, read by named points."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from drivers.modbus import sunspec
from drivers.modbus.bus import Bus, LinkError, RefusedError
from drivers.modbus.profile import MODULES_MODEL, Located, Point, Profile, Value

_LARGEST_POWER_OF_TEN = 10


class Block(NamedTuple):
    """One read request, and the points in it with their offsets."""

    device_id: int
    function: int
    address: int
    size: int
    points: list[tuple[str, int]]
    is_optional: bool


def times_ten_to(value: Value, power: Value) -> float | None:
    """A value under a scale factor. If either is not available, nor is the result."""
    if not isinstance(value, int | float) or not isinstance(power, int | float) or abs(power) > _LARGEST_POWER_OF_TEN:
        return None
    return float(value * 10.0**power)


def _product(value: Value, other: Value) -> float | None:
    return float(value * other) if isinstance(value, int | float) and isinstance(other, int | float) else None


class Device:
    def __init__(self, bus: Bus, device_id: int, profile: Profile) -> None:
        self.bus, self.device_id, self.profile = bus, device_id, profile
        self.values: dict[str, Value] = {}
        self.raw: dict[str, list[int]] = {}
        self.believes_any_power = False
        self.polls_begun = 0
        self.poll_of_values = 0  # the number of the poll that `values` came from
        self._wanted: set[str] = set()
        self._required: set[str] = set()
        self._models: dict[int, int] = {}
        self._modules: dict[int, str] = {}
        self._blocks: list[Block] | None = None

    def want(self, names: Iterable[str], optional: bool = False) -> None:
        """An optional point that the device refuses is not available, and does not fail the poll."""
        points = self.profile.points
        for name in names:
            factors = {name, points[name].times or name}
            factors |= {points[each].scale_factor or each for each in factors}
            self._wanted |= factors
            if not optional:
                self._required |= factors
        self._blocks = None

    def number(self, name: str) -> float | None:
        """A point or a sum from the last poll. If any term is not available, nor is the sum."""
        total = 0.0
        for sign, point in self.profile.terms(name):
            if not isinstance(value := self.values.get(point), int | float):
                return None
            total += sign * value
        return total

    def limit_kw(self, name: str) -> float | None:
        """A limit is a size. A negative one has a wrong sign or is a code, so it tells nothing."""
        kw = self.number(name) if name in self.profile.limit_points() else None
        return None if kw is None or kw < 0 else kw

    def address_of(self, item: Located) -> int:
        if isinstance(item, Point) and item.module and MODULES_MODEL in self._models:
            return sunspec.module_address(self._modules, item.module) + item.address
        if item.model is None:
            return item.address
        for model in item.model:
            if model in self._models:
                return self._models[model] + item.address
        raise RefusedError(f"the device has no SunSpec model {' or '.join(map(str, item.model))}")

    async def poll(self) -> None:
        """Read every wanted point into `values`, or raise LinkError and change none of them."""
        points = self.profile.points
        raw: dict[str, list[int]] = {}
        number = self.polls_begun = self.polls_begun + 1
        try:
            self._blocks = self._blocks or await self._plan_reads()
            for block in self._blocks:
                try:
                    words = await self.bus.read(block.device_id, block.function, block.address, block.size)
                except RefusedError:
                    if block.is_optional:
                        continue
                    raise
                raw |= {name: words[offset : offset + points[name].size] for name, offset in block.points}
        except LinkError:
            self._blocks = None  # it may come back with another layout
            raise
        plain = {name: points[name].value(words) for name, words in raw.items()}
        self.raw, self.poll_of_values = raw, number
        scaled = {
            name: times_ten_to(value, plain.get(factor)) if (factor := points[name].scale_factor) else value
            for name, value in plain.items()
        }
        self.values = {
            name: _product(scaled.get(name), scaled.get(other)) if (other := points[name].times) else scaled.get(name)
            for name in self._wanted
        }

    async def _plan_reads(self) -> list[Block]:
        points = self.profile.points
        if any(point.model for point in points.values()):
            self._models = await sunspec.discover(self.bus, self.device_id)
        if MODULES_MODEL in self._models and any(points[name].module for name in self._wanted):
            self._modules = await sunspec.discover_modules(self.bus, self.device_id, self._models[MODULES_MODEL])
        blocks = self._joined(self._required, is_optional=False)
        with suppress(RefusedError):  # it lacks their model
            blocks += self._joined(self._wanted - self._required, is_optional=True)
        return blocks

    def _joined(self, wanted: set[str], is_optional: bool) -> list[Block]:
        """Group points into few requests. A value and its scale factor always share one."""
        profile, points = self.profile, self.profile.points
        factors = {factor for name in wanted if (factor := points[name].scale_factor)}
        addresses = {name: self.address_of(points[name]) for name in wanted | factors}
        spans = []
        for name in wanted - factors:
            names = {name, points[name].scale_factor or name}
            first, end = min(addresses[n] for n in names), max(addresses[n] + points[n].size for n in names)
            if end - first > profile.max_read_words or end > 65536:
                raise RefusedError(f"{name} does not fit one read of {profile.max_read_words} words")
            other_id = points[name].device_id
            device_id = self.device_id if other_id is None else other_id
            spans.append((device_id, points[name].function, first, end, sorted(names)))
        blocks: list[Block] = []
        for device_id, function, first, end, members in sorted(spans):
            last = blocks[-1] if blocks else None
            alike = last and (last.device_id, last.function) == (device_id, function)
            near = last and first <= last.address + last.size + profile.max_gap_words
            if last and alike and near and end - last.address <= profile.max_read_words:
                blocks[-1] = last._replace(size=max(last.size, end - last.address))
            else:
                blocks.append(Block(device_id, function, first, end - first, [], is_optional))
            blocks[-1].points.extend((name, addresses[name] - blocks[-1].address) for name in members)
        return blocks
