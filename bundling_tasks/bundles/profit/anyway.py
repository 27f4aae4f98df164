"""How many of a bundle's sales are really extra."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.bundles.profit.baseline import SMOOTHING

TYPICAL_RATE = 0.1
# name: the prior's mean and SD. Sharma, Hofman and Watts (arXiv 1510.05569) found that at least 75% of what
# recommendations seem to cause would have happened anyway. The rest is our own guess, which a test corrects.
PRIOR = {
    "anyway": (special.logit(0.75), 1.0),  # log-odds that a sale is not extra, for a pair at the TYPICAL_RATE
    "by_rate": (0.5, 0.4),  # their slope on the pair's own rate, in log-odds
    "by_like": (0.0, 0.4),  # and on the rate of like products, whose buyers can be won over
    "by_discount": (0.3, 0.3),  # how far a deeper discount draws those who would buy anyway, as a power of all takers
    "swapped": (0.5, 1.0),  # log-odds that an extra sale replaces a like product's, over the odds of buying one
}
PRIOR_MEAN, PRIOR_SD = np.array(list(PRIOR.values())).T


def shares(parameters: np.ndarray, rates: pd.DataFrame, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a bundle's buyers: those who would have bought the add-on anyway, and those who gave up a like product.

    `response` is the log of how many more take it at its discount than at the usual one.
    """
    anyway, by_rate, by_like, by_discount, swapped = parameters
    own, like = rates.own.to_numpy(), rates.like.to_numpy()
    above = special.logit([own, like]) - special.logit(TYPICAL_RATE)
    usual = special.expit(anyway + by_rate * above[0] + by_like * above[1])
    bought_anyway = np.minimum(usual * np.exp((np.clip(by_discount, 0, 1) - 1) * response), 1)
    return bought_anyway, (1 - bought_anyway) * special.expit(
        swapped + special.logit((like / (1 - own)).clip(max=0.95))
    )


@dataclass(frozen=True)
class Overlap:
    """The posterior of the parameters of `shares`."""

    mean: np.ndarray = field(default_factory=PRIOR_MEAN.copy)
    covariance: np.ndarray = field(default_factory=lambda: np.diag(PRIOR_SD**2))

    @property
    def measured(self) -> bool:
        """Whether tests have said far more of the share bought anyway than the prior does."""
        return bool(np.linalg.inv(self.covariance)[0, 0] > 10 / PRIOR_SD[0] ** 2)

    @classmethod
    def fit(cls, tested: pd.DataFrame, rates: pd.DataFrame, response: np.ndarray) -> "Overlap":
        """Each buyer of a bundle who would have bought anyway is an order missing from those that hold the add-on at
        full price. So the shortfall in those, beside the baseline, counts them; and likewise for like products."""
        from scipy import optimize  # slow to import, and needed only with a test

        orders, bought = tested.orders.to_numpy(float), tested.bought.to_numpy(float)
        seen, expected = tested[["own", "like"]].to_numpy(float).T, orders * rates[["own", "like"]].to_numpy().T
        error = np.sqrt((expected + 1) * (1 + orders / (rates.page_orders.to_numpy() + SMOOTHING)))

        def misfit(parameters: np.ndarray) -> float:
            taken = np.array(shares(parameters, rates, response))
            # Each order's own square is taken out. It is luck, and would pull the shares towards the baseline's.
            luck = bought * taken * (taken - 2 * expected / orders)
            squares = ((seen - expected + bought * taken) ** 2 - luck) / error**2
            return float(squares.sum() + (((parameters - PRIOR_MEAN) / PRIOR_SD) ** 2).sum())

        mean = optimize.minimize(misfit, PRIOR_MEAN, method="L-BFGS-B").x
        slopes = optimize.approx_fprime(
            mean, lambda at: (bought * np.array(shares(at, rates, response)) / error).ravel()
        )
        return cls(mean, np.linalg.inv(slopes.T @ slopes + np.diag(PRIOR_SD**-2)))
