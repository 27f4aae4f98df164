"""The search space is trained once a week.

Skip-gram is slow, and one more day of baskets gives a fresh draw of its noise. The same baskets give the same vectors,
so every night of a week finds them in the cache, with no night reading another's output.
"""

from datetime import date

import numpy as np

from bundling_tasks.core.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets

SETTLED_DAYS = 56  # a younger shop needs its latest days more than it needs steady lists
SPARE_DAYS = 9  # of the window, so that every night of a week has all of a week's baskets


def weeks_baskets(
    baskets: Baskets, keys: np.ndarray, day: date, window: int, size: int
) -> tuple[Baskets, np.ndarray] | None:
    """The baskets up to the Sunday before `day` that every night of its week has, and the columns kept of them.

    Columns are chosen and ordered from those baskets alone, since tonight's vocabulary differs from last night's.
    """
    newest = day.weekday() + 1
    settled = baskets.where((baskets.age >= newest) & (baskets.age <= newest + window - SPARE_DAYS))
    if settled.age.max(initial=0) - newest < SETTLED_DAYS:
        return None
    counts = settled.matrix.getnnz(axis=0)
    columns = np.lexsort((keys, -counts))[: min(size, np.count_nonzero(counts >= RARE_BELOW))]
    settled = settled.of_columns(columns)
    return (settled, columns) if len(settled) >= FEWEST_BASKETS else None
