"""Score lists of partners on later baskets, beside what counting finds.

Each focal lists five partners from other aisles. `hits` are the later baskets that hold a focal and a listed
partner, `excess` is the hits beyond what popularity predicts, and `lift` their ratio to it. `fresh` and
`fresh_lift` are the same for new buyers alone: a shopper and a pair count once, and only if never seen before.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bundling_tasks.core.blocks import Block, best, each_block
from bundling_tasks.partners.counts import Counts

PARTNERS, TOP_FOCALS, TAIL_FOCALS = 5, 2000, 500


@dataclass(frozen=True)
class Later:
    """What was bought between the `earlier` counts and the `whole` ones."""

    earlier: Counts
    whole: Counts

    @cached_property
    def baskets(self) -> np.ndarray:
        """For each entry of the whole."""
        (before,) = self.earlier.at(self.whole.first, self.whole.second, self.earlier.baskets)
        return self.whole.baskets - before

    @cached_property
    def new_shoppers(self) -> np.ndarray:
        (before,) = self.earlier.at(self.whole.first, self.whole.second, self.earlier.shoppers)
        return self.whole.shoppers - before

    @cached_property
    def chance(self) -> np.ndarray:
        return self.whole.chance(self.baskets)

    @cached_property
    def new_chance(self) -> np.ndarray:
        return self.whole.chance(self.new_shoppers)

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        hits, new = self.whole.at(focal, addon, self.baskets, self.new_shoppers)
        chance = self.chance[focal] * self.chance[addon]
        new_chance = self.new_chance[focal] * self.new_chance[addon]
        return pd.DataFrame({"hits": hits, "chance": chance, "new": new, "new_chance": new_chance}, dtype=float)

    def measure(self, lists: pd.DataFrame) -> dict[str, float]:
        """Of the pairs `row` and `column`."""
        hits, chance, new, new_chance = self.of(lists.row.to_numpy(), lists.column.to_numpy()).sum()
        figures = {"hits": int(hits), "excess": hits - chance, "lift": hits / chance if chance else np.nan}
        return figures | {"fresh": new - new_chance, "fresh_lift": new / new_chance if new_chance else np.nan}


def spread_focals(bought: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best sellers, which are half of the products at most, and an even sample of the rest."""
    order = np.argsort(-bought, kind="stable")[: np.count_nonzero(bought)]
    top, tail = np.split(order, [min(TOP_FOCALS, -(-len(order) // 2))])
    return np.sort(top), np.sort(tail[:: -(-len(tail) // TAIL_FOCALS) or 1])


def first_partners(ranked: pd.DataFrame, aisle: np.ndarray) -> pd.DataFrame:
    """Of pairs that come best first, each focal's first few from other aisles."""
    return ranked[aisle[ranked.row] != aisle[ranked.column]].groupby("row").head(PARTNERS)


def peer_lists(scores: Block, focals: np.ndarray, aisle: np.ndarray) -> pd.DataFrame:
    def pick(rows: np.ndarray) -> pd.DataFrame:
        row, _, column, _ = best(np.where(aisle[rows, None] == aisle, -np.inf, scores(rows)), PARTNERS)
        return pd.DataFrame({"row": rows[row], "column": column})

    return pd.concat(each_block(focals, len(aisle), pick) or [pd.DataFrame({"row": focals, "column": focals})])


def z_score(counts: Counts, values: np.ndarray, width: int) -> Block:
    matrix, chance = counts.matrix(values)[:width, :width], counts.chance(values)[:width]

    def scores(rows: np.ndarray) -> np.ndarray:
        expected = np.multiply.outer(chance[rows], chance)
        return (matrix[rows].toarray() - expected) / np.sqrt(expected + 1)

    return scores


def peers(counts: Counts, width: int) -> dict[str, Block]:
    """Ways to choose among the first `width` products by counting."""
    together, popularity = counts.matrix(counts.baskets)[:width, :width], counts.chance(counts.baskets)[:width]
    return {
        "popularity": lambda rows: np.tile(popularity, (len(rows), 1)),
        "co-count": lambda rows: together[rows].toarray(),
        "z-score": z_score(counts, counts.baskets, width),
        "z-score of shoppers": z_score(counts, counts.shoppers, width),
        "z-score of recent shoppers": z_score(counts, counts.faded, width),
    }
