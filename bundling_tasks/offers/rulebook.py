"""The rules that are in force, as arrays over the products."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bundling_tasks.core.tables import APPROVING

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


class ScopedRule(NamedTuple):
    name: str
    value: float
    focals: np.ndarray  # whether each product is in its scope
    addons: np.ndarray | None = None  # and in its scope for the add-on, if it has one


class PairRule(NamedTuple):
    name: str
    value: float
    focal: int
    addon: int


class TwoSided(NamedTuple):
    place: int  # among the rules
    value: float
    focals: np.ndarray
    addons: np.ndarray

    def covers(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.focals[focal] & self.addons[addon]


class Rulebook:
    """Methods take rows of the products: focals `focal` and add-ons `addon`. Of two rules on one value, the later wins."""

    def __init__(self, size: int, scoped: Iterable[ScopedRule], pairs: list[PairRule], discount: float) -> None:
        self.size, self.pairs = size, pairs
        keys, own = defaultdict(list), {}
        for pair in pairs:
            keys[pair.name].append(key := pair.focal * size + pair.addon)
            if pair.name in APPROVING and not np.isnan(pair.value):
                own[key] = pair.value
        self._keys = {name: np.unique(some) for name, some in keys.items()}
        self._own_keys = np.array(sorted(own), int)
        self._own_discounts = np.array([*(own[key] for key in sorted(own)), np.nan])

        self.excluded, self._boost = np.zeros(size, bool), np.ones(size)
        self.allows = {"allow": np.zeros(size, bool), "allow_below_cost": np.zeros(size, bool)}
        self.usual_discount = discount
        self.values = {name: np.full(size, value) for name, value in (UNSET | {"discount": np.nan}).items()}
        self._set_by = {name: np.full(size, -1) for name in self.values}
        self._two_sided: dict[str, list[TwoSided]] = {}
        for place, rule in enumerate(scoped):
            self._add(place, rule)

    def _add(self, place: int, rule: ScopedRule) -> None:
        if rule.addons is not None:
            self._two_sided.setdefault(rule.name, []).append(TwoSided(place, rule.value, rule.focals, rule.addons))
        elif rule.name == "exclude":
            self.excluded |= rule.focals
        elif rule.name in self.allows:
            self.allows[rule.name] |= rule.focals
        elif rule.name == "boost":
            self._boost[rule.focals] *= rule.value
        else:
            self.values[rule.name][rule.focals] = rule.value
            self._set_by[rule.name][rule.focals] = place

    def named(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The focals and the add-ons of the pairs that such a rule names by their ids."""
        return np.divmod(self._keys.get(name, np.zeros(0, int)), max(self.size, 1))

    def value(self, name: str, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        values = self.values[name][focal]
        for rule in self._two_sided.get(name, ()):
            values = np.where(rule.covers(focal, addon) & (rule.place > self._set_by[name][focal]), rule.value, values)
        return values

    def own_discount(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """That of the pair's approval or pin; NaN if it has none."""
        return self._own_discounts[_places(self._own_keys, focal * self.size + addon)]

    def written_discount(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """The pair's own, or else a discount rule's; NaN if nobody has written one."""
        own = self.own_discount(focal, addon)
        return np.where(np.isnan(own), self.value("discount", focal, addon), own)

    def discount(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        written = self.written_discount(focal, addon)
        return np.where(np.isnan(written), self.usual_discount, written)

    def sets_price(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Whether someone has written the pair's discount, or a least saving, which presumes one."""
        return ~np.isnan(self.written_discount(focal, addon)) | (self.value("min_saving", focal, addon) > 0)

    def boost(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        boosts = self._boost[focal] * self._boost[addon]
        for rule in self._two_sided.get("boost", ()):
            boosts = np.where(rule.covers(focal, addon), boosts * rule.value, boosts)
        return boosts

    def covers(self, name: str, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """Whether a rule of that name is about each pair, this way round, by its ids or by its two scopes."""
        covered = np.zeros(len(focal), bool)
        if name in self._keys:
            covered = _places(self._keys[name], focal * self.size + addon) >= 0
        for rule in self._two_sided.get(name, ()):
            covered |= rule.covers(focal, addon)
        return covered

    def approves(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.covers("approve", focal, addon) | self.covers("pin", focal, addon)

    def blocks(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return self.covers("block", focal, addon) | self.covers("block", addon, focal)


def _places(ordered: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The place of each key among the `ordered` ones; -1 where it is not there."""
    if not len(ordered):
        return np.full(len(keys), -1)
    place = ordered.searchsorted(keys).clip(max=len(ordered) - 1)
    return np.where(ordered[place] == keys, place, -1)
