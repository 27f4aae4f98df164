"""What several stages of one process share in memory, each until the last stage that has a use for it."""

import ctypes
import gc
import resource
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import pyarrow as pa

LARGE = 1.5e9  # bytes; a process that has never held more gains nothing by tidying up

T = TypeVar("T")


@dataclass(frozen=True)
class _Held:
    key: object
    source: object
    until: str
    value: Any


_held: dict[str, _Held] = {}


def hold(name: str, key: object, make: Callable[[], T], until: str = "", source: object = None) -> T:
    """The latest value of that name, if it was made for an equal `key` and from the very same `source`.

    Do not change it in place.
    """
    if (held := _held.get(name)) is None or held.key != key or held.source is not source:
        held = None
        _held.pop(name, None)  # first, so that there are never two
        held = _held[name] = _Held(key, source, until, make())
    return held.value


def let_go(stage: str) -> None:
    """When that stage is over. The allocators keep freed memory unless asked, and no one can use another's."""
    for name in [name for name, held in _held.items() if held.until == stage]:
        del _held[name]
    if resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) > LARGE:
        gc.collect(1)
        pa.default_memory_pool().release_unused()
        with suppress(AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
