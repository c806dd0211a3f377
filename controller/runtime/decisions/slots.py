"""The live slot: when it must be decided or decided again, and the record that lets it be replayed."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from typing import Any

from controller.scheduling import codec
from controller.scheduling.model import Frame, Hold, Inputs, Plant
from controller.scheduling.policy import Policy
from controller.scheduling.step import Decision, State, decide, initial_state
from controller.store import schema
from controller.store.recorder import Recorder, encode
from controller.text import iso

GRACE_SHARE = 0.25  # of a slot


def fingerprint(plant: Plant) -> str:
    """Changes when a stored policy state no longer fits the plant."""
    shape = ([unit.name for unit in plant.units], plant.groups, [float(u.startup_cost) for u in plant.units])
    return hashlib.sha256(encode(shape).encode()).hexdigest()[:16]


class Slots:
    """Every revision of a slot starts from the state at the slot's start, so CHASE counts each slot once."""

    def __init__(self, plant: Plant, policy: Policy, recorder: Recorder, saved: dict[str, Any] | None) -> None:
        self._plant, self._policy, self._recorder = plant, policy, recorder
        self._fingerprint = fingerprint(plant)
        self.start: float | None = None
        self._before: State | None = None
        self.state: State | None = None
        if saved and saved["plant"] == self._fingerprint:
            self.start = saved["start"]
            self._before, self.state = (s and codec.load_state(s) for s in (saved["before"], saved["after"]))
        self.frame: Frame | None = None
        self.decision: Decision | None = None
        self._free: frozenset[int] = frozenset()
        self._clashing: frozenset[int] = frozenset()
        self._repriced = False
        self.count = 0

    def saved(self) -> dict[str, Any]:
        return {"plant": self._fingerprint, "start": self.start, "before": self._before, "after": self.state}

    def trigger(
        self,
        slot_start: float,
        time: float,
        inputs: Inputs | None,
        holds: Mapping[int, Hold],
        free: frozenset[int],
        clashing: frozenset[int],
    ) -> str | None:
        """Why a decision is due, if one is.

        `free` are held units whose limits now let them switch, and `clashing` those that a site limit may stop.
        """
        frame, clashed, self._clashing = self.frame, self._clashing, clashing
        if frame is None:
            return "service started"
        if slot_start != self.start:
            return "new slot"
        if frame.blind != (inputs is None):
            return "inputs returned" if frame.blind else "inputs lost"
        if holds.keys() != frame.holds.keys() or any(self._differs(i, holds[i], frame.holds[i]) for i in holds):
            return "override or fault"
        if clashing and clashing != clashed:
            return "heat or export limit"
        if free - self._free:
            return "a limit ran out"
        early = time - slot_start < GRACE_SHARE * self._plant.slot_seconds
        if inputs and early and not self._repriced and inputs.price_per_kwh != frame.inputs.price_per_kwh:
            return "price arrived"
        return None

    def _differs(self, index: int, new: Hold, old: Hold) -> bool:
        if new.fixed and old.fixed and new.kw is not None and old.kw is not None:
            drifted = abs(new.kw - old.kw) > self._plant.units[index].capacity_kw / 10
            return drifted or new._replace(kw=None) != old._replace(kw=None)
        return new != old

    def decide(self, frame: Frame, trigger: str, time: float, free: frozenset[int]) -> None:
        if frame.inputs.time != self.start:
            self.start, self._before, self._repriced = frame.inputs.time, self.state, False
        self._repriced |= trigger == "price arrived"
        afresh = self._before is None
        before = self._before or initial_state(self._plant, frame)
        state, self.decision = decide(self._plant, self._policy, before, frame)
        if state.guard and state.guard.trusted != (
            self.state.guard.trusted if self.state and self.state.guard else True
        ):
            change = (
                "the plan is trusted again"
                if state.guard.trusted
                else "the plan has used up its allowance; CHASE decides"
            )
            self._recorder.event(time, "guard", change)
        if not (afresh and frame.blind):  # units seen later must still be adopted
            self._before, self.state = before, state
        self.frame, self._free = frame, free
        self.count += 1
        summary = {
            "slot_start": iso(frame.inputs.time),
            "decided_at": iso(time),
            "trigger": trigger,
            "policy": self._policy.name,
            "decided_by": self.decision.decided_by,
            "inputs": None if frame.blind else {k: v for k, v in frame.inputs._asdict().items() if k != "time"},
            "units": [
                {
                    "name": unit.name,
                    "on": command.on,
                    "setpoint_kw": round(command.kw, 3),
                    "reason": command.reason,
                }
                for unit, command in zip(self._plant.units, self.decision.commands)
            ],
        }
        replay = {
            "plant": self._fingerprint,
            "frame": codec.dump_frame(frame),
            "state": before,
            "afresh": afresh,
        }
        self._recorder.add(schema.decisions, time=frame.inputs.time, summary=encode(summary), replay=encode(replay))
        for unit, command in zip(self._plant.units, self.decision.commands):
            if command.gave_way:
                self._recorder.event(time, "gave_way", command.reason, unit.name)
