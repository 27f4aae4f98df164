"""What the routes share: the present snapshot, the keys and the inbox."""

import asyncio
import logging
import sqlite3
import time
from datetime import UTC, datetime

from bundling_tasks.core.config import Config
from bundling_tasks.core.inbox import Record
from bundling_tasks.serving.keys import Keys
from bundling_tasks.serving.recording import Recorder
from bundling_tasks.serving.snapshot import Snapshot
from bundling_tasks.serving.tokens import Signer, Token

log = logging.getLogger(__name__)

POLL_SECONDS = 1
MEASURE_SECONDS = 60  # between measurements of the inbox, which list all its files


class Service:
    def __init__(self, config: Config, keys: Keys) -> None:
        self.config, self.keys = config, keys
        self.signer, self.recorder = Signer(keys.signing), Recorder(config)
        self.snapshot = Snapshot.empty()  # a request takes it once, and so never sees two
        self.measured_at = float("-inf")
        self.last_fault = ""

    def refresh(self) -> None:
        """Whatever goes wrong, the snapshot in hand goes on being served."""
        try:
            newest = self.snapshot.newest(self.config)
            if newest is not self.snapshot:
                self.snapshot = newest
                log.info("Serving the night of %s", newest.pointer["night"])
            if time.monotonic() - self.measured_at >= MEASURE_SECONDS:
                self.recorder.measure()
                self.measured_at = time.monotonic()
            self.last_fault = ""
        except (OSError, ValueError, KeyError, TypeError, sqlite3.Error) as error:
            if repr(error) != self.last_fault:
                log.error(
                    "The snapshot in %s cannot be read (%r). `bundling apply` writes a new one.",
                    self.config.lake.path,
                    error,
                )
            self.last_fault = repr(error)

    async def keep_fresh(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await asyncio.to_thread(self.refresh)

    def exposure(self, token: Token, action: str) -> Record:
        """All of it is from our own signature and clock."""
        bundle = token.bundle
        return {
            "id": f"{action}-{token.digest}",
            "at": now(),
            "action": action,
            "shopper": token.shopper,
            "vouched": token.shopper is None or self.keys.issued_by_shop(token.shopper),
            "main": bundle.main,
            "addon": bundle.addon,
            "discount": bundle.discount,
            "test": bundle.test,
            "deal": bundle.allocation,
        }


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
