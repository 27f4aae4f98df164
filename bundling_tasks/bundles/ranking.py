"""Choose each aisle's list from scored bundles, so that it is varied as well as good."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core.config import Bundles
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.tables import PAIR

OFFERED = "offered"
WEAKER = "we are not sure enough of it for an aisle's list"
NO_LEAD = "it only looks like pairs that sell, and the main product has no surer add-on to show first"
WORTH = {"revenue": ("bundle_price", "prices"), "profit": ("extra_margin", "prices and costs")}


def best_first(bundles: pd.DataFrame, settings: Bundles) -> pd.DataFrame:
    worth = bundles.p_add_to_cart * bundles.boost
    if settings.rank_by in WORTH:
        column, needs = WORTH[settings.rank_by]
        if bundles[column].isna().all():
            raise BundlingError(
                f'bundles.rank_by is "{settings.rank_by}", but the catalogue has no {needs}. Add them, or rank by "add_to_cart".'
            )
        if settings.rank_by == "profit":  # the chance is already in it, and a boost must not deepen a loss
            worth = bundles.extra_margin * bundles.boost ** np.sign(bundles.extra_margin)
        else:
            worth *= bundles[column]
    keys = (
        bundles[["pinned", "supported", "p_add_to_cart", "damped_affinity"]]
        .assign(worth=worth, strong=bundles.strength == "strong")
        .reset_index(drop=True)
    )
    keys = pa.Table.from_pandas(keys.assign(**{name: bundles[name].to_numpy() for name in PAIR}), preserve_index=False)
    falling = [
        (name, "descending") for name in ("pinned", "strong", "supported", "worth", "p_add_to_cart", "damped_affinity")
    ]
    order = pc.sort_indices(keys, [*falling, *((name, "ascending") for name in PAIR)]).to_numpy()
    ordered = bundles.take(order)  # Arrow's sort looks at the ids only where all else is equal
    ordered["worth"], ordered.index = worth.to_numpy()[order], pd.RangeIndex(len(order))
    return ordered


def have_no_lead(bundles: pd.DataFrame) -> pd.Series:
    """The allowed pairs of products that have nothing better than a guess. A page's first add-on must be more than that."""
    is_allowed = bundles.outcome == ""
    leading = bundles.focal[is_allowed & (bundles.supported | bundles.pinned)]
    return is_allowed & ~bundles.focal.isin(leading)


def for_each_product(bundles: pd.DataFrame, limits: np.ndarray, settings: Bundles) -> pd.DataFrame:
    """A product's own list obeys limit rules too, but not the rules that keep an aisle's list varied."""
    kept = bundles[["focal", "addon", "pinned"]].groupby("focal").head(settings.per_product)
    for side in ("addon", "focal"):
        kept = kept[kept.pinned | (kept.groupby(side).cumcount() < limits[kept[side]])]
    return bundles.loc[kept.index]


def discoveries(bundles: pd.DataFrame, limits: np.ndarray, settings: Bundles) -> pd.DataFrame:
    new = bundles[bundles.bundle_type == "discovery"]
    return new[np.array(choose(new, limits, settings.model_copy(update={"per_aisle": 10})), object) == OFFERED]


def choose(bundles: pd.DataFrame, limits: np.ndarray, settings: Bundles) -> list[str]:
    """OFFERED, or why not, for each of `bundles`, which come best first.

    They need `focal`, `addon`, both names, `aisle`, `bundle_type` and `pinned`. `limits` is the most bundles for each product.
    """
    listed: Counter[str] = Counter()
    varieties: Counter[str] = Counter()
    in_aisle: Counter[tuple[str, int]] = Counter()
    overall: Counter[int] = Counter()
    aisles_of_addon: dict[int, set[str]] = {}
    pairs: set[tuple[str, int, int]] = set()
    titles: set[tuple[str, ...]] = set()

    def objection(focal: int, addon: int, aisle: str, variety: bool, title: tuple[str, ...]) -> str:
        if overall[focal] >= limits[focal] or overall[addon] >= limits[addon]:
            return "a limit rule is reached for one of the two"
        if max(in_aisle[aisle, focal], in_aisle[aisle, addon]) >= settings.max_appearances:
            return f"one of the two is already in {settings.max_appearances} better bundles of this aisle"
        if variety and varieties[aisle] >= settings.max_variety:
            return f"the aisle already has {settings.max_variety} better bundles within one category"
        if len(aisles_of_addon.get(addon, set()) - {aisle}) >= settings.max_aisles_per_addon:
            return f"the add-on is already offered in {settings.max_aisles_per_addon} other aisles"
        if title in titles:
            return "the aisle lists a better bundle of two products with the same names"
        return ""

    outcomes, full = [], f"{settings.per_aisle} better bundles fill the aisle's list"
    columns = "focal", "addon", "aisle", "bundle_type", "pinned", "focal_name", "addon_name"
    for focal, addon, aisle, kind, pinned, *names in zip(
        *(bundles[column].tolist() for column in columns), strict=True
    ):
        if listed[aisle] >= settings.per_aisle and not pinned:  # most end here, so it comes before any other work
            outcomes.append(full)
            continue
        pair, title = (aisle, min(focal, addon), max(focal, addon)), (aisle, *sorted(names))
        outcome = "the aisle lists the same two the other way round" if pair in pairs else ""
        outcome = outcome or ("" if pinned else objection(focal, addon, aisle, kind == "variety", title))
        outcomes.append(outcome or OFFERED)
        if not outcome:
            pairs.add(pair)
            titles.add(title)
            listed[aisle] += 1
            varieties[aisle] += kind == "variety"
            in_aisle.update([(aisle, focal), (aisle, addon)])
            overall.update([focal, addon])
            aisles_of_addon.setdefault(addon, set()).add(aisle)
    return outcomes
