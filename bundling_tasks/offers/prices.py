"""A bundle's price, exact to the currency's smallest unit. Only the add-on is discounted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bundling_tasks.core.money import Currency, net_of_tax, saved_units
from bundling_tasks.offers.goods import Goods
from bundling_tasks.offers.rulebook import Rulebook

LEAST_SAVING = 3  # minor units; a saving of a cent or two is no offer
DEEPEST = 0.5  # of a discount that nobody wrote; any more would make the add-on look like old stock
DISCOUNT_DIGITS = 9  # enough for a worked-out discount to give back its saving, at any price
ENDING_WITHOUT_DECIMALS = 100  # a price in yen that ends in .80 is one such as 1,980


@dataclass(frozen=True)
class Priced:
    """Amounts are in minor units. An unknown price or cost gives NaN, never a guess."""

    discount: np.ndarray
    listed: np.ndarray
    saving: np.ndarray
    margin: np.ndarray  # of the variants whose prices are shown

    @property
    def charged(self) -> np.ndarray:
        return self.listed - self.saving


class Prices:
    """Methods take rows of the goods, as `Rulebook`'s do."""

    def __init__(self, goods: Goods, rules: Rulebook, currency: Currency) -> None:
        self.rules, self.currency, self.tax_rate = rules, currency, goods.tax_rate
        self.price = currency.to_units(goods.price)
        self.cost = goods.cost * 10**currency.decimals  # a cost may have more decimals than a price
        self.ending_step = 10**currency.decimals if currency.decimals else ENDING_WITHOUT_DECIMALS

        # A variant takes from its product what it lacks.
        variants = goods.variants[np.argsort(goods.variants[:, 0], kind="stable")]
        row = variants[:, 0].astype(int)
        price, cost = currency.to_units(variants[:, 1]), variants[:, 2] * 10**currency.decimals
        self.variants_of = np.bincount(row, minlength=len(self.price))
        self.first_variant = self.variants_of.cumsum() - self.variants_of
        self.variant_price = np.where(np.isnan(price), self.price[row], price)
        self.variant_cost = np.where(np.isnan(cost), self.cost[row], cost)

    @cached_property
    def dearest(self) -> np.ndarray:
        """Each product's price, or that of its dearest variant."""
        dearest = self.price.copy()
        np.fmax.at(dearest, np.arange(len(dearest)).repeat(self.variants_of), self.variant_price)
        return dearest

    def of(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None, advised: Any = None) -> Priced:
        """At the discount given, or else at the pair's own. That is the `advised` one, if nobody has set it."""
        discount = self._own_discount(focal, addon, advised) if discount is None else discount
        saving = saved_units(self.price[addon], discount)
        from_focal = net_of_tax(self.price[focal], self.tax_rate[focal])
        from_addon = net_of_tax(self.price[addon] - saving, self.tax_rate[addon])
        listed = self.price[focal] + self.price[addon]
        return Priced(
            discount=np.broadcast_to(discount, listed.shape),
            listed=listed,
            saving=saving,
            margin=np.round(from_focal + from_addon - self.cost[focal] - self.cost[addon]),
        )

    def least_margin(self, focal: np.ndarray, addon: np.ndarray, discount: Any, beyond: Any = 0.0) -> np.ndarray:
        """The bundle's margin with the worst variant of each, `beyond` a share of what the shop takes for it."""
        return np.round(self.worst_variant(focal, 0.0, beyond) + self.worst_variant(addon, discount, beyond))

    def worst_variant(self, rows: np.ndarray, discount: Any, beyond: Any = 0.0, tax_rate: Any = None) -> np.ndarray:
        """The least margin that any variant of each product leaves. A product that has none is its own."""
        tax_rate = self.tax_rate if tax_rate is None else tax_rate
        discount, beyond = np.broadcast_to(discount, rows.shape), np.broadcast_to(beyond, rows.shape)

        def margins(places: Any, price: np.ndarray, cost: np.ndarray) -> np.ndarray:
            takings = net_of_tax(price - saved_units(price, discount[places]), tax_rate[rows[places]])
            return takings * (1 - beyond[places]) - cost

        least = margins(slice(None), self.price[rows], self.cost[rows])
        varied = np.flatnonzero(self.variants_of[rows])
        if not len(varied):
            return least
        counts = self.variants_of[rows[varied]]
        starts = counts.cumsum() - counts
        variant = np.repeat(self.first_variant[rows[varied]] - starts, counts) + np.arange(counts.sum())
        of_variants = margins(np.repeat(varied, counts), self.variant_price[variant], self.variant_cost[variant])
        least[varied] = np.fmin.reduceat(of_variants, starts)
        return least

    def least_saving(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.currency.to_units(self.rules.value("min_saving", focal, addon))

    def grid(self, focal: np.ndarray, addon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A bundle's price must be a whole number of the first, plus the second. An ending overrules a step."""
        ending = np.round(self.rules.value("price_ending", focal, addon) * self.ending_step)
        step = np.fmax(self.currency.to_units(self.rules.value("price_step", focal, addon)), 1)
        return np.where(np.isnan(ending), step, self.ending_step), np.nan_to_num(ending)

    def _own_discount(self, focal: np.ndarray, addon: np.ndarray, advised: Any) -> np.ndarray:
        """The rules' discount, changed to give the least saving and a price on the grid if it can be."""
        limit = self.rules.value("max_discount", focal, addon)
        usual = np.minimum(self.rules.discount(focal, addon), limit)
        if advised is not None:
            usual = np.where(self.rules.sets_price(focal, addon), usual, np.minimum(limit, advised))
        least, (step, ending) = self.least_saving(focal, addon), self.grid(focal, addon)
        if not least.any() and (step == 1).all():
            return usual
        price, listed = self.price[addon], self.price[focal] + self.price[addon]
        usual_saving = saved_units(price, usual)
        most = np.maximum(usual_saving, saved_units(price, np.minimum(DEEPEST, limit)))
        wanted = np.maximum(usual_saving, least)
        down_to_grid = wanted + (listed - wanted - ending) % step
        is_kept = self.keeps_its_price(focal, addon, usual)
        may_go_down = np.where(is_kept, down_to_grid == wanted, down_to_grid <= most)
        # Otherwise the price above may still leave a saving.
        saving = np.where(may_go_down, down_to_grid, down_to_grid - step)
        saving = np.where((saving < least) & is_kept, wanted, saving)
        is_changed = (saving >= LEAST_SAVING) & (saving <= most) & (saving != usual_saving)
        return np.where(is_changed, (saving / price).round(DISCOUNT_DIGITS), usual)

    def keeps_its_price(self, focal: np.ndarray, addon: np.ndarray, discount: np.ndarray) -> np.ndarray:
        """The grid takes nothing more off a full price, nor off one that was approved with a discount of its own."""
        is_full_price = (discount == 0) & (self.least_saving(focal, addon) == 0)
        return is_full_price | ~np.isnan(self.rules.own_discount(focal, addon))
