"""The readout's tables for one experiment, from its viewings."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

from bundling_tasks.core.tables import SCORES
from bundling_tasks.experiment.plans import CART_TUNING
from bundling_tasks.experiment.statistics import pairwise
from bundling_tasks.experiment.viewings import OUTCOMES

COUNTS = ["views", "viewers", *OUTCOMES.values()]
BEFORE = ["visits", "views", "carts", "units", "revenue"]


def scopes(viewings: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """All viewings, and the complete cases: those of focals that were seen in every arm."""
    complete = viewings.groupby("focal_id").arm.transform("nunique") == viewings.arm.nunique()
    return {"all": viewings, "complete cases": viewings[complete]}


def with_rate(counts: pd.DataFrame) -> pd.DataFrame:
    low, high = proportion_confint(counts.carts, counts.viewers, method="wilson")
    return counts.assign(cart_rate=counts.carts / counts.viewers, cart_rate_low=low, cart_rate_high=high)


def funnel(viewings: pd.DataFrame, compared: pd.DataFrame) -> pd.DataFrame:
    """`standing` orders the arms fairly: it is an arm's mean lead over the others, on the focals that they share."""
    counts = viewings.groupby("arm")[COUNTS].sum()
    bundles = viewings.drop_duplicates(["arm", "focal_id", "addon_id"]).groupby("arm").size()
    carts = compared[compared.outcome == "carts"]
    leads = pd.concat([carts.set_index("arm").difference, -carts.set_index("other_arm").difference])
    standing = leads.groupby(level=0).mean().reindex(counts.index, fill_value=0.0)
    return with_rate(counts.assign(bundles=bundles, standing=standing)).reset_index()


def comparisons(viewings: pd.DataFrame, by_day: bool = False, tuning: float = CART_TUNING) -> pd.DataFrame:
    """Within each focal; and within each day too, where the arms' shares change from night to night."""
    cells = viewings.groupby(["focal_id", *["day"] * by_day, "arm"])[COUNTS].sum().unstack(fill_value=0)
    return pd.concat(
        [pairwise(cells[outcome], cells.viewers, tuning).assign(outcome=outcome) for outcome in OUTCOMES.values()]
    )


def best_bundles(viewings: pd.DataFrame) -> pd.DataFrame:
    """Three for each arm, by the low end of the interval, so that one cart from one viewer does not win."""
    counts = with_rate(viewings.groupby(["arm", "focal_id", "addon_id"], as_index=False)[["viewers", "carts"]].sum())
    return counts.sort_values(["arm", "cart_rate_low"], ascending=[True, False]).groupby("arm").head(3)


def quintiles(bundles: pd.DataFrame) -> pd.DataFrame:
    frames = []
    for score in (*SCORES, "affinity"):
        fifth = np.ceil(bundles[score].fillna(0).rank(pct=True) * 5).astype(int).rename("quintile")
        frames.append(with_rate(bundles.groupby(fifth)[["viewers", "carts"]].sum()).reset_index().assign(score=score))
    return pd.concat(frames)


def balance(viewings: pd.DataFrame, sessions: pd.DataFrame) -> pd.DataFrame:
    """Whether the arms' shoppers were alike before the test: each arm's mean, and the ANOVA's p-value."""
    history = (
        sessions[sessions.user_id.isin(viewings.user_id)].assign(visits=1).groupby("user_id", sort=False)[BEFORE].sum()
    )
    units = history.reindex(viewings.user_id).fillna(0).assign(arm=viewings.arm.to_numpy())
    rows = []
    for measure in BEFORE:
        groups = units.groupby("arm")[measure]
        with warnings.catch_warnings(action="ignore"):  # a measure that never varies has no p-value
            p_value = stats.f_oneway(*(values for _, values in groups)).pvalue if groups.ngroups > 1 else np.nan
        rows += [(measure, arm, mean, p_value) for arm, mean in groups.mean().items()]
    return pd.DataFrame(rows, columns=["measure", "arm", "mean", "p_value"])
