"""Integrate out the focals' and the bundles' own effects, so that the sampler's work does not grow with the test.

    logit = terms · (population's coefficients + the aisle's departures) + the focal's effect + the bundle's effect

Each row's binomial is replaced by the normal that fits it best where the posterior lies. That is close to Laplace's
method, which lme4 uses, but it averages over the posterior and so stays true for bundles with a cart or none.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse, special

ROUNDS, SETTLED = 60, 0.005
PRIOR_WEIGHT = 2  # the prior's guess at an SD counts as this many effects that are known exactly
NODES, NODE_WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6  # Gauss-Hermite


@dataclass(frozen=True)
class Rows:
    """A test as arrays, in order of aisle. Bundles lie within focals, and focals within aisles."""

    terms: np.ndarray  # rows × coefficients
    viewers: np.ndarray
    carts: np.ndarray
    known: np.ndarray  # a part of the log-odds that is not fitted
    aisle: np.ndarray
    bundle: np.ndarray
    focal: np.ndarray  # of each bundle

    def by_aisle(self) -> list[slice]:
        edges = np.searchsorted(self.aisle, np.arange(self.aisle.max() + 2))
        return [slice(start, end) for start, end in pairwise(edges)]

    def logits(self, coefficients: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """`terms` times the coefficients of each row's aisle."""
        return np.einsum("rk,rk->r", terms, coefficients[self.aisle])

    def variances(self, covariance: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Of `terms` times the coefficients, from each aisle's covariance."""
        parts = zip(self.by_aisle(), covariance, strict=True)
        return np.concatenate([((terms[part] @ matrix) * terms[part]).sum(axis=1) for part, matrix in parts])


def _totals(index: np.ndarray, values: np.ndarray) -> np.ndarray:
    return sparse.csr_matrix((np.ones(len(index)), (index, np.arange(len(index))))) @ values


class Normal:
    """The test, with each row a normal measurement of its logit: of precision `weight`, at `pull / weight`."""

    def __init__(self, rows: Rows, weight: np.ndarray, pull: np.ndarray, focal_sd: float, bundle_sd: float) -> None:
        self.rows, self.focal_sd, self.bundle_sd = rows, focal_sd, bundle_sd
        self.bundle_weight = np.bincount(rows.bundle, weight)
        # The share of a bundle's surprise that its own effect does not take, and so passes up to the focal's.
        self.passed_up = 1 / (1 + bundle_sd**2 * self.bundle_weight)
        focal_weight = np.bincount(rows.focal, self.bundle_weight * self.passed_up)
        self.focal_variance = focal_sd**2 / (1 + focal_sd**2 * focal_weight)
        self.own_variance = self.passed_up * (bundle_sd**2 + self.passed_up * self.focal_variance[rows.focal])
        # Effects are linear in the coefficients: the first column, less the others times the coefficients.
        pulls = _totals(rows.bundle, np.c_[pull, weight[:, None] * rows.terms])
        self.focals = self.focal_variance[:, None] * _totals(rows.focal, self.passed_up[:, None] * pulls)
        pulls -= self.bundle_weight[:, None] * self.focals[rows.focal]
        self.bundles = bundle_sd**2 * self.passed_up[:, None] * pulls
        own = (self.focals[rows.focal] + self.bundles)[rows.bundle]
        self.offset, self.left = own[:, 0], rows.terms - own[:, 1:]
        # What each aisle's rows say of its coefficients: a precision, and that times their estimate.
        self.precision = np.stack([(weight[at] * rows.terms[at].T) @ self.left[at] for at in rows.by_aisle()])
        self.pull = np.stack([pull[at] @ self.left[at] for at in rows.by_aisle()])

    def logits(self, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's posterior mean and variance, given those of each aisle's coefficients."""
        variance = self.rows.variances(covariance, self.left) + self.own_variance[self.rows.bundle]
        return self.offset + self.rows.logits(mean, self.left), variance

    def effects(self, mean: np.ndarray, covariance: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The posterior means and variances of the focals' effects, and of the bundles'."""
        rows, taken = self.rows, 1 - self.passed_up
        of_bundles = self.bundle_sd**2 * self.passed_up + taken**2 * self.focal_variance[rows.focal]
        found = []
        for linear, index, variance in (
            (self.focals, rows.focal[rows.bundle], self.focal_variance),
            (self.bundles, rows.bundle, of_bundles),
        ):
            first, terms = np.unique(index, return_index=True)[1], linear[index, 1:]
            effect = linear[:, 0] - rows.logits(mean, terms)[first]
            found.append((effect, variance + rows.variances(covariance, terms)[first]))
        return found


def _solve(normal: Normal, mean: np.ndarray, sd: np.ndarray, between: np.ndarray) -> tuple[np.ndarray, ...]:
    """Given the SDs between aisles: the mean and the covariance of each aisle's coefficients, its departures from the
    population's, and how far the data pin those down."""
    scale, identity = np.outer(between, between), np.eye(len(mean))
    shrink = np.linalg.inv(identity + scale * normal.precision)
    gain = scale * shrink
    left = identity - gain @ normal.precision
    covariance = np.linalg.inv(np.diag(sd**-2.0) + (normal.precision @ left).sum(axis=0))
    population = covariance @ (mean / sd**2 + np.einsum("ajk,aj->k", left, normal.pull))
    departures = np.einsum("ajk,ak->aj", gain, normal.pull - normal.precision @ population)
    known = 1 - np.diagonal(shrink, axis1=1, axis2=2)
    return population + departures, gain + left @ covariance @ left.transpose(0, 2, 1), departures, known


def _spread(effects: np.ndarray, known: np.ndarray, guess: np.ndarray | float) -> np.ndarray:
    """MacKay's update of an SD: the effects' squares, over how many of them the data have pinned down."""
    return np.sqrt(((effects**2).sum(axis=0) + PRIOR_WEIGHT * guess**2) / (known.sum(axis=0) + PRIOR_WEIGHT))


def approximate(rows: Rows, mean: np.ndarray, sd: np.ndarray, between: np.ndarray, own_sd: float) -> Normal:
    """`mean` and `sd` are the coefficients' prior. `between` guesses their SDs over aisles, and `own_sd` the SD of
    focals' and of bundles' effects; a guess of zero leaves that effect out."""
    rate = (rows.carts.sum() + 0.5) / (rows.viewers.sum() + 1)
    logit = special.logit((rows.carts + 1) / (rows.viewers + 1 / rate)) - rows.known
    variance, sds, own_sds = np.zeros(len(logit)), between, [own_sd, own_sd]
    for _ in range(ROUNDS):
        chance = special.expit((logit + rows.known)[:, None] + np.sqrt(variance.clip(0, 2))[:, None] * NODES)
        weight = rows.viewers * ((chance * (1 - chance)) @ NODE_WEIGHTS)
        normal = Normal(rows, weight, weight * logit + rows.carts - rows.viewers * (chance @ NODE_WEIGHTS), *own_sds)
        *coefficients, departures, known = _solve(normal, mean, sd, sds)
        target, variance = normal.logits(*coefficients)
        step, before = target - logit, own_sds
        logit, sds = logit + step.clip(-1, 1), _spread(departures, known, between)
        if own_sd:
            effects = zip(normal.effects(*coefficients), own_sds, strict=True)
            own_sds = [float(_spread(effect, 1 - left / old**2, own_sd)) for (effect, left), old in effects]
        if np.abs(step).max() < SETTLED and np.allclose(own_sds, before, atol=SETTLED / 10):
            break
    return normal
