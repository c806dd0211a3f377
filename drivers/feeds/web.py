"""One request to a web service, within limits. No message holds an address, which may hold a key."""

from __future__ import annotations

import asyncio
import contextlib
import gzip
import io
import logging
import zlib
from collections.abc import Mapping
from email.utils import parsedate_to_datetime

import httpx

from drivers.feeds.replies import MAX_REPLY_BYTES, FeedError

REQUEST_SECONDS = 30  # with all of its redirects
MAX_REDIRECTS = 5
RATE_LIMIT_SECONDS = 600  # ENTSO-E's ban lasts this long

for _name in ("httpx", "httpcore"):
    logging.getLogger(_name).setLevel(logging.WARNING)  # they log whole addresses


async def new_client() -> httpx.AsyncClient:
    """Loading the certificates takes too long for the loop's thread."""
    return await asyncio.to_thread(httpx.AsyncClient, timeout=REQUEST_SECONDS)


async def get(
    client: httpx.AsyncClient, url: httpx.URL | str, headers: Mapping[str, str] | None = None, *, has_key: bool = False
) -> tuple[httpx.Response, bytes]:
    """The answer at the end of any redirects, and its unpacked body. `has_key` says that the address holds a secret.

    httpx is left to do neither, since it would follow a redirect anywhere and unpack a body of any size.
    """
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            request = client.build_request("GET", url, headers={"Accept-Encoding": "gzip", **(headers or {})})
            for _ in range(1 + MAX_REDIRECTS):
                async with contextlib.aclosing(await client.send(request, stream=True)) as answer:
                    if answer.next_request is None:
                        return answer, await _body(answer)
                _check_redirect(request.url, answer.next_request.url, has_key)
                request = answer.next_request
    except httpx.RemoteProtocolError:
        raise FeedError("it dropped the connection", RATE_LIMIT_SECONDS) from None
    except (httpx.HTTPError, httpx.InvalidURL, TimeoutError) as error:
        raise FeedError(f"it cannot be reached ({type(error).__name__})") from None
    raise FeedError(f"it redirects more than {MAX_REDIRECTS} times")


def _check_redirect(old: httpx.URL, new: httpx.URL, has_key: bool) -> None:
    """A server can repeat a key in the new address in any form, so a request with one never leaves its server."""
    if new.scheme not in ("https", old.scheme):
        raise FeedError("it redirects to an address that is not https", lasting=True)
    # A scheme's usual port shows as None, so a move from http to https on one host passes.
    if has_key and (new.host, new.port) != (old.host, old.port):
        raise FeedError("it redirects to another server, which is not trusted with the key", lasting=True)


async def _body(answer: httpx.Response) -> bytes:
    """The limit on size holds for what is declared, for what arrives, and for what that unpacks to."""
    _check_size(int(answer.headers.get("content-length", 0)))
    body = bytearray()
    async for chunk in answer.aiter_raw():
        body += chunk
        _check_size(len(body))
    if answer.headers.get("content-encoding", "").lower() in ("gzip", "x-gzip"):
        return await asyncio.to_thread(_unpacked, bytes(body))
    return bytes(body)


def _unpacked(packed: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            body = file.read(MAX_REPLY_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise FeedError("its compressed reply is damaged") from None
    _check_size(len(body))
    return body


def _check_size(size: int) -> None:
    if size > MAX_REPLY_BYTES:
        raise FeedError(f"its reply is larger than {MAX_REPLY_BYTES // 2**20} MiB")


def seconds_until(answer: httpx.Response, header: str) -> float:
    """A header such as Retry-After, by the server's own clock. It is 0 if the header is absent or cannot be read."""
    given = answer.headers.get(header, "")
    with contextlib.suppress(ValueError, KeyError, TypeError, OverflowError):
        if given.isdecimal():
            return float(given)
        return (parsedate_to_datetime(given) - parsedate_to_datetime(answer.headers["date"])).total_seconds()
    return 0.0


def refusal(answer: httpx.Response, advice: Mapping[int, str], wait_seconds: float = RATE_LIMIT_SECONDS) -> FeedError:
    """A status for which there is advice will not pass by itself. `wait_seconds` is for a rate limit."""
    code = answer.status_code
    wait = seconds_until(answer, "retry-after") or wait_seconds * (code == 429)
    return FeedError(f"it answered HTTP {code}" + f"; {advice.get(code)}" * (code in advice), wait, code in advice)
