"""The pairs that get a closer look: a few dozen for each product, of the thousands that it could have."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bundling_tasks.core.blocks import Groups, best, each_block
from bundling_tasks.core.config import Affinity, ranking
from bundling_tasks.partners.signals import Signals


@dataclass(frozen=True)
class Shortlister:
    """It ranks all pairs by a quick affinity, in which the vectors stand for the other three signals too."""

    signals: Signals
    settings: Affinity
    category: np.ndarray  # of each of the signals' products
    aisle: np.ndarray
    addons: int  # only the first so many of them can be add-ons

    def of(self, focals: np.ndarray, depth: int, discoveries: int) -> pd.DataFrame:
        """`focal` and `addon`: so many from other categories, a few from its own, and some that were never bought with it."""

        categories, aisles = Groups(self.category, self.addons), Groups(self.aisle, self.addons)

        def pick(block: np.ndarray) -> np.ndarray:
            scores, bought = self._quick_affinity(block)
            cells = [categories.best(scores, block, ranking.FROM_OWN_CATEGORY)]
            categories.add(scores, block, -np.inf)
            row, _, addon, _ = best(scores, depth)
            cells.append((row, addon))
            aisles.add(scores, block, -np.inf)
            scores[bought] = -np.inf
            row, _, addon, _ = best(scores, discoveries)
            cells.append((row, addon))
            return np.unique(np.concatenate([block[row] * self.addons + addon for row, addon in cells]))

        focal, addon = np.divmod(np.concatenate(each_block(focals, self.addons, pick)), self.addons)
        return pd.DataFrame({"focal": focal, "addon": addon})

    def _quick_affinity(self, focals: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Focals by add-ons, and the cells of the pairs that have been bought together."""
        signals, settings, chance = self.signals, self.settings, self.signals.together.chance
        weight = ranking.QUICK_VECTORS_WEIGHT * bool(settings.embedding_weight)
        lift = (np.float32(weight) * signals.space.v[focals]) @ signals.space.u[: self.addons].T
        np.exp(np.minimum(lift, ranking.HIGHEST_LOG_LIFT, out=lift), out=lift)

        seen = signals.together.with_all(focals).tocoo()
        bought, strength = (seen.row, seen.col), settings.prior_strength
        expected = chance[focals][seen.row] * chance[seen.col]
        lift[bought] = (strength + seen.data) / (strength / lift[bought] + expected)

        scores = lift  # affinity is worked out in place, since a new block costs as much as the arithmetic
        scores -= 1
        scores *= signals.popularity[: self.addons]
        can_be_addon = np.flatnonzero(focals < self.addons)
        scores[can_be_addon, focals[can_be_addon]] = -np.inf
        return scores, bought
