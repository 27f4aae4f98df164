"""The paper's complementarity C and substitutability S."""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core.blocks import Groups, best, each_block, unit
from bundling_tasks.core.config import ranking
from bundling_tasks.embeddings import Space, paired_dot

FEW_PURCHASES = 2  # added to two products' own, so that one basket of two rare ones is no large share


def for_sharing_baskets(co_purchases: np.ndarray, purchases: np.ndarray, other_purchases: np.ndarray) -> np.ndarray:
    """Like company marks a substitute only if the two are seldom bought together."""
    share = co_purchases / (np.sqrt(purchases * other_purchases) + FEW_PURCHASES)
    return (ranking.BOUGHT_TOGETHER * share).astype(np.float32)


class Similarity:
    """Methods take places. Without a search space, S is estimated from purchases."""

    def __init__(
        self, places: pd.DataFrame, purchase: Space, search: Space | None, together: sparse.csr_matrix
    ) -> None:
        """`together` has the baskets that each two products share, for those that have places of their own."""
        self.purchase, self.is_estimated, self.together = purchase, search is None, together
        self.addons = together.shape[1]
        self.aisle, self.category = places.aisle_code.to_numpy(), places.category_code.to_numpy()
        self.purchases = places.purchases.to_numpy(np.float32)
        self.weight_of_cosine = 1 if search else ranking.LIKE_COMPANY
        if search:
            self.alike, self.is_known = search.direction, search.trained
        else:
            usual_company = purchase.v[purchase.trained].sum(axis=0) / max(int(purchase.trained.sum()), 1)
            self.alike, self.is_known = unit(purchase.v - usual_company), purchase.trained

    def of(self, focal: np.ndarray, addon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """C and S of these pairs. An estimated S still lacks the part `for_sharing_baskets`."""
        complementarity = paired_dot(self.purchase.direction, focal, self.purchase.direction, addon)
        substitutability = self.weight_of_cosine * paired_dot(self.alike, focal, self.alike, addon)
        if self.is_estimated:
            substitutability += ranking.SAME_AISLE * (self.aisle[focal] == self.aisle[addon])
            substitutability += ranking.SAME_CATEGORY * (self.category[focal] == self.category[addon])
        return complementarity.clip(-1, 1), substitutability.clip(-1, 1)

    def complementarity(self, focals: np.ndarray) -> np.ndarray:
        """With every product that could be an add-on."""
        scores = self.purchase.direction[focals] @ self.purchase.direction[: self.addons].T
        return self._without_unknown(scores, focals, self.purchase.trained)

    def substitutes(self, focals: np.ndarray, count: int) -> pd.DataFrame:
        """`focal`, `rank`, `addon` and `score` of each focal's closest."""

        aisles, categories = Groups(self.aisle, self.addons), Groups(self.category, self.addons)

        def closest(block: np.ndarray) -> pd.DataFrame:
            scores = (self.weight_of_cosine * self.alike[block]) @ self.alike[: self.addons].T
            if self.is_estimated:
                aisles.add(scores, block, ranking.SAME_AISLE)
                categories.add(scores, block, ranking.SAME_CATEGORY)
                self._lower_for_sharing(scores, block[block < self.addons])  # such places come first
            row, rank, addon, score = best(self._without_unknown(scores, block, self.is_known), count)
            return pd.DataFrame({"focal": block[row], "rank": rank, "addon": addon, "score": score.clip(-1, 1)})

        return pd.concat(each_block(focals, self.addons, closest), ignore_index=True)

    def _lower_for_sharing(self, scores: np.ndarray, focals: np.ndarray) -> None:
        both = self.together[focals]
        row = np.repeat(np.arange(len(focals)), np.diff(both.indptr))
        purchases = self.purchases[focals][row], self.purchases[both.indices]
        scores.ravel()[row * self.addons + both.indices] += for_sharing_baskets(
            both.data.astype(np.float32), *purchases
        )

    def _without_unknown(self, scores: np.ndarray, focals: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """Nothing is its own partner. Nor is a borrowed vector one: it is an average, and close to everything."""
        scores[:, np.flatnonzero(~is_known[: self.addons])] = -np.inf
        can_be_addon = np.flatnonzero(focals < self.addons)
        scores[can_be_addon, focals[can_be_addon]] = -np.inf
        return scores
