"""What hints at a pair's lift: how many times as often as chance new shoppers will buy the two together."""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import name_vectors
from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.blocks import at_pairs
from bundling_tasks.core.config import Config, ranking
from bundling_tasks.embeddings import TINY, Space, Weighted, chance_of, paired_dot


class Signals:
    """The products are the rows of the space and the columns of the baskets. Methods take their places."""

    def __init__(self, products: pd.DataFrame, space: Space, baskets: Baskets, config: Config) -> None:
        self.space, self.size = space, len(products)
        weighted = Weighted.of(baskets, config)
        self.together = CoCounts(weighted.baskets)
        self.popularity = _popularity(baskets, self.together.chance, config.affinity.half_life_days)
        self.words = name_vectors(products.name)

        self.category = _best_selling_categories(products.category_code.to_numpy(), self.together.chance)
        by_category = weighted.baskets @ members(self.category)
        own_cells = (
            members(self.category).T @ weighted.baskets.power(2).sum(axis=0).A1
        )  # a product with itself is no pair
        self.category_pairs = ((by_category.T @ by_category).toarray() - np.diag(own_cells)).clip(0)
        self.category_chance = np.bincount(self.category, self.together.chance).astype(np.float32)

        sizes = weighted.ever_bought.getnnz(axis=1).astype(float)
        history_weights = 1 / np.sqrt(sizes + ranking.HISTORY_SIZE_OFFSET)
        self.on_any_trips = CoCounts(sparse.diags(np.sqrt(history_weights, dtype=np.float32)) @ weighted.ever_bought)
        usual_weight = (history_weights @ sizes**2 + TINY) / (sizes @ sizes + TINY)  # of the shopper of a usual pair
        self.taste_prior = float(ranking.TASTE_PRIOR * usual_weight)

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The four signals, each zero where it knows nothing; and the counts behind them, beside chance's."""
        seen, expected = self.together.of(focal, addon)
        both_bought, both_by_chance = self.on_any_trips.of(focal, addon)
        first, second = self.category[focal], self.category[addon]
        has_categories = (first > 0) & (second > 0)
        category_seen = self.category_pairs[first, second] * has_categories
        category_expected = self.category_chance[first] * self.category_chance[second] * has_categories
        signals = {
            "vectors": paired_dot(self.space.v, focal, self.space.u, addon),
            "categories": _log_lift(category_seen, category_expected, ranking.CATEGORY_PRIOR),
            "taste": _log_lift(both_bought, both_by_chance, self.taste_prior),
            "names": np.asarray(self.words[focal].multiply(self.words[addon]).sum(axis=1)).ravel(),
        }
        counts = {"seen": seen, "expected": expected}
        counts |= {"category_seen": category_seen, "category_expected": category_expected}
        popularity = self.popularity[focal] * self.popularity[addon]
        return pd.DataFrame(signals | counts | {"popularity": popularity}, dtype=np.float32)


class CoCounts:
    """How often two columns of a matrix of weights share a row."""

    def __init__(self, rows: sparse.csr_matrix) -> None:
        self.rows, self.by_column = rows.tocsr(), rows.T.tocsr()
        self.chance = chance_of(self.rows)

    def with_all(self, columns: np.ndarray) -> sparse.csr_matrix:
        return self.by_column[columns] @ self.rows

    def of(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts of these pairs, and what chance would give."""
        seen = at_pairs(lambda columns: self.with_all(columns).toarray(), len(self.chance), first, second)
        return seen, self.chance[first] * self.chance[second]


def _log_lift(seen: np.ndarray, expected: np.ndarray, prior: float) -> np.ndarray:
    return np.log((seen + prior) / (expected + prior))


def _popularity(baskets: Baskets, chance: np.ndarray, half_life: float) -> np.ndarray:
    """Pairs lean on the largest baskets and lines do not, so the geometric mean of the two predicts sales best."""

    def relative(sales: np.ndarray) -> np.ndarray:
        mean = sales.sum() / max(np.count_nonzero(chance), 1)
        return sales / max(mean, TINY) + ranking.POPULARITY_FLOOR

    recent_lines = baskets.matrix.T @ 0.5 ** (ranking.POPULARITY_FADE * baskets.age / half_life)
    return (np.sqrt(relative(chance) * relative(recent_lines)) ** ranking.POPULARITY_POWER).astype(np.float32)


def _best_selling_categories(codes: np.ndarray, sales: np.ndarray) -> np.ndarray:
    """Each product's category, numbered from 1 by its sales; 0 if it has sold too little to have a lift."""
    category = pd.factorize(codes)[0]
    totals = np.bincount(category, sales)
    number = np.zeros(len(totals), int)
    largest = np.argsort(-totals, kind="stable")[: min(ranking.MOST_CATEGORIES, np.count_nonzero(totals))]
    number[largest] = np.arange(1, len(largest) + 1)
    return number[category]
