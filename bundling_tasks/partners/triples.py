"""Count the baskets that hold a focal with several of its add-ons."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.blocks import CELLS, pieces

NONE = -1  # in place of an add-on
COUNTED = {"co_purchases": int, "shoppers": int, "seen": float}


def triple_chance(baskets: Baskets, weights: np.ndarray | float = 1.0) -> np.ndarray:
    """A number for each product. Three of them multiplied are the triple's count as popularity alone predicts it."""
    others = baskets.matrix.getnnz(axis=1) - 1.0
    triples = baskets.matrix.T @ (weights * others * (others - 1))
    return triples / max(triples.sum(), 1) ** (2 / 3)


@dataclass(frozen=True)
class Company:
    """Each line of a focal whose basket holds two or more of its add-ons. A shopper's stand together, newest first."""

    focal: np.ndarray
    held: np.ndarray  # a bit for each of the focal's add-ons
    shopper: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, baskets: Baskets, addons: np.ndarray, weights: np.ndarray) -> "Company":
        """`addons` has a row for each column of the baskets, filled up with NONE. `weights` are of the baskets."""
        used, column = np.unique(addons, return_inverse=True)
        column, is_used = column.reshape(addons.shape), used != NONE
        column_of = np.full(len(addons), len(used))  # a spare one, which nothing reads
        column_of[used[is_used]] = np.flatnonzero(is_used)
        has_two, bits = (addons != NONE).sum(axis=1) > 1, 1 << np.arange(addons.shape[1], dtype=np.int32)

        # A few baskets at a time are spread out in full, so that looking a product up in one takes a single step.
        rows = np.flatnonzero(baskets.matrix.getnnz(axis=1) > 2)
        matrix, parts = baskets.matrix[rows], pieces(len(rows), len(used) + 1, CELLS)
        holds, found = np.zeros((min(parts[0].stop, len(rows)), len(used) + 1), bool), []
        for part in parts:
            starts = matrix.indptr[part.start : part.stop + 1]
            basket, product = np.arange(len(starts) - 1).repeat(np.diff(starts)), matrix.indices[starts[0] : starts[-1]]
            holds[cells := (basket, column_of[product])] = True
            basket, focal = basket[has_two[product]], product[has_two[product]]
            held = holds.take(basket[:, None] * holds.shape[1] + column[focal]) @ bits
            several = held & (held - 1) > 0
            found.append((rows[part][basket[several]], focal[several], held[several]))
            holds[cells] = False
        basket, focal, held = map(np.concatenate, zip(*found, strict=True))
        order = np.lexsort((baskets.age[basket], baskets.shopper[basket], focal))
        return cls(focal[order], held[order], baskets.shopper[basket[order]], weights[basket[order]])

    def count(self, focal: np.ndarray, bits: np.ndarray) -> pd.DataFrame:
        """For each focal with the add-ons that its `bits` name: the baskets that hold them all, their different
        `shoppers`, and the weight that is `seen` if each shopper's newest counts alone."""
        counts: dict[str, np.ndarray] = {name: np.zeros(len(focal), kind) for name, kind in COUNTED.items()}
        size = max(focal.max(initial=0), self.focal.max(initial=0)) + 1
        for needed in np.unique(bits):
            lines, asked = np.flatnonzero(self.held & needed == needed), bits == needed
            whose = self.focal[lines]
            is_newest = (np.diff(whose, prepend=-1) != 0) | (np.diff(self.shopper[lines], prepend=-1) != 0)
            for name, weights in zip(COUNTED, (None, is_newest, is_newest * self.weight[lines]), strict=True):
                counts[name][asked] = np.bincount(whose, weights, size)[focal[asked]]
        return pd.DataFrame(counts)
