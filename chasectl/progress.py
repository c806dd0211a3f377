"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_QUIET_SECONDS = 2  # work that ends sooner shows nothing
_LINE_SECONDS = 10


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that is told the share done."""
    due = time.monotonic() + _QUIET_SECONDS
    draw: Callable[[float], None] | None = None

    def report(share: float) -> None:
        nonlocal due, draw
        if time.monotonic() < due:
            return
        if sys.stderr.isatty():
            draw = draw or _bar(title, held)
            draw(share)
        else:
            print(f"{title}: {share:.0%}", file=sys.stderr, flush=True)
            due = time.monotonic() + _LINE_SECONDS

    with ExitStack() as held:
        yield report


def _bar(title: str, held: ExitStack) -> Callable[[float], None]:
    from rich.console import Console
    from rich.progress import Progress

    bar = held.enter_context(Progress(console=Console(stderr=True), transient=True))
    task = bar.add_task(title, total=1.0)
    return lambda share: bar.update(task, completed=share)
