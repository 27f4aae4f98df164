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
        new = (kind != "") & (found.kind == "").to_numpy()
        found.loc[new, "kind"], found.loc[new, "words"] = kind[new], products[column][new]
    return found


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
