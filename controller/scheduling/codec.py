"""Frames, states and commands as JSON values. This is a stored format: add fields only at the end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from controller.scheduling.chase import Stack
from controller.scheduling.guard import Guard, Reference
from controller.scheduling.model import INF, Frame, Hold, Inputs, Stores, UnitState, Wish
from controller.scheduling.step import State


def dump_frame(frame: Frame) -> dict[str, Any]:
    advice = [(on, kw, why, None if top == INF else top) for on, kw, why, top in frame.advice or ()] or None
    return frame._asdict() | {"holds": sorted(frame.holds.items()), "advice": advice}


def load_frame(data: dict[str, Any]) -> Frame:
    advice = data["advice"] and [Wish(on, kw, why, INF if top is None else top) for on, kw, why, top in data["advice"]]
    return Frame(
        inputs=Inputs(*data["inputs"]),
        units=_units(data["units"]),
        stores=Stores(*data["stores"]),
        holds={index: Hold(*hold) for index, hold in data["holds"]},
        ahead=[Inputs(*row) for row in data["ahead"]],
        lean=[(net, heat) for net, heat in data["lean"]],
        advice=advice,
        blind=data["blind"],
    )


def load_state(data: Sequence[Any]) -> State:
    """A State is nested tuples, so it is JSON as it stands; this is the way back."""
    stack, guard = data
    if guard is None:
        return State(_stack(stack))
    (reference_stack, units, stores), excess, trusted = guard
    return State(
        _stack(stack), Guard(Reference(_stack(reference_stack), _units(units), Stores(*stores)), excess, trusted)
    )


def _stack(data: Sequence[Any]) -> Stack:
    return Stack(*map(tuple, data))


def _units(rows: Sequence[Any]) -> tuple[UnitState, ...]:
    return tuple(UnitState(on, kw, minutes, hours, tuple(starts)) for on, kw, minutes, hours, starts in rows)
