"""Give measured pairs their prices, their chance of an add-to-cart, and any objection to offering them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bundling_tasks.aisle_model import Posterior, describe
from bundling_tasks.bundles.offer import RESTRICTED, Offer, load_rules
from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.catalog import complement_groups, load_products, pair_keys, pair_rows
from bundling_tasks.core import tables
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.lake import Night

UNSURE = "there is too little evidence that the two go together"
# The times chance that must have been counted for a strong pair. Below them, two categories mostly share a kind of
# shopper and not a use, and a whole aisle says less about any one pair.
STRONG_FROM = {"pair": 2.0, "categories": 2.5, "aisles": 4.5}


def _named(numbers: ArrayLike, *names: str) -> np.ndarray:
    """Rows share each name, where NumPy's own choosing would give every row a copy."""
    return np.array(names, object)[np.asarray(numbers, int)]


def with_strength(pairs: pd.DataFrame, settings: Bundles) -> pd.DataFrame:
    """Add `strength`: only a strong pair may be in an aisle's list. Evidence from too few shoppers is none."""
    enough = pairs.evidence_shoppers.round(2) >= settings.min_shoppers
    confidence, evidence = (
        pairs.confidence.where(enough, 0).astype(float).round(3).clip(upper=0.999),
        pairs.evidence.where(enough, "none"),
    )
    strong = (confidence >= settings.min_confidence) & (pairs.times_chance >= evidence.map(STRONG_FROM))
    return pairs.assign(confidence=confidence, evidence=evidence, strength=_named(strong, "weaker", "strong"))


@dataclass(frozen=True)
class Scorer:
    products: pd.DataFrame
    offer: Offer
    posterior: Posterior
    settings: Bundles
    tested: pd.DataFrame  # the viewers and carts of pairs in sound tests, by their `pair_keys`
    profit: Profit

    @classmethod
    def of(cls, night: Night) -> "Scorer":
        products = load_products(night)
        offer = Offer(products, load_rules(night), night.config.bundles.discount)
        counts = ["viewers", "carts", "purchases"]
        tested = night.read(tables.TESTED).query("trusted") if night.has(tables.TESTED) else tables.TESTED.empty()
        tested, posterior = tested[counts].groupby(pair_keys(products, tested)).sum().astype(int), Posterior.load(night)
        profit = Profit.of(products, Baseline.load(night, products), tested, posterior)
        return cls(products, offer, posterior, night.config.bundles, tested[["viewers", "carts"]], profit)

    def score(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """`outcome` is empty for a pair that may be offered."""
        return self.score_located(self.locate(pairs))

    def locate(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """Add `focal` and `addon`, which are rows of the products. A pair with an unknown product is dropped."""
        focal, addon = pair_rows(self.products, pairs)
        return pairs.assign(focal=focal, addon=addon)[(focal >= 0) & (addon >= 0)]

    def score_located(self, pairs: pd.DataFrame) -> pd.DataFrame:
        products, offer, posterior = self.products, self.offer, self.posterior
        pairs = pairs.reset_index(drop=True)
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        name, aisle, category_name = (products[column].to_numpy() for column in ("name", "aisle", "category"))
        pairs, objection = with_strength(pairs, self.settings), offer.objection(focal, addon)
        unsure = (pairs.confidence < self.settings.page_bar) & ~offer.pinned(focal, addon)
        category = complement_groups(products)
        kinds = [category[focal] == category[addon], (pairs.co_purchases == 0) & (aisle[focal] != aisle[addon])]
        bundles = pairs.assign(
            aisle=aisle[focal],
            addon_aisle=aisle[addon],
            focal_name=name[focal],
            addon_name=name[addon],
            bundle_type=_named(np.select(kinds, [1, 2]), "complement", "variety", "discovery"),
            category=category_name[focal],
            addon_category=category_name[addon],
            basis=posterior.basis,
            pinned=offer.pinned(focal, addon),
            boost=offer.boost[focal] * offer.boost[addon],
            outcome=np.where(unsure & np.isin(objection, ["", RESTRICTED]), UNSURE, objection),
            **offer.prices(focal, addon),
        )
        bundles = bundles.join(self.profit.baseline.rates(focal, addon))
        described = describe(bundles, products, (focal, addon))
        bundles["damped_affinity"] = described.affinity
        counts = self.tested.reindex(focal * len(products) + addon, fill_value=0).reset_index(drop=True)
        logits = posterior.logits(described)
        return self.profit.prepare(bundles.join([posterior.chances(logits), counts]), logits)
