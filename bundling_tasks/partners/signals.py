"""What hints at a pair's lift: how many times as often as chance new shoppers will buy the two together.

Each signal is zero where it knows nothing. Most are the logarithm of a lift that is shrunk towards one.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import Groups, name_vectors
from bundling_tasks.core import config
from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.blocks import at_pairs, on_every_core, pieces, places_in
from bundling_tasks.embeddings import Space, paired_dot
from bundling_tasks.partners.counts import TINY, Counts, by_chance
from bundling_tasks.partners.evidence import add_up_by_aisle
from bundling_tasks.partners.metadata import Lookalikes

GROUP_STRENGTH, TASTE_STRENGTH, HABIT_STRENGTH = 10, 5, 3  # shoppers that each prior is worth
ROUGH = {"embeddings": 0.3, "categories": 0.5, "names": 0.5}  # the lift that a pair's own counts are set against
POPULARITY_POWER = 0.85
POPULARITY_FLOOR = 0.05  # of the mean, so that a product with no sales yet can still be a partner
LINES_FADE = 3  # times as fast as pairs do
SAME_PRICE = 0.02
CHUNK = 100_000  # pairs


class Signals:
    """Methods take rows of `products`. The baskets' columns are product numbers, and the vocabulary leads both."""

    def __init__(
        self,
        baskets: Baskets,
        counts: Counts,
        groups: Groups,
        products: pd.DataFrame,
        space: Space,
        settings: config.Affinity,
        negatives: int,
    ) -> None:
        self.baskets, self.counts, self.groups = baskets, counts, groups
        self.products, self.space, self.settings = products, space, settings
        self.known = len(space.v)  # the size of the vocabulary
        self.column = products.number.to_numpy() % counts.size  # -1 becomes the spare last one
        self.faded = counts.matrix(counts.faded)
        self.chance = counts.chance(counts.faded)[self.column]
        self.recent_chance = counts.chance(counts.recent)[self.column]
        self.popularity = self._popularity()

        with_category = (self.faded @ members(groups.category_of_column)).tocsr().sorted_indices()
        between_categories = (members(groups.category_of_column).T @ with_category).toarray()
        cells = with_category.tocoo()
        self.with_category_keys = cells.row.astype(np.int64) * len(between_categories) + cells.col
        self.with_category_shoppers = cells.data
        self.category_term = _log_category_lifts(between_categories, groups)
        self.category_chance = between_categories.sum(axis=1) / np.sqrt(max(between_categories.sum(), TINY))

        self.size_term = _size_term(baskets.matrix, negatives)[self.column]
        self.addon_vectors = np.hstack([space.u, space.v, self.size_term[: self.known, None]])
        self.words, self.price = name_vectors(products.name), products.price.to_numpy(float)

    def _popularity(self) -> np.ndarray:
        """Pairs lean on the largest baskets and lines do not, so the geometric mean of the two predicts sales best."""

        def relative(sales: np.ndarray) -> np.ndarray:
            return sales / max(sales[: self.known].mean(), TINY) + POPULARITY_FLOOR

        basket_weights = 0.5 ** (LINES_FADE * self.baskets.age / self.settings.half_life_days)
        lines = (self.baskets.matrix.T @ basket_weights)[self.column]
        return (np.sqrt(relative(self.chance) * relative(lines)) ** POPULARITY_POWER).astype(np.float32)

    @cached_property
    def lookalikes(self) -> Lookalikes:
        return Lookalikes.learn(self.products.iloc[: self.known], self.space)

    def vectors(self, rows: np.ndarray) -> np.ndarray:
        """v and u side by side; borrowed outside the vocabulary."""
        own = self.space.take(np.minimum(rows, self.known - 1))
        vectors, outside = np.hstack([own.v, own.u]), rows >= self.known
        if outside.any():
            lent = self.lookalikes.vectors(self.products.iloc[rows[outside]])
            vectors[outside] = np.hstack([lent.v, lent.u])
        return vectors

    def rough_lifts(self, rows: np.ndarray, vectors: np.ndarray | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """A quick lift of `rows` with the whole vocabulary, for choosing the pairs that get a closer look.

        It comes a few rows at a time, each with their place in `rows`.
        """
        half, group = np.float32(ROUGH["embeddings"] / 2), self.groups.category
        left = np.c_[self.vectors(rows) if vectors is None else vectors, np.ones(len(rows), np.float32)]
        logs, strength = (half * left) @ self.addon_vectors.T, np.float32(self.settings.prior_strength)
        by_group = np.float32(ROUGH["categories"]) * self.category_term[group[rows]] + half * self.size_term[rows, None]
        seen = self.faded[self.column[rows]][:, : self.known].tocoo()
        for part in pieces(len(rows), self.known):
            lift = logs[part]
            lift += np.take(by_group[part], group[: self.known], axis=1, mode="clip")
            np.exp(np.minimum(lift, 5, out=lift), out=lift)
            if vectors is None:
                expected = np.multiply.outer(self.chance[rows[part]] / strength, self.chance[: self.known])
                expected *= lift
                expected += 1
                lift /= expected
                cells = slice(*np.searchsorted(seen.row, [part.start, part.stop]))
                lift[seen.row[cells] - part.start, seen.col[cells]] *= 1 + seen.data[cells] / strength
            yield part, lift

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The signals of these pairs, with their `shoppers`, `baskets` and `faded` shoppers."""
        if max(focal.max(initial=0), addon.max(initial=0)) >= self.known:
            _ = self.lookalikes  # now, so that threads do not each learn it
        frames = on_every_core(lambda part: self._of(focal[part], addon[part]), pieces(len(focal), cells=CHUNK))
        return pd.concat(frames, ignore_index=True).assign(taste=self._taste(focal, addon))

    def _of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        counts, group, strength = self.counts, self.groups.category, self.settings.prior_strength
        values = counts.shoppers, counts.baskets, counts.faded, counts.recent
        shoppers, baskets, faded, recent = counts.at(self.column[focal], self.column[addon], *values)
        (focals, left), (addons, right) = (np.unique(rows, return_inverse=True) for rows in (focal, addon))
        logits = paired_dot(self.vectors(focals), left, np.roll(self.vectors(addons), self.space.v.shape[1], 1), right)
        signals = {
            "embeddings": ((logits + self.size_term[focal] + self.size_term[addon]) / 2).clip(-5, 5),
            "categories": self.category_term[group[focal], group[addon]],
            "names": np.asarray(self.words[focal].multiply(self.words[addon]).sum(axis=1)).ravel(),
        }
        prior = np.exp(sum(weight * signals[name] for name, weight in ROUGH.items()))

        def with_category(product: np.ndarray, other: np.ndarray) -> np.ndarray:
            found, place = places_in(
                self.with_category_keys, self.column[product] * len(self.category_term) + group[other]
            )
            seen = np.zeros(len(product), np.float32)
            seen[found] = self.with_category_shoppers[place]
            expected = self.chance[product] * self.category_chance[group[other]] * np.exp(signals["categories"])
            return np.log((seen + GROUP_STRENGTH) / (expected + GROUP_STRENGTH))

        def surprise(seen: np.ndarray, chance: np.ndarray) -> np.ndarray:
            return np.log((seen + strength) / (chance[focal] * chance[addon] * prior + strength))

        aisle = self.groups.aisle_of_category
        signals |= {
            "product_with_category": with_category(focal, addon) + with_category(addon, focal),
            "same_price": np.abs(self.price[focal] - self.price[addon]) < SAME_PRICE * self.price[focal],
            "same_aisle": (aisle[group[focal]] == aisle[group[addon]]) & self.groups.has_several_aisles,
            "counts": surprise(faded, self.chance),
            "recent_counts": surprise(recent, self.recent_chance),
            "breadth": np.log((shoppers + HABIT_STRENGTH) / (baskets + HABIT_STRENGTH)),
        }
        return pd.DataFrame(signals | {"shoppers": shoppers, "baskets": baskets, "faded": faded}, dtype=np.float32)

    @cached_property
    def _bought_by(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix, np.ndarray, float]:
        """Shoppers by products; its transpose, in which a shopper who buys much weighs less; chance; the prior."""
        ever = (members(self.baskets.shopper).T @ self.baskets.matrix[:, : self.known]).tocsr().sign()
        size = np.diff(ever.indptr).astype(np.float32)
        weight = 1 / np.sqrt(size + 10)
        total = ever.T @ (weight * (size - 1))
        prior = TASTE_STRENGTH * float(weight @ size**2 / max(size @ size, 1)) + 1e-9
        return ever, (ever.T @ sparse.diags(weight)).tocsr(), total / np.sqrt(max(total.sum(), 1e-9)), prior

    def _taste(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Whether the same shoppers buy both, on any trips."""
        taste, known = np.zeros(len(focal), np.float32), np.maximum(focal, addon) < self.known
        if known.any() and len(self.baskets):
            ever, weighted, chance, prior = self._bought_by
            focal, addon = focal[known], addon[known]
            seen = at_pairs(lambda rows: (weighted[rows] @ ever).toarray(), self.known, focal, addon)
            taste[known] = np.log((seen + prior) / (chance[focal] * chance[addon] + prior))
        return taste


def _log_category_lifts(between_categories: np.ndarray, groups: Groups) -> np.ndarray:
    """Each two categories' lift is shrunk towards that of their aisles."""
    between_aisles = add_up_by_aisle(between_categories, groups)
    aisle_lift = (between_aisles + GROUP_STRENGTH) / (by_chance(between_aisles) + GROUP_STRENGTH)
    prior = aisle_lift[np.ix_(groups.aisle_of_category, groups.aisle_of_category)]
    lift = (between_categories + GROUP_STRENGTH) / (by_chance(between_categories) + GROUP_STRENGTH / prior)
    return np.log(lift, dtype=np.float32)


def _size_term(baskets: sparse.csr_matrix, negatives: int) -> np.ndarray:
    """exp(v·u) is a lift over the unigram distribution, which weighs a basket by its size and not by its pairs."""
    lines = baskets.getnnz(axis=0)
    pairs = baskets.T @ (np.diff(baskets.indptr) - 1.0)
    pairs_per_line = max(pairs.sum(), 1) / max(lines.sum(), 1)
    return np.log(negatives * (lines + 2) * pairs_per_line / (pairs + 2 * pairs_per_line), dtype=np.float32)
