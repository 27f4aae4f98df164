"""What the purchase space learns from: weighted baskets, and the parts that each product's vector is made of."""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import name_vectors
from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.config import ranking


def weighted_baskets(baskets: Baskets, half_life: float) -> sparse.csr_matrix:
    """A row for each basket, then one for each shopper who came back. A pair counts as the product of its two cells.

    A product that a shopper bought k times has the weight 1/√k in each basket, so a pair that is a habit counts once.
    """
    lines = baskets.matrix.tocoo()
    times_bought = (members(baskets.shopper).T @ baskets.matrix).tocsr()
    repeats = np.asarray(times_bought[baskets.shopper[lines.row], lines.col]).ravel()
    sizes = baskets.matrix.getnnz(axis=1)
    basket_weights = 0.5 ** (baskets.age / half_life) / sizes**ranking.BASKET_SIZE_POWER
    weighted = sparse.csr_matrix((np.sqrt(basket_weights[lines.row] / repeats), (lines.row, lines.col)), lines.shape)

    # A shopper's taste is one more basket, of all that they have bought. It holds a share of their baskets' pairs.
    ever_bought = times_bought.sign()
    pairs_in_baskets = np.bincount(baskets.shopper, _pairs_in_rows(weighted))
    taste_weights = ranking.TASTE_SHARE * pairs_in_baskets / np.maximum(_pairs_in_rows(ever_bought), 1)
    came_back = np.bincount(baskets.shopper) > 1
    tastes = (sparse.diags(np.sqrt(taste_weights)) @ ever_bought)[came_back]
    return sparse.vstack([weighted, tastes], format="csr", dtype=np.float32)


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
