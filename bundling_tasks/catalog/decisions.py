"""What merchandisers decided on the Bundles page. Each click is a file of its own, so none can overwrite another."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import new_token

Click = dict[str, Any]
MEND = (
    "It is a merchandiser's decision, and cannot be rebuilt. Restore it from a backup; or delete it, and decide again."
)


def _folder(config: Config) -> str:
    return f"{config.lake.path.rstrip('/')}/decisions"


def record(config: Config, rule: str | None, product_id: str, addon_id: str, who: str, **more: Any) -> Click:
    """With no rule, it takes the pair's decision back.

    `more` may be `value`, the discount of an approval or a pin. Or it is `file_rule` and `undone`, for a click that
    sets aside a row of the rules file, or brings it back.
    """
    now = datetime.now(UTC)
    decision = {"rule": rule, "product_id": product_id, "addon_id": addon_id} | more
    decision |= {"decided_by": who, "decided_at": now.isoformat(timespec="seconds")}
    storage.write_json(f"{_folder(config)}/{now:%Y%m%dT%H%M%S%f}-{new_token()}.json", decision)
    return decision


def clicks(config: Config) -> list[str]:
    """Their files, oldest first."""
    return [uri for uri in storage.listing(_folder(config)) if uri.endswith(".json")]


@lru_cache(maxsize=100_000)  # a click's file never changes
def _read(uri: str) -> Click:
    return storage.read_json(uri, MEND)


def history(config: Config) -> dict[str, Click]:
    """Every click by its file's name, oldest first."""
    files = clicks(config)
    with ThreadPoolExecutor(16) as pool:
        return {uri.rpartition("/")[2]: click for uri, click in zip(files, pool.map(_read, files), strict=True)}


def standing(config: Config) -> list[Click]:
    """The latest decision on each pair, unless it was taken back."""
    of_pairs = (each for each in history(config).values() if "file_rule" not in each)
    latest = {(each["product_id"], each["addon_id"]): each for each in of_pairs}
    return [decision for decision in latest.values() if decision["rule"]]


def undone_file_rules(config: Config) -> dict[tuple[str, str, str], Click]:
    """By the rule, the main product and the add-on."""
    of_file = (each for each in history(config).values() if "file_rule" in each)
    latest = {(each["file_rule"], each["product_id"], each["addon_id"]): each for each in of_file}
    return {rule: click for rule, click in latest.items() if click["undone"]}
