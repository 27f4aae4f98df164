"""Whether a pair makes sense as a bundle: not the same thing twice, a fit, and the right way round."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse, special

from bundling_tasks.catalog import NO_AISLE, complement_groups, has_category, median_line_price
from bundling_tasks.core.blocks import by_distinct_pairs
from bundling_tasks.offers import Objection
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging import fit

PROVEN_SHOPPERS, PROVEN_LIFT = 5, 2  # of a pair's own, and times chance; no guess from names can then refuse it
# The share of a family's orders that must hold two of it, and keep them, for two of it to be a bundle.
VARIETY_OF_COLOURS = 0.5  # for names that differ in a colour, or only in a number
VARIETY_OF_KIND = 0.25  # for two flavours, or two things from one category
VARIETY_OF_EVERYDAY = 0.01  # the same for cheap things that go into a basket with others: the paper's variety bundle
SELDOM_ALONE = 0.2  # of the orders of such things
ALIKE_WORDS, ALIKE_SHARE = 3, 0.6  # that two names of one kind share, and their share of the shorter name
LIKE_PRICE = np.log(2.5)
BIG_TICKET = np.log(2)  # above the price of the shop's usual line
# How much dearer than the main product an add-on may be, before it is what the shopper came for.
DEARER, DEARER_IF_BIG_TICKET = np.log(6), np.log(2)
FAR_CHEAPER = np.log(0.5)  # such an add-on is one, whatever else of its category costs
BOUGHT_ALONE = 0.5  # the weight of the log-odds of being bought alone, beside that of the log price
ALONE_BY_CHANCE = 0.7  # a smaller gap between two products' log-odds says nothing

NUMBERS = ("stem", "kind", "sizes", "colours")


class Sense:
    """Methods take rows of `products`: focals `focal` and add-ons `addon`.

    Prices are those that shoppers paid, so a new price changes no verdict.
    """

    def __init__(self, products: pd.DataFrame, traits: pd.DataFrame, counts: PairCounts | None = None) -> None:
        known = traits.set_index("product_id").reindex(products.product_id)
        self.number = {name: known[name].fillna(-1).to_numpy(int) for name in NUMBERS}
        self.number["group"] = products.category_code.where(products.category != NO_AISLE, -1).to_numpy(int)
        self.variety = {name: known[f"{name}_variety"].to_numpy(float) for name in ("stem", "kind", "group")}
        self.category, self.has_category = complement_groups(products), has_category(products).to_numpy()
        self.words = _as_matrix(known.words)
        self.log_odds_alone = special.logit(known.alone.to_numpy(float).clip(0.1, 0.9))
        self.log_price = np.log(products.usual_price.to_numpy(float))
        family = np.where(self.number["group"] >= 0, self.number["group"], -2 - self.number["kind"])
        self.usual_log_price = _mean_within(family, self.log_price, products.purchases.to_numpy())

        big_ticket = np.log(median_line_price(products.usual_price, products.purchases)) + BIG_TICKET
        is_big_ticket = self.log_price > big_ticket
        # The cheapest server is still a server. A kind that was found from names is too mixed to say so.
        of_dear_category = (self.number["group"] >= 0) & (self.usual_log_price > big_ticket)
        self.may_be_dearer = np.where(is_big_ticket | of_dear_category, DEARER_IF_BIG_TICKET, DEARER)
        usually_alone = _mean_within(family, known.alone.to_numpy(float), products.purchases.to_numpy())
        self.is_everyday = ~is_big_ticket & (usually_alone < SELDOM_ALONE)

        distinct = {(): 0}
        specs = [distinct.setdefault(tuple(each), len(distinct)) for each in known.specs.dropna()]
        self.spec = np.zeros(len(products), int)
        self.spec[known.specs.notna()] = specs
        self.specs = [fit.from_texts(texts) for texts in distinct]

        self.title = products.groupby(["name", "category_code"], sort=False).ngroup().to_numpy()

        self.proven = np.zeros(0, int)
        if counts:
            proven = counts.bought_by(PROVEN_SHOPPERS).query(f"lift >= {PROVEN_LIFT}")
            self.proven = self._keys(proven["first"].to_numpy(), proven.second.to_numpy())

    def _keys(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.minimum(first, second).astype(np.int64) * len(self.spec) + np.maximum(first, second)

    def _same(self, name: str, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        numbers = self.number[name]
        return (numbers[focal] == numbers[addon]) & (numbers[focal] >= 0)

    def _differ(self, name: str, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.number[name][focal] != self.number[name][addon]

    def are_one_kind(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Where the catalogue has categories, they tell a bath bomb from a cherry bomb."""
        apart = self.has_category[focal] & self._differ("group", focal, addon)
        one_kind = self._same("kind", focal, addon) & ~apart
        unsure = ~one_kind & ~apart & ~(np.abs(self.log_price[focal] - self.log_price[addon]) > LIKE_PRICE)
        one_kind[unsure] = self._read_alike(focal[unsure], addon[unsure])
        return one_kind | self._same("stem", focal, addon)

    def _read_alike(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Each name says that it is the other's kind; or one does, and they are mostly the same words."""
        names_addon, names_focal = self._names_kind(focal, addon), self._names_kind(addon, focal)
        alike, one_way = names_addon & names_focal, names_addon ^ names_focal
        first, second = self.words[focal[one_way]], self.words[addon[one_way]]
        shared = first.multiply(second).getnnz(axis=1)
        shorter = np.minimum(first.getnnz(axis=1), second.getnnz(axis=1))
        alike[one_way] = (shared >= ALIKE_WORDS) & (shared >= ALIKE_SHARE * shorter)
        return alike

    def _names_kind(self, product: np.ndarray, other: np.ndarray) -> np.ndarray:
        if not len(product):
            return np.zeros(0, bool)
        return np.asarray(self.words[product, self.number["kind"][other] + 1]).ravel()

    def are_variety(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Two of one kind or category. A whole aisle holds complements too, if their names tell them apart."""
        kind = self.number["kind"]
        told_apart = ~self.has_category[focal] & (kind[focal] >= 0) & (kind[addon] >= 0)
        return self.are_one_kind(focal, addon) | ((self.category[focal] == self.category[addon]) & ~told_apart)

    def objections(
        self, focal: np.ndarray, addon: np.ndarray, known_to_fit: np.ndarray
    ) -> Iterator[tuple[Objection, np.ndarray]]:
        unproven = ~pd.Series(self._keys(focal, addon)).isin(self.proven).to_numpy()
        yield Objection.NO_FIT, unproven & ~(self.fit(focal, addon) | known_to_fit)
        yield Objection.SAME_THING, self._is_same_thing(focal, addon) | (self.title[focal] == self.title[addon])
        yield Objection.ALTERNATIVES, self._are_alternatives(focal, addon, unproven)
        yield Objection.WRONG_WAY, self._is_wrong_way(focal, addon)

    def fit(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return by_distinct_pairs(
            lambda f, a: fit.fits(self.specs[f], self.specs[a]), self.spec[focal], self.spec[addon]
        )

    def _is_same_thing(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        seldom_several = self.variety["stem"][focal] < VARIETY_OF_COLOURS
        return self._same("stem", focal, addon) & (self._differ("sizes", focal, addon) | seldom_several)

    def _are_alternatives(self, focal: np.ndarray, addon: np.ndarray, unproven: np.ndarray) -> np.ndarray:
        of_flavours = np.where(self.is_everyday[focal], VARIETY_OF_EVERYDAY, VARIETY_OF_KIND)
        needed = np.where(self._differ("colours", focal, addon), VARIETY_OF_COLOURS, of_flavours)
        of_a_kind = self.are_one_kind(focal, addon) & (self.variety["kind"][focal] < needed)
        of_a_group = self._same("group", focal, addon) & (self.variety["group"][focal] < of_flavours)
        return of_a_kind | (of_a_group & unproven)

    def _is_wrong_way(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        dearer = np.nan_to_num(self.log_price[addon] - self.log_price[focal])
        more_often_alone = np.nan_to_num(self.log_odds_alone[addon] - self.log_odds_alone[focal])
        # The largest disk may cost more than the smallest server, so what such things usually cost counts too.
        usually_dearer = self.usual_log_price[addon] - self.usual_log_price[focal]
        dearer = np.where(dearer > FAR_CHEAPER, np.fmax(dearer, usually_dearer), dearer)
        return dearer + BOUGHT_ALONE * (more_often_alone - ALONE_BY_CHANCE).clip(0) > self.may_be_dearer[addon]


def _as_matrix(words: pd.Series) -> sparse.csr_matrix:
    """Products by words. The first column stands for no word, and is empty."""
    lists = [np.asarray(each if np.iterable(each) else (), int) for each in words]
    columns = np.concatenate([np.zeros(0, int), *lists]) + 1
    starts = np.r_[0, np.cumsum(list(map(len, lists)))]
    return sparse.csr_matrix((np.ones(len(columns), bool), columns, starts), (len(lists), columns.max(initial=0) + 1))


def _mean_within(family: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each product, the weighted mean of its family's values. The family -1 is none."""
    code, weights = pd.factorize(family)[0], np.where(np.isnan(values), 0, weights)
    total = np.bincount(code, weights)
    mean = np.bincount(code, weights * np.nan_to_num(values)) / np.where(total > 0, total, np.nan)
    return np.where(family == -1, np.nan, mean[code])
