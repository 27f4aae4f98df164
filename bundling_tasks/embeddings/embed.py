"""The `embed_purchase` and `embed_search` stages."""

import json
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.core import tables
from bundling_tasks.core.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets, load_baskets, product_keys
from bundling_tasks.core.cache import remembered
from bundling_tasks.core.config import Embeddings
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.embeddings.heldout import blind_loss
from bundling_tasks.embeddings.space import Space, as_space, space_table
from bundling_tasks.embeddings.weekly import eased, weeks_baskets


def purchase(night: Night, out: Output) -> None:
    _embed(night, out, "purchase", load_baskets(night, "purchase"))


def search(night: Night, out: Output) -> None:
    loaded = load_baskets(night, "search")
    # A basket's numbers are in order, so the second tells whether two of them are in the vocabulary.
    baskets = np.count_nonzero(
        loaded.matrix.indices[loaded.matrix.indptr[:-1] + 1] < night.facts("pairs")["vocabulary"]
    )
    if baskets >= FEWEST_BASKETS:
        _embed(night, out, "search", loaded)
    else:
        out.note(
            f"There are {baskets:,} search baskets and {FEWEST_BASKETS} are needed, so substitutes are estimated from "
            "purchases: products that keep similar company and are seldom bought together."
        )


def _embed(night: Night, out: Output, kind: str, baskets: Baskets) -> None:
    (settings, _), share = night.chosen_settings(), (night.day.weekday() + 1) / 7
    training = Training(night, baskets, kind, settings, night.day)
    space, losses = training.learnt()
    # The search vectors hardly move the lists, so they are not worth a second training.
    if kind == "purchase" and share < 1 and (before := training.week(weeks_ago=1)):
        space = eased(training.trained(*before)[0], space, share)
    out.write(tables.VECTORS[kind], space_table(training.ids[: len(space.v)], space))
    out.facts = {
        "losses": losses,
        "loss": min(losses) if np.isfinite(losses).all() else float("inf"),
        "blind_loss": blind_loss(settings.negatives),
    }


@dataclass(frozen=True)
class Training:
    """What there is to learn from baskets as they stood on `day`."""

    night: Night
    baskets: Baskets
    kind: str
    settings: Embeddings
    day: date

    @cached_property
    def ids(self) -> pd.Series:
        return self.night.read(tables.DEMAND, ["product_id"]).product_id

    @cached_property
    def keys(self) -> np.ndarray:
        return np.r_[product_keys(self.ids), np.uint64(0)]

    @cached_property
    def vocabulary(self) -> np.ndarray:
        return np.arange(self.night.facts("pairs")["vocabulary"])

    def learnt(self) -> tuple[Space, list[float]]:
        """The vectors of the night's vocabulary, and each epoch's loss."""
        return self.trained(*(self.week() or (self.baskets.of_columns(self.vocabulary), self.vocabulary)))

    def week(self, weeks_ago: int = 0) -> tuple[Baskets, np.ndarray] | None:
        if self.settings.refresh != "weekly":
            return None
        config = self.night.config
        window = config.window.days - (self.night.day - self.day).days
        return weeks_baskets(self.baskets, self.keys, self.day, window, config.vocabulary.size, weeks_ago)

    def trained(self, baskets: Baskets, columns: np.ndarray) -> tuple[Space, list[float]]:
        """`columns` are the numbers of the baskets' products."""
        keys = self.keys[columns]

        def work() -> pa.Table:
            space, losses = learn(baskets, keys, self.settings, spare_self=self.kind == "search")
            return space_table(self.ids[columns], space).replace_schema_metadata({"losses": json.dumps(losses)})

        inputs = baskets.matrix.indices, baskets.matrix.indptr, baskets.key, keys
        table = remembered(self.night, work, self.kind, self.settings.model_dump(), *inputs)
        space, place = as_space(table), pd.Index(columns).get_indexer(self.vocabulary)
        space = replace(space.take(place), trained=space.trained[place] & (place >= 0))
        return space, json.loads(table.schema.metadata[b"losses"])


def learn(
    baskets: Baskets, keys: np.ndarray, settings: Embeddings, spare_self: bool = False
) -> tuple[Space, list[float]]:
    from bundling_tasks.embeddings.trainer import train

    space, losses = train(baskets, keys, settings, spare_self)
    common = space.trained & (baskets.matrix.getnnz(axis=0) >= RARE_BELOW)
    return replace(space, trained=common if common.sum() > 1 else space.trained), losses
