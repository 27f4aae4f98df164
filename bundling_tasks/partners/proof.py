"""The evidence for a pair: its own shoppers if they are beyond luck, else its categories', else its aisles'.

A best partner is picked from thousands, so each level is tested over all the pairs that it could have had.
"""

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.core.baskets import Baskets
from bundling_tasks.partners.counts import Counts, by_chance, group_pairs, members
from bundling_tasks.partners.shelves import Shelves

LEVELS = ("pair", "categories", "aisles", "similar pairs", "none")
PAIR, CATEGORIES, AISLES, SIMILAR, NONE = range(len(LEVELS))
FLUKES = 0.01  # the share of passes that may be luck
MARGIN = 1.15  # times chance; less can come of how chance itself is estimated


def beyond_luck(shoppers: np.ndarray, lift: np.ndarray, tests: float, least: int) -> np.ndarray:
    """Which lifts, each seen in so many shoppers, pass Benjamini and Hochberg's test among `tests` in all."""
    able = np.flatnonzero((shoppers >= least - 1e-3) & (lift > MARGIN))
    luck = special.gammainc(shoppers[able], MARGIN * shoppers[able] / lift[able].astype(float))
    ordered = np.sort(luck)
    passing = ordered[ordered <= FLUKES * np.arange(1, len(luck) + 1) / max(tests, 1)]
    passed = np.zeros(len(shoppers), bool)
    passed[able] = luck <= passing.max(initial=-1)
    return passed


class Proof:
    def __init__(self, baskets: Baskets, counts: Counts, shelves: Shelves, least: int) -> None:
        self.counts, self.shelves = counts, shelves

        def lift(chance: np.ndarray) -> np.ndarray:
            return counts.shoppers / np.maximum(chance[counts.first] * chance[counts.second], 1e-9)

        chance = counts.chance(counts.shoppers)
        self.pair_lift, tests = lift(chance), np.count_nonzero(chance >= least / max(chance.sum(), 1e-9)) ** 2 / 2
        # A few strong pairs take much of the total, which makes all the others look better than chance.
        strong = beyond_luck(counts.shoppers, self.pair_lift / 3, tests, least)
        among_others = np.where(strong, np.inf, lift(counts.chance(counts.shoppers * ~strong)))
        self.pair = beyond_luck(counts.shoppers, np.minimum(self.pair_lift, among_others), tests, least)

        # A level vouches only for what the level below has not proved, so one good pair lends nothing to its shelf.
        in_group, in_aisle = members(shelves.group_of_column), members(shelves.aisle_of_group)
        proved = (in_group.T @ counts.matrix(counts.baskets * self.pair) @ in_group).toarray()
        seen, shoppers = group_pairs(baskets.matrix, baskets.shopper, shelves.group_of_column)
        self.categories = _groups(seen, shoppers, proved, shelves.whole_group, least)
        proved = in_aisle.T @ (in_aisle.T @ np.where(self.categories[0] > 0, seen, proved)).T
        aisle_of_column = shelves.aisle_of_group[shelves.group_of_column]
        aisle_of_column[-1] = len(shelves.whole_aisle) - 1
        self.aisles = _groups(
            *group_pairs(baskets.matrix, baskets.shopper, aisle_of_column), proved, shelves.whole_aisle, least
        )

    def of(self, columns: np.ndarray, groups: np.ndarray) -> pd.DataFrame:
        """The first of LEVELS that passes for each pair, with the lift that was counted there and its shoppers.

        Each argument has a row for the focals, and one for the add-ons.
        """
        passed, *own = self.counts.at(*columns, self.pair, self.pair_lift, self.counts.shoppers)
        aisles = tuple(self.shelves.aisle_of_group[group] for group in groups)
        figures = [np.array(own), self.categories[:, groups[0], groups[1]], self.aisles[:, aisles[0], aisles[1]]]
        passes = [passed, figures[CATEGORIES][0] > 0, figures[AISLES][0] > 0]
        lift, shoppers = (np.select(passes, [level[n] for level in figures], 0).astype(np.float32) for n in range(2))
        level = np.select(passes, [PAIR, CATEGORIES, AISLES], NONE).astype(np.int8)
        return pd.DataFrame({"level": level, "times_chance": lift, "evidence_shoppers": shoppers})


def _groups(seen: np.ndarray, shoppers: np.ndarray, proved: np.ndarray, whole: np.ndarray, least: int) -> np.ndarray:
    """The lift and the shoppers of each two groups that pass; zero for the others."""
    rest = np.maximum(seen - proved, 0)
    lift, of_rest = (each / np.maximum(by_chance(each), 1e-9) for each in (seen, rest))
    left = np.where(whole[:, None] & whole, shoppers * rest / np.maximum(seen, 1), 0)
    passed = beyond_luck(left.ravel(), np.minimum(lift, of_rest).ravel(), int(whole.sum()) ** 2, least)
    return np.stack([lift, shoppers]).astype(np.float32) * passed.reshape(seen.shape)
