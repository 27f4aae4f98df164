"""The window's visits as matrices of what was bought or viewed, with whose they were and on what day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.held import hold
from bundling_tasks.core.lake import Night


@dataclass(frozen=True)
class Orders:
    matrix: sparse.csr_matrix  # visits × rows of the products
    visits: pd.DataFrame  # user_id and day

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame, column: str = "purchase") -> "Orders":
        """`column` is any of the sessions' lists of products."""
        uri = night.uri(tables.SESSIONS)

        def load() -> sparse.csr_matrix:
            return session_products(night, column, pa.array(products.product_id, pa.string()))

        matrix = hold(column, uri, load, until="score", source=products)
        return cls(matrix, hold("visits", (uri, night.config.input.timezone), lambda: _visits(night), until="score"))

    def counts_before(self, day: pd.Timestamp) -> np.ndarray:
        return self.matrix[(self.visits.day < day).to_numpy()].getnnz(axis=0)


def session_products(night: Night, column: str, ids: pa.Array) -> sparse.csr_matrix:
    """Sessions × `ids`, from one of the sessions' lists of products."""
    lists = night.arrow(tables.SESSIONS, [column])[column]
    places = pc.index_in(pc.list_flatten(lists), ids, skip_nulls=True).fill_null(-1).to_numpy()
    starts = np.r_[0, pc.list_value_length(lists).fill_null(0).to_numpy().cumsum()]
    matrix = sparse.csr_matrix(((places >= 0).astype(np.float32), places.clip(0), starts), (len(lists), len(ids)))
    matrix.eliminate_zeros()
    return matrix


def shop_days(night: Night, times: pd.Series) -> pd.Series:
    return times.dt.tz_convert(night.config.input.timezone).dt.tz_localize(None).dt.normalize()


def _visits(night: Night) -> pd.DataFrame:
    sessions = night.read(tables.SESSIONS, ["user_id", "started_at"])
    return pd.DataFrame({"user_id": sessions.user_id, "day": shop_days(night, sessions.started_at)})
