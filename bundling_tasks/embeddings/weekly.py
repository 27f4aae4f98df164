"""Vectors are trained once a week, and eased in over that week.

Training is random, and one more day of baskets gives a fresh draw of that noise, which reshuffles about
a third of each aisle's best bundles. The same baskets give the same vectors, with no night reading
another's output. Counts, prices and stock still change nightly.
"""

from datetime import date

import numpy as np
from scipy.linalg import orthogonal_procrustes

from bundling_tasks.core.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets
from bundling_tasks.embeddings.space import Space

SETTLED_DAYS = 56  # a younger shop needs its latest days more than it needs steady lists
SPARE_DAYS = 16  # of the window, so that every night of two weeks has all of a week's baskets


def weeks_baskets(
    baskets: Baskets, keys: np.ndarray, day: date, window: int, size: int, weeks_ago: int = 0
) -> tuple[Baskets, np.ndarray] | None:
    """The baskets up to the Sunday before `day` that all its week and the next have, and the columns kept of them.

    Columns are chosen and ordered from those baskets alone, since tonight's vocabulary differs from last night's.
    """
    newest = day.weekday() + 1 + 7 * weeks_ago
    settled = baskets.where((baskets.age >= newest) & (baskets.age <= newest + window - SPARE_DAYS))
    if settled.age.max(initial=0) - newest < SETTLED_DAYS:
        return None
    counts = settled.matrix.getnnz(axis=0)
    columns = np.lexsort((keys, -counts))[: min(size, np.count_nonzero(counts >= RARE_BELOW))]
    settled = settled.of_columns(columns)
    return (settled, columns) if len(settled) >= FEWEST_BASKETS else None


def eased(old: Space, new: Space, share: float) -> Space:
    """That share of the way from `old` to `new`. A product that only one of them has trained takes that one's vectors.

    Turning v and u alike changes no score, so `old` is first turned to lie as close to `new` as it can. The first
    coordinate, which holds the base rate, stays as it is.
    """
    both = old.trained & new.trained
    old_vectors, new_vectors = (np.vstack([space.v[both, 1:], space.u[both, 1:]]) for space in (old, new))
    rotation, _ = orthogonal_procrustes(old_vectors, new_vectors, check_finite=False)
    weight = np.where(both, share, ~old.trained).astype(np.float32)[:, None]
    v, u = (
        weight * after + (1 - weight) * np.c_[before[:, :1], before[:, 1:] @ rotation]
        for before, after in ((old.v, new.v), (old.u, new.u))
    )
    return Space(v, u, old.trained | new.trained)
