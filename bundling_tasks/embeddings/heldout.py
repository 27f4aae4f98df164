"""The skip-gram loss on pairs drawn evenly from held-out baskets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bundling_tasks.embeddings.space import Space, paired_dot

GROUP = 100  # pairs that share their negatives
NOISE = 200  # negatives drawn for a group


def blind_loss(negatives: int) -> float:
    """The loss of the best model that knows nothing of the products."""
    return float(np.log(1 + negatives) + negatives * np.log(1 + 1 / negatives))


@dataclass(frozen=True)
class HeldOutPairs:
    first: np.ndarray
    second: np.ndarray
    noise: np.ndarray  # (groups, NOISE)
    negatives: int
    spare_self: bool

    @classmethod
    def draw(
        cls,
        baskets: sparse.csr_matrix,
        share: np.ndarray,
        negatives: int,
        pairs: int = 40_000,
        spare_self: bool = False,
    ) -> "HeldOutPairs":
        rng = np.random.default_rng(0)
        sizes = np.diff(baskets.indptr)
        weights = sizes * (sizes - 1.0)
        basket = rng.choice(len(sizes), pairs, p=weights / weights.sum())
        size, start = sizes[basket], baskets.indptr[basket]
        i = rng.integers(size)
        j = (i + 1 + rng.integers(size - 1)) % size
        noise = rng.choice(len(share), (pairs // GROUP, NOISE), p=share)
        return cls(baskets.indices[start + i], baskets.indices[start + j], noise, negatives, spare_self)

    @cached_property
    def _weights(self) -> np.ndarray:
        """Of each pair's negatives, among which its own second product never is."""
        allowed = self.second.reshape(-1, GROUP, 1) != self.noise[:, None, :]
        weights = allowed / np.maximum(allowed.sum(axis=2, keepdims=True), 1).astype(np.float32)
        if self.spare_self:
            weights[self.first.reshape(-1, GROUP, 1) == self.noise[:, None, :]] = 0
        return weights

    def loss(self, space: Space) -> float:
        first, negative = self.first.reshape(-1, GROUP), 0.0
        with np.errstate(all="ignore"):  # a diverged run gives NaN, which the caller looks for
            positive = _softplus(-paired_dot(space.v, self.first, space.u, self.second)).sum(dtype=float)
            for part in range(len(first)):  # a group stays in the cache
                logits = space.v[first[part]] @ space.u[self.noise[part]].T
                negative += float(np.einsum("pn,pn->", _softplus(logits), self._weights[part]))
        return float(positive + self.negatives * negative) / len(self.first)


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log(1 + np.exp(-np.abs(x)))  # log1p takes several times as long
