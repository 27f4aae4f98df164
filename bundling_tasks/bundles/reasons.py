"""One plain sentence on why a bundle is offered. It cites only what was counted among enough of the shop's shoppers."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.catalog import FOUND, NO_AISLE
from bundling_tasks.core.config import Bundles
from bundling_tasks.partners import SEPARATOR

ENOUGH_VIEWERS = 100  # "0 of 12" would alarm, and mean nothing
CITED = ["evidence", "times_chance", "co_purchases", "shoppers", "aisle", "addon_aisle", "category", "addon_category"]
CITED += ["viewers", "carts", "pinned", "boost", "strength", "clue", "evidence_shoppers", "cut_to"]
# What each signal shows, for a pair that has no evidence of its own.
CLUES = {
    "embeddings": "they are bought with the same other products",
    "categories": "their aisles often share a basket",
    "taste": "the same shoppers buy both",
    "names": "their names have much in common",
    "counts": "a few shoppers have bought the two together",
}


def reasons(bundles: pd.DataFrame, settings: Bundles) -> pd.Series:
    """Most bundles rest on their categories, and so share a sentence with many others."""
    cited = bundles[CITED].copy()
    cited.loc[(cited.evidence != "pair") & (cited.shoppers < settings.min_shoppers), ["co_purchases", "shoppers"]] = 0
    cited.loc[cited.evidence != "last year", "evidence_shoppers"] = 0
    alike = cited.groupby(CITED, sort=False, dropna=False).ngroup().to_numpy()
    firsts = cited.take(np.unique(alike, return_index=True)[1]).astype(object)
    sentences = np.array([reason(bundle, settings) for bundle in firsts.itertuples()], object)
    return pd.Series(sentences[alike], bundles.index, "string")


def reason(bundle: Any, settings: Bundles) -> str:
    """`bundle` has the CITED columns of a row that a `Scorer` made."""
    sentence = _evidence(bundle, settings.min_shoppers).replace(FOUND, "")
    if bundle.evidence not in ("pair", "none") and bundle.shoppers >= settings.min_shoppers:
        sentence += f"; {bundle.shoppers:,} shoppers bought these two together"
    if bundle.viewers >= max(ENOUGH_VIEWERS, settings.min_shoppers):
        sentence += f"; in a test, {bundle.carts:,} of {bundle.viewers:,} shoppers who saw it added it to their cart"
    if bundle.pinned:
        sentence = f"pinned by a rule; {sentence}"
    elif bundle.boost != 1:
        sentence += f"; a rule moves it {'up' if bundle.boost > 1 else 'down'}"
    if bundle.strength == "weaker" and bundle.evidence != "none" and not bundle.pinned:
        sentence = f"a weaker match: {sentence}"
    return f"{sentence[0].upper()}{sentence[1:]}.{_why_less_off(bundle.cut_to, settings.discount)}"


def _why_less_off(discount: float, usual: float) -> str:
    if pd.isna(discount):
        return ""
    why = f"{100 * usual:g}% off is unlikely to win enough extra sales to pay for itself"
    return f" {100 * discount:.2g}% off, since {why}." if discount else f" No discount, since {why}."


def _evidence(bundle: Any, min_shoppers: int) -> str:
    times = "over 100" if bundle.times_chance > 100 else f"{bundle.times_chance:.{int(bundle.times_chance < 3)}f}"
    often = f"{times} times as often as chance"
    if bundle.evidence == "pair":
        return f"bought together in {bundle.co_purchases:,} baskets by {bundle.shoppers:,} shoppers, {often}"
    if bundle.evidence == "similar pairs":
        clue = f"{CLUES[bundle.clue]}, and " if bundle.clue in CLUES else ""
        where = bundle.aisle if bundle.aisle == bundle.addon_aisle else f"{bundle.aisle} and {bundle.addon_aisle}"
        where = "" if NO_AISLE in (bundle.aisle, bundle.addon_aisle) else f" from {where}"
        doubt = f"too few bought these two{where} to be sure"
        if bundle.shoppers >= min_shoppers:
            doubt = f"it could be chance that these two{where} share baskets"
        return f"{doubt}, but {clue}pairs like that were lately bought together {often}"
    if bundle.evidence == "test":
        return "it sells better than the average bundle that was tested"
    if bundle.evidence == "last year":
        return f"in these weeks of last year, {bundle.evidence_shoppers:,.0f} shoppers bought the two together, {often}"
    if bundle.evidence == "names" and SEPARATOR in bundle.clue:
        first, second = bundle.clue.split(SEPARATOR)
        return f'shoppers who buy a product named "{first}" buy one named "{second}" {often}'
    if bundle.evidence == "names":
        return f'different products with "{bundle.clue}" in their names are bought together {often}'
    if bundle.evidence == "none":
        return "nothing shows that shoppers buy the two, or products like them, together more than by chance"
    first, second = bundle.aisle, bundle.addon_aisle
    if bundle.evidence == "categories":
        first, second = category_name(bundle.category, first), category_name(bundle.addon_category, second)
    return f"shoppers who buy {first} buy {'a second kind' if first == second else second} {often}"


@cache
def category_name(category: str, aisle: str) -> str:
    """A category such as "Premium" means nothing without its aisle."""
    stems = [{word[:4] for word in re.findall(r"\w{3,}", text.casefold())} for text in (category, aisle)]
    return category if category == aisle or stems[0] & stems[1] else f"{aisle} ({category})"
