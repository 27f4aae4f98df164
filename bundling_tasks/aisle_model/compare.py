"""The `compare_models` stage: the paper's four models side by side."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

from bundling_tasks.aisle_model.nightly import model_rows, night_scaling, trusted_bundles
from bundling_tasks.aisle_model.priors import INTERCEPT, WEAK
from bundling_tasks.catalog import load_products
from bundling_tasks.core import tables
from bundling_tasks.core.config import Model
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import SCORES, TERMS

MODELS = ("1: scores alone", "2: controls and aisles", "3: varying intercept", "4: varying slopes")
FEWEST_CARTS = 30


def run(night: Night, out: Output) -> None:
    tested = trusted_bundles(night)
    if tested.empty or tested.carts.sum() < FEWEST_CARTS:
        out.note(f"The four models need a sound test with {FEWEST_CARTS} add-to-carts or more.")
        return
    source = night.latest_with("neighbours")
    terms, tests = four_models(
        model_rows(tested, night_scaling(source, load_products(source), tested)), night.config.model
    )
    out.write(tables.MODEL_TERMS, terms)
    out.write(tables.SCORE_TESTS, tests)
    for model in terms.model[~terms.converged].unique():
        out.note(f"Model {model} did not converge; do not rely on its figures.")


def four_models(rows: pd.DataFrame, settings: Model) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each model's coefficients, and its test of whether the two scores add anything."""
    results = [clustered(rows, SCORES, aisles=False), clustered(rows, TERMS, aisles=True)]
    results += [_hierarchical(rows, varying, settings) for varying in ([INTERCEPT], [INTERCEPT, *SCORES])]
    terms = pd.concat([table.assign(model=name) for name, (table, _) in zip(MODELS, results, strict=True)])
    tests = pd.DataFrame([test | {"model": name} for name, (_, test) in zip(MODELS, results, strict=True)])
    return terms.rename_axis("term").reset_index(), tests.assign(p_value=stats.chi2.sf(tests.statistic, tests.degrees))


def usable(rows: pd.DataFrame, terms: list[str]) -> list[str]:
    """The terms that vary, and so can be estimated."""
    return [term for term in terms if np.ptp(rows[term].to_numpy()) > 1e-9]


def clustered(rows: pd.DataFrame, terms: list[str], aisles: bool) -> tuple[pd.DataFrame, dict[str, object]]:
    """A binomial GLM, with errors clustered on the focal product."""
    if aisles:  # an aisle with no add-to-cart has an effect of minus infinity, and says nothing of the other terms
        rows = rows[rows.groupby("aisle", dropna=False).carts.transform("sum") > 0]
    base = (
        pd.get_dummies(rows.aisle, dummy_na=False, dtype=float).to_numpy()[:, 1:]
        if aisles
        else np.empty((len(rows), 0))
    )
    base = np.c_[np.ones(len(rows)), base]
    kept: list[str] = []
    for term in usable(rows, terms):
        if np.linalg.matrix_rank(np.c_[base, rows[[*kept, term]]]) > base.shape[1] + len(kept):
            kept.append(term)
    outcome = np.c_[rows.carts, rows.viewers - rows.carts]
    groups = pd.factorize(rows.focal_id)[0]
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if groups.max() > 0 else {}
    with warnings.catch_warnings(action="ignore"):
        full = sm.GLM(outcome, np.c_[rows[kept], base], family=sm.families.Binomial()).fit(**errors)
        controls = [term for term in kept if term not in SCORES]
        without = sm.GLM(outcome, np.c_[rows[controls], base], family=sm.families.Binomial()).fit()
    names = kept if aisles else [*kept, INTERCEPT]
    estimate, error = full.params[: len(names)], full.bse[: len(names)]
    table = pd.DataFrame({"estimate": estimate, "error": error, "converged": bool(full.converged)}, names)
    return table, {
        "test": "likelihood ratio",
        "statistic": 2 * (full.llf - without.llf),
        "degrees": len(kept) - len(controls),
    }


def _hierarchical(rows: pd.DataFrame, varying: list[str], settings: Model) -> tuple[pd.DataFrame, dict[str, object]]:
    from bundling_tasks.aisle_model import model

    terms = usable(rows, TERMS)
    varying = [term for term in varying if term in (INTERCEPT, *terms) and rows.aisle.nunique(dropna=False) > 1]
    result = model.fit(rows, terms, varying, WEAK, settings)
    population, spreads, diagnostics = result.population, result.spreads, result.diagnostics
    draws = population.join(spreads.add_prefix("SD over aisles: "))
    table = pd.DataFrame({"estimate": draws.mean(), "error": draws.std(), "converged": diagnostics.passed})
    scores = draws[[term for term in SCORES if term in draws]]
    wald = scores.mean() @ np.linalg.solve(scores.cov(), scores.mean())
    return table, {"test": "Wald, from the posterior", "statistic": wald, "degrees": scores.shape[1]}
