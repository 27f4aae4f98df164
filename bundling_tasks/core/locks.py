"""Locks that are kept in the lake, so that they hold between all the machines and containers that share it."""

import fcntl
import logging
import random
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import new_token

log = logging.getLogger(__name__)

RUNNING = "running"  # shared by every night; `bundling forget` has it alone
WRITING = "writing"  # the terms, and all that is made from them, from scoring until it is published
PUBLISHING = "publishing"

RENEW_SECONDS, STALE_SECONDS = 20, 180  # of a claim in an object store, whose holder may have died
RETRY_SECONDS = 1.0
SHARED, ALONE = "shared", "alone"

_mine: ContextVar[frozenset[str]] = ContextVar("locks", default=frozenset())


def address(config: Config, name: str) -> str:
    return f"{config.lake.path.rstrip('/')}/locks/{name}"


@contextmanager
def held(config: Config, name: str, shared: bool = False) -> Iterator[None]:
    """It waits for as long as it must. Whoever holds a lock may take it again."""
    uri = address(config, name)
    if uri in _mine.get():
        yield
        return
    lock: AbstractContextManager[None] = (_on_disk if storage.is_local(uri) else _in_store)(uri, shared)
    with lock:
        token = _mine.set(_mine.get() | {uri})
        try:
            yield
        finally:
            _mine.reset(token)


def is_free(config: Config, name: str) -> bool:
    uri = address(config, name)
    if not storage.is_local(uri):
        claim = f"{uri}/{new_token()}.{SHARED}"
        if stands := _stands(claim):
            storage.remove(claim)
        return stands
    try:
        with Path(uri).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except FileNotFoundError:
        return True
    except BlockingIOError:
        return False
    return True


def _say_waiting(uri: str) -> None:
    log.info("Waiting for another run that is using the lake (%s)", uri)


@contextmanager
def _on_disk(path: str, shared: bool) -> Iterator[None]:
    """The system frees it when its holder ends, however that happens."""
    storage.make_parent(path)
    mode = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
    with Path(path).open("a+") as file:
        try:
            fcntl.flock(file, mode | fcntl.LOCK_NB)
        except BlockingIOError:
            _say_waiting(path)
            fcntl.flock(file, mode)
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # closing would not free it, if a forked child still has the file


@contextmanager
def _in_store(folder: str, shared: bool) -> Iterator[None]:
    """Each writes a claim, and then looks for others'. A listing shows every finished write, so of two, one sees the other."""
    claim, done = f"{folder}/{new_token()}.{SHARED if shared else ALONE}", threading.Event()

    def renew() -> None:
        while not done.wait(RENEW_SECONDS):
            with suppress(OSError):
                storage.write_bytes(claim, b"claimed")

    if not _stands(claim):
        _say_waiting(folder)
        while not _stands(claim):
            time.sleep(RETRY_SECONDS * random.random())
    renewing = threading.Thread(target=renew, daemon=True)
    renewing.start()
    try:
        yield
    finally:
        done.set()
        renewing.join()
        storage.remove(claim)


def _stands(claim: str) -> bool:
    """Make the claim, and take it back if it meets another. Ages go by the store's own clock."""
    storage.write_bytes(claim, b"claimed")
    claims = {uri: entry.mtime_ns / 1e9 for uri, entry in storage.listing(claim.rpartition("/")[0]).items()}
    now = claims.pop(claim)
    others = [uri for uri, renewed in claims.items() if now - renewed < STALE_SECONDS]
    if others and any(uri.endswith(ALONE) for uri in (claim, *others)):
        storage.remove(claim)
        return False
    return True
