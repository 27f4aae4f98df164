"""The benchmarks' shops: their files, their nights, and their baskets as matrices."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.measuring import watch
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.config import Vocabulary, load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo import real, simulated
from bundling_tasks.pipeline import stages
from bundling_tasks.pipeline.runner import run_stages

# The release has a `run_unchecked` of its own, which knows its stages.
IN_RELEASE = """import datetime, sys
from benchmarks.shops import Night, run_unchecked
from bundling_tasks.core.config import load_config
run_unchecked(Night(load_config(sys.argv[1]), datetime.date.fromisoformat(sys.argv[2])), sys.argv[3])"""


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


def night_of(config: Path, day: date, until: str, source: Path | None = None) -> Night:
    """The night, once it has run unchecked as far as that stage. With `source`, on the release in that folder."""
    night = Night(load_config(config), day)
    if source:
        watch(["-c", IN_RELEASE, config, day, until], source)
    else:
        run_unchecked(night, until)
    return night


def as_baskets(basket: np.ndarray, product: np.ndarray, shopper: np.ndarray, age: np.ndarray, products: int) -> Baskets:
    """From one entry for each line; `product` is -1 for those to leave out."""
    _, first, row = np.unique(basket, return_index=True, return_inverse=True)
    known = product >= 0
    matrix = sparse.csr_matrix((np.ones(known.sum(), np.float32), (row[known], product[known])), (len(first), products))
    matrix.data[:] = 1
    keys = np.random.default_rng(0).permutation(len(first))
    return Baskets(matrix, keys, pd.factorize(shopper[first])[0], age[first]).where(np.diff(matrix.indptr) > 1)


def simulated_search(
    shop: simulated.Shop, days: int, last_day: date = simulated.LAST_DAY, ids: pd.Index | None = None
) -> Baskets:
    """What each shopper viewed on each of `days` days, among those `ids` or else the shop's best-known products."""
    ids = pd.Index(shop.catalog.product_id[: Vocabulary().size]) if ids is None else ids
    parts = []
    for back in range(days):
        events = (
            shop.events(last_day - timedelta(days=back)).select(["user_id", "event_type", "product_id"]).to_pandas()
        )
        views = events[events.event_type == "view"]
        user = views.user_id.to_numpy()
        parts.append(as_baskets(user, ids.get_indexer(views.product_id), user, user, len(ids)).matrix)
    matrix = sparse.vstack(parts, format="csr")
    keys = np.random.default_rng(0).permutation(matrix.shape[0])
    return Baskets(matrix, keys, keys, np.zeros(len(keys), int))
