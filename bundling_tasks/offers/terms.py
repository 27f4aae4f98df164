"""What may be offered, and at what price. Lists, tests, exports and the service all get their answer from here."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.core.money import Currency
from bundling_tasks.offers.objections import GUESSES, Objection, first_objection
from bundling_tasks.offers.prices import LEAST_SAVING, Priced, Prices
from bundling_tasks.offers.rulebook import APART, Rulebook

Judge = Callable[[np.ndarray, np.ndarray], np.ndarray]  # each pair's Objection on grounds of sense
Objections = list[tuple[Objection | np.ndarray, np.ndarray]]


class Terms:
    """Methods take rows of `products`: focals `focal` and add-ons `addon`.

    A `discount` is a test's own, which no rule changes. An `advised` one holds where nobody has set the pair's.
    """

    def __init__(
        self,
        products: pd.DataFrame,
        variants: pd.DataFrame,
        is_restricted: np.ndarray,
        rules: Rulebook,
        currency: Currency,
        judge: Judge,
    ) -> None:
        """`variants` has the `row`, `price` and `cost` of those in stock."""
        self.rules, self.currency, self.judge = rules, currency, judge
        self.pricing = Prices(products, variants, rules, currency)
        self.in_stock = products.in_stock.to_numpy()
        self.in_bulk = (products.min_quantity > 1).to_numpy()
        self.held_back = is_restricted & ~rules.allows["allow"]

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
        unless_pinned: Objections = [
            (verdict, (verdict != Objection.NONE) & ~is_overruled),
            *self._to_price(focal, addon, priced, in_test),
            (Objection.RESTRICTED, self.held_back[addon]),
        ]
        return first_objection(
            [
                *self.to_any_offer(focal, addon),
                (Objection.NO_MARGIN, self.pricing.least_margin(focal, addon, priced.discount) <= 0),
                (Objection.TOO_DEEP, in_test & (priced.discount > self.rules.value("max_discount", focal, addon))),
                *((objection, unpinned & applies) for objection, applies in unless_pinned),
            ]
        )

    def to_any_offer(self, focal: np.ndarray, addon: np.ndarray) -> Objections:
        """The objections that no price could meet."""
        rules = self.rules
        return [
            (Objection.SAME_PRODUCT, focal == addon),
            (Objection.FOCAL_SOLD_OUT, ~self.in_stock[focal]),
            (Objection.ADDON_SOLD_OUT, ~self.in_stock[addon]),
            (Objection.FOCAL_EXCLUDED, rules.excluded[focal]),
            (Objection.ADDON_EXCLUDED, rules.excluded[addon] | rules.covers("exclude", focal, addon)),
            (Objection.IN_BULK, self.in_bulk[focal] | self.in_bulk[addon]),
            (Objection.KIT, rules.covers(APART, focal, addon)),
            (Objection.BLOCKED, rules.blocks(focal, addon)),
        ]

    def is_below_cost(self, addon: np.ndarray, discount: Any) -> np.ndarray:
        """Whether any variant of the add-on would be, with no rule to allow it."""
        at_a_loss = np.round(self.pricing.worst_variant(addon, discount)) < 0
        return at_a_loss & ~self.rules.allows["allow_below_cost"][addon]

    def _to_price(self, focal: np.ndarray, addon: np.ndarray, priced: Priced, in_test: bool) -> Objections:
        rules, pricing = self.rules, self.pricing
        wanted_margin = rules.value("min_margin", focal, addon)
        dearest = rules.value("max_price_ratio", focal, addon) * pricing.price[focal]
        objections: Objections = [
            (Objection.LOW_MARGIN, pricing.least_margin(focal, addon, priced.discount, wanted_margin) < 0),
            (Objection.TOO_DEAR, pricing.price[addon] > dearest),
            (Objection.BELOW_COST, self.is_below_cost(addon, priced.discount)),
        ]
        if not in_test:
            step, ending = pricing.grid(focal, addon)
            objections += [
                (Objection.SAVING_OUT_OF_REACH, priced.saving < pricing.least_saving(focal, addon)),
                (Objection.ENDING_OUT_OF_REACH, (priced.charged - ending) % step > 0),
            ]
        return [*objections, (Objection.TINY_SAVING, (priced.discount > 0) & (priced.saving < LEAST_SAVING))]
