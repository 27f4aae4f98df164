"""The products' categories and aisles as groups of basket columns, and the words of their names."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

MOST_GROUPS = 3000  # smaller categories are pooled by aisle, to bound the tables of groups by groups


@dataclass(frozen=True)
class Shelves:
    group: np.ndarray  # of each product: its category, or the rest of its aisle
    aisle_of_group: np.ndarray
    whole_group: np.ndarray  # false for one that was pooled, and so has no name
    whole_aisle: np.ndarray
    group_of_column: np.ndarray

    @classmethod
    def of(cls, products: pd.DataFrame, bought: np.ndarray) -> "Shelves":
        """`bought` is each column's lines; its last place, which is empty, stands for products that have none."""
        column = products.number.to_numpy()

        def biggest(codes: np.ndarray, otherwise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            size = np.bincount(codes, bought[column])
            kept = np.zeros(len(size), bool)
            kept[np.argsort(-size, kind="stable")[:MOST_GROUPS]] = True
            groups, names = pd.factorize(np.where(kept[codes] & (size[codes] > 0), codes, -1 - otherwise))
            return groups, names >= 0

        aisle, whole_aisle = biggest(products.aisle_code.to_numpy(), np.zeros(len(products), int))
        group, whole_group = biggest(products.category_code.to_numpy(), aisle)
        aisle_of_group, of_column = np.zeros(len(whole_group), int), np.zeros(len(bought), int)
        aisle_of_group[group], of_column[column] = aisle, group
        of_column[-1] = len(whole_group) - 1  # so that a table over the columns has every group
        return cls(group, aisle_of_group, whole_group, whole_aisle, of_column)


def name_words(names: pd.Series, word: str = r"[^\W\d_]{2,}") -> pd.Series:
    """Each name's words in lower case, in order, as categories indexed by the name's place."""
    # Names repeat their pieces, so Python looks at each different piece once and Arrow does the rest.
    pieces = pc.ascii_split_whitespace(pa.array(names.to_numpy(object), pa.string(), from_pandas=True))
    coded, find = pieces.flatten().dictionary_encode(), re.compile(word).findall
    lists = [find(piece.casefold()) for piece in coded.dictionary.to_pylist()]
    found = pa.array(lists, pa.list_(pa.string())).take(coded.indices)
    places = pieces.value_parent_indices().take(found.value_parent_indices())
    return found.flatten().dictionary_encode().to_pandas().set_axis(places.to_numpy())


def name_vectors(names: pd.Series) -> sparse.csr_matrix:
    """Unit vectors of the names' words, in which a rare word weighs more (tf-idf)."""
    words = name_words(names)
    cells = np.ones(len(words), np.float32), (words.index, words.cat.codes)
    has = sparse.csr_matrix(cells, (len(names), len(words.cat.categories)))
    has.data = (1 + np.log((1 + len(names)) / (1 + has.getnnz(axis=0)))).astype(np.float32)[has.indices]
    has.data /= np.repeat(np.sqrt(np.asarray(has.power(2).sum(axis=1))).ravel(), np.diff(has.indptr))
    return has
