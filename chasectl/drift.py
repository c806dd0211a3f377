"""Raises an alarm while the stored slots show that the plant is not what the site file says."""

from __future__ import annotations

import asyncio

from controller.measured.plant import measured_plant, recent_slots
from controller.runtime.operator.commands import Commands
from controller.runtime.operator.view import Publisher
from controller.store.history import History

DAYS = 30
_FIRST_SECONDS = 120  # the service has other work as it starts
_PERIOD_SECONDS = 6 * 3600


class DriftWatch:
    def __init__(self, publisher: Publisher, commands: Commands, history: History) -> None:
        self._site, self._commands, self._history = publisher.site, commands, history

    def check(self) -> None:
        warnings: dict[str, list[str]] = {}
        for figure in measured_plant(self._site, recent_slots(self._history, DAYS)):
            warnings.setdefault(figure.subject[:80], []).extend(figure.warnings)
        for subject, each in warnings.items():
            self._commands.report("drift", "; ".join(each) or None, subject)

    async def run(self) -> None:
        await asyncio.sleep(_FIRST_SECONDS)
        while True:
            await asyncio.to_thread(self.check)
            await asyncio.sleep(_PERIOD_SECONDS)
