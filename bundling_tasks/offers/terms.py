"""What may be offered, and at what price. Lists, tests, exports and the service all get their answer from here."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bundling_tasks.core.money import Currency
from bundling_tasks.offers.goods import Goods
from bundling_tasks.offers.objections import GUESSES, Objection, first_objection
from bundling_tasks.offers.prices import LEAST_SAVING, Priced, Prices
from bundling_tasks.offers.rulebook import APART, Rulebook

COST_DIGITS = 3  # of a minor unit; beyond them a difference is only the rounding of floats

Judge = Callable[[np.ndarray, np.ndarray], np.ndarray]  # each pair's Objection on grounds of sense
Objections = list[tuple[Objection | np.ndarray, np.ndarray]]


def no_objection(focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
    """The judge of pairs that a night has already accepted."""
    return np.zeros(len(focal), np.int8)


class Terms:
    """Methods take rows of the goods: focals `focal` and add-ons `addon`.

    A `discount` is a test's own, which no rule changes. An `advised` one holds where nobody has set the pair's.
    """

    def __init__(self, goods: Goods, rules: Rulebook, currency: Currency, judge: Judge = no_objection) -> None:
        self.goods, self.rules, self.currency, self.judge = goods, rules, currency, judge
        self.pricing = Prices(goods, rules, currency)
        self.in_stock = goods.in_stock
        self.held_back = goods.restricted & ~rules.allows["allow"]

    @property
    def available(self) -> np.ndarray:
        return self.in_stock & ~self.rules.excluded

    def pinned(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.rules.covers("pin", focal, addon)

    def prices(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None, advised: Any = None) -> dict[str, Any]:
        """The published columns."""
        priced, amount = self.pricing.of(focal, addon, discount, advised), self.currency.from_units
        return {
            "discount": priced.discount,
            "list_price": amount(priced.listed),
            "bundle_price": amount(priced.charged),
            "margin": amount(priced.margin),
        }

    def allowed(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None) -> np.ndarray:
        return self.objection(focal, addon, discount) == Objection.NONE

    def objection(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None, advised: Any = None) -> np.ndarray:
        """The number of each pair's first `Objection`."""
        priced, in_test = self.pricing.of(focal, addon, discount, advised), discount is not None
        unpinned, verdict = ~self.pinned(focal, addon), self.judge(focal, addon)
        is_overruled = self.rules.covers("approve", focal, addon) & np.isin(verdict, GUESSES)
        no_margin, *other_losses = self.losses(focal, addon, priced.discount, is_advised=advised is not None)
        unless_pinned: Objections = [
            (verdict, (verdict != Objection.NONE) & ~is_overruled),
            *other_losses,
            *self._to_price(focal, addon, priced, in_test),
            (Objection.RESTRICTED, self.held_back[addon]),
        ]
        return first_objection(
            [
                *self.to_any_offer(focal, addon),
                no_margin,
                (Objection.TOO_DEEP, in_test & (priced.discount > self.rules.value("max_discount", focal, addon))),
                *((objection, unpinned & applies) for objection, applies in unless_pinned),
            ]
        )

    def losses(self, focal: np.ndarray, addon: np.ndarray, discount: np.ndarray, is_advised: Any) -> Objections:
        """The objections that come of costs, with the worst variant of each product. A pin overrules all but the first."""
        rules, pricing, unpinned = self.rules, self.pricing, ~self.pinned(focal, addon)
        wanted_margin = rules.value("min_margin", focal, addon)
        is_our_advice = is_advised & (discount > 0) & ~rules.sets_price(focal, addon)
        return [
            (Objection.NO_MARGIN, pricing.least_margin(focal, addon, discount) <= 0),
            (Objection.LOW_MARGIN, unpinned & (pricing.least_margin(focal, addon, discount, wanted_margin) < 0)),
            (Objection.BELOW_COST, unpinned & self.is_below_cost(addon, discount, self.goods.tax_rate)),
            (Objection.VAT_UNKNOWN, unpinned & is_our_advice & self.may_be_below_cost(addon, discount)),
        ]

    def after_cuts(self, focal: np.ndarray, addon: np.ndarray, discount: np.ndarray, before: np.ndarray) -> np.ndarray:
        """A test holds its discounts fixed, but for those that someone has since written lower than they were `before`."""
        written = self.rules.written_discount(focal, addon)
        is_cut = written < np.nan_to_num(before, nan=np.inf)
        return np.where(is_cut, np.minimum(discount, written), discount)

    def to_any_offer(self, focal: np.ndarray, addon: np.ndarray) -> Objections:
        """The objections that no price could meet."""
        rules, goods = self.rules, self.goods
        return [
            (Objection.SAME_PRODUCT, focal == addon),
            (Objection.FOCAL_SOLD_OUT, ~self.in_stock[focal]),
            (Objection.ADDON_SOLD_OUT, ~self.in_stock[addon]),
            (Objection.FOCAL_EXCLUDED, rules.excluded[focal]),
            (Objection.ADDON_EXCLUDED, rules.excluded[addon] | rules.covers("exclude", focal, addon)),
            (Objection.IN_BULK, goods.in_bulk[focal] | goods.in_bulk[addon]),
            (Objection.BY_WEIGHT, goods.by_weight[focal] | goods.by_weight[addon]),
            (Objection.KIT, rules.covers(APART, focal, addon)),
            (Objection.BLOCKED, rules.blocks(focal, addon)),
        ]

    def may_be_below_cost(self, addon: np.ndarray, discount: Any) -> np.ndarray:
        """With as much VAT as its price could hold."""
        return self.is_below_cost(addon, discount, self.goods.highest_tax_rate)

    def is_below_cost(self, addon: np.ndarray, discount: Any, tax_rate: np.ndarray) -> np.ndarray:
        """Whether any variant of the add-on would be, with no rule to allow it."""
        at_a_loss = np.round(self.pricing.worst_variant(addon, discount, tax_rate=tax_rate), COST_DIGITS) < 0
        return at_a_loss & ~self.rules.allows["allow_below_cost"][addon]

    def _to_price(self, focal: np.ndarray, addon: np.ndarray, priced: Priced, in_test: bool) -> Objections:
        pricing = self.pricing
        dearest = self.rules.value("max_price_ratio", focal, addon) * pricing.price[focal]
        objections: Objections = [(Objection.TOO_DEAR, pricing.price[addon] > dearest)]
        if not in_test:
            step, ending = pricing.grid(focal, addon)
            is_off_grid = ((priced.charged - ending) % step > 0) & ~pricing.keeps_its_price(
                focal, addon, priced.discount
            )
            objections += [
                (Objection.SAVING_OUT_OF_REACH, priced.saving < pricing.least_saving(focal, addon)),
                (Objection.ENDING_OUT_OF_REACH, is_off_grid),
            ]
        return [*objections, (Objection.TINY_SAVING, (priced.discount > 0) & (priced.saving < LEAST_SAVING))]
