"""A night's terms: its catalogue, rules and decisions, as `offers` takes them."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import load_rules, restricted_products, rows_of, rulebook_of, shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.offers import Goods, Terms
from bundling_tasks.partners import Judge


def load_terms(
    night: Night, products: pd.DataFrame, judge: Judge | None = None, rules: pd.DataFrame | None = None
) -> Terms:
    """Without a judge, they are for pairs that one has already accepted, or that a merchandiser has."""
    variants = night.read(tables.OPTIONS, ["product_id", "price", "cost", "in_stock"]).query("in_stock")
    variants = variants.assign(row=rows_of(products, variants.product_id)).query("row >= 0")
    goods = goods_of(products, variants, products.product_id.isin(restricted_products(night).product_id).to_numpy())
    rulebook = rulebook_of(products, load_rules(night) if rules is None else rules, night.config.bundles.usual_discount)
    return Terms(goods, rulebook, shop_currency(night), judge or Judge(products))


def goods_of(products: pd.DataFrame, variants: pd.DataFrame, is_restricted: np.ndarray) -> Goods:
    """`variants` has the `row`, `price` and `cost` of those in stock."""
    return Goods(
        **{name: products[name].to_numpy(float) for name in ("price", "cost", "tax_rate", "highest_tax_rate")},
        in_stock=products.in_stock.to_numpy(),
        in_bulk=(products.min_quantity > 1).to_numpy(),
        by_weight=products.by_weight.to_numpy(),
        restricted=is_restricted,
        variants=variants[["row", "price", "cost"]].to_numpy(float),
    )
