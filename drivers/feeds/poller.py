"""Keeps the controller's prices up to date: it asks for tomorrow's when they are due, and looks for corrections."""

from __future__ import annotations

import asyncio
import os
from typing import NamedTuple

from controller.errors import InputError
from controller.runtime.operator.commands import Commands
from controller.runtime.operator.view import Publisher
from controller.scheduling.model import DAY_SECONDS
from controller.text import iso
from drivers.feeds.replies import FeedError
from drivers.feeds.services import Service

TOKEN_VARIABLE = "CHASECTL_ENTSOE_TOKEN"
POLL_SECONDS = 20 * 60  # aWATTar asks for at most 100 calls a day
RECHECK_SECONDS = 3600
_FIRST_RETRY_SECONDS = 60


class _Pace(NamedTuple):
    hours_left_at_publication: float
    first_check_seconds: float = 0  # after a start, so that a service that keeps restarting stays within a daily limit


_PACES = {"entsoe": _Pace(11.25), "awattar": _Pace(11, POLL_SECONDS), "octopus": _Pace(7)}


class Poller:
    def __init__(self, publisher: Publisher, commands: Commands) -> None:
        site, token = publisher.site, os.environ.get(TOKEN_VARIABLE, "").strip()
        if site.market.feed == "entsoe" and not token:
            raise InputError(f'{site.path}: market.feed "entsoe" needs a token in the variable {TOKEN_VARIABLE}')
        self._publisher, self._commands, self._clock = publisher, commands, publisher.clock
        self._feed = site.market.feed or ""
        self._service = Service(site.market, site.site.currency, token)
        self._export = Service(site.market, site.site.currency, token, True) if site.market.export_product else None
        self._failures = 0
        self._first_wait = _PACES[self._feed].first_check_seconds

    def _seconds_of_prices(self) -> float:
        """For how long from now there are prices that the controller believes."""
        return self._publisher.view.prices_until - self._clock.now()

    def _seconds_until_due(self) -> float:
        return self._seconds_of_prices() - 3600 * _PACES[self._feed].hours_left_at_publication

    async def poll(self) -> float:
        """Ask the feed, and return the seconds to wait until it is asked again."""
        wait, self._first_wait = min(self._first_wait, self._seconds_until_due()), 0
        if wait > 0:
            return wait
        trouble = None
        try:
            await self._fetch()
        except FeedError as error:
            growing = min(POLL_SECONDS, _FIRST_RETRY_SECONDS * 2 ** min(self._failures, 9))
            wait = max(POLL_SECONDS if error.lasting else growing, min(error.wait_seconds, DAY_SECONDS))
            self._failures += 1
            # One hiccup is not worth an alarm while there are prices in hand.
            if error.lasting or self._failures > 2 or self._seconds_of_prices() <= 0:
                trouble = f"the {self._feed} feed fails: {error}"
        else:
            self._failures, due = 0, self._seconds_until_due()
            wait = min(due, RECHECK_SECONDS) if due > 0 else POLL_SECONDS
        self._commands.report("price", trouble, "feed")
        return wait

    async def _fetch(self) -> None:
        hour = self._clock.now() // 3600 * 3600
        window = hour - DAY_SECONDS, hour + 2 * DAY_SECONDS  # all of today, so that a day of zeros is seen whole
        replies = [await self._service.fetch(*window)]
        self._commands.publish_prices(replies[0])
        if self._export:  # if this fails, the import prices are kept all the same
            replies.append(await self._export.fetch(*window))
            self._commands.publish_prices((), replies[1])
        # If the feed has prices for the time at which the controller's end, the controller has doubted them.
        until = self._publisher.view.prices_until
        is_doubted = all(any(start <= until < end for start, end, _ in quotes) for quotes in replies)
        if is_doubted and self._seconds_until_due() <= 0:
            raise FeedError(f"it gives a whole day of zeros, so it is not believed from {iso(until)}", POLL_SECONDS)

    async def run(self) -> None:
        while True:
            await asyncio.sleep(await self.poll() / self._clock.speed)
