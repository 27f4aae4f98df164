"""The four arms that may be offered tonight."""

import pandas as pd

from bundling_tasks.catalog import pair_keys
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.offers import Terms
from bundling_tasks.partners import read_measured


def allowed_arms(night: Night, products: pd.DataFrame, terms: Terms, discount: float | None = None) -> pd.DataFrame:
    """Of each focal and arm, the best stored candidate that may be offered at the usual discount, or at the one given."""
    arms = read_measured(night, tables.ARMS, products)
    arms = arms[terms.allowed(arms.focal.to_numpy(), arms.addon.to_numpy(), discount)]
    most_bought = arms[arms.arm == "CP"].drop_duplicates("focal")
    repeats_it = (arms.arm == "CC") & pd.Series(pair_keys(products, arms), arms.index).isin(
        pair_keys(products, most_bought)
    )
    return arms[~repeats_it].drop_duplicates(["focal", "arm"], ignore_index=True)
