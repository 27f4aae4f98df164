"""Choose each aisle's list from scored bundles, so that it is varied as well as good."""

from collections import Counter

import numpy as np
import pandas as pd

from bundling_tasks.config import Bundles

OFFERED = "offered"


def choose(bundles: pd.DataFrame, limits: np.ndarray, settings: Bundles) -> list[str]:
    """OFFERED, or why not, for each of `bundles`, which come best first.

    They need `i`, `j`, both names, `aisle`, `bundle_type` and `pinned`. `limits` is the most bundles for each product.
    """
    listed: Counter[str] = Counter()
    varieties: Counter[str] = Counter()
    in_aisle: Counter[tuple[str, int]] = Counter()
    overall: Counter[int] = Counter()
    aisles_of_addon: dict[int, set[str]] = {}
    pairs: set[tuple[str, int, int]] = set()
    titles: set[tuple[str, ...]] = set()

    def objection(i: int, j: int, aisle: str, variety: bool, title: tuple[str, ...]) -> str:
        if listed[aisle] >= settings.per_aisle:
            return f"{settings.per_aisle} better bundles fill the aisle's list"
        if overall[i] >= limits[i] or overall[j] >= limits[j]:
            return "a limit rule is reached for one of the two"
        if max(in_aisle[aisle, i], in_aisle[aisle, j]) >= settings.max_appearances:
            return f"one of the two is already in {settings.max_appearances} better bundles of this aisle"
        if variety and varieties[aisle] >= settings.max_variety:
            return f"the aisle already has {settings.max_variety} better bundles within one category"
        if len(aisles_of_addon.get(j, set()) - {aisle}) >= settings.max_aisles_per_addon:
            return f"the add-on is already offered in {settings.max_aisles_per_addon} other aisles"
        if title in titles:
            return "the aisle lists a better bundle of two products with the same names"
        return ""

    outcomes = []
    columns = "i", "j", "aisle", "bundle_type", "pinned", "focal_name", "addon_name"
    for i, j, aisle, kind, pinned, *names in zip(*(bundles[column].tolist() for column in columns), strict=True):
        pair, title = (aisle, min(i, j), max(i, j)), (aisle, *sorted(names))
        outcome = "the aisle lists the same two the other way round" if pair in pairs else ""
        outcome = outcome or ("" if pinned else objection(i, j, aisle, kind == "variety", title))
        outcomes.append(outcome or OFFERED)
        if not outcome:
            pairs.add(pair)
            titles.add(title)
            listed[aisle] += 1
            varieties[aisle] += kind == "variety"
            in_aisle.update([(aisle, i), (aisle, j)])
            overall.update([i, j])
            aisles_of_addon.setdefault(j, set()).add(aisle)
    return outcomes
