"""Each product's kind, aisles for products that have none, and names for aisles that have only a code.

An aisle is a word that says what many products are, such as "mug". So it is named in the shop's own words, and it
stays from night to night, which a clustering would not. A product with no such word joins the aisle that its name
and its baskets are nearest to.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog.kinds import kinds_of
from bundling_tasks.catalog.name_parts import parts_of_products
from bundling_tasks.catalog.products import is_code
from bundling_tasks.catalog.sentences import sentence_model
from bundling_tasks.catalog.words import name_vectors
from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import FOUND, NO_AISLE

EXAMPLES = 30  # names that stand for an aisle
BASKET_WEIGHT = 0.03
CLEAR_LEAD = 0.3  # of the nearest aisle over the middling one; a product with less stays where it is
MOST_PLACED = 20_000  # best sellers among the products with no aisle's word
NAMES_ALONE = 0.6  # of a group's products; with fewer, its second kind is named too

Meaning = Callable[[pd.Series], Any]  # names -> a unit vector for each


def find_aisles(night: Night, products: pd.DataFrame, baskets: Baskets, out: Output) -> tuple[pd.Series, pd.DataFrame]:
    """The kinds, by row, of the vocabulary and of the products that need an aisle; and the table FOUND_AISLES."""
    needs_aisle = (products.aisle == NO_AISLE) | is_code(products.aisle)
    named = products[needs_aisle | products.in_vocabulary]
    rows, named = named.index, named.reset_index(drop=True)
    named["kind"] = kinds_of(named, parts_of_products(named))
    found = [aisles for aisles in (_find(night, named, baskets, out), _name_codes(named, out)) if len(aisles)]
    aisle = pd.concat(found) if found else pd.Series(dtype=object)
    table = pd.DataFrame({"product_id": named.product_id.reindex(aisle.index), "aisle": aisle + FOUND})
    return named.kind.set_axis(rows), table


def _find(night: Night, products: pd.DataFrame, baskets: Baskets, out: Output) -> pd.Series:
    loose = products[products.aisle == NO_AISLE].reset_index(names="row")
    if loose.kind.nunique() < 2:
        return pd.Series(dtype=object)
    meaning, lacking = sentence_model(night)
    columns = baskets.matrix[:, loose.number.to_numpy()]
    aisle = place_others(loose.kind, loose.name, columns, meaning or name_vectors).set_axis(loose.row).dropna()
    out.note(
        f"{len(loose):,} products have no aisle in the catalogue. {aisle.nunique()} aisles were found for {len(aisle):,} "
        f'of them from their names and baskets, and are marked "{FOUND.strip()}".{lacking}'
    )
    return aisle


def _name_codes(products: pd.DataFrame, out: Output) -> pd.Series:
    """Where several groups get one name, all but the largest keep their code beside it."""
    coded = products[is_code(products.aisle)]
    names = {code: name_of_group(rows) for code, rows in coded.dropna(subset="kind").groupby("aisle")}
    titles = pd.Series(names, dtype=object)[[code for code in coded.aisle.value_counts().index if code in names]]
    titles = titles.mask(titles.duplicated(), titles + " " + titles.index)
    if len(titles):
        out.note(
            f"{len(titles):,} aisles have only a code in the catalogue, so they are named after their products, such as "
            f'{titles.index[0]} as "{titles.iloc[0]}{FOUND}". Rules may use either.'
        )
    return coded.aisle.map(titles).dropna()


def name_of_group(products: pd.DataFrame) -> str:
    """After its commonest kinds. A product that sells counts for more."""
    weights = np.sqrt(products.purchases + 1).groupby(products.kind).sum().sort_values(ascending=False, kind="stable")
    return " & ".join(weights.index[: 1 if weights.iloc[0] >= NAMES_ALONE * weights.sum() else 2])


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
