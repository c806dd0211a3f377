"""The report's opening: a picture of each series by day and hour, its energy by month, and what is doubtful."""

from __future__ import annotations

import base64
import struct
import zlib
from datetime import UTC, datetime, tzinfo
from html import escape

import numpy as np
from numpy.typing import NDArray

from chasectl.report.parts import table
from controller.scheduling.model import DAY_SECONDS
from controller.site.zones import utc_offsets
from drivers.files.checking.account import Account
from drivers.files.request import Role, unit_of

_LOW, _HIGH, _DOUBTFUL = np.array([240, 249, 247]), np.array([8, 76, 70]), np.array([234, 88, 12])


def data_section(account: Account, zone: tzinfo) -> str:
    header, *months = account.month_table()
    warnings = "".join(f"<li>{escape(warning['message'])}</li>" for warning in account.warnings())
    if warnings:
        warnings = (
            '<div class="doubts"><h3>Do not rely on the savings below until the data is checked</h3>'
            f"<ul>{warnings}</ul></div>"
        )
    return (
        '<h3>What was read</h3><p class="quiet">Each day is a column, with midnight at the top. Darker is more, and '
        f'orange is doubtful.</p><div class="days">{"".join(_picture(account, role, zone) for role in account.means)}'
        f"</div><details><summary>Energy by month, to compare with your bills</summary>{table(header, months)}"
        f"</details>{warnings}"
    )


def _picture(account: Account, role: Role, zone: tzinfo) -> str:
    starts, values = account.starts, account.means[role]
    wall = starts + utc_offsets(zone, starts)
    cells = (wall // 3600 - wall[0] // DAY_SECONDS * 24).astype(int)
    size = (cells.max() // 24 + 1) * 24
    counts = np.bincount(cells, minlength=size)
    low, high = np.quantile(values, [0.005, 0.995])
    share = np.clip((np.bincount(cells, values, size) / np.maximum(counts, 1) - low) / (high - low or 1), 0, 1)
    colours = _LOW + share[:, None] * (_HIGH - _LOW)
    for doubt in (doubt for doubt in account.doubts if doubt.role == role):
        edges = np.zeros(len(starts) + 1)
        np.add.at(edges, np.maximum(0, np.searchsorted(starts, doubt.starts, side="right") - 1), 1)
        np.add.at(edges, np.searchsorted(starts, doubt.ends), -1)
        marked = np.unique(cells[np.cumsum(edges)[:-1] > 0])
        colours[marked] = 0.75 * _DOUBTFUL + 0.25 * colours[marked]
    colours[counts == 0] = 255
    title = f"{role.capitalize()}: {values.min():,.4g} to {values.max():,.5g} {unit_of(role)}"
    first, last = (f"{datetime.fromtimestamp(time, UTC):%d %b %Y}" for time in (wall[0], wall[-1]))
    image = _png(colours.reshape(-1, 24, 3).swapaxes(0, 1).astype(np.uint8))
    return (
        f'<figure><figcaption>{title}</figcaption><img alt="{title}, by day and hour" src="data:image/png;base64,'
        f'{base64.b64encode(image).decode()}"><p><span>{first}</span><span>{last}</span></p></figure>'
    )


def _png(pixels: NDArray[np.uint8]) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = struct.pack(">IIBBBBB", pixels.shape[1], pixels.shape[0], 8, 2, 0, 0, 0)  # eight bits for each colour
    rows = zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixels))
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")
