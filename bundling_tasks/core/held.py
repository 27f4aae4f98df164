"""What several stages of one process share in memory, each until the last stage that has a use for it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from bundling_tasks.core.process import give_back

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
    """When that stage is over."""
    for name in [name for name, held in _held.items() if held.until == stage]:
        del _held[name]
    give_back()
