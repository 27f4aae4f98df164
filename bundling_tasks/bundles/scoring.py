"""Give measured pairs their prices, their chance of an add-to-cart, and any objection to offering them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bundling_tasks.aisle_model import Posterior, describe
from bundling_tasks.bundles.offer import RESTRICTED, Offer
from bundling_tasks.bundles.profit.advice import advised_discounts
from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.bundles.reasons import ENOUGH_VIEWERS
from bundling_tasks.catalog import NO_AISLE, load_products, pair_keys, pair_rows
from bundling_tasks.core import tables
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.lake import Night
from bundling_tasks.partners import STRONG_FROM

UNSURE = "there is too little evidence that the two go together"
SOME_SHOPPERS = 3
WEAKER_GAP = 0.01  # below the bar, so that no weaker pair is rounded up to it


def _named(numbers: ArrayLike, *names: str) -> np.ndarray:
    """Rows share each name, where NumPy's own choosing would give every row a copy."""
    return np.array(names, object)[np.asarray(numbers, int)]


def with_strength(pairs: pd.DataFrame, within_plain_aisle: np.ndarray, settings: Bundles) -> pd.DataFrame:
    """Add `strength`: a pair is strong exactly when its `confidence` reaches the bar.

    Evidence from too few shoppers is none. Where it is thin, the confidence is squeezed in between the two bars, in
    the same order. It is thin for two that nobody has bought together and that only share a plain aisle: one with no
    categories in it. That shoppers take two things from "Paper goods" says little of any two.
    """
    enough = pairs.evidence_shoppers.round(2) >= settings.min_shoppers
    confidence, evidence = pairs.confidence.where(enough, 0).astype(float), pairs.evidence.where(enough, "none")
    only_share_aisle = within_plain_aisle & evidence.isin(["categories", "aisles"]) & (pairs.co_purchases == 0)
    is_solid = (pairs.times_chance >= evidence.map(STRONG_FROM)) & ~only_share_aisle
    lowest = min(settings.page_bar, settings.min_confidence - WEAKER_GAP)
    squeezed = lowest + (confidence - lowest) * (settings.min_confidence - WEAKER_GAP - lowest) / (1 - lowest)
    confidence = confidence.where(is_solid, np.minimum(confidence, squeezed).clip(0)).round(3).clip(upper=0.999)
    strong = is_solid & (confidence >= settings.min_confidence)
    return pairs.assign(confidence=confidence, evidence=evidence, strength=_named(strong, "weaker", "strong"))


def with_tests(pairs: pd.DataFrame, tested: pd.DataFrame, settings: Bundles) -> pd.DataFrame:
    """A weaker pair becomes strong if a test shows, as surely, that it sells better than the tests' average bundle.

    `pairs` have their viewers and carts, and `tested` has those of every tested pair.
    """
    has_result = (
        (pairs.viewers >= ENOUGH_VIEWERS) & (pairs.carts >= settings.min_shoppers) & (pairs.strength != "strong")
    )
    if not has_result.any():
        return pairs
    average, seen = tested.carts.sum() / tested.viewers.sum(), pairs.loc[has_result, ["viewers", "carts"]]
    carts, passes = seen.carts + ENOUGH_VIEWERS * average, seen.viewers - seen.carts + ENOUGH_VIEWERS * (1 - average)
    confidence = special.betaincc(carts, passes, average).round(3).clip(upper=0.999)  # of the beta posterior
    confidence = confidence[confidence >= settings.min_confidence]
    pairs.loc[confidence.index, "confidence"] = confidence
    pairs.loc[confidence.index, ["evidence", "strength"]] = "test", "strong"
    return pairs


def _is_supported(pairs: pd.DataFrame, aisle: np.ndarray, addon_aisle: np.ndarray) -> pd.Series:
    """Whether anything speaks for these two in particular. Half of the pairs that only look like good ones make no sense."""
    share_an_aisle = (aisle == addon_aisle) & (aisle != NO_AISLE)
    return (pairs.evidence != "similar pairs") | (pairs.shoppers >= SOME_SHOPPERS) | share_an_aisle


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
        offer = Offer.of(night, products)
        counts = ["viewers", "carts", "purchases"]
        tested = night.read(tables.TESTED).query("trusted") if night.has(tables.TESTED) else tables.TESTED.empty()
        tested, posterior = tested[counts].groupby(pair_keys(products, tested)).sum().astype(int), Posterior.load(night)
        profit = Profit.of(products, Baseline.load(night, products), tested, posterior, offer.currency)
        return cls(products, offer, posterior, night.config.bundles, tested[["viewers", "carts"]], profit)

    def score(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """`outcome` is empty for a pair that may be offered."""
        return self.score_located(self.locate(pairs))

    def locate(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """Add `focal` and `addon`, which are rows of the products, and the `viewers` and `carts` of tests.

        A pair with an unknown product is dropped.
        """
        focal, addon = pair_rows(self.products, pairs)
        counts = self.tested.reindex(focal * len(self.products) + addon, fill_value=0)
        located = pairs.assign(
            focal=focal, addon=addon, viewers=counts.viewers.to_numpy(), carts=counts.carts.to_numpy()
        )
        return located[(focal >= 0) & (addon >= 0)]

    def score_located(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """Several threads may call this at once."""
        products, offer, posterior = self.products, self.offer, self.posterior
        pairs = pairs.reset_index(drop=True)
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        name, aisle = products.name.to_numpy(), products.aisle.to_numpy()
        category_name = products.category.where(products.category != products.listed_aisle, products.aisle).to_numpy()
        pairs = with_strength(pairs, offer.sense.share_a_plain_aisle(focal, addon), self.settings)
        pairs = with_tests(pairs, self.tested, self.settings)
        pairs = pairs.join(self.profit.baseline.rates(focal, addon))
        described = describe(pairs.assign(discount=np.nan), products, (focal, addon))
        logits = posterior.logits(described)
        advised = self._advised(pairs.join(logits[["usual", "slope"]]))
        objection, prices = offer.objection(focal, addon, advised), offer.prices(focal, addon, advised=advised)
        logits = posterior.at_discount(logits, prices["discount"])
        unsure = (pairs.confidence < self.settings.page_bar) & ~offer.pinned(focal, addon)
        kinds = [offer.sense.are_variety(focal, addon), (pairs.co_purchases == 0) & (aisle[focal] != aisle[addon])]
        bundles = pairs.assign(
            aisle=aisle[focal],
            addon_aisle=aisle[addon],
            focal_name=name[focal],
            addon_name=name[addon],
            bundle_type=_named(np.select(kinds, [1, 2]), "complement", "variety", "discovery"),
            category=category_name[focal],
            addon_category=category_name[addon],
            supported=_is_supported(pairs, aisle[focal], aisle[addon]),
            basis=posterior.basis,
            pinned=offer.pinned(focal, addon),
            boost=offer.rules.boost(focal, addon),
            outcome=np.where(unsure & np.isin(objection, ["", RESTRICTED]), UNSURE, objection),
            damped_affinity=described.affinity,
            cut_to=np.where(
                (advised < self.settings.discount) & ~offer.rules.sets_price(focal, addon), prices["discount"], np.nan
            ),
            **prices,
        )
        return self.profit.prepare(bundles.join(posterior.chances(logits)), logits)

    def _advised(self, pairs: pd.DataFrame) -> np.ndarray:
        if self.settings.discount_is_written:
            return np.full(len(pairs), self.settings.discount)
        advised = advised_discounts(self.profit, pairs, response_is_known=bool(self.posterior.discounts))
        # A pair whose whole margin the usual discount would take is too thin to suggest, and is refused at that discount.
        is_too_thin = self.offer.pricing.of(pairs.focal.to_numpy(), pairs.addon.to_numpy()).margin <= 0
        return np.where(is_too_thin, self.settings.discount, advised)
