"""Pings an outside watcher, which raises its own alarm when the pings stop. Its URL is a secret."""

from __future__ import annotations

import re
from collections.abc import Mapping
from urllib.parse import urlsplit

from controller.errors import InputError
from controller.runtime.operator.view import Publisher
from drivers.notify.courier import refusal
from drivers.notify.outbox import FAILURES_FOR_ALARM

WATCHER_VARIABLE = "CHASECTL_WATCHER_URL"
PERIOD_SECONDS = 60  # of real time
_TIMEOUT_SECONDS = 10


def watcher_url_in(environment: Mapping[str, str]) -> str | None:
    url = environment.get(WATCHER_VARIABLE, "").strip()
    if url and not _is_usable(url):
        raise InputError(
            f"{WATCHER_VARIABLE} must be one http:// or https:// URL, in ASCII, with no user name or password. "
            "It is not shown, since it may hold a secret"
        )
    return url or None


def _is_usable(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0 and "@" not in parts.netloc
    except ValueError:
        return False
    return has_host and re.fullmatch(r"https?://[!-~]+", url, re.IGNORECASE) is not None


def ping(url: str) -> str | None:
    """Why it failed, if it did. A redirect is a failure, since it may lead to a login page that answers 200."""
    from urllib import request

    opener = request.OpenerDirector()
    for handler in (request.ProxyHandler(), request.HTTPSHandler(), request.HTTPHandler()):
        opener.add_handler(handler)
    try:
        with opener.open(request.Request(url, headers={"User-Agent": "chasectl"}), timeout=_TIMEOUT_SECONDS) as answer:
            return None if 200 <= answer.status < 300 else refusal(answer.status)
    except Exception as error:  # only its type is given, since its text may hold the URL
        cause = getattr(error, "reason", None)
        return f"it cannot be reached ({type(cause if isinstance(cause, Exception) else error).__name__})"


class Watcher:
    def __init__(self, url: str, publisher: Publisher) -> None:
        self._url, self._publisher = url, publisher
        self._due_at, self._failures = self._real_now, 0
        self.troubles: dict[str, str | None] = {"watcher": None}  # the message of its alarm, while it has one

    @property
    def _real_now(self) -> float:
        return self._publisher.clock.monotonic() / self._publisher.clock.speed

    def step(self) -> None:
        """Ping if it is time, and the loop is ticking. This waits for the answer."""
        publisher, now = self._publisher, self._real_now
        if now < self._due_at or not publisher.ticks or publisher.trouble:
            return
        self._due_at = now + PERIOD_SECONDS
        failure = ping(self._url)
        self._failures = self._failures + 1 if failure else 0
        is_lasting = self._failures >= FAILURES_FOR_ALARM
        self.troubles = {"watcher": f"pings to the watcher fail: {failure}" if is_lasting else None}
