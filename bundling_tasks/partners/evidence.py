"""All that a night has learnt about pairs of products, ready to be asked."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.baskets import load_baskets
from bundling_tasks.core.held import hold
from bundling_tasks.core.lake import Night
from bundling_tasks.core.space import Space, load_space, paired_dot, unit
from bundling_tasks.partners.affinity import Affinity
from bundling_tasks.partners.metadata import fill_untrained
from bundling_tasks.partners.proof import LEVELS
from bundling_tasks.partners.signals import Signals
from bundling_tasks.partners.weights import Weights

# Without views: the weights of similar company, the same aisle and the same category, and of being bought together.
COMPANY, SAME_AISLE, SAME_CATEGORY, TOGETHER_PENALTY = 0.6, 0.2, 0.2, 1.5
HALF_TRUSTED = 30  # views at which a search vector is half the product's own, and half its lookalikes'


def _key(night: Night) -> object:
    tokens = [(night.manifest(stage) or {}).get("token") for stage in ("embed_purchase", "embed_search", "evaluate")]
    return night.folder, tokens, night.config.bundles.min_shoppers


@dataclass(frozen=True)
class Evidence:
    """Rows and columns are those of `products`: the vocabulary, then any other products that were asked for."""

    night: Night
    products: pd.DataFrame
    catalog: pd.DataFrame  # all the night's products
    before: date | None = None  # counts only the baskets before this day

    @classmethod
    def covering(
        cls, night: Night, products: pd.DataFrame, *ids: pd.Series | list[str], before: date | None = None
    ) -> "Evidence":
        wanted = products.in_vocabulary
        for some in ids:
            wanted = wanted | products.product_id.isin(some)

        def make() -> "Evidence":
            return cls(night, products[wanted].reset_index(names="row"), products, before)

        if before or wanted.sum() > products.in_vocabulary.sum():
            return make()
        return hold("vocabulary", _key(night), make, until="candidates", source=products)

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
    def affinity(self) -> Affinity:
        """Over the rows of the catalogue."""
        key = _key(self.night), self.before
        return hold("affinity", key, self._affinity, until="readout", source=self.catalog)

    def _affinity(self) -> Affinity:
        night, facts = self.night, self.night.facts("evaluate")
        (embeddings, settings), baskets = night.chosen_settings(), load_baskets(night, "purchase")
        if self.before:
            baskets = baskets.split_latest(max((night.day - self.before).days + 1, 0))[0]
        space = self.purchase.take(slice(int(self.products.in_vocabulary.sum())))
        signals = Signals(baskets, self.catalog, space, settings, embeddings.negatives)
        weights = Weights(**facts["weights"]) if "weights" in facts else Weights.starting(settings)
        return Affinity(signals, weights, night.config.bundles.min_shoppers, facts.get("similar", []))

    @cached_property
    def together(self) -> sparse.csr_matrix:
        """Purchase baskets that hold both products."""
        numbers = self.products.number.to_numpy()
        row = np.full(self.night.rows(tables.DEMAND) + 1, -1, np.int32)
        row[numbers] = np.arange(len(numbers))  # products with no events land in the spare last place
        pairs = self.night.arrow(tables.PAIRS)
        a, b = row[pairs["a"].to_numpy()], row[pairs["b"].to_numpy()]
        known = (a >= 0) & (b >= 0)
        upper = sparse.csr_matrix((pairs["baskets"].to_numpy()[known], (a[known], b[known])), (len(self), len(self)))
        return (upper + upper.T).tocsr()

    @cached_property
    def alike_space(self) -> Space:
        return self.search or self.purchase

    @cached_property
    def _company(self) -> np.ndarray:
        return self.purchase.v[self.purchase.trained, 1:].mean(axis=0)

    def alike_vectors(self, space: Space) -> np.ndarray:
        """Unit vectors whose products are S. Without views, they say what company a product keeps in baskets."""
        return space.direction if self.search else unit(space.v[:, 1:] - self._company)

    @cached_property
    def alike(self) -> np.ndarray:
        return self.alike_vectors(self.alike_space)

    def complementarity(self, rows: np.ndarray) -> np.ndarray:
        return self.purchase.direction[rows] @ self.purchase.direction.T

    def substitutability(self, rows: np.ndarray) -> np.ndarray:
        scores = self.shelved(self.alike[rows] @ self.alike.T, self._shelf[:, rows, None], slice(None))
        if self.search is None:
            both = self.together[rows].tocoo()
            scores[both.row, both.col] = self._apart(scores[both.row, both.col], rows[both.row], both.col, both.data)
        return scores

    @cached_property
    def _shelf(self) -> np.ndarray:
        return self.products[["aisle_code", "category_code"]].to_numpy().T

    def shelved(self, cosine: np.ndarray, shelf: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
        """Company alone cannot tell a substitute from a matter of taste, so without views the shelf counts too."""
        if self.search:
            return cosine
        aisle, category = self._shelf[:, columns]
        return (
            COMPANY * cosine
            + np.float32(SAME_AISLE) * (shelf[0] == aisle)
            + np.float32(SAME_CATEGORY) * (shelf[1] == category)
        )

    def _apart(self, cosine: np.ndarray, focal: np.ndarray, addon: np.ndarray, together: np.ndarray) -> np.ndarray:
        """Similar company marks a substitute only if the two are seldom bought together."""
        purchases = self.products.purchases.to_numpy()
        share = together / (np.sqrt(purchases[focal] * purchases[addon]) + 2)
        return np.maximum(cosine - TOGETHER_PENALTY * share, -1).astype(np.float32)

    def warm(self) -> None:
        """Load everything now, so that threads do not each load it."""
        _ = self.together, self.alike, self.purchase.direction

    def measure(self, focal: np.ndarray, addon: np.ndarray, judged: pd.DataFrame | None = None) -> pd.DataFrame:
        """The columns of the pool, for pairs of rows. `judged` is their affinity, if that is known already."""
        if judged is None:
            row = self.products.row.to_numpy()
            judged = self.affinity.judge(self.affinity.observe(row[focal], row[addon]))
        together = judged.baskets.to_numpy(int)
        alike = self.shelved(paired_dot(self.alike, focal, self.alike, addon), self._shelf[:, focal], addon)
        direction, ids = self.purchase.direction, self.products.product_id.to_numpy()
        return judged.reset_index(drop=True).assign(
            focal_id=ids[focal],
            addon_id=ids[addon],
            complementarity=paired_dot(direction, focal, direction, addon).clip(-1, 1),
            substitutability=(alike if self.search else self._apart(alike, focal, addon, together)).clip(-1, 1),
            co_purchases=together,
            shoppers=judged.shoppers.to_numpy(int),
            evidence=np.array(LEVELS, object)[judged.level.to_numpy()],
        )[list(tables.POOL.types)]
