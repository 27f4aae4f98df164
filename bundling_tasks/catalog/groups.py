"""The categories and aisles in which purchases are counted. Small ones are pooled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

MOST_GROUPS = 3000  # it bounds the tables of groups by groups


def group_products(products: pd.DataFrame) -> pd.DataFrame:
    """The table GROUPS. Small categories are pooled by aisle, and small aisles all together."""
    purchases = products.purchases.to_numpy()
    aisle, own_aisle = _largest(products.aisle_code.to_numpy(), purchases, pool=np.zeros(len(products), int))
    category, own_category = _largest(products.category_code.to_numpy(), purchases, pool=aisle)
    return products[["product_id", "number"]].assign(
        category_group=category, aisle_group=aisle, own_category=own_category, own_aisle=own_aisle
    )


def _largest(codes: np.ndarray, purchases: np.ndarray, pool: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each product's group, and whether that is its own code's and not its `pool`."""
    sales = np.bincount(codes, purchases)
    is_large = np.zeros(len(sales), bool)
    is_large[np.argsort(-sales, kind="stable")[:MOST_GROUPS]] = True
    is_own = is_large[codes] & (sales[codes] > 0)
    return pd.factorize(np.where(is_own, codes, -1 - pool))[0], is_own


@dataclass(frozen=True)
class Groups:
    """GROUPS as arrays. The last category and the last aisle are empty: they hold products that were not counted."""

    category: np.ndarray  # of each row of the products
    category_of_column: np.ndarray  # of each column of the baskets
    aisle_of_category: np.ndarray
    own_category: np.ndarray  # for each category; false for a pool, which has no name
    own_aisle: np.ndarray

    @classmethod
    def of(cls, grouped: pd.DataFrame, products: pd.DataFrame, columns: int) -> "Groups":
        categories = grouped.drop_duplicates("category_group").sort_values("category_group")
        aisles = grouped.drop_duplicates("aisle_group").sort_values("aisle_group")
        uncounted = len(categories)

        counted = products.product_id.map(grouped.set_index("product_id").category_group)
        # A product that has come since the counting joins the group of the rest of its category.
        of_category = counted.groupby(products.category_code).transform("first")
        of_row = counted.fillna(of_category).fillna(uncounted).to_numpy(int)
        numbered = grouped[grouped.number >= 0]
        of_column = np.full(columns, uncounted)
        of_column[numbered.number] = numbered.category_group
        return cls(
            category=of_row,
            category_of_column=of_column,
            aisle_of_category=np.append(categories.aisle_group, len(aisles)),
            own_category=np.append(categories.own_category, False),
            own_aisle=np.append(aisles.own_aisle, False),
        )

    @property
    def has_several_aisles(self) -> bool:
        return len(self.own_aisle) > 2
