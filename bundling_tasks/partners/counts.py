"""How many different shoppers bought each pair. A household's weekly habit counts once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse

from bundling_tasks.core.blocks import on_every_core, places_in
from bundling_tasks.core.cache import content_digest
from bundling_tasks.core.held import hold

WORK = 2_000_000  # pairs in one block
RECENT = 4  # recent counts fade this many times as fast as the others

T = TypeVar("T")


def per_shopper(
    matrix: sparse.csr_matrix,
    shopper: np.ndarray,
    value: np.ndarray,
    reduce: Callable[[int, sparse.csr_matrix, sparse.csr_matrix], T],
) -> list[T]:
    """Go through each shopper's sums of `value` over their baskets that hold two columns, a few columns at a time.

    `reduce(start, sums, add_up)` gets one row of `sums` for each column and shopper, which `add_up @` adds up
    over the shoppers. Columns are counted from `start`: those before it were paired in an earlier block.
    """
    order = np.argsort(shopper, kind="stable")
    matrix, shopper, value = matrix[order], shopper[order], value[order]
    by_column = matrix.T.tocsr()
    work = np.cumsum(by_column.sign() @ np.diff(matrix.indptr))
    edges = np.r_[0, np.flatnonzero(np.diff(work // (2 * WORK))) + 1, len(work)]

    def block(edge: tuple[int, int]) -> T:
        lines = by_column[edge[0] : edge[1]]
        opens = np.r_[np.diff(shopper[lines.indices], prepend=-1) != 0, True]
        opens[lines.indptr] = True
        starts = np.flatnonzero(opens)
        rows = len(starts) - 1
        own = sparse.csr_matrix((lines.data * value[lines.indices], lines.indices, starts), (rows, len(shopper)))
        places = np.ones(rows, np.float32), np.arange(rows), np.searchsorted(starts, lines.indptr)
        return reduce(edge[0], own @ matrix[:, edge[0] :], sparse.csr_matrix(places, (lines.shape[0], rows)))

    return on_every_core(block, zip(edges[:-1], edges[1:], strict=True))


@dataclass(frozen=True)
class Counts:
    """One entry for each pair of columns that shared a basket, in order of `first`, which is the lower."""

    size: int
    first: np.ndarray
    second: np.ndarray
    baskets: np.ndarray
    shoppers: np.ndarray
    faded: np.ndarray  # shoppers, each weighted by the mean age of their baskets with the pair
    recent: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_matrix, shopper: np.ndarray, age: np.ndarray, half_life: float) -> "Counts":
        """The stage after `evaluate` counts the same baskets, so the latest counts are kept."""
        key = content_digest(matrix.indptr, matrix.indices, matrix.shape, shopper, age, half_life)
        return hold("counts", key, lambda: cls._counted(matrix, shopper, age, half_life), until="neighbours")

    @classmethod
    def _counted(cls, matrix: sparse.csr_matrix, shopper: np.ndarray, age: np.ndarray, half_life: float) -> "Counts":
        # A complex number carries two sums through one sparse product.
        def reduce(start: int, sums: sparse.csr_matrix, add_up: sparse.csr_matrix) -> tuple[np.ndarray, ...]:
            baskets = sums.data.real
            faded = np.exp2(-sums.data.imag / baskets / np.float32(half_life)) + np.float32(1e-9)
            totals = []
            for data in (baskets + np.complex64(1j), faded + np.complex64(1j) * faded**RECENT):
                sums.data = data
                totals.append(add_up @ sums)
            # The two have one pattern, so one sort serves both.
            total = totals[0].tocoo()
            kept = np.flatnonzero(total.col > total.row)
            kept = kept[np.argsort(total.row[kept].astype(np.int64) * total.shape[1] + total.col[kept])]
            counted, weighted = total.data[kept], totals[1].data[kept]
            pair = total.row[kept] + np.int32(start), total.col[kept] + np.int32(start)
            return *pair, counted.real, counted.imag, weighted.real, weighted.imag

        blocks = per_shopper(matrix, shopper, (1 + 1j * age).astype(np.complex64), reduce)
        return cls(matrix.shape[1], *map(np.concatenate, zip(*blocks, strict=True)))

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
        """For each column, a number whose product with another's is the pair's share of `values` by chance."""
        total = np.bincount(self.first, values, self.size) + np.bincount(self.second, values, self.size)
        return (total / np.sqrt(max(total.sum(), 1e-9))).astype(np.float32)

    def matrix(self, values: np.ndarray) -> sparse.csr_matrix:
        starts = np.searchsorted(self.first, np.arange(self.size + 1))
        upper = sparse.csr_matrix((values, self.second, starts), (self.size, self.size))
        return (upper + upper.T).tocsr()


def members(group: np.ndarray) -> sparse.csr_matrix:
    """Columns by groups."""
    return sparse.csr_matrix((np.ones(len(group), np.float32), group, np.arange(len(group) + 1)))


def by_chance(seen: np.ndarray) -> np.ndarray:
    total = seen.sum(axis=1)
    return np.outer(total, total / max(total.sum(), 1e-9))


def group_pairs(matrix: sparse.csr_matrix, shopper: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of products bought from each two groups, and how many shoppers' worth of evidence they are.

    That is the number of shoppers if all bought equally many, and nearer to one the more a few of them dominate.
    """
    lines = (matrix @ members(group)).tocsr()
    size = lines.shape[1]
    seen, squares = np.zeros((2, size, size), np.float32)

    def reduce(start: int, sums: sparse.csr_matrix, add_up: sparse.csr_matrix) -> None:
        rows = slice(start, start + add_up.shape[0])
        seen[rows, start:], squares[rows, start:] = (add_up @ sums).toarray(), (add_up @ sums.power(2)).toarray()

    per_shopper(lines, shopper, np.ones(len(shopper), np.float32), reduce)
    seen, squares = (np.triu(each, 1) + np.triu(each, 1).T for each in (seen, squares))
    if len(shopper):  # within a group, no product pairs with itself
        within = members(shopper).T @ (lines.power(2) - lines)
        seen[np.diag_indices(size)], squares[np.diag_indices(size)] = within.sum(axis=0), within.power(2).sum(axis=0)
    return seen, seen * seen / np.maximum(squares, 1)
