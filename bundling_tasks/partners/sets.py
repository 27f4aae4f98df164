"""Each product's best sets: add-ons that go with it and with each other. docs/models.md explains the model."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from bundling_tasks.catalog import ROWS, has_category
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.config import ranking
from bundling_tasks.core.tables import SET_IDS
from bundling_tasks.embeddings import TINY
from bundling_tasks.offers import Objection
from bundling_tasks.offers.places import offer_id, places_of
from bundling_tasks.partners.judging import Judge
from bundling_tasks.partners.judging.acceptance import answers
from bundling_tasks.partners.lift import affinity
from bundling_tasks.partners.lists import best_first, first_of_each
from bundling_tasks.partners.measuring import Measurer
from bundling_tasks.partners.triples import NONE, Company, triple_chance

SET_ROWS = ["focal", "addon", "addon_2", "addon_3"]  # the columns that give a set as rows of the products
COUNTS = ["co_purchases", "shoppers"]


def groups_of_alternatives(products: pd.DataFrame, kinds: np.ndarray) -> list[np.ndarray]:
    """Each product's category and its kind, or -1 for none. No set holds two of either."""
    return [np.where(has_category(products), products.category_code, -1), kinds]


def find_sets(partners: pd.DataFrame, baskets: Baskets, measurer: Measurer, judge: Judge) -> pd.DataFrame:
    """The SET_ROWS, the COUNTS and the `affinity` of each focal's best few, best first. So come its `partners`."""
    finder = SetFinder(partners, baskets, measurer)
    triples = finder.triples(judge)
    promising = best_first(triples[triples.affinity > 0], triples.affinity[triples.affinity > 0])
    kept = first_of_each(promising, ranking.SETS_KEPT)
    sets = pd.concat([kept.assign(addon_3=NONE), finder.with_a_fourth(kept[kept["rank"] == 1], triples)])
    return best_first(sets, sets.affinity)[[*SET_ROWS, *COUNTS, "affinity"]].reset_index(drop=True)


def with_set_ids(products: pd.DataFrame, sets: pd.DataFrame) -> pd.DataFrame:
    ids = np.append(products.product_id.to_numpy(object), [None])  # NONE is the last place
    members = ids[sets[SET_ROWS].to_numpy(int)]
    offer_ids = [offer_id(places_of(*filter(None, each))) for each in members.tolist()]
    return sets.assign(**dict(zip(SET_IDS, members.T, strict=True)), offer_id=offer_ids)


class SetFinder:
    """A focal's best add-ons each have a *slot*. A set's `bits` say which slots it takes."""

    def __init__(self, partners: pd.DataFrame, baskets: Baskets, measurer: Measurer) -> None:
        self.measurer, products = measurer, measurer.products
        self.groups = groups_of_alternatives(products, measurer.acceptance.features.kind)

        good = partners[partners.acceptance >= ranking.SET_ACCEPTANCE]
        chosen = first_of_each(good[self._differ(good.focal.to_numpy(), good.addon.to_numpy())], ranking.SET_ADDONS)
        self.rows = np.union1d(chosen.focal, chosen.addon).astype(int)  # all arrays are of these products alone
        focal, slot = self.rows.searchsorted(chosen.focal), chosen["rank"].to_numpy() - 1
        self.addons = np.full((len(self.rows), ranking.SET_ADDONS), NONE)
        self.lifts = np.ones(self.addons.shape)
        self.addons[focal, slot], self.lifts[focal, slot] = self.rows.searchsorted(chosen.addon), chosen.lift

        numbers, half_life = products.number.to_numpy()[self.rows], measurer.config.affinity.half_life_days
        weights = 0.5 ** (baskets.age / half_life) / baskets.matrix.getnnz(axis=1) ** ranking.BASKET_SIZE_POWER
        self.chance = triple_chance(baskets, weights)[numbers]
        self.company = Company.of(replace(baskets, matrix=baskets.matrix[:, numbers]), self.addons, weights)

    def _differ(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.all([(group[first] != group[second]) | (group[first] < 0) for group in self.groups], axis=0)

    def triples(self, judge: Judge) -> pd.DataFrame:
        """Each focal with each two of its add-ons that go together."""
        slots = np.array(list(combinations(range(ranking.SET_ADDONS), 2)))
        focal, which = np.nonzero(self.addons[:, slots[:, 1]] != NONE)
        first, second = slots[which].T
        own = np.column_stack([focal, self.addons[focal, first], self.addons[focal, second]])
        rows, bits = self.rows[own], 1 << first | 1 << second
        between = self._lift_between(rows[:, 1], rows[:, 2], judge)
        triples = self.company.count(focal, bits)

        of_pairs = self.lifts[focal, first] * self.lifts[focal, second] * between
        prior, strength = ranking.SET_LEVEL * of_pairs**ranking.SET_POWER, ranking.SET_PRIOR_STRENGTH
        lift = (strength + triples.seen) / (strength / np.maximum(prior, TINY) + self.chance[own].prod(axis=1))
        popularity = self.measurer.signals.popularity[self.measurer.place[rows]].prod(axis=1)
        triples = triples.assign(**dict(zip(SET_ROWS, rows.T, strict=False)), bits=bits)
        return triples.assign(affinity=affinity(lift, popularity))[between > 0]

    def _lift_between(self, first: np.ndarray, second: np.ndarray, judge: Judge) -> np.ndarray:
        """Of two add-ons, or zero if they may not share a set."""
        size, lifts = len(self.measurer.products), np.zeros(len(first))
        differ = self._differ(first, second)
        if not differ.any():
            return lifts
        keys, place = np.unique(first[differ] * size + second[differ], return_inverse=True)
        pairs = self.measurer.of(pd.DataFrame(dict(zip(ROWS, np.divmod(keys, size), strict=True))))
        said = answers(self.measurer.acceptance.features.of(pairs), ranking.JUDGE)
        go_together = said["related"] >= ranking.SET_RELATED
        go_together &= said["same_purpose"] * (1 - said["several_kept"]) < ranking.SET_ALTERNATIVES
        go_together &= judge(pairs.focal.to_numpy(), pairs.addon.to_numpy()) == Objection.NONE
        lifts[differ] = (pairs.lift.to_numpy() * go_together)[place]
        return lifts

    def with_a_fourth(self, best: pd.DataFrame, triples: pd.DataFrame) -> pd.DataFrame:
        """Each of the `best` triples with the add-on that most of its shoppers took too, if enough did.

        With each of the triple's add-ons, the fourth must make one of the `triples`.
        """
        others = triples[["focal", "bits"]].merge(best, on="focal", suffixes=("_other", ""))
        others = others.assign(added=others.bits_other & ~others.bits)[others.bits_other & others.bits > 0]
        fours = others[others.duplicated(["focal", "added"])]
        focal = self.rows.searchsorted(fours.focal)
        counts = self.company.count(focal, (fours.bits | fours.added).to_numpy()).set_axis(fours.index)
        share = counts.shoppers / fours.shoppers.clip(lower=1)
        fourth = self.rows[self.addons[focal, np.log2(fours.added.to_numpy()).astype(int)]]
        fours = fours.assign(**counts[COUNTS], addon_3=fourth, affinity=fours.affinity * share)
        fours = fours[(share >= ranking.FOURTH_SHARE) & (fours.shoppers >= self.measurer.config.bundles.min_shoppers)]
        return first_of_each(best_first(fours, fours.affinity), 1)
