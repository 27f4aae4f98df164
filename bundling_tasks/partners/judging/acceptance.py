"""The chance that a merchandiser would accept a pair, from four logistic regressions. docs/models.md explains them."""

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.core.config import ranking
from bundling_tasks.offers import Objection
from bundling_tasks.partners.judging.features import PairFeatures
from bundling_tasks.partners.judging.listed_fit import ListedFit

CONSTANT = "constant"


def answers(features: pd.DataFrame, weights: dict[str, dict[str, float]]) -> dict[str, np.ndarray]:
    """The chance of a yes to each question."""
    chances = {}
    for question, of_features in weights.items():
        terms = (weight * features[name].to_numpy() for name, weight in of_features.items() if name != CONSTANT)
        chances[question] = special.expit(sum(terms) + np.float32(of_features[CONSTANT]))
    return chances


def as_good(said: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """From those `answers`: the chance that a pair is a good complement, and the chance that it is good variety."""
    related, same = said["related"], said["same_purpose"]
    return related * (1 - same) * said["right_way"], related * same * said["several_kept"]


class Acceptance:
    def __init__(self, products: pd.DataFrame, features: PairFeatures, min_shoppers: int) -> None:
        self.features, self.listed_fit, self.min_shoppers = features, ListedFit(products), min_shoppers
        self.returned = (products.returns / products.purchases.clip(lower=1)).to_numpy()

    def of(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """For measured pairs: their `acceptance`, whether they are `variety`, and the `doubt` that weighs most."""
        said = answers(self.features.of(pairs), ranking.JUDGE)
        is_usual = self._is_usual_company(pairs)
        said |= {question: np.where(is_usual, 1, said[question]) for question in ("several_kept", "right_way")}
        as_complement, as_variety = as_good(said)
        related, same = said["related"], said["same_purpose"]
        faults = {
            Objection.UNRELATED: 1 - related,
            Objection.ALTERNATIVES: related * same - as_variety,
            Objection.WRONG_WAY: related * (1 - same) - as_complement,
        }
        is_stated = self.listed_fit.made_for(pairs.focal.to_numpy(), pairs.addon.to_numpy())
        verdicts = {
            "acceptance": np.where(is_stated, 1, as_complement + as_variety).astype(np.float32),
            "variety": (as_variety > as_complement) & ~is_stated,
            "doubt": np.array(list(faults), np.int8)[np.argmax(list(faults.values()), axis=0)],
        }
        return pd.DataFrame(verdicts, pairs.index)

    def _is_usual_company(self, pairs: pd.DataFrame) -> np.ndarray:
        """If many of the focal's buyers take the add-on too, and keep both, it is neither a rival nor the main thing.

        That does not hold for a big buy: most who buy a phone's case may have come for the phone.
        """
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        kept = pairs.co_purchases.to_numpy() * (1 - self.returned[focal] - self.returned[addon])
        is_usual = kept >= ranking.USUAL_COMPANY * self.features.purchases[focal]
        is_usual &= pairs.lift.to_numpy() >= ranking.USUAL_COMPANY_LIFT
        return is_usual & (pairs.shoppers.to_numpy() >= self.min_shoppers) & ~self.features.is_big_ticket[addon]
