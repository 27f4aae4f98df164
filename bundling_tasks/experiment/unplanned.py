"""A test that the shop ran by itself: the split that it meant, and its bundles as they were before it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model import Features
from bundling_tasks.bundles import Baseline
from bundling_tasks.catalog import with_rows
from bundling_tasks.clickstream import recount
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import load_baskets
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR, RATES
from bundling_tasks.embeddings import settled_ages
from bundling_tasks.partners import Measurer, PairCounts, stored_kinds, stored_model, stored_vectors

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
    """The pairs' predictors, from the baskets before that day alone.

    They are the week's baskets and vectors, so that a test which has no new exposures is fitted only once a week.
    """
    baskets = load_baskets(night, "purchase")
    week = settled_ages(night, baskets)
    ages = range(max((night.day - day.date()).days + 1, week.start), week.stop)
    demand, counted = recount(night, ages)
    sold = demand.set_index("product_id")[["views", "purchases", "page_purchases"]].reindex(
        products.product_id, fill_value=0
    )
    products = products.assign(**sold.reset_index(drop=True))

    vectors = stored_vectors(
        night, tables.BACKTEST_VECTORS if night.has(tables.BACKTEST_VECTORS) else tables.VECTORS["purchase"]
    )
    counts, no_season = PairCounts(products, counted), tables.LAST_YEAR.empty()
    model, kinds = stored_model(night), stored_kinds(night, products)
    measurer = Measurer(products, baskets.aged(ages), counts, vectors, no_season, model, kinds, night.config)
    measured = measurer.of(with_rows(products, pairs))
    described = Features(products).of(measured, Baseline(products).rates(measured)).astype({"aisle": object})
    # With no earlier orders, nothing is known of a pair, which is not the same as its never selling.
    return described if sold.purchases.any() else described.assign(**dict.fromkeys(COUNTED, np.nan))
