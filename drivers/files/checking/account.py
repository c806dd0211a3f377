"""What was read, in words and figures that the user can compare with the bills."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from typing import Any

import numpy as np

from controller.scheduling.timeline import Timeline
from controller.scheduling.trace import Floats
from controller.site.file import Site
from controller.text import iso
from drivers.files.checking.doubts import doubts_about
from drivers.files.checking.signs import sample_of
from drivers.files.request import PRICES, Role, Series, unit_of

_WARNING = "warning: "


class Account(list[str]):
    """The lines that say what was understood, file by file. It also holds the figures behind them."""

    def __init__(
        self,
        found: Sequence[Series],
        starts: Floats,
        means: dict[Role, Floats],
        slot_minutes: int,
        zone: tzinfo | None,
        site: Site | None = None,
    ) -> None:
        end, path = starts[-1] + 60 * slot_minutes, None
        found = [replace(series, timeline=_within(series.timeline, starts[0], end)) for series in found]
        self.starts, self.means = starts, means
        self.doubts = doubts_about(found, zone, site)
        self.months = _months(starts, means, slot_minutes, zone or UTC)
        for series in found:
            self.extend([f"{series.path}:"] * (series.path != path) + [f"  {note}" for note in series.notes])
            values, path = series.timeline.values, series.path
            self.append(
                f"  {series.role}: lowest {values.min():,.6g}, median {np.median(sample_of(values)):,.6g}, "
                f"highest {values.max():,.6g} {unit_of(series.role)}"
            )
            self.extend(f"  {_WARNING}{doubt.message}" for doubt in self.doubts if doubt.role == series.role)
        self.extend("".join(f"{cell:>17}" for cell in row)[9:] for row in self.month_table())
        self.append(f"{len(starts):,} slots of {slot_minutes} min, from {iso(starts[0])} to {iso(end)}")

    def month_table(self) -> list[list[str]]:
        """Its first row is the header."""
        header = [f"{role}, {'mean' if role in PRICES else 'kWh'}" for role in self.means]
        return [
            ["month", "days", *header],
            *(
                [month, f"{row['days']:.3g}", *(format(row[r], ",.4g" if r in PRICES else ",.0f") for r in self.means)]
                for month, row in self.months.items()
            ),
        ]

    def figures(self) -> dict[str, Any]:
        """What stands beside a saving in JSON."""
        return {"data_warnings": self.warnings(), "data_months": self.months}

    def warnings(self) -> list[dict[str, Any]]:
        """For JSON. A warning about how a file was read has no series and no time."""
        doubts = {doubt.message: doubt for doubt in self.doubts}
        found = []
        for message in (line.strip().removeprefix(_WARNING) for line in self if line.strip().startswith(_WARNING)):
            about: dict[str, Any] = {"series": None, "kind": "reading", "since": None, "until": None}
            if doubt := doubts.get(message):
                about = {"series": doubt.role, "kind": doubt.kind}
                about |= {"since": iso(doubt.starts[0]), "until": iso(doubt.ends[-1])}
            found.append(about | {"message": message})
        return found


def _within(timeline: Timeline, begin: float, end: float) -> Timeline:
    """Where the whole span lies in a gap, the intervals on either side of it stand for it."""
    first, last = np.searchsorted(timeline.ends, begin, side="right"), np.searchsorted(timeline.starts, end)
    return Timeline(*(each[first:last] if first < last else each[first - 1 : first + 1] for each in timeline))


def _months(starts: Floats, means: dict[Role, Floats], minutes: int, zone: tzinfo) -> dict[str, dict[str, float]]:
    """Each local month's days, the energy of each load, and the mean of each price."""
    months, first = {}, 0
    while first < len(starts):
        day = datetime.fromtimestamp(starts[first], zone)
        following = datetime(day.year + day.month // 12, day.month % 12 + 1, 1, tzinfo=zone)
        last = max(first + 1, int(np.searchsorted(starts, following.timestamp())))
        hours = (last - first) * minutes / 60
        months[f"{day:%Y-%m}"] = {"days": hours / 24} | {
            role: float(values[first:last].mean()) * (1 if role in PRICES else hours) for role, values in means.items()
        }
        first = last
    return months
