"""The `embed_purchase` and `embed_search` stages, which do all of a night's training."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import listed_products, rows_of_numbers
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets, load_baskets, product_keys
from bundling_tasks.core.blocks import side_by_side
from bundling_tasks.core.cache import remembered
from bundling_tasks.core.config.ranking import HALF_TRUSTED
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.embeddings.heldout import blind_loss
from bundling_tasks.embeddings.lift_data import Weighted, parts_of_vectors
from bundling_tasks.embeddings.space import Space, as_space, mean_of_groups, space_table
from bundling_tasks.embeddings.weekly import Holdout, commonest_columns, settled_ages


def purchase(night: Night, out: Output) -> None:
    """Tonight's space; and once a week, the one that `neighbours` tests its predictions with."""
    products, baskets = listed_products(night), load_baskets(night, "purchase")

    def tonight() -> None:
        vocabulary = products[products.in_vocabulary]
        space = _learn_purchases(night, vocabulary, baskets.of_columns(vocabulary.number.to_numpy()))
        out.write(tables.VECTORS["purchase"], space)
        loss = float(space.schema.metadata[b"loss"])
        out.facts = {"loss": loss if np.isfinite(loss) else float("inf"), "blind_loss": 1.0}

    def weekly() -> None:
        if holdout := Holdout.of(night, baskets):
            vocabulary = products.iloc[rows_of_numbers(products, holdout.columns)]
            out.write(tables.BACKTEST_VECTORS, _learn_purchases(night, vocabulary, holdout.earlier))

    side_by_side(tonight, weekly)


def _learn_purchases(night: Night, products: pd.DataFrame, baskets: Baskets) -> pa.Table:
    """The products are the baskets' columns. The table's metadata has the loss."""
    config = night.config

    def work() -> pa.Table:
        from bundling_tasks.embeddings.lift_model import train

        weighted = Weighted.of(baskets, config).with_tastes()
        space, loss = train(weighted, parts_of_vectors(products), product_keys(products.product_id), config.embeddings)
        return space_table(products.product_id, space).replace_schema_metadata({"loss": str(loss)})

    settings = config.embeddings.model_dump(), config.affinity.half_life_days, config.bundles.min_shoppers
    return remembered(night, work, "purchase", settings, descriptions(products), *baskets.arrays())


def descriptions(products: pd.DataFrame) -> np.ndarray:
    """A hash of all that learning knows of each product from the catalogue."""
    described = products[["product_id", "name", "department", "listed_aisle", "category"]]
    return pd.util.hash_pandas_object(described, index=False).to_numpy()


def search(night: Night, out: Output) -> None:
    baskets, settings = load_baskets(night, "search"), night.config.embeddings
    if settings.refresh == "weekly":
        baskets = baskets.aged(settled_ages(night, baskets))
    columns = commonest_columns(night, baskets)
    baskets = baskets.of_columns(columns)
    if len(baskets) < FEWEST_BASKETS:
        out.note(
            f"There are {len(baskets):,} search baskets and {FEWEST_BASKETS} are needed, so substitutes are estimated "
            "from purchases: products that keep similar company and are seldom bought together."
        )
        return
    products = listed_products(night)
    products = products.iloc[rows_of_numbers(products, columns)]
    keys = product_keys(products.product_id)

    def work() -> pa.Table:
        from bundling_tasks.embeddings.trainer import train

        space, losses = train(baskets, keys, settings, spare_self=True)
        return space_table(products.product_id, space).replace_schema_metadata({"losses": json.dumps(losses)})

    table = remembered(night, work, "search", settings.model_dump(), keys, *baskets.arrays())
    space = towards_categories(as_space(table), products.category_code.to_numpy(), baskets.matrix.getnnz(axis=0))
    out.write(tables.VECTORS["search"], space_table(products.product_id, space))
    losses = json.loads(table.schema.metadata[b"losses"])
    out.facts = {
        "losses": losses,
        "loss": min(losses) if np.isfinite(losses).all() else float("inf"),
        "blind_loss": blind_loss(settings.negatives),
    }


def towards_categories(space: Space, category: np.ndarray, baskets: np.ndarray) -> Space:
    """A product that is in few `baskets` has mostly noise for a vector, so it leans on its category's mean."""
    trained = space.trained & (baskets >= RARE_BELOW)
    own_share = (trained * baskets / (baskets + HALF_TRUSTED)).astype(np.float32)[:, None]

    def shrunk(vectors: np.ndarray) -> np.ndarray:
        usual = mean_of_groups(vectors[trained], category[trained], category.max() + 1)[category]
        return own_share * vectors + (1 - own_share) * usual

    return Space(shrunk(space.v), shrunk(space.u), trained)
