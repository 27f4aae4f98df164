"""The evidence for a pair: its own shoppers if they are significant, else its categories', else its aisles'.

A best partner is picked from thousands, so each level is tested over all the pairs that it could have had.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.catalog import Groups
from bundling_tasks.core.baskets import members
from bundling_tasks.partners.counts import TINY, Counts, GroupCounts, by_chance

FALSE_DISCOVERY_RATE = 0.01
NULL_LIFT = 1.15  # what the tests must reject; a smaller lift can come of how chance itself is estimated
DOMINANT_LIFT = 3  # times the null lift; such pairs take so much of the total that they distort the others' chance
ROUNDING = 1e-3  # an effective number of shoppers may fall just short of the whole number that it stands for


class Level(IntEnum):
    PAIR = 0
    CATEGORIES = 1
    AISLES = 2
    SIMILAR_PAIRS = 3
    NONE = 4
    NAMES = 5
    LAST_YEAR = 6


LEVEL_NAMES = np.array([level.name.lower().replace("_", " ") for level in Level], object)


# The times chance that must have been counted for a strong pair. Below them, two categories mostly share a kind of
# shopper and not a use, and a whole aisle says less about any one pair.
STRONG_FROM = {"pair": 2.0, "last year": 2.0, "names": 2.5, "categories": 2.5, "aisles": 4.5}


def benjamini_hochberg(p_values: np.ndarray, tests: float, rate: float) -> np.ndarray:
    """Which p-values are significant at that false discovery rate, if the rest of the `tests` all had a p-value of 1."""
    from scipy.stats import false_discovery_control  # slow to import, and most stages only read what it found

    if not len(p_values):
        return np.zeros(0, bool)
    # SciPy takes its p-values for all that there are, so they are scaled up by the share that they are of the tests.
    scaled = np.minimum(p_values * max(tests, 1) / len(p_values), 1)
    return false_discovery_control(scaled) <= rate


def significant(shoppers: np.ndarray, lift: np.ndarray, tests: float, min_shoppers: int) -> np.ndarray:
    """Which lifts, each seen in so many shoppers, beat NULL_LIFT in a Poisson test, among `tests` in all."""
    testable = np.flatnonzero((shoppers >= min_shoppers - ROUNDING) & (lift > NULL_LIFT))
    seen = shoppers[testable]
    expected = seen / lift[testable].astype(float)
    # This is poisson.sf(seen - 1, mean), which also holds for an effective number of shoppers that is not whole.
    p_values = special.gammainc(seen, NULL_LIFT * expected)
    passed = np.zeros(len(shoppers), bool)
    passed[testable] = benjamini_hochberg(p_values, tests, FALSE_DISCOVERY_RATE)
    return passed


@dataclass(frozen=True)
class GroupEvidence:
    """Symmetric tables of groups by groups."""

    passed: np.ndarray
    lift: np.ndarray
    shoppers: np.ndarray

    @classmethod
    def of(cls, counts: GroupCounts, explained: np.ndarray, is_own: np.ndarray, min_shoppers: int) -> "GroupEvidence":
        """The `explained` pairs have passed at a finer level. They are left out, so that one good pair vouches for no others."""
        rest = np.maximum(counts.pairs - explained, 0)
        lift = counts.pairs / np.maximum(by_chance(counts.pairs), TINY)
        lift_of_rest = rest / np.maximum(by_chance(rest), TINY)
        shoppers_of_rest = counts.shoppers * rest / np.maximum(counts.pairs, 1)
        shoppers_of_rest *= np.outer(is_own, is_own)  # a pool of small groups has no name to cite
        tests = int(is_own.sum()) ** 2
        passed = significant(shoppers_of_rest.ravel(), np.minimum(lift, lift_of_rest).ravel(), tests, min_shoppers)
        return cls(passed.reshape(lift.shape), lift, counts.shoppers)


class Evidence:
    def __init__(self, counts: Counts, groups: Groups, min_shoppers: int) -> None:
        self.counts, self.groups = counts, groups
        self.pair_lift, self.pair_passed = _test_pairs(counts, min_shoppers)

        categories = GroupCounts.of(counts.category_pairs, len(groups.own_category), counts.prefix)
        in_category = members(groups.category_of_column)
        explained = (in_category.T @ counts.matrix(counts.baskets * self.pair_passed) @ in_category).toarray()
        self.categories = GroupEvidence.of(categories, explained, groups.own_category, min_shoppers)

        aisles = GroupCounts.of(counts.aisle_pairs, len(groups.own_aisle), counts.prefix)
        explained = add_up_by_aisle(np.where(self.categories.passed, categories.pairs, explained), groups)
        self.aisles = GroupEvidence.of(aisles, explained, groups.own_aisle, min_shoppers)

    def of(self, numbers: tuple[np.ndarray, np.ndarray], categories: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
        """The first level that passes for each pair, with the lift that was counted there and its shoppers.

        Each argument has the focals', and then the add-ons'.
        """
        counts, aisle_of = self.counts, self.groups.aisle_of_category
        passed, lift, shoppers = counts.at(*numbers, self.pair_passed, self.pair_lift, counts.shoppers)
        aisles = aisle_of[categories[0]], aisle_of[categories[1]]
        passes = [passed, self.categories.passed[categories], self.aisles.passed[aisles]]
        lifts = [lift, self.categories.lift[categories], self.aisles.lift[aisles]]
        witnesses = [shoppers, self.categories.shoppers[categories], self.aisles.shoppers[aisles]]
        return pd.DataFrame(
            {
                "level": np.select(passes, [Level.PAIR, Level.CATEGORIES, Level.AISLES], Level.NONE).astype(np.int8),
                "times_chance": np.select(passes, lifts, 0).astype(np.float32),
                "evidence_shoppers": np.select(passes, witnesses, 0).astype(np.float32),
            }
        )


def add_up_by_aisle(by_category: np.ndarray, groups: Groups) -> np.ndarray:
    """A symmetric table of categories by categories, as one of aisles by aisles."""
    in_aisle = members(groups.aisle_of_category)
    aisles_by_categories = in_aisle.T @ by_category
    return in_aisle.T @ aisles_by_categories.T


def _test_pairs(counts: Counts, min_shoppers: int) -> tuple[np.ndarray, np.ndarray]:
    """Each entry's lift, and whether it is significant."""

    def lift_over(chance: np.ndarray) -> np.ndarray:
        return counts.shoppers / np.maximum(chance[counts.first] * chance[counts.second], TINY)

    chance = counts.chance(counts.shoppers)
    lift = lift_over(chance)
    shoppers_of_product = chance * chance.sum()
    tests = np.count_nonzero(shoppers_of_product >= min_shoppers - ROUNDING) ** 2 / 2

    # A few dominant pairs make all the others look better than chance, so those are also judged among themselves.
    dominant = significant(counts.shoppers, lift / DOMINANT_LIFT, tests, min_shoppers)
    lift_among_others = lift_over(counts.chance(counts.shoppers * ~dominant))
    cautious_lift = np.where(dominant, lift, np.minimum(lift, lift_among_others))
    return lift, significant(counts.shoppers, cautious_lift, tests, min_shoppers)
