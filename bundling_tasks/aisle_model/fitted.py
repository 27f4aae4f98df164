"""A fit of the aisle model, and the rows that it is made on. `model.py` and `quick.py` both give one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model.diagnostics import Diagnostics
from bundling_tasks.aisle_model.features import Scaling
from bundling_tasks.aisle_model.posterior import ANY_AISLE, OwnEffects, Posterior, mirrored_normal, prior_draws
from bundling_tasks.aisle_model.priors import INTERCEPT, Prior
from bundling_tasks.core.tables import PAIR


def numbered(rows: pd.DataFrame) -> pd.DataFrame:
    """In order of aisle, with a number for each aisle, focal and bundle. Their names are users' text, and stay out of
    the formula.

    `rows` has `viewers`, `carts`, `aisle`, both products' ids and the scaled terms. It may have `known`: a part of
    the log-odds that is not to be fitted.
    """
    rows = rows.assign(aisle=rows.aisle.astype(object).fillna(ANY_AISLE), known=rows.get("known", 0.0))
    rows = rows.assign(**{INTERCEPT: 1.0}).sort_values(["aisle", *PAIR], kind="stable", ignore_index=True)
    levels = {"in_aisle": ["aisle"], "focal": ["aisle", "focal_id"], "bundle": ["aisle", *PAIR]}
    return rows.assign(**{name: rows.groupby(keys, sort=False).ngroup() for name, keys in levels.items()})


def own_effects(focal_sd: float, bundle_sd: float, of_focals: pd.DataFrame, of_bundles: pd.DataFrame) -> OwnEffects:
    """A focal that has changed aisles was fitted in each, and keeps its surest result."""
    table = pd.concat([of_bundles, of_focals.assign(addon_id="")]).sort_values("sd", kind="stable")
    return OwnEffects(focal_sd, bundle_sd, table.drop_duplicates(PAIR).reset_index(drop=True))


@dataclass(frozen=True)
class Fit:
    population: pd.DataFrame  # draws × terms
    aisles: dict[str, np.ndarray]  # the same for each aisle
    cholesky: np.ndarray  # draws × varying × varying: the factor of the covariance between aisles
    varying: list[str]
    own: OwnEffects
    diagnostics: Diagnostics

    @property
    def spreads(self) -> pd.DataFrame:
        """Draws of the SDs between aisles."""
        return pd.DataFrame(np.linalg.norm(self.cholesky, axis=2), columns=self.varying)

    def posterior(self, prior: Prior, scaling: Scaling, discounts: list[float]) -> Posterior:
        """Of a fit to all the PREDICTORS."""
        _, unseen = prior_draws(prior, len(self.population))
        noise = mirrored_normal(np.random.default_rng(1), len(unseen), len(self.varying))
        unseen[self.varying] = np.einsum("dij,dj->di", self.cholesky, noise)
        aisles = self.aisles | {ANY_AISLE: (self.population + unseen).to_numpy()}
        aisles = {aisle: draws.astype(np.float32) for aisle, draws in aisles.items()}
        return Posterior(aisles, scaling, "experiment", discounts, self.own)
