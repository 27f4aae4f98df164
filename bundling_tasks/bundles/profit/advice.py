"""The discount of a pair for which nobody has written one: a saving that is worth a click if that pays, or else none."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.core.config.learning import USUAL_DISCOUNT
from bundling_tasks.offers import DEEPEST, LEAST_SAVING

OF_USUAL_LINE = 0.1  # the least saving that is worth a click, as a share of the price of the shop's median line
STEP = 0.01  # discounts are whole percentages
DEEPEST_WITHOUT_COST = 0.2  # few shops have a thinner margin


def least_discounts(price: np.ndarray, usual_line: float, smallest_unit: float) -> np.ndarray:
    """For add-ons at these prices: the least discount that is worth a click."""
    saving = np.fmax(OF_USUAL_LINE * usual_line, LEAST_SAVING * smallest_unit)
    steps = np.ceil(np.round(saving / price / STEP, 6))
    return np.fmax(steps * STEP, USUAL_DISCOUNT).round(2)


def advised_discounts(
    profit: Profit,
    pairs: pd.DataFrame,
    least: np.ndarray,
    tested_levels: list[float],
    is_below_cost: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """`pairs` has the columns that `Profit.per_viewer` reads, and `least` each one's least discount.

    Until a test has varied the discount, the model gives it no credit for the buyers that it wins. So it need only
    leave the bundle a gain. After a test it must beat a plain suggestion, and may be any deeper level that was tried.
    With no price, a pair keeps the usual discount.
    """
    addon = pairs.addon.to_numpy()
    deepest = np.where(profit.cost[addon] > 0, DEEPEST, DEEPEST_WITHOUT_COST)
    profit = profit.with_every_cost
    plain = profit.per_viewer(pairs, 0.0)
    advised, needed = np.zeros(len(pairs)), plain.clip(0) * bool(tested_levels)
    for level in [0, *(level for level in tested_levels if level > USUAL_DISCOUNT)]:
        discount = np.maximum(least, level).clip(max=1)
        earned = profit.per_viewer(pairs, discount)
        pays = (earned > needed) & (discount <= deepest) & ~is_below_cost(addon, discount)
        advised, needed = np.where(pays, discount, advised), np.where(pays, earned, needed)
    return np.where(np.isnan(plain), profit.usual_discount, advised)
