"""The `find_aisles` stage: aisles for products that the catalogue puts in none.

An aisle is a word that many names end in, such as "mug". So it is named in the shop's own words, and it stays
from night to night, which a clustering would not. A product with no such word joins the aisle that its name
and its baskets are nearest to.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog.products import FOUND, NO_AISLE, listed_products
from bundling_tasks.catalog.sentences import sentence_model
from bundling_tasks.catalog.words import name_vectors, name_words
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import load_baskets, members
from bundling_tasks.core.lake import Night, Output

SMALLEST, PRODUCTS_PER_STEP = 4, 2000  # an aisle needs 4 products, and one more for each 2,000 in the shop
ENDS_NAMES = 0.3  # of the names that an aisle's word is in
EXAMPLES = 30  # names that stand for an aisle
BASKET_WEIGHT = 0.03
CLEAR_LEAD = 0.3  # of the nearest aisle over the middling one; a product with less stays where it is
MOST_PLACED = 20_000  # best sellers among the products with no aisle's word
DETAILS = r"(?i)(?:\s(?:with|in|for|by|and a)\s|\s[-–]\s|[,(|]).*"  # what follows the kind of thing in a name
NO_KIND = (
    "red|blue|green|pink|white|black|ivory|cream|grey|gray|brown|purple|yellow|gold|silver|navy|turquoise|clear|mint"
    "|small|medium|large|mini|xs|xl|xxl|size|set|packs?|of|the|and|assorted|design|style|colou?r|original|classic|free"
    "|new|ct|count|oz|ml|kg|cm|mm|lb|fl|pcs?"
)

Meaning = Callable[[pd.Series], Any]  # names -> a unit vector for each


def run(night: Night, out: Output) -> None:
    products = listed_products(night)
    loose = products[products.aisle == NO_AISLE].reset_index(drop=True)
    aisle = by_word(loose.name.where(loose.name != loose.product_id, ""))
    if aisle.nunique() < 2:
        return
    meaning, lacking = sentence_model(night)
    baskets = load_baskets(night, "purchase").matrix[:, loose.number.to_numpy()]
    aisle = place_others(aisle, loose.name, baskets, meaning or name_vectors).dropna()
    out.write(tables.FOUND_AISLES, pd.DataFrame({"product_id": loose.product_id[aisle.index], "aisle": aisle + FOUND}))
    out.note(
        f"{len(loose):,} products have no aisle in the catalogue. {aisle.nunique()} aisles were found for {len(aisle):,} "
        f'of them from their names and baskets, and are marked "{FOUND.strip()}".{lacking}'
    )


def by_word(names: pd.Series) -> pd.Series:
    """The aisle of each name that holds an aisle's word; empty for the others."""

    def stems(texts: pd.Series) -> pd.DataFrame:
        words = name_words(texts).astype(object).loc[lambda words: ~words.str.fullmatch(NO_KIND).astype(bool)]
        return pd.DataFrame(
            {"word": words, "stem": words.str.replace(r"(?<=...)(ies|es|y|e|(?<!s)s)$", "", regex=True)}
        )

    words, last = stems(names), stems(names.str.replace(DETAILS, "", regex=True)).groupby(level=0).last()
    ends = last.stem.value_counts()
    share = (ends / words.stem.value_counts())[ends.index[ends >= SMALLEST + len(names) // PRODUCTS_PER_STEP]]
    words = words.assign(share=words.stem.map(share[share >= ENDS_NAMES])).dropna()
    words["share"] += words.stem == last.stem.reindex(words.index)
    return (
        words.sort_values(["share", "stem"]).groupby(level=0).stem.last().map(_titles(last)).reindex(range(len(names)))
    )


def _titles(last: pd.DataFrame) -> pd.Series:
    """A stem as the shop writes it. The shortest spelling changes less often than the commonest."""
    return last.sort_values("word", key=lambda word: word.str.len()).groupby("stem").word.first().str.capitalize()


def place_others(aisle: pd.Series, names: pd.Series, baskets: sparse.csr_matrix, meaning: Meaning) -> pd.Series:
    """Fill in the empty aisles. `baskets` has a column for each name."""
    code, titles = pd.factorize(aisle, sort=True)
    placed, others = np.flatnonzero(code >= 0), np.flatnonzero(code < 0)[:MOST_PLACED]
    if not len(others):
        return aisle
    examples = names[placed].sort_values(key=lambda each: pd.util.hash_pandas_object(each, index=False), kind="stable")
    examples = examples.groupby(code[examples.index]).head(EXAMPLES).index
    vectors = meaning(pd.concat([names[examples], names[others]]))
    typical = members(code[examples]).T @ vectors[: len(examples)]
    typical = typical.toarray() if sparse.issparse(typical) else typical
    near = vectors[len(examples) :] @ (typical / np.maximum(np.linalg.norm(typical, axis=1, keepdims=True), 1e-9)).T

    weight = sparse.diags(1 / np.maximum(np.diff(baskets.indptr) - 1, 1))
    seen = (baskets[:, others].T @ weight @ (baskets[:, placed] @ members(code[placed]))).toarray()
    expected = np.outer(seen.sum(axis=1), seen.sum(axis=0) / max(seen.sum(), 1e-9))
    near += BASKET_WEIGHT * ((seen - expected) / np.sqrt(expected + 0.1)).clip(0, 10)
    return aisle.fillna(
        pd.Series(titles[near.argmax(axis=1)], others)[near.max(axis=1) - np.median(near, axis=1) >= CLEAR_LEAD]
    )
