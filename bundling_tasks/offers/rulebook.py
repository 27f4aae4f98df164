"""The rules that are in force, as arrays over the products."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.core.tables import ADDON_SCOPE, APPROVING, FOUND, NO_AISLE, PAIR, PAIR_RULES, SCOPE

APART = "apart"
UNSET = {
    "max_discount": 1.0,
    "min_margin": np.nan,
    "max_price_ratio": np.nan,
    "limit": np.inf,
    "min_saving": 0.0,
    "price_ending": np.nan,
    "price_step": np.nan,
}


def in_scope(products: pd.DataFrame, rule: Any, cells: list[str] = SCOPE) -> np.ndarray:
    """The products that match every one of those cells that the rule fills. `cells` is SCOPE or ADDON_SCOPE."""
    matches = np.ones(len(products), bool)
    for column, cell in zip(SCOPE, cells, strict=True):
        if pd.notna(wanted := getattr(rule, cell)):
            values = products[column][matches]
            if column != "product_id":
                values, wanted = values.str.casefold(), wanted.casefold()
            found = column == "aisle" and wanted == NO_AISLE.casefold() and values.str.endswith(FOUND)
            as_listed = column == "aisle" and products.listed_aisle[matches].str.casefold() == wanted
            matches[matches] = ((values == wanted) | found | as_listed).to_numpy()
    return matches


def names_a_pair(rules: pd.DataFrame) -> pd.Series:
    return rules.rule.isin([*PAIR_RULES, APART]) & rules.product_id.notna() & rules.addon_id.notna()


@dataclass(frozen=True)
class TwoSided:
    """A rule that has a scope for the add-on as well as for the main product."""

    place: int  # among the rules
    name: str
    value: float
    focals: np.ndarray
    addons: np.ndarray

    def covers(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.focals[focal] & self.addons[addon]


class Rulebook:
    """Methods take rows of `products`: focals `focal` and add-ons `addon`."""

    def __init__(self, products: pd.DataFrame, rules: pd.DataFrame, discount: float) -> None:
        size = self.size = len(products)
        rules = rules[rules.in_force].reset_index(drop=True)
        pairs = rules[names_a_pair(rules)]
        ids = pd.Index(products.product_id)
        pairs = pairs.assign(focal=ids.get_indexer(pairs.product_id), addon=ids.get_indexer(pairs.addon_id))
        self.pairs = pairs[(pairs.focal >= 0) & (pairs.addon >= 0)]

        self._keys = {name: (rows.focal * size + rows.addon).to_numpy() for name, rows in self.pairs.groupby("rule")}
        decided = self.pairs[self.pairs.rule.isin(APPROVING)].dropna(subset="value")
        self._own_discounts = decided.value.groupby(decided.focal * size + decided.addon).last()

        self.excluded, self._boost = np.zeros(size, bool), np.ones(size)
        self.allows = {"allow": np.zeros(size, bool), "allow_below_cost": np.zeros(size, bool)}
        self.values = {name: np.full(size, value) for name, value in (UNSET | {"discount": discount}).items()}
        self._set_by = {name: np.full(size, -1) for name in self.values}
        self._two_sided: list[TwoSided] = []
        for rule in rules[~names_a_pair(rules)].itertuples():
            self._add(rule, products)

    def _add(self, rule: Any, products: pd.DataFrame) -> None:
        place, scope = rule.Index, in_scope(products, rule)
        if any(pd.notna(getattr(rule, cell)) for cell in ADDON_SCOPE):
            self._two_sided.append(TwoSided(place, rule.rule, rule.value, scope, in_scope(products, rule, ADDON_SCOPE)))
        elif rule.rule == "exclude":
            self.excluded |= scope
        elif rule.rule in self.allows:
            self.allows[rule.rule] |= scope
        elif rule.rule == "boost":
            self._boost[scope] *= rule.value
        else:
            self.values[rule.rule][scope] = rule.value
            self._set_by[rule.rule][scope] = place

    @property
    def pinned_ids(self) -> pd.DataFrame:
        pins = self.pairs[self.pairs.rule == "pin"].drop_duplicates(["focal", "addon"])
        return pins[["product_id", "addon_id"]].set_axis(PAIR, axis=1)

    def _named(self, name: str) -> list[TwoSided]:
        return [rule for rule in self._two_sided if rule.name == name]

    def value(self, name: str, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Where two rules set one pair's value, the later row wins."""
        values = self.values[name][focal]
        for rule in self._named(name):
            values = np.where(rule.covers(focal, addon) & (rule.place > self._set_by[name][focal]), rule.value, values)
        return values

    def discount(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """A pair's own, from its approval or pin, comes before any rule's."""
        discounts, own = self.value("discount", focal, addon), self._own_discounts
        if own.empty:
            return discounts
        keys, decided = focal * self.size + addon, own.index.to_numpy()
        place = decided.searchsorted(keys).clip(max=len(own) - 1)
        return np.where(decided[place] == keys, own.to_numpy()[place], discounts)

    def sets_price(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Whether someone has written or approved the pair's discount, or a rule that presumes one."""
        is_set = np.logical_or(*(self.covers(name, focal, addon) for name in APPROVING))
        for name in ("discount", "min_saving", "price_ending", "price_step"):
            is_set |= (self._set_by[name][focal] >= 0) | self.covers(name, focal, addon)
        return is_set

    def boost(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        boosts = self._boost[focal] * self._boost[addon]
        for rule in self._named("boost"):
            boosts = np.where(rule.covers(focal, addon), boosts * rule.value, boosts)
        return boosts

    def covers(self, name: str, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Whether a rule of that name is about each pair, this way round, by its ids or by its two scopes."""
        covered = np.zeros(len(focal), bool)
        if name in self._keys:
            covered = pd.Index(focal * self.size + addon).isin(self._keys[name])
        for rule in self._named(name):
            covered |= rule.covers(focal, addon)
        return covered

    def blocks(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.covers("block", focal, addon) | self.covers("block", addon, focal)
