"""A bundle's predictors. The fit and the scoring both call `Features.of` and then a stored `Scaling`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bundling_tasks.catalog import has_category
from bundling_tasks.core.config import ranking
from bundling_tasks.core.tables import FLAGS, PAIR, RATES, STANDARDISED, TERMS

RARE_RATE, USUAL_RATES = 0.002, (0.04, 0.15)
FEW_SESSIONS = 10  # added below a rate, so that one sale of a rare product makes no high one
CLIP = 4.0  # standard deviations; the model is linear, and one odd price should not decide a list


class Features:
    def __init__(self, products: pd.DataFrame) -> None:
        self.aisle = pd.Categorical(products.aisle)
        self.price, self.rating = products.price.to_numpy(float), products.rating.to_numpy(float)
        self.purchases = products.purchases.to_numpy()
        viewed = products.views.where(products.views > 0)
        self.purchase_rate = (products.purchases / (viewed + FEW_SESSIONS)).clip(upper=1).to_numpy()
        self.codes = {level: products[f"{level}_code"].to_numpy() for level in ("brand", "category", "aisle")}
        self.has_category = has_category(products).to_numpy()

    def of(self, bundles: pd.DataFrame, rates: pd.DataFrame | None = None) -> pd.DataFrame:
        """The ids, `aisle` and unscaled PREDICTORS of measured pairs with their ROWS; NaN where the shop lacks the data.

        `rates` are the pairs' baseline ones.
        """
        focal, addon = bundles.focal.to_numpy(), bundles.addon.to_numpy()
        same = {level: codes[focal] == codes[addon] for level, codes in self.codes.items()}
        has_brands = np.minimum(self.codes["brand"][focal], self.codes["brand"][addon]) >= 0
        damping = np.select(
            [self.has_category[focal] & same["category"], self.has_category[focal] & same["aisle"]],
            [ranking.AFFINITY_WITHIN_CATEGORY, ranking.AFFINITY_WITHIN_AISLE],
            1,
        )
        weighed = bundles.affinity * bundles.acceptance.astype(float)
        dearer, unknown = self.price[focal] - self.price[addon], np.full(len(bundles), np.nan)
        terms = {
            "complementarity": bundles.complementarity,
            "substitutability": bundles.substitutability,
            "affinity": np.arcsinh(weighed / ranking.AFFINITY_UNIT) * damping,
            "co_purchase_rate": bundles.co_purchases / (self.purchases[focal] + FEW_SESSIONS),
            "price_focal": self.price[focal],
            "price_addon": self.price[addon],
            "relative_price": dearer * np.abs(dearer),
            "purchase_rate_focal": self.purchase_rate[focal],
            "purchase_rate_addon": self.purchase_rate[addon],
            "rating_focal": self.rating[focal],
            "rating_addon": self.rating[addon],
            "same_brand": np.where(has_brands, same["brand"], np.nan),
            "same_category": same["category"],
            "same_aisle": same["aisle"] & ~same["category"],
            "discount": bundles.get("discount", unknown),
            "addon_rate": unknown if rates is None else rates.own,
            "category_rate": unknown if rates is None else rates.own + rates.like,
        }
        columns = {name: bundles[name] for name in PAIR if name in bundles} | {"aisle": self.aisle.take(focal)}
        columns |= {name: np.asarray(values, float) for name, values in terms.items()}
        return pd.DataFrame(columns, bundles.index, copy=False)


@dataclass(frozen=True)
class Scaling:
    """Terms in standard deviations among the shop's own candidates, so that no currency or price level is in them."""

    centre: dict[str, float]
    spread: dict[str, float]  # 0 for a term that the shop lacks, or that never varies

    @classmethod
    def of(cls, described: pd.DataFrame, discount: float) -> "Scaling":
        centre, spread = described[STANDARDISED].mean().fillna(0), described[STANDARDISED].std().fillna(0)
        spread = spread.where(spread > 1e-9 * centre.abs(), 0)
        # The partners are far stronger on affinity than the four arms, and a prior must not promise too much of it.
        centre["affinity"] = np.nan_to_num(described.affinity.quantile(0.9))
        return cls(
            centre.to_dict() | FLAGS | {"discount": discount},
            spread.to_dict() | dict.fromkeys([*FLAGS, *RATES], 1.0) | {"discount": 0.1},
        )

    def apply(self, described: pd.DataFrame) -> pd.DataFrame:
        """A term that is unknown, or has no spread, is zero."""
        terms = {
            term: (described[term].to_numpy(float) - self.centre[term]) / self.spread[term]
            for term in TERMS
            if self.spread[term]
        }
        # Those who would buy anyway take a bundle in proportion to their number, so these go in as logs.
        rates = described.reindex(columns=RATES).astype(float)
        rates["addon_rate"] = rates.addon_rate.fillna(described.co_purchase_rate)  # where no baseline was counted
        for rate, usual in zip(RATES, USUAL_RATES, strict=True):
            if self.spread.get(rate):
                terms[rate] = np.log((rates[rate].to_numpy() + RARE_RATE) / usual)
        scaled = dict.fromkeys([*TERMS, *RATES], np.zeros(len(described)))
        scaled |= {term: np.where(np.isnan(each), 0, each.clip(-CLIP, CLIP)) for term, each in terms.items()}
        return pd.DataFrame(scaled | {"aisle": described.aisle}, described.index, copy=False)
