"""The paper's C and S, from the night's vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.embeddings import Space, load_space, paired_dot, unit
from bundling_tasks.partners.metadata import fill_untrained

# Without views: the weights of similar company, the same aisle and the same category, and of being bought together.
COMPANY, SAME_AISLE, SAME_CATEGORY, TOGETHER_PENALTY = 0.6, 0.2, 0.2, 1.5
HALF_TRUSTED = 30  # views at which a search vector is half the product's own, and half its lookalikes'


@dataclass(frozen=True)
class Similarity:
    """Rows and columns are those of `products`: the vocabulary, then any other products that were asked for."""

    night: Night
    products: pd.DataFrame  # `row` is each one's among all the night's products

    @classmethod
    def covering(cls, night: Night, products: pd.DataFrame, *rows: np.ndarray) -> "Similarity":
        wanted = products.in_vocabulary.to_numpy(copy=True)
        for some in rows:
            wanted[some] = True
        return cls(night, products[wanted].reset_index(names="row"))

    def __len__(self) -> int:
        return len(self.products)

    @cached_property
    def purchase(self) -> Space:
        space = load_space(self.night, "purchase")
        assert space is not None
        return fill_untrained(self.products, space)

    @cached_property
    def search(self) -> Space | None:
        space, views = load_space(self.night, "search"), self.products.views.to_numpy()
        return space and fill_untrained(self.products, space, views / (views + HALF_TRUSTED))

    @cached_property
    def together(self) -> sparse.csr_matrix:
        """Purchase baskets that hold both products."""
        numbers = self.products.number.to_numpy()
        row = np.full(self.night.rows(tables.DEMAND) + 1, -1, np.int32)
        row[numbers] = np.arange(len(numbers))  # products with no events land in the spare last place
        pairs = self.night.arrow(tables.PAIRS, ["a", "b", "baskets"])
        a, b = row[pairs["a"].to_numpy()], row[pairs["b"].to_numpy()]
        known = (a >= 0) & (b >= 0)
        upper = sparse.csr_matrix((pairs["baskets"].to_numpy()[known], (a[known], b[known])), (len(self), len(self)))
        return (upper + upper.T).tocsr()

    @cached_property
    def alike_space(self) -> Space:
        return self.search or self.purchase

    @cached_property
    def _company(self) -> np.ndarray:
        return self.purchase.v[self.purchase.trained].mean(axis=0)

    def alike_vectors(self, space: Space) -> np.ndarray:
        """Unit vectors whose products are S. Without views, they say what company a product keeps in baskets."""
        return space.direction if self.search else unit(space.v - self._company)

    @cached_property
    def alike(self) -> np.ndarray:
        return self.alike_vectors(self.alike_space)

    def complementarity(self, rows: np.ndarray) -> np.ndarray:
        return self.purchase.direction[rows] @ self.purchase.direction.T

    def substitutability(self, rows: np.ndarray) -> np.ndarray:
        scores = self.with_placement(self.alike[rows] @ self.alike.T, self.aisle[rows, None], self.category[rows, None])
        if self.search is None:
            both = self.together[rows].tocoo()
            scores[both.row, both.col] = self._apart(scores[both.row, both.col], rows[both.row], both.col, both.data)
        return scores

    @cached_property
    def aisle(self) -> np.ndarray:
        return self.products.aisle_code.to_numpy()

    @cached_property
    def category(self) -> np.ndarray:
        return self.products.category_code.to_numpy()

    def with_placement(
        self, cosine: np.ndarray, aisle: np.ndarray, category: np.ndarray, columns: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Company alone cannot tell a substitute from a matter of taste, so without views aisle and category count too."""
        if self.search:
            return cosine
        scores = COMPANY * cosine
        scores[aisle == self.aisle[columns]] += SAME_AISLE
        scores[category == self.category[columns]] += SAME_CATEGORY
        return scores

    def _apart(self, cosine: np.ndarray, focal: np.ndarray, addon: np.ndarray, together: np.ndarray) -> np.ndarray:
        """Similar company marks a substitute only if the two are seldom bought together."""
        purchases = self.products.purchases.to_numpy()
        share = together / (np.sqrt(purchases[focal] * purchases[addon]) + 2)
        return np.maximum(cosine - TOGETHER_PENALTY * share, -1).astype(np.float32)

    def warm(self) -> None:
        """Load everything now, so that threads do not each load it."""
        _ = self.together, self.alike, self.purchase.direction

    def of_pairs(self, focal: np.ndarray, addon: np.ndarray, together: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C and S of pairs of rows, which shared `together` baskets."""
        direction = self.purchase.direction
        complementarity = paired_dot(direction, focal, direction, addon)
        cosine = paired_dot(self.alike, focal, self.alike, addon)
        substitutability = self.with_placement(cosine, self.aisle[focal], self.category[focal], addon)
        if self.search is None:
            substitutability = self._apart(substitutability, focal, addon, together)
        return complementarity.clip(-1, 1), substitutability.clip(-1, 1)
