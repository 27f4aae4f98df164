"""Each product's closest substitutes."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd

from bundling_tasks.core.blocks import best, each_block
from bundling_tasks.partners.metadata import Lookalikes
from bundling_tasks.partners.similarity import Similarity

SHORTLIST = 100


def _listed(rows: np.ndarray, scores: np.ndarray, count: int, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    row, rank, column, score = best(scores, count)
    return rows[row], rank, columns[column], score


def _table(parts: Iterable[tuple[np.ndarray, ...]]) -> pd.DataFrame:
    columns = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(dict(zip(("row", "rank", "column", "score"), columns, strict=True)))


def substitutes(similarity: Similarity, count: int) -> pd.DataFrame:
    """Exact, within the vocabulary."""
    everything, borrowed = np.arange(len(similarity)), np.flatnonzero(~similarity.alike_space.trained)
    similarity.warm()

    def lists(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        scores = similarity.substitutability(rows)
        scores[np.arange(len(rows)), rows] = -np.inf
        scores[:, borrowed] = -np.inf  # an average of a category is close to everything in it
        return _listed(rows, scores, count, everything)

    return _table(each_block(everything, len(similarity), lists))


def substitutes_outside(
    similarity: Similarity, lookalikes: Lookalikes, others: pd.DataFrame, count: int
) -> pd.DataFrame:
    """For new and rare products, which choose from a shortlist made for the average of their category."""
    others = others.sort_values("category_code", kind="stable")
    alike, rows = similarity.alike_vectors(lookalikes.vectors(others)), others.index.to_numpy()
    starts = np.flatnonzero(np.diff(others.category_code, prepend=-1))
    sizes = np.diff(starts, append=len(others))
    aisle_code, category_code = others.aisle_code.to_numpy(), others.category_code.to_numpy()
    typical = np.add.reduceat(alike, starts) / sizes[:, None].astype(np.float32)

    def lists(categories: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        firsts = starts[categories, None]
        rough = similarity.with_placement(
            typical[categories] @ similarity.alike.T, aisle_code[firsts], category_code[firsts]
        )
        rough[:, ~similarity.alike_space.trained] = -np.inf
        found = []
        for n, category in enumerate(categories):
            part, columns = slice(starts[category], starts[category] + sizes[category]), best(rough[[n]], SHORTLIST)[2]
            cosine = alike[part] @ similarity.alike[columns].T
            scores = similarity.with_placement(cosine, aisle_code[part, None], category_code[part, None], columns)
            found.append(_listed(rows[part], scores, count, columns))
        return found

    return _table(chain.from_iterable(each_block(np.arange(len(starts)), len(similarity), lists)))
