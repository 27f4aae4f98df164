"""The `embed_purchase` and `embed_search` stages."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import listed_products
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets, load_baskets, product_keys
from bundling_tasks.core.cache import remembered
from bundling_tasks.core.config import Embeddings
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.embeddings.heldout import blind_loss
from bundling_tasks.embeddings.lift_data import parts_of_vectors, weighted_baskets
from bundling_tasks.embeddings.space import Space, as_space, space_table
from bundling_tasks.embeddings.weekly import weeks_baskets


def purchase(night: Night, out: Output) -> None:
    products = listed_products(night).query("in_vocabulary")
    settings, affinity = night.chosen_settings()
    space, loss = learn_purchases(night, products, load_baskets(night, "purchase"), settings, affinity.half_life_days)
    out.write(tables.VECTORS["purchase"], space_table(products.product_id, space))
    out.facts = {"loss": loss if np.isfinite(loss) else float("inf"), "blind_loss": 1.0}


def learn_purchases(
    night: Night, vocabulary: pd.DataFrame, baskets: Baskets, settings: Embeddings, half_life: float
) -> tuple[Space, float]:
    """The purchase space of the `vocabulary`, whose products are the baskets' first columns, and its loss."""
    weighted = weighted_baskets(baskets.of_columns(np.arange(len(vocabulary))), half_life)
    parts, keys = parts_of_vectors(vocabulary), product_keys(vocabulary.product_id)

    def work() -> pa.Table:
        from bundling_tasks.embeddings.lift_model import train

        space, loss = train(weighted, parts, keys, settings)
        return space_table(vocabulary.product_id, space).replace_schema_metadata({"loss": str(loss)})

    arrays = [each for matrix in (weighted, parts) for each in (matrix.data, matrix.indices, matrix.indptr)]
    table = remembered(night, work, "purchase", settings.model_dump(), keys, *arrays)
    return as_space(table), float(table.schema.metadata[b"loss"])


def search(night: Night, out: Output) -> None:
    loaded = load_baskets(night, "search")
    # A basket's numbers are in order, so the second tells whether two of them are in the vocabulary.
    baskets = np.count_nonzero(
        loaded.matrix.indices[loaded.matrix.indptr[:-1] + 1] < night.facts("pairs")["vocabulary"]
    )
    if baskets >= FEWEST_BASKETS:
        _embed_search(night, out, loaded)
    else:
        out.note(
            f"There are {baskets:,} search baskets and {FEWEST_BASKETS} are needed, so substitutes are estimated from "
            "purchases: products that keep similar company and are seldom bought together."
        )


def _embed_search(night: Night, out: Output, baskets: Baskets) -> None:
    config, (settings, _) = night.config, night.chosen_settings()
    ids = night.read(tables.DEMAND, ["product_id"]).product_id
    keys, vocabulary = np.r_[product_keys(ids), np.uint64(0)], np.arange(night.facts("pairs")["vocabulary"])
    is_weekly = settings.refresh == "weekly"
    week = weeks_baskets(baskets, keys, night.day, config.window.days, config.vocabulary.size) if is_weekly else None
    baskets, columns = week or (baskets.of_columns(vocabulary), vocabulary)

    def work() -> pa.Table:
        from bundling_tasks.embeddings.trainer import train

        space, losses = train(baskets, keys[columns], settings, spare_self=True)
        common = space.trained & (baskets.matrix.getnnz(axis=0) >= RARE_BELOW)
        space = replace(space, trained=common if common.sum() > 1 else space.trained)
        return space_table(ids[columns], space).replace_schema_metadata({"losses": json.dumps(losses)})

    inputs = baskets.matrix.indices, baskets.matrix.indptr, baskets.key, keys[columns]
    table = remembered(night, work, "search", settings.model_dump(), *inputs)
    space, place = as_space(table), pd.Index(columns).get_indexer(vocabulary)
    space = replace(space.take(place), trained=space.trained[place] & (place >= 0))
    out.write(tables.VECTORS["search"], space_table(ids[vocabulary], space))
    losses = json.loads(table.schema.metadata[b"losses"])
    out.facts = {
        "losses": losses,
        "loss": min(losses) if np.isfinite(losses).all() else float("inf"),
        "blind_loss": blind_loss(settings.negatives),
    }
