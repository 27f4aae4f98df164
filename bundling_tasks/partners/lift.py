"""Predict a pair's lift, with its uncertainty. docs/models.md explains the model.

A pair is either unrelated, and is bought together only by chance; or it is related, and its true lift is gamma
distributed. The signals give that distribution's prior mean, and the pair's own count updates it.
"""

from dataclasses import astuple, dataclass, fields

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.core.config import Affinity, ranking

SIGNALS = ("vectors", "categories", "taste", "names")
FURTHEST = 8  # prior SDs from its start that the search may take a parameter; further steps would overflow


@dataclass(frozen=True)
class Prediction:
    lift: np.ndarray  # the mean of a related pair's
    shape: np.ndarray  # of its gamma distribution: the inverse of its relative variance
    log_odds: np.ndarray  # that the pair is related

    @property
    def related(self) -> np.ndarray:
        return special.expit(self.log_odds)

    def confidence(self, margin: float) -> np.ndarray:
        """The probability that the pair is related, and that its true lift is above the margin."""
        return self.related * special.gammaincc(self.shape, margin * self.shape / self.lift)

    def expected_buyers(self, chance: np.ndarray) -> np.ndarray:
        return chance * (self.related * self.lift + 1 - self.related)

    def probability_of_more(self, buyers: np.ndarray, chance: np.ndarray) -> np.ndarray:
        """Than so many `buyers`, where chance would give `chance`."""
        least, mean = np.floor(buyers) + 1, chance * self.lift
        if_related = special.betainc(least, self.shape, mean / (self.shape + mean))  # a negative binomial's tail
        if_unrelated = special.gammainc(least, chance)  # a Poisson's
        return self.related * if_related + (1 - self.related) * if_unrelated

    def log_likelihood(self, buyers: np.ndarray, chance: np.ndarray) -> float:
        """Of the later `buyers`, less the terms that no parameter changes."""
        if_unrelated = -chance
        if_related = buyers * np.log(self.lift) - (self.shape + buyers) * np.log1p(chance * self.lift / self.shape)
        bought = np.flatnonzero(buyers)  # most pairs have no buyer, and for those this term is zero
        shape, count = self.shape[bought], buyers[bought]
        if_related[bought] += special.gammaln(shape + count) - special.gammaln(shape) - count * np.log(shape)
        return float((np.logaddexp(if_related + self.log_odds, if_unrelated) - np.logaddexp(self.log_odds, 0)).sum())


@dataclass(frozen=True)
class LiftModel:
    # The weights of the SIGNALS, and a constant, in the logarithm of the prior mean.
    vectors: float
    categories: float
    taste: float
    names: float
    level: float
    log_strength: float  # the prior is worth so many of the pair's own shoppers
    log_drift: float
    doubt: float  # the log-odds against a pair for which nothing speaks

    @classmethod
    def starting(cls, settings: Affinity) -> "LiftModel":
        return cls(
            vectors=settings.embedding_weight,
            categories=settings.category_weight,
            taste=settings.shopper_weight,
            names=ranking.NAMES_WEIGHT,
            level=0.0,
            log_strength=float(np.log(settings.prior_strength)),
            log_drift=float(np.log(ranking.DRIFT)),
            doubt=ranking.DOUBT,
        )

    @classmethod
    def mean_of(cls, models: list["LiftModel"]) -> "LiftModel":
        return cls(*np.mean([astuple(model) for model in models], axis=0).round(4).tolist())

    def predict(self, signals: pd.DataFrame) -> Prediction:
        log_prior = self.level + sum(getattr(self, name) * signals[name].to_numpy() for name in SIGNALS)
        prior = np.exp(np.minimum(log_prior, ranking.HIGHEST_LOG_LIFT))
        strength = float(np.exp(self.log_strength))
        shoppers = strength + signals.seen.to_numpy()
        lift = shoppers / (strength / prior + signals.expected.to_numpy())
        shape = 1 / (float(np.exp(self.log_drift)) + 1 / shoppers)
        # The log of a count of n has a standard error of 1/√n, and half of z squared is the log of a Bayes factor.
        z_of_pair = np.log(lift) * np.sqrt(shoppers)
        category_shoppers = ranking.CATEGORY_PAIR_WORTH * signals.category_seen.to_numpy()
        z_of_categories = signals.categories.to_numpy().clip(0) * np.sqrt(category_shoppers)
        log_odds = (z_of_pair**2 + z_of_categories**2) / 2 - self.doubt
        return Prediction(lift, shape, log_odds)

    def fitted(self, signals: pd.DataFrame, buyers: np.ndarray, chance: np.ndarray) -> "LiftModel":
        """The most probable model, given the new `buyers` whom each pair later had. This one is the prior's mean.

        No signal may count against a pair, and one whose weight starts at zero is switched off.
        """
        from scipy import optimize  # slow to import, and needed only once a week

        start, names = np.array(astuple(self)), [each.name for each in fields(self)]
        spreads = {"log_strength": ranking.SPREAD_SD, "log_drift": ranking.SPREAD_SD, "doubt": ranking.DOUBT_SD}
        prior_sd = np.array([spreads.get(name, ranking.WEIGHT_SD) for name in names])
        signals = signals.astype(float)  # the optimiser's small steps would be lost in single precision

        def loss(z_scores: np.ndarray) -> float:
            prediction = LiftModel(*(start + prior_sd * z_scores)).predict(signals)
            return z_scores @ z_scores / 2 - prediction.log_likelihood(buyers, chance)

        lowest, highest = (dict(zip(names, start + side * FURTHEST * prior_sd, strict=True)) for side in (-1, 1))
        lowest |= dict.fromkeys(SIGNALS, 0)
        highest |= {name: 0 for name in SIGNALS if not getattr(self, name)}
        bounds = optimize.Bounds(*((list(each.values()) - start) / prior_sd for each in (lowest, highest)))
        found = optimize.minimize(loss, np.zeros(len(start)), method="L-BFGS-B", bounds=bounds, tol=1e-6)
        return LiftModel(*(start + prior_sd * found.x).tolist())


def affinity(lift: np.ndarray, popularity: np.ndarray) -> np.ndarray:
    """The one score of a pair. It grows with the new buyers that the two will have together, beyond chance."""
    return (lift - 1) * popularity
