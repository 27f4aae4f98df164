"""The discount of a pair for which nobody has written one: the usual one where it is likely to pay, or else less."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bundling_tasks.bundles.prices import LEAST_SAVING
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.core.money import saved_units

STEPS = (0.5, 1.0)  # of the usual discount
# Of what the plain suggestion would add, the share that a discount must leave. It is below one, because until a test
# has varied the discount, the model gives it no credit for the buyers that it wins.
MUST_LEAVE = 0.6


def advised_discounts(profit: Profit, pairs: pd.DataFrame, response_is_known: bool) -> np.ndarray:
    """`pairs` has the columns that `Profit.per_viewer` reads. With no price, a pair keeps the usual discount."""
    profit, price = _with_every_cost(profit), profit.price[pairs.addon.to_numpy()]
    plain = profit.per_viewer(pairs, 0.0)
    advised, needed = np.zeros(len(pairs)), np.maximum(plain * (1 if response_is_known else MUST_LEAVE), 0)
    for step in STEPS:
        discount = step * profit.usual_discount
        earned = profit.per_viewer(pairs, discount)
        pays = (earned > needed) & (saved_units(profit.currency.to_units(price), discount) >= LEAST_SAVING)
        advised[pays] = discount
        needed = np.where(pays & response_is_known, earned, needed)
    return np.where(np.isnan(plain), profit.usual_discount, advised)


def _with_every_cost(profit: Profit) -> Profit:
    """A product with no cost is taken to have the shop's usual margin."""
    return replace(profit, cost=np.where(np.isnan(profit.cost), profit.price * profit.usual_cost_share, profit.cost))
