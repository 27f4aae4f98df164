"""Each product's closest substitutes."""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import pandas as pd

from bundling_tasks.core.blocks import best, each_block
from bundling_tasks.partners.evidence import Evidence
from bundling_tasks.partners.metadata import Lookalikes

SHORTLIST = 100


def _listed(rows: np.ndarray, scores: np.ndarray, count: int, columns: np.ndarray) -> tuple[np.ndarray, ...]:
    row, rank, column, score = best(scores, count)
    return rows[row], rank, columns[column], score


def _table(parts: Iterable[tuple[np.ndarray, ...]]) -> pd.DataFrame:
    columns = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(dict(zip(("row", "rank", "column", "score"), columns, strict=True)))


def substitutes(evidence: Evidence, count: int) -> pd.DataFrame:
    """Exact, within the vocabulary."""
    everything, borrowed = np.arange(len(evidence)), np.flatnonzero(~evidence.alike_space.trained)
    evidence.warm()

    def lists(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        scores = evidence.substitutability(rows)
        scores[np.arange(len(rows)), rows] = -np.inf
        scores[:, borrowed] = -np.inf  # an average of a category is close to everything in it
        return _listed(rows, scores, count, everything)

    return _table(each_block(everything, len(evidence), lists))


def substitutes_outside(evidence: Evidence, lookalikes: Lookalikes, others: pd.DataFrame, count: int) -> pd.DataFrame:
    """For new and rare products, which choose from a shortlist made for the average of their category."""
    others = others.sort_values("category_code", kind="stable")
    alike, rows = evidence.alike_vectors(lookalikes.vectors(others)), others.index.to_numpy()
    starts = np.flatnonzero(np.diff(others.category_code, prepend=-1))
    sizes, shelf = np.diff(starts, append=len(others)), others[["aisle_code", "category_code"]].to_numpy().T
    typical = np.add.reduceat(alike, starts) / sizes[:, None].astype(np.float32)

    def lists(categories: np.ndarray) -> list[tuple[np.ndarray, ...]]:
        rough = evidence.shelved(
            typical[categories] @ evidence.alike.T, shelf[:, starts[categories], None], slice(None)
        )
        rough[:, ~evidence.alike_space.trained] = -np.inf
        found = []
        for n, category in enumerate(categories):
            part, columns = slice(starts[category], starts[category] + sizes[category]), best(rough[[n]], SHORTLIST)[2]
            scores = evidence.shelved(alike[part] @ evidence.alike[columns].T, shelf[:, part, None], columns)
            found.append(_listed(rows[part], scores, count, columns))
        return found

    return _table(chain.from_iterable(each_block(np.arange(len(starts)), len(evidence), lists)))
