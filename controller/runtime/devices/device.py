"""What every kind of device has in common. Times here are monotonic.

A device is an asset as it is wired. It keeps three truths apart: what we want of it, what it has acknowledged, and what
it is observed to do. There are two state machines on this base: `UnitDevice` for what starts and stops, and
`FlexibleDevice` for what takes a setpoint.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from controller.runtime.checkpoint import Address, Failure, SavedFlexible, SavedUnit
from controller.runtime.devices.observation import Observation
from controller.runtime.devices.power_check import PowerClaim
from controller.runtime.operator.overrides import Override
from controller.runtime.ports import IMPOSSIBLE_POWER, Fault, Snapshot
from controller.runtime.readings.failsafe import Fallback
from controller.runtime.tick import DeviceState
from controller.scheduling.model import Asset, Hold
from controller.site.file import Site
from controller.site.flexible import FlexibleKeys
from controller.site.plant import Generator

MOST_TRIES = 3  # writes in a row that fail before it is a fault
RETRY_SECONDS = 10  # between writes that a device refuses, or does not read back
REPEAT_SECONDS = 60  # between writes to a device that is silent, or that takes them and does not act
GOOD_RUN_SECONDS = 3600  # so long without a failure clears the count of them

FAULT_TEXTS: Mapping[Fault, str] = {
    "unreachable": "does not answer",
    "tripped": "reports a fault",
    "local": "is in local mode",
    "failed_to_start": "failed to start",
    "not_following": "does not follow its setpoint",
    "not_stopping": "does not stop, so its heartbeat is withheld",
    "level_stuck": "shows a level that does not change with its power",
    "other_master": "is commanded by something else, or keeps dropping our control, and is left alone",
    "not_handed_back": "could not be handed back to its own control",
    "false_power": "reports a power that the grid meter or its setpoint contradicts; check its sign and scale",
    "passes_limit": "has passed a limit of the site under its own control",
    "locked_out": "is locked out after repeated failures, until an operator clears it",
}


class Target(NamedTuple):
    """What a tick wants of a device."""

    on: bool  # a unit is to run, and any other device is to be under our control
    kw: float
    reason: str
    exact: bool = False  # it is written in the end, even from inside the deadband
    urgent: bool = False  # a site limit is being passed, so it is written at once. A start then waits for no rest
    skip_min_run: bool = False
    skip_ramp: bool = False
    by_operator: bool = False  # an operator holds the unit off, so a stop is sent whatever state the unit is in
    insist: bool = False  # a forced stop that is new: it is sent even to a unit that looks stopped


class Device(ABC):
    fault_texts: ClassVar[Mapping[Fault, str]] = FAULT_TEXTS
    asset: Asset
    observation: Observation[Any]

    def __init__(self, index: int, keys: Generator | FlexibleKeys, device_id: int, site: Site, now: float) -> None:
        """`index` is its place in Plant.units, or in Plant.flexible."""
        self.index, self.name, self._site = index, self.asset.name, site
        self.address = Address(keys.bus, site.buses[keys.bus].endpoint, device_id) if keys.bus else None
        self.rating_kw = max(map(abs, self.asset.rated_range_kw))
        self.deadband_kw = self.rating_kw / 100 if keys.deadband_kw is None else keys.deadband_kw
        self.tolerance_kw = keys.follow_tolerance_kw or self.rating_kw / 10
        self.claim = PowerClaim(self.asset, self.tolerance_kw)
        self.acknowledged_at, self.sent_at = now, -math.inf
        self.failed_writes = 0  # in a row
        self.fault: Fault | None = "unreachable"
        self.failure: Failure | None = None  # a fault that stands until its wait is over
        self.failures, self._retry_at = 0, now
        self.is_islanded = False  # the island's supervisor commands it
        self.is_overridden = False
        self.hold: Hold | None = None  # what takes it out of the policy's hands
        self.reason = "waiting for the first reading"
        self.refusal: str | None = None  # why the interlock stopped this tick's order
        self.link_error: str | None = None

    def observe(self, snapshot: Snapshot, now: float) -> None:
        self.link_error = snapshot.errors.get(f"unit {self.name}")
        self._take_report(snapshot, now)
        self.fault = self._diagnose(now)

    @abstractmethod
    def _take_report(self, snapshot: Snapshot, now: float) -> None: ...

    @property
    def _answers_impossibly(self) -> bool:
        return (self.link_error or "").endswith(IMPOSSIBLE_POWER)

    @property
    def awaits_retry(self) -> bool:
        """Whether its writes keep failing, so that the next waits its turn."""
        return self.failed_writes >= MOST_TRIES

    def fail(self, failure: Failure, now: float) -> None:
        if self.failure is None:
            self.failure, self._retry_at = failure, now + self._site.control.retry_minutes * 60
            self.failures += 1

    def refute_power(self, now: float) -> None:
        """The power that it reports is false, which explains any other failure. Its setpoint stands in from now on."""
        self.fail("false_power", now)
        self.failure = "false_power"
        self.fault = self._diagnose(now)

    @property
    def reports_falsely(self) -> bool:
        return self.failure == "false_power"

    def clear(self) -> None:
        """Let it be tried again, at an operator's word. This resets nothing in the device itself."""
        self._forgive()
        self.failures = 0

    def _forgive(self) -> None:
        self.failure = None

    def _wait_to_retry(self, is_quiet: bool, now: float) -> None:
        """The wait after a failure counts from when the device is at rest, and reports no trip."""
        if self.reports_falsely and (not self.claim.agrees or self.failures >= self._site.control.max_failures):
            is_quiet = False
        if self.failure and (not is_quiet or self.observation.report.tripped):
            self._retry_at = now + self._site.control.retry_minutes * 60
        elif self.failure and now >= self._retry_at:
            self._forgive()

    def _note_good_run(self, since: float, now: float) -> None:
        if not self.failure and now - since > GOOD_RUN_SECONDS:
            self.failures = 0

    def _diagnose(self, now: float) -> Fault | None:
        if self.observation.silent:
            return "unreachable"
        if fault := self._will_not_let_go(now):
            return fault
        if self.observation.report.local:
            return "local"
        if self.observation.report.tripped:
            return "tripped"
        return "locked_out" if self.failures >= self._site.control.max_failures else self.failure

    @abstractmethod
    def _will_not_let_go(self, now: float) -> Fault | None:
        """The fault of a device that goes on when it should have stopped, or been handed back."""

    def find_hold(self, override: Override | None, fallback: Fallback | None, now: float) -> Hold | None:
        """Standing back and faults outrank an override, and an override outranks the fail-safe."""
        self.is_overridden = override is not None
        if fallback and fallback.stand_back:
            return self._left_alone(fallback.reason, now)
        if reason := self._why_out_of_service():
            return self._out_of_service(reason, now)
        if override:
            return self._overridden(override, fallback, now)
        return self._falling_back(fallback, now) if fallback else None

    def _why_out_of_service(self) -> str | None:
        return self.fault and f"out of service: it {self.fault_texts[self.fault]}"

    @abstractmethod
    def _left_alone(self, reason: str, now: float) -> Hold: ...

    @abstractmethod
    def _out_of_service(self, reason: str, now: float) -> Hold: ...

    @abstractmethod
    def _overridden(self, override: Override, fallback: Fallback | None, now: float) -> Hold: ...

    @abstractmethod
    def _falling_back(self, fallback: Fallback, now: float) -> Hold | None: ...

    @property
    def shown_fault(self) -> Fault | None:
        """The fault that operators see."""
        return self.fault

    @abstractmethod
    def state(self, now: float) -> DeviceState:
        """A frozen copy, for the books, the alarms and the view."""

    @abstractmethod
    def mismatch(self, now: float) -> str | None:
        """How it differs from what it is told or from the physics, as the rest of a sentence that it begins."""

    def _state(self, now: float, **own: Any) -> DeviceState:
        fault, seen = self.shown_fault, self.observation
        is_unsure = seen.unconfirmed and not seen.reports
        trouble = f"{self.name} {self.fault_texts[fault]}" if fault and not is_unsure else None
        if trouble and fault == "unreachable" and self._answers_impossibly:
            trouble = f"{self.name} gives no usable answer: {self.link_error}; check its sign and scale"
        return DeviceState(
            name=self.name,
            reason=self.reason,
            fault=fault,
            trouble=trouble,
            is_out_of_service=self.fault is not None,
            refusal=self.refusal,
            link_error=self.link_error,
            failures=self.failures,
            mismatch=self.mismatch(now),
            **own,
        )

    def _saved(self, now: float) -> dict[str, Any]:
        """The fields that are saved of every kind."""
        retry_in = max(0.0, self._retry_at - now)
        return {"failures": self.failures, "failure": self.failure, "retry_in": retry_in, "address": self.address}

    def _restore(self, saved: SavedUnit | SavedFlexible, then: float) -> None:
        self.failures, self.failure, self._retry_at = saved.failures, saved.failure, then + saved.retry_in
