"""Keep what is a shopper's out of the products of a shop that has no catalogue, since readers see every product."""

import pandas as pd

from bundling_tasks.catalog.sales import Sales
from bundling_tasks.inputs import FEWEST_SHOPPERS, holds_contact, looks_personal, may_be_phone

DESCRIPTIONS = ("name", "brand", "path")


def fit_to_show(sightings: pd.DataFrame, sales: Sales) -> pd.DataFrame:
    """The sightings, less those whose id seems to be a shopper's, and with no description that does."""
    ids = sightings.product_id
    doubtful = {*ids[may_be_phone(ids)], *sales.named_as_their_shopper()}
    shoppers = sales.shoppers_of(sorted(doubtful)) if doubtful else pd.Series(dtype=int)
    is_personal = holds_contact(ids) | ids.isin(shoppers.index[shoppers < FEWEST_SHOPPERS])
    kept = sightings[~is_personal]
    return kept.assign(**{name: kept[name].mask(looks_personal(kept[name]), None) for name in DESCRIPTIONS})
