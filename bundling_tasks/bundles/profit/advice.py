"""The discount of a pair for which nobody has written one: the usual one where it is likely to pay, or else less."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.core.money import saved_units
from bundling_tasks.offers import LEAST_SAVING

STEPS = (0.5, 1.0)  # of the usual discount
# Of what the plain suggestion would add, the share that a discount must leave. It is below one, because until a test
# has varied the discount, the model gives it no credit for the buyers that it wins.
MUST_LEAVE = 0.6


def advised_discounts(
    profit: Profit,
    pairs: pd.DataFrame,
    response_is_known: bool,
    is_below_cost: Callable[[np.ndarray, float], np.ndarray],
) -> np.ndarray:
    """`pairs` has the columns that `Profit.per_viewer` reads. With no price, a pair keeps the usual discount."""
    profit, addon = profit.with_every_cost, pairs.addon.to_numpy()
    price = profit.price[addon]
    plain = profit.per_viewer(pairs, 0.0)
    advised, needed = np.zeros(len(pairs)), np.maximum(plain * (1 if response_is_known else MUST_LEAVE), 0)
    for step in STEPS:
        discount = step * profit.usual_discount
        earned = profit.per_viewer(pairs, discount)
        pays = (earned > needed) & (saved_units(profit.currency.to_units(price), discount) >= LEAST_SAVING)
        pays &= ~is_below_cost(addon, discount)
        advised[pays] = discount
        needed = np.where(pays & response_is_known, earned, needed)
    return np.where(np.isnan(plain), profit.usual_discount, advised)
