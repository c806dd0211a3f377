"""Asks each service for a period's prices, page by page. No message holds an address, which may hold a token."""

from __future__ import annotations

import asyncio
from datetime import UTC, datetime

import httpx

from controller.runtime.ports import Quote
from controller.site.tariff import MarketKeys
from controller.text import iso
from drivers.feeds import web
from drivers.feeds.replies import FeedError, Reply, read_awattar, read_entsoe, read_octopus

MAX_PAGES = 20
_ENTSOE_PAGE = 100
_ADVICE = {400: "check market.area", 401: "check the token", 403: "check the token", 404: "check market.product"}


class Service:
    def __init__(self, keys: MarketKeys, currency: str, token: str, for_export: bool = False) -> None:
        self._keys, self._currency, self._token = keys, currency, token
        self._product_key = "export_product" if for_export else "product"

    async def fetch(self, start: float, end: float) -> list[Quote]:
        ask = {"entsoe": self._entsoe, "awattar": self._awattar, "octopus": self._octopus}[self._keys.feed or ""]
        try:
            async with await web.new_client() as client:
                replies = await ask(client, start, end)
        except FeedError as error:
            message = str(error).replace(self._token or "\0", "***").replace(".product", f".{self._product_key}")
            raise FeedError(message, error.wait_seconds, error.lasting) from None
        for reply in replies:
            if reply.quotes and reply.currency != self._currency:
                raise FeedError(
                    f"its prices are in {reply.currency}, but site.currency is {self._currency}", lasting=True
                )
        return [quote for reply in replies for quote in reply.quotes if quote[1] > start and quote[0] < end]

    async def _entsoe(self, client: httpx.AsyncClient, start: float, end: float) -> list[Reply]:
        first, last = (f"{datetime.fromtimestamp(time, UTC):%Y%m%d%H}00" for time in (start, end))
        query = {
            "securityToken": self._token,
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            **dict.fromkeys(("in_Domain", "out_Domain"), self._keys.area),
            "periodStart": first,
            "periodEnd": last,
        }
        replies: list[Reply] = []
        while not replies or replies[-1].series >= _ENTSOE_PAGE:
            paging = {"offset": _ENTSOE_PAGE * _page_number(replies)} if replies else {}
            url = httpx.URL(self._keys.url or "https://web-api.tp.entsoe.eu/api", params=query | paging)
            body = await _get(client, url, has_key=True)
            replies.append(await asyncio.to_thread(read_entsoe, body))
        return replies

    async def _awattar(self, client: httpx.AsyncClient, start: float, end: float) -> list[Reply]:
        base = self._keys.url or f"https://api.awattar.{(self._keys.area or '').lower()}"
        query = {"start": int(start * 1000), "end": int(end * 1000)}
        return [read_awattar(await _get(client, httpx.URL(f"{base}/v1/marketdata", params=query)))]

    async def _octopus(self, client: httpx.AsyncClient, start: float, end: float) -> list[Reply]:
        base, product = self._keys.url or "https://api.octopus.energy", getattr(self._keys, self._product_key)
        path = f"/v1/products/{product}/electricity-tariffs/E-1R-{product}-{self._keys.area}/standard-unit-rates/"
        query = {"period_from": iso(start), "period_to": iso(end), "page_size": "1500"}
        replies = [read_octopus(await _get(client, httpx.URL(base + path, params=query)), end)]
        while following := replies[-1].next_url:
            _page_number(replies)
            if not following.startswith(base + "/"):
                raise FeedError("its next page is on another server")
            replies.append(read_octopus(await _get(client, following), end))
        return replies


def _page_number(replies: list[Reply]) -> int:
    if len(replies) >= MAX_PAGES:
        raise FeedError(f"its reply has more than {MAX_PAGES} pages")
    return len(replies)


async def _get(client: httpx.AsyncClient, url: httpx.URL | str, has_key: bool = False) -> bytes:
    answer, body = await web.get(client, url, has_key=has_key)
    if answer.status_code != 200 and b"No matching data" not in body:
        raise web.refusal(answer, _ADVICE)
    return body
