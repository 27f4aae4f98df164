"""What merchandisers decided on the Bundles page. Each click is a file of its own, so none can overwrite another."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import new_token

Click = dict[str, Any]
# What a decision is about. So one offer may be approved for good, and again for a campaign or from a later day.
SUBJECT = ("product_id", "addon_id", "places", "campaign", "start")
MEND = (
    "It is a merchandiser's decision, and cannot be rebuilt. Restore it from a backup; or delete it, and decide again."
)


def _folder(config: Config) -> str:
    return f"{config.lake.path.rstrip('/')}/decisions"


def record(config: Config, rule: str | None, product_id: str, addon_id: str | None, who: str, **more: Any) -> Click:
    """With no rule, it takes the subject's decision back.

    `more` may be further columns of the table RULES. Or it has `file_rule` and `undone`, for a click that sets aside a
    row of the rules file, or brings it back. Clicks that are undone together have one `step`, and those that undo
    them name it in `undoes`.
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
    return standing_in(history(config))


def key_of(click: Click) -> tuple[Any, ...]:
    """A click replaces the earlier one that has the same key."""
    return tuple(click.get(name) for name in ("file_rule", *SUBJECT))


def _latest(every: dict[str, Click]) -> list[Click]:
    return list({key_of(click): click for click in every.values()}.values())


def standing_in(every: dict[str, Click]) -> list[Click]:
    """The latest decision on each subject, unless it was taken back."""
    return [click for click in _latest(every) if click["rule"]]


def set_aside_in(every: dict[str, Click]) -> list[Click]:
    """The clicks that set aside a row of the rules file, and that still do."""
    return [click for click in _latest(every) if click.get("undone")]


def is_about(click: Click, row: dict[str, Any]) -> bool:
    """Whether a click that sets aside a row of the rules file means this one. It may name only the rule and the pair."""
    return click["file_rule"] == row["rule"] and all(click[name] == row[name] for name in SUBJECT if name in click)
