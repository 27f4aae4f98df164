"""The paper's four add-ons for each focal product."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups
from bundling_tasks.core.blocks import best, each_block
from bundling_tasks.partners.similarity import Similarity

ARMS = ("CP", "CC", "DC", "VR")
DEPTHS = (1, 16, 512)  # how far down its best add-ons a focal looks for one that is allowed, in rounds

Allowed = Callable[[np.ndarray, np.ndarray], np.ndarray]


def pick_arms(similarity: Similarity, focals: np.ndarray, allowed: Allowed | None = None) -> pd.DataFrame:
    """Columns `arm`, `row` and `column`: the best allowed add-on of each arm. An arm with none is left out."""
    products = similarity.products
    department, category = products.department_code.to_numpy(), complement_groups(products)
    similarity.warm()

    def pick(arm: str, rows: np.ndarray, scores: np.ndarray) -> pd.DataFrame:
        scores[:, ~products.in_vocabulary.to_numpy()] = -np.inf
        places = np.arange(len(rows))
        scores[places, rows] = -np.inf
        columns = np.full(len(rows), -1)
        for depth in DEPTHS if allowed else DEPTHS[:1]:
            if not len(waiting := np.flatnonzero(columns < 0)):
                break
            place, _, column, _ = best(scores[waiting], depth)
            may = allowed(rows[waiting[place]], column) if allowed else np.ones(len(place), bool)
            place, first = np.unique(place[may], return_index=True)
            columns[waiting[place]] = column[may][first]
        found = columns >= 0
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
