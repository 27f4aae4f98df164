"""One plain sentence on why a bundle is offered. It cites only what was counted among enough of the shop's shoppers."""

import re
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.core.config import Bundles

ENOUGH_VIEWERS = 100  # "0 of 12" would alarm, and mean nothing
CITED = ["evidence", "times_chance", "co_purchases", "shoppers", "aisle", "addon_aisle", "category", "addon_category"]
CITED += ["viewers", "carts", "pinned", "boost", "strength"]


def reasons(bundles: pd.DataFrame, settings: Bundles) -> pd.Series:
    """Most bundles rest on their categories, and so share a sentence with many others."""
    cited = bundles[CITED].copy()
    cited.loc[cited.evidence != "pair", ["co_purchases", "shoppers"]] = 0
    alike = cited.groupby(CITED, sort=False, dropna=False).ngroup().to_numpy()
    firsts = cited.take(np.unique(alike, return_index=True)[1]).astype(object)
    sentences = np.array([reason(bundle, settings) for bundle in firsts.itertuples()], object)
    return pd.Series(sentences[alike], bundles.index, "string")


def reason(bundle: Any, settings: Bundles) -> str:
    """`bundle` has the CITED columns of a row that a `Scorer` made."""
    sentence = _evidence(bundle)
    if bundle.viewers >= max(ENOUGH_VIEWERS, settings.min_shoppers):
        sentence += f"; in a test, {bundle.carts:,} of {bundle.viewers:,} shoppers who saw it added it to their cart"
    if bundle.pinned:
        sentence = f"pinned by a rule; {sentence}"
    elif bundle.boost != 1:
        sentence += f"; a rule moves it {'up' if bundle.boost > 1 else 'down'}"
    if bundle.strength == "weaker" and bundle.evidence != "none" and not bundle.pinned:
        sentence = f"a weaker match: {sentence}"
    return f"{sentence[0].upper()}{sentence[1:]}."


def _evidence(bundle: Any) -> str:
    times = "over 100" if bundle.times_chance > 100 else f"{bundle.times_chance:.{int(bundle.times_chance < 3)}f}"
    often = f"{times} times as often as chance"
    if bundle.evidence == "pair":
        return f"bought together in {bundle.co_purchases:,} baskets by {bundle.shoppers:,} shoppers, {often}"
    if bundle.evidence == "similar pairs":
        return f"pairs that look like this one were lately bought together {often}"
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
