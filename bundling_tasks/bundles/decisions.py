"""What merchandisers decided on the report's page. Each click is a file of its own, so none can overwrite another."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from typing import Any

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import new_token


def _folder(config: Config) -> str:
    return f"{config.lake.path.rstrip('/')}/decisions"


def record(config: Config, rule: str | None, product_id: str, addon_id: str, who: str) -> dict[str, Any]:
    """With no rule, it takes the pair's decision back."""
    now = datetime.now(UTC)
    decision = {"rule": rule, "product_id": product_id, "addon_id": addon_id}
    decision |= {"decided_by": who, "decided_at": now.isoformat(timespec="seconds")}
    storage.write_json(f"{_folder(config)}/{now:%Y%m%dT%H%M%S%f}-{new_token()}.json", decision)
    return decision


def clicks(config: Config) -> list[str]:
    """Their files, oldest first."""
    return [uri for uri in storage.listing(_folder(config)) if uri.endswith(".json")]


def standing(config: Config) -> list[dict[str, Any]]:
    """The latest decision on each pair, unless it was taken back."""
    with ThreadPoolExecutor(16) as pool:
        latest = {(each["product_id"], each["addon_id"]): each for each in pool.map(storage.read_json, clicks(config))}
    return [decision for decision in latest.values() if decision["rule"]]
