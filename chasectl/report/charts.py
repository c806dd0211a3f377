"""Small SVG charts, which print well and need no script."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from html import escape

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 520, 250, 58, 16, 12, 44
_COLOURS = ("#0f766e", "#c2570c", "#4f46e5", "#64748b", "#be185d")
_FIXED = {"guided": 0, "chase": 1, "rhc": 2, "optimal": 3, "chase-plus": 4}


def _colour(name: str, place: int) -> str:
    return _COLOURS[_FIXED.get(name, place % len(_COLOURS))]


def _ticks(values: Sequence[float]) -> list[float]:
    low, high = min(0.0, *values), max(0.0, *values)
    rough = (high - low or 1.0) / 5
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step)
    return [n * step for n in range(first, max(first + 1, math.ceil(high / step - 1e-9)) + 1)]


def _y(value: float, ticks: Sequence[float]) -> float:
    return _TOP + (_HEIGHT - _TOP - _BOTTOM) * (ticks[-1] - value) / (ticks[-1] - ticks[0])


def _figure(
    title: str,
    ticks: Sequence[float],
    marks: Mapping[float, str],
    x_label: str,
    names: Sequence[str],
    body: str,
) -> str:
    grid = "".join(
        f'<path class="grid" d="M{_LEFT} {_y(tick, ticks):.1f}H{_WIDTH - _RIGHT}"/>'
        f'<text x="{_LEFT - 8}" y="{_y(tick, ticks) + 4:.1f}" text-anchor="end">{tick:,.10g}</text>'
        for tick in ticks
    )
    labels = "".join(
        f'<text x="{x:.1f}" y="{_HEIGHT - 26}" text-anchor="middle">{escape(text)}</text>' for x, text in marks.items()
    )
    axis = f'<text x="{(_LEFT + _WIDTH) / 2}" y="{_HEIGHT - 6}" text-anchor="middle">{escape(x_label)}</text>'
    legend = "".join(
        f'<span><i style="background:{_colour(name, n)}"></i>{escape(name)}</span>' for n, name in enumerate(names)
    )
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{grid}{labels}{axis}{body}</svg>"
        f'<div class="legend">{legend}</div></figure>'
    )


def line_chart(
    title: str,
    lines: Mapping[str, Sequence[tuple[float, float]]],
    x_label: str,
    marks: Mapping[float, str] | None = None,
) -> str:
    """Without `marks`, every point is drawn and labelled. A lone point makes no line, so it is always drawn."""
    xs = sorted({x for points in lines.values() for x, _ in points})
    labels = marks or {x: f"{x:,.10g}" for x in xs}
    ticks = _ticks([y for points in lines.values() for _, y in points])

    def across(x: float) -> float:
        return _LEFT + 8 + (_WIDTH - _LEFT - _RIGHT - 16) * (x - xs[0]) / (xs[-1] - xs[0] or 1)

    body = ""
    for place, (name, points) in enumerate(lines.items()):
        path = " ".join(f"{across(x):.1f},{_y(y, ticks):.1f}" for x, y in points)
        body += f'<polyline points="{path}" fill="none" stroke="{_colour(name, place)}" stroke-width="1.8"/>'
        for x, y in points if marks is None or len(points) == 1 else ():
            tip = f"<title>{escape(name)} at {escape(labels.get(x, f'{x:g}'))}: {y:,.2f}</title>"
            body += f'<circle cx="{across(x):.1f}" cy="{_y(y, ticks):.1f}" r="3.5" '
            body += f'fill="{_colour(name, place)}">{tip}</circle>'
    placed = {across(x): text for x, text in labels.items()}
    return _figure(title, ticks, placed, x_label, list(lines), body)


def bar_chart(title: str, groups: Sequence[str], bars: Mapping[str, Sequence[float]]) -> str:
    ticks = _ticks([value for values in bars.values() for value in values])
    room = (_WIDTH - _LEFT - _RIGHT) / len(groups)
    width, body = min(40.0, 0.75 * room / len(bars)), ""
    for place, (name, values) in enumerate(bars.items()):
        for number, value in enumerate(values):
            x, ends = (
                _LEFT + room * (number + 0.5) + width * (place - len(bars) / 2),
                (_y(value, ticks), _y(0, ticks)),
            )
            body += (
                f'<rect x="{x:.1f}" y="{min(ends):.1f}" width="{width - 2:.1f}" height="{max(ends) - min(ends):.1f}" '
                f'fill="{_colour(name, place)}"><title>{escape(name)}: {value:,.1f}</title></rect>'
            )
    return _figure(
        title,
        ticks,
        {_LEFT + room * (n + 0.5): group for n, group in enumerate(groups)},
        "",
        list(bars),
        body,
    )
