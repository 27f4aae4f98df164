"""Which parts of two names must agree for the products to fit, learnt from what the shop's buyers put together.

A *spec* is a key with a value, such as mm=42, ddr=3 or orbit=5 pro. A key *binds* if the shop's baskets nearly always
agree on it. The weights of two tins do not, and so are no conflict.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import pandas as pd

from bundling_tasks.catalog.name_parts import MODEL_ENDINGS, VAGUE, Parts

FAMILY = "@"  # starts the key of a range of models, such as @orbit. A name may give that with no value.
FEWEST_MODELS = 2  # different codes that follow a word, for it to name a range
OFTEN_FOLLOWED = 0.25  # of the word's names
FEWEST_SHOPPERS = 5
AGREEING = 0.7  # of the shoppers who bought two products with the key
LEAST_KAPPA = 0.5  # Cohen's: how far agreement is from chance's towards always

Specs = dict[str, frozenset[str]]

_LETTERS_THEN_NUMBER = re.compile(r"([a-z]{2,})(\d+)")


def _codes(parts: Parts) -> list[tuple[int, str]]:
    """With the short words that may name a model, as in "Orbit SE" and "Orbit Air"."""
    short = [(place, word) for place, word in enumerate(parts.words) if len(word) == 2 or word in MODEL_ENDINGS]
    return [*parts.codes, *short]


def ranges_of_models(names: list[Parts]) -> dict[str, set[str]]:
    """The words that several different codes follow, each with those codes."""
    names_with = Counter(word for parts in names for word in set(parts.words))
    following: dict[str, list[str]] = defaultdict(list)
    for parts in names:
        for place, code in dict(reversed(_codes(parts))).items():
            if place:
                following[parts.words[place - 1]].append(code)
    return {
        word: set(codes)
        for word, codes in following.items()
        if len(set(codes)) >= FEWEST_MODELS and len(codes) >= OFTEN_FOLLOWED * names_with[word]
        if len(word) > 2 and word not in VAGUE | MODEL_ENDINGS
    }


def specs_of(parts: Parts, ranges: dict[str, set[str]]) -> Specs:
    """Names often put other words between a range and its model, so a code that is known as one counts anywhere."""
    specs: dict[str, set[str]] = defaultdict(set)
    for unit, amount in parts.sizes:
        if unit:
            specs[unit].add(amount)
    for _, code in parts.codes:
        if standard := _LETTERS_THEN_NUMBER.fullmatch(code):
            specs[standard[1]].add(standard[2])
    for place, word in enumerate(parts.words):
        if word in ranges:
            adjacent = {code for at, code in _codes(parts) if at == place + 1}
            specs[FAMILY + word] |= adjacent or ranges[word].intersection(code for _, code in parts.codes)
            for unit, amount in parts.sizes:  # inches may bind for one range of laptops, and not for monitors
                specs[f"{word} {unit}"] |= {amount} if unit else set()
    return {key: frozenset(values) for key, values in specs.items() if values or key.startswith(FAMILY)}


def binding_keys(specs: list[Specs], pairs: pd.DataFrame) -> set[str]:
    """`pairs` has the `shoppers` of two different kinds of product, `first` and `second`, which are places in `specs`."""
    seen: dict[str, list[tuple[frozenset[str], frozenset[str], int]]] = defaultdict(list)
    has_specs = pd.Series([bool(each) for each in specs]).to_numpy()
    pairs = pairs[has_specs[pairs["first"]] & has_specs[pairs.second]]
    for first, second, shoppers in zip(
        pairs["first"].tolist(), pairs.second.tolist(), pairs.shoppers.tolist(), strict=True
    ):
        for key, values in specs[first].items():
            if values and (others := specs[second].get(key)):
                seen[key].append((values, others, shoppers))
    return {key for key, bought in seen.items() if _binds(bought)}


def _binds(bought: list[tuple[frozenset[str], frozenset[str], int]]) -> bool:
    total = sum(shoppers for _, _, shoppers in bought)
    agreeing = sum(shoppers for first, second, shoppers in bought if first & second) / total
    if total < FEWEST_SHOPPERS or agreeing < AGREEING:
        return False
    shares: Counter[frozenset[str]] = Counter()
    for first, second, shoppers in bought:
        shares.update({first: shoppers})
        shares.update({second: shoppers})
    by_chance = sum(shares[first] * shares[second] for first in shares for second in shares if first & second)
    by_chance_share = by_chance / (2 * total) ** 2
    return by_chance_share < 1 and (agreeing - by_chance_share) / (1 - by_chance_share) >= LEAST_KAPPA


def sign_of(keys: set[str]) -> str:
    """A regular expression that finds, at little cost, the names that may have a spec with one of the keys."""
    words = sorted({re.escape(key.removeprefix(FAMILY).split()[0]) for key in keys})
    return rf"(?:^|[^a-z])(?:{'|'.join(words)})(?:$|[^a-z])|[^\x00-\x7f]"  # accents could hide a word


def as_texts(specs: Specs, keys: set[str]) -> list[str]:
    return sorted(f"{key}={value}" for key in specs.keys() & keys for value in specs[key] or {""})


def from_texts(texts: Iterable[str]) -> Specs:
    specs: dict[str, set[str]] = defaultdict(set)
    for text in texts:
        key, _, value = text.partition("=")
        specs[key] |= {value} - {""}
    return {key: frozenset(values) for key, values in specs.items()}


def fits(focal: Specs, addon: Specs) -> bool:
    """An add-on for certain models needs a main product that names one of them."""
    for key, values in addon.items():
        if values and focal.get(key) and not values & focal[key] and not key.startswith(FAMILY):
            return False
    made_for = {key: values for key, values in addon.items() if key.startswith(FAMILY)}
    if any(made_for.values()):
        return any(values & focal[key] if values else True for key, values in made_for.items() if key in focal)
    ranges = {key for key in focal if key.startswith(FAMILY)}
    return not (made_for and ranges) or bool(ranges & made_for.keys())
