"""The short-lived process that loads apprise, which would take too much of the service's memory.

It takes a list of jobs as one line of JSON on standard input, and answers each with a line `[index, failure]` as soon
as it is done. A job without a message only has its URL checked. The libraries' own words may hold a secret, so a
failure is told in ours.
"""

from __future__ import annotations

import contextlib
import json
import logging
import os
import re
import sys
import threading
from contextvars import ContextVar
from pathlib import Path

import apprise

from drivers.notify.courier import BAD_URL, refusal

_NICENESS = 5
# A redirect may lead to a login page that answers 200, and would take the message's secrets along.
_SETTINGS = apprise.AppriseAsset(http_redirects=False)

_complaints: ContextVar[list[str]] = ContextVar("complaints")


class _Listener(logging.Handler):
    """Keeps what apprise logs about the job in hand, since that is the only place where it gives a cause."""

    def emit(self, record: logging.LogRecord) -> None:
        _complaints.get([]).append(record.getMessage())


def _cause(complaints: str) -> str:
    if status := re.search(r"(?:error=|failed: )([1-5]\d\d)\b", complaints):
        return refusal(int(status[1]))
    if "connection error" in complaints.lower():
        return "it gave no answer, or the login failed"
    return "it did not take the message"


def _service(url: str) -> apprise.NotifyBase | None:
    try:
        service = apprise.Apprise.instantiate(url, asset=_SETTINGS)
    except Exception:  # some of the URL parsers raise errors of their own
        return None
    if service is not None and "overflow=" not in url:
        service.overflow_mode = apprise.OverflowMode.SPLIT  # a message that is too long would be refused for ever
    return service


def _failure(service: apprise.NotifyBase | None, message: list[str] | None) -> str | None:
    if service is None:
        return BAD_URL
    if message is None:
        return None
    title, body, level = message
    complaints: list[str] = []
    _complaints.set(complaints)
    try:
        taken = apprise.Apprise(service).notify(body, title, level, apprise.NotifyFormat.TEXT)
    except Exception as error:
        return f"sending failed with {type(error).__name__}"
    return None if taken else _cause(" ".join(complaints))


def _end_with_the_service() -> None:
    """The service holds standard input open, and the system closes it however the service ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    os.nice(_NICENESS)
    with contextlib.suppress(OSError):  # if the whole machine runs short, Linux is to end this process first
        Path("/proc/self/oom_score_adj").write_text("1000")
    answers = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # whatever a library prints must not pass for an answer
    logging.getLogger("apprise").addHandler(_Listener(logging.WARNING))
    jobs = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_the_service, daemon=True).start()

    def answer(index: int, service: apprise.NotifyBase | None, message: list[str] | None) -> None:
        os.write(answers, json.dumps([index, _failure(service, message)]).encode() + b"\n")

    threads = [threading.Thread(target=answer, args=(n, _service(url), text)) for n, (url, text) in enumerate(jobs)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    os._exit(0)


if __name__ == "__main__":
    main()
