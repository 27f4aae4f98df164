"""What shoppers buy together when no bundle is on offer, from the pair counts of `sql/transforms/`."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups, rows_of, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.blocks import SparseLookup
from bundling_tasks.core.lake import Night

SMOOTHING = 10  # orders from the focal's page that weigh as much as all its other orders
WITHIN_SMOOTHING = 3  # the same in lines, for the add-on's share of its category


class Baseline:
    """What is bought with each focal, in the orders that no bundle from the add-on's category could have swayed."""

    def __init__(
        self, products: pd.DataFrame, shown_pairs: pd.DataFrame | None = None, shown_bundles: pd.DataFrame | None = None
    ) -> None:
        """The tables are SHOWN_PAIRS and SHOWN_BUNDLES."""
        size, category = len(products), complement_groups(products)
        self.category, self.sold = category, products.purchases.to_numpy()
        self.share_of_category = (self.sold + 0.5) / np.bincount(category, self.sold + 0.5)[category]

        shown = tables.SHOWN_PAIRS.empty() if shown_pairs is None else shown_pairs
        shown = shown.assign(focal=rows_of(products, shown.focal_id), other=rows_of(products, shown.other_id))
        shown = shown[(shown.focal >= 0) & (shown.other >= 0)]
        totals, shown = shown[shown.focal == shown.other], shown[shown.focal != shown.other]
        self.page_orders = products.page_purchases.to_numpy() + np.bincount(totals.focal, totals.page_orders, size)

        def by_product_and_category(counts: pd.Series) -> list[SparseLookup]:
            return [
                SparseLookup.of(counts, shown.focal, each, (size, size))
                for each in (shown.other, category[shown.other])
            ]

        self.unviewed, self.swayed = (
            by_product_and_category(shown.page_orders),
            by_product_and_category(shown.swayed_orders),
        )
        self.tested = tested = with_rows(
            products, tables.SHOWN_BUNDLES.empty() if shown_bundles is None else shown_bundles
        )
        self.swayed_orders = SparseLookup.of(tested.orders, tested.focal, category[tested.addon], (size, size))

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "Baseline":
        shown = (
            night.read(table) if night.has(table) else None for table in (tables.SHOWN_PAIRS, tables.SHOWN_BUNDLES)
        )
        return cls(products, *shown)

    def rates(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """For pairs with their ROWS and COUNTED columns: the focal's `orders`, and the share `counted` with the add-on.

        Only those who open the focal's page meet its bundle, and they may differ from those who add it to another
        order. So for them, from `page_orders` as far as there are any: the share who buy the add-on (`own`), and the
        share who buy another product of its category (`like`).
        """
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        category = self.category[addon]
        swayed_orders = self.swayed_orders.at(focal, category)
        swayed_addons, swayed_lines = self.swayed[0].at(focal, addon), self.swayed[1].at(focal, category)

        orders = self.sold[focal] - swayed_orders
        with_addon = pairs.co_purchases.to_numpy() - swayed_addons
        with_category = pairs.category_lines.to_numpy() - swayed_lines
        counted = np.divide(with_addon, orders, out=np.full(len(orders), np.nan), where=orders > 0)
        category_prior = (with_category + 0.1) / (orders + 1)
        addon_prior = (with_addon + WITHIN_SMOOTHING * self.share_of_category[addon]) / (
            with_category + WITHIN_SMOOTHING
        )

        page_orders = self.page_orders[focal] - swayed_orders
        with_addon = pairs.page_co_purchases.to_numpy() + self.unviewed[0].at(focal, addon) - swayed_addons
        with_category = pairs.page_category_lines.to_numpy() + self.unviewed[1].at(focal, category) - swayed_lines
        category_rate = (with_category + SMOOTHING * category_prior) / (page_orders + SMOOTHING)
        addon_share = (with_addon + WITHIN_SMOOTHING * addon_prior) / (with_category + WITHIN_SMOOTHING)
        own = (category_rate * addon_share).clip(1e-4, 0.99)
        like = (category_rate - own).clip(1e-4, 0.9)
        rates = {"orders": orders, "page_orders": page_orders, "counted": counted, "own": own, "like": like}
        return pd.DataFrame(rates, pairs.index, copy=False)
