"""The candidates for the paper's four add-ons of each focal product."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups
from bundling_tasks.core.blocks import Groups, best, each_block
from bundling_tasks.core.config.ranking import ARM_CANDIDATES
from bundling_tasks.partners.similarity import Similarity

ARMS = ("CP", "CC", "DC", "VR")


def arm_candidates(
    similarity: Similarity, places: pd.DataFrame, focals: np.ndarray, substitutes: pd.DataFrame
) -> pd.DataFrame:
    """`arm`, `focal` and `addon`, which are places. Each arm's come best first."""
    department = places.department_code.to_numpy()
    categories = Groups(complement_groups(places), similarity.addons)

    def pick(block: np.ndarray) -> pd.DataFrame:
        together = similarity.together[block].tocoo()
        most_bought = np.full(together.shape, -np.inf, np.float32)
        most_bought[together.row, together.col] = together.data
        picks = {"CP": best(most_bought, ARM_CANDIDATES)}

        complementarity = similarity.complementarity(block)
        same_department = department[block, None] == department[: similarity.addons]
        picks["DC"] = best(np.where(same_department, -np.inf, complementarity), ARM_CANDIDATES)
        categories.add(complementarity, block, -np.inf)
        picks["CC"] = best(np.where(same_department, complementarity, -np.inf), ARM_CANDIDATES)
        return pd.concat(
            pd.DataFrame({"arm": ARMS.index(arm), "focal": block[row], "addon": addon})
            for arm, (row, _, addon, _) in picks.items()
        )

    is_candidate = substitutes.focal.isin(focals) & (substitutes["rank"] <= ARM_CANDIDATES)
    variety = substitutes.loc[is_candidate, ["focal", "addon"]].assign(arm=ARMS.index("VR"))
    candidates = pd.concat([*each_block(focals, similarity.addons, pick), variety])
    candidates = candidates.sort_values(["focal", "arm"], kind="stable", ignore_index=True)
    return candidates.assign(arm=pd.Categorical.from_codes(candidates.arm, ARMS))
