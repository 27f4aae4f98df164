"""What may be offered and at what price. Lists, tests, exports and the service all ask here."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.bundles.prices import LEAST_SAVING, Priced, Prices
from bundling_tasks.bundles.rulebook import APART, Rulebook, load_rules
from bundling_tasks.catalog import STOPPED, ListedFit, Sense, restricted_kinds, shop_currency
from bundling_tasks.core.lake import Night
from bundling_tasks.core.money import Currency
from bundling_tasks.core.tables import PAIR

RESTRICTED = "the add-on is of a restricted kind, and no allow rule covers it"

Objections = Iterator[tuple[str, np.ndarray]]


class Offer:
    """Methods take rows of `products`: focals `focal` and add-ons `addon`, in any shapes that broadcast."""

    def __init__(
        self,
        products: pd.DataFrame,
        rules: pd.DataFrame,
        discount: float,
        currency: Currency | None = None,
        sense: Sense | None = None,
    ) -> None:
        self.products, self.currency, self.sense = products, currency or Currency(), sense or Sense.unlearnt(products)
        self.rules = Rulebook(products, rules, discount)
        self.pricing = Prices(products, self.rules, self.currency)
        self.fit = ListedFit(products)
        self.in_stock, self.excluded = products.in_stock.to_numpy(), self.rules.excluded
        self.stopped = (products.season == STOPPED).to_numpy()
        self.in_bulk = (products.min_quantity > 1).to_numpy()
        self.may_lead = self.in_stock & ~self.excluded & ~self.stopped & ~self.in_bulk
        self.title = products.groupby(["name", "category_code"], sort=False).ngroup().to_numpy()

    @classmethod
    def of(cls, night: Night, products: pd.DataFrame) -> "Offer":
        discount = night.config.bundles.discount
        return cls(products, load_rules(night), discount, shop_currency(night), Sense.load(night, products))

    def prices(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None, advised: Any = None) -> dict[str, Any]:
        """The published columns."""
        priced, amount = self.pricing.of(focal, addon, discount, advised), self.currency.from_units
        return {
            "discount": priced.discount,
            "list_price": amount(priced.listed),
            "bundle_price": amount(priced.charged),
            "margin": amount(priced.margin),
            "currency": self.currency.shown,
        }

    @cached_property
    def restricted(self) -> pd.DataFrame:
        return restricted_kinds(self.products)

    @cached_property
    def held_back(self) -> np.ndarray:
        return (self.restricted.kind != "").to_numpy() & ~self.rules.allows["allow"]

    @property
    def pinned_pairs(self) -> pd.DataFrame:
        pins = self.rules.pairs[self.rules.pairs.rule == "pin"].drop_duplicates(["focal", "addon"])
        return pins[["product_id", "addon_id"]].set_axis(PAIR, axis=1)

    def pinned(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.rules.covers("pin", focal, addon)

    def _objections(self, focal: np.ndarray, addon: np.ndarray, discount: Any, advised: Any = None) -> Objections:
        priced, unpinned = self.pricing.of(focal, addon, discount, advised), ~self.pinned(focal, addon)
        yield from self._bars(focal, addon, priced, discount is not None)
        for reason, applies in self._unless_pinned(focal, addon, priced, discount is not None):
            yield reason, unpinned & applies
        # These are guesses from names and habits, so a merchandiser's approval overrules them too.
        unvetted = unpinned & ~self.rules.covers("approve", focal, addon)
        for reason, applies in self.sense.objections(focal, addon, self.fit.fits(focal, addon)):
            yield reason, unvetted & applies
        yield RESTRICTED, unpinned & self.held_back[addon]

    def _bars(self, focal: np.ndarray, addon: np.ndarray, priced: Priced, in_test: bool) -> Objections:
        rules = self.rules
        yield "they are the same product", focal == addon
        yield "the focal product is out of stock", ~self.in_stock[focal]
        yield "the add-on is out of stock", ~self.in_stock[addon]
        yield "an exclude rule covers the focal product", self.excluded[focal]
        yield "an exclude rule covers the add-on", self.excluded[addon] | rules.covers("exclude", focal, addon)
        yield "one of them has a minimum order of several", self.in_bulk[focal] | self.in_bulk[addon]
        yield "one is a kit that holds the other", rules.covers(APART, focal, addon)
        yield "a block rule names the pair", rules.blocks(focal, addon)
        yield "the bundle would make no margin after the discount", priced.margin <= 0
        if in_test:
            yield (
                "a max_discount rule forbids that discount",
                priced.discount > rules.value("max_discount", focal, addon),
            )

    def _unless_pinned(self, focal: np.ndarray, addon: np.ndarray, priced: Priced, in_test: bool) -> Objections:
        rules, pricing = self.rules, self.pricing
        yield "the two have the same name and category", self.title[focal] == self.title[addon]
        yield "the focal product has stopped selling", self.stopped[focal]
        yield "the add-on has stopped selling", self.stopped[addon]
        yield "the catalogue says that one is made for something else", self.fit.conflicts(focal, addon)
        low = priced.margin < rules.value("min_margin", focal, addon) * priced.takings
        yield "its margin is below a min_margin rule", low
        dear = pricing.price[addon] > rules.value("max_price_ratio", focal, addon) * pricing.price[focal]
        yield "the add-on costs more than a max_price_ratio rule allows", dear
        yield (
            "the add-on would sell below its cost",
            (priced.addon_margin < 0) & ~rules.allows["allow_below_cost"][addon],
        )
        if not in_test:  # a test's own discount overrules these
            short = priced.saving < pricing.least_saving(focal, addon)
            yield "a min_saving rule would take too much off the add-on's price", short
            step, ending = pricing.grid(focal, addon)
            uneven = (priced.charged - ending) % step > 0
            yield "a price_ending or price_step rule would take too much off the add-on's price", uneven
        yield "the shopper would save next to nothing", (priced.discount > 0) & (priced.saving < LEAST_SAVING)

    def allowed(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None) -> np.ndarray:
        allowed = np.ones(np.broadcast_shapes(focal.shape, addon.shape), bool)
        for _, applies in self._objections(focal, addon, discount):
            allowed &= ~applies
        return allowed

    def objection(self, focal: np.ndarray, addon: np.ndarray, advised: Any = None) -> np.ndarray:
        """Why each pair may not be offered; empty if it may."""
        reasons = np.full(len(focal), "", object)
        for reason, applies in reversed(list(self._objections(focal, addon, None, advised))):
            reasons[applies] = reason
        return reasons
