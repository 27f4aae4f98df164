"""What sets and multi-buys truly add in the simulated shops of `market.py`.

As with a pair, only a shopper who notices an offer can take it, and one who has no need of it may be put off.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from benchmarks.market import MOST_UNITS, NOTHING, Baskets, Market, Visits
from bundling_tasks.catalog import rows_of
from bundling_tasks.core.tables import SET_IDS

NEEDLESS = 0.5  # a second unit that is worth less than this share of its price


def _plain(market: Market, visits: Visits) -> Baskets:
    return market.baskets(visits, np.full(len(visits.focal), NOTHING), np.zeros(len(visits.focal)))


def _margin(market: Market, visits: Visits, baskets: Baskets) -> np.ndarray:
    """Of the order, with one unit of the focal, net of refunds."""
    kept = (baskets.product != NOTHING) & ~visits.returns
    of_others = ((baskets.price - market.cost[baskets.product]) * kept).sum(axis=1)
    return baskets.paid * (of_others + market.price[visits.focal] - market.cost[visits.focal])


def _notices(market: Market, visits: Visits, discount: np.ndarray) -> np.ndarray:
    return visits.attention < market.character.notice + market.character.pull * discount


@dataclass(frozen=True)
class Sets:
    """Each focal's first set. A shopper takes it whole at its discount, or ticks some add-ons at their full price."""

    market: Market
    addons: np.ndarray  # products × three; NOTHING where there is none
    discount: np.ndarray

    @classmethod
    def of(cls, market: Market, sets: pd.DataFrame) -> "Sets":
        first = sets[sets["rank"] == 1].set_index("focal_id").reindex(market.ids)
        addons = np.column_stack([rows_of(market.catalog, first[name]) for name in SET_IDS[1:]])
        return cls(market, addons, first.discount.fillna(0).to_numpy())

    def extra_margin(self, visits: Visits) -> np.ndarray:
        market, addons, discount = self.market, self.addons[visits.focal], self.discount[visits.focal]
        is_seen = (addons != NOTHING) & _notices(market, visits, discount)[:, None]
        worth, price = np.take_along_axis(visits.worth, addons, 1), market.price[addons]
        otherwise = np.take_along_axis(visits.surplus, market.category[addons], 1)  # from the best that they found
        better_by = (worth - price - otherwise) * is_seen
        whole_better_by = (better_by + discount[:, None] * price * is_seen).sum(axis=1)

        wants_whole = is_seen.any(axis=1) & (whole_better_by >= better_by.clip(0).sum(axis=1) - 1e-6)
        whole = self._baskets(visits, is_seen & wants_whole[:, None], discount)
        affords_whole = ((np.take_along_axis(whole.product, market.category[addons], 1) == addons) | ~is_seen).all(
            axis=1
        )
        ticked = self._baskets(visits, better_by > 0, np.zeros(len(discount)))
        margin = np.where(wants_whole & affords_whole, _margin(market, visits, whole), _margin(market, visits, ticked))
        is_put_off = visits.touchy & is_seen.any(axis=1) & ~(worth * is_seen).any(axis=1)
        return margin * ~is_put_off - _margin(market, visits, _plain(market, visits))

    def _baskets(self, visits: Visits, is_taken: np.ndarray, discount: np.ndarray) -> Baskets:
        """Each add-on that is taken replaces what the shopper had found for that need."""
        market, (rows, place) = self.market, np.nonzero(is_taken)
        addon = self.addons[visits.focal[rows], place]
        product, surplus, shares = visits.best.copy(), visits.surplus.copy(), np.zeros(visits.best.shape)
        cells = rows, market.category[addon]
        if market.character.rivals:
            product[rows, cells[1] ^ 1], surplus[rows, cells[1] ^ 1] = NOTHING, 0
        product[cells], shares[cells] = addon, discount[rows]
        surplus[cells] = visits.worth[rows, addon] - market.price[addon] * (1 - discount[rows])
        bought, price = market.within_budget(visits, product, surplus, shares)
        paid = visits.wants & visits.pays
        return Baskets(np.where(bought, product, NOTHING), price * bought, is_taken.sum(axis=1) > 0, paid)


@dataclass(frozen=True)
class MultiBuys:
    """A shopper who notices one weighs every quantity. What they spend on it may leave no money for something else."""

    market: Market
    charged: np.ndarray  # products × quantities from one: the cheapest total, in units' prices
    deepest: np.ndarray  # of each product's discounts; 0 if it has none

    @classmethod
    def of(cls, market: Market, tiers: pd.DataFrame) -> "MultiBuys":
        charged, deepest = np.tile(np.arange(MOST_UNITS + 1.0), (len(market.ids), 1)), np.zeros(len(market.ids))
        for row, quantity, discount in zip(
            rows_of(market.catalog, tiers.focal_id), tiers.quantity, tiers.discount, strict=True
        ):
            deepest[row] = max(deepest[row], discount)
            for units in range(quantity, MOST_UNITS + 1):
                charged[row, units] = min(
                    charged[row, units], charged[row, units - quantity] + quantity * (1 - discount)
                )
        return cls(market, charged[:, 1:], deepest)

    def extra_margin(self, visits: Visits) -> np.ndarray:
        market, focal, rows = self.market, visits.focal, np.arange(len(visits.focal))
        price, margin = market.price[focal], market.price[focal] - market.cost[focal]
        lasting = margin * (1 - market.stored[focal])  # of an extra unit, less that of the later sale that it replaces
        plain = _plain(market, visits)
        before = _margin(market, visits, plain) + plain.paid * (market.units(visits, plain) - 1) * lasting

        is_seen = (self.deepest[focal] > 0) & _notices(market, visits, self.deepest[focal])
        worth, beyond_one = market.worth_of_units(visits), price[:, None] * (self.charged[focal] - 1)
        extra = np.where(beyond_one <= visits.budget.clip(0)[:, None], worth - beyond_one, -np.inf).argmax(axis=1)
        saving = price * extra - beyond_one[rows, extra]
        others = _plain(market, replace(visits, budget=visits.budget - beyond_one[rows, extra]))
        after = _margin(market, visits, others) + plain.paid * (extra * lasting - saving)

        is_put_off = is_seen & visits.touchy & (worth[:, 1] - worth[:, 0] < NEEDLESS * price)
        return np.select([is_put_off, is_seen & (saving > 1e-6)], [-before, after - before], 0)
