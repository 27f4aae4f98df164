"""One plain sentence on why a bundle is offered. It cites only what was counted among enough of the shop's shoppers."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import NO_AISLE, is_code
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.config.learning import USUAL_DISCOUNT
from bundling_tasks.core.config.ranking import ENOUGH_VIEWERS

HIGHEST_QUOTED = 100  # times chance
DECIMAL_BELOW = 3  # times chance; a higher figure is quoted whole


def reasons(bundles: pd.DataFrame, products: pd.DataFrame, settings: Bundles, knows_shoppers: bool) -> pa.Array:
    """For rows that a `Scorer` made. Most share their sentence with many others, so each is written once."""
    cited = _cited(bundles, products, settings)
    alike, _ = pd.factorize(pd.util.hash_pandas_object(cited, index=False))
    firsts = cited[~pd.Series(alike, cited.index).duplicated()]
    focal_shelves, addon_shelves = (
        _shelf(products, bundles[side][firsts.index].to_numpy()) for side in ("focal", "addon")
    )
    sentences = [
        _sentence(each, focal_shelf, addon_shelf, knows_shoppers)
        for each, focal_shelf, addon_shelf in zip(firsts.itertuples(), focal_shelves, addon_shelves, strict=True)
    ]
    return pa.array(sentences, pa.string()).take(alike)


def _cited(bundles: pd.DataFrame, products: pd.DataFrame, settings: Bundles) -> pd.DataFrame:
    """All that each sentence depends on, with zero for what it does not mention."""
    has_shoppers = bundles.shoppers >= settings.min_shoppers
    has_viewers = bundles.viewers >= max(
        ENOUGH_VIEWERS, settings.min_shoppers
    )  # "0 of 12" would alarm, and mean nothing
    times = bundles.times_chance.astype(float).clip(upper=HIGHEST_QUOTED + 1)
    names_shelves = bundles.evidence.isin(["categories", "similar pairs"])
    shelf = products.category_code.to_numpy(np.int64) * len(products) + pd.factorize(products.aisle)[0]
    cited = {
        "evidence": bundles.evidence,
        "times": times.round(1).where(times < DECIMAL_BELOW, times.round()),
        "baskets": bundles.co_purchases * has_shoppers,
        "shoppers": bundles.shoppers * has_shoppers,
        "viewers": bundles.viewers * has_viewers,
        "carts": bundles.carts * has_viewers,
        "focal_shelf": shelf[bundles.focal] * names_shelves,
        "addon_shelf": shelf[bundles.addon] * names_shelves,
        "pinned": bundles.pinned,
        "moved": np.sign(bundles.boost - 1),
        "is_weaker": bundles.confidence < settings.min_confidence,
        "advised": bundles.advised.where(bundles.discount_is_advised & (bundles.discount == bundles.advised)),
    }
    return pd.DataFrame(cited)


def _shelf(products: pd.DataFrame, rows: np.ndarray) -> list[tuple[str, str]]:
    """The catalogue's aisle and category. Each is empty if the catalogue gives none, or only a code."""
    shelved = products[["listed_aisle", "category"]].iloc[rows]
    aisle, category = (
        shelved[level].mask(is_code(shelved[level]) | (shelved[level] == NO_AISLE), "") for level in shelved
    )
    return list(zip(aisle, category, strict=True))


def _sentence(cited: Any, focal_shelf: tuple[str, str], addon_shelf: tuple[str, str], knows_shoppers: bool) -> str:
    together = f"in {cited.baskets:,} baskets" + f" by {cited.shoppers:,} shoppers" * knows_shoppers
    sentence = _evidence(cited, together, focal_shelf, addon_shelf)
    if cited.shoppers and cited.evidence != "pair":
        sentence += f"; these two were bought together {together}"
    if cited.viewers:
        sentence += f"; in a test, {cited.carts:,} of {cited.viewers:,} shoppers who saw it added it to their cart"
    if cited.pinned:
        sentence = f"pinned by a rule; {sentence}"
    elif cited.moved:
        sentence += f"; a rule moves it {'up' if cited.moved > 0 else 'down'}"
    if cited.is_weaker and cited.evidence != "none" and not cited.pinned:
        sentence = f"a weaker match: {sentence}"
    return f"{sentence[0].upper()}{sentence[1:]}.{_why_that_discount(cited.advised)}"


def _why_that_discount(advised: float) -> str:
    if advised == 0:
        return " No discount, since a saving that is worth a click is unlikely to win enough extra sales to pay for itself."
    return f" {advised:.0%} off, since less would save too little or earn less." if advised > USUAL_DISCOUNT else ""


def _evidence(cited: Any, together: str, focal_shelf: tuple[str, str], addon_shelf: tuple[str, str]) -> str:
    times = (
        f"over {HIGHEST_QUOTED}"
        if cited.times > HIGHEST_QUOTED
        else f"{cited.times:.{int(cited.times < DECIMAL_BELOW)}f}"
    )
    often = f"{times} times as often as chance"
    match cited.evidence:
        case "pair":
            return f"bought together {together}, {often}"
        case "last year":
            return f"in these weeks of last year, shoppers bought the two together {often}"
        case "categories" if not (focal_shelf[1] and addon_shelf[1]):
            return f"products like these two are bought together {often}"
        case "categories":
            first, second = category_name(*focal_shelf), category_name(*addon_shelf)
            return f"shoppers who buy {first} buy {'a second kind' if first == second else second} {often}"
        case "similar pairs":
            aisles = dict.fromkeys([focal_shelf[0], addon_shelf[0]])
            where = "" if "" in aisles else f" from {' and '.join(aisles)}"
            return f"no count shows it for these two{where}, but products like them are bought together"
        case "test":
            return "it sells better than the average bundle that was tested"
    return "nothing shows that shoppers buy the two, or products like them, together more than by chance"


@cache
def category_name(aisle: str, category: str) -> str:
    """A category such as "Premium" means nothing without its aisle."""
    stems = [{word[:4] for word in re.findall(r"\w{3,}", text.casefold())} for text in (category, aisle)]
    return category if aisle in (category, "") or stems[0] & stems[1] else f"{aisle} ({category})"
