"""Frames, states and commands as JSON values. This is a stored format: add fields only at the end."""

from __future__ import annotations

import base64
import itertools
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

from controller.scheduling.charges.account import Account
from controller.scheduling.chase import Stack
from controller.scheduling.guard import Guard, Reference
from controller.scheduling.model import INF, Frame, Hold, Inputs, LaterHold, Stores, UnitState, Wish
from controller.scheduling.step import State
from controller.scheduling.stop_loss import StopLoss

_MOST_LEAN_STEPS = 8
_PACKED = "zlib:"
# These values of a frame are not stored.
_UNUSED: dict[str, tuple[object, ...]] = {
    "cap_kw": (INF,),
    "blind": (False,),
    **dict.fromkeys(("holds", "ahead", "foreseen", "flexible_holds", "flexible_advice", "later_holds"), ([], ())),
    **dict.fromkeys(("known", "flexible_ranges", "flexible_reasons"), ([], ())),
}


def compact(frame: Frame) -> Frame:
    """The frame with no more digits and detail than a decision needs, so that it is small when it is stored."""
    stride = math.ceil(len(frame.lean) / _MOST_LEAN_STEPS) or 1
    lean: list[tuple[float, float]] = []
    for first in range(0, len(frame.lean), stride):
        steps = frame.lean[first : first + stride]
        net_kw, heat_kw = (math.floor(10 * min(column)) / 10 for column in zip(*steps))
        lean += [(net_kw, heat_kw)] * len(steps)
    units = [
        state._replace(kw=round(state.kw, 6), minutes=round(state.minutes, 6), starts=tuple(map(round, state.starts)))
        for state in frame.units
    ]
    advice = frame.advice and [wish._replace(kw=round(wish.kw, 3)) for wish in frame.advice]
    flexible_advice = tuple(round(kw, 3) for kw in frame.flexible_advice)
    return frame._replace(units=units, lean=lean, advice=advice, flexible_advice=flexible_advice)


def dump_frame(frame: Frame, reasons: Sequence[str] = ()) -> dict[str, Any]:
    """`reasons` are stored beside it, so a wish with one of them names it by its place."""
    places = {reason: place for place, reason in enumerate(reasons)}
    advice = [(on, kw, places.get(why, why), None if top == INF else top) for on, kw, why, top in frame.advice or ()]
    flexible_reasons = [places.get(why, why) for why in frame.flexible_reasons]
    lean = [(*loads, len(list(run))) for loads, run in itertools.groupby(frame.lean)]  # with how long each lasts
    by_place = ("holds", "foreseen", "flexible_holds", "flexible_ranges")
    lists = {name: sorted(getattr(frame, name).items()) for name in by_place}
    dumped = frame._asdict() | lists | {"advice": advice or None, "lean": lean, "flexible_reasons": flexible_reasons}
    del dumped["explanation"], dumped["sun_is_guessed"], dumped["full_during"]
    return {name: value for name, value in dumped.items() if value not in _UNUSED.get(name, ())}


def load_frame(data: dict[str, Any], reasons: Sequence[str] = ()) -> Frame:
    def said(why: str | int) -> str:
        return reasons[why] if isinstance(why, int) else why

    wishes = data["advice"]
    advice = wishes and [Wish(on, kw, said(why), INF if top is None else top) for on, kw, why, top in wishes]
    return Frame(
        inputs=Inputs(*data["inputs"]),
        units=_units(data["units"]),
        stores=_stores(data["stores"]),
        holds={index: Hold(*hold) for index, hold in data.get("holds", ())},
        ahead=[Inputs(*row) for row in data.get("ahead", ())],
        lean=[(net, heat) for net, heat, *slots in data["lean"] for _ in range(slots[0] if slots else 1)],
        advice=advice,
        blind=data.get("blind", False),
        foreseen=dict(data.get("foreseen", ())),
        risk_weighed=data.get("risk_weighed", False),
        elapsed_seconds=data.get("elapsed_seconds"),
        cap_kw=data.get("cap_kw", INF),
        flexible_holds={index: Hold(*hold) for index, hold in data.get("flexible_holds", ())},
        flexible_advice=tuple(data.get("flexible_advice", ())),
        later_holds=tuple(LaterHold(n, a, b, Hold(*hold)) for n, a, b, hold in data.get("later_holds", ())),
        known=tuple(data.get("known", ())),
        flexible_ranges={index: (low, high) for index, (low, high) in data.get("flexible_ranges", ())},
        flexible_reasons=tuple(map(said, data.get("flexible_reasons", ()))),
    )


def packed(text: str) -> str:
    """A plan's record is compressed, or a year of short slots would not fit the stated size."""
    return _PACKED + base64.b85encode(zlib.compress(text.encode())).decode()


def unpacked(stored: str) -> Any:
    """The JSON value of a record, whether or not it is compressed."""
    is_packed = stored.startswith(_PACKED)
    return json.loads(zlib.decompress(base64.b85decode(stored.removeprefix(_PACKED))) if is_packed else stored)


def load_state(data: Sequence[Any]) -> State:
    """A State is nested tuples, so it is JSON as it stands; this is the way back."""
    stack, guard, stop_loss = data[0], data[1], data[2] if len(data) > 2 else None
    if guard is not None:
        (reference_stack, units, stores), excess, trusted = guard
        guard = Guard(Reference(_stack(reference_stack), _units(units), _stores(stores)), excess, trusted)
    return State(_stack(stack), guard, stop_loss and StopLoss(_stores(stop_loss[0]), *stop_loss[1:]))


def _stores(data: Sequence[Any]) -> Stores:
    stores = Stores(*data)
    accounts = (Account(*row) for row in stores.accounts)
    return stores._replace(
        accounts=tuple(a._replace(earlier=tuple((n, kw, paid) for n, kw, paid in a.earlier)) for a in accounts),
        battery_kwh=tuple(stores.battery_kwh),
        run_minutes=tuple(stores.run_minutes),
    )


def _stack(data: Sequence[Any]) -> Stack:
    return Stack(*map(tuple, data))


def _units(rows: Sequence[Any]) -> tuple[UnitState, ...]:
    return tuple(UnitState(on, kw, minutes, hours, tuple(starts)) for on, kw, minutes, hours, starts in rows)
