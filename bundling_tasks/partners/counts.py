"""The pair counts of `sql/transforms/` as arrays. A household's weekly habit counts once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy import sparse

from bundling_tasks.clickstream import Counted
from bundling_tasks.core.blocks import places_in

EARLIER = "earlier_"  # starts the names of the counts that leave out the held-out days
TINY = 1e-9  # in place of a divisor of zero


@dataclass(frozen=True)
class GroupCounts:
    """Symmetric tables of groups by groups."""

    pairs: np.ndarray  # of products, one from each group, that shared a basket
    # Kish's effective sample size: the number of shoppers if all bought equally many pairs, and nearer to one the
    # more a few of them dominate.
    shoppers: np.ndarray

    @classmethod
    def of(cls, rows: pa.Table, groups: int, prefix: str = "") -> "GroupCounts":
        def square(column: str) -> np.ndarray:
            a, b = rows["a"].to_numpy(), rows["b"].to_numpy()
            table = np.zeros((groups, groups), np.float32)
            table[a, b] = table[b, a] = rows[prefix + column].to_numpy()
            return table

        pairs = square("pairs")
        return cls(pairs, shoppers=pairs * pairs / np.maximum(square("squares"), 1))


@dataclass(frozen=True)
class Counts:
    """One entry for each two sellable products that shared a basket, in order of `first`, which is the lower number."""

    size: int  # the product numbers, and a spare last one
    first: np.ndarray
    second: np.ndarray
    baskets: np.ndarray
    shoppers: np.ndarray
    faded: np.ndarray  # shoppers, each weighted down by the mean age of their baskets with the pair
    category_pairs: pa.Table
    aisle_pairs: pa.Table
    prefix: str  # of the columns that these are from

    @classmethod
    def of(cls, counted: Counted, prefix: str = "") -> "Counts":
        pairs, size = counted.pairs, len(counted.demand) + 1
        first, second = pairs["a"].to_numpy(), pairs["b"].to_numpy()
        sellable = counted.demand.sellable.to_numpy()
        kept = np.flatnonzero(sellable[first] & sellable[second] & (pairs[f"{prefix}baskets"].to_numpy() > 0))
        kept = kept[np.argsort(first[kept].astype(np.int64) * size + second[kept])]
        baskets, shoppers, faded = (
            pairs[prefix + name].to_numpy()[kept].astype(np.float32) for name in ("baskets", "shoppers", "faded")
        )
        return cls(
            size,
            first[kept],
            second[kept],
            baskets,
            shoppers,
            faded,
            counted.category_pairs,
            counted.aisle_pairs,
            prefix,
        )

    @cached_property
    def _keys(self) -> np.ndarray:
        return self.first.astype(np.int64) * self.size + self.second

    def at(self, first: np.ndarray, second: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
        """Each of `values`, which have one number for each entry, at these pairs; zero where there is no entry."""
        keys = np.minimum(first, second).astype(np.int64) * self.size + np.maximum(first, second)
        found, place = places_in(self._keys, keys)
        results = [np.zeros(len(keys), each.dtype) for each in values]
        for result, each in zip(results, values, strict=True):
            result[found] = each[place]
        return results

    def chance(self, values: np.ndarray) -> np.ndarray:
        """For each product, a number whose product with another's is the pair's share of `values` by chance."""
        upper, ones = self._upper(values.astype(float)), np.ones(self.size)
        total = upper @ ones + ones @ upper
        return (total / np.sqrt(max(total.sum(), TINY))).astype(np.float32)

    def matrix(self, values: np.ndarray) -> sparse.csr_matrix:
        upper = self._upper(values)
        return (upper + upper.T).tocsr()

    def _upper(self, values: np.ndarray) -> sparse.csr_matrix:
        starts = np.searchsorted(self.first, np.arange(self.size + 1, dtype=self.first.dtype))
        return sparse.csr_matrix((values, self.second, starts), (self.size, self.size))


def by_chance(seen: np.ndarray) -> np.ndarray:
    """What a symmetric table of counts would hold if its rows and columns were independent."""
    total = seen.sum(axis=1)
    return np.outer(total, total / max(total.sum(), TINY))
