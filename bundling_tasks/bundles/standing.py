"""Which lists each scored pair may enter."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles import ranking
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog import DUE, ROWS
from bundling_tasks.core import tables
from bundling_tasks.core.config.ranking import AISLE_ACCEPTANCE, LEAD_ACCEPTANCE
from bundling_tasks.offers import Objection

# All that choosing goes by.
SCORED = [name for name in tables.STANDING.types if name not in ("focal", "on_page", "is_counted")]
CHOSEN_BY = [*ROWS, "aisle", "variety", "pinned", "may_lead", "suits_aisle", "is_discovery"]


def with_standing(pairs: pd.DataFrame, scored: pd.DataFrame, scorer: Scorer) -> pd.DataFrame:
    """The measured `pairs`, with the columns SCORED, and with what follows from those."""
    products, aisle = scorer.products, scorer.features.aisle.codes
    bundles = pd.DataFrame({**pairs, **scored}, copy=False)
    bundles["aisle"] = scorer.features.aisle.take(bundles.focal)
    sells = (products.purchases > 0) | products.in_vocabulary | (products.season == DUE)
    bundles["may_lead"] = (bundles.acceptance >= LEAD_ACCEPTANCE) | bundles.pinned
    bundles["suits_aisle"] = (
        bundles.is_strong & (bundles.acceptance >= AISLE_ACCEPTANCE) & sells.to_numpy()[bundles.focal]
    )
    is_new = (bundles.co_purchases == 0) & (aisle[bundles.focal] != aisle[bundles.addon])
    bundles["is_discovery"] = is_new & ~bundles.variety
    return bundles


def listable(bundles: pd.DataFrame) -> pd.DataFrame:
    """Those that may be on a list, best first."""
    may_be_listed = (bundles.objection == Objection.NONE) & bundles.is_likely & ~bundles.loses
    return bundles[CHOSEN_BY].take(ranking.best_first(bundles, np.flatnonzero(may_be_listed)))
