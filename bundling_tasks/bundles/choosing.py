"""Choose tonight's lists from the scored pairs. `score` writes the choice, and `second_opinion` has it reviewed first."""

from functools import cached_property

import numpy as np
import pandas as pd

from bundling_tasks.bundles import ranking
from bundling_tasks.bundles.limits import Limits
from bundling_tasks.bundles.on_sale import approvals
from bundling_tasks.bundles.profit.monthly import counted_once
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.bundles.standing import listable, with_standing
from bundling_tasks.catalog import ROWS
from bundling_tasks.core.lake import Night


class Choice:
    """Every index in it gives rows of `bundles`, best first."""

    def __init__(self, night: Night, scorer: Scorer, pairs: pd.DataFrame, scored: pd.DataFrame) -> None:
        """`scored` has the columns SCORED of the measured `pairs`."""
        self.scorer = scorer
        self.bundles = with_standing(pairs, scored, scorer)

        limits = Limits(scorer.terms.rules.values["limit"])
        self.decided = approvals(night, scorer, pairs, limits)
        candidates = listable(self.bundles)
        is_admitted = limits.admits(candidates)
        self.over_limit, self.allowed = candidates.index[~is_admitted], candidates[is_admitted]

        self.on_pages = ranking.for_each_product(self.allowed, scorer.settings)
        self.bundles["on_page"] = self.among(self.on_pages)
        self.bundles["is_counted"] = self.counted(self.on_pages)

    def among(self, chosen: pd.Index) -> np.ndarray:
        return np.bincount(chosen, minlength=len(self.bundles)) > 0

    def counted(self, chosen: pd.Index) -> np.ndarray:
        """Of each bundle: whether its worth is in the total of that list."""
        return self.among(counted_once(self.bundles[ROWS].take(chosen), self.scorer.products.purchases.to_numpy()))

    @cached_property
    def strong(self) -> pd.DataFrame:
        """Those that an aisle's list could have."""
        return self.allowed[self.allowed.pinned | self.allowed.suits_aisle]

    @cached_property
    def outcomes(self) -> pd.Series:
        """What became of each of those."""
        return ranking.AisleLists(self.scorer.products.name.to_numpy(), self.scorer.settings).fill(self.strong)

    @property
    def in_aisles(self) -> pd.Index:
        return self.outcomes.index[self.outcomes == ranking.OFFERED]
