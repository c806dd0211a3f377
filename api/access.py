"""Who is asking, and whether they may."""

from __future__ import annotations

import asyncio
import ipaddress
import math
import time
from collections import deque
from collections.abc import Callable, Mapping

from fastapi import HTTPException, Request
from sqlalchemy.exc import SQLAlchemyError

from controller.store.tokens import ENVIRONMENT_TOKENS, Holder, Role, Tokens, digest_of

MAX_FAILURES = 10
FAILURE_WINDOW_SECONDS = 60
REFRESH_SECONDS = 1
_UNGUESSABLE_LENGTH = 32
_MAX_ADDRESSES = 4096
_STORE_WAIT_SECONDS = 1
_PROXY_HEADERS = ("forwarded", "via", "x-real-ip")

READERS: tuple[Role, ...] = ("viewer", "operator")
SOURCES: tuple[Role, ...] = ("source", "operator")
OPERATORS: tuple[Role, ...] = ("operator",)


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _is_direct(request: Request) -> bool:
    """Whether nothing shows that a request came from elsewhere. A proxy can hide, hence `api.require_token`."""
    proxied = any(name in _PROXY_HEADERS or name.startswith("x-forwarded-") for name in request.headers)
    # A foreign Host header means a proxy, or a web page that has pointed its own name at this machine.
    return is_loopback(request.url.hostname) and not proxied


class Access:
    """Tokens are checked against a copy in memory, so they work while the database is down."""

    def __init__(
        self,
        tokens: Tokens,
        environment: Mapping[str, str],
        open_reads: bool,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._tokens, self._open_reads, self._now = tokens, open_reads, now
        given = {name: environment.get(name, "").strip() for name in ENVIRONMENT_TOKENS}
        self._fixed = {
            digest_of(secret): Holder(name, ENVIRONMENT_TOKENS[name]) for name, secret in given.items() if secret
        }
        self._stored = tokens.holders()
        self._refreshed_at = now()
        self._refresh: asyncio.Future[None] | None = None
        self._failures: dict[str, deque[float]] = {}

    async def admit(self, request: Request, secret: str | None, roles: tuple[Role, ...]) -> Holder:
        if not secret:
            if roles == READERS and self._open_reads and _is_direct(request):
                return Holder("anyone on this machine", "viewer")
            raise HTTPException(
                401, "this needs the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"}
            )
        await self._keep_fresh()
        address, digest = request.client.host if request.client else "", digest_of(secret)
        holder = self._fixed.get(digest) or self._stored.get(digest)
        # A long token always works, so that someone else's wrong guesses cannot lock an operator out.
        if holder is None or len(secret) < _UNGUESSABLE_LENGTH:
            self._throttle(address, failed=holder is None)
        if holder is None:
            raise HTTPException(401, "the token is unknown or revoked", {"WWW-Authenticate": "Bearer"})
        if holder.role not in roles:
            raise HTTPException(403, f"this needs the role {' or '.join(roles)}; the token's role is {holder.role}")
        return holder

    def _throttle(self, address: str, failed: bool) -> None:
        now = self._now()
        failures = self._failures.get(address) or deque(maxlen=MAX_FAILURES)
        if len(failures) == MAX_FAILURES and (wait := failures[0] + FAILURE_WINDOW_SECONDS - now) > 0:
            raise HTTPException(429, "too many wrong tokens", {"Retry-After": str(math.ceil(wait))})
        if failed:
            failures.append(now)
            self._failures[address] = failures
            if len(self._failures) > _MAX_ADDRESSES:
                del self._failures[next(iter(self._failures))]

    async def _keep_fresh(self) -> None:
        if self._now() - self._refreshed_at >= REFRESH_SECONDS and (self._refresh is None or self._refresh.done()):
            self._refreshed_at = self._now()
            self._refresh = asyncio.ensure_future(asyncio.to_thread(self._reload))
        patience = self._refreshed_at + _STORE_WAIT_SECONDS - self._now()
        if self._refresh and not self._refresh.done() and patience > 0:
            await asyncio.wait([self._refresh], timeout=patience)

    def _reload(self) -> None:
        try:
            self._stored = self._tokens.holders()
        except SQLAlchemyError:
            return  # the recorder raises the database alarm
