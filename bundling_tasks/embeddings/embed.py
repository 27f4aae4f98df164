"""The `embed_purchase` and `embed_search` stages."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bundling_tasks.config import Embeddings
from bundling_tasks.embeddings.baskets import FEWEST_BASKETS, Baskets, product_keys
from bundling_tasks.embeddings.evidence import chosen_settings, load_baskets, space_table
from bundling_tasks.embeddings.heldout import blind_loss
from bundling_tasks.embeddings.space import Space
from bundling_tasks.lake import Night, Output

RARE_BELOW = 3  # baskets; a rarer product's own vector is mostly noise, so it borrows one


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
    ids = night.read("pairs", "demand", ["product_id"], [("in_vocabulary", "=", True)]).product_id
    space, losses = learn(load_baskets(night, kind), ids, settings, spare_self=kind == "search")
    out.write("vectors", space_table(ids, space))
    out.facts = {
        "losses": losses,
        "loss": min(losses) if np.isfinite(losses).all() else float("inf"),
        "blind_loss": blind_loss(settings.negatives),
    }
