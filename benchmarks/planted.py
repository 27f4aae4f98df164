"""A simulated test with known coefficients, drawn straight from the aisle model."""

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.aisle_model.features import Scaling
from bundling_tasks.aisle_model.priors import INTERCEPT, PAPER
from bundling_tasks.core.tables import FLAGS, RATES, SCORES, STANDARDISED

VARYING = [INTERCEPT, *SCORES]


def planted_test(
    seed: int, bundles: int = 9728, aisles: int = 42, viewers: float = 37, own_sd: float = 0.0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Rows to fit, with their true `chance`, and each aisle's true intercept and slopes. The defaults are the paper's
    size and effects. `own_sd` is how much focals, and bundles, differ in ways that no term describes."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.standard_normal((bundles, len(STANDARDISED))), columns=STANDARDISED)
    for term in ("substitutability", "affinity", "co_purchase_rate"):
        rows[term] = 0.6 * rows.complementarity + 0.8 * rows[term]
    rows = rows.assign(**{flag: (rng.random(bundles) < share) - share for flag, share in FLAGS.items()}, discount=0.0)
    rows[RATES] = 0.0
    effects = pd.Series({term: mean for term, (mean, _) in PAPER.normal.items()} | {"affinity": 0.1})
    names = [f"aisle {n:02}" for n in range(aisles)]
    truth = pd.DataFrame(rng.normal(effects[VARYING], [0.3, 0.21, 0.1], (aisles, 3)), names, VARYING)
    size = rng.lognormal(0, 0.7, aisles)
    focal = np.arange(bundles) // 4
    aisle = rng.choice(aisles, focal[-1] + 1, p=size / size.sum())[focal]
    own = truth.to_numpy()[aisle]
    controls = effects.drop(VARYING)
    logit = own[:, 0] + (own[:, 1:] * rows[SCORES]).sum(axis=1) + rows[controls.index] @ controls
    seen = 1 + rng.poisson(viewers * rng.lognormal(-0.5, 1, bundles))
    chance = special.expit(logit + own_sd * (rng.standard_normal(bundles) + rng.standard_normal(bundles)[focal]))
    ids = {"focal_id": focal.astype(str), "addon_id": np.arange(bundles).astype(str), "aisle": np.array(names)[aisle]}
    return rows.assign(**ids, viewers=seen, chance=chance, carts=rng.binomial(seen, chance)), truth


class AsGiven(Scaling):
    """For rows that are already scaled, as `planted_test`'s are."""

    def __init__(self) -> None:
        super().__init__({"discount": 0.0}, {"discount": 1.0})

    def apply(self, described: pd.DataFrame) -> pd.DataFrame:
        return described
