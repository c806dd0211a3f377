"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 2  # work that ends sooner shows nothing
_LINE_SECONDS = 10
_LEAST_SHARE = 0.01  # before this much is done, the pace says little


def time_left(elapsed_seconds: float, share: float) -> str:
    """In words, if the work goes on at its mean pace so far. It is empty while that cannot be told."""
    if not _LEAST_SHARE <= share < 1:
        return ""
    seconds = elapsed_seconds * (1 - share) / share
    return f"about {seconds / 60:.0f} min left" if seconds >= 90 else f"about {max(1, seconds):.0f} s left"


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that is told the share done."""
    began = time.monotonic()
    due = began + _QUIET_SECONDS
    draw: Callable[[float, str], None] | None = None

    def report(share: float) -> None:
        nonlocal due, draw
        if time.monotonic() < due:
            return
        left = time_left(time.monotonic() - began, share)
        if sys.stderr.isatty():
            draw = draw or _bar(title, held)
            draw(share, left)
        else:
            print(f"{title}: {share:.0%}{left and ', '}{left}", file=sys.stderr, flush=True)
            due = time.monotonic() + _LINE_SECONDS

    with ExitStack() as held:
        yield report


def _bar(title: str, held: ExitStack) -> Callable[[float, str], None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    name, left = TextColumn("{task.description}", markup=False), TextColumn("{task.fields[left]}")
    bar = Progress(name, BarColumn(), TaskProgressColumn(), left, console=Console(stderr=True), transient=True)
    task = held.enter_context(bar).add_task(title, total=1.0, left="")
    return lambda share, left: bar.update(task, completed=share, left=left)
