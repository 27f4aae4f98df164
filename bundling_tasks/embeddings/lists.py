"""Partner lists as rows of numbers: the product, the kind, the rank, the partner and the score."""

import numpy as np
import pandas as pd

from bundling_tasks.embeddings.blocks import best

KINDS = ("complement", "substitute", "discovery")


def listed(
    kind: str, rows: np.ndarray, scores: np.ndarray, count: int, columns: np.ndarray | None = None
) -> pd.DataFrame:
    row, rank, column, score = best(scores, count)
    return pd.DataFrame(
        {
            "row": rows[row].astype(np.int32),
            "kind": np.int8(KINDS.index(kind)),
            "rank": rank.astype(np.int32),
            "column": (column if columns is None else columns[column]).astype(np.int32),
            "score": score,
        }
    )


def complement_groups(products: pd.DataFrame) -> np.ndarray:
    """A complement comes from another category, unless the catalogue has only one."""
    codes = products.category_code.to_numpy()
    return codes if len(np.unique(codes[products.in_vocabulary])) > 1 else np.arange(len(codes))
