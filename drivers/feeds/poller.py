"""Keeps the controller's prices up to date, with as few requests as the publishing times allow."""

from __future__ import annotations

import asyncio
import os

from controller.errors import InputError
from controller.runtime.control import Control
from controller.scheduling.model import DAY_SECONDS
from drivers.feeds.replies import FeedError
from drivers.feeds.services import Service

TOKEN_VARIABLE = "CHASECTL_ENTSOE_TOKEN"
POLL_SECONDS = 20 * 60  # aWATTar asks for at most 100 calls a day
_FIRST_RETRY_SECONDS = 60
_LONGEST_SLEEP_SECONDS = 6 * 3600
_HOURS_LEFT_AT_PUBLICATION = {"entsoe": 11.25, "awattar": 11, "octopus": 7}


class Poller:
    def __init__(self, control: Control) -> None:
        site, token = control.site, os.environ.get(TOKEN_VARIABLE, "").strip()
        if site.market.feed == "entsoe" and not token:
            raise InputError(f'{site.path}: market.feed "entsoe" needs a token in the variable {TOKEN_VARIABLE}')
        self._control, self._feed = control, site.market.feed or ""
        self._service = Service(site.market, site.site.currency, token)
        self._failures = 0

    def _seconds_until_due(self) -> float:
        time = self._control.clock.now()
        with self._control.lock:
            return self._control.prices.published_until(time) - time - 3600 * _HOURS_LEFT_AT_PUBLICATION[self._feed]

    async def poll(self) -> float:
        """Fetch if tomorrow's prices are due, and return the seconds to wait until the next look."""
        control, trouble, wait = self._control, None, float(POLL_SECONDS)
        if self._seconds_until_due() <= 0:
            hour = control.clock.now() // 3600 * 3600
            try:
                quotes = await self._service.fetch(hour - 3600, hour + 2 * DAY_SECONDS)
            except FeedError as error:
                backoff = (
                    POLL_SECONDS
                    if error.lasting
                    else min(POLL_SECONDS, _FIRST_RETRY_SECONDS * 2 ** min(self._failures, 9))
                )
                self._failures, wait = self._failures + 1, max(backoff, min(error.wait_seconds, DAY_SECONDS))
                # One hiccup is not worth an alarm while there are prices in hand.
                trouble = (
                    f"the {self._feed} feed fails: {error}"
                    if error.lasting or self._failures > 2 or control.prices.on_fallback
                    else None
                )
            else:
                self._failures = 0
                with control.lock:
                    control.prices.publish(quotes, control.clock.now())
        with control.lock:
            control.set_condition("price", trouble, "feed")
        due = self._seconds_until_due()
        return min(due, _LONGEST_SLEEP_SECONDS) if due > 0 else wait

    async def run(self) -> None:
        while True:
            await asyncio.sleep(await self.poll() / self._control.clock.speed)
