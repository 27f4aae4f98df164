"""What the lists leave out, and why: aisles with no bundle, and restricted goods."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles.offer import RESTRICTED, Offer
from bundling_tasks.bundles.ranking import OFFERED
from bundling_tasks.catalog import FOUND


def aisle_status(products: pd.DataFrame, bundles: pd.DataFrame, least: int) -> pd.DataFrame:
    """Every aisle of the products. `bundles` are all the scored pairs, each with its outcome."""
    aisles = products.groupby("aisle").agg(
        products=("product_id", "size"), in_stock=("in_stock", "sum"), purchases=("purchases", "sum")
    )
    listed = bundles.aisle[bundles.outcome == OFFERED].value_counts().reindex(aisles.index, fill_value=0)
    refusals = (
        bundles.loc[bundles.strength == "strong", ["aisle", "outcome"]]
        .groupby("aisle")
        .outcome.first()
        .reindex(aisles.index)
    )
    whys = {
        "It has bundles.": listed > 0,
        "None of its products is in stock.": aisles.in_stock == 0,
        "Too few shoppers have bought from it to tell what goes with its products.": aisles.purchases < least,
    }
    unsure = "Nothing is bought with its products so far beyond chance that we could be sure of it."
    otherwise = ("Its best pair is not offered, because " + refusals.astype(object) + ".").where(
        refusals.notna(), unsure
    )
    why = np.select(list(whys.values()), list(whys), otherwise)
    return aisles.assign(bundles=listed, found=aisles.index.str.endswith(FOUND), why=why).reset_index()


def held_back(products: pd.DataFrame, offer: Offer, bundles: pd.DataFrame) -> pd.DataFrame:
    """The restricted products in stock, with the pairs that were refused for that alone."""
    pairs = np.bincount(bundles.addon[bundles.outcome == RESTRICTED], minlength=len(products))
    held = products[["product_id", "name", "aisle"]].join(offer.restricted).assign(pairs=pairs)
    return held[offer.held_back & offer.in_stock].sort_values(["pairs", "product_id"], ascending=[False, True])
