"""Put scored bundles in order, and choose lists that are varied as well as good."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core.blocks import pieces
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.errors import BundlingError

OFFERED = "offered"
NEEDS = {"revenue": ["price"], "profit": ["price", "cost"]}  # of the products, for each value of bundles.rank_by
CHUNK = 5000  # bundles that are looked at one by one, before those of full aisles are passed over


def check_rank_by(products: pd.DataFrame, settings: Bundles) -> None:
    for column in NEEDS.get(settings.rank_by, ()):
        if products[column].isna().all():
            needs = " and ".join(f"{each}s" for each in NEEDS[settings.rank_by])
            raise BundlingError(
                f'bundles.rank_by is "{settings.rank_by}", but the catalogue has no {needs}. Add them, or rank by "add_to_cart".'
            )


def worth_of(bundles: pd.DataFrame, settings: Bundles) -> pd.Series:
    """What the lists are ordered by."""
    if settings.rank_by == "profit":  # the chance is already in it, and a boost must not deepen a loss
        return bundles.extra_margin * bundles.boost ** np.sign(bundles.extra_margin)
    chance = bundles.p_add_to_cart * bundles.boost
    return chance * bundles.bundle_price if settings.rank_by == "revenue" else chance


def best_first(bundles: pd.DataFrame, places: np.ndarray) -> np.ndarray:
    """Those `places` in order: pins, then strong bundles, then the rest, each by `worth`. Affinity breaks ties."""
    tier = 2 * bundles.pinned.to_numpy(np.int8) + bundles.is_strong.to_numpy(np.int8)
    keys = {"tier": tier, "worth": bundles.worth.to_numpy(), "affinity": bundles.damped_affinity.to_numpy()}
    order = pc.sort_indices(pa.table(keys).take(places), [(name, "descending") for name in keys])
    return places[order.to_numpy()]


def for_each_product(bundles: pd.DataFrame, settings: Bundles) -> pd.Index:
    """Of `bundles`, which come best first. A page does not obey the rules that keep an aisle's list varied.

    After any pins, it opens with its best complement that `may_lead`, or else with such variety and no complement.
    A product that has neither has no page.
    """
    focal, pinned, variety = (bundles[name].to_numpy() for name in ("focal", "pinned", "variety"))
    may_lead = np.flatnonzero(bundles.may_lead.to_numpy())
    may_lead = may_lead[np.argsort(variety[may_lead], kind="stable")]
    leaders = may_lead[~pd.Series(focal[may_lead]).duplicated()]
    leader = np.full(focal.max(initial=0) + 1, -1)
    leader[focal[leaders]] = leaders
    leader = leader[focal]

    is_listed = pinned | ((leader >= 0) & (variety | ~variety[leader]))
    is_first = pinned | (leader == np.arange(len(bundles)))
    places = np.concatenate([np.flatnonzero(is_first), np.flatnonzero(is_listed & ~is_first)])
    return bundles[["focal"]].take(places).groupby("focal", sort=False).head(settings.per_product).index


def comes_before_a_complement(bundles: pd.DataFrame) -> np.ndarray:
    """Of `bundles`, which come best first: the variety that is ahead of its focal's best complement."""
    place = pd.Series(np.arange(len(bundles)), dtype=float)
    of_best = place.where(~bundles.variety.to_numpy()).groupby(bundles.focal.to_numpy()).transform("min")
    return (place < of_best).to_numpy()


class AisleLists:
    """Fills each aisle's list from the best bundle down. `names` are of each product."""

    def __init__(self, names: np.ndarray, settings: Bundles) -> None:
        self.names, self.settings = names, settings
        self.listed: Counter[int] = Counter()
        self.varieties: Counter[int] = Counter()
        self.in_aisle: Counter[tuple[int, int]] = Counter()
        self.aisles_of_addon: dict[int, set[int]] = defaultdict(set)
        self.pairs: set[tuple[int, frozenset[int]]] = set()
        self.titles: set[tuple[int, frozenset[str]]] = set()

    def fill(self, bundles: pd.DataFrame) -> pd.Series:
        """OFFERED, or why not, for each of `bundles`, which come best first."""
        length = self.settings.per_aisle
        outcomes = np.full(len(bundles), f"{length} better bundles fill the aisle's list", object)
        aisle, pinned = pd.factorize(bundles.aisle)[0], bundles.pinned.to_numpy()
        columns = [bundles.focal.to_numpy(), bundles.addon.to_numpy(), aisle, bundles.variety.to_numpy(), pinned]
        is_too_soon = comes_before_a_complement(bundles) & ~pinned
        outcomes[is_too_soon] = "it is variety, and would come before the main product's best complement"
        is_full = np.zeros(aisle.max(initial=0) + 1, bool)
        for part in pieces(len(bundles), cells=CHUNK):
            places = part.start + np.flatnonzero((~is_full[aisle[part]] | pinned[part]) & ~is_too_soon[part])
            for place, *bundle in zip(places.tolist(), *(each[places].tolist() for each in columns), strict=True):
                if bundle[-1] or self.listed[bundle[2]] < length:
                    outcomes[place] = self._offer(*bundle)
            is_full[[each for each, count in self.listed.items() if count >= length]] = True
        return pd.Series(outcomes, bundles.index)

    def _offer(self, focal: int, addon: int, aisle: int, variety: bool, pinned: bool) -> str:
        if not pinned and (objection := self._objection(focal, addon, aisle, variety)):
            return objection
        pair, title = (aisle, frozenset((focal, addon))), (aisle, frozenset((self.names[focal], self.names[addon])))
        if pair in self.pairs:
            return "the aisle lists the same two the other way round"
        if title in self.titles and not pinned:
            return "the aisle lists a better bundle of two products with the same names"
        self.pairs.add(pair)
        self.titles.add(title)
        self.listed[aisle] += 1
        self.varieties[aisle] += variety
        self.in_aisle.update([(aisle, focal), (aisle, addon)])
        self.aisles_of_addon[addon].add(aisle)
        return OFFERED

    def _objection(self, focal: int, addon: int, aisle: int, variety: bool) -> str:
        settings, aisles_of_addon = self.settings, self.aisles_of_addon[addon]
        if len(aisles_of_addon) >= settings.max_aisles_per_addon and aisle not in aisles_of_addon:
            return f"the add-on is already offered in {settings.max_aisles_per_addon} other aisles"
        if max(self.in_aisle[aisle, focal], self.in_aisle[aisle, addon]) >= settings.max_appearances:
            return f"one of the two is already in {settings.max_appearances} better bundles of this aisle"
        if variety and self.varieties[aisle] >= settings.max_variety:
            return f"the aisle already has {settings.max_variety} better bundles of variety"
        return ""
