"""Baskets as a sparse matrix, one row a basket and one column a product."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.shop_day import shop_days

FEWEST_BASKETS = 100  # of two or more products; fewer cannot train a space
RARE_BELOW = 3  # baskets; a rarer product's own vector is mostly noise, so it borrows one
HELD_OUT_SHARE, MOST_HELD_OUT = 0.04, 5000  # of the baskets, for training to stop on


@dataclass(frozen=True)
class Baskets:
    matrix: sparse.csr_matrix
    key: np.ndarray  # a hash of the session, the same on every night
    shopper: np.ndarray
    age: np.ndarray  # days before the night's date

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def where(self, keep: np.ndarray) -> "Baskets":
        return Baskets(self.matrix[keep], self.key[keep], self.shopper[keep], self.age[keep])

    def hold_out(self) -> tuple["Baskets", "Baskets"]:
        """Training and held-out baskets. Chosen by key, so that a basket stays on its side from night to night."""
        count = int(np.clip(len(self) * HELD_OUT_SHARE, 1, MOST_HELD_OUT))
        held = self.key <= np.partition(self.key, count - 1)[count - 1]
        return self.where(~held), self.where(held)

    def of_columns(self, columns: np.ndarray) -> "Baskets":
        """Those that hold two or more of these products, with no others."""
        return replace(self, matrix=self.matrix[:, columns].sorted_indices()).of_two_or_more()

    def of_two_or_more(self) -> "Baskets":
        return self.where(np.diff(self.matrix.indptr) > 1)

    def aged(self, ages: range) -> "Baskets":
        """Those of these ages, just as they were on the newest of those days."""
        kept = self.where((self.age >= ages.start) & (self.age < ages.stop))
        return replace(kept, shopper=pd.factorize(kept.shopper)[0], age=kept.age - ages.start)

    def arrays(self) -> list[np.ndarray]:
        """For a digest of their content."""
        return [self.matrix.indices, self.matrix.indptr, self.key, self.shopper, self.age]


def product_keys(ids: pd.Series | pd.Index) -> np.ndarray:
    return pd.util.hash_array(np.asarray(ids, dtype=object), categorize=False)


def load_baskets(night: Night, kind: str) -> Baskets:
    """The `purchase` or `search` baskets of two or more products that can be sold.

    There is a column for each product number, and an empty last one for products that are in no event.
    """
    demand = night.arrow(tables.DEMAND, ["product_id", "sellable"])
    sellable_ids = pc.if_else(demand["sellable"], demand["product_id"], None)
    matrix = _as_matrix(night.arrow(tables.SESSIONS, [kind])[kind], sellable_ids)
    matrix.resize(matrix.shape[0], len(demand) + 1)

    sessions = night.read(tables.SESSIONS, ["session_id", "visitor", "ended_at"])
    sessions = sessions[np.diff(matrix.indptr) > 1]
    sessions = sessions.sort_values("session_id")  # an order that does not depend on how an engine wrote them
    visitor = sessions.visitor.to_numpy(copy=True)
    if night.has(tables.HABITS):
        habits = night.read(tables.HABITS)
        place = pd.Index(sessions.session_id).get_indexer(habits.session_id)
        visitor[place[place >= 0]] = habits.visitor[place >= 0]
    age = pd.Timestamp(night.day) - shop_days(sessions.ended_at, night.config.input.timezone)
    return Baskets(
        matrix=matrix[sessions.index].sorted_indices(),
        key=sessions.session_id.to_numpy(),
        shopper=pd.factorize(visitor)[0],
        age=age.dt.days.to_numpy(np.int32),
    )


def _as_matrix(lists: pa.ChunkedArray, ids: pa.ChunkedArray) -> sparse.csr_matrix:
    """A row for each list of products, and a column for each of `ids`."""
    columns = pc.index_in(pc.list_flatten(lists), ids, skip_nulls=True).fill_null(-1).to_numpy()
    row_starts = np.r_[0, pc.list_value_length(lists).fill_null(0).to_numpy().cumsum()]
    is_known = (columns >= 0).astype(np.float32)
    matrix = sparse.csr_matrix((is_known, columns.clip(0), row_starts), (len(lists), len(ids)))
    matrix.eliminate_zeros()
    return matrix


def members(group: np.ndarray, groups: int = 0) -> sparse.csr_matrix:
    """A matrix with a row for each element, and a 1 in the column of its group. It has at least so many `groups`."""
    shape = len(group), max(groups, group.max(initial=-1) + 1)
    return sparse.csr_matrix((np.ones(len(group), np.float32), group, np.arange(len(group) + 1)), shape)
