"""Give measured pairs their prices, their chance of an add-to-cart, and any objection to offering them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import special

from bundling_tasks.aisle_model import Features, Posterior
from bundling_tasks.bundles.profit.advice import advised_discounts, least_discounts
from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.bundles.profit.monthly import Audience
from bundling_tasks.bundles.ranking import worth_of
from bundling_tasks.bundles.terms import load_terms
from bundling_tasks.catalog import ROWS, load_products, median_line_price, pair_keys, with_ids, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.blocks import SparseLookup, on_every_core, pieces
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.config.ranking import AISLE_ACCEPTANCE, ENOUGH_VIEWERS, PAGE_ACCEPTANCE
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR
from bundling_tasks.offers import Objection, Terms
from bundling_tasks.partners import MEASURES, Judge, look_up_or_measure, read_measured, stacked
from bundling_tasks.partners.verdicts import GOOD, LABELS, VARIETY, load_verdicts

CHUNK = 50_000  # pairs that are scored at once
SUREST = 0.999  # no confidence is rounded up to certainty


def with_tests(pairs: pd.DataFrame, average_rate: float, settings: Bundles) -> pd.DataFrame:
    """A weaker or a doubted pair becomes strong, and is accepted, if a test shows that it sells better than the average."""
    has_result = (pairs.viewers >= ENOUGH_VIEWERS) & (pairs.carts >= settings.min_shoppers)
    is_in_doubt = (pairs.confidence < settings.min_confidence) | (pairs.acceptance < AISLE_ACCEPTANCE)
    seen = pairs.loc[has_result & is_in_doubt, ["viewers", "carts"]]
    if seen.empty:
        return pairs
    carts = seen.carts + ENOUGH_VIEWERS * average_rate
    passes = seen.viewers - seen.carts + ENOUGH_VIEWERS * (1 - average_rate)
    confidence = special.betaincc(carts, passes, average_rate).round(3).clip(upper=SUREST)  # of the beta posterior
    confidence = confidence[confidence >= settings.min_confidence]
    pairs = pairs.copy()
    pairs.loc[confidence.index, "acceptance"] = 1  # shoppers have the last word
    confidence = confidence[pairs.confidence[confidence.index] < settings.min_confidence]
    pairs.loc[confidence.index, "confidence"] = confidence
    pairs.loc[confidence.index, "evidence"] = "test"
    return pairs


@dataclass(frozen=True)
class Scorer:
    products: pd.DataFrame
    judge: Judge
    terms: Terms
    features: Features
    posterior: Posterior
    profit: Profit
    night: Night
    tested: pd.DataFrame  # the ROWS, viewers and carts of the bundles in sound tests
    settings: Bundles
    verdicts: pd.DataFrame  # the ROWS and the `label` of each second opinion
    knows_shoppers: bool  # or else each order has counted as one

    @classmethod
    def of(cls, night: Night, products: pd.DataFrame | None = None, judge: Judge | None = None) -> "Scorer":
        products = load_products(night) if products is None else products
        judge = judge or Judge(products)
        terms, posterior = load_terms(night, products, judge), Posterior.load(night)
        tested = night.read(tables.TESTED).query("trusted") if night.has(tables.TESTED) else tables.TESTED.empty()
        profit = Profit.of(products, Baseline.load(night, products), tested, posterior, terms.currency)
        features = Features(products)
        tested, knows_shoppers = with_rows(products, tested), night.facts("pairs")["knows_shoppers"]
        verdicts, settings = with_rows(products, load_verdicts(night)), night.config.bundles
        return cls(
            products, judge, terms, features, posterior, profit, night, tested, settings, verdicts, knows_shoppers
        )

    @cached_property
    def texts(self) -> dict[str, pa.Array]:
        """Of each product, as Arrow's strings, which millions of rows need."""
        return {name: pa.array(self.products[name], pa.string()) for name in ("product_id", "name", "aisle")}

    @cached_property
    def audience(self) -> Audience:
        return Audience.of(self.night, self.products, self.posterior)

    @cached_property
    def usual_line(self) -> float:
        return median_line_price(self.products.usual_price, self.products.purchases)

    @cached_property
    def least_discount(self) -> np.ndarray:
        """That may be advised for each product as an add-on."""
        smallest_unit = 10.0**-self.terms.currency.decimals
        return least_discounts(self.products.price.to_numpy(float), self.usual_line, smallest_unit)

    def with_ids(self, pairs: pd.DataFrame) -> pd.DataFrame:
        return with_ids(self.texts["product_id"], pairs)

    def score(self, pairs: pd.DataFrame, keep: list[str] | None = None) -> pd.DataFrame:
        """`pairs` have their ROWS and their measures. Of millions, `keep` only the columns that are needed."""

        def score_part(part: slice) -> pd.DataFrame:
            some = self.with_ids(pairs.iloc[part].reset_index(drop=True))
            scored = self._priced(self._with_results(self._with_verdicts(some)))
            return scored[keep] if keep else scored

        return pd.concat(on_every_core(score_part, pieces(len(pairs), cells=CHUNK)), ignore_index=True, copy=False)

    @cached_property
    def _labels(self) -> SparseLookup:
        """Each verdict's place among the LABELS, from one. What the catalogue says is made for the focal gets none."""
        verdicts, shape = self.verdicts, (len(self.products),) * 2
        if len(verdicts):
            verdicts = verdicts[~self.judge.listed_fit.made_for(*verdicts[ROWS].to_numpy().T)]
        return SparseLookup.of(pd.Index(LABELS).get_indexer(verdicts.label) + 1, verdicts.focal, verdicts.addon, shape)

    def _with_verdicts(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """A second opinion takes the place of the judge's. Approvals and pins are on sale whatever either says."""
        place = self._labels.at(pairs.focal.to_numpy(), pairs.addon.to_numpy())
        if place.any():
            label = pd.Series(pd.Categorical.from_codes(place - 1, list(LABELS)), pairs.index)
            pairs["acceptance"] = pairs.acceptance.mask(label.notna(), label.isin(GOOD).astype(pairs.acceptance.dtype))
            pairs["variety"] = pairs.variety.mask(label.isin(GOOD), label == VARIETY)
        return pairs

    @cached_property
    def _results(self) -> dict[str, SparseLookup]:
        tested, shape = self.tested, (len(self.products),) * 2
        return {name: SparseLookup.of(tested[name], tested.focal, tested.addon, shape) for name in ("viewers", "carts")}

    def _with_results(self, pairs: pd.DataFrame) -> pd.DataFrame:
        for name, of_pairs in self._results.items():
            pairs[name] = of_pairs.at(pairs.focal.to_numpy(), pairs.addon.to_numpy())
        pairs["confidence"] = pairs.confidence.astype(float).round(3).clip(upper=SUREST)
        average_rate = self.tested.carts.sum() / max(self.tested.viewers.sum(), 1)
        return with_tests(pairs, average_rate, self.settings)

    def _priced(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """Several threads may call this at once."""
        terms, posterior = self.terms, self.posterior
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        rates = self.profit.baseline.rates(pairs)
        described = self.features.of(pairs, rates)
        logits = posterior.logits(described)
        outlook = pd.concat([pairs[["addon"]], rates, logits], axis=1, copy=False)

        advised = self._advised(outlook, focal, addon)
        prices = terms.prices(focal, addon, advised=advised)
        advice = np.full(len(pairs), self.settings.usual_discount) if advised is None else advised
        is_our_price = (advised is not None) & ~terms.rules.sets_price(focal, addon)
        columns = {
            **pairs,
            "objection": terms.objection(focal, addon, advised=advised),
            "pinned": terms.pinned(focal, addon),
            "boost": terms.rules.boost(focal, addon),
            "advised": advice,
            "discount_is_advised": is_our_price,
            "aisle": described.aisle,
            "damped_affinity": described.affinity.astype(np.float32),
            **prices,
            **posterior.chances(logits, prices["discount"]),
            **self.profit.figures(outlook, prices["discount"]),
            **outlook[["own", "like", "usual", "usual_sd", "slope", "slope_sd"]],
        }
        bundles = pd.DataFrame(columns, copy=False)
        bundles["is_strong"] = bundles.confidence >= self.settings.min_confidence
        is_sure_enough = (bundles.confidence >= self.settings.page_bar) & (bundles.acceptance >= PAGE_ACCEPTANCE)
        bundles["is_likely"] = is_sure_enough | bundles.pinned
        bundles["worth"] = worth_of(bundles, self.settings)
        # A discount that someone wrote is obeyed, unless a list by profit has a test's word that it loses.
        is_measured = self.settings.rank_by == "profit" and self.profit.overlap.measured
        may_be_dropped = (bundles.objection == Objection.NONE) & ~bundles.pinned & (is_our_price | is_measured)
        bundles["loses"] = may_be_dropped & (bundles.extra_margin < 0)
        return bundles

    def _advised(self, outlook: pd.DataFrame, focal: np.ndarray, addon: np.ndarray) -> np.ndarray | None:
        usual = self.settings.usual_discount
        if self.settings.discount_is_written:
            return None
        least, tested = self.least_discount[addon], self.posterior.discounts
        advised = advised_discounts(self.profit, outlook, least, tested, self.terms.may_be_below_cost)
        # A pair whose whole margin the usual discount would take is too thin to suggest, and is refused at that discount.
        is_too_thin = self.terms.pricing.of(focal, addon).margin <= 0
        return np.where(is_too_thin, usual, advised)


def pairs_to_score(night: Night, scorer: Scorer, arms: pd.DataFrame) -> pd.DataFrame:
    """First the partners, in their stored order; then the pins, and the `arms`, which a test may have shown to sell."""
    products = scorer.products
    pins = scorer.with_ids(pd.DataFrame(dict(zip(ROWS, scorer.terms.rules.named("pin"), strict=True))))[PAIR]
    partners = read_measured(night, tables.PARTNERS, products)
    pinned = [look_up_or_measure(night, products, pins.astype(object))[MEASURES]] if len(pins) else []
    others = stacked([arms[MEASURES], *pinned]).drop_duplicates(ROWS)
    is_a_partner = pd.Series(pair_keys(products, partners)).isin(pair_keys(products, others)).to_numpy()
    others = others[~np.isin(pair_keys(products, others), pair_keys(products, partners[is_a_partner]))]
    pairs = stacked([partners[MEASURES], others])
    pairs["is_partner"] = pairs.index < len(partners)
    return pairs
