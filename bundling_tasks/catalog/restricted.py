"""Goods that are often illegal or embarrassing to promote, recognised by what the catalogue says that they are."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import restricted_words as words
from bundling_tasks.catalog.products import LEVELS
from bundling_tasks.catalog.restricted_words import KINDS, Words
from bundling_tasks.core import tables
from bundling_tasks.core.cache import remembered
from bundling_tasks.core.lake import Night

ALCOHOL = "alcohol"
DRINKS_SHELF = 0.2  # of a category; with so much alcohol, a doubtful product in it is taken for more
SHORT_NAME = 2  # words; "House champagne" needs no other sign
_MARKERS = "|".join(each for kind in KINDS.values() for each in (kind.sure, kind.heads, kind.shades) if each)
_ANY_MARKER = rf"\b(?:{_MARKERS})\b".replace(" ", r"\W+") + f"|{words.STRENGTH}"


def restricted_products(night: Night) -> pd.DataFrame:
    """The `product_id`, `kind` and `words` of each restricted product of the night's catalogue."""

    def find() -> pa.Table:
        products = night.read(tables.PRODUCTS, ["product_id", "name", *LEVELS])
        found = products[["product_id"]].join(restricted_kinds(products))
        restricted = found[found.kind != ""]
        return pa.table({name: pa.array(restricted[name], pa.string()) for name in restricted})

    manifest = night.committed("catalog")
    names_and_levels = manifest["digests"].get("structure", manifest["token"])
    return remembered(night, find, "restricted", names_and_levels).to_pandas()


def restricted_kinds(products: pd.DataFrame) -> pd.DataFrame:
    """For each product, its `kind` if it is restricted, and the catalogue's `words` that show it."""
    found = pd.DataFrame({"kind": "", "words": ""}, products.index)
    for column in ("name", *LEVELS[::-1]):
        code, texts = pd.factorize(products[column])
        kind = _kinds(pd.Series(texts, dtype="string[pyarrow]"), is_group=column != "name")[code]
        if column == "name":
            kind = _by_company(products, kind)
        new = (kind != "") & (found.kind == "").to_numpy()
        found.loc[new, "kind"], found.loc[new, "words"] = kind[new], products[column][new]
    return found


def _by_company(products: pd.DataFrame, kind: np.ndarray) -> np.ndarray:
    """Correct the `kind` that each name gives, by where the product stands.

    A scarf may be called after a wine, and a beer may have only its brand and its size for a name.
    """
    is_alcohol = kind == ALCOHOL
    if not is_alcohol.any():
        return kind
    names = products.name.astype("string[pyarrow]").str.lower()
    shelf = products.groupby(LEVELS, sort=False).ngroup().to_numpy()
    is_bottled = names.str.contains(words.BOTTLED).to_numpy(bool)

    is_namesake = np.zeros(len(kind), bool)
    for row in np.flatnonzero(is_alcohol):
        is_namesake[row] = _may_be_a_namesake(names.iloc[row], " ".join(products[level].iloc[row] for level in LEVELS))
    is_surely = is_alcohol & ~is_namesake
    size, marked = np.bincount(shelf), np.bincount(shelf, is_alcohol)
    holds_drinks = (np.bincount(shelf, is_surely) >= DRINKS_SHELF * size) | ((marked > 1) & (marked > size / 2))
    is_namesake &= ~holds_drinks[shelf]

    among_drinks = np.bincount(shelf, is_surely & is_bottled) >= DRINKS_SHELF * np.bincount(shelf, is_bottled).clip(1)
    is_unnamed_drink = is_bottled & among_drinks[shelf] & (kind == "")
    for row in np.flatnonzero(is_unnamed_drink):
        name = _without_accents(names.iloc[row])
        is_unnamed_drink[row] = not any(
            _has(each, name) for each in (words.SOFT, words.WITHOUT_ALCOHOL, words.OTHER_THINGS)
        )
    return np.select([is_namesake, is_unnamed_drink], ["", ALCOHOL], kind)


def _may_be_a_namesake(name: str, shelf: str) -> bool:
    """Only a word that is also a colour marks it, and the catalogue puts it somewhere that is not for food or drink."""
    name, marks = _without_accents(name), KINDS[ALCOHOL]
    names_a_drink = any(_has(each, name) for each in (marks.sure, marks.heads, words.SELDOM_A_COLOUR))
    return not (
        names_a_drink or re.search(words.SIGNS_OF_A_DRINK, name) or _has(words.MAY_HOLD_DRINKS, _without_accents(shelf))
    )


def _kinds(texts: pd.Series, is_group: bool) -> np.ndarray:
    kinds = np.full(len(texts), "", object)
    texts = texts.str.lower()
    accented = texts.str.contains(r"[^\x00-\x7f]")
    texts[accented] = texts[accented].map(_without_accents)
    for place, text in texts[texts.str.contains(_ANY_MARKER)].items():
        kinds[place] = _kind_of(text, is_group)
    return kinds


def _without_accents(text: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(each))


def _has(pattern: str, text: str) -> bool:
    return bool(pattern and re.search(rf"\b(?:{pattern})\b", text))


def _kind_of(text: str, is_group: bool) -> str:
    letters = re.sub(r"[^a-z,(:/&>]+", " ", text.replace(" - ", ","))
    letters = re.sub(rf"\b{words.HARMLESS}\b", "other thing", letters)
    whole = " ".join(re.sub(r"[^a-z]", " ", letters.replace("&", " and ")).split())
    for kind, marks in KINDS.items():
        if kind == ALCOHOL and _has(words.WITHOUT_ALCOHOL, whole):
            continue
        if _has(marks.sure, whole) and not (kind == ALCOHOL and _has(words.OTHER_THINGS, whole)):
            return kind
        if _names_a_group(marks, letters) if is_group else _names_a_product(marks, letters, text, kind == ALCOHOL):
            return kind
    return ""


def _ends_in(pattern: str, phrase: str) -> bool:
    return bool(pattern and re.search(rf"\b(?:{pattern})(?: {words.FILLER})*$", phrase))


def _starts_with(marks: Words, phrase: str) -> bool:
    return bool(marks.heads and re.match(rf"(?={words.LEADING}\b){marks.heads}\b", phrase))


def _without_details(phrase: str) -> str:
    return re.sub(rf" {words.DETAILS} .*", "", " ".join(phrase.split()))


def _names_a_group(marks: Words, letters: str) -> bool:
    """The name of a category is a list, as in "Beer & wine". In "Beer & wine glasses", the last word is for all of it."""
    phrases = [_without_details(each) for each in re.split(r"[,(:/&>]| (?:and|und|et|y|e|en) ", letters)]
    if _has(words.OTHER_THINGS, phrases[-1]) and (" " in phrases[-1] or re.fullmatch(r"\w+glas(er)?", phrases[-1])):
        return False
    phrases = [each for each in phrases if not _has(words.OTHER_THINGS, each)]
    return any(
        _ends_in(marks.heads, each) or _ends_in(marks.shades, each) or _starts_with(marks, each) for each in phrases
    )


def _names_a_product(marks: Words, letters: str, text: str, is_drink: bool) -> bool:
    """In a product's name, only a comma or the like ends the phrase that says what it is."""
    phrase = _without_details(re.split(r"[,(:]", letters)[0])
    if is_drink and re.search(words.STRENGTH, text):
        return True
    if _ends_in(marks.heads, phrase):
        return not re.match(rf"{words.OTHER_THINGS} (?:an?|de|da|di|d)\b", phrase)  # as in "Verre à vin"
    if _has(words.OTHER_THINGS, phrase):
        return False
    if _starts_with(marks, phrase) or (_ends_in(marks.shades, phrase) and len(phrase.split()) <= SHORT_NAME):
        return True
    if is_drink:
        is_bottled = re.search(r"\d ?(?:cl|ml|l)\b", text)
        if is_bottled and _has(marks.heads, phrase):
            return True
        pattern = _has if is_bottled or re.match(marks.shades, phrase) else _ends_in
        return pattern(marks.shades, phrase) and bool(re.search(words.SIGNS_OF_A_DRINK, text))
    return _ends_in(marks.shades, phrase) and bool(re.search(r"\b(?:pipe|rolling|loose|shisha)\b|\d ?g\b", text))
