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
from bundling_tasks.core.blocks import at_pairs, on_every_core, pieces
from bundling_tasks.core.config import ranking
from bundling_tasks.embeddings import Space, paired_dot
from bundling_tasks.partners.counts import TINY, Counts, by_chance
from bundling_tasks.partners.evidence import add_up_by_aisle
from bundling_tasks.partners.metadata import Lookalikes

WILDEST = 5  # the furthest from zero that the vectors' log lift is believed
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
    ) -> None:
        self.baskets, self.counts, self.groups = baskets, counts, groups
        self.products, self.space, self.settings = products, space, settings
        self.known = len(space.v)  # the size of the vocabulary
        self.column = products.number.to_numpy() % counts.size  # -1 becomes the spare last one
        self.faded = counts.matrix(counts.faded)
        self.chance = counts.chance(counts.faded)[self.column]
        self.popularity = self._popularity()

        in_category = members(groups.category_of_column)
        self.category_term = _log_category_lifts((in_category.T @ self.faded @ in_category).toarray(), groups)
        self.words, self.price = name_vectors(products.name), products.price.to_numpy(float)

    def _popularity(self) -> np.ndarray:
        """Pairs lean on the largest baskets and lines do not, so the geometric mean of the two predicts sales best."""

        def relative(sales: np.ndarray) -> np.ndarray:
            return sales / max(sales[: self.known].mean(), TINY) + ranking.POPULARITY_FLOOR

        basket_weights = 0.5 ** (ranking.LINES_FADE * self.baskets.age / self.settings.half_life_days)
        lines = (self.baskets.matrix.T @ basket_weights)[self.column]
        return (np.sqrt(relative(self.chance) * relative(lines)) ** ranking.POPULARITY_POWER).astype(np.float32)

    @cached_property
    def lookalikes(self) -> Lookalikes:
        return Lookalikes.learn(self.products.iloc[: self.known], self.space)

    def vectors(self, rows: np.ndarray) -> np.ndarray:
        """Their input vectors; borrowed outside the vocabulary."""
        vectors, outside = self.space.v[np.minimum(rows, self.known - 1)], rows >= self.known
        if outside.any():
            vectors[outside] = self.lookalikes.vectors(self.products.iloc[rows[outside]]).v
        return vectors

    def rough_lifts(self, rows: np.ndarray, vectors: np.ndarray | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """A quick lift of `rows` with the whole vocabulary, for choosing the pairs that get a closer look.

        It comes a few rows at a time, each with their place in `rows`.
        """
        settings, group = self.settings, self.groups.category
        vectors_of_rows = self.vectors(rows) if vectors is None else vectors
        logs = (np.float32(settings.embedding_weight) * vectors_of_rows) @ self.space.u.T
        by_group = np.float32(settings.category_weight) * self.category_term[group[rows]]
        strength = np.float32(settings.prior_strength)
        seen = self.faded[self.column[rows]][:, : self.known].tocoo()
        for part in pieces(len(rows), self.known):
            lift = logs[part]
            lift += np.take(by_group[part], group[: self.known], axis=1, mode="clip")
            np.exp(np.minimum(lift, WILDEST, out=lift), out=lift)
            if vectors is None:
                expected = np.multiply.outer(self.chance[rows[part]] / strength, self.chance[: self.known])
                expected *= lift
                expected += 1
                lift /= expected
                cells = slice(*np.searchsorted(seen.row, [part.start, part.stop]))
                lift[seen.row[cells] - part.start, seen.col[cells]] *= 1 + seen.data[cells] / strength
            yield part, lift

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The signals of these pairs, with `shoppers`, `baskets`, `faded` shoppers and `same_aisle`."""
        if max(focal.max(initial=0), addon.max(initial=0)) >= self.known:
            _ = self.lookalikes  # now, so that threads do not each learn it
        frames = on_every_core(lambda part: self._of(focal[part], addon[part]), pieces(len(focal), cells=CHUNK))
        return pd.concat(frames, ignore_index=True).assign(taste=self._taste(focal, addon))

    def _log_lifts(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """v·u is the same both ways round, so the product that is in the vocabulary lends its u."""
        inner, outer = np.minimum(focal, addon), np.maximum(focal, addon)
        (outers, outer_place), (inners, inner_place) = (np.unique(each, return_inverse=True) for each in (outer, inner))
        u = self.space.u[np.minimum(inners, self.known - 1)]
        if (outside := inners >= self.known).any():
            u[outside] = self.lookalikes.vectors(self.products.iloc[inners[outside]]).u
        return paired_dot(self.vectors(outers), outer_place, u, inner_place).clip(-WILDEST, WILDEST)

    def _of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        counts, settings, group = self.counts, self.settings, self.groups.category
        values = counts.shoppers, counts.baskets, counts.faded
        shoppers, baskets, faded = counts.at(self.column[focal], self.column[addon], *values)
        embeddings, categories = self._log_lifts(focal, addon), self.category_term[group[focal], group[addon]]
        rough_lift = np.exp(settings.embedding_weight * embeddings + settings.category_weight * categories)
        expected = self.chance[focal] * self.chance[addon] * rough_lift
        aisle = self.groups.aisle_of_category
        signals = {
            "embeddings": embeddings,
            "categories": categories,
            "names": np.asarray(self.words[focal].multiply(self.words[addon]).sum(axis=1)).ravel(),
            "same_price": np.abs(self.price[focal] - self.price[addon]) < ranking.SAME_PRICE * self.price[focal],
            "counts": np.log((faded + settings.prior_strength) / (expected + settings.prior_strength)),
        }
        facts = {"shoppers": shoppers, "baskets": baskets, "faded": faded}
        facts["same_aisle"] = (aisle[group[focal]] == aisle[group[addon]]) & self.groups.has_several_aisles
        return pd.DataFrame(signals | facts, dtype=np.float32)

    @cached_property
    def _bought_by(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix, np.ndarray, float]:
        """Shoppers by products; its transpose, in which a shopper who buys much weighs less; chance; the prior."""
        ever = (members(self.baskets.shopper).T @ self.baskets.matrix[:, : self.known]).tocsr().sign()
        size = np.diff(ever.indptr).astype(np.float32)
        weight = 1 / np.sqrt(size + 10)
        total = ever.T @ (weight * (size - 1))
        prior = ranking.TASTE_STRENGTH * float(weight @ size**2 / max(size @ size, 1)) + 1e-9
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
    aisle_lift = (between_aisles + ranking.GROUP_STRENGTH) / (by_chance(between_aisles) + ranking.GROUP_STRENGTH)
    prior = aisle_lift[np.ix_(groups.aisle_of_category, groups.aisle_of_category)]
    lift = (between_categories + ranking.GROUP_STRENGTH) / (
        by_chance(between_categories) + ranking.GROUP_STRENGTH / prior
    )
    return np.log(lift, dtype=np.float32)
