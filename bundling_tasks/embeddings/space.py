"""An embedding space: each product's input vector v and output vector u."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.core import tables
from bundling_tasks.core.baskets import members
from bundling_tasks.core.blocks import unit
from bundling_tasks.core.lake import Night


@dataclass(frozen=True)
class Space:
    v: np.ndarray
    u: np.ndarray
    trained: np.ndarray  # False where a product was in no training basket, so that its vectors are borrowed

    @cached_property
    def direction(self) -> np.ndarray:
        """Unit output vectors. Their dot product is the paper's C (purchase space) or S (search space)."""
        return unit(self.u)

    def take(self, rows: np.ndarray | slice) -> "Space":
        return Space(self.v[rows], self.u[rows], self.trained[rows])


def paired_dot(left: np.ndarray, i: np.ndarray, right: np.ndarray, j: np.ndarray) -> np.ndarray:
    """left[i[n]] · right[j[n]] for each n, without gathering all the rows at once."""
    out = np.empty(len(i), np.float32)
    for start in range(0, len(i), 8192):
        part = slice(start, start + 8192)
        out[part] = np.einsum("nd,nd->n", left[i[part]], right[j[part]])
    return out


def load_space(night: Night, kind: str) -> Space | None:
    return as_space(night.arrow(tables.VECTORS[kind])) if night.has(tables.VECTORS[kind]) else None


def mean_of_groups(vectors: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """A row for each of so many groups; zeros for one that has no vector."""
    sizes = np.bincount(group, minlength=groups).clip(1)
    return (members(group, groups).T @ vectors / sizes[:, None]).astype(np.float32)


def as_space(table: pa.Table) -> Space:
    v, u = (table[name].combine_chunks().flatten().to_numpy().reshape(len(table), -1) for name in "vu")
    return Space(v, u, table["trained"].to_numpy())


def space_table(ids: pd.Series, space: Space) -> pa.Table:
    lists = {
        name: pa.FixedSizeListArray.from_arrays(x.ravel(), x.shape[1]) for name, x in (("v", space.v), ("u", space.u))
    }
    return pa.table({"product_id": pa.array(ids, pa.string()), "trained": space.trained} | lists)
