"""What may be offered and at what price: stock, the margin rule, and the merchandiser's rules."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.catalog import FOUND, NO_AISLE, parent_ids, restricted_kinds, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR, SCOPE

DEEPEST = 0.5  # the discount that a rule on savings or endings may go to
CENT = 0.01
APART = "apart"
RESTRICTED = "the add-on is of a restricted kind, and no allow rule covers it"


def load_rules(night: Night) -> pd.DataFrame:
    """The merchandiser's rules, and an unnumbered one for each kit and part that the catalogue keeps apart."""
    rules = night.read(tables.RULES)
    if len(apart := night.read(tables.APART)):
        kits = pd.DataFrame({"rule": APART, "product_id": apart.product_id, "addon_id": apart.other_id})
        rules = pd.concat([rules, kits.assign(number=0, in_force=True)], ignore_index=True)
    texts = [*SCOPE, "addon_id"]
    rules[texts] = rules[texts].astype(object).where(rules[texts].notna(), None)
    return rules.assign(product_id=parent_ids(night, rules.product_id), addon_id=parent_ids(night, rules.addon_id))


def in_scope(products: pd.DataFrame, rule: Any) -> np.ndarray:
    """The products that match every filled cell of the rule."""
    matches = np.ones(len(products), bool)
    for column in SCOPE:
        if pd.notna(wanted := getattr(rule, column)):
            values = products[column][matches]
            if column != "product_id":
                values, wanted = values.str.casefold(), wanted.casefold()
            found = column == "aisle" and wanted == NO_AISLE.casefold() and values.str.endswith(FOUND)
            matches[matches] = ((values == wanted) | found).to_numpy()
    return matches


class Offer:
    """Methods take rows of `products`: focals `focal` and add-ons `addon`, in any shapes that broadcast."""

    def __init__(self, products: pd.DataFrame, rules: pd.DataFrame, discount: float) -> None:
        self.price, self.cost = products.price.to_numpy(float), products.cost.to_numpy(float)
        self.in_stock = products.in_stock.to_numpy()
        self.name = (
            pd.factorize(products.name)[0] * (products.category_code.max() + 1) + products.category_code.to_numpy()
        )
        size = self.size = len(products)
        self.excluded, self.boost = np.zeros(size, bool), np.ones(size)
        # Where two rules set one product's value, the later row wins.
        self.values = {
            "discount": np.full(size, discount),
            "min_margin": np.full(size, np.nan),
            "max_price_ratio": np.full(size, np.nan),
            "limit": np.full(size, np.inf),
            "min_saving": np.zeros(size),
            "price_ending": np.full(size, np.nan),
        }
        self.products = products
        self.allows = {"allow": np.zeros(size, bool), "allow_below_cost": np.zeros(size, bool)}
        rules = rules[rules.in_force]
        pairs = rules[rules.addon_id.notna()]
        pairs = pairs.assign(focal=rows_of(products, pairs.product_id), addon=rows_of(products, pairs.addon_id)).query(
            "focal >= 0 and addon >= 0"
        )
        blocks, kits = pairs[pairs.rule.isin(["block", APART])], pairs[pairs.rule == APART]
        self.apart = (kits.focal * size + kits.addon).to_numpy()
        self.blocked = np.r_[blocks.focal * size + blocks.addon, blocks.addon * size + blocks.focal]
        self.pins = pairs[pairs.rule == "pin"].drop_duplicates(["focal", "addon"])
        for rule in rules[rules.addon_id.isna()].itertuples():
            scope = in_scope(products, rule)
            if rule.rule == "exclude":
                self.excluded |= scope
            elif rule.rule in self.allows:
                self.allows[str(rule.rule)] |= scope
            elif rule.rule == "boost":
                self.boost[scope] *= rule.value
            else:
                self.values[str(rule.rule)][scope] = rule.value

    def prices(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None) -> dict[str, np.ndarray]:
        """Only the add-on is discounted. An unknown price or cost gives NaN, never a guess."""
        discount = self._own_discount(focal, addon) if discount is None else discount
        bundle_price = (self.price[focal] + self.price[addon] * (1 - discount)).round(2)
        return {
            "discount": np.broadcast_to(discount, bundle_price.shape),
            "list_price": (self.price[focal] + self.price[addon]).round(2),
            "bundle_price": bundle_price,
            "margin": (bundle_price - self.cost[focal] - self.cost[addon]).round(2),
        }

    def _own_discount(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """The focal's discount, deepened to give its least saving and price ending if DEEPEST is enough for that."""
        usual, least, ending = (self.values[name][focal] for name in ("discount", "min_saving", "price_ending"))
        if not least.any() and np.isnan(ending).all():
            return usual
        price, listed = self.price[addon], self.price[focal] + self.price[addon]
        most, saving = np.maximum(usual, DEEPEST) * price + 1e-9, np.maximum(usual * price, least)
        ended = listed - (np.floor((listed - saving).round(2) - ending + 1e-9) + ending)
        # Where the ending below is too far down, the one above may still leave a saving.
        saving = np.where(np.isnan(ending), saving, np.where(ended <= most, ended, ended - 1))
        return np.where((saving > CENT / 2) & (saving <= most), saving / price, usual).round(6)

    @cached_property
    def restricted(self) -> pd.DataFrame:
        return restricted_kinds(self.products)

    @cached_property
    def held_back(self) -> np.ndarray:
        return (self.restricted.kind != "").to_numpy() & ~self.allows["allow"]

    @property
    def pinned_pairs(self) -> pd.DataFrame:
        return self.pins[["product_id", "addon_id"]].set_axis(PAIR, axis=1)

    def pinned(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return np.isin(focal * self.size + addon, self.pins.focal * self.size + self.pins.addon)

    def _objections(self, focal: np.ndarray, addon: np.ndarray, discount: Any) -> Iterator[tuple[str, np.ndarray]]:
        prices, free = self.prices(focal, addon, discount), ~self.pinned(focal, addon)
        yield "they are the same product", focal == addon
        yield "the focal product is out of stock", ~self.in_stock[focal]
        yield "the add-on is out of stock", ~self.in_stock[addon]
        yield "an exclude rule covers the focal product", self.excluded[focal]
        yield "an exclude rule covers the add-on", self.excluded[addon]
        yield "one is a kit that holds the other", np.isin(focal * self.size + addon, self.apart)
        yield "a block rule names the pair", np.isin(focal * self.size + addon, self.blocked)
        yield "the bundle would make no margin after the discount", prices["margin"] <= 0
        yield "the two have the same name and category", free & (self.name[focal] == self.name[addon])
        low = prices["margin"] < self.values["min_margin"][focal] * prices["bundle_price"]
        yield "its margin is below a min_margin rule", free & low
        dear = self.price[addon] > self.values["max_price_ratio"][focal] * self.price[focal]
        yield "the add-on costs more than a max_price_ratio rule allows", free & dear
        loss = self.price[addon] * (1 - prices["discount"]) < self.cost[addon] - CENT / 2
        yield "the add-on would sell below its cost", free & loss & ~self.allows["allow_below_cost"][addon]
        if discount is None:  # a test's own discount overrules these two
            short = prices["list_price"] - prices["bundle_price"] < self.values["min_saving"][focal] - CENT / 2
            yield "a min_saving rule would take over half of the add-on's price", free & short
            uneven = np.abs((prices["bundle_price"] % 1).round(2) - self.values["price_ending"][focal]) > CENT / 2
            yield "a price_ending rule would take over half of the add-on's price", free & uneven
        yield RESTRICTED, free & self.held_back[addon]

    def allowed(self, focal: np.ndarray, addon: np.ndarray, discount: Any = None) -> np.ndarray:
        allowed = np.ones(np.broadcast_shapes(focal.shape, addon.shape), bool)
        for _, applies in self._objections(focal, addon, discount):
            allowed &= ~applies
        return allowed

    def objection(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Why each pair may not be offered; empty if it may."""
        reasons = np.full(len(focal), "", object)
        for reason, applies in reversed(list(self._objections(focal, addon, None))):
            reasons[applies] = reason
        return reasons
