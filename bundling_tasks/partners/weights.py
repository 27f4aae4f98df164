"""How much each signal counts in this shop, and how far a pair's true lift strays from what they predict."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import optimize, special

from bundling_tasks.core import config
from bundling_tasks.core.config import ranking

TOGETHER = 1.5  # two products go together if their lift is above this
EITHER_SIGN = ("level",)  # any other signal can count for a pair or not at all, but never against it
UNTELLING = ("level", "same_price")  # no reason to give a merchandiser
HALVING = 4  # shoppers of its own that halve the doubt in a high lift


@dataclass(frozen=True)
class Weights:
    of: dict[str, float]
    # A true lift is gamma distributed around the predicted one. Its relative variance is `drift`, which no amount of
    # counts removes, and two parts that the pair's own shoppers do: one for any pair, and one that grows with the lift.
    shape: float = 4.0
    drift: float = 0.05
    boldness: float = 0.15

    @classmethod
    def starting(cls, settings: config.Affinity) -> "Weights":
        own = {"embeddings": settings.embedding_weight, "categories": settings.category_weight}
        return cls(ranking.STARTING | own | {"taste": settings.shopper_weight})

    def _design(self, signals: pd.DataFrame) -> np.ndarray:
        return signals.assign(level=np.float32(1))[list(self.of)].to_numpy()

    def lift(self, signals: pd.DataFrame) -> np.ndarray:
        return np.exp(self._design(signals) @ np.array(list(self.of.values()), np.float32))

    def loudest(self, signals: pd.DataFrame) -> np.ndarray:
        """The name of the signal that adds most to each pair's lift."""
        telling = [name for name in self.of if name not in UNTELLING]
        terms = signals[telling].to_numpy() * np.array([self.of[name] for name in telling], np.float32)
        return np.array(telling, object)[terms.argmax(axis=1)]

    def shapes(self, signals: pd.DataFrame) -> np.ndarray:
        return _shapes(signals.faded.to_numpy(float), self.lift(signals), self.shape, self.drift, self.boldness)

    def confidence(self, signals: pd.DataFrame) -> np.ndarray:
        """The chance that the pair's true lift is above TOGETHER."""
        shape = self.shapes(signals)
        return special.gammaincc(shape, TOGETHER * shape / self.lift(signals))

    def fitted(self, signals: pd.DataFrame, bought: np.ndarray, chance: np.ndarray) -> "Weights":
        """Refit on the new shoppers who later `bought` each pair, where `chance` would have given so many.

        The weights are a Poisson regression's. The spread is then that of a negative binomial around it.
        """
        design, start = self._design(signals).astype(float), np.array(list(self.of.values()))
        share = np.where(signals.same_aisle > 0, ranking.SAME_AISLE_SHARE, 1.0)
        share *= min(1, ranking.MOST_PURCHASES / max(share @ bought, 1))

        def poisson(weights: np.ndarray) -> tuple[float, np.ndarray]:
            log_lift, gap = design @ weights, weights - start
            expected = chance * np.exp(np.minimum(log_lift, 20))
            loss = share @ (expected - bought * log_lift) + ranking.PULL / 2 * gap @ gap
            return loss, design.T @ (share * (expected - bought)) + ranking.PULL * gap

        # A weight that the config sets to zero is switched off.
        bounds = [(-2, 2) if name in EITHER_SIGN else (0, 2 * (weight > 0)) for name, weight in self.of.items()]
        found = optimize.minimize(poisson, start, jac=True, method="L-BFGS-B", bounds=bounds).x
        weights = replace(self, of=dict(zip(self.of, found.round(4).tolist(), strict=True)))
        lift, faded = weights.lift(signals), signals.faded.to_numpy(float)
        mean, usual = chance * lift, np.log([self.shape, self.drift, self.boldness])
        some = np.flatnonzero(bought)

        def negative_binomial(logs: np.ndarray) -> float:
            shape = _shapes(faded, lift, *np.exp(logs))
            likelihood = -(shape + bought) * np.log1p(mean / shape)
            k, n = shape[some], bought[some]
            likelihood[some] += special.gammaln(n + k) - special.gammaln(k) - n * np.log(k)
            return float(2 * ((logs - usual) ** 2).sum() - share @ likelihood)

        logs = optimize.minimize(
            negative_binomial, usual, method="L-BFGS-B", bounds=[(-2, 4), (-5, 0), (-5, 1)], tol=1e-6
        ).x
        shape, drift, boldness = np.exp(logs).round(4).tolist()
        return replace(weights, shape=shape, drift=drift, boldness=boldness)


def _shapes(faded: np.ndarray, lift: np.ndarray, shape: float, drift: float, boldness: float) -> np.ndarray:
    return 1 / (drift + 1 / (shape + faded) + boldness * np.log(lift).clip(0, 3) ** 2 / (1 + faded / HALVING))
