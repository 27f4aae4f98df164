"""Baskets as a sparse matrix, one row a basket and one column a product."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.held import hold
from bundling_tasks.core.lake import Night
from bundling_tasks.core.orders import session_products, shop_days

FEWEST_BASKETS = 100  # of two or more products; fewer cannot train a space
RARE_BELOW = 3  # baskets; a rarer product's own vector is mostly noise, so it borrows one
HELD_OUT_SHARE, MOST_HELD_OUT = 0.04, 5000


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

    def split_latest(self, days: int) -> tuple["Baskets", "Baskets"]:
        """The baskets as they stood `days` ago, and those since."""
        earlier = self.where(self.age >= days)
        return Baskets(earlier.matrix, earlier.key, earlier.shopper, earlier.age - days), self.where(self.age < days)


def product_keys(ids: pd.Series | pd.Index) -> np.ndarray:
    return pd.util.hash_array(np.asarray(ids, dtype=object), categorize=False)


def load_baskets(night: Night, kind: str) -> Baskets:
    """With a column for each product number, and an empty last one. Only products that can be sold are in them."""
    if kind == "search":
        return _baskets(night, kind)
    key = night.uri(tables.SESSIONS), night.uri(tables.DEMAND), night.config.input.timezone
    return hold("baskets", key, lambda: _baskets(night, kind), until="readout")


def _baskets(night: Night, kind: str) -> Baskets:
    demand = night.arrow(tables.DEMAND, ["product_id", "sellable"])
    matrix = session_products(night, kind, pc.if_else(demand["sellable"], demand["product_id"], None))
    matrix.resize(matrix.shape[0], len(demand) + 1)
    sessions = night.read(tables.SESSIONS, ["session_id", "visitor", "ended_at"])
    # In an order that does not depend on how Spark wrote them.
    sessions = sessions[np.diff(matrix.indptr) > 1].sort_values("session_id")
    age = (pd.Timestamp(night.day) - shop_days(night, sessions.ended_at)).dt.days.to_numpy(np.int32)
    shopper = pd.factorize(sessions.visitor)[0]
    return Baskets(matrix[sessions.index].sorted_indices(), sessions.session_id.to_numpy(), shopper, age)
