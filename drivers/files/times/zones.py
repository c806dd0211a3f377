"""Which zone a table's times are in."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from controller.errors import InputError
from controller.site.plant import check_zone
from drivers.files.tables.headers import says_utc
from drivers.files.tables.table import Table
from drivers.files.values.units import words_of

_HEADER_ZONES = {"cest": "Europe/Berlin", "mesz": "Europe/Berlin", "eest": "Europe/Athens", "bst": "Europe/London"}
_UTC_TITLE = re.compile(
    r"\W*(all )?(times?|timestamps?|time ?zone|zeitzone|zeiten)( are| is)?( given| shown)?( in)?\W+(utc|gmt)\W*",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)\s?[+-]\s?\d\d?(?::?\d\d)?", re.IGNORECASE)


def zone_named(name: str) -> tzinfo:
    fixed = re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?", name.strip(), re.IGNORECASE)
    try:
        return (
            timezone(timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0)) * int(fixed[1] + "1"))
            if fixed
            else ZoneInfo(check_zone(name.strip()))
        )
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone; use a name such as Europe/Berlin, or UTC+01:00") from None


def find_zone(table: Table) -> tuple[tzinfo, str]:
    """The zone of the stamps that state no offset, and a note of where it comes from."""
    source, layout = table.source, table.layout
    if table.starts.all_have_offsets:
        return zone_named("UTC"), "zone given in each stamp"
    in_header, beside = _zone_in(layout.time_title), _zone_beside(table)
    if source.timezone and in_header and not layout.has_local_twin:
        return zone_named(source.timezone), f"zone {source.timezone} as told, although the header says {in_header}"
    for name, why in (
        (in_header, ", as the header says"),
        (source.timezone, ""),
        (beside and _zone_in(beside), ", as a column says"),
        (_zone_in_titles(table), ", as a title says"),
        (source.default_timezone, ""),
        (beside, ", as a column says"),
    ):
        if name:
            return zone_named(name), f"zone {name}{why}"
    raise InputError(
        f"{source.path}: its times have no zone; give it, such as --timezone Europe/Berlin or --timezone UTC"
    )


def _zone_in(text: str) -> str | None:
    if offset := _OFFSET.search(text):
        return offset[0].upper().replace(" ", "")
    named = next((_HEADER_ZONES[word] for word in words_of(text) if word in _HEADER_ZONES), None)
    return named or ("UTC" if says_utc(text) else None)


def _zone_in_titles(table: Table) -> str | None:
    """From a line above the header, such as "All times are UTC"."""
    titles = (" ".join(row).strip() for row in table.layout.above if row not in table.layout.header_rows)
    return "UTC" if any(_UTC_TITLE.fullmatch(title) for title in titles) else None


def _zone_beside(table: Table) -> str | None:
    """The one value of a column named "Time zone"."""
    for column, seen in table.labels.seen.items():
        if "".join(words_of(table.layout.header[column])) in ("timezone", "tz", "zeitzone") and len(seen) == 1:
            return min(seen)
    return None
