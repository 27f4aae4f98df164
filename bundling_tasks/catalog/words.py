"""The words of products' names."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse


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
    """Unit tf-idf vectors of the names' words. A word counts once in a name."""
    words = name_words(names)
    shape = len(names), max(len(words.cat.categories), 1)
    counts = sparse.csr_matrix((np.ones(len(words), np.float32), (words.index, words.cat.codes)), shape)
    # scikit-learn's TfidfTransformer gives the same, but takes a second to import.
    idf = np.log((1 + len(names)) / (1 + counts.getnnz(axis=0))) + 1
    weighted = counts.sign() @ sparse.diags(idf)
    lengths = np.sqrt(weighted.power(2).sum(axis=1).A1)
    return (sparse.diags(1 / np.where(lengths > 0, lengths, 1)) @ weighted).astype(np.float32)
