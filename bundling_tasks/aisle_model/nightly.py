"""The `fit_aisle_model` stage: the one model that the night scores with."""

from dataclasses import asdict

import pandas as pd

from bundling_tasks.aisle_model.diagnostics import Diagnostics
from bundling_tasks.aisle_model.posterior import Posterior
from bundling_tasks.aisle_model.priors import INTERCEPT, PAPER
from bundling_tasks.bundles.features import SCORES, TERMS, Scaling, describe
from bundling_tasks.bundles.pool import load_pool
from bundling_tasks.config import Model
from bundling_tasks.lake import Night, Output
from bundling_tasks.products import load_products

VARYING = [INTERCEPT, *SCORES, "discount"]


def run(night: Night, out: Output) -> None:
    products = load_products(night)
    scaling = night_scaling(night, products)
    tested = trusted_bundles(night)
    if tested.empty:
        posterior = Posterior.from_prior(scaling)
        out.note(
            "There is no test to learn from yet, so add-to-cart chances are a prior from the paper, not measured here."
        )
    else:
        posterior, diagnostics = learn(tested, scaling, night.config.model)
        out.facts = {"diagnostics": asdict(diagnostics), "bundles": len(tested), "viewers": int(tested.viewers.sum())}
    posterior.save(out)
    aisles = sorted(set(products.aisle[products.in_vocabulary]))
    out.write("effects", posterior.effects(aisles, VARYING if posterior.discounts else VARYING[:-1]))


def night_scaling(night: Night, products: pd.DataFrame) -> Scaling:
    return Scaling.of(describe(load_pool(night, "arms"), products), night.config.bundles.discount)


def trusted_bundles(night: Night) -> pd.DataFrame:
    if not night.has("readout", "bundles"):
        return pd.DataFrame()
    return night.read("readout", "bundles").query("trusted")


def model_rows(tested: pd.DataFrame, scaling: Scaling) -> pd.DataFrame:
    """Scaled terms and outcomes. The discount counts only where chance set it, since a chosen one is confounded."""
    tested = tested.assign(discount=tested.discount.where(tested.discount_randomised))
    return scaling.apply(tested).join(tested[["focal_id", "viewers", "carts"]])


def learn(tested: pd.DataFrame, scaling: Scaling, settings: Model) -> tuple[Posterior, Diagnostics]:
    from bundling_tasks.aisle_model import sampling

    rows = model_rows(tested, scaling)
    result = sampling.fit(rows, TERMS, VARYING, PAPER, settings)
    levels = sorted(map(float, tested.discount[tested.discount_randomised].dropna().unique()))
    return sampling.as_posterior(result, rows, PAPER, scaling, levels), result.diagnostics
