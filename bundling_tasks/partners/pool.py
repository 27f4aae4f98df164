"""The `pool` stage: every pair worth scoring, with its measures. Stock and rules play no part yet."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.products import load_products, pair_keys, pair_rows
from bundling_tasks.core.tables import PAIR
from bundling_tasks.partners.arms import pick_arms
from bundling_tasks.partners.evidence import Evidence

CHUNK = 500_000  # pairs, which bounds the borrowed vectors that are held at once
RANDOM_BUNDLES, RANDOM_FOCALS, HEATMAP_AISLES = 20_000, 1000, 42


def run(night: Night, out: Output) -> None:
    products, shortlist = load_products(night), night.read(tables.SHORTLIST)
    evidence = Evidence.covering(night, products)
    arms = pick_arms(evidence, np.arange(min(night.config.bundles.focals, len(evidence))))
    arms = arms.join(evidence.measure(arms.row.to_numpy(), arms.column.to_numpy()))
    pool = [arms[list(tables.POOL.types)]]
    for start in range(0, len(shortlist), CHUNK):
        part = shortlist.iloc[start : start + CHUNK]
        wider = Evidence.covering(night, products, products.product_id[part.row.unique()])
        pool.append(wider.measure(np.searchsorted(wider.products.row, part.row), part.column.to_numpy(), part))
    out.write(tables.POOL, pd.concat(pool).drop_duplicates(PAIR))
    out.write(tables.ARMS, arms)
    out.write(tables.RANDOM, _random_bundles(evidence))


def _random_bundles(evidence: Evidence) -> pd.DataFrame:
    """Drawn evenly over the largest aisles, so that every cell of the report's heatmap has some."""
    products, rng = evidence.products, np.random.default_rng(0)
    largest = products.groupby("aisle").purchases.sum().nlargest(HEATMAP_AISLES).index
    weight = products.aisle.isin(largest) / products.groupby("aisle").aisle.transform("size")
    focals = rng.choice(len(products), RANDOM_FOCALS, p=weight / weight.sum())
    focal, addon = (
        rng.choice(focals, RANDOM_BUNDLES),
        rng.choice(len(products), RANDOM_BUNDLES, p=weight / weight.sum()),
    )
    return evidence.measure(focal[focal != addon], addon[focal != addon])


def measured(night: Night, products: pd.DataFrame, pairs: pd.DataFrame, before: date | None = None) -> pd.DataFrame:
    """`pairs` with their measures: from the pool where it has them, otherwise worked out now.

    A pair with a product that is not on sale is dropped. With `before`, only the baskets before that day are counted.
    """
    keys = pair_keys(products, pairs)
    pairs, keys = pairs[keys >= 0].reset_index(drop=True), keys[keys >= 0]
    focals = pairs.focal_id.unique().tolist() if before is None else []
    known = _with_measures(
        products, night.read(tables.POOL, filters=pc.field("focal_id").isin(pa.array(focals, pa.string())))
    )
    if len(missing := pairs[PAIR][known.index.get_indexer(keys) < 0].drop_duplicates()):
        evidence = Evidence.covering(night, products, missing.focal_id, missing.addon_id, before=before)
        found = _with_measures(products, evidence.measure(*pair_rows(evidence.products, missing)))
        known = pd.concat([known, found]) if len(known) else found
    return pairs.join(known.drop(columns=PAIR).loc[keys].reset_index(drop=True))


def _with_measures(products: pd.DataFrame, pool: pd.DataFrame) -> pd.DataFrame:
    """Indexed by their keys. A night of release 0.2 stored no evidence, and is measured again."""
    pool.index = pd.Index(pair_keys(products, pool))
    return pool[(pool.index >= 0) & pool.evidence.notna()]
