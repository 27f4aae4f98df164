"""Importing a large library, which is much of a small night's time."""

import gc
import importlib
import sys
import threading
from contextlib import suppress
from typing import Any

# The optional libraries that each would import too, and that we do without. To it, they seem not to be installed.
UNUSED = {
    # It checks pandas frames here. Spark Connect also takes `python -c` for its own doctests, and there exits with 0.
    "great_expectations": {
        *("pyspark", "pyspark.ml", "pyspark.sql.connect", "pyspark.sql.connect.dataframe"),
        "pyspark.sql.connect.session",
        *("sqlalchemy", "boto3", "botocore", "google.cloud.bigquery", "google.api_core", "snowflake"),
    },
}

_importing = threading.RLock()


class _Hider(threading.local):
    """An import hook. It hides modules from one thread, since another may need them meanwhile."""

    hidden: set[str] = set()  # noqa: RUF012

    def find_spec(self, name: str, *_: Any, **__: Any) -> None:
        if name in self.hidden:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)


_hider = _Hider()


def import_quickly(name: str) -> Any:
    if name in sys.modules:
        return importlib.import_module(name)  # which waits, if another thread is part-way through it
    with _importing:
        if _hider not in sys.meta_path:
            sys.meta_path.insert(0, _hider)
        _hider.hidden = UNUSED.get(name, set())
        gc.disable()  # an import makes many objects and no garbage, and each collection would walk them all
        try:
            return importlib.import_module(name)
        finally:
            gc.enable()
            _hider.hidden = set()


def import_ahead(*names: str) -> None:
    """On another thread, while this one waits for something else. A fault is left for the stage that needs the library."""

    def work() -> None:
        for name in names:
            with suppress(Exception):
                import_quickly(name)

    if set(names) - sys.modules.keys():
        sys.setswitchinterval(0.0005)  # or each short call to the JVM would wait 5 ms for its turn
        threading.Thread(target=work).start()
