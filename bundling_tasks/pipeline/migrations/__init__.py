"""Bring an older lake to the present format. All that is known of earlier releases' data is in this package.

It imports `core` alone, and names tables and columns by their text, so that it stays true as the stages change.
"""

import importlib
import logging

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import FORMAT, open_lake
from bundling_tasks.core.locks import held

log = logging.getLogger(__name__)


def upgrade(config: Config) -> str:
    """The root of the lake, which is made or upgraded if need be. A step that was cut short is simply run again."""
    root = open_lake(config, create=True)
    if _format(root) < FORMAT:
        with held(config, "upgrade"):
            for target in range(_format(root) + 1, FORMAT + 1):
                log.info("Upgrading the lake at %s to format %d", root, target)
                importlib.import_module(f"{__name__}.format_{target}").migrate(config, root)
                storage.write_json(f"{root}/format.json", {"format": target})
    return root


def _format(root: str) -> int:
    return storage.read_json(f"{root}/format.json")["format"]
