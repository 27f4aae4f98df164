"""A stored night's products, and the counts of its pairs."""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core.lake import Night
from bundling_tasks.pipeline.migrations.amending import frame

LEVELS = ["department", "aisle", "category"]
NO_AISLE = "Other"
TINY = 1e-9


def products_of(night: Night) -> pd.DataFrame:
    """What can be sold. `shelf` numbers their categories, or the products themselves if there is only one."""
    columns = ["product_id", "name", "brand", *LEVELS, "price", "in_stock", "excluded"]
    products = frame(night, "catalog", "products", columns).query("~excluded").reset_index(drop=True)
    products[LEVELS] = products[LEVELS].fillna(NO_AISLE)
    shelf = products.groupby(LEVELS, sort=False).ngroup()
    return products.assign(shelf=shelf if shelf.nunique() > 1 else products.index)


class Counts:
    """The table `pairs`, as matrices of focals by add-ons. A last, empty row stands for products that are not sold."""

    def __init__(self, night: Night) -> None:
        products = products_of(night)
        self.ids, size = pd.Index(products.product_id), len(products) + 1
        self.shelf = np.append(products.shelf, size - 1)
        self.has_category = np.append((products.category != products.aisle) & (products.category != NO_AISLE), False)

        row_of_number = self.ids.get_indexer(frame(night, "pairs", "demand", ["product_id"]).product_id)
        pairs = frame(night, "pairs", "pairs", ["a", "b", "baskets", "shoppers", "a_viewed", "b_viewed"])
        pairs = pairs.assign(a=row_of_number[pairs.a], b=row_of_number[pairs.b]).query("a >= 0 and b >= 0")

        def both_ways(of_a: pd.Series, of_b: pd.Series) -> sparse.csr_matrix:
            one_way = sparse.csr_matrix((of_a, (pairs.a, pairs.b)), (size, size))
            return one_way + sparse.csr_matrix((of_b, (pairs.b, pairs.a)), (size, size))

        on_shelf = sparse.csr_matrix((np.ones(size, np.int64), (np.arange(size), self.shelf)), (size, size))
        self.together = both_ways(pairs.baskets, pairs.baskets)
        self.from_page = both_ways(pairs.a_viewed, pairs.b_viewed)
        self.by_shelf, self.from_page_by_shelf = self.together @ on_shelf, self.from_page @ on_shelf
        self.shoppers = both_ways(pairs.shoppers, pairs.shoppers)
        of_product = self.shoppers.sum(axis=1).A1
        self.chance = of_product / np.sqrt(max(of_product.sum(), TINY))

    def of(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """For pairs that are given by their ids."""
        focal, addon = (self.ids.get_indexer(pairs[side]) for side in ("focal_id", "addon_id"))
        shelf = self.shelf[addon]
        columns = {
            "co_purchases": _at(self.together, focal, addon),
            "category_lines": _at(self.by_shelf, focal, shelf),
            "page_co_purchases": _at(self.from_page, focal, addon),
            "page_category_lines": _at(self.from_page_by_shelf, focal, shelf),
            "shoppers": _at(self.shoppers, focal, addon),
            "shoppers_by_chance": self.chance[focal] * self.chance[addon],
            "same_shelf": self.shelf[focal] == shelf,
            "has_category": self.has_category[focal],
        }
        return pd.DataFrame(columns, pairs.index)


def _at(matrix: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    matrix.sort_indices()
    return np.asarray(matrix[rows, columns], np.int64).ravel() if len(rows) else np.zeros(0, np.int64)
