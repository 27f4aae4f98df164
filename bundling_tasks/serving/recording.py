"""Append to the inbox. Requests that arrive together share one write to the disk, and each waits for its own."""

import asyncio
import logging
from collections import defaultdict

from bundling_tasks.core import inbox
from bundling_tasks.core.config import Config
from bundling_tasks.core.inbox import Record
from bundling_tasks.core.lake import new_token

log = logging.getLogger(__name__)

PUBLIC_SHARE = 0.8  # of the inbox that anyone may fill; the rest is kept for what the shop's server reports


class InboxError(Exception):
    """Nothing was stored, and the sender should try again later."""


class Recorder:
    def __init__(self, config: Config) -> None:
        self.config, self.copy = config, new_token()
        self.size = 0
        self.waiting: dict[str, list[tuple[list[Record], asyncio.Future[None]]]] = defaultdict(list)
        self.writing = asyncio.Lock()

    def measure(self) -> None:
        """Other copies append to the inbox too, and the night empties it."""
        self.size = sum(size for kind in inbox.KINDS for size in inbox.files(self.config, kind).values())

    async def record(self, kind: str, records: list[Record], public: bool = False) -> None:
        limit = self.config.serving.inbox_gb * 1e9 * (PUBLIC_SHARE if public else 1)
        if self.size >= limit:
            raise InboxError("The inbox is full. Raise serving.inbox_gb, or lower serving.inbox_days.")
        stored = asyncio.get_running_loop().create_future()
        self.waiting[kind].append((records, stored))
        async with self.writing:
            if not stored.done():
                await asyncio.shield(self._write(kind))  # it writes for others too, so it must outlive this request
        await stored

    async def _write(self, kind: str) -> None:
        batch = self.waiting.pop(kind, [])
        records = [record for some, _ in batch for record in some]
        try:
            self.size += await asyncio.to_thread(inbox.append, self.config, kind, self.copy, records)
        except OSError as error:
            log.error("The inbox cannot be written: %s", error)
            for _, stored in batch:
                stored.set_exception(InboxError("The inbox cannot be written. The service's log says why."))
        else:
            for _, stored in batch:
                stored.set_result(None)
