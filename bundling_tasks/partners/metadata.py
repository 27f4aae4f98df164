"""Vectors for new and rare products, from those of products with a like category, brand and name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import name_words
from bundling_tasks.embeddings import Space

SHRINK = {"department": 1, "aisle": 0.5, "category": 0.5, "brand in aisle": 2, "word in aisle": 3, "brand": 10}


@dataclass(frozen=True)
class Lookalikes:
    """A vector is the mean of all, plus one shrunken correction for each trait, from broad to narrow."""

    known: dict[str, pd.Index]  # each trait's keys
    effects: np.ndarray  # the mean, and then a row for each of those keys

    @classmethod
    def learn(cls, products: pd.DataFrame, space: Space) -> "Lookalikes":
        residual = np.hstack([space.v[space.trained], space.u[space.trained]])
        known, effects = {}, [residual.mean(axis=0, keepdims=True)]
        residual -= effects[0]
        for trait, keys in _traits(products[space.trained]).items():
            known[trait] = pd.Index(keys.unique())
            has = _membership(keys, known[trait], len(residual))
            effects.append((has.T @ residual) / (np.asarray(has.sum(axis=0)).T + SHRINK[trait]))
            residual -= has @ effects[-1]
        return cls(known, np.vstack(effects, dtype=np.float32))

    def vectors(self, products: pd.DataFrame) -> Space:
        has = [_membership(keys, self.known[trait], len(products)) for trait, keys in _traits(products).items()]
        everyone = sparse.csr_matrix(np.ones((len(products), 1), np.float32))
        vectors = sparse.hstack([everyone, *has], format="csr") @ self.effects
        v, u = np.split(vectors, 2, axis=1)
        return Space(v, u, np.zeros(len(products), bool))


def fill_untrained(products: pd.DataFrame, space: Space, trust: np.ndarray | float = 1.0) -> Space:
    """The space for all of `products`, whose first rows are its own; the others borrow their vectors.

    A trained product keeps the share `trust` of its own vectors, and borrows the rest.
    """
    own = len(space.v)
    trained = np.r_[space.trained, np.zeros(len(products) - own, bool)]
    kept = (trained * trust).astype(np.float32)
    borrows = kept < 1
    if not borrows.any() or not trained.any():
        return space
    borrowed = Lookalikes.learn(products.iloc[:own], space).vectors(products[borrows])
    v, u = (np.pad(vectors, ((0, len(products) - own), (0, 0))) for vectors in (space.v, space.u))
    for vectors, lent in ((v, borrowed.v), (u, borrowed.u)):
        vectors[borrows] = lent + kept[borrows, None] * (vectors[borrows] - lent)
    return Space(v, u, trained)


def _traits(products: pd.DataFrame) -> dict[str, pd.Series]:
    """For each trait, its integer keys, indexed by the product's place. A name has several."""
    products = products.reset_index(drop=True)
    aisle = products.aisle_code.astype(np.int64) * 2**32
    brand = products.brand_code[products.brand_code >= 0].astype(np.int64)
    words = name_words(products.name, r"\w+")
    hashes = pd.util.hash_array(words.cat.categories.to_numpy(object), categorize=False)
    hashed = (hashes >> np.uint64(32)).astype(np.int64)[words.cat.codes]
    return {
        "department": products.department_code,
        "aisle": products.aisle_code,
        "category": products.category_code,
        "brand in aisle": aisle[brand.index] + brand,
        "word in aisle": pd.Series(aisle.to_numpy()[words.index] + hashed, words.index),
        "brand": brand,
    }


def _membership(keys: pd.Series, known: pd.Index, rows: int) -> sparse.csr_matrix:
    """Products by keys. A product's keys share a weight of one, so a long name counts no more than a short one."""
    column = known.get_indexer(keys)
    row = keys.index.to_numpy(int)
    weight = (1 / np.bincount(row, minlength=rows)[row]).astype(np.float32)
    found = column >= 0
    return sparse.csr_matrix((weight[found], (row[found], column[found])), (rows, len(known)))
