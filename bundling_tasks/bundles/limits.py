"""The rule `limit`: a product is in so many bundles at most, as either of their two products, over all lists."""

from collections import Counter

import numpy as np
import pandas as pd

from bundling_tasks.catalog import ROWS

REACHED = "a limit rule is reached for one of the two"


class Limits:
    """Bundles are let in one by one, so the first to ask get the places."""

    def __init__(self, limits: np.ndarray) -> None:
        self.limits = limits
        self.taken: Counter[int] = Counter()
        self.verdicts: dict[tuple[int, int], bool] = {}

    def admits(self, bundles: pd.DataFrame) -> np.ndarray:
        """For bundles with their ROWS and `pinned`. A pin takes a place, and is let in even if there is none."""
        admitted = np.ones(len(bundles), bool)
        limited = np.flatnonzero(np.isfinite(self.limits[bundles[ROWS].to_numpy(int)]).any(axis=1))
        asking = bundles[[*ROWS, "pinned"]].take(limited).itertuples(index=False, name=None)
        admitted[limited] = [self._admits((focal, addon), pinned) for focal, addon, pinned in asking]
        return admitted

    def _admits(self, pair: tuple[int, int], pinned: bool) -> bool:
        if pair not in self.verdicts:
            self.verdicts[pair] = pinned or all(self.taken[row] < self.limits[row] for row in pair)
            self.taken.update(pair if self.verdicts[pair] else ())
        return self.verdicts[pair]
