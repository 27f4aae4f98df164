"""A night's terms: its catalogue, rules and decisions, as `offers` takes them."""

import pandas as pd

from bundling_tasks.catalog import load_rules, restricted_products, rows_of, shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.offers import Rulebook, Terms
from bundling_tasks.partners import Judge


def load_terms(night: Night, products: pd.DataFrame, judge: Judge | None = None) -> Terms:
    """Without a judge, they are for pairs that one has already accepted, or that a merchandiser has."""
    variants = night.read(tables.OPTIONS, ["product_id", "price", "cost", "in_stock"]).query("in_stock")
    variants = variants.assign(row=rows_of(products, variants.product_id)).query("row >= 0")
    is_restricted = products.product_id.isin(restricted_products(night).product_id)
    rules = Rulebook(products, load_rules(night), night.config.bundles.discount)
    return Terms(products, variants, is_restricted.to_numpy(), rules, shop_currency(night), judge or Judge(products))
