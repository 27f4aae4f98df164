"""Baskets as a sparse matrix, one row a basket and one column a product."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night

FEWEST_BASKETS = 100  # of two or more products; fewer cannot train a space
RARE_BELOW = 3  # baskets; a rarer product's own vector is mostly noise, so it borrows one
HELD_OUT_SHARE, MOST_HELD_OUT = 0.04, 5000


@dataclass(frozen=True)
class Baskets:
    matrix: sparse.csr_matrix
    key: np.ndarray  # a hash of the session, the same on every night
    shopper: np.ndarray
    age: np.ndarray  # days before the night's date

    @classmethod
    def from_table(cls, table: pa.Table, products: int) -> "Baskets":
        """From the lake's training baskets, in an order that does not depend on how Spark wrote them."""
        table = table.sort_by("session_id")
        lists = table["products"].combine_chunks()
        indices = lists.flatten().to_numpy().copy()
        starts = np.r_[0, np.cumsum(lists.value_lengths().to_numpy())]
        matrix = sparse.csr_matrix((np.ones(len(indices), np.float32), indices, starts), (len(table), products))
        matrix.sort_indices()
        shopper = pd.factorize(table["shopper"].to_numpy())[0]
        return cls(matrix, table["session_id"].to_numpy(), shopper, table["age"].to_numpy())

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

    def split_latest(self, days: int) -> tuple["Baskets", "Baskets"]:
        """The baskets as they stood `days` ago, and those since."""
        earlier = self.where(self.age >= days)
        return Baskets(earlier.matrix, earlier.key, earlier.shopper, earlier.age - days), self.where(self.age < days)


def product_keys(ids: pd.Series | pd.Index) -> np.ndarray:
    return pd.util.hash_array(np.asarray(ids, dtype=object), categorize=False)


def load_baskets(night: Night, kind: str) -> Baskets:
    """With a column for each product number, and an empty last one. Only products that can be sold are in them."""
    sellable = np.r_[night.read(tables.DEMAND, ["sellable"]).sellable, False]
    baskets = Baskets.from_table(night.arrow(tables.NUMBERED, filters=[("kind", "=", kind)]), len(sellable))
    baskets.matrix.data *= sellable[baskets.matrix.indices]
    baskets.matrix.eliminate_zeros()
    return baskets.of_two_or_more()
