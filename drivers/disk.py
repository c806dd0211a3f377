"""Watches the free space in the data folder, so that a full disk is seen before records are lost."""

from __future__ import annotations

import asyncio
import shutil
from pathlib import Path

from controller.runtime.operator.commands import Commands

_CHECK_SECONDS = 30


class DiskWatch:
    def __init__(self, folder: Path, least_mb: float, commands: Commands) -> None:
        self._folder, self._least_mb, self._commands = folder, least_mb, commands

    async def run(self) -> None:
        while True:
            free_mb = (await asyncio.to_thread(shutil.disk_usage, self._folder)).free / 1e6
            message = f"the data folder's disk has {free_mb:,.0f} MB free, which is less than store.min_free_mb"
            self._commands.report("disk", message if free_mb < self._least_mb else None)
            await asyncio.sleep(_CHECK_SECONDS)
