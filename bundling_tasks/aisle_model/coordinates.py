"""bambi's model in coordinates that NUTS can explore quickly. It is the same model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bundling_tasks.aisle_model.priors import INTERCEPT, Prior


def by_aisle(term: str) -> str:
    """bambi's name for the aisles' departures from a term's slope."""
    return f"{'1' if term == INTERCEPT else term}|in_aisle"


def partly_centred(
    model: pm.Model, rows: pd.DataFrame, terms: Sequence[str], varying: Sequence[str], prior: Prior
) -> pm.Model:
    """bambi samples an aisle's effect as a standard score, which suits an aisle with little data.

    With much, the score can only move together with the shop's slope and the spread between aisles. So it is shifted
    and stretched, by as much as the aisle's data warrants, until it is the aisle's own slope.
    """
    rough = _pooled_slopes(rows, terms, prior)
    totals = rows.groupby("in_aisle").agg(carts=("carts", "sum"), bundles=("bundle", "nunique"))
    precision = 1 / (1 / (totals.carts + 1) + prior.own_sd**2 / totals.bundles).to_numpy(float)
    scores = {}
    with model:
        for term in varying:
            name = by_aisle(term)
            spread = model[f"{name}_sigma"]
            stretch = pt.sqrt(1 + precision * spread**2)
            shift = precision * spread * (model[term] - rough[term]) / stretch
            stretched = pm.Normal(f"{name}_stretched", shift, stretch, shape=len(precision))
            scores[model[f"{name}_offset"]] = (stretched - shift) / stretch
    return pm.do(model, scores) if scores else model


def _pooled_slopes(rows: pd.DataFrame, terms: Sequence[str], prior: Prior) -> pd.Series:
    """A weighted ridge regression of each row's log-odds, as if all aisles were alike."""
    names = [INTERCEPT, *terms]
    prior_mean, prior_sd = np.array([prior.normal[name] for name in names]).T
    design = rows.assign(**{INTERCEPT: 1.0})[names].to_numpy(float)
    chance = ((rows.carts + 0.5) / (rows.viewers + 1)).to_numpy(float)
    weighted = design.T * (rows.viewers.to_numpy(float) * chance * (1 - chance))
    log_odds = special.logit(chance) - rows.known.to_numpy(float)
    precision = weighted @ design + np.diag(prior_sd**-2.0)
    return pd.Series(np.linalg.solve(precision, weighted @ log_odds + prior_mean / prior_sd**2), names)
