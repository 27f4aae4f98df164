"""A quick approximation to the fit of `model.py`, for tests that are too large for that, and for simulations.

Given the covariance between aisles, everything else is normal (see `integrate`). So NUTS explores that covariance
alone, in ten dimensions at most, and the coefficients are drawn exactly for each of its draws. There is no funnel to
diverge in, no machine code to compile, and nothing is stored for a row of the test.
"""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pytensor.graph.op import Op

from bundling_tasks.aisle_model.diagnostics import CHAINS, Diagnostics
from bundling_tasks.aisle_model.fitted import Fit, numbered, own_effects
from bundling_tasks.aisle_model.integrate import Normal, Rows, approximate
from bundling_tasks.aisle_model.posterior import DRAWS, OwnEffects
from bundling_tasks.aisle_model.priors import CORRELATION_SHAPE, INTERCEPT, Prior
from bundling_tasks.core.config import Model
from bundling_tasks.core.tables import PAIR

log = logging.getLogger(__name__)

ATTEMPTS = ((0.85, 1), (0.98, 4))  # the share of steps to accept, and the length as a multiple of the settings'
WILD = 1e3  # as an SD of log-odds


class Evidence(Op):
    """The test's log likelihood and its gradient, given a factor of the covariance between aisles."""

    itypes, otypes = [pt.dmatrix], [pt.dscalar, pt.dmatrix]  # noqa: RUF012

    def __init__(self, normal: Normal, mean: np.ndarray, sd: np.ndarray, varying: list[int]) -> None:
        pull = normal.pull - normal.precision @ mean
        self.mean, self.pull = mean, pull.sum(axis=0)
        self.precision = normal.precision.sum(axis=0) + np.diag(sd**-2.0)
        self.within = normal.precision[:, varying][:, :, varying]
        # For each aisle's varying terms: their pull, and then their precision with each coefficient.
        self.across = np.concatenate([pull[:, varying, None], normal.precision[:, varying]], axis=2)

    def _given(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The covariance of each aisle's departures given the population, that of the population, its move from the
        prior's mean, and the log likelihood."""
        inner = np.eye(len(factor)) + factor.T @ self.within @ factor
        gain = factor @ np.linalg.inv(inner) @ factor.T
        taken = np.tensordot(self.across, gain @ self.across, ([0, 1], [0, 1]))
        covariance, pull = np.linalg.inv(self.precision - taken[1:, 1:]), self.pull - taken[0, 1:]
        move = covariance @ pull
        volume = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(inner)[1].sum()
        return gain, covariance, move, (taken[0, 0] + pull @ move + volume) / 2

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        (factor,) = inputs
        try:
            if not np.abs(factor).max() < WILD:
                raise np.linalg.LinAlgError
            gain, covariance, move, likelihood = self._given(factor)
        except np.linalg.LinAlgError:  # a wild step in tuning, which the sampler will refuse
            outputs[0][0], outputs[1][0] = np.asarray(-np.inf), np.zeros_like(factor)
            return
        kept = np.eye(len(factor)) - self.within @ gain
        left = kept @ self.across
        surprise, shared = left[:, :, 0] - left[:, :, 1:] @ move, left[:, :, 1:]
        expected = (kept @ self.within - shared @ covariance @ shared.transpose(0, 2, 1)).sum(axis=0)
        outputs[0][0], outputs[1][0] = np.asarray(likelihood), (surprise.T @ surprise - expected) @ factor

    def L_op(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        return [gradients[0] * outputs[1]]

    def draw(self, factor: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The population's coefficients, and each aisle's departures."""
        gain, covariance, move, _ = self._given(factor)
        move = move + np.linalg.cholesky(covariance) @ rng.standard_normal(len(move))
        pull = self.across[:, :, :1] - self.across[:, :, 1:] @ move[:, None]
        inner = np.linalg.cholesky(np.eye(len(factor)) + factor.T @ self.within @ factor)
        noise = factor @ np.linalg.solve(inner.transpose(0, 2, 1), rng.standard_normal(pull.shape))
        return self.mean + move, (gain @ pull + noise)[:, :, 0]


def fit(rows: pd.DataFrame, terms: Sequence[str], varying: Sequence[str], prior: Prior, settings: Model) -> Fit:
    """`fitted.numbered` describes the rows. A poor fit is tried once more, with more care."""
    rows = numbered(rows)
    names, varying = [INTERCEPT, *terms], [term for term in varying if rows[term].any()]
    aisles, bundles = rows.aisle.unique(), rows.drop_duplicates("bundle")
    arrays = Rows(
        terms=rows[names].to_numpy(float),
        viewers=rows.viewers.to_numpy(float),
        carts=rows.carts.to_numpy(float),
        known=rows.known.to_numpy(float),
        aisle=rows.in_aisle.to_numpy(),
        bundle=rows.bundle.to_numpy(),
        focal=bundles.focal.to_numpy(),
    )
    log.info(
        "The quick approximation is fitting the aisle model to %s rows in %d aisles", f"{len(rows):,}", len(aisles)
    )
    mean, sd = np.array([prior.normal[term] for term in names]).T
    slots, scale = [names.index(term) for term in varying], np.zeros(len(names))
    scale[slots] = [prior.between_aisles[term] for term in varying]
    normal = approximate(arrays, mean, sd, scale * 0.6, prior.own_sd)  # 0.6 is about a half-normal's median
    evidence = Evidence(normal, mean, sd, slots)
    cholesky, diagnostics = _sample(evidence, scale[slots], settings)

    rng = np.random.default_rng(settings.seed)
    population, departures = map(np.array, zip(*(evidence.draw(factor, rng) for factor in cholesky), strict=True))
    coefficients = np.repeat(population[None], len(aisles), axis=0)
    coefficients[:, :, slots] += departures.transpose(1, 0, 2)
    return Fit(
        pd.DataFrame(population, columns=names),
        dict(zip(aisles, coefficients, strict=True)),
        cholesky,
        varying,
        _own_effects(normal, coefficients, bundles, np.array(names) != "discount"),
        diagnostics,
    )


def _sample(evidence: Evidence, scale: np.ndarray, settings: Model) -> tuple[np.ndarray, Diagnostics]:
    size = len(scale)
    # The graph is so small that running it in Python takes less time than compiling it would.
    with pytensor.config.change_flags(cxx=""), pm.Model(check_bounds=False) as model:
        if settings.covariance == "full" and size > 1:
            factor, *_ = pm.LKJCholeskyCov(
                "covariance", n=size, eta=CORRELATION_SHAPE, sd_dist=pm.HalfNormal.dist(scale)
            )
        else:
            factor = pt.diag(pm.HalfNormal("sds", scale))
        pm.Potential("test", evidence(factor)[0])  # type: ignore[index]
        density = model.logp_dlogp_function(ravel_inputs=True)
        density.set_extra_values({})
        factor_at = pm.compile(model.value_vars, model.replace_rvs_by_values([factor])[0])
        (start,) = model.initial_point().values()

    def with_gradient(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(position)
        return float(value), gradient

    sampler = from_pyfunc(
        len(start),
        lambda: with_gradient,
        lambda *_: lambda position: {"factor": np.ravel(factor_at(position))},
        [np.dtype(float)],
        [(size * size,)],
        ["factor"],
        make_initial_point_fn=lambda seed: start + np.random.default_rng(seed).normal(0, 0.3, len(start)),
    )
    for attempt, (accept, length) in enumerate(ATTEMPTS, 1):
        with np.errstate(all="ignore"):
            trace = nutpie.sample(
                sampler,
                draws=settings.draws * length,
                tune=settings.tune * length,
                chains=CHAINS,
                cores=1,  # the chains share one PyTensor function
                seed=settings.seed + attempt,
                target_accept=accept,
                progress_bar=False,
                save_warmup=False,
            )
        factors = trace.posterior["factor"].to_numpy()
        diagnostics = Diagnostics.of(factors[:, :, factors.any(axis=(0, 1))], trace.sample_stats.diverging, attempt)
        log.info("%s", diagnostics)
        if diagnostics.passed:
            break
    factors = factors.reshape(-1, size, size)
    return factors[np.linspace(0, len(factors) - 1, min(DRAWS, len(factors))).astype(int)], diagnostics


def _own_effects(normal: Normal, draws: np.ndarray, bundles: pd.DataFrame, undiscounted: np.ndarray) -> OwnEffects:
    """`draws` is aisles × draws × coefficients, and `undiscounted` marks the terms but the discount."""
    rows, first = normal.rows, bundles.index.to_numpy()
    mean = draws.mean(axis=1)
    moves = draws - mean[:, None]
    covariance = moves.transpose(0, 2, 1) @ moves / draws.shape[1]
    (focals, focal_variance), (effects, _) = normal.effects(mean, covariance)
    usual = rows.terms * undiscounted
    variance = rows.variances(covariance, normal.left - rows.terms + usual)[first] + normal.own_variance
    of_bundles = bundles[PAIR].assign(
        effect=focals[rows.focal] + effects,
        sd=np.sqrt(variance),
        expected=rows.logits(mean, usual)[first],
        trust=1 - normal.passed_up,
    )
    of_focals = bundles.drop_duplicates("focal")[["focal_id"]].assign(effect=focals, sd=np.sqrt(focal_variance))
    return own_effects(normal.focal_sd, normal.bundle_sd, of_focals, of_bundles)
