"""The product's own SQL, run on baskets that are in memory and in no lake."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.catalog.products import complement_groups
from bundling_tasks.clickstream.counting import Counted, count_shown
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.engines.duckdb import duckdb_engine

LAST_DAY = date(2100, 1, 1)  # ages are counted back from any day that no basket is after
MEMORY_GB = 4


def _sessions(
    ids: pd.Series, bought: sparse.csr_matrix, viewed: sparse.csr_matrix, users: pd.Series, days: pd.Series
) -> pa.Table:
    def lists(matrix: sparse.csr_matrix) -> pa.Array:
        return pa.ListArray.from_arrays(matrix.indptr, pa.array(ids, pa.string()).take(matrix.indices))

    times = pa.array(pd.DatetimeIndex(days).tz_localize("UTC"), pa.timestamp("us", "UTC"))
    columns = {
        "session_id": np.arange(len(users)),
        "visitor": pd.factorize(users)[0],
        "started_at": times,
        "ended_at": times,
    }
    columns |= {"user_id": pa.array(users.astype(str)), "set_aside": pa.nulls(len(users), pa.string())}
    columns |= {
        "purchase": lists(bought),
        "viewed_and_bought": lists(viewed),
        "search": lists(sparse.csr_matrix(bought.shape)),
    }
    return pa.table(columns)


def _count(
    sessions: pa.Table, ids: pd.Series, groups: pd.DataFrame | None, held_out_days: int, half_life: float
) -> Counted:
    demand = pd.DataFrame({"product_id": ids, "number": np.arange(len(ids)), "sellable": True, "in_vocabulary": True})
    groups = demand.assign(category_group=0, aisle_group=0) if groups is None else groups
    with duckdb_engine("UTC", MEMORY_GB) as engine:
        engine.load("stored_sessions", sessions)
        engine.run("demand", last_day=LAST_DAY)
        return Counted.of(engine, demand, groups, held_out_days, half_life, size=0)


def count_baskets(
    baskets: Baskets, half_life: float, held_out_days: int = 0, groups: pd.DataFrame | None = None
) -> Counted:
    """The baskets' last column is the spare one, and must be empty."""
    ids = pd.Series(np.arange(baskets.matrix.shape[1] - 1)).astype(str)
    days = pd.Timestamp(LAST_DAY) - pd.to_timedelta(baskets.age, "D")
    sessions = _sessions(ids, baskets.matrix, sparse.csr_matrix(baskets.matrix.shape), pd.Series(baskets.shopper), days)
    return _count(sessions, ids, groups, held_out_days, half_life)


def baseline_of(
    products: pd.DataFrame,
    bought: sparse.csr_matrix,
    viewed: sparse.csr_matrix,
    visits: pd.DataFrame,
    shown: pd.DataFrame | None,
) -> Baseline:
    """The matrices have a row for each of the `visits` (user_id and day), and a column for each of the products."""
    sessions = _sessions(products.product_id, bought, viewed, visits.user_id, visits.day)
    counted = _count(sessions, products.product_id, None, held_out_days=0, half_life=1)
    if shown is None:
        return Baseline(products, counted.demand, counted.pairs)
    with duckdb_engine("UTC", MEMORY_GB) as engine:
        engine.load("stored_sessions", sessions)
        shown_counts = count_shown(engine, shown, products.product_id, complement_groups(products))
    return Baseline(products, counted.demand, counted.pairs, *shown_counts)
