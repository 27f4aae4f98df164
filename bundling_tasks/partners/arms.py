"""The candidates for the paper's four add-ons of each focal product."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups
from bundling_tasks.core.blocks import best, each_block
from bundling_tasks.core.config.ranking import ARM_CANDIDATES
from bundling_tasks.partners.similarity import Similarity

ARMS = ("CP", "CC", "DC", "VR")


def arm_candidates(similarity: Similarity, places: pd.DataFrame, focals: np.ndarray) -> pd.DataFrame:
    """`arm`, `focal` and `addon`, which are places. Each arm's come best first."""
    department, category = places.department_code.to_numpy(), complement_groups(places)

    def pick(block: np.ndarray) -> pd.DataFrame:
        together = similarity.together[block].toarray().astype(np.float32)
        complementarity = similarity.complementarity(block)
        same_department = department[block, None] == department[: similarity.addons]
        other_category = category[block, None] != category[: similarity.addons]
        scores = {
            "CP": np.where(together > 0, together, -np.inf),
            "CC": np.where(same_department & other_category, complementarity, -np.inf),
            "DC": np.where(same_department, -np.inf, complementarity),
        }
        picks = {arm: best(each, ARM_CANDIDATES) for arm, each in scores.items()}
        return pd.concat(
            pd.DataFrame({"arm": ARMS.index(arm), "focal": block[row], "addon": addon})
            for arm, (row, _, addon, _) in picks.items()
        )

    variety = similarity.substitutes(focals, ARM_CANDIDATES)[["focal", "addon"]].assign(arm=ARMS.index("VR"))
    candidates = pd.concat([*each_block(focals, similarity.addons, pick), variety])
    candidates = candidates.sort_values(["focal", "arm"], kind="stable", ignore_index=True)
    return candidates.assign(arm=pd.Categorical.from_codes(candidates.arm, ARMS))
