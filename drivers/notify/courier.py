"""Hands messages to a child process, and never waits for it."""

from __future__ import annotations

import contextlib
import json
import subprocess
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Literal, NamedTuple

from drivers.children import child_command, child_environment

BAD_URL = "apprise does not accept its URL"
TIME_LIMIT_SECONDS = 60
_WORKER = "drivers.notify.worker"


class Message(NamedTuple):
    title: str
    body: str
    level: Literal["failure", "success", "info"]  # as apprise names them


Job = tuple[str, Message | None]  # a receiver's URL, and what to send; with nothing, the URL is only checked
Outcome = Future[str | None]  # why it failed, in words that hold no secret, or None if it worked


def refusal(status: int) -> str:
    """The cause of a failure, for an HTTP status that is no success."""
    redirect = ", a redirect, which is not followed; check the URL and its login"
    return f"it answered HTTP {status}" + redirect * (300 <= status < 400)


class Courier:
    """Jobs that are given together share a process, in which each has a thread of its own."""

    def __init__(self, time_limit_seconds: float = TIME_LIMIT_SECONDS) -> None:
        self._time_limit_seconds = time_limit_seconds
        self._children: set[subprocess.Popen[bytes]] = set()

    def send(self, jobs: Sequence[Job]) -> list[Outcome]:
        outcomes = [Outcome() for _ in jobs]
        threading.Thread(target=self._deliver, args=(jobs, outcomes), name="courier", daemon=True).start()
        return outcomes

    def close(self) -> None:
        for child in self._children.copy():
            child.kill()

    def _deliver(self, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
        failure = "the sending process failed"
        try:
            with contextlib.suppress(OSError, ValueError), _started() as child:
                timer = threading.Timer(self._time_limit_seconds, child.kill)
                timer.daemon = True
                timer.start()
                self._children.add(child)
                try:
                    _exchange(child, jobs, outcomes)
                    if child.wait() < 0:
                        failure = "it gave no answer in time"
                finally:
                    timer.cancel()
                    child.kill()
                    self._children.discard(child)
        finally:
            for outcome in outcomes:
                if not outcome.done():
                    outcome.set_result(failure)


def _started() -> subprocess.Popen[bytes]:
    """The child gets none of the service's secrets, and what its libraries log goes nowhere."""
    return subprocess.Popen(
        child_command(_WORKER),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=child_environment(),
        process_group=0,  # so Ctrl-C reaches it only through the service
    )


def _exchange(child: subprocess.Popen[bytes], jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> None:
    assert child.stdin is not None and child.stdout is not None
    child.stdin.write(json.dumps(jobs).encode() + b"\n")
    child.stdin.flush()
    for line in child.stdout:
        index, failure = json.loads(line)
        outcomes[index].set_result(failure)
