"""Change a DuckDB file by swapping in a changed copy, since DuckDB lets no writer in while a BI tool reads the file."""

import fcntl
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

WAIT_SECONDS, RETRY_SECONDS = 30, 0.5  # for a script that has the file open; a BI tool does not let go by itself
COPIED_AT_ONCE = 1 << 20  # bytes; more would not stay in the processor's cache


@contextmanager
def copy_of(path: Path, replaces_it: bool) -> Iterator[Path]:
    """The copy's path, where there is no file yet if there is none at `path`."""
    folder = path.with_name(f".{path.name}.draft")
    draft, log = folder / path.name, path.with_name(f"{path.name}.wal")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    try:
        with _opened(path) as original:
            if original and replaces_it:
                _keep_writers_out(original, path)
            has_log = log.exists()  # as a tool that crashed leaves it
            if original:
                # Closing any other handle of the file would end our lock on it.
                with draft.open("wb") as copy:
                    shutil.copyfileobj(original, copy, COPIED_AT_ONCE)
                if has_log:
                    shutil.copy(log, folder)
            yield draft
            if replaces_it:
                swap(draft, path)
                if has_log:
                    log.unlink(missing_ok=True)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO | None]:
    if not path.exists():
        yield None
        return
    with path.open("rb") as file:
        yield file


def _keep_writers_out(file: BinaryIO, path: Path) -> None:
    """Take the lock that DuckDB's readers take.

    A writer would go on saving to the file that was replaced, and would leave its log beside the new one.
    """
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return
        except (BlockingIOError, PermissionError):
            if time.monotonic() >= deadline:
                raise BlockingIOError(
                    f"Another program, such as a BI tool, has {path} open for writing, and would lose what it saves if "
                    "the file were replaced. Nothing was changed. Close it there and run again, and have it connect "
                    "read-only from now on (access_mode = READ_ONLY)."
                ) from None
            time.sleep(RETRY_SECONDS)


def swap(draft: Path, path: Path) -> None:
    """Readers who got in through the file's owner, group or access list still do."""
    if path.exists():
        before = path.stat()
        for owner in (-1, before.st_uid):  # only root may give a file away
            with suppress(PermissionError):
                os.chown(draft, owner, before.st_gid)
        shutil.copystat(path, draft)
        os.utime(draft)
    draft.replace(path)
