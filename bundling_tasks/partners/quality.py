"""Score lists of partners on later baskets, beside what counting finds.

Each focal lists five partners from other aisles. `hits` are the later baskets that hold a focal and a listed
partner, `excess` is the hits beyond what popularity predicts, and `lift` their ratio to it. `fresh` and
`fresh_lift` are the same for new buyers alone: a shopper and a pair count once, and only if never seen before.
"""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.blocks import Block, SparseLookup, best, each_block
from bundling_tasks.embeddings import TINY, chance_of
from bundling_tasks.partners.signals import CoCounts

PARTNERS = 5


class Later:
    """What was bought in the `later` baskets. Both sides must number their shoppers and products alike."""

    def __init__(self, earlier: Baskets, later: Baskets) -> None:
        self.hits, self.chance = SparseLookup(later.matrix.T @ later.matrix), chance_of(later.matrix)
        new_buyers = _new_buyers(earlier, later)
        totals = new_buyers.sum(axis=1).A1
        self.new_buyers, self.new_chance = SparseLookup(new_buyers), totals / np.sqrt(max(totals.sum(), TINY))

    def of(self, pairs: pd.DataFrame) -> pd.DataFrame:
        focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
        counts = {
            "hits": self.hits.at(focal, addon),
            "chance": self.chance[focal] * self.chance[addon],
            "new": self.new_buyers.at(focal, addon),
            "new_chance": self.new_chance[focal] * self.new_chance[addon],
        }
        return pd.DataFrame(counts, pairs.index, dtype=float)

    def measure(self, pairs: pd.DataFrame) -> dict[str, float]:
        hits, chance, new, new_chance = self.of(pairs).sum()
        figures = {"hits": int(hits), "excess": hits - chance, "lift": hits / chance if chance else np.nan}
        return figures | {"fresh": new - new_chance, "fresh_lift": new / new_chance if new_chance else np.nan}


def _new_buyers(earlier: Baskets, later: Baskets) -> sparse.csr_matrix:
    """Products by products: the shoppers who bought the two together later, and never earlier."""
    width = later.matrix.shape[1]

    def shoppers_products(baskets: Baskets) -> np.ndarray:
        return (
            np.repeat(baskets.shopper.astype(np.int64), np.diff(baskets.matrix.indptr)) * width + baskets.matrix.indices
        )

    # With a column for each shopper's product, a cell of the square is one shopper's pair.
    columns = pd.Index(np.unique(shoppers_products(later)))

    def shoppers_pairs(baskets: Baskets) -> sparse.csr_matrix:
        column = columns.get_indexer(shoppers_products(baskets))
        lines = sparse.csr_matrix(
            (column >= 0, column.clip(0), baskets.matrix.indptr.copy()), (len(baskets), len(columns))
        )
        lines.eliminate_zeros()
        return sparse.triu(lines.T @ lines, k=1, format="csr")

    first_times = (shoppers_pairs(later) > shoppers_pairs(earlier)).astype(np.float32)
    product = members(columns.to_numpy() % width, width)
    one_way = product.T @ first_times @ product
    return (one_way + one_way.T).tocsr()


def first_partners(ranked: pd.DataFrame, aisle: np.ndarray) -> pd.DataFrame:
    """Of pairs that come best first, each focal's first few from other aisles."""
    return ranked[aisle[ranked.focal] != aisle[ranked.addon]].groupby("focal").head(PARTNERS)


def peer_lists(scores: Block, focals: np.ndarray, aisle: np.ndarray) -> pd.DataFrame:
    def pick(block: np.ndarray) -> pd.DataFrame:
        row, _, addon, _ = best(np.where(aisle[block, None] == aisle, -np.inf, scores(block)), PARTNERS)
        return pd.DataFrame({"focal": block[row], "addon": addon})

    return pd.concat(each_block(focals, len(aisle), pick))


def z_score(counts: CoCounts) -> Block:
    def scores(focals: np.ndarray) -> np.ndarray:
        expected = np.multiply.outer(counts.chance[focals], counts.chance)
        return (counts.with_all(focals).toarray() - expected) / np.sqrt(expected + 1)

    return scores


def peers(baskets: Baskets, weighted: CoCounts) -> dict[str, Block]:
    """Ways to choose partners by counting."""
    plain = CoCounts(baskets.matrix)
    return {
        "popularity": lambda focals: np.tile(plain.chance, (len(focals), 1)),
        "co-count": lambda focals: plain.with_all(focals).toarray(),
        "z-score": z_score(plain),
        "z-score of recent shoppers": z_score(weighted),
    }
