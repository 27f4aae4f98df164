"""What the lists leave out, and why: aisles with no bundle, and restricted goods."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles.profit.margin import LOSES
from bundling_tasks.catalog import FOUND, rows_of
from bundling_tasks.offers import SENTENCES, Terms


def refusals(bundles: pd.DataFrame) -> pd.Series:
    """Why the terms refuse each scored pair; an empty text if they do not."""
    return pd.Series(SENTENCES[bundles.objection], bundles.index).mask(bundles.loses, LOSES)


def aisle_status(products: pd.DataFrame, offered: pd.Series, fates: pd.Series, least: int) -> pd.DataFrame:
    """Every aisle. `offered` has the aisle of each ranked bundle, and `fates` that of each aisle's best pair."""
    aisles = products.groupby("aisle").agg(
        products=("product_id", "size"), in_stock=("in_stock", "sum"), purchases=("purchases", "sum")
    )
    listed = offered.astype(object).value_counts().reindex(aisles.index, fill_value=0)
    fates = fates.reindex(aisles.index)
    whys = {
        "It has bundles.": listed > 0,
        "None of its products is in stock.": aisles.in_stock == 0,
        "Too few shoppers have bought from it to tell what goes with its products.": aisles.purchases < least,
    }
    unsure = "Nothing is bought with its products so far beyond chance that we could be sure of it."
    otherwise = ("Its best pair is not offered, because " + fates.astype(object) + ".").where(fates.notna(), unsure)
    why = np.select(list(whys.values()), list(whys), otherwise)
    return aisles.assign(bundles=listed, found=aisles.index.str.endswith(FOUND), why=why).reset_index()


def held_back(
    products: pd.DataFrame, terms: Terms, restricted: pd.DataFrame, refused_addons: pd.Series
) -> pd.DataFrame:
    """The restricted products in stock, each with the number of pairs that were refused for that alone."""
    row = rows_of(products, restricted.product_id)
    is_held = (row >= 0) & terms.held_back[row] & terms.in_stock[row]
    pairs = np.bincount(refused_addons, minlength=len(products))
    held = restricted.assign(name=products.name.to_numpy()[row], aisle=products.aisle.to_numpy()[row], pairs=pairs[row])
    return held[is_held].sort_values(["pairs", "product_id"], ascending=[False, True])
