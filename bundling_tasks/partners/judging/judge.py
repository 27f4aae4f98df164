"""The facts that refuse a pair outright, whatever `acceptance.py` would make of it."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import STOPPED
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.offers import Objection, first_objection
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging.listed_fit import ListedFit
from bundling_tasks.partners.judging.names import NameChecks


class Judge:
    """Call it with rows of the products. It gives each pair's first `Objection`.

    Without `names` it goes only by what the catalogue states. That is quick, and is enough for the stored partners,
    which have passed the rest.
    """

    def __init__(self, products: pd.DataFrame, names: NameChecks | None = None) -> None:
        self.names, self.listed_fit = names, ListedFit(products)
        self.stopped = (products.season == STOPPED).to_numpy()

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "Judge":
        return cls(products, NameChecks(products, night.read(tables.TRAITS), PairCounts.load(night, products)))

    def __call__(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        objections = [
            (Objection.MADE_FOR_ANOTHER, self.listed_fit.conflicts(focal, addon)),
            (Objection.FOCAL_STOPPED, self.stopped[focal]),
            (Objection.ADDON_STOPPED, self.stopped[addon]),
        ]
        if names := self.names:
            is_known_to_fit = self.listed_fit.fits(focal, addon) | names.are_proven(focal, addon)
            objections += [
                (Objection.NO_FIT, ~is_known_to_fit & ~names.specs_agree(focal, addon)),
                (Objection.SAME_THING, names.are_one_thing(focal, addon) & ~self.listed_fit.made_for(focal, addon)),
            ]
        return first_objection(objections)

    def fit(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """That one part of the verdict, which depends only on the products' `fit_classes`."""
        fitting = ~self.listed_fit.conflicts(focal, addon)
        if self.names:
            fitting &= self.names.specs_agree(focal, addon) | self.listed_fit.fits(focal, addon)
        return fitting

    @property
    def fit_classes(self) -> np.ndarray:
        """A number for each product, which those that fit the same things share."""
        spec = self.names.spec if self.names else 0
        return spec * (int(self.listed_fit.profile.max(initial=0)) + 1) + self.listed_fit.profile
