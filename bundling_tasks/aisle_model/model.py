"""The aisle model, as a bambi formula with its priors, and its fit by NUTS on the binomial itself."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import bambi as bmb
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from bundling_tasks.aisle_model.coordinates import by_aisle, partly_centred
from bundling_tasks.aisle_model.diagnostics import CHAINS, Diagnostics
from bundling_tasks.aisle_model.fitted import Fit, numbered, own_effects
from bundling_tasks.aisle_model.posterior import DRAWS, OwnEffects
from bundling_tasks.aisle_model.priors import CORRELATION_SHAPE, INTERCEPT, Prior
from bundling_tasks.core.config import Model
from bundling_tasks.core.tables import PAIR

log = logging.getLogger(__name__)

ATTEMPTS = ((0.8, 2), (0.98, 6))  # the share of steps to accept, and the length as a multiple of the settings'
OWN = ("1|focal", "1|bundle")
OWN_SD_SHAPE = 4  # of the gamma prior on each of their SDs, which keeps a small test from taking it for zero
CORRELATION = "correlation"


def state_model(rows: pd.DataFrame, terms: Sequence[str], varying: Sequence[str], prior: Prior) -> bmb.Model:
    """For example: p(carts, viewers) ~ 1 + affinity + offset(known) + (1 + affinity | in_aisle) + (1 | focal) + ..."""
    parts = ["1", *terms, "offset(known)"]
    priors = {
        name: bmb.Prior("Normal", mu=prior.normal[name][0], sigma=prior.normal[name][1]) for name in (INTERCEPT, *terms)
    }
    if varying:
        parts.append(f"({' + '.join('1' if term == INTERCEPT else term for term in varying)} | in_aisle)")
        for term in varying:
            spread = bmb.Prior("HalfNormal", sigma=prior.between_aisles[term])
            priors[by_aisle(term)] = bmb.Prior("Normal", mu=0, sigma=spread)
    if prior.own_sd:
        parts += ["(1 | focal)", "(1 | bundle)"]
        for name in OWN:
            spread = bmb.Prior("Gamma", alpha=OWN_SD_SHAPE, beta=OWN_SD_SHAPE / prior.own_sd)
            priors[name] = bmb.Prior("Normal", mu=0, sigma=spread)
    groups = {name: pd.Categorical(rows[name]) for name in ("in_aisle", "focal", "bundle")}
    return bmb.Model(
        f"p(carts, viewers) ~ {' + '.join(parts)}",
        rows[["carts", "viewers", "known", *terms]].assign(**groups),
        family="binomial",
        priors=priors,
        auto_scale=False,
        center_predictors=False,
    )


def _with_spare_group(rows: pd.DataFrame) -> pd.DataFrame:
    """bambi cannot fit a grouping with one group, so each gets one more, in a row that nobody has seen."""
    groups = {name: rows[name].max() + 1 for name in ("in_aisle", "focal", "bundle")}
    return pd.concat([rows, rows[:1].assign(viewers=0, carts=0, **groups)], ignore_index=True)


def _correlate(model: pm.Model, varying: Sequence[str]) -> None:
    """bambi makes an aisle's effects independent. This swaps the density of their standard scores for a joint one."""
    with model:
        scores = pt.stack([model[f"{by_aisle(term)}_offset"] for term in varying], axis=1)
        unused_sds = pm.LogNormal.dist(0, 0.1)
        factor, _, sds = pm.LKJCholeskyCov("lkj", n=len(varying), eta=CORRELATION_SHAPE, sd_dist=unused_sds)
        factor = pm.Deterministic(CORRELATION, factor / sds[:, None])
        independent = pt.linalg.solve_triangular(factor, scores.T, lower=True)
        volume = scores.shape[0] * pt.log(pt.diagonal(factor)).sum()
        pm.Potential("jointly", ((scores**2).sum() - (independent**2).sum()) / 2 - volume)


@dataclass(frozen=True)
class Trace:
    posterior: Any

    def chains(self, names: Sequence[str]) -> np.ndarray:
        """Chains × draws × names."""
        return np.stack([self.posterior[name].to_numpy() for name in names], axis=2)

    def of_groups(self, name: str) -> np.ndarray:
        """Draws × groups, without the spare one."""
        return self.draws(name)[:, :-1]

    def draws(self, name: str) -> np.ndarray:
        """An even sample of all the chains' draws."""
        pooled = np.concatenate(self.posterior[name].to_numpy())
        return pooled[np.linspace(0, len(pooled) - 1, min(DRAWS, len(pooled))).astype(int)]


def fit(
    rows: pd.DataFrame, terms: Sequence[str], varying: Sequence[str], prior: Prior, settings: Model, retry: bool = True
) -> Fit:
    """`fitted.numbered` describes the rows. A term that never varies keeps its prior."""
    rows = numbered(rows)
    fitted_terms = [term for term in terms if rows[term].nunique() > 1]
    unvaried = [term for term in terms if term not in fitted_terms]
    rows["known"] += rows[unvaried] @ np.array([prior.normal[term][0] for term in unvaried])
    varying = [term for term in varying if term not in unvaried]
    modelled = _with_spare_group(rows)
    is_correlated = settings.covariance == "full" and len(varying) > 1
    log.info("bambi is fitting the aisle model to %s rows in %d aisles", f"{len(rows):,}", rows.aisle.nunique())

    effects = [*map(by_aisle, varying), *(OWN if prior.own_sd else ())]
    judged = [INTERCEPT, *fitted_terms, *(f"{name}_sigma" for name in effects)]
    with warnings.catch_warnings(action="ignore"):
        (model := state_model(modelled, fitted_terms, varying, prior)).build()
        if is_correlated:
            _correlate(model.backend.model, varying)
        stored = [*judged, *effects, *[CORRELATION] * is_correlated]  # and not a probability for every row and draw
        sampled = partly_centred(model.backend.model, modelled, fitted_terms, varying, prior)
        trace, diagnostics = _sample(sampled, stored, judged, settings, ATTEMPTS[: 1 + retry])

    population = pd.DataFrame({name: trace.draws(name) for name in (INTERCEPT, *fitted_terms)})
    rng = np.random.default_rng(settings.seed)
    from_prior = {term: rng.normal(*prior.normal[term], len(population)) for term in unvaried}
    population = population.assign(**from_prior)[[INTERCEPT, *terms]]
    aisles = {}
    for number, aisle in enumerate(rows.aisle.unique()):
        departures = {term: population[term] + trace.of_groups(by_aisle(term))[:, number] for term in varying}
        aisles[aisle] = population.assign(**departures).to_numpy()

    sds = np.array([trace.draws(f"{by_aisle(term)}_sigma") for term in varying]).reshape(len(varying), len(population))
    correlation = trace.draws(CORRELATION) if is_correlated else np.eye(len(varying))
    own = _own_effects(trace, rows, aisles, list(population)) if prior.own_sd else OwnEffects(0, 0)
    return Fit(population, aisles, sds.T[:, :, None] * correlation, varying, own, diagnostics)


def _sample(
    model: pm.Model, stored: list[str], judged: list[str], settings: Model, attempts: Sequence[tuple[float, int]]
) -> tuple[Trace, Diagnostics]:
    compiled = nutpie.compile_pymc_model(model, default_initialization_strategy="support_point", var_names=stored)
    for attempt, (accept, length) in enumerate(attempts, 1):
        sampled = nutpie.sample(
            compiled,
            draws=settings.draws * length,
            tune=settings.tune * attempt * 2,
            chains=CHAINS,
            seed=settings.seed + attempt,
            target_accept=accept,
            low_rank_modified_mass_matrix=True,  # the slopes of like terms can only move together
            progress_bar=False,
            save_warmup=False,
        )
        trace = Trace(sampled.posterior)
        diagnostics = Diagnostics.of(trace.chains(judged), sampled.sample_stats.diverging, attempt)
        log.info("%s", diagnostics)
        if diagnostics.passed:
            break
    return trace, diagnostics


def _own_effects(trace: Trace, rows: pd.DataFrame, aisles: dict[str, np.ndarray], names: list[str]) -> OwnEffects:
    bundles, focal_draws = rows.drop_duplicates("bundle"), trace.of_groups("1|focal")
    own = focal_draws[:, bundles.focal] + trace.of_groups("1|bundle")  # draws × bundles, as the next is
    at_usual_discount = bundles.assign(discount=0.0).groupby("aisle", sort=False)
    expected = np.hstack([aisles[str(aisle)] @ some[names].to_numpy().T for aisle, some in at_usual_discount])
    focal_sd, bundle_sd = (float(trace.draws(f"{name}_sigma").mean()) for name in OWN)

    chance = special.expit(expected + own).mean(axis=0)
    information = np.bincount(rows.bundle, rows.viewers) * chance * (1 - chance)
    of_bundles = bundles[PAIR].assign(
        effect=own.mean(axis=0),
        sd=(expected + own).std(axis=0),
        expected=expected.mean(axis=0),
        trust=information / (information + bundle_sd**-2),
    )
    focals = rows.drop_duplicates("focal")[["focal_id"]]
    of_focals = focals.assign(effect=focal_draws.mean(axis=0), sd=focal_draws.std(axis=0))
    return own_effects(focal_sd, bundle_sd, of_focals, of_bundles)
