"""Append to the inbox. Requests that arrive together share one write to the disk, and each waits for its own."""

import asyncio
import logging
from collections import defaultdict

from bundling_tasks.core import inbox, storage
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
        self.written: dict[str, dict[str, int]] = defaultdict(dict)  # each kind's small files, with their sizes
        self.writing = asyncio.Lock()

    async def tidy(self) -> None:
        """Merge this copy's files in an object store, and measure the inbox, which others fill and the night empties."""
        written, self.written = self.written, defaultdict(dict)
        try:
            for sizes in written.values():
                await asyncio.to_thread(inbox.merge, sizes)
            self.size = await asyncio.to_thread(self._measure)
        except OSError as error:
            log.error("The inbox cannot be tidied: %s", error)

    def _measure(self) -> int:
        return sum(size for kind in inbox.KINDS for size in inbox.files(self.config, kind).values())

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
            uri, size = await asyncio.to_thread(inbox.append, self.config, kind, self.copy, records)
        except OSError as error:
            log.error("The inbox cannot be written: %s", error)
            for _, stored in batch:
                stored.set_exception(InboxError("The inbox cannot be written. The service's log says why."))
        else:
            self.size += size
            if not storage.is_local(uri):
                self.written[kind][uri] = size
            for _, stored in batch:
                stored.set_result(None)
