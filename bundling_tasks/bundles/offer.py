"""What may be offered and at what price: stock, the margin rule, and the merchandiser's rules."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.inputs.rules import PAIR_RULES, SCOPE
from bundling_tasks.lake import Night
from bundling_tasks.products import parent_ids, rows_of


def load_rules(night: Night) -> pd.DataFrame:
    rules = night.read("rules", "rules")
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
            matches[matches] = (values == wanted).to_numpy()
    return matches


class Offer:
    """Methods take rows of `products`: focals `i` and add-ons `j`, in any shapes that broadcast."""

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
        }
        rules = rules[rules.in_force]
        pairs = rules[rules.rule.isin(PAIR_RULES)]
        pairs = pairs.assign(i=rows_of(products, pairs.product_id), j=rows_of(products, pairs.addon_id)).query(
            "i >= 0 and j >= 0"
        )
        blocks = pairs[pairs.rule == "block"]
        self.blocked = np.r_[blocks.i * size + blocks.j, blocks.j * size + blocks.i]
        self.pins = pairs[pairs.rule == "pin"].drop_duplicates(["i", "j"])
        for rule in rules[~rules.rule.isin(PAIR_RULES)].itertuples():
            scope = in_scope(products, rule)
            if rule.rule == "exclude":
                self.excluded |= scope
            elif rule.rule == "boost":
                self.boost[scope] *= rule.value
            else:
                self.values[str(rule.rule)][scope] = rule.value

    def prices(self, i: np.ndarray, j: np.ndarray, discount: Any = None) -> dict[str, np.ndarray]:
        """Only the add-on is discounted. An unknown price or cost gives NaN, never a guess."""
        discount = self.values["discount"][i] if discount is None else discount
        bundle_price = (self.price[i] + self.price[j] * (1 - discount)).round(2)
        return {
            "discount": np.broadcast_to(discount, bundle_price.shape),
            "list_price": (self.price[i] + self.price[j]).round(2),
            "bundle_price": bundle_price,
            "margin": (bundle_price - self.cost[i] - self.cost[j]).round(2),
        }

    def pinned(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.isin(i * self.size + j, self.pins.i * self.size + self.pins.j)

    def _objections(self, i: np.ndarray, j: np.ndarray, discount: Any) -> Iterator[tuple[str, np.ndarray]]:
        prices, free = self.prices(i, j, discount), ~self.pinned(i, j)
        yield "they are the same product", i == j
        yield "the focal product is out of stock", ~self.in_stock[i]
        yield "the add-on is out of stock", ~self.in_stock[j]
        yield "an exclude rule covers the focal product", self.excluded[i]
        yield "an exclude rule covers the add-on", self.excluded[j]
        yield "a block rule names the pair", np.isin(i * self.size + j, self.blocked)
        yield "the bundle would make no margin after the discount", prices["margin"] <= 0
        yield "the two have the same name and category", free & (self.name[i] == self.name[j])
        low = prices["margin"] < self.values["min_margin"][i] * prices["bundle_price"]
        yield "its margin is below a min_margin rule", free & low
        dear = self.price[j] > self.values["max_price_ratio"][i] * self.price[i]
        yield "the add-on costs more than a max_price_ratio rule allows", free & dear

    def allowed(self, i: np.ndarray, j: np.ndarray, discount: Any = None) -> np.ndarray:
        allowed = np.ones(np.broadcast_shapes(i.shape, j.shape), bool)
        for _, applies in self._objections(i, j, discount):
            allowed &= ~applies
        return allowed

    def objection(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Why each pair may not be offered; empty if it may."""
        reasons = np.full(len(i), "", object)
        for reason, applies in reversed(list(self._objections(i, j, None))):
            reasons[applies] = reason
        return reasons
