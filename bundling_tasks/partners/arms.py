"""The paper's four add-ons for each focal product."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups
from bundling_tasks.core.blocks import each_block
from bundling_tasks.partners.similarity import Similarity

ARMS = ("CP", "CC", "DC", "VR")
TRIES = 3  # picks refused one at a time, before asking about a focal's whole row

Allowed = Callable[[np.ndarray, np.ndarray], np.ndarray]


def pick_arms(similarity: Similarity, focals: np.ndarray, allowed: Allowed | None = None) -> pd.DataFrame:
    """Columns `arm`, `row` and `column`: the best allowed add-on of each arm. An arm with none is left out."""
    products = similarity.products
    department, category = products.department_code.to_numpy(), complement_groups(products)
    everything = np.arange(len(products))
    similarity.warm()

    def pick(arm: str, rows: np.ndarray, scores: np.ndarray) -> pd.DataFrame:
        scores[:, ~products.in_vocabulary.to_numpy()] = -np.inf
        places = np.arange(len(rows))
        scores[places, rows] = -np.inf
        columns = scores.argmax(axis=1)
        for attempt in range(TRIES + 1 if allowed else 0):
            refused = np.flatnonzero(~allowed(rows, columns)) if allowed else places[:0]
            if attempt < TRIES:
                scores[refused, columns[refused]] = -np.inf
            elif allowed and len(refused):
                scores[refused] = np.where(allowed(rows[refused, None], everything), scores[refused], -np.inf)
            columns[refused] = scores[refused].argmax(axis=1)
        found = scores[places, columns] > -np.inf
        return pd.DataFrame({"arm": arm, "row": rows[found], "column": columns[found]}, index=places[found])

    def four(rows: np.ndarray) -> pd.DataFrame:
        together = similarity.together[rows].toarray()
        bought = pick("CP", rows, np.where(together > 0, together, -np.inf))
        complementarity, substitutability = similarity.complementarity(rows), similarity.substitutability(rows)
        # A borrowed vector is an average, which is close to everything.
        complementarity[:, ~similarity.purchase.trained] = -np.inf
        substitutability[:, ~similarity.alike_space.trained] = -np.inf
        same_department = department[rows, None] == department
        near = np.where(same_department & (category[rows, None] != category), complementarity, -np.inf)
        near[bought.index, bought.column] = -np.inf
        far = np.where(same_department, -np.inf, complementarity)
        return pd.concat([bought, pick("CC", rows, near), pick("DC", rows, far), pick("VR", rows, substitutability)])

    picks = each_block(focals, len(products), four) or [pd.DataFrame({"arm": [], "row": [], "column": []})]
    return pd.concat(picks).astype({"row": int, "column": int}).sort_values("row", kind="stable", ignore_index=True)
