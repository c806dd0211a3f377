"""Makes sure that one process alone commands a site. The system releases every lock when its process dies."""

from __future__ import annotations

import fcntl
import hashlib
import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sqlalchemy import Engine, text

from controller.errors import InputError
from controller.site.file import Site


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:15]


def _taken(name: str, what: str) -> InputError:
    return InputError(f"another chasectl is already running for {name} ({what}); this one commands nothing")


@contextmanager
def sole_instance(site: Site, name: str, folder: Path, engine: Engine, commands: bool) -> Iterator[None]:
    """Lock the site's records, and if this process commands, its units on this machine."""
    with ExitStack() as held:
        try:
            fcntl.flock(
                held.enter_context((folder / f"{_digest(name)}.lock").open("w")),
                fcntl.LOCK_EX | fcntl.LOCK_NB,
            )
        except BlockingIOError:
            raise _taken(name, f"it holds the lock in {folder}") from None
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
        if engine.dialect.name == "postgresql":
            connection = held.enter_context(engine.connect().execution_options(isolation_level="AUTOCOMMIT"))
            held.callback(connection.invalidate)
            # After a power cut the server must notice soon that the old holder is gone.
            connection.execute(
                text("SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3")
            )
            if not connection.scalar(text("SELECT pg_try_advisory_lock(:key)"), {"key": int(_digest(name), 16)}):
                raise _taken(name, "it holds the lock in the database")
        if commands and sys.platform == "linux":
            for unit, keys, device_id in site.installed:
                address = f"{site.buses[keys.bus or ''].endpoint} device {device_id}"
                try:
                    held.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0chasectl-{_digest(address)}")
                except OSError:
                    raise _taken(name, f"it commands {unit.name} at {address}") from None
        yield
