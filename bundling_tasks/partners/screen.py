"""Keep the pool's places for pairs that could be offered. `bundles.Offer` has the last word."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import STOPPED, WRONG_WAY, ListedFit, Sense
from bundling_tasks.core.lake import Night


class Screen:
    """It knows nothing of stock or rules, which may change without a new night."""

    def __init__(self, night: Night, products: pd.DataFrame) -> None:
        self.sense, self.fit = Sense.load(night, products), ListedFit(products)
        self.stopped = (products.season == STOPPED).to_numpy()

    def judge(self, focal: np.ndarray, addon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which pairs of rows go together at all, and which of those could be offered this way round tonight."""
        objections = dict(self.sense.objections(focal, addon, self.fit.fits(focal, addon)))
        may_be_added = ~objections.pop(WRONG_WAY) & ~self.stopped[addon]
        go_together = ~np.any([*objections.values(), self.fit.conflicts(focal, addon)], axis=0)
        return go_together, go_together & may_be_added

    def allowed(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.judge(focal, addon)[1]
