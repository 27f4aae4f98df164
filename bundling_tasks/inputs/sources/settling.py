"""Read a catalogue or the rules only when nobody is writing them. Half of such a file looks like a whole one."""

import fcntl
import logging
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.opening import need_rows
from bundling_tasks.inputs.sources.files import find
from bundling_tasks.inputs.sources.raw_file import RawFile
from bundling_tasks.inputs.where import NARROWED

log = logging.getLogger(__name__)
T = TypeVar("T")

QUIET_SECONDS = 1.0  # since a file last changed, for a writer that closes it between its parts
PATIENCE_SECONDS, POLL_SECONDS = 120, 0.1


def read_whole(config: Config, kind: str, read: Callable[[list[RawFile]], T]) -> T:
    """It waits for a writer to finish, and starts again if a file changes meanwhile."""
    deadline, is_told = time.monotonic() + PATIENCE_SECONDS, False
    while time.monotonic() < deadline:
        files = find(config, kind)
        on_disk = [file for file in files if type(file) is RawFile and storage.is_local(file.uri)]
        if busy := [file for file in on_disk if _is_open_for_writing(file.uri)]:
            if not is_told:
                log.info("Waiting for %s, which is still being written", busy[0].uri)
            is_told = True
        elif all(map(_is_quiet, on_disk)):
            try:
                if kind in NARROWED:
                    need_rows(config, kind, files)
                found = read(files)
            except BundlingError:
                if not any(file.changed() for file in on_disk):
                    raise
            else:
                if not any(file.changed() for file in on_disk):
                    return found
        time.sleep(POLL_SECONDS)
    raise BundlingError(
        f"{getattr(config.input, kind)} is still being written after {PATIENCE_SECONDS} s, so it was not read. "
        "Close the program that has it open, or let its export finish, and run again."
    )


def _is_quiet(file: RawFile) -> bool:
    return abs(time.time() - storage.info(file.uri).mtime_ns / 1e9) >= QUIET_SECONDS


def _is_open_for_writing(path: str) -> bool:
    """Linux refuses a lease on such a file. Elsewhere, and on a file of another user, there is no telling."""
    if sys.platform == "linux":
        with suppress(OSError), open(path, "rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # the usual signal of a broken lease would end the process
            try:
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return True
    return False
