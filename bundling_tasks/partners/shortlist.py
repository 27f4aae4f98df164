"""The pairs that get a closer look: a few dozen for each product, of the thousands that it could have."""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import complement_groups
from bundling_tasks.core.baskets import members
from bundling_tasks.core.blocks import best, each_block
from bundling_tasks.core.config.ranking import SELLING, SPECIFIC
from bundling_tasks.partners.signals import Signals

Cells = tuple[np.ndarray, np.ndarray]


def shortlist(signals: Signals, rows: np.ndarray, depth: int, discoveries: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Focals and add-ons, all in the vocabulary. `discoveries` more for each were never bought with it."""
    picker = _Picker(signals, depth)

    def pick(block: np.ndarray) -> np.ndarray:
        found, bought = [], signals.faded[block][:, : signals.known]
        for part, lift in signals.rough_lifts(block):
            rows = block[part]
            lift[np.arange(len(rows)), rows] = -np.inf
            picks = [picker.within(lift, rows), *picker.beyond(lift, rows)]
            if discoveries:
                lift[_cells(bought, np.arange(len(block))[part])] = -np.inf
                picks.append(best(picker.score(lift, signals.settings.min_lift), discoveries)[::2])
            found += [rows[row].astype(np.int64) * signals.known + at for row, at in picks]
        return np.unique(np.concatenate(found))

    return np.divmod(np.concatenate([np.zeros(0, int), *each_block(rows, signals.known, pick)]), signals.known)


def shortlist_outside(signals: Signals, rows: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for new and rare products. Those of one category share a shortlist, which keeps half a million cheap."""
    picker = _Picker(signals, depth)
    category = signals.products.iloc[rows].groupby(["category_code", "aisle"], sort=False).ngroup().to_numpy()
    typical = members(category).T @ signals.vectors(rows) / np.bincount(category)[:, None].astype(np.float32)
    first = rows[np.unique(category, return_index=True)[1]]

    def pick(categories: np.ndarray) -> pd.DataFrame:
        found = [
            (categories[part][row], at)
            for part, lift in signals.rough_lifts(first[categories], typical[categories])
            for row, at in picker.beyond(lift, first[categories[part]])
        ]
        return pd.DataFrame(np.hstack(found).T, columns=["category", "addon"])

    picks = pd.concat(each_block(np.arange(len(first)), signals.known, pick)).drop_duplicates()
    pairs = pd.DataFrame({"focal": rows, "category": category}).merge(picks)
    return pairs.focal.to_numpy(), pairs.addon.to_numpy()


def category_and_aisle(products: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each product's category and aisle; or a code of its own, where the catalogue has only one."""
    aisle = products.aisle_code.to_numpy()
    several = len(np.unique(aisle[products.in_vocabulary])) > 1
    return complement_groups(products), aisle if several else np.arange(len(aisle))


class _Picker:
    """Its methods take rough lifts and their rows, and give the places and columns of their picks."""

    def __init__(self, signals: Signals, depth: int) -> None:
        self.popularity, self.depth = signals.popularity[: signals.known], depth
        self.category, self.aisle = category_and_aisle(signals.products)
        # Lists of each category's and each aisle's products, which are far fewer cells than a mask of all.
        self.in_category, self.in_aisle = (
            members(codes)[: signals.known].T.tocsr() for codes in (self.category, self.aisle)
        )

    def score(self, lift: np.ndarray, above: float) -> np.ndarray:
        scores = lift - np.float32(above)
        scores *= self.popularity
        return scores

    def within(self, lift: np.ndarray, rows: np.ndarray) -> Cells:
        """From each one's own category."""
        row, column = _cells(self.in_category, self.category[rows])
        starts = np.searchsorted(row, np.arange(len(rows)))
        place = np.arange(len(row)) - starts[row]
        scores = np.full((len(rows), place.max(initial=0) + 1), -np.inf, np.float32)
        scores[row, place] = (lift[row, column] - np.float32(SELLING)) * self.popularity[column]
        row, _, place, _ = best(scores, -(-self.depth // 4))
        return row, column[starts[row] + place]

    def beyond(self, lift: np.ndarray, rows: np.ndarray) -> list[Cells]:
        """From other aisles, and from other categories. It leaves only other aisles in `lift`."""
        lift[_cells(self.in_category, self.category[rows])] = -np.inf
        specific = best(self.score(lift, SPECIFIC), -(-self.depth // 2))
        lift[_cells(self.in_aisle, self.aisle[rows])] = -np.inf
        return [best(self.score(lift, SELLING), self.depth)[::2], specific[::2]]


def _cells(matrix: sparse.csr_matrix, rows: np.ndarray) -> Cells:
    """As `matrix[rows].nonzero()`, which costs more than the work on a few rows does."""
    lists = [matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] for row in rows]
    return np.repeat(np.arange(len(rows)), list(map(len, lists))), np.concatenate(lists)
