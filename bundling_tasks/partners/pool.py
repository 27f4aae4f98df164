"""The `pool` stage: every pair worth scoring, with its measures. Stock and rules play no part yet."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.catalog import load_products, pair_keys
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import PAIR
from bundling_tasks.partners.arms import pick_arms
from bundling_tasks.partners.measuring import Measurer, with_similarity
from bundling_tasks.partners.screen import Screen
from bundling_tasks.partners.similarity import Similarity

CHUNK = 500_000  # pairs, which bounds the borrowed vectors that are held at once
RANDOM_BUNDLES, RANDOM_FOCALS, HEATMAP_AISLES = 20_000, 1000, 42


def run(night: Night, out: Output) -> None:
    products, shortlist = load_products(night), night.read(tables.SHORTLIST)
    vocabulary = Similarity.covering(night, products)
    arms = pick_arms(
        vocabulary, np.arange(min(night.config.bundles.focals, len(vocabulary))), Screen(night, products).allowed
    )
    measurer = Measurer.load(night, products)
    arms = arms.join(measurer.of_rows(arms.row.to_numpy(), arms.column.to_numpy()))
    out.write(tables.ARMS, arms)
    out.write(tables.RANDOM, measurer.of_rows(*_random_pairs(vocabulary.products)))

    pool = [arms[list(tables.POOL.types)]]
    for start in range(0, len(shortlist), CHUNK):
        pool.append(with_similarity(night, products, shortlist.iloc[start : start + CHUNK]))
    out.write(tables.POOL, pd.concat(pool).drop_duplicates(PAIR))


def _random_pairs(products: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Drawn evenly over the largest aisles, so that every cell of the report's heatmap has some."""
    rng = np.random.default_rng(0)
    largest = products.groupby("aisle").purchases.sum().nlargest(HEATMAP_AISLES).index
    weight = products.aisle.isin(largest) / products.groupby("aisle").aisle.transform("size")
    focals = rng.choice(len(products), RANDOM_FOCALS, p=weight / weight.sum())
    focal, addon = (
        rng.choice(focals, RANDOM_BUNDLES),
        rng.choice(len(products), RANDOM_BUNDLES, p=weight / weight.sum()),
    )
    return focal[focal != addon], addon[focal != addon]


def look_up_or_measure(night: Night, products: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """`pairs` with their measures. One with a product that is not on sale is dropped.

    They come from the stored pool. If it lacks any of the pairs, a `Measurer` is loaded for those.
    """
    pairs = pairs.astype(dict.fromkeys(PAIR, object))  # pandas makes an empty column of ids a column of floats
    pairs = pairs[pair_keys(products, pairs) >= 0]
    of_these_focals = pc.field("focal_id").isin(pa.array(pairs.focal_id.unique(), pa.string()))
    known = night.read(tables.POOL, filters=of_these_focals)
    missing = pairs.loc[~np.isin(pair_keys(products, pairs), pair_keys(products, known)), PAIR].drop_duplicates()
    if len(missing):
        measured = Measurer.load(night, products).of(missing)
        known = pd.concat([known, measured]) if len(known) else measured
    return pairs.merge(known, on=PAIR, how="left")
