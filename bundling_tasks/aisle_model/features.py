"""A bundle's predictors. The fit and the scoring both call `describe` and then a stored `Scaling`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bundling_tasks.catalog import has_category, pair_rows
from bundling_tasks.core.tables import FLAGS, PREDICTORS, RATES, STANDARDISED, TERMS

# Two products from one category often share a basket because a shopper stocks up, which a bundle adds little to.
AFFINITY_WITHIN = [0.6, 0.65]  # a category, and an aisle
AFFINITY_UNIT = 10  # its arcsinh tells pairs apart best around this
RARE_RATE, USUAL_RATES = 0.002, (0.04, 0.15)
CLIP = 4.0  # standard deviations; the model is linear, and one odd price should not decide a list


def describe(
    bundles: pd.DataFrame, products: pd.DataFrame, rows: tuple[np.ndarray, np.ndarray] | None = None
) -> pd.DataFrame:
    """The ids, `aisle` and the unscaled PREDICTORS of measured bundles; NaN where the shop lacks the data.

    `rows` are their `pair_rows`, if the caller has them already.
    """
    focal, addon = rows or pair_rows(products, bundles)

    def both(values: pd.Series) -> tuple[np.ndarray, np.ndarray]:
        return values.to_numpy()[focal], values.to_numpy()[addon]

    price, rating = both(products.price.astype(float)), both(products.rating.astype(float))
    viewed = products.views.where(products.views > 0)
    conversion = both((products.purchases / (viewed + 10)).clip(upper=1))
    brand, category, aisle = (both(products[f"{level}_code"]) for level in ("brand", "category", "aisle"))
    narrow = has_category(products[["category", "listed_aisle"]].take(focal)).to_numpy()
    same_place = [narrow & (category[0] == category[1]), narrow & (aisle[0] == aisle[1])]
    columns = {
        "focal_id": bundles.focal_id,
        "addon_id": bundles.addon_id,
        "aisle": products.aisle.to_numpy()[focal],
        "complementarity": bundles.complementarity,
        "substitutability": bundles.substitutability,
        "affinity": np.arcsinh(bundles.affinity / AFFINITY_UNIT) * np.select(same_place, AFFINITY_WITHIN, 1),
        "co_purchase_rate": bundles.co_purchases / (products.purchases.to_numpy()[focal] + 10),
        "price_focal": price[0],
        "price_addon": price[1],
        "relative_price": (price[0] - price[1]) * np.abs(price[0] - price[1]),
        "purchase_rate_focal": conversion[0],
        "purchase_rate_addon": conversion[1],
        "rating_focal": rating[0],
        "rating_addon": rating[1],
        "same_brand": np.where((brand[0] < 0) | (brand[1] < 0), np.nan, brand[0] == brand[1]),
        "same_category": category[0] == category[1],
        "same_aisle": (aisle[0] == aisle[1]) & (category[0] != category[1]),
        "discount": bundles.get("discount", np.nan),
        "addon_rate": bundles.get("own", np.nan),
        "category_rate": bundles.get("own", np.nan) + bundles.get("like", np.nan),
    }
    return pd.DataFrame(columns, index=bundles.index).astype(dict.fromkeys(PREDICTORS, float))


@dataclass(frozen=True)
class Scaling:
    """Terms in standard deviations among the shop's own candidates, so that no currency or price level is in them."""

    centre: dict[str, float]
    spread: dict[str, float]  # 0 for a term that the shop lacks, or that never varies

    @classmethod
    def of(cls, described: pd.DataFrame, discount: float) -> "Scaling":
        centre, spread = described[STANDARDISED].mean().fillna(0), described[STANDARDISED].std().fillna(0)
        spread = spread.where(spread > 1e-9 * centre.abs(), 0)
        # The pool is far stronger on affinity than the four arms are, and a prior must not promise too much of it.
        centre["affinity"] = np.nan_to_num(described.affinity.quantile(0.9))
        return cls(
            centre.to_dict() | FLAGS | {"discount": discount},
            spread.to_dict() | dict.fromkeys([*FLAGS, *RATES], 1.0) | {"discount": 0.1},
        )

    def apply(self, described: pd.DataFrame) -> pd.DataFrame:
        terms = {
            term: (described[term].to_numpy(float) - self.centre[term]) / (self.spread[term] or np.nan)
            for term in TERMS
        }
        # Those who would buy anyway take a bundle in proportion to their number, so these go in as logs.
        rates = described.reindex(columns=RATES).astype(float)
        rates["addon_rate"] = rates.addon_rate.fillna(described.co_purchase_rate)  # where no baseline was counted
        for rate, usual in zip(RATES, USUAL_RATES, strict=True):
            terms[rate] = np.log((rates[rate].to_numpy() + RARE_RATE) / usual) * bool(self.spread.get(rate))
        scaled = {term: np.where(np.isnan(each), 0, each.clip(-CLIP, CLIP)) for term, each in terms.items()}
        return pd.DataFrame(scaled | {"aisle": described.aisle}, described.index)
