"""What two names settle by themselves: that their specs disagree, or that they name one thing twice."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import has_category
from bundling_tasks.catalog.name_parts import VAGUE, parts_of
from bundling_tasks.core.blocks import by_distinct_pairs
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging import fit

PROVEN_SHOPPERS, PROVEN_LIFT = 5, 2  # of a pair's own, and times chance; its specs can then not refuse it
NUMBERS = ("stem", "kind", "sizes", "colours")


class NameChecks:
    """Methods take rows of `products`: focals `focal` and add-ons `addon`."""

    def __init__(self, products: pd.DataFrame, traits: pd.DataFrame, counts: PairCounts) -> None:
        known = traits.set_index("product_id").reindex(products.product_id)
        self.stem, self.sizes, self.colours = (
            known[name].fillna(-1).to_numpy(int) for name in ("stem", "sizes", "colours")
        )
        self.title, self.names = pd.factorize(products.name)[0], products.name.to_numpy()
        self.category_name = np.where(has_category(products), pd.factorize(products.category)[0], -1)

        distinct = {(): 0}
        specs = [distinct.setdefault(tuple(each), len(distinct)) for each in known.specs.dropna()]
        self.spec = np.zeros(len(products), int)
        self.spec[known.specs.notna()] = specs
        self.specs = [fit.from_texts(texts) for texts in distinct]

        proven = counts.bought_by(PROVEN_SHOPPERS).query(f"lift >= {PROVEN_LIFT}")
        self.proven = self._keys(proven["first"].to_numpy(), proven.second.to_numpy())

    def _keys(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.minimum(first, second).astype(np.int64) * len(self.spec) + np.maximum(first, second)

    def are_proven(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return pd.Series(self._keys(focal, addon)).isin(self.proven).to_numpy()

    def specs_agree(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return by_distinct_pairs(
            lambda f, a: fit.fits(self.specs[f], self.specs[a]), self.spec[focal], self.spec[addon]
        )

    def are_one_thing(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Their words do not tell them apart. Two colours of one size are two things, and may be variety."""
        same_words = (self.stem[focal] == self.stem[addon]) & (self.stem[focal] >= 0)
        shelved_alike = (self.category_name[focal] == self.category_name[addon]) & (self.category_name[focal] >= 0)
        unsure = shelved_alike & ~same_words & (self.stem[focal] >= 0) & (self.stem[addon] >= 0)
        same_words[unsure] = list(map(_one_adds_to_the_other, self.names[focal[unsure]], self.names[addon[unsure]]))
        two_colours = (self.colours[focal] != self.colours[addon]) & (self.sizes[focal] == self.sizes[addon])
        return (same_words & ~two_colours) | (self.title[focal] == self.title[addon])


def _one_adds_to_the_other(first: str, second: str) -> bool:
    shorter, longer = sorted((set(parts_of(name).words) - VAGUE for name in (first, second)), key=len)
    return shorter <= longer and len(shorter) > 1  # a single word may be only a make's name
