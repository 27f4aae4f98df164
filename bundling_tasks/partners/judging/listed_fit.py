"""The catalogue's `fits` column, such as "Orbit 5; Orbit 5 Pro", which names products or gives their ids."""

import re

import numpy as np
import pandas as pd

from bundling_tasks.catalog.name_parts import MODEL_ENDINGS, tokens_of
from bundling_tasks.core.blocks import by_distinct_pairs

SEPARATORS = r"[;|,\n]"
ANYTHING = {"universal", "all", "any"}


class ListedFit:
    """A product with a list goes only with what the list names, among the products that any list names.

    So a case for one phone is kept from other phones, and from their cases, but not from a cleaning cloth.
    """

    def __init__(self, products: pd.DataFrame) -> None:
        lists = products.fits.dropna().map(_entries).loc[lambda entries: entries.map(len) > 0]
        self._wants: list[frozenset[str]] = [frozenset()]
        self._is: list[frozenset[str]] = [frozenset()]
        self._is_device = [False]
        self.profile = np.zeros(len(products), np.int32)
        if lists.empty:
            return
        named = _named(products.drop(index=lists.index), set().union(*lists))
        kin = products.index[products.category_code.isin(products.category_code[named.index])].difference(lists.index)
        # The rest of a named product's category are other models, unless the catalogue has no categories to go by.
        devices = (
            kin if not products.category_code[lists.index].isin(products.category_code[kin]).any() else named.index
        )
        profiles = {(frozenset[str](), frozenset[str](), False): 0}
        for row in lists.index.union(devices):
            profile = lists.get(row, frozenset()), named.get(row, frozenset()), row not in lists.index
            self.profile[row] = profiles.setdefault(profile, len(profiles))
        self._wants, self._is, self._is_device = map(list, zip(*profiles, strict=True))

    def fits(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return by_distinct_pairs(self._match, self.profile[focal], self.profile[addon])

    def made_for(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        """The add-on's list names the focal itself."""
        return by_distinct_pairs(
            lambda main, extra: bool(self._wants[extra] & self._is[main]), self.profile[focal], self.profile[addon]
        )

    def conflicts(self, focal: np.ndarray, addon: np.ndarray) -> np.ndarray:
        return by_distinct_pairs(self._conflict, self.profile[focal], self.profile[addon])

    def _match(self, first: int, second: int) -> bool:
        wants, is_a = self._wants, self._is
        return bool(wants[first] & (is_a[second] | wants[second]) or wants[second] & is_a[first])

    def _conflict(self, first: int, second: int) -> bool:
        has_list = [bool(self._wants[each]) for each in (first, second)]
        is_specific = [bool(self._wants[each]) or self._is_device[each] for each in (first, second)]
        return any(has_list) and all(is_specific) and not self._match(first, second)


def _entries(cell: str) -> frozenset[str]:
    """In "Orbit 7/8", the range holds for both models."""
    entries = set()
    for entry in re.split(SEPARATORS, cell):
        first, *others = entry.split("/")
        range_name = re.match(r"\D*", first.strip())[0]  # type: ignore[index]
        entries |= {first, *(range_name + other.strip() if other.strip()[:1].isdigit() else other for other in others)}
    phrases = {_phrase(entry) for entry in entries} - {""}
    return frozenset() if phrases & ANYTHING else frozenset(phrases)


def _phrase(text: str) -> str:
    return " ".join(token for token in tokens_of(text) if token[0].isalnum())


def _named(products: pd.DataFrame, entries: set[str]) -> pd.Series:
    """The entries that name each product that any does. "Orbit 5" does not name the Orbit 5 Pro."""
    lengths = {len(entry.split()) for entry in entries}
    found = {}
    for row, product_id, name in zip(products.index, products.product_id, products.name, strict=True):
        tokens = _phrase(name).split()
        runs = {
            " ".join(tokens[start : start + length])
            for length in lengths
            for start in range(len(tokens) - length + 1)
            if not MODEL_ENDINGS.intersection(tokens[start + length : start + length + 1])
        }
        if hits := entries & (runs | {_phrase(product_id)}):
            found[row] = frozenset(hits)
    return pd.Series(found, dtype=object)
