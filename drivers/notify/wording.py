"""The words of a notification."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, tzinfo

from controller.runtime.operator.advice import ADVICE
from controller.text import one_line
from drivers.notify.courier import Message
from drivers.notify.damping import Notice

_LONGEST_MESSAGE = 300  # characters of one alarm's message
_ACTIONS = {str(kind): advice.action for kind, advice in ADVICE.items()}
_HARMLESS = str.maketrans({"<": "‹", ">": "›", "@": "(at)", "`": "'"})
_DIRECTION_MARKS = re.compile("[\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Wording:
    site: str
    zone: tzinfo
    shadow: bool = False
    simulated: bool = False

    def of_alarms(self, notices: Sequence[Notice], summed: Iterable[tuple[Notice, int]] = ()) -> Message:
        """`summed` has the last of each alarm's notices that there was no room for, and their number."""
        earlier = list(summed)
        lines = [self._line(notice) for notice in notices]
        if earlier:
            counts = (f"{_label(last)}, {count} change(s), the last {last.change}" for last, count in earlier)
            lines.insert(0, f"Earlier, and told in full by the site's events: {'; '.join(counts)}.")
        latest = {notice.key: notice for notice in (*(last for last, _ in earlier), *notices)}.values()
        raised = [notice for notice in latest if notice.change == "raised"]
        cleared = [notice for notice in latest if notice.change == "cleared"]
        headline = "; ".join(
            f"{word} {_label(group[0])}" + f" and {len(group) - 1} more" * (len(group) > 1)
            for word, group in (("ALARM", raised), ("cleared", cleared))
            if group
        )
        return Message(*self._framed(headline, lines), "failure" if raised else "success")

    def of_test(self) -> Message:
        return Message(*self._framed("test", ["This is a test. The site's alarms will arrive in this way."]), "info")

    def _line(self, notice: Notice) -> str:
        when = f"{datetime.fromtimestamp(notice.time, self.zone):%Y-%m-%d %H:%M %Z}"
        message = notice.message[:_LONGEST_MESSAGE] + "..." * (len(notice.message) > _LONGEST_MESSAGE)
        if notice.change == "raised":
            return f"{when} ALARM: {message}" + (f". {_ACTIONS[notice.kind]}" if notice.kind in _ACTIONS else "")
        return f"{when} cleared: {message}" + f" (it had come back {notice.returns} time(s))" * bool(notice.returns)

    def _framed(self, headline: str, lines: Sequence[str]) -> tuple[str, str]:
        """The title and the body. Each tells of a rehearsal, since some receivers show only one of them."""
        tags = "[SIMULATED] " * self.simulated + "[SHADOW] " * self.shadow
        notes = ["The plant is simulated. No real equipment is concerned."] * self.simulated
        notes += ["Shadow mode: chasectl commands nothing."] * self.shadow
        return _inert(f"{tags}{self.site}: {headline}"), "\n".join(_inert(line) for line in (*notes, *lines))


def _label(notice: Notice) -> str:
    return notice.kind.replace("_", " ") + f" ({notice.subject})" * bool(notice.subject)


def _inert(text: str) -> str:
    """Text that is no header, tag, disguised link or mention. Receivers differ too much in what they escape."""
    return _DIRECTION_MARKS.sub("", one_line(text)).translate(_HARMLESS).replace("](", "] (")
