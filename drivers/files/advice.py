"""Parts of messages. Options are written so that they can be pasted into a shell."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

_MOST_CHOICES = 25
_FOR_ALL = ("time-column", "time-format", "slot-column", "header-row", "date", "encoding", "missing")


def advise(options: Sequence[str], key: str, value: str) -> str:
    """One setting for each series of a file. `options` are the series' own, such as `--demand`.

    Some settings can be given for all series at once, which is shorter.
    """
    if key in _FOR_ALL and len(options) > 1:
        options = ["-"]
    return " ".join(f"{option}-{key} {shlex.quote(value)}" for option in options)


def advise_one_of(options: Sequence[str], key: str, values: Sequence[str]) -> str:
    choices = " or ".join(advise(options, key, value) for value in values[:_MOST_CHOICES])
    return choices + f" or one of {len(values) - _MOST_CHOICES} more" * (len(values) > _MOST_CHOICES)


def duration(seconds: float) -> str:
    size, name = next((pair for pair in ((86400, "d"), (3600, "h"), (60, "min")) if seconds >= pair[0]), (1, "s"))
    return f"{seconds / size:.3g} {name}"


def with_way_out(message: str, path: object, line: int, options: Sequence[str]) -> str:
    """A refusal about a table as a whole is given the line of its header, and the options that describe a table."""
    if not re.search(r"\bline \d", message):
        message = message.replace(f"{path}: ", f"{path}: line {line}: ", 1)
    if re.search(r"(?<!\S)--[a-z]", message):
        return message
    keys = (advise(options, key, "X").removesuffix(" X") for key in ("header-row", "time-column", "time-format"))
    return (
        f"{message}; if the row is not needed, leave it out with --since or --until, "
        f"and if the table was misread, describe it with {', '.join(keys)} or {options[0]}-column"
    )
