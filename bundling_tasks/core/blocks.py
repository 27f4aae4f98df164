"""Work through a products × products matrix a few rows at a time, on every core, never holding all of it."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from threadpoolctl import ThreadpoolController

CORES = min(8, os.cpu_count() or 1)  # each thread holds a block, so more would cost too much memory
CELLS = 4_000_000  # in one block; a matrix product reads all of its right side for each, so it must not be thin
CACHED = 500_000  # cells that stay in a core's cache from one pass to the next
STRIPE = 8  # columns

T = TypeVar("T")
Block = Callable[[np.ndarray], np.ndarray]  # rows -> their scores with every product


def on_every_core(work: Callable[[Any], T], parts: Iterable[Any]) -> list[T]:
    """`work` must look nothing up in a shared pandas index of numbers.

    pandas fills in such an index's hash table at the first lookup, and a second thread then takes it to hold duplicates.
    """
    with _thread_pools().limit(limits=1), ThreadPoolExecutor(CORES) as pool:
        return list(pool.map(work, parts))


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """The jobs' results. Each has a thread, so that one's steps on a single core overlap with another's."""
    with _thread_pools().limit(limits=1), ThreadPoolExecutor(len(jobs)) as pool:
        return [future.result() for future in [pool.submit(job) for job in jobs]]


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding them takes longer than a small shop's work


def each_block(rows: np.ndarray, width: int, work: Callable[[np.ndarray], T]) -> list[T]:
    """There is always one block, if only an empty one, so that the results can be joined."""
    return on_every_core(work, (rows[part] for part in pieces(len(rows), width, CELLS)))


def pieces(rows: int, width: int = 1, cells: int = CACHED) -> list[slice]:
    """Runs of rows with about so many cells each. There is always one."""
    size = max(1, cells // max(width, 1))
    return [slice(start, start + size) for start in range(0, max(rows, 1), size)]


def unit(vectors: np.ndarray) -> np.ndarray:
    """Each row with a length of one. A row of zeros stays so."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


class SparseLookup:
    """Reads many single cells of a sparse matrix. SciPy's own indexing may scan a whole row for each."""

    def __init__(self, matrix: sparse.spmatrix) -> None:
        cells = matrix.tocsr()
        cells.sum_duplicates()  # which also sorts them
        self.width = cells.shape[1]
        row_keys = np.arange(cells.shape[0]) * self.width
        self.keys = np.repeat(row_keys, np.diff(cells.indptr)) + cells.indices
        self.values = cells.data

    @classmethod
    def of(cls, values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, ...]) -> "SparseLookup":
        """The values of a cell that is given twice are added up."""
        return cls(sparse.csr_matrix((np.asarray(values), (np.asarray(rows, int), np.asarray(columns, int))), shape))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        found = np.zeros(len(rows), self.values.dtype)
        if len(self.keys):
            wanted = rows.astype(np.int64) * self.width + columns
            order = np.argsort(wanted)  # asking in order is several times as quick
            place = np.searchsorted(self.keys, wanted[order]).clip(max=len(self.keys) - 1)
            found[order] = np.where(self.keys[place] == wanted[order], self.values[place], 0)
        return found


class Groups:
    """Finds the cells of a block whose row and column are of one group, without a pass over all its cells."""

    def __init__(self, group: np.ndarray, columns: int) -> None:
        """`group` numbers each product's from zero. The first so many products are the columns."""
        self.group = group
        order = np.argsort(group[:columns], kind="stable")
        self.members = np.split(order, np.bincount(group[:columns], minlength=group.max(initial=0) + 1).cumsum())

    def add(self, scores: np.ndarray, rows: np.ndarray, amount: float) -> None:
        """To those cells. `scores` has a row for each of the products `rows`."""
        for scores_of_row, group in zip(scores, self.group[rows], strict=True):
            scores_of_row[self.members[group]] += amount

    def best(self, scores: np.ndarray, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of each row's highest among those cells, in no order."""
        columns = []
        for scores_of_row, group in zip(scores, self.group[rows], strict=True):
            members = self.members[group]
            columns.append(members[np.argpartition(-scores_of_row[members], min(count, len(members)) - 1)[:count]])
        row = np.repeat(np.arange(len(rows)), np.array([len(each) for each in columns], int))
        column = np.concatenate([np.zeros(0, int), *columns])
        may_be_chosen = scores[row, column] > -np.inf
        return row[may_be_chosen], column[may_be_chosen]


def best(scores: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(row, rank from 1, column, score) of each row's highest scores. Minus infinity marks what may not be chosen."""
    columns = np.sort(_highest(scores, min(count, scores.shape[1])), axis=1)
    values = np.take_along_axis(scores, columns, axis=1)
    order = np.argsort(-values, axis=1, kind="stable")
    columns, values = (np.take_along_axis(each, order, axis=1) for each in (columns, values))
    row, place = np.nonzero(values > -np.inf)
    return row, place + 1, columns[row, place], values[row, place]


def _highest(scores: np.ndarray, count: int) -> np.ndarray:
    """A maximum is far quicker than a partition, and the highest scores lie in the stripes with the highest maxima."""
    stripes = scores.shape[1] // STRIPE
    if not count:
        return np.zeros((len(scores), 0), int)
    if stripes < 4 * count:
        return np.argpartition(scores, -count, axis=1)[:, -count:]
    tops = scores[:, : stripes * STRIPE].reshape(len(scores), STRIPE, stripes).max(axis=1)
    columns = (_highest(tops, count)[:, :, None] + stripes * np.arange(STRIPE)).reshape(len(scores), count * STRIPE)
    columns = np.hstack([columns, np.tile(np.arange(stripes * STRIPE, scores.shape[1]), (len(scores), 1))])
    return np.take_along_axis(columns, _highest(np.take_along_axis(scores, columns, axis=1), count), axis=1)


def at_pairs(block: Block, width: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """block's value for each pair (first[n], second[n])."""
    order = np.argsort(first, kind="stable")
    ordered = first[order]
    values = np.empty(len(first), np.float32)

    def fill(rows: np.ndarray) -> None:
        pairs = order[np.searchsorted(ordered, rows[0]) : np.searchsorted(ordered, rows[-1], side="right")]
        values[pairs] = block(rows)[np.searchsorted(rows, first[pairs]), second[pairs]]

    if len(first):
        each_block(np.unique(first), width, fill)
    return values


def by_distinct_pairs(test: Callable[[int, int], bool], first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A test of two small numbers, for arrays of them that broadcast. It runs once for each different pair."""
    width = int(second.max(initial=0)) + 1
    keys = first.astype(np.int64) * width + second
    place, distinct = pd.factorize(keys.ravel())
    return np.array([test(*divmod(key, width)) for key in distinct.tolist()], bool)[place].reshape(keys.shape)
