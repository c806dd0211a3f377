"""Decides stored slots again from their stored inputs, and compares."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from controller.runtime.decisions.slots import fingerprint
from controller.scheduling import codec
from controller.scheduling.model import FLEXIBLE_KINDS, Plant
from controller.scheduling.policy import Policy
from controller.scheduling.step import State, decide


@dataclass
class Replayed:
    same: int = 0
    other_plant: int = 0
    without_state: int = 0  # the decisions before them were pruned
    different: list[str] = field(default_factory=list)  # the slots' starts


def replay(plant: Plant, policy: Policy, rows: Iterable[dict[str, Any]]) -> Replayed:
    """The policy's state is carried from slot to slot; a stored one is used only where the service began afresh."""
    result = Replayed()
    before: State | None = None
    after: State | None = None
    slot_start = None
    for row in rows:
        stored, summary = codec.unpacked(row["replay"]), json.loads(row["summary"])
        if (
            stored["plant"] != fingerprint(plant)
            or stored.get("slot_minutes", plant.slot_minutes) != plant.slot_minutes
        ):
            result.other_plant += 1
            before = after = None
            continue
        if row["time"] != slot_start:
            before, slot_start = after, row["time"]
        if before is None and stored["state"] is None:
            result.without_state += 1
            continue
        if before is None or stored["afresh"]:
            before = codec.load_state(stored["state"])
        devices = [row for kind in FLEXIBLE_KINDS for row in summary.get(kind.plural, ())]
        frame = codec.load_frame(stored["frame"], [device["reason"] for device in summary["units"] + devices])
        after, decision = decide(plant, replace(policy, name=summary["policy"]), before, frame)
        again = [(command.on, round(command.kw, 3), command.reason) for command in decision.commands]
        flexible = [(device["setpoint_kw"], device["reason"]) for device in devices]
        is_same = flexible == [(round(kw, 3), reason) for kw, reason in decision.setpoints]
        if is_same and again == [(unit["on"], unit["setpoint_kw"], unit["reason"]) for unit in summary["units"]]:
            result.same += 1
        else:
            result.different.append(summary["slot_start"])
    return result
