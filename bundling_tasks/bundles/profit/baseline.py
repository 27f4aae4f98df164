"""What shoppers buy together when no bundle is on offer, from the pair counts of `sql/transforms/`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bundling_tasks.catalog import complement_groups, pair_rows, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import members
from bundling_tasks.core.lake import Night

SMOOTHING = 10  # orders from the focal's page that weigh as much as all its other orders
WITHIN_SMOOTHING = 3  # the same in lines, for the add-on's share of its category
COUNTS = ["a", "b", "baskets", "a_viewed", "b_viewed"]


@dataclass(frozen=True)
class FocalOrders:
    """Some of each focal's orders, and what else they held. Rows and columns are those of the products."""

    orders: np.ndarray
    with_product: sparse.csr_matrix  # focals by products
    with_category: sparse.csr_matrix  # lines, in focals by categories

    @classmethod
    def of(cls, orders: np.ndarray, with_product: sparse.csr_matrix, category: np.ndarray) -> "FocalOrders":
        return cls(orders, with_product, (with_product @ members(category)).sorted_indices())


class Baseline:
    """What is bought with each focal, in the orders that no bundle from the add-on's category could have swayed."""

    def __init__(
        self,
        products: pd.DataFrame,
        demand: pd.DataFrame,
        pairs: pa.Table,
        shown_pairs: pd.DataFrame | None = None,
        shown_bundles: pd.DataFrame | None = None,
    ) -> None:
        """The tables are DEMAND, PAIRS, SHOWN_PAIRS and SHOWN_BUNDLES."""
        size, category = len(products), complement_groups(products)
        self.category = category
        row_of_number = rows_of(products, demand.product_id).astype(np.int32)
        sold = demand.set_index(row_of_number)[row_of_number >= 0].reindex(range(size), fill_value=0)
        self.sold = sold.purchases.to_numpy()
        self.share_of_category = (self.sold + 0.5) / np.bincount(category, self.sold + 0.5)[category]

        def square(focal: np.ndarray, other: np.ndarray, counts: np.ndarray) -> sparse.csr_matrix:
            kept = (focal >= 0) & (other >= 0) & (focal != other) & (counts > 0)
            return sparse.csr_matrix((counts[kept].astype(np.float32), (focal[kept], other[kept])), (size, size))

        a, b = row_of_number[pairs["a"].to_numpy()], row_of_number[pairs["b"].to_numpy()]
        together = square(a, b, pairs["baskets"].to_numpy())
        self.anywhere = FocalOrders.of(self.sold, together + together.T, category)

        shown = tables.SHOWN_PAIRS.empty() if shown_pairs is None else shown_pairs
        focal, other = rows_of(products, shown.focal_id), rows_of(products, shown.other_id)
        is_total = (focal == other) & (focal >= 0)
        page_orders = sold.page_purchases.to_numpy() + np.bincount(focal[is_total], shown.page_orders[is_total], size)
        from_page = square(a, b, pairs["a_viewed"].to_numpy()) + square(b, a, pairs["b_viewed"].to_numpy())
        self.from_page = FocalOrders.of(
            page_orders, from_page + square(focal, other, shown.page_orders.to_numpy()), category
        )

        self.swayed_products = square(focal, other, shown.swayed_orders.to_numpy())
        self.swayed_categories = self.swayed_products @ members(category)
        tested = tables.SHOWN_BUNDLES.empty() if shown_bundles is None else shown_bundles
        tested = tested.assign(focal=rows_of(products, tested.focal_id), addon=rows_of(products, tested.addon_id))
        self.tested = tested[(tested.focal >= 0) & (tested.addon >= 0)].reset_index(drop=True)
        cells = self.tested.focal, category[self.tested.addon]
        self.swayed_orders = sparse.csr_matrix((self.tested.orders, cells), self.swayed_categories.shape)

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "Baseline":
        shown = [
            night.read(table) if night.has(table) else None for table in (tables.SHOWN_PAIRS, tables.SHOWN_BUNDLES)
        ]
        demand = night.read(tables.DEMAND, ["product_id", "purchases", "page_purchases"])
        return cls(products, demand, night.arrow(tables.PAIRS, COUNTS), *shown)

    def with_rates(self, pairs: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
        rates = self.rates(*pair_rows(products, pairs))
        return pairs.assign(**{name: values.to_numpy() for name, values in rates.items()})

    def _unswayed(self, among: FocalOrders, focal: np.ndarray, addon: np.ndarray) -> tuple[np.ndarray, ...]:
        """The focal's orders, those with the add-on, and their lines from its category."""
        category = self.category[addon]
        orders = among.orders[focal] - _at(self.swayed_orders, focal, category)
        with_addon = _at(among.with_product, focal, addon) - _at(self.swayed_products, focal, addon)
        with_category = _at(among.with_category, focal, category) - _at(self.swayed_categories, focal, category)
        return orders, with_addon, with_category

    def rates(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The focal's `orders`, and the share that were `counted` with the add-on.

        Only those who open the focal's page meet its bundle, and they may differ from those who add it to another
        order. So for them, from `page_orders` as far as there are any: the share who buy the add-on (`own`), and the
        share who buy another product of its category (`like`).
        """
        orders, with_addon, with_category = self._unswayed(self.anywhere, focal, addon)
        counted = np.divide(with_addon, orders, out=np.full(len(orders), np.nan), where=orders > 0)
        category_prior = (with_category + 0.1) / (orders + 1)
        addon_prior = (with_addon + WITHIN_SMOOTHING * self.share_of_category[addon]) / (
            with_category + WITHIN_SMOOTHING
        )

        page_orders, with_addon, with_category = self._unswayed(self.from_page, focal, addon)
        category_rate = (with_category + SMOOTHING * category_prior) / (page_orders + SMOOTHING)
        addon_share = (with_addon + WITHIN_SMOOTHING * addon_prior) / (with_category + WITHIN_SMOOTHING)
        own = (category_rate * addon_share).clip(1e-4, 0.99)
        like = (category_rate - own).clip(1e-4, 0.9)
        return pd.DataFrame(
            {"orders": orders, "page_orders": page_orders, "counted": counted, "own": own, "like": like}
        )


def _at(matrix: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(matrix[np.array(rows), np.array(columns)], float).ravel() if len(rows) else np.zeros(0)
