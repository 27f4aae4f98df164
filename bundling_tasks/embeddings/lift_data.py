"""What the purchase space learns from: weighted baskets, and the parts that each product's vector is made of."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import name_vectors
from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.blocks import SparseLookup
from bundling_tasks.core.config import Config, ranking

TINY = 1e-9  # in place of a divisor of zero


@dataclass(frozen=True)
class Weighted:
    """Baskets in which a pair counts as the product of its two cells.

    A product that a shopper bought k times has the weight 1/√k in each basket, so a pair that is a habit counts once.
    Old baskets and large ones count less. A product with too few different shoppers is left out.
    """

    baskets: sparse.csr_matrix
    shopper: np.ndarray  # of each basket
    ever_bought: sparse.csr_matrix  # shoppers by products, with a 1 for what they have bought

    @classmethod
    def of(cls, baskets: Baskets, config: Config) -> "Weighted":
        times_bought = (members(baskets.shopper).T @ baskets.matrix).tocsr()
        has_enough = times_bought.getnnz(axis=0) >= config.bundles.min_shoppers
        without_rare = sparse.diags(has_enough.astype(np.float32))
        lines = (baskets.matrix @ without_rare).tocoo()
        repeats = SparseLookup(times_bought).at(baskets.shopper[lines.row], lines.col)
        sizes = baskets.matrix.getnnz(axis=1)
        basket_weights = 0.5 ** (baskets.age / config.affinity.half_life_days) / sizes**ranking.BASKET_SIZE_POWER
        cells = np.sqrt(basket_weights[lines.row] / repeats).astype(np.float32)
        weighted = sparse.csr_matrix((cells, (lines.row, lines.col)), lines.shape)
        return cls(weighted, baskets.shopper, (times_bought @ without_rare).sign())

    def with_tastes(self) -> sparse.csr_matrix:
        """Then one more row for each shopper who came back: all that they have bought, weighing as much as their baskets."""
        pairs_in_baskets = np.bincount(self.shopper, _pairs_in_rows(self.baskets)).clip(0)
        weights = pairs_in_baskets / np.maximum(_pairs_in_rows(self.ever_bought), 1)
        came_back = np.bincount(self.shopper) > 1
        tastes = (sparse.diags(np.sqrt(weights)) @ self.ever_bought)[came_back]
        return sparse.vstack([self.baskets, tastes], format="csr", dtype=np.float32)


def chance_of(baskets: sparse.csr_matrix) -> np.ndarray:
    """A number for each product. Two of them multiplied are the pair's count as popularity alone predicts it."""
    with_itself = baskets.power(2).sum(axis=0).A1
    pairs = (baskets.T @ baskets.sum(axis=1).A1 - with_itself).clip(0)
    return (pairs / np.sqrt(max(pairs.sum(), TINY))).astype(np.float32)


def _pairs_in_rows(matrix: sparse.csr_matrix) -> np.ndarray:
    return (matrix.sum(axis=1).A1 ** 2 - matrix.power(2).sum(axis=1).A1) / 2


def parts_of_vectors(products: pd.DataFrame) -> sparse.csr_matrix:
    """Products by parts: each product itself comes first, then the categories, the aisles and the words of names.

    Each row has a length of one, so that weight decay means the same whatever the catalogue holds.
    """
    groups = [members(pd.factorize(products[level])[0]) for level in ("category_code", "aisle_code")]
    shared = sparse.hstack([*groups, name_vectors(products.name)], format="csc")
    holders = shared.getnnz(axis=0)
    tells_apart = (holders > 1) & (holders < len(products))
    parts = sparse.hstack([sparse.identity(len(products)), shared[:, tells_apart]], format="csr")
    lengths = np.sqrt(parts.power(2).sum(axis=1).A1)
    return (sparse.diags(1 / lengths) @ parts).astype(np.float32)
