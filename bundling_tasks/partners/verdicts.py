"""What a language model has said of pairs. Like a merchandiser's decisions, verdicts are dated input, and never change."""

from datetime import UTC, datetime
from functools import lru_cache

import pandas as pd

from bundling_tasks.core import storage
from bundling_tasks.core.lake import Night, new_token
from bundling_tasks.core.tables import PAIR

COMPLEMENT, VARIETY = "complement", "variety"
GOOD = [COMPLEMENT, VARIETY]
NOT_TOGETHER = ["alternative", "does_not_fit", "unrelated"]  # whichever way round
LABELS = {  # each with what people are told
    COMPLEMENT: "the add-on is a complement",
    VARIETY: "they are two of a thing that people buy several of",
    "alternative": "shoppers would choose one or the other",
    "does_not_fit": "the add-on does not fit",
    "wrong_way_round": "the pair belongs the other way round",
    "unrelated": "they share no use, meal or occasion",
}
MEND = "It holds a language model's verdicts. Restore it from a backup; or delete it, and they are asked for again."


def keep_verdicts(night: Night, labels: dict[tuple[str, str], str]) -> None:
    """They hold from this night on."""
    record = {"model": night.config.opinion.model, "verdicts": [[*pair, label] for pair, label in labels.items()]}
    storage.write_json(
        f"{night.root}/verdicts/{night.day}-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{new_token()}.json", record
    )


def verdict_files(night: Night) -> list[str]:
    """Those that hold for the night, oldest first. There are none unless the config names a model."""
    files = storage.listing(f"{night.root}/verdicts") if night.config.opinion.url else {}
    return sorted(uri for uri in files if uri.endswith(".json") and _day_of(uri) <= str(night.day))


def load_verdicts(night: Night) -> pd.DataFrame:
    """The ids, the `label` and the `day` of each pair that has one."""
    rows = [(*verdict, _day_of(uri)) for uri in verdict_files(night) for verdict in _read(uri)]
    return pd.DataFrame(rows, columns=[*PAIR, "label", "day"]).drop_duplicates(PAIR)


def _day_of(uri: str) -> str:
    return uri.rpartition("/")[2][: len("2026-03-10")]


@lru_cache(maxsize=10_000)
def _read(uri: str) -> list[list[str]]:
    return storage.read_json(uri, MEND)["verdicts"]
