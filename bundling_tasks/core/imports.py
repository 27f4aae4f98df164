"""Import a heavy library without the other libraries that it would bring in, and that we do not use."""

import importlib
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from types import ModuleType
from typing import Any


def hidden(*names: str) -> AbstractContextManager[None]:
    """Inside it, these modules seem not to be installed, unless they have been imported already."""
    return _standing_in(dict.fromkeys(names))


def deferred(*names: str) -> AbstractContextManager[None]:
    """Whatever imports these modules inside it gets a stand-in, which imports the module when it is first used."""
    return _standing_in({name: _Deferred(name) for name in names})


class _Deferred(ModuleType):
    """`importlib.util.LazyLoader` will not do, since an import statement is enough to make it load."""

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), attribute)


@contextmanager
def _standing_in(stand_ins: Mapping[str, Any]) -> Iterator[None]:
    absent = {name: stand_in for name, stand_in in stand_ins.items() if name not in sys.modules}
    sys.modules.update(absent)
    try:
        yield
    finally:
        for name, stand_in in absent.items():
            if sys.modules.get(name) is stand_in:
                sys.modules.pop(name, None)
