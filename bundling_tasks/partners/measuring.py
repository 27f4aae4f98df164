"""Measure any pair of products: its affinity, its evidence, and the paper's C and S."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bundling_tasks.catalog import Groups, pair_rows
from bundling_tasks.clickstream import Counted
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import load_baskets
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR
from bundling_tasks.partners.affinity import Affinity
from bundling_tasks.partners.counts import Counts
from bundling_tasks.partners.evidence import LEVEL_NAMES
from bundling_tasks.partners.last_year import LastYear
from bundling_tasks.partners.name_evidence import NameEvidence
from bundling_tasks.partners.signals import Signals
from bundling_tasks.partners.similarity import Similarity
from bundling_tasks.partners.weights import Weights


@dataclass(frozen=True)
class Measurer:
    """All that a night has learnt about pairs. Loading it takes seconds in a large shop, so prefer the stored pool."""

    night: Night
    products: pd.DataFrame
    affinity: Affinity

    @classmethod
    def load(
        cls, night: Night, products: pd.DataFrame, counted: Counted | None = None, days_ago: int = 0
    ) -> "Measurer":
        """From the night's stored counts, or from those that were `counted` as they stood `days_ago`."""
        _, settings = night.chosen_settings()
        counts = Counts.of(counted or Counted.stored(night))
        baskets, _ = load_baskets(night, "purchase").split_latest(days_ago)
        groups = Groups.of(night.read(tables.GROUPS), products, counts.size)
        space = Similarity.covering(night, products).purchase
        signals = Signals(baskets, counts, groups, products, space, settings)

        fit = night.facts("evaluate")  # empty in a shop too young to fit its own weights
        weights = Weights(**fit["weights"]) if "weights" in fit else Weights.starting(settings)
        affinity = Affinity(signals, weights, night.config.bundles.min_shoppers, fit.get("similar", []))
        if counted is None:  # these two are as of the night itself
            affinity = replace(
                affinity, names=NameEvidence.load(night, products), last_year=LastYear.load(night, products)
            )
        return cls(night, products, affinity)

    def of_rows(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The columns of the pool, for pairs of rows of the products."""
        return with_similarity(self.night, self.products, self.affinity.judge(self.affinity.observe(focal, addon)))

    def of(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """`pairs` with their measures. One with a product that is not on sale is dropped."""
        focal, addon = pair_rows(self.products, pairs)
        on_sale = (focal >= 0) & (addon >= 0)
        measures = self.of_rows(focal[on_sale], addon[on_sale]).drop(columns=PAIR)
        return pairs[on_sale].reset_index(drop=True).join(measures)


def with_similarity(night: Night, products: pd.DataFrame, judged: pd.DataFrame) -> pd.DataFrame:
    """The columns of the pool, for pairs whose affinity is known."""
    focal, addon, together = judged.row.to_numpy(), judged.column.to_numpy(), judged.baskets.to_numpy(int)
    similarity = Similarity.covering(night, products, focal, addon)
    covered = similarity.products.row.to_numpy()
    complementarity, substitutability = similarity.of_pairs(
        covered.searchsorted(focal), covered.searchsorted(addon), together
    )
    ids = products.product_id.to_numpy()
    measured = judged.reset_index(drop=True).assign(
        focal_id=ids[focal],
        addon_id=ids[addon],
        complementarity=complementarity,
        substitutability=substitutability,
        co_purchases=together,
        shoppers=judged.shoppers.to_numpy(int),
        evidence=LEVEL_NAMES[judged.level.to_numpy()],
    )
    return measured[list(tables.POOL.types)]
