"""The `embed_purchase` and `embed_search` stages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bundling_tasks.config import Embeddings
from bundling_tasks.embeddings.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets, product_keys
from bundling_tasks.embeddings.evidence import chosen_settings, load_baskets, space_table
from bundling_tasks.embeddings.heldout import blind_loss
from bundling_tasks.embeddings.space import Space
from bundling_tasks.embeddings.weekly import weeks_baskets
from bundling_tasks.lake import Night, Output


def purchase(night: Night, out: Output) -> None:
    _embed(night, out, "purchase")


def search(night: Night, out: Output) -> None:
    baskets = night.committed("pairs")["rows"]["search"]
    if baskets >= FEWEST_BASKETS:
        _embed(night, out, "search")
    else:
        out.note(
            f"There are {baskets:,} search baskets and {FEWEST_BASKETS} are needed, so substitutes are estimated from "
            "purchases: products that keep similar company and are seldom bought together."
        )


def learn(
    baskets: Baskets, ids: pd.Series, settings: Embeddings, spare_self: bool = False
) -> tuple[Space, list[float]]:
    from bundling_tasks.embeddings.trainer import train

    space, losses = train(baskets, product_keys(ids), settings, spare_self)
    common = space.trained & (baskets.matrix.getnnz(axis=0) >= RARE_BELOW)
    return replace(space, trained=common if common.sum() > 1 else space.trained), losses


def _embed(night: Night, out: Output, kind: str) -> None:
    settings, _ = chosen_settings(night)
    demand = night.read("pairs", "demand", ["product_id", "sellable"])
    ids, size, week = demand.product_id, night.facts("pairs")["vocabulary"], None
    if settings.refresh == "weekly":
        everything = Baskets.from_table(night.arrow("pairs", "numbered", filters=[("kind", "=", kind)]), len(ids))
        limits = night.config.window.days, night.config.vocabulary.size
        week = weeks_baskets(everything, product_keys(ids), demand.sellable.to_numpy(), night.day, *limits)
    baskets, columns = week or (load_baskets(night, kind), np.arange(size))
    space, losses = learn(baskets, ids[columns], settings, spare_self=kind == "search")
    place = pd.Index(columns).get_indexer(np.arange(size))
    space = replace(space.take(place), trained=space.trained[place] & (place >= 0))
    out.write("vectors", space_table(ids[:size], space))
    out.facts = {
        "losses": losses,
        "loss": min(losses) if np.isfinite(losses).all() else float("inf"),
        "blind_loss": blind_loss(settings.negatives),
    }
