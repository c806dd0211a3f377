"""Joins the parts of one series, from several files, sheets or messages. Where parts overlap, they must agree."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from controller.errors import InputError
from controller.scheduling.timeline import Timeline
from controller.text import iso
from drivers.files.advice import duration
from drivers.files.request import Overlap, Role, unit_of

_CLOSE = 1e-3  # two exports of the same data may be rounded differently
_NEGLIGIBLE = 1e-6


class Part(NamedTuple):
    name: str
    timeline: Timeline


Advice = Callable[[int, int], str]  # how to leave out one of two parts, which are given by their places


class _Compared(NamedTuple):
    rest: Timeline  # what the new part adds
    shared_seconds: float
    clashes: list[tuple[float, float, float]]  # a time, the earlier part's value, and the new part's


def join(parts: Sequence[Part], role: Role, overlap: Overlap | None, advice: Advice) -> tuple[Timeline, list[str]]:
    """The whole series, and notes on its overlaps. The finest part counts, unless `overlap` ranks them."""
    if len(parts) == 1:
        return parts[0].timeline, []
    order = list(range(len(parts)))[:: -1 if overlap == "last" else 1]
    if not overlap:
        order.sort(key=lambda n: float(np.median(parts[n].timeline.ends - parts[n].timeline.starts)))
    kept: list[tuple[int, Timeline]] = []
    spans, shared, overruled = np.empty((len(parts), 2)), 0.0, 0
    for n in order:
        new = parts[n].timeline
        met = (spans[: len(kept), 0] < new.ends[-1]) & (spans[: len(kept), 1] > new.starts[0])
        for other, old in (kept[k] for k in np.flatnonzero(met)):
            if len(new.starts):
                new, seconds, clashes = _compare(old, new, role)
                shared, overruled = shared + seconds, overruled + len(clashes)
                if clashes and not overlap:
                    raise InputError(
                        f"{_describe(parts[other].name, parts[n].name, role, clashes)}; {advice(other, n)}"
                    )
        if len(new.starts):
            spans[len(kept)] = new.starts[0], new.ends[-1]
            kept.append((n, new))
    kept.sort(key=lambda entry: entry[1].starts[0])
    whole = Timeline(*(np.concatenate(arrays) for arrays in zip(*(timeline for _, timeline in kept))))
    if (whole.starts[1:] < whole.starts[:-1]).any():
        by_time = np.argsort(whole.starts)
        whole = Timeline(*(each[by_time] for each in whole))
    how = f"{overruled:,} value(s) differ, and the {overlap} counts" if overruled else "the values agree"
    return whole, [f"{role}: merged an overlap of {duration(shared)}, in which {how}"] * bool(shared)


def _describe(one: str, other: str, role: Role, clashes: list[tuple[float, float, float]]) -> str:
    unit, (time, old, new) = unit_of(role), clashes[0]
    more = f", and they differ at {len(clashes) - 1:,} more time(s) up to {iso(clashes[-1][0])}" * (len(clashes) > 1)
    return (
        f"at {iso(time)}, {role} is {old:.6g} {unit} in {one} but {new:.6g} {unit} in {other}{more}; "
        "if one corrects the other, give --overlap last or --overlap first to say which counts"
    )


def _compare(old: Timeline, new: Timeline, role: Role) -> _Compared:
    """An interval that is covered in part keeps its energy: what the old part lacks of it goes to the rest of it."""
    first, last = np.searchsorted(old.ends, new.starts[0], "right"), np.searchsorted(old.starts, new.ends[-1])
    old = Timeline(*(each[first:last] for each in old))
    edges = np.unique(np.concatenate([old.starts, old.ends, new.starts, new.ends]))
    starts, ends = edges[:-1], edges[1:]
    in_old, in_new = (np.searchsorted(each.starts, starts, "right") - 1 for each in (old, new))
    of_new = (in_new >= 0) & (starts < new.ends[in_new])
    both = of_new & (in_old >= 0) & (starts < np.append(old.ends, 0.0)[in_old])
    owner, cover, lengths = in_new[both], in_old[both], new.ends - new.starts
    seconds, area, straddled = (
        np.bincount(owner, weights, len(lengths))
        for weights in (
            (ends - starts)[both],
            (ends - starts)[both] * old.values[cover],
            (old.starts[cover] < new.starts[owner]) | (old.ends[cover] > new.ends[owner]),
        )
    )
    means, left = area / np.maximum(seconds, _NEGLIGIBLE), lengths - seconds
    differs = (seconds > 0) & ~np.isclose(means, new.values, rtol=_CLOSE, atol=_NEGLIGIBLE)
    remainder = (new.values * lengths - area) / np.maximum(left, _NEGLIGIBLE)
    makes_up = differs & (left > 0) & (straddled == 0) & ((remainder >= 0) | (role == "price"))
    values, alone, clash = np.where(makes_up, remainder, new.values), of_new & ~both, differs & ~makes_up
    return _Compared(
        Timeline(starts[alone], ends[alone], values[in_new[alone]]),
        float(seconds.sum()),
        list(zip(new.starts[clash].tolist(), means[clash].tolist(), new.values[clash].tolist())),
    )
