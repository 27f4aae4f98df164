"""The benchmarks' shops: their files, their nights, and their baskets as matrices."""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.lake import Night
from bundling_tasks.demo import real, simulated
from bundling_tasks.pipeline import stages
from bundling_tasks.pipeline.runner import run_stages

CUT, TEST_DAYS = pd.Timestamp("2017-11-06", tz="UTC"), 56


def load(shop: Path | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events and the catalogue in that folder, or else the real demo's."""
    if shop:
        return pd.read_parquet(shop / "events.parquet"), pd.read_csv(shop / "catalog.csv", dtype=str)
    return real.load()


def write(events: pd.DataFrame, catalog: pd.DataFrame, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    events.to_parquet(folder / "events.parquet", index=False, coerce_timestamps="us")
    catalog.to_csv(folder / "catalog.csv", index=False)


def run_unchecked(night: Night, until: str) -> None:
    """That stage and those that it rests on, without the checkpoints."""
    run_stages(night, [name for name in [*stages.ancestors(until), until] if not name.startswith("check_")])


def as_baskets(basket: np.ndarray, product: np.ndarray, shopper: np.ndarray, age: np.ndarray, products: int) -> Baskets:
    """From one entry for each line; `product` is -1 for those to leave out."""
    _, first, row = np.unique(basket, return_index=True, return_inverse=True)
    known = product >= 0
    matrix = sparse.csr_matrix((np.ones(known.sum(), np.float32), (row[known], product[known])), (len(first), products))
    matrix.data[:] = 1
    keys = np.random.default_rng(0).permutation(len(first))
    return Baskets(matrix, keys, pd.factorize(shopper[first])[0], age[first]).where(np.diff(matrix.indptr) > 1)


def complete_journey() -> Baskets:
    """Before the cut, of the products in ten or more baskets."""
    lines, catalog = real.load()
    lines = lines[(lines.quantity > 0) & lines.product_id.isin(catalog.product_id[catalog.aisle != "Uncatalogued"])]
    lines = lines[lines.event_time < CUT]
    bought = lines.product_id.value_counts(sort=False).sort_index().sort_values(ascending=False, kind="stable")
    ids, age = bought.index[bought >= 10], (CUT - lines.event_time).dt.days.to_numpy()
    return as_baskets(
        pd.factorize(lines.order_id)[0], ids.get_indexer(lines.product_id), lines.user_id.to_numpy(), age, len(ids)
    )


def simulated_search(size: simulated.Size, days: int) -> Baskets:
    """What each shopper viewed on each of `days` days, among the shop's 35,000 best-known products."""
    shop = simulated.Shop(size)
    ids, parts = pd.Index(shop.catalog.product_id[:35_000]), []
    for back in range(days):
        events = (
            shop.events(simulated.LAST_DAY - timedelta(days=back))
            .select(["user_id", "event_type", "product_id"])
            .to_pandas()
        )
        views = events[events.event_type == "view"]
        user = views.user_id.to_numpy()
        parts.append(as_baskets(user, ids.get_indexer(views.product_id), user, user, len(ids)).matrix)
    matrix = sparse.vstack(parts, format="csr")
    keys = np.random.default_rng(0).permutation(matrix.shape[0])
    return Baskets(matrix, keys, keys, np.zeros(len(keys), int))
