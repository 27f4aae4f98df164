"""How a process of our own manages its memory and its log. Under someone else's Airflow, only `give_back` applies."""

import atexit
import ctypes
import gc
import logging
import os
import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LARGE = 1.5e9  # bytes; a process that has never held more gains nothing by giving any back
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's names for two options of malloc
KEPT_FREE, LARGEST_REUSED = 256 << 20, 32 << 20  # bytes; the second is the most that glibc allows


def set_up() -> None:
    """Before Arrow is imported."""
    gc.set_threshold(2000, 10, 1000)  # the libraries hold millions of objects, which every full collection walks
    atexit.register(gc.freeze)  # and so do the several at exit
    # Arrow's own allocator keeps what it has freed from NumPy. One arena for all threads would slow training down.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Fresh pages cost more than most work on them, so freed arrays are kept for the next ones.
    with suppress(AttributeError):  # only glibc has it
        ctypes.CDLL(None).mallopt(M_MMAP_THRESHOLD, LARGEST_REUSED)
        ctypes.CDLL(None).mallopt(M_TRIM_THRESHOLD, KEPT_FREE)


def give_back() -> None:
    """Return freed memory to the system, for Spark, DuckDB and the next large array."""
    import pyarrow as pa

    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) > LARGE:
        gc.collect(1)
        pa.default_memory_pool().release_unused()
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)


@contextmanager
def logging_to_terminal() -> Iterator[None]:
    log, handler = logging.getLogger("bundling_tasks"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.propagate = True
