"""The `fit_aisle_model` stage: the one model that the night scores with."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model.diagnostics import Diagnostics
from bundling_tasks.aisle_model.features import Features, Scaling
from bundling_tasks.aisle_model.posterior import Posterior
from bundling_tasks.aisle_model.priors import INTERCEPT, PAPER
from bundling_tasks.catalog import load_products
from bundling_tasks.core import tables
from bundling_tasks.core.cache import remembered_output
from bundling_tasks.core.config import Model
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import PAIR, PREDICTORS, SCORES
from bundling_tasks.partners import read_measured

VARYING = [INTERCEPT, *SCORES, "affinity", "discount"]
ENOUGH_TO_SCALE = 200  # tested bundles
RETRIED_SHARE = 0.25  # of model.bambi_rows; a second, longer attempt on more would not fit in its time


def run(night: Night, out: Output) -> None:
    products, tested, settings = load_products(night), trusted_bundles(night), night.config.model
    scaling = night_scaling(night, products, tested)

    def fit(out: Output) -> None:
        posterior, diagnostics, why_quick = learn(tested, scaling, settings)
        out.facts = {"diagnostics": asdict(diagnostics), "bundles": len(tested), "viewers": int(tested.viewers.sum())}
        out.facts["why_quick"] = why_quick
        posterior.save(out)

    if tested.empty:
        Posterior.from_prior(scaling).save(out)
        out.note(
            "There is no test to learn from yet, so add-to-cart chances are a guess: a published study's usual rate, moved up or down by affinity."
        )
    else:
        rows = pd.util.hash_pandas_object(tested).to_numpy()
        remembered_output(night, out, fit, "aisle model", rows, asdict(scaling), settings.model_dump())
        if why := out.facts["why_quick"]:
            out.note(f"The aisle model was fitted by the quick approximation and not by bambi, because {why}.")
    posterior = Posterior.of(out.facts, *(out.read(table) for table in (tables.DRAWS, tables.OWN_EFFECTS)))
    aisles = sorted(set(products.aisle[products.in_vocabulary]))
    out.write(tables.EFFECTS, posterior.effects(aisles, VARYING if posterior.discounts else VARYING[:-1]))


def night_scaling(night: Night, products: pd.DataFrame, tested: pd.DataFrame) -> Scaling:
    """By the tested bundles if there are enough. A plan froze their terms, so an unchanged test keeps its fit."""
    if len(tested) >= ENOUGH_TO_SCALE:
        return Scaling.of(tested, night.config.bundles.usual_discount)
    arms = read_measured(night, tables.ARMS, products).drop_duplicates(["focal", "arm"])
    return Scaling.of(Features(products).of(arms), night.config.bundles.usual_discount)


def trusted_bundles(night: Night) -> pd.DataFrame:
    if not night.has(tables.TESTED):
        return pd.DataFrame()
    return night.read(tables.TESTED).query("trusted")


def model_rows(tested: pd.DataFrame, scaling: Scaling) -> pd.DataFrame:
    """Scaled terms and outcomes. The discount counts only where chance set it, since a chosen one is confounded."""
    tested = tested.assign(discount=tested.discount.where(tested.discount_randomised))
    return scaling.apply(tested).join(tested[[*PAIR, "viewers", "carts"]])


def learn(tested: pd.DataFrame, scaling: Scaling, settings: Model) -> tuple[Posterior, Diagnostics, str]:
    """The last is why the quick approximation was used; empty if it was not."""
    rows = model_rows(tested, scaling).assign(known=_effect_of_chosen_discounts(tested, scaling, settings))
    why_quick = f"the tests have {len(rows):,} rows, and model.bambi_rows is {settings.bambi_rows:,}"
    if len(rows) <= settings.bambi_rows:
        from bundling_tasks.aisle_model import model

        retry = len(rows) <= RETRIED_SHARE * settings.bambi_rows
        result = model.fit(rows, PREDICTORS, VARYING, PAPER, settings, retry)
        why_quick = "" if result.diagnostics.passed else f"bambi's chains did not mix ({result.diagnostics})"
    if why_quick:
        from bundling_tasks.aisle_model import quick

        result = quick.fit(rows, PREDICTORS, VARYING, PAPER, settings)
    levels = sorted(map(float, tested.discount[tested.discount_randomised].dropna().unique()))
    return result.posterior(PAPER, scaling, levels), result.diagnostics, why_quick


def _effect_of_chosen_discounts(tested: pd.DataFrame, scaling: Scaling, settings: Model) -> np.ndarray:
    """In log-odds, at the slope that the randomised rows alone give.

    Left out, it would go into each bundle's own effect, and scoring would then add the discount a second time.
    """
    deeper = (tested.discount.mask(tested.discount_randomised) - scaling.centre["discount"]).fillna(0).to_numpy(float)
    if not (deeper.any() and tested.discount_randomised.any()):
        return np.zeros(len(tested))
    from bundling_tasks.aisle_model import quick

    randomised = quick.fit(
        model_rows(tested[tested.discount_randomised], scaling), PREDICTORS, VARYING, PAPER, settings
    )
    slope, _ = randomised.posterior(PAPER, scaling, []).discount_slopes(tested.aisle)
    return slope * deeper
