"""The product's own SQL, run on baskets that are in memory and in no lake."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.catalog import complement_groups, with_rows
from bundling_tasks.clickstream.counting import count_shown, define_baskets, define_demand_between, define_pairs
from bundling_tasks.core.engines.duckdb import duckdb_engine
from bundling_tasks.partners import PairCounts

START, END = datetime(1970, 1, 1, tzinfo=UTC), datetime(2100, 1, 1, tzinfo=UTC)  # so that every basket is counted
MEMORY_GB = 4


def _sessions(ids: pd.Series, bought: sparse.csr_matrix, viewed: sparse.csr_matrix, visits: pd.DataFrame) -> pa.Table:
    def lists(matrix: sparse.csr_matrix) -> pa.Array:
        return pa.ListArray.from_arrays(matrix.indptr, pa.array(ids, pa.string()).take(matrix.indices))

    times = pa.array(pd.DatetimeIndex(visits.day).tz_localize("UTC"), pa.timestamp("us", "UTC"))
    columns = {
        "session_id": np.arange(len(visits)),
        "visitor": pd.factorize(visits.user_id)[0],
        "user_id": pa.array(visits.user_id.astype(str)),
        "started_at": times,
        "ended_at": times,
        "set_aside": pa.nulls(len(visits), pa.string()),
        "purchase": lists(bought),
        "viewed_and_bought": lists(viewed),
        "search": lists(sparse.csr_matrix(bought.shape)),
    }
    return pa.table(columns)


def baseline_of(
    products: pd.DataFrame,
    bought: sparse.csr_matrix,
    viewed: sparse.csr_matrix,
    visits: pd.DataFrame,
    shown: pd.DataFrame | None,
) -> tuple[Baseline, PairCounts]:
    """With the counts that its `rates` need.

    The matrices have a row for each of the `visits` (user_id and day), and a column for each of the products.
    """
    with duckdb_engine("UTC", MEMORY_GB) as engine:
        engine.load("stored_sessions", _sessions(products.product_id, bought, viewed, visits))
        define_demand_between(engine, START, END)
        demand = engine.fetch("demand").to_pandas().set_index("product_id").reindex(products.product_id, fill_value=0)
        products = products.assign(number=np.arange(len(products)), **demand.set_axis(products.index))
        define_baskets(engine, products)
        slices = [engine.fetch("pairs") for _ in define_pairs(engine, bought.nnz)]
        counts = PairCounts(products, pa.concat_tables(slices))
        if shown is None:
            return Baseline(products), counts
        shown_pairs, bundles = count_shown(engine, shown, products.product_id, complement_groups(products))
    bundles = with_rows(products, bundles)
    bundles = bundles.join(counts.of(bundles.focal.to_numpy(), bundles.addon.to_numpy()))
    return Baseline(products, shown_pairs, bundles), counts
