"""The live slot: when it must be decided or decided again, and the record that lets it be replayed."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from controller.runtime.checkpoint import Checkpoint, SavedSlot
from controller.runtime.ports import Journal
from controller.scheduling import codec
from controller.scheduling.chase import Stack
from controller.scheduling.model import DAY_SECONDS, FLEXIBLE_KINDS, INF, Frame, Hold, Inputs, LaterHold, Plant, Reading
from controller.scheduling.policy import Policy
from controller.scheduling.rotation import running_first
from controller.scheduling.step import Decision, State, decide, initial_state
from controller.store import schema
from controller.store.recorder import encode
from controller.text import iso

GRACE_SHARE = 0.25  # of a slot
_STATE_EVERY_SECONDS = 4 * 3600
_CAP_STEP_SHARE = 0.01  # of all that the plant can give: ticks alone follow a smaller change of the cap
_RANGE_STEP_SHARE = 0.25  # likewise, of a device's rated range
_RANGE_PAUSE_SECONDS = 60  # a range that wavers has the slot decided again no more often than this

Trigger = Literal[
    "service started",
    "new slot",
    "inputs returned",
    "inputs lost",
    "override or fault",
    "heat or export limit",
    "a limit ran out",
    "price arrived",
    "a peak to hold",
    "a start for the next slot",
    "generation cap",
    "islanded",
    "a late plan",
    "a device's range changed",
    "an input was refuted",
]


class Constraints(NamedTuple):
    """What a decision must work around. A change in any of it calls for a new one."""

    holds: Mapping[int, Hold]
    flexible_holds: Mapping[int, Hold]
    cap_kw: float
    standing_back: bool
    later_holds: Sequence[LaterHold] = ()
    known: Sequence[Reading] = ()
    offered_kw: Sequence[tuple[float, float]] = ()  # the range that each flexible device says it can follow
    revisions: int = 0  # how often a reading that a decision may have gone by has turned out to be false
    full_during: tuple[float, float] | None = None  # as in Frame


def fingerprint(plant: Plant) -> str:
    """Changes when a stored policy state no longer fits the plant."""
    shape: tuple[object, ...] = (
        [unit.name for unit in plant.units],
        plant.groups,
        [float(u.startup_cost) for u in plant.units],
    )
    for place, kind in enumerate(FLEXIBLE_KINDS if plant.flexible else ()):
        if place < 2 or kind in plant.kinds:  # stored fingerprints list the first two kinds even where there are none
            shape += ([asset.name for asset in getattr(plant, kind.plural)],)
    return hashlib.sha256(encode(shape).encode()).hexdigest()[:16]


def _gist(holds: Mapping[int, Hold], blind: bool) -> Mapping[int, Hold]:
    """The holds of flexible devices, without the powers that only report what they are doing."""
    return {index: hold._replace(kw=None) if hold.fixed or blind else hold for index, hold in holds.items()}


class Slots:
    """Every revision of a slot starts from the state at the slot's start, so CHASE counts each slot once."""

    def __init__(
        self, plant: Plant, policy: Policy, journal: Journal, saved: Checkpoint | None, prices_waver: bool
    ) -> None:
        """A price that is read may waver, so it changes a slot only once, and early. A published one always does."""
        self._plant, self._policy, self._journal, self._prices_waver = plant, policy, journal, prices_waver
        self._fingerprint, self._most_kw = fingerprint(plant), plant.most_generation_kw
        self._inputs = {*Inputs._fields[1:7], *(network.input for network in plant.networks)}
        self.start: float | None = None
        self._before: State | None = None
        self.state: State | None = None
        if saved and saved.slots.plant == self._fingerprint:
            _, self.start, self._before, self.state = saved.slots
        # Missed slots are counted from this, and not from `start`, which may be of a slot with another length.
        self._watched_until = saved.time if saved else None
        self.frame: Frame | None = None
        self.decision: Decision | None = None
        self._free: frozenset[int] = frozenset()
        self._clashing: frozenset[int] = frozenset()
        self._repriced, self._waited = False, 0
        self._decided_at = -INF
        self._latest = self._decided_under = Constraints({}, {}, INF, False)
        self._state_stored_at: float | None = None
        self.count = 0

    def saved(self) -> SavedSlot:
        return SavedSlot(self._fingerprint, self.start, self._before, self.state)

    def clock_leapt(self, seconds: float) -> None:
        """The policy's state holds dates, so after a leap back it begins anew from the units as they are."""
        if seconds < -DAY_SECONDS:
            self._before = self.state = None

    def trigger(
        self,
        slot_start: float,
        time: float,
        inputs: Inputs | None,
        constraints: Constraints,
        free: frozenset[int],
        clashing: frozenset[int],
        may_wait: bool,
    ) -> Trigger | None:
        """Why a decision is due, if one is.

        `free` are held units whose limits now let them switch, and `clashing` those that a site limit may stop.
        A routine decision `may_wait` for an odd reading to be confirmed: for one tick, or two if it is the first.
        """
        self._note_missed(slot_start, time)
        frame, clashed, self._clashing = self.frame, self._clashing, clashing
        waited, self._waited, self._latest = self._waited, 0, constraints
        pressing = frame and self._pressing(frame, inputs, constraints, bool(clashing) and clashing != clashed)
        is_first = frame is None or pressing == "inputs returned"
        if may_wait and (waited < 2 if is_first else not (waited or pressing) and slot_start != self.start):
            self._waited = waited + 1
            return None
        if frame is None or slot_start != self.start:
            return "new slot" if frame else "service started"
        if pressing:
            return pressing
        if free - self._free:
            return "a limit ran out"
        if constraints.revisions != self._decided_under.revisions:
            return "an input was refuted"
        if abs(time - self._decided_at) >= _RANGE_PAUSE_SECONDS and self._range_changed(constraints):
            return "a device's range changed"
        early = time - slot_start < GRACE_SHARE * self._plant.slot_seconds
        counts = (early and not self._repriced) or not self._prices_waver
        if inputs and counts and inputs.price_per_kwh != frame.inputs.price_per_kwh:
            return "price arrived"
        return None

    def _range_changed(self, constraints: Constraints) -> bool:
        rows = zip(self._plant.flexible, constraints.offered_kw, self._decided_under.offered_kw)
        return any(
            bool(new_kw) != bool(old_kw) or abs(new_kw - old_kw) > _RANGE_STEP_SHARE * abs(rated_kw)
            for asset, new, old in rows
            for rated_kw, new_kw, old_kw in zip(asset.rated_range_kw, new, old)
        )

    def _note_missed(self, slot_start: float, time: float) -> None:
        until, self._watched_until = self._watched_until, time
        if until is not None and until < slot_start:
            last = self._plant.slot_start(until)
            if (missed := round((slot_start - last) / self._plant.slot_seconds) - 1) > 0:
                self._journal.event(time, "slots_missed", f"{missed} slots after {iso(last)} were not decided")

    def _pressing(self, frame: Frame, inputs: Inputs | None, constraints: Constraints, clash: bool) -> Trigger | None:
        holds, flexible_holds, cap_kw, standing_back, later_holds, known, *_ = constraints
        if standing_back and not frame.blind:
            return "islanded"
        if frame.blind != (inputs is None):
            return "inputs returned" if frame.blind else "inputs lost"
        if known != self._decided_under.known:
            return "inputs returned" if set(known) > set(self._decided_under.known) else "inputs lost"
        if holds.keys() != frame.holds.keys() or any(self._differs(i, holds[i], frame.holds[i]) for i in holds):
            return "override or fault"
        if _gist(flexible_holds, frame.blind) != _gist(frame.flexible_holds, frame.blind):
            return "override or fault"
        if later_holds != frame.later_holds or constraints.full_during != frame.full_during:
            return "override or fault"
        if abs(min(cap_kw, self._most_kw) - min(frame.cap_kw, self._most_kw)) > _CAP_STEP_SHARE * self._most_kw:
            return "generation cap"
        return "heat or export limit" if clash else None

    def _differs(self, index: int, new: Hold, old: Hold) -> bool:
        if new.fixed and old.fixed and new.kw is not None and old.kw is not None:
            drifted = abs(new.kw - old.kw) > self._plant.units[index].capacity_kw / 10
            return drifted or new._replace(kw=None) != old._replace(kw=None)
        return new != old

    def decide(self, frame: Frame, trigger: Trigger, time: float, free: frozenset[int]) -> Decision:
        if frame.inputs.time != self.start:
            self.start, self._before, self._repriced = frame.inputs.time, self.state, False
        elif self._before and _has_started_since(self._before.stack, frame):
            # A unit that this slot has started carries on, and is not traded for its twin.
            self._before = self._before._replace(stack=running_first(self._plant, self._before.stack, frame.units))
        self._repriced |= trigger == "price arrived"
        frame, afresh = codec.compact(frame), self._before is None
        before = self._before or initial_state(self._plant, frame)
        state, decision = decide(self._plant, self._policy, before, frame)
        was_trusted = self.state.guard.trusted if self.state and self.state.guard else True
        if state.guard and state.guard.trusted != was_trusted:
            change = "the plan has used up its allowance; CHASE decides" if was_trusted else "the plan is trusted again"
            self._journal.event(time, "guard", change)
        was_stopped = bool(self.state and self.state.stop_loss and self.state.stop_loss.stopped)
        if state.stop_loss and state.stop_loss.stopped != was_stopped:
            change = "the loss is earned back" if was_stopped else "the loss allowance is used up; everything stops"
            self._journal.event(time, "stop_loss", change)
        if not (afresh and frame.blind):  # units seen later must still be adopted
            self._before, self.state = before, state
        if frame.cap_kw != (self.frame.cap_kw if self.frame else INF):
            change = "the cap is lifted" if frame.cap_kw == INF else f"generation is capped at {frame.cap_kw:g} kW"
            self._journal.event(time, "generation_cap", change)
        self.frame, self.decision, self._free, self._decided_under = frame, decision, free, self._latest
        self.count, self._decided_at = self.count + 1, time
        summary = self._summary(frame, decision, trigger, time)
        record = self._record(frame._replace(ahead=(), foreseen=decision.foreseen), decision, before, afresh)
        replay = codec.packed(encode(record)) if frame.advice else encode(record)
        self._journal.add(schema.decisions, time=frame.inputs.time, summary=encode(summary), replay=replay)
        for unit, command in zip(self._plant.units, decision.commands):
            if command.gave_way:
                self._journal.event(time, "gave_way", command.reason, unit.name)
        return decision

    def _summary(self, frame: Frame, decision: Decision, trigger: Trigger, time: float) -> dict[str, Any]:
        summary = {
            "slot_start": iso(frame.inputs.time),
            "decided_at": iso(time),
            "trigger": trigger,
            "policy": self._policy.name,
            "decided_by": decision.decided_by,
            "inputs": None if frame.blind else {k: v for k, v in frame.inputs._asdict().items() if k in self._inputs},
            "units": [
                {"name": unit.name, "on": command.on, "setpoint_kw": round(command.kw, 3), "reason": command.reason}
                for unit, command in zip(self._plant.units, decision.commands)
            ],
        }
        plant = self._plant
        rows = [
            {"name": asset.name, "setpoint_kw": round(kw, 3), "reason": reason}
            for asset, (kw, reason) in zip(plant.flexible, decision.setpoints)
        ]
        for row, kwh in zip(rows, frame.stores.levels_kwh(plant)):
            row["level_kwh"] = kwh
        extras = {
            **{kind: [rows[index] for index in places] for kind, places in plant.places.items()},
            "generation_cap_kw": frame.cap_kw,
            **(frame.explanation._asdict() if frame.explanation and decision.decided_by == "plan" else {}),
        }
        return summary | {name: value for name, value in extras.items() if value not in ([], {}, INF, None)}

    def _record(self, frame: Frame, decision: Decision, before: State, afresh: bool) -> dict[str, Any]:
        """A replay carries the state along, so it is stored only now and then, as a place to begin."""
        stored_at, time = self._state_stored_at, frame.inputs.time
        with_state = afresh or stored_at is None or not 0 <= time - stored_at < _STATE_EVERY_SECONDS
        self._state_stored_at = time if with_state else stored_at
        return {
            "plant": self._fingerprint,
            "slot_minutes": self._plant.slot_minutes,
            "frame": codec.dump_frame(
                frame, [c.reason for c in decision.commands] + [s.reason for s in decision.setpoints]
            ),
            "state": before if with_state else None,
            "afresh": afresh,
        }


def _has_started_since(stack: Stack, frame: Frame) -> bool:
    return any(frame.units[index].on and not on for index, on in zip(stack.order, stack.on))
