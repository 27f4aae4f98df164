"""A test that the shop ran by itself: the split that it meant, and its bundles as they were before it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model import describe
from bundling_tasks.bundles import Baseline
from bundling_tasks.clickstream import Counted
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR, RATES
from bundling_tasks.partners import Measurer

COUNTED = ["co_purchase_rate", "affinity", *RATES]
MOST_CUTS = 4  # each measures the window anew


def intended(viewings: pd.DataFrame, shares: dict[str, float]) -> pd.DataFrame:
    """Each arm's `share` and usual add-on, for each `focal_id` and `day`. A focal has the arms that it was seen in."""
    arms = viewings[["focal_id", "arm", "addon_id"]].value_counts().reset_index().drop_duplicates(["focal_id", "arm"])
    weight = pd.Series(1.0, arms.index)
    if shares and arms.arm.nunique() > 1:
        if missing := set(arms.arm) - set(shares):
            raise BundlingError(
                f"experiment.arm_shares has no share for {', '.join(sorted(missing))}. Give every arm one."
            )
        weight = arms.arm.map(shares)
    arms = arms.drop(columns="count").assign(share=weight / weight.groupby(arms.focal_id).transform("sum"))
    return viewings[["focal_id", "day"]].drop_duplicates().merge(arms)


def features_before(
    viewings: pd.DataFrame, describe_on: Callable[[pd.DataFrame, pd.Timestamp], pd.DataFrame]
) -> pd.DataFrame:
    """Each pair described from before it was first shown. Pairs that started close together share the earlier day."""
    first = viewings.groupby(PAIR, as_index=False).day.min()
    cuts = np.unique(np.sort(first.day.to_numpy())[np.arange(MOST_CUTS) * len(first) // MOST_CUTS])
    cuts = cuts[np.r_[True, np.diff(cuts) >= np.timedelta64(7, "D")]]
    groups = first[PAIR].groupby(cuts[cuts.searchsorted(first.day.to_numpy(), "right") - 1])
    return pd.concat([describe_on(pairs, pd.Timestamp(day)) for day, pairs in groups])


def describe_before(night: Night, products: pd.DataFrame, pairs: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """The pairs' predictors, from the baskets before that day alone."""
    days_ago = max((night.day - day.date()).days + 1, 0)
    counted = Counted.recount(night, days_ago, 0, night.chosen_settings()[1].half_life_days)
    measured = Measurer.load(night, products, counted, days_ago).of(pairs)
    with_rates = Baseline(products, counted.demand, counted.pairs).with_rates(measured, products)

    demand = counted.demand.set_index("product_id")[["views", "purchases"]].reindex(products.product_id, fill_value=0)
    described = describe(with_rates, products.assign(**demand.reset_index(drop=True)))
    # With no earlier orders, nothing is known of a pair, which is not the same as its never selling.
    return described if demand.purchases.any() else described.assign(**dict.fromkeys(COUNTED, np.nan))
