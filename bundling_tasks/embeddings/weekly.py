"""The baskets that every night of a week has alike, so that what is learnt from them is learnt once and then cached.

The same baskets give the same result, so no night reads another's output.
"""

from dataclasses import dataclass

import numpy as np

from bundling_tasks.core import tables
from bundling_tasks.core.baskets import FEWEST_BASKETS, RARE_BELOW, Baskets, product_keys
from bundling_tasks.core.lake import Night

SETTLED_DAYS = 56  # a younger shop needs its latest days more than it needs steady lists
WEEK, LONGEST_MONTH = 7, 31  # days
MOST_HELD_OUT = 0.3  # of the baskets; the rest must be enough to learn from


def settled_ages(night: Night, baskets: Baskets) -> range:
    """The ages of the baskets up to the Sunday before the night. A young shop has too few, and gets all its days."""
    return _ages_from(night.day.weekday() + 1, WEEK, night, baskets) or range(night.window_days)


def monthly_ages(night: Night, baskets: Baskets) -> range:
    """The same, up to the end of the month before."""
    return _ages_from(night.day.day, LONGEST_MONTH, night, baskets) or settled_ages(night, baskets)


def _ages_from(newest: int, period: int, night: Night, baskets: Baskets) -> range | None:
    """They leave a period and a day of the window spare, so that every night of the period has all of their baskets."""
    ages = range(newest, newest + night.window_days - period - 1)
    settled = baskets.age[(baskets.age >= ages.start) & (baskets.age < ages.stop)]
    is_old_enough = len(settled) >= FEWEST_BASKETS and settled.max() - newest >= SETTLED_DAYS
    return ages if is_old_enough else None


def commonest_columns(night: Night, baskets: Baskets) -> np.ndarray:
    """A vocabulary that is chosen and ordered by these baskets alone, since tonight's differs from last night's."""
    counts = baskets.matrix.getnnz(axis=0)
    common = np.flatnonzero(counts >= RARE_BELOW)
    keys = product_keys(night.arrow(tables.DEMAND, ["product_id"])["product_id"].take(common).to_numpy())
    return common[np.lexsort((keys, -counts[common]))][: night.config.vocabulary.size]


@dataclass(frozen=True)
class Holdout:
    """The week's purchase baskets, cut in two by time: the earlier to learn from, and the later to predict."""

    columns: np.ndarray  # the number of each product in them
    earlier: Baskets
    later: Baskets  # shoppers are numbered alike in both
    days: int

    @classmethod
    def of(cls, night: Night, baskets: Baskets) -> "Holdout | None":
        """None if either side would be too small."""
        week = baskets.aged(settled_ages(night, baskets))
        most_days = int(np.quantile(week.age, MOST_HELD_OUT)) if len(week) else 0
        days = max(1, min(night.config.evaluation.days, most_days))
        earlier, later = week.where(week.age >= days), week.where(week.age < days)
        earlier = Baskets(earlier.matrix, earlier.key, earlier.shopper, earlier.age - days)
        columns = commonest_columns(night, earlier)
        earlier, later = earlier.of_columns(columns), later.of_columns(columns)
        is_large_enough = len(earlier) >= FEWEST_BASKETS / 2 and len(later) >= FEWEST_BASKETS / 10
        return cls(columns, earlier, later, days) if is_large_enough else None
